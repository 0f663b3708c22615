"""Where compiled code is kept between runs.

A file is named after all that its code depends on, so it is never stale. It is written whole and
has a checksum, so programs may start at the same time, and a damaged one is only compiled again.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import time
from pathlib import Path

_UNUSED_S = 180 * 24 * 3600  # after which a file is taken for that of an older version
_CHECKSUM_BYTES = 32


@functools.cache
def cache_folder() -> Path | None:
    """None if there is none that can be written."""
    home = Path(os.path.expanduser("~"))
    usual = {
        "win32": os.environ.get("LOCALAPPDATA", home),
        "darwin": home / "Library" / "Caches",
    }.get(sys.platform, os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or usual, "pyonmf", "kernels")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _checksum(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()


def load(name: str) -> bytes | None:
    """What was saved under `name`, if it is still there and whole."""
    if not (folder := cache_folder()):
        return None
    try:
        stored = (folder / name).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(folder / name)
    data = stored[_CHECKSUM_BYTES:]
    return data if stored[:_CHECKSUM_BYTES] == _checksum(name, data) else None


def save(name: str, data: bytes) -> None:
    """A full disk, or on Windows another program's reading the file, only costs the next start."""
    if not (folder := cache_folder()):
        return
    _remove_unused(folder)
    partial = folder / f"{os.urandom(8).hex()}.part"
    try:
        partial.write_bytes(_checksum(name, data) + data)
        partial.replace(folder / name)
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()


@functools.cache
def _remove_unused(folder: Path) -> None:
    """Once in a run, and only in one that compiles."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if path.stat().st_mtime < time.time() - _UNUSED_S:
                path.unlink()
