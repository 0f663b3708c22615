"""What a follower reports on each hop."""

from typing import NamedTuple

CONFIRMED = 0.25  # a follower keeps its confidence below this until a place is confirmed
NO_ONSET = -1.0


class Estimate(NamedTuple):
    """The first four fields are those of `Position`.

    `onset_quarter` is the last of the player's written onsets that was heard, and `onset_time_s`
    is when the player struck it, in seconds of input. That time may be refined over the next hops.
    Both are NO_ONSET while the follower waits for the first note, and with the classic follower.
    `leaps` counts the moves to another place, by a jump or at a repeat sign, as each is confirmed.
    """

    time_s: float
    score_quarter: float
    tempo_bpm: float
    confidence: float
    onset_quarter: float = NO_ONSET
    onset_time_s: float = NO_ONSET
    leaps: int = 0

    @property
    def confirmed(self) -> bool:
        """Whether the place is sure enough to act on."""
        return self.confidence >= CONFIRMED
