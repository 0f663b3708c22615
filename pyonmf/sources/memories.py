"""The files of the memories that a set-up names. The stage's thread never waits for the disk."""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from pyonmf.errors import PyonmfError
from pyonmf.improvise.files import write_slices
from pyonmf.improvise.slices import Slices

_MOST_WAITING = 64


class MemoryStore:
    """The files are read beforehand, and written by a thread of its own.

    One that is not `writing` keeps what is saved only for this run.
    """

    def __init__(self, writing: bool) -> None:
        self._writes = writing
        self._real_paths: dict[Path, str] = {}  # a file may have several names
        self._kept: dict[str, Slices] = {}
        self._writer = ThreadPoolExecutor(1, "pyonmf memory")
        self._writing: deque[tuple[str, str, Future[None]]] = deque()

    def add(self, paths: Iterable[Path], saved: Mapping[Path, Slices]) -> None:
        """Make `paths` ready for `get` and `put`. `saved` has what was read of those that exist.

        What it holds already stays, since that may be newer, unless only the file has sound.
        """
        for path in paths:
            real = self._real_paths[path] = os.path.realpath(path)
            kept = self._kept.get(real)
            if path in saved and (kept is None or (saved[path].reels and not kept.reels)):
                self._kept[real] = saved[path]

    def get(self, path: Path) -> Slices | None:
        return self._kept.get(self._real_paths[path])

    def put(self, path: Path, slices: Slices, who: str, name: str) -> None:
        if len(self._writing) >= _MOST_WAITING:
            raise PyonmfError(f"{path}: earlier saves are not written yet: check the disk")
        self._kept[self._real_paths[path]] = slices
        if self._writes:
            self._writing.append((who, name, self._writer.submit(write_slices, path, slices)))

    def written(self) -> Iterator[tuple[str, str, BaseException | None]]:
        """The saves that have ended since the last call: whose, which, and any failure."""
        while self._writing and self._writing[0][2].done():
            who, name, future = self._writing.popleft()
            yield who, name, future.exception()

    def close(self) -> None:
        """Waits until all is written."""
        self._writer.shutdown()
