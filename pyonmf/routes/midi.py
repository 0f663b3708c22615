"""MIDI out and in as mido messages, on an existing port or a new virtual one."""

import contextlib
import re
import threading
from collections.abc import Iterable
from typing import Any

import mido

from pyonmf.errors import PyonmfError, reason
from pyonmf.events import ControlChange, Expression, NoteEvent
from pyonmf.io.bend import Bends
from pyonmf.midi_system import MidiClient
from pyonmf.routes.journal import Journal
from pyonmf.routes.ports import Port, ReceiverState, needs_undoing
from pyonmf.routes.route import TICK_S, Outlet

MOST_READ = 64  # messages at a time


def parse_message(text: str) -> Any:
    """mido's text form, such as 'program_change channel=1 program=5', with channels from 1."""
    try:
        text = re.sub(r"channel=(\d+)", lambda match: f"channel={int(match[1]) - 1}", text)
        return mido.Message.from_str(text)
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(
            f"not a MIDI message ({reason(error)}): "
            "write it like 'program_change channel=1 program=5'"
        ) from None


class MidiOutlet(Outlet):
    """Plays on `port`. On closing, the port ends its notes, centres its bends and stops a clock."""

    def __init__(self, port: Port, journal: Journal | None = None) -> None:
        self.state = port.state
        self._port = port
        self._journal = journal or Journal()
        self._bends = Bends()
        self._messaged = ReceiverState()  # what cues have sent, which the route does not track

    def send(self, message: Any) -> None:
        self._send_bytes(bytes(message.bytes()))

    def _send_bytes(self, data: bytes) -> None:
        self._journal.send(data, needs_undoing(data), self._port.send)

    def message(self, message: Any) -> None:
        data = bytes(message.bytes())
        self._messaged.sending(data)
        self._send_bytes(data)
        self._messaged.sent(data)

    def control(self, event: ControlChange) -> None:
        channel = event.channel - 1
        self.send(
            mido.Message(
                "control_change", channel=channel, control=event.controller, value=event.value
            )
        )

    def note(self, event: NoteEvent) -> None:
        kind = "note_on" if event.is_on else "note_off"
        channel = event.channel - 1
        self.send(mido.Message(kind, channel=channel, note=event.pitch, velocity=event.velocity))
        if not event.is_on:
            self._send_all(self._bends.after_note(event.channel))

    def _send_all(self, messages: Iterable[Any]) -> None:
        for message in messages:
            self.send(message)

    def express(self, event: Expression) -> None:
        self._send_all(self._bends.express(event))

    def rest(self) -> None:
        self._send_all(self._bends.rest())
        for data in self._messaged.note_offs() + self._messaged.controller_resets(clock=False):
            self._send_bytes(data)
            self._messaged.sent(data)

    def tick(self) -> None:
        self._port.tick()
        before = self.state
        self.state = self._port.state
        if self.state != before:  # a device that has come back may have forgotten what it was told
            self._send_all(self._bends.rest())

    def close(self) -> None:
        self._port.close()
        self._journal.close()


class MidiInlet:
    """Reads the port whose name contains `name`; if there is none, makes one so named.

    Clock, system exclusive and active sensing are left out. Connecting can take long, so a thread
    of its own watches for the port to go and come back.
    """

    def __init__(self, name: str) -> None:
        self._client = MidiClient("pyonmf-control", reading=True)
        try:
            found = self._client.find(name)
            self._client.open(found or name, virtual=not found)
        except BaseException:
            self._client.close()
            raise
        self.state = "ok" if found else "ok (virtual port)"
        self._closing = threading.Event()
        self._lock = threading.Lock()
        if found:
            threading.Thread(target=self._watch, args=(found,), daemon=True).start()

    def _watch(self, port: str) -> None:
        while not self._closing.wait(TICK_S):
            with self._lock, contextlib.suppress(OSError, PyonmfError):
                if not self._closing.is_set():
                    port = self._reconnect(port)

    def _reconnect(self, port: str) -> str:
        name = self._client.find_again(port)
        if self.state == "ok" and name != port:
            self.state = "port missing"
            self._client.disconnect()
        elif name and self.state != "ok":
            self._client.open(name)
            port = name
            self.state = "ok"
        return port

    def read(self) -> list[Any]:
        """The mido messages that have come, at most MOST_READ. It never blocks."""
        messages: list[Any] = []
        if self._closing.is_set() or not self._lock.acquire(blocking=False):
            return messages
        try:
            for _ in range(MOST_READ):
                if not (data := self._client.receive()):
                    break
                with contextlib.suppress(ValueError, IndexError):  # a loose cable sends anything
                    messages.append(mido.Message.from_bytes(data))
        finally:
            self._lock.release()
        return messages

    def close(self) -> None:
        self._closing.set()
        with self._lock:
            self._client.close()
