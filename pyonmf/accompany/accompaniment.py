"""The follower's estimates and a clock in, the other parts' notes out."""

import math

import numpy as np

from pyonmf.accompany.arrangement import Arrangement
from pyonmf.accompany.pacing import SHORT_S, Pacer
from pyonmf.accompany.playback import Playback
from pyonmf.accompany.reports import CHORD_S, JUMP_S, ReportFilter
from pyonmf.accompany.soloist import AttackTest, Soloist
from pyonmf.arrays import Array
from pyonmf.events import ControlChange, Event, NoteEvent
from pyonmf.follow.estimate import Estimate

_LONGEST_STEP_S = 0.1  # after a longer hold-up, notes would come in a burst
_BELATED_S = 0.35  # notes that the player has passed by more are left out
_CLOSEST_S = 0.025  # between chords that it makes up for
_SHORT_OF = 0.03  # quarters before an entry, so that its cue waits for the player
_CUT_OFF_S = 0.3  # of silence from the player, after which held notes end
_LONGEST_WAIT_S = 8.0  # with notes held
_LOUDNESS_S = 1.5  # over which the player's loudness is averaged
_LOUDNESS_SHARE = 0.7  # of its changes, in decibels, that the accompanist makes too
_GAINS = (0.4, 1.5)


class Accompaniment:
    """Plays an arrangement with the player. One thread drives it.

    A note sounds `latency_s` after it is given. `rehearsed` is what `learn_timing` gives. All times
    are seconds of input.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        latency_s: float = 0,
        rehearsed: Array | None = None,
        is_attacked: AttackTest | None = None,
    ) -> None:
        self.latency_s = latency_s
        self._score = arrangement.score
        self._onsets = arrangement.onsets
        self._playback = Playback(arrangement)
        self._soloist = Soloist(is_attacked)
        self._pacer = Pacer(arrangement, self._soloist, rehearsed)
        self._pacer.set_tempo(None)
        self._reports = ReportFilter(self._onsets, self._pacer, self._soloist, self._playback)
        self._now_s = 0.0
        self._estimate: Estimate | None = None
        self._leaps = 0
        self._expected = math.nan  # the last entry that the follower was checked for
        self._stopped_s = -math.inf  # reports of onsets before this are stale
        self._moved_s = 0.0  # when the place last moved
        self._struck = (-math.inf, -math.inf)  # the last chord's place and time

    @property
    def follow(self) -> float:
        """From 0, strict time, to 1, which follows every nuance."""
        return self._pacer.follow

    @follow.setter
    def follow(self, amount: float) -> None:
        self._pacer.follow = amount

    @property
    def quarter(self) -> float:
        """Its own place."""
        return float(np.interp(self._pacer.place_s, *self._score.tempo_map[::-1]))

    def _written_bpm(self) -> float:
        quarters, seconds = self._score.tempo_map
        after = int(seconds.searchsorted(self._pacer.place_s + 2 * SHORT_S))
        after = min(max(after, 1), len(seconds) - 1)
        length_s = max(seconds[after] - seconds[after - 1], 1e-9)
        return float(60 * (quarters[after] - quarters[after - 1]) / length_s)

    @property
    def tempo_bpm(self) -> float:
        """Quarter notes a minute, at which it would lead from here."""
        return self._written_bpm() / self._pacer.stretch

    def set_tempo(self, tempo_bpm: float | None) -> None:
        """Go on at this tempo, or with None at the rehearsed or written one."""
        self._pacer.set_tempo(self._written_bpm() / tempo_bpm if tempo_bpm else None)

    @property
    def has_introduction(self) -> bool:
        """Whether it is waiting, and has notes to play before the player's next."""
        entry = self._pacer.heard + 1
        entry_s = self._onsets.edges_s[entry] if entry < len(self._onsets) else math.inf
        return not self._pacer.running and bool(self._playback.next_s < entry_s - SHORT_S)

    @property
    def sounding(self) -> bool:
        """Whether it holds any note."""
        return bool(self._playback.sounding)

    @property
    def state(self) -> str:
        """One of "ready", "leading", "following", "waiting" and "ended"."""
        if not self._pacer.running:
            return "ready"
        if self._playback.next_s == math.inf and not self._playback.sounding:
            return "ended"
        if self._now_s - self._moved_s > _CUT_OFF_S:
            return "waiting"
        return "leading" if self._pacer.leading else "following"

    def start(self) -> None:
        """Begin the introduction, if there is one here."""
        if self.has_introduction:
            self._pacer.running = True

    def go_to(self, quarter: float) -> None:
        """Fall silent, and wait at `quarter` for the player or for `start`."""
        self._move(float(self._score.seconds(quarter)))
        self._stopped_s = self._now_s - CHORD_S
        self._estimate = None

    def stop(self) -> None:
        """Fall silent, and wait where it is for the player or for `start`."""
        self._move(self._pacer.place_s + SHORT_S)
        self._stopped_s = self._now_s

    def _move(self, place_s: float) -> None:
        self._pacer.move(place_s)
        self._reports.reset()
        self._expected = math.nan
        self._playback.move(self._pacer.place_s, self._now_s)
        self._struck = (-math.inf, -math.inf)

    def on_event(self, event: Event) -> None:
        """One of the player's notes, or its expression."""
        self._soloist.on_event(event)

    def _weigh_loudness(self, time_s: float) -> None:
        """At a new onset, compare the loudest note of the last one with what was written."""
        last_s = self._pacer.heard_s
        strikes = self._soloist.strikes
        velocities = [velocity for at_s, _, velocity in strikes if abs(at_s - last_s) < CHORD_S]
        if velocities:
            written = self._onsets.velocities[self._pacer.heard]
            wanted = (max(velocities) / written) ** _LOUDNESS_SHARE
            weight = -math.expm1(-min(max(time_s - last_s, 0.0), 1.0) / _LOUDNESS_S)
            gain = self._playback.gain * (wanted / self._playback.gain) ** weight
            self._playback.gain = min(max(gain, _GAINS[0]), _GAINS[1])

    def on_estimate(self, estimate: Estimate) -> None:
        """The follower's newest report. It is weighed at the next step, with its hop's notes."""
        self._estimate = estimate

    def _weigh(self, estimate: Estimate) -> None:
        onset = self._onsets.at(estimate.onset_quarter) if estimate.confirmed else None
        if onset is None or estimate.onset_time_s < self._stopped_s:
            return
        pacer = self._pacer
        time_s = estimate.onset_time_s
        leapt = estimate.leaps != self._leaps
        if leapt:
            self._reports.reset()
        elif (onset := self._reports.believed(onset, time_s, self._now_s)) is None:
            return
        self._leaps = estimate.leaps
        place_s = float(self._onsets.edges_s[onset])
        back_s = self._onsets.edges_s[max(pacer.heard, 0)] - place_s
        on_s = place_s - pacer.place_s - (0 if leapt or pacer.leading else pacer.tolerance_s)
        stopped = self.state in ("ready", "waiting", "ended")
        if (
            on_s > JUMP_S
            or not pacer.running
            or (back_s > JUMP_S and (leapt or pacer.heard - onset > 1))
            or (back_s > 0 and leapt and stopped)
        ):
            self._move(place_s)
            if estimate.time_s - time_s > _BELATED_S / 2:  # it is too late for that chord
                self._playback.skip_to(place_s + SHORT_S)
        if onset > pacer.heard:
            self._weigh_loudness(time_s)
            self._soloist.on_onset(time_s)
        pacer.hear(onset, time_s)

    def _in_rest(self) -> bool:
        """Whether it is playing by itself, while the player's part has a rest."""
        pacer = self._pacer
        if not (pacer.running and pacer.leading):
            return False
        return pacer.heard_s == -math.inf or self.quarter > self._onsets.ends[pacer.heard]

    def _entry(self) -> float:
        """The quarter of the player's next onset."""
        onset = self._pacer.heard + 1
        return float(self._onsets.quarters[onset]) if onset < len(self._onsets) else math.inf

    def lead(self, estimate: Estimate) -> Estimate:
        """In the player's rests, where the music is: its own place instead of the follower's."""
        if not self._in_rest():
            return estimate
        quarter = max(0.0, min(self.quarter, self._entry() - _SHORT_OF, self._score.length))
        return estimate._replace(score_quarter=quarter, tempo_bpm=self.tempo_bpm, confidence=1.0)

    def entry_to_expect(self, estimate: Estimate) -> float | None:
        """The player's entry, if it is near and the follower has not kept up with the interlude."""
        if not self._in_rest() or (entry := self._entry()) == math.inf:
            return None
        place_s = self._pacer.place_s
        near = self._onsets.edges_s[self._pacer.heard + 1] - place_s < JUMP_S
        if not near or self._expected == entry:
            return None
        self._expected = entry
        return (
            entry if abs(self._score.seconds(estimate.score_quarter) - place_s) > JUMP_S else None
        )

    def step(self, now_s: float) -> list[NoteEvent | ControlChange]:
        """The events to send now. Call it every few milliseconds."""
        step_s = min(max(now_s - self._now_s, 0.0), _LONGEST_STEP_S)
        self._now_s = now_s
        if self._estimate:
            self._weigh(self._estimate)
            self._estimate = None
        pacer = self._pacer
        playback = self._playback
        # A note that is due before the middle of the next step is nearer to this one.
        sound_s = now_s + self.latency_s + min(step_s, 0.02) / 2
        goal_s = pacer.goal_s(now_s, sound_s, step_s)
        playback.skip_to(goal_s - _BELATED_S - step_s / pacer.stretch)
        if playback.next_s <= goal_s:
            goal_s = self._one_chord(goal_s, step_s)
        moving = goal_s > pacer.place_s
        if moving:
            pacer.place_s = goal_s
            self._moved_s = now_s
        playback.play_to(pacer.place_s, now_s, moving=moving)
        waited_s = now_s - self._moved_s
        silent_s = 0 if self._soloist.keys else now_s - self._soloist.silent_s
        cut_off = min(waited_s, silent_s) > _CUT_OFF_S
        if (cut_off or waited_s > _LONGEST_WAIT_S) and not pacer.pausing:
            playback.release(now_s)
        return self.take_events()

    def take_events(self) -> list[NoteEvent | ControlChange]:
        """Those that are waiting to be sent."""
        events = self._playback.events
        self._playback.events = []
        return events

    def _one_chord(self, goal_s: float, step_s: float) -> float:
        """How far to go towards `goal_s`, so that chords that are late keep their order."""
        next_s = self._playback.next_s
        last_s, struck_s = self._struck
        if self._now_s - struck_s < min(_CLOSEST_S, (next_s - last_s) / 4):
            return next_s - SHORT_S
        self._struck = (next_s, self._now_s)
        return min(goal_s, next_s + step_s / self._pacer.stretch + SHORT_S)
