"""Parts of an audio file, presented to libsndfile as files of their own."""

import io
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any


class Spliced(io.RawIOBase):
    """Spans (start, end) of a file, read as one. It claims to be `stretch` times as long."""

    def __init__(self, file: Any, spans: Sequence[tuple[int, int]], stretch: int = 1) -> None:
        self._file, self._spans, self._at = file, spans, 0
        self._ends = list(accumulate(end - start for start, end in spans))
        self._size = stretch * self._ends[-1]

    def seek(self, offset: int, whence: int = 0) -> int:
        target = offset + (0, self._at, self._size)[whence]
        if 0 <= target < 1 << 48:  # a size of "unknown" sends libsndfile further; fail as files do
            self._at = target
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = b""
        if self._at > self._ends[-1]:  # only a look for a closing tag comes here
            data = bytes(max(0, min(len(buffer), self._size - self._at)))
        while len(data) < len(buffer) and (at := self._at + len(data)) < self._ends[-1]:
            index = bisect_right(self._ends, at)
            left = self._ends[index] - at
            self._file.seek(self._spans[index][1] - left)
            if not (piece := self._file.read(min(left, len(buffer) - len(data)))):
                break
            data += piece
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


@dataclass(frozen=True)
class Section:
    """Sound of one rate and number of channels. Files that were joined have several."""

    source: Any  # a file that libsndfile can open
    skip: int = 0  # samples of the encoder's delay
    count: int | None = None  # samples after those, if libsndfile does not know
