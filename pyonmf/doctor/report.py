"""The doctor's findings, and their report, which holds nothing personal."""

import importlib.metadata
import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from pyonmf import __version__

_LIBRARIES = ("numpy", "numba", "pyo", "sounddevice", "supriya-midi", "minihost", "verovio")
# The folders of an absolute path, which may have spaces in their names.
_FOLDERS = re.compile(r"(?<![\w.])(?:[A-Za-z]:|~)?(?:[\\/][^\\/:\n'\"]+)+[\\/](?=[^\\/\s])")


class Finding(NamedTuple):
    """The `text` of a note or a failure ends with what to do."""

    topic: str
    verdict: Literal["ok", "note", "FAILED"]
    text: str

    def __str__(self) -> str:
        return f"{self.verdict:>6}  {self.topic}: {self.text}"


def machine() -> list[str]:
    versions = []
    for name in _LIBRARIES:
        try:
            versions.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            continue
    system = f"{platform.system()} {platform.mac_ver()[0] or platform.release()}"
    return [
        f"pyonmf {__version__}, Python {platform.python_version()}",
        f"{system}, {platform.machine()}, {os.cpu_count()} cores",
        ", ".join(versions),
    ]


def without_folders(text: str, paths: Iterable[Path] = ()) -> str:
    """Each path is cut to its file's name. `paths` are known ones, which may be relative."""
    folders = {str(path.parent) for path in paths} - {"."}
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder + os.sep, "")
    return _FOLDERS.sub("", text)


def report(findings: Iterable[Finding], paths: Iterable[Path] = ()) -> str:
    lines = [*machine(), *(str(finding).strip() for finding in findings)]
    return without_folders("\n".join(lines), paths)
