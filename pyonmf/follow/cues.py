"""Which cues a position has reached."""

import bisect
from collections.abc import Sequence

from pyonmf.io.bars import NEAR

SURE = 0.25  # confidence below which nothing fires
JUMP_QUARTERS = 4.0  # a cue that is further behind the player is not worth firing late


class CueSheet:
    """Cues at `quarters`, in rising order. Each is given once, in order.

    `next` is the index of the first that is still armed, and an operator may move it. One that is
    armed again behind the player is given only if the player comes past it once more.
    """

    def __init__(self, quarters: Sequence[float]) -> None:
        self.quarters, self.next, self._behind = quarters, 0, 0

    def arm(self, quarter: float) -> None:
        """Those from `quarter` on, and no others."""
        self.next = self._behind = bisect.bisect_left(self.quarters, quarter - NEAR)

    def reach(self, quarter: float, confidence: float) -> range:
        """The indices of those that are reached now."""
        if confidence < SURE:
            return range(0)
        first = max(self.next, self._behind)
        self._behind = bisect.bisect_right(self.quarters, quarter + NEAR)
        if self._behind > first:
            self.next = self._behind
        return range(first, self._behind)
