"""Opening inputs with clear refusals, and writing outputs whole or not at all."""

import contextlib
import itertools
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from pyonmf.errors import PyonmfError, reason

PathLike = str | os.PathLike[str]


def open_input(path: PathLike, most_bytes: int | None = None) -> BinaryIO:
    """Open an ordinary file that is neither empty nor larger than `most_bytes`."""
    try:
        if os.path.isdir(path):
            raise PyonmfError(f"{path}: this is a folder: name a file in it")
        size = os.stat(path).st_size
        if not os.path.isfile(path):
            raise PyonmfError(f"{path}: this is a pipe or a device: save it as a file first")
        if size == 0:
            raise PyonmfError(f"{path}: the file is empty: save or copy it again")
        if most_bytes and size > most_bytes:
            raise PyonmfError(
                f"{path}: larger than the limit of {most_bytes / 2**20:g} MB for such a file: "
                "check that it is the right one, or split it"
            )
        return open(path, "rb")
    except (OSError, ValueError) as error:
        raise PyonmfError(f"{path}: cannot be read ({reason(error)}): check the name") from None


def check_output(
    path: PathLike, inputs: Iterable[PathLike | None] = (), *, touch: bool = True
) -> None:
    """Refuse, before any work is done, an output that cannot be written or is also an input.

    Without `touch` nothing is tried on the disk, so no folder is made.
    """
    target = Path(path)
    for source in inputs:
        with contextlib.suppress(OSError):
            if source is not None and target.samefile(source):
                raise PyonmfError(f"{path}: this is also an input: choose another output name")
    if os.path.exists(target) and not os.path.isfile(target):
        raise PyonmfError(f"{path}: this is a folder or a device: name a file to write")
    if touch:
        with _scratch(target):
            pass


@contextlib.contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    scratch = target.parent / f".pyonmf-{secrets.token_hex(4)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch(exist_ok=False)
        yield scratch
    except OSError as error:
        raise PyonmfError(
            f"{target}: cannot be written ({reason(error)}): choose another place"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete."""
    target = Path(os.path.realpath(path)) if os.path.islink(path) else Path(path)
    with _scratch(target) as scratch:
        with open(scratch, "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)


def keep_earlier(path: Path) -> Path | None:
    """Move an earlier take out of the way, to take.1.mid or the next free number."""
    if not path.is_file() or not path.stat().st_size:
        return None
    names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))
