"""What the player is doing between onsets: holding a note, letting go of it, or silent."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable

from pyonmf.events import Event, Expression

AttackTest = Callable[[Iterable[int]], bool]  # whether one of these keys seems just struck
_REPEAT_S = 0.08  # after an onset, in which an attack may still be its own
_FALL = 0.08  # of loudness, within the last few hops: the note is being let go
_FALL_HOPS = 6
_ATTACK_S = 0.12  # in which a note's loudness says nothing of its end
_FRESH_S = 0.1  # for which the last report of loudness holds
_LEAD_S = 0.15  # before an onset, within which a fall announces it
_HABIT_KEPT = 0.8  # from one onset to the next
_FAINT = 0.6  # of the usual velocity
_STRIKES = 32  # that are remembered


class Soloist:
    """A wind or string player's sound dips just before each new note, and a partner goes by that.

    Only the presets for one line report loudness, and only with them is a note `steady` or
    `letting_go`. Neither holds for a player who slurs without a dip.
    """

    def __init__(self, is_attacked: AttackTest | None = None) -> None:
        self._is_attacked = is_attacked
        self.keys: set[int] = set()  # that sound
        self.silent_s = 0.0  # since when none has
        self.strikes: deque[tuple[float, int, int]] = deque(maxlen=_STRIKES)  # time, key, velocity
        self._loudness: deque[float] = deque(maxlen=_FALL_HOPS)
        self._loudness_s = -math.inf
        self._falls_s: deque[float] = deque(maxlen=_STRIKES)
        self._onset_s = -math.inf
        self._habit = 0.7  # the share of recent onsets that a fall announced

    @property
    def struck_s(self) -> float:
        """When the last note began."""
        return self.strikes[-1][0] if self.strikes else -math.inf

    def on_event(self, event: Event) -> None:
        if isinstance(event, Expression):
            self._loudness.append(event.loudness)
            self._loudness_s = event.time_s
            if max(self._loudness) - event.loudness > _FALL:
                self._falls_s.append(event.time_s)
        elif event.is_on:
            self.keys.add(event.pitch)
            self.strikes.append((event.time_s, event.pitch, event.velocity))
        elif event.pitch in self.keys:
            self.keys.remove(event.pitch)
            self.silent_s = event.time_s

    def on_onset(self, time_s: float) -> None:
        """The follower has heard a new onset."""
        if self._loudness_s > time_s - _FRESH_S:
            announced = any(fall_s > time_s - _LEAD_S for fall_s in self._falls_s)
            self._habit = _HABIT_KEPT * self._habit + (1 - _HABIT_KEPT) * announced
        self._onset_s = time_s

    def attacks(self, keys: Iterable[int], now_s: float) -> bool:
        """Whether a new onset with these keys seems to be beginning."""
        test = self._is_attacked
        return test is not None and now_s > self._onset_s + _REPEAT_S and test(keys)

    def _is_faint(self, velocity: int) -> bool:
        return velocity < _FAINT * statistics.median(strike[2] for strike in self.strikes)

    def faint_key(self, time_s: float) -> int | None:
        """The last note's key, if it began around `time_s` and is far softer than is usual."""
        near = abs(self.struck_s - time_s) < 2 * _LEAD_S
        return self.strikes[-1][1] if near and self._is_faint(self.strikes[-1][2]) else None

    def began_none(self, from_s: float, to_s: float) -> bool:
        """Whether a player of one line began no note between these times."""
        if self._loudness_s == -math.inf:
            return False
        between = [velocity for at_s, _, velocity in self.strikes if from_s < at_s < to_s]
        return all(map(self._is_faint, between))

    def _gives_signs(self, now_s: float) -> bool:
        settled = self._loudness_s > self._onset_s + _ATTACK_S
        return self._habit > 0.5 and settled and now_s - self._loudness_s < _FRESH_S

    def _is_falling(self) -> bool:
        return bool(self._falls_s) and self._falls_s[-1] > self._loudness_s - 0.025

    def steady(self, now_s: float) -> bool:
        """Whether the last note is being held, so that the next is not yet coming."""
        return self._gives_signs(now_s) and not self._is_falling()

    def letting_go(self, now_s: float) -> bool:
        """Whether the last note is ending just now."""
        return self._gives_signs(now_s) and self._is_falling()
