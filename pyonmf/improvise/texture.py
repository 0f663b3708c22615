"""Whether the player plays a single line, and whether a held note of it is still being played."""

from pyonmf.events import Event, Expression, NoteEvent

_OVERLAP_S = 0.08  # by which a legato note may outlast the next onset
_LEAST_NOTES = 8  # before bare notes count as a line
_LEAST_S = 12.0  # likewise: longer than the subject of a fugue


class Texture:
    """`solo` and `voice` hear one line, and show it by measuring cents and loudness.

    Bare notes are a line if they have hardly ever overlapped and often move by step, which broken
    chords do not. With `may_be_line` false, as for a piano, nothing is.
    """

    def __init__(self, *, may_be_line: bool) -> None:
        self._may_be_line = may_be_line
        self._measured: set[int] = set()  # the MIDI channels that have cents and loudness
        self._last: NoteEvent | None = None  # note-on
        self._first_s = 0.0
        self._notes = 0
        self._steps = 0  # notes within a tone of the one before
        self._overlaps = 0  # notes that sounded on under a later one

    def hear(self, event: Event, others: int) -> None:
        """`others` counts the notes that sound beside this one."""
        if not self._may_be_line:
            return
        if isinstance(event, Expression):
            self._measured.add(event.channel)
        elif event.is_on:
            self._begin(event, others)
        elif self._last and others:
            is_last = event.pitch == self._last.pitch
            self._overlaps += is_last or event.time_s > self._last.time_s + _OVERLAP_S

    def _begin(self, on: NoteEvent, others: int) -> None:
        if self._last:
            self._steps += abs(on.pitch - self._last.pitch) <= 2
        else:
            self._first_s = on.time_s
        self._last = on
        self._notes += 1
        self._overlaps += others > 1
        if on.cents and not others and self._is_alone:
            self._measured.add(on.channel)

    @property
    def _is_alone(self) -> bool:
        return self._overlaps <= self._notes / 10

    def is_sustained(self, event: Event) -> bool:
        """Whether the note lasts only while it is blown, bowed or sung."""
        return event.channel in self._measured

    @property
    def is_line(self) -> bool:
        if not (self._last and self._is_alone):
            return False
        long_enough = self._notes >= _LEAST_NOTES and self._last.time_s >= self._first_s + _LEAST_S
        return bool(self._measured) or (long_enough and self._steps >= self._notes / 4)
