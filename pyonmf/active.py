"""The one tracker of sounding notes."""

from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from pyonmf.events import Event, NoteEvent

Value = TypeVar("Value")


class ActiveNote(NamedTuple, Generic[Value]):
    """A note-on of `source` that has had no note-off yet, and what its tracker keeps with it."""

    source: str
    on: NoteEvent
    value: Value


def _identity(event: Event, source: str) -> tuple[str, str, int, int]:
    return source, event.instrument, event.channel, event.pitch


class ActiveNotes(Generic[Value]):
    """The notes that sound, oldest first. One thread changes it, and any may read it.

    A note is known by its source, instrument, channel and key. Its note-off and its expression
    find it by those.
    """

    def __init__(self) -> None:
        self._notes: dict[tuple[str, str, int, int], ActiveNote[Value]] = {}

    def __len__(self) -> int:
        return len(self._notes)

    def __iter__(self) -> Iterator[ActiveNote[Value]]:
        """Over a copy, so that notes may be ended meanwhile."""
        return iter(list(self._notes.values()))

    @property
    def pitches(self) -> list[int]:
        """The keys that sound, from the lowest up."""
        return sorted({note.on.pitch for note in self})

    def get(self, event: Event, source: str = "") -> ActiveNote[Value] | None:
        """The sounding note that `event` belongs to."""
        return self._notes.get(_identity(event, source))

    def start(self, on: NoteEvent, value: Value, source: str = "") -> None:
        """Add a note as the newest, in place of any on the same key."""
        self.end(on, source)
        self._notes[_identity(on, source)] = ActiveNote(source, on, value)

    def end(self, event: Event, source: str = "") -> ActiveNote[Value] | None:
        """Remove the sounding note that `event` belongs to, and give it."""
        return self._notes.pop(_identity(event, source), None)

    def update(
        self: "ActiveNotes[Any]", event: NoteEvent, source: str = ""
    ) -> ActiveNote[Any] | None:
        """Follow a note-on or note-off, keeping no value. Gives the note that it ends."""
        ended = self.end(event, source)
        if event.is_on:
            self.start(event, None, source)
        return ended

    def release(self, time_s: float) -> list[NoteEvent]:
        """End every note, and give their note-offs, oldest first."""
        offs = [note.on.ended(time_s) for note in self]
        self._notes.clear()
        return offs
