"""What an improviser can play from: a corpus, then the slices that it has heard."""

import bisect

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import NoteEvent
from pyonmf.improvise.controls import MOST_SLICES, ImproviserControls
from pyonmf.improvise.oracle import FactorOracle
from pyonmf.improvise.slices import (
    LONGEST_GAP_S,
    REST_S,
    ROW,
    OpenSlice,
    SliceNote,
    Slices,
    set_length,
    unpacked,
)

_UNHEARD_LENGTH_S = 0.5  # of a note, until its note-off is heard
_INDEXED_AT_ONCE = 64  # slices, in each call of `maintain`
_FREED_AT_ONCE = 1000  # slices, in each call of `maintain`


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
        self._open: OpenSlice | None = None
        self._paused_at_s: float | None = None  # the start of a slice whose gap is not known yet
        self._held: dict[tuple[int, int], tuple[bytearray, int, float]] = {}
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

    def notes(self, index: int) -> list[SliceNote]:
        return unpacked(self._notes[index])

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

    def hear(self, event: NoteEvent) -> None:
        key = (event.channel, event.pitch)
        if held := self._held.pop(key, None):
            notes, place, start_s = held
            set_length(notes, place, event.time_s - start_s)
        if not event.is_on:
            return
        learning = self._controls.learn
        if self._open and not learning:
            self.pause(LONGEST_GAP_S)
        elif self._open and self._open.is_over_at(event.time_s):
            gap_s = event.time_s - self._open.start_s
            self._close(gap_s, gap_s)
        if not learning:
            return
        if self._paused_at_s is not None and event.time_s > self._paused_at_s:
            self.rows["gap_s"][-1] = event.time_s - self._paused_at_s
        self._paused_at_s = None
        self._open = self._open or OpenSlice(event.time_s)
        at = self._open.add(event.pitch, event.velocity, event.time_s, _UNHEARD_LENGTH_S)
        if at is not None:
            self._held[key] = (self._open.notes, at, event.time_s)

    def pause(self, length_s: float) -> None:
        """The player has stopped, so the last slice is complete."""
        if self._open:
            self._paused_at_s = self._open.start_s
        self._close(length_s, REST_S)

    def _close(self, length_s: float, gap_s: float) -> None:
        if self._open:
            self._rows[len(self)] = self._open.row(self.rows[self._corpus :], length_s, gap_s)
            self._notes.append(self._open.notes)
            self._open = None
        self._make_room()

    def extend(self, slices: Slices) -> None:
        """Learn them as if they were heard. This takes as long as they are many."""
        for row, notes in zip(slices.rows, slices.notes, strict=True):
            self._rows[len(self)] = row
            self._notes.append(notes)
            self._make_room()
        self._index(self._oracle, 0, len(self))

    def _make_room(self) -> None:
        most = self._controls.memory
        learned = len(self) - self._corpus
        if learned <= most:
            return
        gone = learned - most * 3 // 4
        start = self._corpus
        self._copy(self.rows[start + gone :], start)
        self._discarded += self._notes[start : start + gone]
        del self._notes[start : start + gone]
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
        self._discarded += self._notes[self._corpus :]
        self._notes[self._corpus :] = slices.notes[start:]
        self._open = self._paused_at_s = None
        self._held.clear()
        self._oracle = FactorOracle()
        self._next_oracle = FactorOracle()
        self.cursor = len(self)
        self.reindexing = True

    def heard(self) -> Slices:
        """A copy of all but the corpus."""
        learned = self.rows[self._corpus :]
        notes = self._notes[self._corpus :]
        rows = np.empty(self.learned, ROW)
        rows[: len(learned)].view("u1")[:] = learned.view("u1")
        if self._open:
            rows[-1] = self._open.row(learned, REST_S, REST_S)
            notes.append(self._open.notes.copy())
        return Slices(rows, notes)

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
