"""The notes that an improviser has decided on, given out as their times come."""

import heapq

from pyonmf.events import NoteEvent

_SHORTEST_NOTE_S = 0.03
_LONGEST_NOTE_S = 6.0
_NAME = "improviser"


class Scheduler:
    """Every note-on gets its note-off, and a key sounds once at a time."""

    def __init__(self) -> None:
        self._planned: list[tuple[float, int, int, float]] = []  # time, pitch, velocity, length
        self._ends_s: dict[int, float] = {}

    @property
    def busy(self) -> bool:
        return bool(self._planned or self._ends_s)

    @property
    def sounding(self) -> list[int]:
        return list(self._ends_s)

    def schedule(self, start_s: float, pitch: int, velocity: int, length_s: float) -> None:
        length_s = min(max(length_s, _SHORTEST_NOTE_S), _LONGEST_NOTE_S)
        heapq.heappush(self._planned, (start_s, pitch, velocity, length_s))

    def release(self, pitch: int, by_s: float) -> None:
        """End a sounding note no later than `by_s`."""
        if pitch in self._ends_s:
            self._ends_s[pitch] = min(self._ends_s[pitch], by_s)

    def due(self, time_s: float) -> list[NoteEvent]:
        events = []
        while self._planned and self._planned[0][0] <= time_s:
            start_s, pitch, velocity, length_s = heapq.heappop(self._planned)
            self.release(pitch, start_s)
            events += self._end_notes(start_s, time_s)
            events.append(NoteEvent(pitch, velocity, start_s, time_s, _NAME))
            self._ends_s[pitch] = start_s + length_s
        return events + self._end_notes(time_s, time_s)

    def clear(self, time_s: float) -> None:
        """Give up what is planned, and end at `time_s` all that sounds."""
        self._planned.clear()
        self._ends_s = dict.fromkeys(self._ends_s, time_s)

    def _end_notes(self, until_s: float, now_s: float) -> list[NoteEvent]:
        due = [pitch for pitch, end_s in self._ends_s.items() if end_s <= until_s]
        return [NoteEvent(pitch, 0, self._ends_s.pop(pitch), now_s, _NAME) for pitch in due]
