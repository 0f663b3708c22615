"""Which cues a position has reached, and which of those are to be sent."""

import bisect
from collections.abc import Sequence
from enum import Enum, auto

from pyonmf.follow.estimate import CONFIRMED
from pyonmf.io.bars import NEAR

JUMP_QUARTERS = 4.0  # a cue that is further behind the player is not worth firing late
_IN_TIME_QUARTERS = 1.0  # a cue that is reached later than this was jumped over


class Due(Enum):
    """What to do about a cue."""

    FIRE = auto()
    PASS = auto()  # it was jumped over: send nothing, but make its scene change
    TAKE_BACK = auto()  # the follower is back before one that it passed: undo its scene change


class CueSheet:
    """Cues at `quarters`, in rising order. Each fires once, and only from a confirmed place.

    `if_jumped` has "fire", "skip" or "" for each. A cue that was jumped over without being sent is
    armed again when the follower comes back before it. `next` is the index of the next that is
    armed, or the number of cues if there is none.
    """

    def __init__(self, quarters: Sequence[float], if_jumped: Sequence[str] = ()) -> None:
        self.quarters = quarters
        self.next = 0
        self._if_jumped = if_jumped or [""] * len(quarters)
        self._behind = 0  # how many lie behind the last confirmed place
        self._armed = [True] * len(quarters)
        self._passed = [False] * len(quarters)  # jumped over, and not sent

    def arm(self, quarter: float) -> None:
        """Arm the cues from `quarter` on, and no others."""
        self.next = self._behind = bisect.bisect_left(self.quarters, quarter - NEAR)
        self._armed = [index >= self.next for index in range(len(self.quarters))]
        self._passed = [False] * len(self.quarters)

    def _find_next(self, first: int) -> None:
        self.next = first
        while self.next < len(self.quarters) and not self._armed[self.next]:
            self.next += 1

    def take_next(self) -> int:
        """Use up the next cue, which an operator fires by hand, and give its index."""
        index = self.next
        self._armed[index] = False
        self._find_next(index)
        return index

    def step_back(self) -> int:
        """Arm the cue before the next again, and give its index.

        If it is behind the player, it is due only when the player comes past it once more.
        """
        self.next -= 1
        self._armed[self.next] = True
        self._passed[self.next] = False
        return self.next

    def _come_back(self, quarter: float, behind: int) -> list[tuple[int, Due]]:
        """Arm those that were passed over. One that is only just behind `quarter` is due again."""
        first = bisect.bisect_left(self.quarters, quarter - JUMP_QUARTERS)
        again = [index for index in range(first, self._behind) if self._passed[index]]
        far = self.quarters[self._behind - 1] - quarter > _IN_TIME_QUARTERS
        again = [index for index in again if far or index >= behind]
        for index in again:
            self._armed[index] = True
            self._passed[index] = False
        self._behind = min([behind, *again])
        if again:
            self.next = min(self.next, again[0])
        return [(i, Due.TAKE_BACK) for i in reversed(again) if self._if_jumped[i] != "skip"]

    def due(self, quarter: float, confidence: float) -> Sequence[tuple[int, Due]]:
        """The cues that this position calls for, by index, in the order to act on them."""
        if confidence < CONFIRMED:
            return ()
        behind = bisect.bisect_right(self.quarters, quarter + NEAR)
        if behind == self._behind:
            return ()
        actions = self._come_back(quarter, behind) if behind < self._behind else []
        for index in range(self._behind, behind):
            if not self._armed[index]:
                continue
            self._armed[index] = False
            self._find_next(index)
            rule = self._if_jumped[index]
            late = quarter - self.quarters[index]
            if rule == "fire" or late <= (_IN_TIME_QUARTERS if rule == "skip" else JUMP_QUARTERS):
                actions.append((index, Due.FIRE))
                continue
            self._passed[index] = True
            if rule != "skip":
                actions.append((index, Due.PASS))
        self._behind = behind
        return actions
