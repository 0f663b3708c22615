"""The notes that an improviser has decided on, given out as their times come."""

import heapq
import itertools
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from pyonmf.active import ActiveNote, ActiveNotes
from pyonmf.events import Curve, Event, Expression, NoteEvent
from pyonmf.improvise.excerpt import Excerpt, QuotedNote
from pyonmf.improvise.slices import LONGEST_NOTE_S

_SHORTEST_NOTE_S = 0.03
_SHORTEST_CUT_NOTE_S = 0.25  # a note of a line that is cut shorter than this is a blip
_TAPER_S = 0.1  # over which such a note dies away
_TAPER_STEPS = 10
_NAME = "improviser"


class PlannedNote(NamedTuple):
    start_s: float
    pitch: int
    velocity: int
    length_s: float
    curve: Curve = ()  # of a note of a line, with times from its start
    excerpt: Excerpt | None = None


@dataclass
class _Sounding:
    end_s: float
    is_line: bool
    coming: deque[Expression] = field(default_factory=deque)
    last: Expression | None = None  # that was given out
    is_tapering: bool = False


class Scheduler:
    """Every note-on gets its note-off, and a key sounds once at a time, as does a line.

    Events are given out `lead_s` before their time, for a sound that begins before its onset.
    """

    def __init__(self) -> None:
        self.lead_s = 0.0
        self._planned: list[tuple[tuple[float, ...], PlannedNote]] = []  # a heap
        self.last_excerpt: Excerpt | None = None
        self._order = itertools.count()
        self._active: ActiveNotes[_Sounding] = ActiveNotes()

    @property
    def busy(self) -> bool:
        return bool(self._planned or self._active)

    @property
    def sounding(self) -> list[int]:
        return self._active.pitches

    def schedule(self, note: PlannedNote) -> None:
        note = note._replace(length_s=min(max(note.length_s, _SHORTEST_NOTE_S), LONGEST_NOTE_S))
        rank = (note.start_s, note.pitch, note.velocity, note.length_s, next(self._order))
        heapq.heappush(self._planned, (rank, note))
        self.last_excerpt = note.excerpt

    def splice(self, time_s: float, ringing: Iterable[PlannedNote]) -> None:
        """A recording jumps at `time_s`, to a place where the notes `ringing` are sounding.

        Those that sound already go on, and all other recorded notes end.
        """
        coming = {note.pitch: note for note in ringing}
        for note in self._active:
            if isinstance(note.on, QuotedNote) and note.value.end_s > time_s:
                same = coming.pop(note.on.pitch, None)
                held_s = min(same.length_s, LONGEST_NOTE_S) if same else 0.0
                note.value.end_s = max(time_s + held_s, note.on.time_s)
        for planned in coming.values():
            self.schedule(planned)

    def release(self, pitch: int, by_s: float) -> None:
        """End a sounding note no later than `by_s`, or in a line as soon after as a player can."""
        for note in self._active:
            if note.on.pitch == pitch and note.value.is_line:
                self._taper(note, by_s - _TAPER_S)
            elif note.on.pitch == pitch:
                note.value.end_s = min(note.value.end_s, by_s)

    def due(self, time_s: float) -> list[Event]:
        until_s = time_s + self.lead_s
        events: list[Event] = []
        while self._planned and self._planned[0][1].start_s <= until_s:
            planned = heapq.heappop(self._planned)[1]
            for note in self._active:
                if note.on.pitch == planned.pitch or (note.value.is_line and planned.curve):
                    note.value.end_s = min(note.value.end_s, planned.start_s)
            events += self._end_notes(planned.start_s, time_s)
            events.append(self._begin(planned, time_s))
        return events + self._end_notes(until_s, time_s) + self._express(until_s)

    def clear(self, time_s: float) -> None:
        """Give up what is planned, and end at `time_s` all that sounds."""
        self._planned.clear()
        for note in self._active:
            note.value.end_s = self._no_sooner_than_onset(note, time_s)

    def break_off(self, time_s: float) -> None:
        """As `clear`, but a note of a line is brought to an end as a player would."""
        self._planned.clear()
        for note in self._active:
            if note.value.is_line:
                self._taper(note, time_s + self.lead_s)
            else:
                note.value.end_s = self._no_sooner_than_onset(note, time_s)

    def _no_sooner_than_onset(self, note: ActiveNote[_Sounding], time_s: float) -> float:
        return min(max(time_s, note.on.time_s), time_s + self.lead_s)

    def _taper(self, note: ActiveNote[_Sounding], from_s: float) -> None:
        on = note.on
        state = note.value
        from_s = max(from_s, on.time_s + _SHORTEST_CUT_NOTE_S - _TAPER_S)
        if state.is_tapering or from_s + _TAPER_S >= state.end_s:
            return
        state.is_tapering = True
        state.end_s = from_s + _TAPER_S
        while state.coming and state.coming[-1].time_s >= from_s:
            state.coming.pop()
        last = state.coming[-1] if state.coming else state.last
        cents = last.cents if last else on.cents
        loudness = last.loudness if last else on.velocity / 127
        for step in range(_TAPER_STEPS):
            share = step / _TAPER_STEPS
            softer = loudness * (1 - 0.6 * share)
            state.coming.append(
                Expression(on.pitch, cents, softer, from_s + share * _TAPER_S, _NAME)
            )

    def _begin(self, planned: PlannedNote, now_s: float) -> NoteEvent:
        start_s, pitch, velocity, length_s, curve, excerpt = planned
        cents = curve[0][1] if curve else 0.0
        on = NoteEvent(pitch, velocity, start_s, now_s, _NAME, cents=cents)
        if excerpt:
            on = QuotedNote(pitch, velocity, start_s, now_s, _NAME, cents=cents, excerpt=excerpt)
        coming = deque(
            Expression(pitch, cents, loudness, start_s + after_s, _NAME)
            for after_s, cents, loudness in curve
        )
        self._active.start(on, _Sounding(start_s + length_s, bool(curve), coming))
        return on

    def _express(self, until_s: float) -> list[Event]:
        """For each note, the latest point of its curve that has come due."""
        events: list[Event] = []
        for note in self._active:
            state = note.value
            if state.coming and state.coming[0].time_s <= until_s:
                while state.coming and state.coming[0].time_s <= until_s:
                    state.last = latest = state.coming.popleft()
                events.append(latest)
        return events

    def _end_notes(self, until_s: float, now_s: float) -> list[Event]:
        events: list[Event] = []
        for note in self._active:
            if note.value.end_s <= until_s:
                self._active.end(note.on)
                events.append(NoteEvent(note.on.pitch, 0, note.value.end_s, now_s, _NAME))
        return events
