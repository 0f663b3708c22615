"""Learns the notes that it hears, and plays recombinations of them."""

import heapq
import math
import random
from dataclasses import dataclass, field
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import NoteEvent
from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.improvise.oracle import FactorOracle
from pyonmf.io.files import PathLike
from pyonmf.io.midi import read_midi_notes
from pyonmf.settings import checked

_CHORD_S = 0.05  # notes that begin within this are one slice
_LONGEST_GAP_S, _LONGEST_NOTE_S = 1.5, 6.0
_LEAST_SLICES = 4
_MOST_NOTES = 32  # of a slice


@dataclass
class _Struck:
    pitch: int
    velocity: int
    start_s: float
    length_s: float = 0.5  # until its note-off is heard


@dataclass
class _Slice:
    start_s: float
    notes: list[_Struck] = field(default_factory=list)
    length_s: float = 0.0

    @property
    def label(self) -> tuple[int, ...]:
        """The pitch classes of its top and its bottom."""
        pitches = [note.pitch for note in self.notes]
        return max(pitches) % 12, min(pitches) % 12


class Improviser:
    """Give it the player's events with `hear`, and ask what is due with `play`.

    It has no clock or thread of its own. Keywords are the controls of docs/setup.md: `continuity`,
    `memory`, `mode`, `pause_s` and `seed`.
    """

    def __init__(self, midi_file: PathLike | None = None, **controls: Any) -> None:
        self.controls: dict[str, Any] = {
            "continuity": 0.8, "memory": 2000, "mode": "answer", "pause_s": 1.0, "seed": 0,
        }  # fmt: skip
        self._random = random.Random(0)
        self._slices: list[_Slice] = []
        self._oracle, self._state = FactorOracle(), 0
        self._open: _Slice | None = None
        self._held: dict[tuple[int, int], _Struck] = {}
        self._heard_s, self._due_s = 0.0, math.inf
        self._planned: list[tuple[float, int, int, float]] = []  # time, pitch, velocity, length
        self._ends_s: dict[int, float] = {}
        self.set(**controls)
        if midi_file is not None:
            for note in read_midi_notes(midi_file):
                length_s = note.end_time_s - note.start_time_s
                self._learn(_Struck(note.pitch_midi, note.velocity, note.start_time_s, length_s))
            self._close_slice(_LONGEST_GAP_S)

    def set(self, **controls: Any) -> None:
        for name, value in controls.items():
            if name not in IMPROVISER_SPECS:
                raise PyonmfError(
                    f"there is no control '{name}': {suggest(name, IMPROVISER_SPECS)}"
                )
            self.controls[name] = checked(name, IMPROVISER_SPECS[name], value)
            if name == "seed":
                self._random.seed(self.controls[name])

    def hear(self, event: NoteEvent) -> None:
        key = (event.channel, event.pitch)
        if note := self._held.pop(key, None):
            note.length_s = event.time_s - note.start_s
        if event.is_on:
            self._held[key] = _Struck(event.pitch, event.velocity, event.time_s)
            self._learn(self._held[key])
            self._heard_s = event.decided_at_s

    def _learn(self, note: _Struck) -> None:
        if self._open and note.start_s > self._open.start_s + _CHORD_S:
            self._close_slice(note.start_s - self._open.start_s)
        self._open = self._open or _Slice(note.start_s)
        if len(self._open.notes) < _MOST_NOTES:
            self._open.notes.append(note)

    def _close_slice(self, length_s: float) -> None:
        if self._open:
            self._open.length_s = min(length_s, _LONGEST_GAP_S)
            self._slices.append(self._open)
            self._oracle.add(self._open.label)
            self._open = None
        if len(self._slices) > self.controls["memory"]:  # an oracle cannot forget: build it anew
            forgotten = len(self._slices) - self.controls["memory"] * 3 // 4
            del self._slices[:forgotten]
            self._oracle = FactorOracle(part.label for part in self._slices)
            self._state = max(0, self._state - forgotten)

    def _next_slice(self) -> _Slice:
        end = len(self._slices)
        if self._state >= end or self._random.random() >= self.controls["continuity"]:
            choices = [state for state in self._oracle.relatives(self._state) if state < end]
            if choices or self._state >= end:
                self._state = self._random.choice(choices or range(end))
        self._state += 1
        return self._slices[self._state - 1]

    def play(self, time_s: float) -> list[NoteEvent]:
        """The events due by `time_s`, on the clock of the events heard."""
        quiet_s, mode = time_s - self._heard_s, self.controls["mode"]
        if quiet_s >= self.controls["pause_s"]:
            self._close_slice(max(quiet_s, 0.3))
        wanted = mode == "along" or (mode == "answer" and quiet_s >= self.controls["pause_s"])
        if not wanted or len(self._slices) < _LEAST_SLICES:
            return self.stop(time_s)
        if abs(self._due_s - time_s) > 2 * _LONGEST_GAP_S:  # begin from what was just played
            self._due_s, self._state = time_s, len(self._slices)
        while self._due_s <= time_s:
            part = self._next_slice()
            for note in part.notes:
                start_s = self._due_s + max(0.0, note.start_s - part.start_s)
                length_s = min(max(note.length_s, 0.03), _LONGEST_NOTE_S)
                heapq.heappush(self._planned, (start_s, note.pitch, note.velocity, length_s))
            self._due_s += part.length_s
        events = []
        while self._planned and self._planned[0][0] <= time_s:
            start_s, pitch, velocity, length_s = heapq.heappop(self._planned)
            if pitch in self._ends_s:
                self._ends_s[pitch] = min(self._ends_s[pitch], start_s)
            events += self._end_notes(start_s, time_s)
            events.append(NoteEvent(pitch, velocity, start_s, time_s, "improviser"))
            self._ends_s[pitch] = start_s + length_s
        return events + self._end_notes(time_s, time_s)

    def stop(self, time_s: float) -> list[NoteEvent]:
        """The note-offs of all that it is playing."""
        self._planned.clear()
        self._due_s, self._ends_s = math.inf, dict.fromkeys(self._ends_s, time_s)
        return self._end_notes(time_s, time_s)

    def _end_notes(self, until_s: float, now_s: float) -> list[NoteEvent]:
        due = [pitch for pitch, end_s in self._ends_s.items() if end_s <= until_s]
        return [NoteEvent(pitch, 0, self._ends_s.pop(pitch), now_s, "improviser") for pitch in due]
