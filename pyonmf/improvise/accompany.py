"""The mode `accompany`: remembered passages, chosen, transposed and timed to go with the player."""

import math
import random
from collections import deque

import numpy as np

from pyonmf.improvise.analysis import Analyser, Features
from pyonmf.improvise.choice import Candidates, best
from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.pulse import AHEAD
from pyonmf.improvise.rendition import Rendition
from pyonmf.improvise.scheduler import Scheduler
from pyonmf.improvise.slices import CHORD_S, LONGEST_GAP_S, SliceNote, phrase_ends, replayed_gaps
from pyonmf.improvise.voicing import Transform, level_at, pace_of

_FRESH_S = 3.0  # what the player has only just played would come back as an echo
_LEAST_SLICES = 4
_REVIEW_S = 0.06  # how often the time of the next slice is thought over, if nothing is heard
_RING_S = 0.5  # after it has stopped
_GESTURE = 4  # slices that are not broken off lightly
_FROM_NEXT = np.roll(np.arange(AHEAD), -1)  # a slice sounds with the next onset, not the last
# In the units of a choice's score:
_CONTINUING_BONUS = 0.17  # for carrying on with the passage
_GESTURE_BONUS = 0.35  # on top of that, during its first few slices
_OPENING = 0.15  # for opening a phrase after one has ended
_STALE = 0.06  # against slices that it has just played
_NOISE = 0.03  # at random, so that seeds differ
_RHYTHM_BREAK = 0.1  # for a jump to a rhythm that is off its own by a factor of two
_COVERED = 0.35  # how much less it wants the pitch classes that it has just played
# Timing:
_BEND = 0.5  # how far a gap may be bent, as a natural logarithm, at full `pulse`
_NEAR_S = 0.025  # to run on uncut, a recording may be so far from the best time
_ALONE = 0.03  # the worth of a time that the player is not expected at, as a chance
_SLOW_S = 0.35  # after a gap this long, it is better to be late than to wait for the next onset


class AccompanyMode:
    def __init__(
        self,
        controls: ImproviserControls,
        memory: Memory,
        scheduler: Scheduler,
        rng: random.Random,
        analyser: Analyser,
    ) -> None:
        self._controls = controls
        self._memory = memory
        self._scheduler = scheduler
        self._random = rng
        self._analyser = analyser
        self._transform: Transform | None = None
        self._played = np.zeros(12)  # lately, by pitch class
        self._run = 0  # consecutive slices played
        self._lately: deque[int] = deque(maxlen=24)  # the slices played
        self._last_s = 0.0  # the start of the last slice
        self._gap_s = 0.0  # the gap that should follow it
        self._due_s = math.inf
        self._review_s = -math.inf
        self._has_chosen = False  # the cursor and `_due_s` are already those of the next slice
        self._reviewed = 0  # the count of notes heard when `_due_s` was last worked out

    @property
    def busy(self) -> bool:
        return self._scheduler.busy

    def reset(self) -> None:
        self._has_chosen = False
        self._transform = None
        self._due_s = math.inf
        self._review_s = -math.inf

    def _usable(self) -> range:
        memory = self._memory
        recent_s = self._controls.recent_s
        first = memory.first
        end = len(memory)
        if self._controls.learn:
            older = memory.since(min(_FRESH_S, recent_s / 2 or _FRESH_S))
            end = max(older, min(first + _LEAST_SLICES, end))
        return range(first, end)

    def _is_over(self, time_s: float) -> bool:
        """Whether the player has stopped. One who holds a note, or plays slowly, has not."""
        pulse = self._analyser.pulse
        patience_s = self._controls.pause_s
        if self._analyser.holds(time_s):
            patience_s = max(patience_s, 1.5 * pulse.step_s)
        if self._analyser.is_line and self._analyser.quiet_s(time_s) < patience_s:
            return False
        return time_s - pulse.onset_s > patience_s

    def _features(self) -> Features:
        """What its next slice has to go with."""
        return self._analyser.now()

    def play(self, time_s: float) -> None:
        if self._analyser.count and not self._is_over(time_s):
            self._advance(time_s)
            return
        if not self._analyser.holds(time_s):
            for pitch in self._scheduler.sounding:
                self._scheduler.release(pitch, time_s + _RING_S)
        self.reset()

    def _advance(self, now_s: float) -> None:
        """Play the next slice if its time has come, or else think that time over."""
        time_s = now_s + self._scheduler.lead_s
        if self._reviewed != self._analyser.count:
            self._give_way(time_s)
        overdue = self._review_s <= time_s < self._due_s - _REVIEW_S
        if self._has_chosen:
            self._reviewed = self._analyser.count
        if not self._has_chosen and (self._reviewed != self._analyser.count or overdue):
            self._reviewed = self._analyser.count
            self._review_s = time_s + _REVIEW_S
            self._due_s = self._when(time_s)
        elif time_s >= self._due_s:  # never in the same call, which would be a long one
            self._sound(max(self._due_s, time_s - CHORD_S))
            self._review_s = time_s

    def _give_way(self, time_s: float) -> None:
        """End held notes that the player's harmony has left behind, or that are in the way."""
        heard = self._analyser.now()
        controls = self._controls
        for pitch in self._scheduler.sounding if time_s > self._last_s + CHORD_S else ():
            beside = max(heard.chord[(pitch + 1) % 12], heard.chord[(pitch - 1) % 12])
            clashes = controls.harmony >= 0.5 and beside > 0.4 + 2 * heard.chord[pitch % 12]
            if clashes or (controls.register == "avoid" and heard.low <= pitch <= heard.high):
                self._scheduler.release(pitch, time_s + 0.05)

    def _when(self, now_s: float) -> float:
        """The time for the next slice: near where its rhythm puts it, and with the player."""
        pulse = self._analyser.pulse
        closeness = self._controls.pulse
        times_s, chances = pulse.onsets(now_s)
        if self._transform is None:
            likely = times_s[(times_s >= now_s) & (chances >= 0.5 * chances.max())]
            soon_s = float(likely.min(initial=math.inf))
            return soon_s if closeness and soon_s < now_s + 0.7 else now_s
        from_s = self._last_s
        gap_s = self._gap_s
        if not closeness:
            return max(from_s + gap_s, now_s - CHORD_S)
        # The onset that the last slice was meant for, if that has been heard since.
        if abs(pulse.onset_s - from_s) < min(0.45 * gap_s, 0.15) * min(1, 2 * closeness):
            from_s = pulse.onset_s
        elif (
            pulse.onset_s > from_s + 0.5 * gap_s and gap_s > _SLOW_S and now_s < pulse.onset_s + 0.1
        ):
            times_s = np.append(times_s, now_s)
            chances = np.append(chances, 0.5)
        times_s = np.append(times_s, max(from_s + gap_s, now_s))
        chances = np.append(chances, 0)
        bent = np.log(np.maximum(times_s - from_s, 1e-3) / gap_s) / (_BEND * closeness)
        scores = np.log(chances + _ALONE) - 0.5 * bent**2
        scores[times_s < max(now_s - 0.01, self._last_s + CHORD_S)] = -np.inf
        return max(float(times_s[scores.argmax()]), self._last_s + CHORD_S)

    def _choose(self, usable: range) -> Transform:
        """Leave the memory's cursor at the slice to play."""
        memory = self._memory
        controls = self._controls
        heard = self._features()
        # A passage may run on a little into what is fresh, but not shadow the player.
        reach = range(usable.start, min(usable.stop + _GESTURE, len(memory)))
        transform = self._transform if memory.cursor in reach else None
        found = Candidates(memory, usable, self._random, *[memory.cursor] * bool(transform))
        gaps_s = self._analyser.pulse.forecast.gaps_s[0, _FROM_NEXT]
        wanted = heard.chord - _COVERED * self._played / (math.hypot(*self._played) + 1e-9)
        scores = found.scores(heard._replace(chord=wanted), gaps_s, controls)
        going_on = float(scores[-1, transform.shift % 12]) if transform else -math.inf
        ended = not transform or phrase_ends(memory.rows[memory.cursor - 1 : memory.cursor]).any()
        if not ended:  # so that its own rhythm goes on across a jump
            own_s = memory.rows["gap_s"][
                np.minimum(memory.cursor + np.arange(AHEAD), len(memory) - 1)
            ]
            scores -= _RHYTHM_BREAK * found.timing(own_s)[1][:, None]
        scores += _NOISE * found.noise(self._random)
        repeats = (np.array(self._lately, int)[:, None] == found.indices).sum(axis=0)
        stale = 2 * repeats if memory.has_sound else repeats > 0  # a sound is known again at once
        scores += (_OPENING * (1 if ended else 0.2) * found.opens_phrase - _STALE * stale)[:, None]
        row, semitones = best(scores[: -1 if transform else None])
        if transform and not ended:
            bonus = _CONTINUING_BONUS + _GESTURE_BONUS * (self._run < _GESTURE)
            # 1 at the default, nothing at 0, and at 1 more than any jump can gain.
            bonus *= controls.continuity / (4 * (1.001 - controls.continuity))
            if going_on + bonus >= scores[row, semitones]:
                return transform
        index = int(found.indices[row])
        self._run = 0
        memory.cursor = index
        return Transform.of(
            memory.rows[index:], semitones, heard, self._analyser.pulse.step_s, controls
        )

    def _held(self, notes: list[SliceNote]) -> list[SliceNote]:
        """The notes of a slice, with the lengths that they are to have."""
        return notes

    def _sound(self, start_s: float) -> None:
        memory = self._memory
        usable = self._usable()
        if not usable:
            self._due_s = math.inf
            self._has_chosen = False
            return
        if self._transform and not self._has_chosen:
            drift = (start_s - self._last_s) / self._gap_s - 1
            self._transform.stretch *= 1 + 0.25 * drift * (abs(drift) < 0.3)
        is_kept = memory.first <= memory.cursor < len(memory)
        transform = self._transform if self._has_chosen and is_kept else None
        self._transform = transform = transform or self._choose(usable)
        index = memory.cursor
        rows = memory.rows
        rendition = Rendition(memory, index)
        level = level_at(rows, index)
        if rendition.is_recorded_chord:
            notes = transform.moved(rendition.notes, level, self._features(), self._controls)
        else:
            notes = transform.voiced(
                rendition.notes, level, self._features(), self._controls, bending=True
            )
            spread = 1 - self._controls.pulse
            notes = [note._replace(offset_s=note.offset_s * spread) for note in notes]
        self._played *= math.exp(-abs(start_s - self._last_s) / 0.5)
        for note in notes:
            self._played[note.pitch % 12] += 1
        gap_s = float(replayed_gaps(rows[index])) * transform.stretch
        longest_s = max(LONGEST_GAP_S, self._analyser.pulse.step_s)
        self._last_s = start_s
        self._gap_s = min(max(gap_s, CHORD_S), longest_s)
        self._lately.append(index)
        memory.cursor = index + 1
        self._run += 1
        self._due_s = math.inf
        self._has_chosen = False
        goes_on = bool(rows["reel"][index]) and self._go_on(transform, usable)
        notes = notes if goes_on else self._held(notes)
        rendition.schedule(self._scheduler, notes, start_s, goes_on=goes_on)

    def _go_on(self, transform: Transform, usable: range) -> bool:
        """Whether the recording of the slice just begun will run on into the next, uncut.

        It has to know now. So if its next onset would be with the player, the choice is made early.
        """
        recorded_s = self._memory.rows["gap_s"][self._memory.cursor - 1] * pace_of(transform.shift)
        next_s = self._last_s + float(recorded_s)
        if not self._suits(next_s):
            return False
        self._transform = self._choose(usable)
        self._due_s = next_s
        self._has_chosen = True
        return self._transform is transform

    def _suits(self, time_s: float) -> bool:
        """Whether the next slice may as well begin at `time_s`."""
        return abs(self._when(self._last_s) - time_s) < _NEAR_S
