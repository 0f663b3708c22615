"""Which cues a position has reached."""

import bisect
from collections.abc import Sequence

from pyonmf.follow.follower import Position

JUMP_QUARTERS = 4.0  # a cue that is further behind was jumped over
_SURE = 0.25  # confidence below which nothing fires


class CueSheet:
    """Cues at `quarters`, in rising order. Each is given once, in order.

    A follower that waits for its first note, as after `go_to`, arms the cues from there on.
    """

    def __init__(self, quarters: Sequence[float]) -> None:
        self._quarters, self._next = quarters, 0

    def reach(self, position: Position) -> Sequence[tuple[int, bool]]:
        """(index, whether a jump has left it far behind) for the cues reached now."""
        if not position.confidence:
            self._next = bisect.bisect_left(self._quarters, position.score_quarter - 1e-6)
        if position.confidence < _SURE:
            return ()
        first, quarter = self._next, position.score_quarter
        self._next = max(first, bisect.bisect_right(self._quarters, quarter + 1e-6))
        return [(i, quarter - self._quarters[i] > JUMP_QUARTERS) for i in range(first, self._next)]
