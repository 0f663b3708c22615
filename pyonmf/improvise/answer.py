"""An answer with a length: it opens as the player's phrase suggests, and closes as a phrase did."""

import math
import random

import numpy as np

from pyonmf.arrays import Array
from pyonmf.improvise.analysis import Analyser, Features
from pyonmf.improvise.choice import Candidates, best
from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.pulse import AHEAD
from pyonmf.improvise.rendition import Rendition
from pyonmf.improvise.scheduler import Scheduler
from pyonmf.improvise.slices import CHORD_S, phrase_ends, replayed_gaps
from pyonmf.improvise.voicing import Transform, level_at, pace_of, stretch_for

_CLOSING_S = 2.0  # before its end, an answer makes for the end of a phrase
_CLOSING_SLICES = 32  # how far before the end of a phrase it looks
_ENDS = 5  # how many ends it compares
_SEARCHED = 4000  # slices among which it looks for them
_LAST_NOTE_S = 1.0  # the longest that the last slice rings
_BREATH_S = 0.25  # at least, between two phrases of a line
_GESTURE = 3  # slices between jumps, at least


class AnswerMode:
    _heard: Features  # of the phrase that it is answering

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
        self._answered = 0  # the count of notes heard when the last answer began
        self._due_s = self._end_s = math.inf
        self._transform = Transform(0, 1.0)
        self._run = 0
        self._closing = False  # it is making for the end of a phrase, and of the answer
        self._has_steered = False  # the cursor is already at the next slice

    @property
    def busy(self) -> bool:
        """Whether an answer is owed or under way."""
        return (
            self._answered != self._analyser.count or self._due_s < math.inf or self._scheduler.busy
        )

    def reset(self) -> None:
        self._due_s = math.inf

    def skip(self) -> None:
        """What has been heard so far needs no answer."""
        self._answered = self._analyser.count

    def play(self, time_s: float) -> None:
        time_s += self._scheduler.lead_s
        if self._answered != self._analyser.count:
            self.skip()
            lengths_s = (
                self._controls.answer_s,
                self._controls.answer_phrases * self._analyser.phrase_s,
            )
            self._due_s = time_s
            self._end_s = time_s + min(filter(None, lengths_s))
            self._heard = self._analyser.phrase()
            self._run = 0
            self._closing = False
            self._open()
        elif self._due_s <= time_s:
            self._due_s = max(self._due_s, time_s - CHORD_S)
            if not (
                self._has_steered and self._memory.first <= self._memory.cursor < len(self._memory)
            ):
                self._steer()
        else:
            return
        self._sound()

    def _scores(self, found: Candidates) -> Array:
        gaps_s = np.full(AHEAD, self._analyser.pulse.step_s)
        scores = found.scores(self._heard, gaps_s, self._controls)
        return np.asarray(scores + 0.08 * found.noise(self._random))

    def _go_to(self, index: int, semitones: int) -> None:
        self._memory.cursor = index
        self._run = 0
        rows = self._memory.rows[index:]
        step_s = self._analyser.pulse.step_s
        self._transform = Transform.of(rows, semitones, self._heard, step_s, self._controls)

    def _open(self) -> None:
        """Begin a phrase, if need be the player's own, but rather another that is like it."""
        memory = self._memory
        if self._end_s - self._due_s <= _CLOSING_S / 2:
            self._close()
            return
        found = Candidates(memory, range(memory.first, len(memory)), self._random)
        asked = (
            found.indices >= memory.since(self._analyser.phrase_s) if self._controls.learn else 0
        )
        scores = self._scores(found) + (0.3 * found.opens_phrase - 0.35 * asked)[:, None]
        scores[found.indices == memory.cursor - self._run] -= 0.3  # not the same one again
        row, semitones = best(scores)
        self._go_to(int(found.indices[row]), semitones)

    def _steer(self) -> None:
        memory = self._memory
        left_s = self._end_s - self._due_s
        usable = range(memory.first, len(memory))
        lost = memory.cursor not in usable
        if self._closing and not lost:
            return
        if lost or phrase_ends(memory.rows[memory.cursor - 1 : memory.cursor]).any():
            (self._close if left_s <= 1.5 * _CLOSING_S else self._open)()
        elif abs(self._time_to_end(memory.cursor) - left_s) < 0.15 + 0.05 * left_s:
            self._closing = True
        elif left_s <= _CLOSING_S / 2 or (left_s <= _CLOSING_S and self._run >= _GESTURE):
            self._close()
        elif self._run >= _GESTURE and self._random.random() >= self._controls.continuity:
            self._jump()

    def _jump(self) -> None:
        """To a place with the same past, which the same transposition joins without a seam."""
        if not self._memory.reindexing and (choices := self._memory.relatives()):
            self._go_to(
                self._random.choice(self._memory.best_joins(choices)), self._transform.shift % 12
            )

    def _time_to_end(self, index: int) -> float:
        rows = self._memory.rows[index : index + 4 * _CLOSING_SLICES]
        ends = np.flatnonzero(phrase_ends(rows))
        return float(self._times_left(rows[: ends[0] + 1])[0]) if len(ends) else math.inf

    def _times_left(self, rows: Array, stretch: float = 0) -> Array:
        """From each of `rows` to the end of the last, at `stretch` or else the present one."""
        gaps_s = replayed_gaps(rows) * (stretch or self._transform.stretch)
        gaps_s[-1] = min(rows["ring_s"][-1], _LAST_NOTE_S)
        return np.asarray(gaps_s[::-1].cumsum()[::-1])

    def _close(self) -> None:
        """Go to where a phrase has as long to run as the answer has."""
        memory = self._memory
        left_s = self._end_s - self._due_s
        first = memory.first
        rows = memory.rows
        step_s = self._analyser.pulse.step_s
        at = self._random.randint(first, max(first, len(memory) - _SEARCHED))
        ends = at + np.flatnonzero(phrase_ends(rows[at : at + _SEARCHED]))
        picks = self._random.sample(range(len(ends)), min(len(ends), _ENDS))
        places = []
        misses_s = []
        stretches = []
        for end in [int(ends[pick]) for pick in picks] or [len(memory) - 1]:
            start = max(first, end - _CLOSING_SLICES)
            start += 1 + int(np.flatnonzero(phrase_ends(rows[start:end])).max(initial=-1))
            stretch = stretch_for(rows[max(start, end - 8) : end + 1], step_s, self._controls)
            apart_s = self._times_left(rows[start : end + 1], stretch) - left_s
            nearest = int(abs(apart_s).argmin())
            places.append(start + nearest)
            misses_s.append(abs(apart_s[nearest]))
            stretches.append(stretch)
        found = Candidates(memory, range(places[0], places[0] + 1), self._random, *places[1:])
        scores = self._scores(found)[~found.barred] - 0.5 * np.array(misses_s)[:, None]
        row, semitones = best(scores)
        self._go_to(places[row], semitones)
        self._transform.stretch = stretches[row]
        self._transform.prefer_recorded_pace(rows[places[row]])
        self._closing = True

    def _sound(self) -> None:
        memory = self._memory
        transform = self._transform
        index = memory.cursor
        rows = memory.rows
        left_s = self._end_s - self._due_s
        ends = bool(phrase_ends(rows[index : index + 1])[0]) or index == len(memory) - 1
        gap_s = float(replayed_gaps(rows[index])) * transform.stretch
        last = ends and (self._closing or left_s < _LAST_NOTE_S)
        if ends and not last:  # a breath, which leaves time for another phrase
            held_s = float(rows["ring_s"][index] * rows["is_line"][index]) * transform.stretch
            breath_s = min(left_s / 2, 0.3 + 2 * self._analyser.pulse.step_s)
            gap_s = min(
                gap_s, max(breath_s, min(held_s + _BREATH_S, left_s)) if held_s else breath_s
            )
        rendition = Rendition(memory, index)
        fit = transform.moved if rendition.is_recorded_chord else transform.voiced
        notes = [
            note._replace(length_s=min(note.length_s, max(left_s, 0.25)))
            for note in fit(rendition.notes, level_at(rows, index), self._heard, self._controls)
        ]
        start_s = self._due_s
        self._due_s = math.inf if last else start_s + max(gap_s, CHORD_S)
        memory.cursor = index + 1
        self._run += 1
        # A recording has to know beforehand whether it will run on into the next note.
        self._has_steered = memory.has_sound and not last
        if self._has_steered:
            self._steer()
        on_time = abs(gap_s - rows["gap_s"][index] * pace_of(transform.shift)) < 1e-3
        goes_on = self._has_steered and self._transform is transform and bool(on_time)
        rendition.schedule(self._scheduler, notes, start_s, goes_on=goes_on)
