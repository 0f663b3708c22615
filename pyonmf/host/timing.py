"""How long the graph takes, and how many of its blocks come late."""

import time

import numpy as np

_KEPT = 1 << 12
_RECENT = 512  # blocks from which a card's habit is read
_ENOUGH = 32


class Timing:
    """The audio thread calls `begin` and `end`. Another calls `review` now and then.

    A card may hand over several blocks at once, after a wait as long as all of them. So a block is
    late if the wait for it was over twice as long as this card's usually are, or if the graph is
    too slow for real time and this block took longer than it lasts.
    """

    def __init__(self, block_s: float) -> None:
        self._block_s = block_s
        self._began = 0.0
        self._reviewed = 0
        self._waits_s = np.zeros(_KEPT)
        self.began_s = np.zeros(_KEPT)  # ring: when each block began, by perf_counter
        self.times_s = np.zeros(_KEPT)  # ring: how long the whole graph took, per block
        self.blocks = self.late = 0

    def begin(self) -> None:
        now = time.perf_counter()
        self._waits_s[self.blocks % _KEPT] = now - self._began if self.blocks else 0
        self._began = self.began_s[self.blocks % _KEPT] = now

    def end(self) -> None:
        self.times_s[self.blocks % _KEPT] = time.perf_counter() - self._began
        self.blocks += 1

    @property
    def load(self) -> float:
        """The share of the time that the graph has lately taken."""
        recent = self.times_s.take(range(self.blocks - 100, self.blocks), mode="wrap")
        return float(recent.mean() / self._block_s)

    def review(self) -> None:
        blocks = self.blocks
        if blocks < _ENOUGH:
            return
        waits_s = self._waits_s.take(range(max(0, blocks - _RECENT), blocks), mode="wrap")
        between_bursts = np.sort(waits_s[waits_s > self._block_s / 2])
        if len(between_bursts) < 4:
            return
        usual_s = max(self._block_s, between_bursts[3 * (len(between_bursts) - 1) // 4])
        new = np.arange(max(self._reviewed, blocks - _KEPT), blocks)
        self._reviewed = blocks
        late = self._waits_s.take(new, mode="wrap") > 2 * usual_s + self._block_s / 2
        if self.load > 1:
            late |= self.times_s.take(new, mode="wrap") > self._block_s
        self.late += int(late.sum())
