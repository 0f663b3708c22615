"""A route's events as the MIDI messages of a plug-in's next block."""

from collections.abc import Iterable, Iterator

from mido import Message

from pyonmf.active import ActiveNotes
from pyonmf.events import SUSTAIN_PEDAL, ControlChange, Expression, NoteEvent, RoutedEvent
from pyonmf.io.bend import Bends
from pyonmf.plugins.process import Midi

_ALL_NOTES_OFF = 123
_FIRST_MODE = 120  # controllers from here on are commands, and have no value to keep


def _control(channel: int, controller: int, value: int) -> Message:
    return Message("control_change", channel=channel - 1, control=controller, value=value)


def _note(event: NoteEvent) -> Message:
    kind = "note_on" if event.is_on else "note_off"
    return Message(kind, channel=event.channel - 1, note=event.pitch, velocity=event.velocity)


def _as_bytes(messages: Iterable[Message]) -> Midi:
    return [(0, status, first, second) for status, first, second in (m.bytes() for m in messages)]


class MidiEncoder:
    """It remembers the controllers' values, for a plug-in that is started again."""

    def __init__(self) -> None:
        self._notes = ActiveNotes[None]()
        self._bends = Bends()
        self._controllers: dict[tuple[int, int], int] = {}  # by channel and number
        self._channels: set[int] = set()  # that have had a note

    def encode(self, events: Iterable[RoutedEvent | None]) -> Midi:
        """None ends all notes."""
        return _as_bytes(message for event in events for message in self._messages(event))

    def restart(self) -> Midi:
        """Forget the notes, and give what a fresh plug-in must be told."""
        self._notes.release(0.0)
        self._bends = Bends()
        return _as_bytes(_control(*key, value) for key, value in self._controllers.items())

    def _messages(self, event: RoutedEvent | None) -> Iterator[Message]:
        if event is None:
            yield from self._end_all()
        elif isinstance(event, ControlChange):
            if event.controller < _FIRST_MODE:
                self._controllers[event.channel, event.controller] = event.value
            yield _control(event.channel, event.controller, event.value)
        elif isinstance(event, Expression):
            if self._notes.get(event):
                yield from self._bends.express(event)
        else:
            if ended := self._notes.update(event):
                yield _note(ended.on.ended(event.time_s))
                yield from self._bends.after_note(event.channel)
            if event.is_on:
                self._channels.add(event.channel)
                yield _note(event)

    def _end_all(self) -> Iterator[Message]:
        yield from map(_note, self._notes.release(0.0))
        for channel in sorted(self._channels):
            self._controllers.pop((channel, SUSTAIN_PEDAL), None)
            yield _control(channel, SUSTAIN_PEDAL, 0)
            yield _control(channel, _ALL_NOTES_OFF, 0)
        yield from self._bends.rest()
