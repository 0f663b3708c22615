"""MIDI output ports, as bytes, which leave their receiver at rest when they close."""

import contextlib
import time
from typing import Protocol

from pyonmf.active import ActiveNotes
from pyonmf.events import NoteEvent
from pyonmf.midi_system import MidiClient

_DRAIN_S = 0.1  # JACK sends a cycle later, and drops what is still queued when a port closes
_NOTE_OFF = 0x80
_NOTE_ON = 0x90
_CONTROL = 0xB0
_BEND = 0xE0
_START = 0xFA
_CONTINUE = 0xFB
_STOP = 0xFC
_ALL_NOTES_OFF = 123
# Controllers: expression, and the sustain, sostenuto, soft and hold pedals.
_AT_REST = {11: 127, 64: 0, 66: 0, 67: 0, 69: 0}


def _note(data: bytes) -> NoteEvent | None:
    kind = data[0] & 0xF0
    if kind not in (_NOTE_ON, _NOTE_OFF):
        return None
    velocity = data[2] if kind == _NOTE_ON else 0
    return NoteEvent(data[1], velocity, 0.0, 0.0, channel=(data[0] & 0x0F) + 1)


def _undoing(data: bytes) -> bytes:
    """The message that puts a receiver to rest after this one, if any is needed."""
    kind = data[0] & 0xF0
    undoing = b""
    if kind == _NOTE_ON and data[2]:
        undoing = bytes((_NOTE_OFF | data[0] & 0x0F, data[1], 0))
    elif kind == _BEND:
        undoing = bytes((data[0], 0, 64))
    elif kind == _CONTROL and data[1] in _AT_REST:
        undoing = bytes((data[0], data[1], _AT_REST[data[1]]))
    elif data[0] in (_START, _CONTINUE):
        undoing = bytes((_STOP,))
    return b"" if undoing == data else undoing


def needs_undoing(data: bytes) -> bool:
    """Whether the message leaves a receiver sounding, bent, pedalled or running."""
    return bool(_undoing(data))


class ReceiverState:
    """What it takes to leave a receiver silent and at rest, after the messages that it has had."""

    def __init__(self) -> None:
        self._notes: ActiveNotes[None] = ActiveNotes()
        self._resets: dict[bytes, None] = {}  # in the order in which they became necessary
        self._channels: set[int] = set()

    @property
    def is_sounding(self) -> bool:
        """Whether it has a note, a bend, a pedal or a clock that is not at rest."""
        return bool(self._notes or self._resets)

    def sending(self, data: bytes) -> None:
        """`data` is about to be sent, and may arrive even if that fails."""
        note = _note(data)
        if note and note.is_on:
            self._notes.start(note, None)
            self._channels.add(note.channel - 1)
        elif undoing := _undoing(data):
            self._resets[undoing] = None

    def sent(self, data: bytes) -> None:
        """`data` has arrived."""
        note = _note(data)
        if note and not note.is_on:
            self._notes.end(note)
        self._resets.pop(data, None)

    def note_offs(self) -> list[bytes]:
        return [bytes((_NOTE_OFF | n.on.channel - 1, n.on.pitch, 0)) for n in self._notes]

    def controller_resets(self, clock: bool = True) -> list[bytes]:
        """For bends, pedals, expression and a running clock."""
        return [data for data in self._resets if clock or data[0] != _STOP]

    def resets(self, clock: bool = True) -> list[bytes]:
        """Those, and then All Notes Off, since JACK loses the messages of a late cycle."""
        others = self.controller_resets(clock)
        return others + [bytes((_CONTROL | c, _ALL_NOTES_OFF, 0)) for c in sorted(self._channels)]


class Port(Protocol):
    """Somewhere to send MIDI."""

    state: str

    def send(self, data: bytes) -> None: ...

    def tick(self) -> None: ...

    def close(self) -> None: ...


class OutputPort:
    """The existing port `name`, which may be unplugged and come back, or a new `virtual` one."""

    def __init__(self, name: str, virtual: bool = False) -> None:
        self._client = MidiClient("pyonmf-midi")
        self._name = name
        self._virtual = virtual
        self._receiver = ReceiverState()
        self._connected = True
        self._unsure: list[bytes] = []  # sent since the port was last seen
        try:
            self._client.open(name, virtual)
        except BaseException:
            self._client.close()
            raise
        self.state = "ok (virtual port)" if virtual else "ok"

    def send(self, data: bytes) -> None:
        if self._connected:
            self._receiver.sending(data)
            self._client.send(data)
            self._receiver.sent(data)
            self._unsure.append(data)

    def tick(self) -> None:
        unsure, self._unsure = self._unsure, []
        if self._virtual:
            return
        name = self._client.find_again(self._name)
        if self._connected and name != self._name:
            self._connected = False
            self.state = "port missing"
            for data in unsure:
                if data[0] & 0xE0 == _NOTE_OFF:  # an off or an on: either way an off is due
                    self._receiver.sending(bytes((_NOTE_ON | data[0] & 0x0F, data[1], 1)))
            self._client.disconnect()
        elif name and not self._connected:
            self._client.open(name)
            self._name = name
            self._connected = True
            self.state = "ok"
            self.settle()
            for data in self._receiver.note_offs() + self._receiver.resets(clock=False):
                self.send(data)

    def settle(self) -> None:
        """Wait until a connection that was just made carries messages, or until they have left."""
        time.sleep(_DRAIN_S)

    def close(self) -> None:
        try:
            for messages in (self._receiver.note_offs(), self._receiver.resets()):
                for data in messages:
                    self.send(data)
                self.settle()
        finally:
            self._client.close()


def open_output(name: str) -> Port:
    """The port whose name contains `name`; if there is none, a new one so named."""
    with contextlib.closing(MidiClient("pyonmf-watch")) as client:
        found = client.find(name)
    return OutputPort(found or name, virtual=not found)
