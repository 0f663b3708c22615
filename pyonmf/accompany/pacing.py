"""The accompanist's own place in the score, moved so as to meet the player's next onset.

Places are seconds at the written tempo. The place is that of the sound, so it runs ahead of the
clock by the latency.
"""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from pyonmf.accompany.arrangement import Arrangement
from pyonmf.accompany.prediction import Forecast, Predictor
from pyonmf.accompany.soloist import Soloist
from pyonmf.arrays import Array

SHORT_S = 1e-4  # where the place waits before a note
_HEARING_S = 0.045  # after which an onset has usually been reported
_SLIP = 0.7  # of the time by which an onset is overdue, by which the later ones are put off
_CAUTION = 0.5  # deviations by which a chord is put off: too late can be mended, too early cannot
_SURE_S = 0.025  # a doubt that calls for none
_WAIT_S = 0.06  # a doubt from which it rather waits to hear the player
_NEAR = 2.5  # deviations before its time, from which a mere sign of an onset is believed
_NEAR_SHARE = 0.2  # but no more than this share of its interval
_SIGNS_S = 0.025  # a doubt from which the player's sound tells more than the forecast
_BREATH_S = 0.15  # a doubt from which the end of a note may as well be a breath
_LINGERING_S = 0.3  # past its time: a note held so long is a fermata, and a breath may follow
_GRACE_S = 0.6  # that it plays on past an onset that has not come
_GIVE_UP_S = 1.5  # the same in strict time
_FASTEST = 2.5  # times the tempo
_SLOWEST = 0.3
_SLACK_S = 0.5  # in which a gap to the player closes, when it follows by half
_TOLERANCE = 0.2  # of the slack: a gap that it then does not mend at once
_LONGEST_HOLD_S = 20.0  # of a fermata, for a note that the player seems to hold


class Pacer:
    """`follow` runs from 0, strict time, to 1, every nuance."""

    def __init__(self, arrangement: Arrangement, soloist: Soloist, rehearsed: Array | None) -> None:
        self.follow = 1.0
        self.place_s = -SHORT_S
        self.running = False
        self.heard = -1  # the player's last onset; while it waits, the one before the next
        self.heard_s = -math.inf
        self.stretch = 1.0  # real over written time, where it leads or keeps strict time
        self._onsets = onsets = arrangement.onsets
        self._soloist = soloist
        self._lingering = False  # whether the player has held a note well past its time
        self._places_s: list[float] = onsets.edges_s[:-1].tolist()
        self._awaited: list[int] = np.flatnonzero(arrangement.awaited).tolist()
        self._pauses = arrangement.pauses
        self._pause = 0  # the next
        self._paused_s = 0.0
        self._predictor = Predictor(onsets, rehearsed)
        self._forecast: Forecast | None = None
        self._catching_up = False

    def _next_awaited(self) -> int:
        index = bisect_right(self._awaited, self.heard)
        return self._awaited[index] if index < len(self._awaited) else len(self._places_s)

    @property
    def leading(self) -> bool:
        """Whether it sets the tempo itself, until the player's entry or to the end."""
        return self._forecast is None or self._next_awaited() == self.heard + 1

    @property
    def pausing(self) -> bool:
        """Whether it is in a fermata that it will end itself."""
        return self._paused_s > 0

    @property
    def _slack_s(self) -> float:
        return _SLACK_S * (1 - self.follow) / max(self.follow, 1e-9)

    @property
    def tolerance_s(self) -> float:
        """How far it may be from the player without doing anything sudden."""
        return _TOLERANCE * self._slack_s

    def _usual_stretch(self, onset: int) -> float:
        """Real over written time around an onset, as the rehearsals have it."""
        near = range(
            max(0, min(onset, len(self._onsets) - 1) - 2), min(onset + 4, len(self._onsets))
        )
        return sum(map(self._predictor.expected_s, near)) / float(
            self._onsets.lengths_s[near].sum()
        )

    def set_tempo(self, stretch: float | None) -> None:
        """Forget today's tempo, for this one or else for the rehearsed or written one."""
        usual = self._usual_stretch(self.heard + 1)
        self.stretch = usual if stretch is None else stretch
        self._predictor.restart(self.stretch / usual)

    def move(self, place_s: float) -> None:
        """Wait just before `place_s`."""
        self.place_s = place_s - SHORT_S
        self.running = False
        self.heard = bisect_left(self._places_s, self.place_s) - 1
        self.heard_s = -math.inf
        self._pause = bisect_right(self._pauses, place_s + SHORT_S, key=lambda pause: pause.place_s)
        self._paused_s = 0.0
        self._lingering = False
        self._forecast = None
        self._predictor.restart()

    def due_s(self, onset: int) -> float | None:
        """When an onset after the last one heard is expected, unless that is left to the player."""
        ahead = onset - self.heard - 1
        if self._forecast is None or ahead < 0 or onset >= self._next_awaited():
            return None
        times_s = self._forecast.times_s
        last = min(ahead, len(times_s) - 1)
        beyond_s = self._places_s[onset] - self._places_s[self.heard + 1 + last]
        return times_s[last] + beyond_s * self.stretch

    def hear(self, onset: int, time_s: float) -> None:
        """The player struck `onset` at `time_s`. An earlier report may be corrected so."""
        awaited = onset >= self._next_awaited()
        if awaited:
            self._predictor.restart()
        elapsed_s = min(max(time_s - self.heard_s, 0.0), 1.0)
        self._forecast = self._predictor.hear(onset, time_s)
        theirs = self._predictor.stretch * self._usual_stretch(onset)
        self.stretch *= (theirs / self.stretch) ** min(1.0, elapsed_s / (4 * self._slack_s + 1e-9))
        self._catching_up = awaited or (self._catching_up and onset == self.heard)
        self._lingering = self._lingering and onset == self.heard
        self.heard = onset
        self.heard_s = time_s
        self.running = True
        while self._next_pause_s() < self._places_s[onset]:
            self._end_pause()

    def _next_pause_s(self) -> float:
        return self._pauses[self._pause].place_s if self._pause < len(self._pauses) else math.inf

    def _end_pause(self) -> None:
        self._pause += 1
        self._paused_s = 0.0

    def _pause_limit_s(self, step_s: float) -> float:
        if self.place_s >= self._next_pause_s() - 2 * SHORT_S:
            pause = self._pauses[self._pause]
            self._paused_s += step_s
            held = pause.shared and self._soloist.keys and self._paused_s < _LONGEST_HOLD_S
            if self._paused_s >= pause.length_s * self.stretch and not held:
                self._end_pause()
        return self._next_pause_s() - SHORT_S

    def _follow(self, now_s: float, sound_s: float, step_s: float) -> tuple[float, float]:
        """(where the step would lead, how far it may go), towards the next onset of the player."""
        assert self._forecast is not None
        places_s = self._places_s
        unheard = self.heard + 1
        overdue_s = max(0.0, now_s - _HEARING_S - self._forecast.times_s[0])
        limit_s = places_s[unheard] + _GRACE_S / self.stretch
        # A player who has not stopped may be on a wrong note, or on one that was not heard anew.
        if self._soloist.keys or self._soloist.struck_s > self.heard_s + _GRACE_S / 4:
            following_s = places_s[unheard + 1] if unheard + 1 < len(places_s) else math.inf
            limit_s = max(limit_s, following_s - SHORT_S)
        elif overdue_s > _GRACE_S:
            limit_s = -math.inf
        if overdue_s < _GIVE_UP_S:
            limit_s = max(limit_s, places_s[unheard]) + self.tolerance_s
        target = max(unheard, bisect_right(places_s, self.place_s))
        due_s = self.due_s(target)
        if due_s is None:
            return self.place_s + step_s / self.stretch, limit_s
        if target > unheard:
            due_s += _SLIP * overdue_s
        doubt_s = self._forecast.doubts_s[min(target - unheard, len(self._forecast.doubts_s) - 1)]
        caution_s = _CAUTION * max(0.0, doubt_s - _SURE_S) * (1 + (doubt_s / _WAIT_S) ** 4)
        attentive = target == unheard and doubt_s > self.tolerance_s
        near = due_s - sound_s < min(_NEAR * doubt_s, _NEAR_SHARE * (due_s - self.heard_s))
        if attentive and near and self._soloist.attacks(self._onsets.keys[target], now_s):
            return places_s[target] + SHORT_S, math.inf
        early = sound_s < due_s + caution_s - self.tolerance_s
        if target == unheard and doubt_s > _SIGNS_S + self.tolerance_s:
            if self._soloist.steady(now_s):
                self._lingering = sound_s > due_s + _LINGERING_S
                early = True
            elif near and doubt_s < _BREATH_S and self._soloist.letting_go(now_s):
                due_s = min(due_s, sound_s)
                early = False
        if early or self._lingering:
            limit_s = min(limit_s, places_s[target] - SHORT_S)
        left_s = due_s - (sound_s - step_s)
        early_s = left_s - (places_s[target] - self.place_s) * self.stretch
        speed = 1 - early_s / max(left_s, self._slack_s, step_s, 1e-6)
        speed = min(max(speed, _SLOWEST), _FASTEST)
        return self.place_s + speed * step_s / self.stretch, limit_s

    def goal_s(self, now_s: float, sound_s: float, step_s: float) -> float:
        """The place to be at after a step that ends at `now_s`, whose notes sound at `sound_s`."""
        if not self.running:
            return self.place_s
        goal_s = self.place_s + step_s / self.stretch
        limit_s = math.inf
        if not self.leading:
            goal_s, limit_s = self._follow(now_s, sound_s, step_s)
        if self._forecast is not None:
            behind_s = 0.0 if self._catching_up else self.tolerance_s
            goal_s = max(goal_s, self._places_s[self.heard] + SHORT_S - behind_s)
        if (awaited := self._next_awaited()) < len(self._places_s):
            limit_s = min(limit_s, self._places_s[awaited] - SHORT_S)
        limit_s = min(limit_s, self._pause_limit_s(step_s))
        return max(self.place_s, min(goal_s, limit_s))
