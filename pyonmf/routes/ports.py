"""The system's MIDI ports, as bytes, and what a receiver is owed before its port closes."""

import contextlib
import re
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from pyonmf.errors import PyonmfError, reason, require
from pyonmf.libraries import prefer_system_jack
from pyonmf.quiet import quiet_libraries

_SYSTEMS = {"darwin": "MACOSX_CORE", "win32": "WINDOWS_MM"}
_QUEUED = 1024  # messages of an input; the library drops what comes beyond them
_DRAIN_S = 0.1  # JACK sends a cycle later, and drops what is still queued when a port closes
_NOTE_OFF, _NOTE_ON, _CONTROL, _BEND = 0x80, 0x90, 0xB0, 0xE0
_START, _CONTINUE, _STOP = 0xFA, 0xFB, 0xFC
_ALL_NOTES_OFF = 123
_AT_REST = {11: 127, 64: 0}  # controllers: expression, and the sustain pedal


def _without_number(name: str) -> str:
    """ALSA and Windows number a port anew when it is plugged in again."""
    return re.sub(r" \d+(:\d+)?$", "", name).casefold()


def _note_error(_: object, text: str, errors: list[str]) -> None:
    """It must not raise: after that, RtMidi would report no further error."""
    errors.append(text)


class Client:
    """A client of the platform's own MIDI system, or else of JACK. Its failures are OSErrors."""

    def __init__(self, name: str, reading: bool = False) -> None:
        prefer_system_jack()
        library = require("supriya_midi", "midi", "MIDI")
        self._errors: list[str] = []
        for system in (_SYSTEMS.get(sys.platform, "LINUX_ALSA"), "UNIX_JACK"):
            api = library.RtMidiAPI[system]
            if api not in library.get_compiled_apis():
                continue
            with contextlib.suppress(OSError), quiet_libraries(), self._checked():
                self._client: Any = (
                    library.MidiIn(api, name, _QUEUED) if reading else library.MidiOut(api, name)
                )
                self._client.set_error_callback(_note_error, self._errors)
                self.ports()  # without a JACK server only this fails
                self.is_jack = system == "UNIX_JACK"
                return
        raise PyonmfError("there is no MIDI system: start JACK, or load ALSA's snd-seq, or use OSC")

    @contextlib.contextmanager
    def _checked(self) -> Iterator[None]:
        self._errors.clear()
        try:
            yield
        except RuntimeError as error:
            raise OSError(reason(error)) from None
        if self._errors:
            raise OSError(self._errors[0])

    def ports(self) -> list[str]:
        with self._checked():
            return list(self._client.get_ports())

    def find(self, name: str) -> str | None:
        """The one port that is so named, or whose name contains `name`."""
        ports = self.ports()
        matches = [port for port in ports if port == name] or [
            port for port in ports if name.casefold() in port.casefold()
        ]
        if len(matches) > 1:
            raise PyonmfError(f"MIDI port '{name}' is ambiguous: use one of {', '.join(matches)}")
        return matches[0] if matches else None

    def find_again(self, port: str) -> str | None:
        """What `port` is called at present, if it is plugged in."""
        ports = sorted(self.ports(), key=lambda other: other != port)
        return next((p for p in ports if _without_number(p) == _without_number(port)), None)

    def open(self, name: str, virtual: bool = False) -> None:
        try:
            if virtual and sys.platform == "win32":
                raise OSError("no port has this name, and Windows cannot make one")
            number = None if virtual else self.ports().index(name)
            with self._checked():
                if virtual:
                    self._client.open_virtual_port(name)
                else:
                    self._client.open_port(number, "port")
        except (OSError, ValueError) as error:
            raise PyonmfError(
                f"MIDI port '{name}' cannot be opened ({reason(error)}): see 'pyonmf devices'"
            ) from None

    def send(self, data: Sequence[int]) -> None:
        with self._checked():
            self._client.send_message(data)

    def receive(self) -> list[int] | None:
        message = self._client.get_message()
        return list(message[0]) if message else None

    def disconnect(self) -> None:
        self._client.close_port()

    def close(self) -> None:
        self._client.delete()


def _undoing(data: bytes) -> bytes:
    """The message that puts a receiver to rest after this one, if any is needed."""
    kind, undoing = data[0] & 0xF0, b""
    if kind == _NOTE_ON and data[2]:
        undoing = bytes((_NOTE_OFF | data[0] & 0x0F, data[1], 0))
    elif kind == _BEND:
        undoing = bytes((data[0], 0, 64))
    elif kind == _CONTROL and data[1] in _AT_REST:
        undoing = bytes((data[0], data[1], _AT_REST[data[1]]))
    elif data[0] in (_START, _CONTINUE):
        undoing = bytes((_STOP,))
    return b"" if undoing == data else undoing


def leaves_a_debt(data: bytes) -> bool:
    return bool(_undoing(data))


class Debts:
    """What it takes to leave a receiver silent and at rest, after the messages that it has had."""

    def __init__(self) -> None:
        self._owed: dict[bytes, None] = {}
        self._channels: set[int] = set()

    @property
    def is_owing(self) -> bool:
        return bool(self._owed)

    def add(self, data: bytes) -> None:
        """`data` is about to be sent."""
        if owed := _undoing(data):
            self._owed[owed] = None
        if data[0] & 0xF0 == _NOTE_ON:
            self._channels.add(data[0] & 0x0F)

    def pay(self, data: bytes) -> None:
        """`data` has arrived."""
        if data[0] & 0xF0 == _NOTE_OFF or (data[0] & 0xF0 == _NOTE_ON and not data[2]):
            data = bytes((_NOTE_OFF | data[0] & 0x0F, data[1], 0))
        self._owed.pop(data, None)

    def note_offs(self) -> list[bytes]:
        return [data for data in self._owed if data[0] & 0xF0 == _NOTE_OFF]

    def resets(self, clock: bool = True) -> list[bytes]:
        """Bends, pedal, expression and a running clock; then All Notes Off, since JACK loses the
        messages of a cycle that runs late."""
        kinds = (_BEND, _CONTROL, _STOP & 0xF0) if clock else (_BEND, _CONTROL)
        others = [data for data in self._owed if data[0] & 0xF0 in kinds]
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
        self._client, self._virtual = Client("pyonmf-midi"), virtual
        self._debts, self._name, self._connected = Debts(), name, True
        self._unsure: list[bytes] = []  # sent since the port was last seen
        self._client.open(name, virtual)
        self.state = "ok (virtual port)" if virtual else "ok"

    def send(self, data: bytes) -> None:
        if self._connected:
            self._debts.add(data)
            self._client.send(data)
            self._debts.pay(data)
            self._unsure.append(data)

    def tick(self) -> None:
        unsure, self._unsure = self._unsure, []
        if self._virtual:
            return
        name = self._client.find_again(self._name)
        if self._connected and name != self._name:
            self._connected, self.state = False, "port missing"
            for data in unsure:
                if data[0] & 0xE0 == _NOTE_OFF:  # an off or an on: either way an off is owed
                    self._debts.add(bytes((_NOTE_ON | data[0] & 0x0F, data[1], 1)))
            self._client.disconnect()
        elif name and not self._connected:
            self._client.open(name)
            self._name, self._connected, self.state = name, True, "ok"
            self.settle()
            for data in self._debts.note_offs() + self._debts.resets(clock=False):
                self.send(data)

    def settle(self) -> None:
        """Wait until a connection that was just made carries messages, or until they have left."""
        time.sleep(_DRAIN_S)

    def close(self) -> None:
        try:
            for messages in (self._debts.note_offs(), self._debts.resets()):
                for data in messages:
                    self.send(data)
                self.settle()
        finally:
            self._client.close()


def open_output(name: str) -> Port:
    """The port whose name contains `name`; if there is none, a new one so named."""
    with contextlib.closing(Client("pyonmf-watch")) as client:
        found = client.find(name)
    return OutputPort(found or name, virtual=not found)
