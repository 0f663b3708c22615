"""What an improviser can play from: a corpus, then the slices that it has heard."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyonmf.active import ActiveNotes
from pyonmf.arrays import Array
from pyonmf.events import Event, Expression, NoteEvent
from pyonmf.improvise.controls import MOST_SLICES, ImproviserControls
from pyonmf.improvise.oracle import FactorOracle
from pyonmf.improvise.reel import MOST_KEPT_S, Recorder, Reel
from pyonmf.improvise.slices import (
    CLASS_COUNTS,
    LONGEST_GAP_S,
    REST_S,
    ROW,
    OpenSlice,
    SliceNote,
    Slices,
    add_point,
    set_length,
    unpacked,
    unpacked_curve,
)

_UNHEARD_LENGTH_S = 0.5  # of a note, until its note-off is heard
_INDEXED_AT_ONCE = 64  # slices, in each call of `maintain`
_FREED_AT_ONCE = 1000  # slices, in each call of `maintain`


class _Place(NamedTuple):
    """Where a note that still sounds is kept."""

    part: OpenSlice
    place: int


class Memory:
    """`cursor` is the slice that would carry on from the last one played.

    No method takes long, however full it is: large jobs are left to `maintain`, to do in parts.
    """

    def __init__(self, controls: ImproviserControls, corpus: Slices) -> None:
        self._controls = controls
        self._corpus = len(corpus)
        self._rows = np.zeros(len(corpus) + MOST_SLICES + 1, ROW)
        self._rows[: len(corpus)] = corpus.rows
        self._notes = list(corpus.notes)
        self._curves = list(corpus.curves)
        self._corpus_reels = corpus.reels
        self._reels: dict[int, Reel] = {}  # of what it has heard, oldest first
        self._open: OpenSlice | None = None
        self._paused_at_s: float | None = None  # the start of a slice whose gap is not known yet
        self._held: ActiveNotes[_Place] = ActiveNotes()
        self._discarded: list[bytearray] = []
        self.cursor = 0
        self._oracle = FactorOracle()
        self._index(self._oracle, 0, len(corpus))
        # An oracle cannot forget, so the one to use once the oldest slices have gone is made ahead.
        self._next_oracle = FactorOracle()
        self._next_oracle_skips = 0
        self.reindexing = False  # the oracle is being made anew

    def __len__(self) -> int:
        return len(self._notes)

    @property
    def rows(self) -> Array:
        return self._rows[: len(self)]

    @property
    def learned(self) -> int:
        """How many slices it holds beside the corpus."""
        return len(self) - self._corpus + (self._open is not None)

    @property
    def is_holding(self) -> bool:
        """Whether a note that it is learning still sounds."""
        return bool(self._held)

    def notes(self, index: int) -> list[SliceNote]:
        return unpacked(self._notes[index])

    def curve(self, index: int) -> Array:
        """Rows of (seconds from its start, cents, loudness). Only a slice of a line has any."""
        return unpacked_curve(self._curves[index] if self._rows["is_line"][index] else bytearray())

    def reel(self, number: int) -> Reel | None:
        return self._reels.get(number) or self._corpus_reels.get(number)

    @property
    def has_sound(self) -> bool:
        return bool(self._reels or self._corpus_reels)

    @property
    def sound_s(self) -> float:
        """How much sound it keeps beside the corpus."""
        return sum(reel.length_s for reel in list(self._reels.values()))

    def best_joins(self, indices: Sequence[int]) -> Sequence[int]:
        """Those of the slices to jump to from the cursor that suit a memory with sound.

        They have their sound, and it brings in the fewest earlier notes that do not ring already.
        """
        if not self.has_sound:
            return indices
        before = self._rows[max(self.cursor, 1) - 1]
        places = np.asarray(indices)
        new = self.rows["ringing"][places] & ~(before["ringing"] | before["classes"])
        costs = CLASS_COUNTS[new] + 12 * (self.rows["reel"][places] == 0)
        return list(places[costs == costs.min()].tolist())

    def since(self, seconds: float) -> int:
        """The first slice of the latest `seconds` that it has learned."""
        times_s = self.rows["at_s"]
        if len(self) == self._corpus:
            return self._corpus
        return bisect.bisect_left(times_s, times_s[-1] - seconds, self._corpus)

    @property
    def first(self) -> int:
        """The first slice that may be played."""
        return self.since(self._controls.recent_s) if self._controls.recent_s else 0

    def hear(self, event: Event, recorder: Recorder | None = None) -> None:
        """`recorder` has the sound of the listener that heard `event`, if that is to be kept."""
        if isinstance(event, Expression):
            held = self._held.get(event)
            if held and held.value.place == 0:
                part = held.value.part
                add_point(part.curve, event.time_s - part.start_s, event.cents, event.loudness)
            return
        if held := self._held.end(event):
            set_length(held.value.part.notes, held.value.place, event.time_s - held.on.time_s)
            if recorder and all(note.on.channel != event.channel for note in self._held):
                recorder.fall_silent(event.time_s)
        if not event.is_on:
            return
        if self._controls.learn:
            self._learn(event, recorder)
            return
        if self._open:
            self.pause(LONGEST_GAP_S)
        if recorder:
            recorder.pass_over(event.time_s)

    def _learn(self, on: NoteEvent, recorder: Recorder | None) -> None:
        if self._open and self._open.is_over_at(on.time_s):
            gap_s = on.time_s - self._open.start_s
            self._close(gap_s, gap_s)
        if self._paused_at_s is not None and on.time_s > self._paused_at_s:
            self.rows["gap_s"][-1] = on.time_s - self._paused_at_s
        self._paused_at_s = None
        if self._open is None:
            self._open = OpenSlice(on.time_s, self._held.pitches)
            if recorder:
                reel, self._open.frame = recorder.begin_slice(on.time_s)
                self._open.reel = reel.number
                self._keep(reel)
        elif recorder:
            recorder.sound_on()
        place = self._open.add(on.pitch, on.velocity, on.time_s, _UNHEARD_LENGTH_S)
        if place is not None:
            self._held.start(on, _Place(self._open, place))

    def _keep(self, reel: Reel) -> None:
        """Past the limit the oldest sound goes, and its slices stay as notes."""
        if reel.number in self._reels:
            return
        self._reels[reel.number] = reel
        while sum(kept.length_s for kept in self._reels.values()) > MOST_KEPT_S:
            oldest = next(iter(self._reels))
            del self._reels[oldest]
            numbers = self.rows["reel"][self._corpus :]
            numbers[numbers == oldest] = 0

    def _drop_unused_reels(self) -> None:
        if self._reels:
            numbers = self.rows["reel"][self._corpus :]
            firsts = np.flatnonzero(np.diff(numbers, prepend=0))
            used = {*numbers[firsts].tolist(), self._open.reel if self._open else 0}
            self._reels = {number: reel for number, reel in self._reels.items() if number in used}

    def pause(self, length_s: float) -> None:
        """The player has stopped, so the last slice is complete."""
        if self._open:
            self._paused_at_s = self._open.start_s
        self._close(length_s, REST_S)

    def _close(self, length_s: float, gap_s: float) -> None:
        if self._open:
            self._rows[len(self)] = self._open.row(self.rows[self._corpus :], length_s, gap_s)
            self._notes.append(self._open.notes)
            self._curves.append(self._open.curve)
            self._open = None
        self._make_room()

    def extend(self, slices: Slices) -> None:
        """Learn them as if they were heard. This takes as long as they are many."""
        for row, notes, curve in zip(slices.rows, slices.notes, slices.curves, strict=True):
            self._rows[len(self)] = row
            self._notes.append(notes)
            self._curves.append(curve)
            self._make_room()
        self._reels |= slices.reels
        self._drop_unused_reels()
        self._index(self._oracle, 0, len(self))

    def _make_room(self) -> None:
        most = self._controls.memory
        learned = len(self) - self._corpus
        if learned <= most:
            return
        gone = learned - most * 3 // 4
        start = self._corpus
        self._copy(self.rows[start + gone :], start)
        for packed in (self._notes, self._curves):
            self._discarded += packed[start : start + gone]
            del packed[start : start + gone]
        self._drop_unused_reels()
        self._oracle = self._next_oracle if self._next_oracle_skips == gone else FactorOracle()
        self._next_oracle = FactorOracle()
        if self.cursor > start:
            self.cursor = max(start, self.cursor - gone)

    def _copy(self, rows: Array, to: int) -> None:
        # As bytes: numpy copies records field by field, ten times slower.
        self._rows[to : to + len(rows)].view("u1")[:] = rows.view("u1")

    def replace(self, slices: Slices) -> None:
        """Hold the latest of `slices` that fit, in place of all that it has heard."""
        start = max(0, len(slices) - self._controls.memory)
        self._copy(slices.rows[start:], self._corpus)
        for packed, new in ((self._notes, slices.notes), (self._curves, slices.curves)):
            self._discarded += packed[self._corpus :]
            packed[self._corpus :] = new[start:]
        self._open = self._paused_at_s = None
        self._reels = dict(slices.reels)
        self._drop_unused_reels()
        self._held = ActiveNotes()
        self._oracle = FactorOracle()
        self._next_oracle = FactorOracle()
        self.cursor = len(self)
        self.reindexing = True

    def heard(self) -> Slices:
        """A copy of all but the corpus."""
        learned = self.rows[self._corpus :]
        notes = self._notes[self._corpus :]
        curves = self._curves[self._corpus :]
        rows = np.empty(self.learned, ROW)
        rows[: len(learned)].view("u1")[:] = learned.view("u1")
        if self._open:
            rows[-1] = self._open.row(learned, REST_S, REST_S)
            notes.append(self._open.notes.copy())
            curves.append(self._open.curve.copy())
        return Slices(rows, notes, curves, dict(self._reels))

    def _index(self, oracle: FactorOracle, skips: int, most: int) -> bool:
        """Add up to `most` slices, leaving out the oldest `skips` learned. False if none is due."""
        start = len(oracle)
        stop = self._corpus
        if start >= self._corpus:
            start = start + skips
            stop = len(self)
        if start >= stop:
            return False
        for label in self._rows["label"][start : min(stop, start + most)].tolist():
            oracle.add(label)
        return True

    def maintain(self) -> None:
        """A little of the work that can wait. Call it often."""
        del self._discarded[-_FREED_AT_ONCE:]
        if self._index(self._oracle, 0, _INDEXED_AT_ONCE):
            return
        self.reindexing = False
        most = self._controls.memory
        if self._next_oracle_skips != (skips := most + 1 - most * 3 // 4):
            self._next_oracle = FactorOracle()
            self._next_oracle_skips = skips
        self._index(self._next_oracle, skips, _INDEXED_AT_ONCE)

    def relatives(self) -> list[int]:
        """The other slices that may be played, and whose past ends as the cursor's does."""
        while self._index(self._oracle, 0, len(self)):
            pass
        first = self.first
        end = len(self)
        return [state for state in self._oracle.relatives(self.cursor) if first <= state < end]
