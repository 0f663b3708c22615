"""Carries sound from the input's callback to an output that has a rate and a clock of its own."""

from collections import deque

import numpy as np

from pyonmf.arrays import Array
from pyonmf.host.adapter import RateConverter

_MOST_S = 0.5  # that is kept for an output which has stopped taking any
_PLENTY = 1 << 30  # frames
_WATCH_S = 4.0
_SPARE_S = 0.02  # a reserve beyond this, untouched for a whole watch, is only delay


class Bridge:
    """One thread may `put` and another `take`; neither waits.

    The reserve finds its own size. Running dry inserts silence, which enlarges it, and what has
    long been unneeded is skipped. Otherwise no sample is touched, so that the delay stays as the
    canceller of loudspeakers has learned it.
    """

    def __init__(self, rate: int, out_rate: int, channels: int, block: int) -> None:
        self._out_rate = out_rate
        self._block = block
        self._converter = None if rate == out_rate else RateConverter(rate, out_rate, channels)
        self._blocks: deque[Array] = deque()
        self._begun: Array = np.zeros((0, channels), np.float32)  # what is left of the oldest
        self._put = self._taken = self._watched = 0  # frames
        self._least = _PLENTY  # reserve, in frames, during this watch
        self._flowing = False
        self.gaps = 0

    @property
    def delay_s(self) -> float:
        """How long a block that is put now waits."""
        return (self._put - self._taken) / self._out_rate

    def put(self, frames: Array) -> None:
        """Frames x channels."""
        frames = (
            self._converter.convert(frames.T).T.clip(-1, 1) if self._converter else frames.copy()
        )
        if self._put - self._taken < _MOST_S * self._out_rate:
            self._blocks.append(frames)
            self._put += len(frames)

    def _move(self, count: int, out: Array | None) -> None:
        at = 0
        while at < count:
            if not len(self._begun):
                self._begun = self._blocks.popleft()
            piece, self._begun = self._begun[: count - at], self._begun[count - at :]
            if out is not None:
                out[at : at + len(piece)] = piece
            at += len(piece)
        self._taken += count

    def take(self, out: Array) -> None:
        """Fill `out`, frames x channels."""
        spare = self._put - self._taken - len(out)
        if spare < (0 if self._flowing else self._block):
            self.gaps += self._flowing
            self._flowing = False
            out[:] = 0
            return
        self._flowing = True
        self._move(len(out), out)
        self._least = min(self._least, spare)
        self._watched += len(out)
        if self._watched > _WATCH_S * self._out_rate:
            if self._least > _SPARE_S * self._out_rate + self._block:
                self._move(self._least - self._block, None)
            self._least = _PLENTY
            self._watched = 0
