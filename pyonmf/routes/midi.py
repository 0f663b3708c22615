"""MIDI out through mido, to an existing port or a new virtual one."""

import re
import sys
import time
from typing import Any

import mido

from pyonmf.errors import PyonmfError, reason, require
from pyonmf.events import NoteEvent
from pyonmf.quiet import quiet_libraries
from pyonmf.routes.route import Outlet

_SYSTEMS = {"darwin": ("MACOSX_CORE",), "win32": ("WINDOWS_MM",)}
_ALL_NOTES_OFF = 123
_DRAIN_S = 0.1  # JACK sends a cycle later, and drops what is still queued when a port closes


def open_system() -> tuple[Any, Any]:
    """(mido backend, an open client that lists ports): the platform's own MIDI, or else JACK."""
    rtmidi = require("rtmidi", "midi", "MIDI output")
    for name in (*_SYSTEMS.get(sys.platform, ("LINUX_ALSA",)), "UNIX_JACK"):
        api = getattr(rtmidi, f"API_{name}")
        if api not in rtmidi.get_compiled_api():
            continue
        try:
            with quiet_libraries():
                client = rtmidi.MidiOut(api, "pyonmf-watch")
                if name == "UNIX_JACK":  # without a server only this fails
                    client.open_virtual_port("probe")
                    client.close_port()
        except (rtmidi.RtMidiError, OSError):
            continue
        return mido.Backend(f"mido.backends.rtmidi/{name}"), client
    raise PyonmfError("there is no MIDI system: start JACK, or load ALSA's snd-seq, or use OSC")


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


def _without_number(name: str) -> str:
    """ALSA and Windows number a port anew when it is plugged in again."""
    return re.sub(r" \d+(:\d+)?$", "", name).casefold()


class MidiOutlet(Outlet):
    """Connects to the port whose name contains `name`; if there is none, makes one so named."""

    def __init__(self, name: str) -> None:
        self._backend, self._watcher = open_system()
        ports = self._watcher.get_ports()
        matches = [p for p in ports if p == name] or [
            p for p in ports if name.casefold() in p.casefold()
        ]
        if len(matches) > 1:
            raise PyonmfError(f"MIDI port '{name}' is ambiguous: use one of {', '.join(matches)}")
        self._wanted = matches[0] if matches else None
        self._owed: set[tuple[int, int]] = set()  # notes that the device may still be playing
        self._channels: set[int] = set()
        self._unsure: set[tuple[int, int]] = set()  # ended since the port was last seen
        try:
            self._port = self._open(self._wanted or name)
        except (OSError, NotImplementedError) as error:
            raise PyonmfError(
                f"MIDI port '{name}' cannot be opened ({reason(error)}): see 'pyonmf devices'"
            ) from None
        self.state = "ok" if self._wanted else "ok (virtual port)"

    def _open(self, name: str) -> Any:
        if self._wanted:
            return self._backend.open_output(name)
        return self._backend.open_output(name, virtual=True, client_name="pyonmf-midi")

    def send(self, message: Any) -> None:
        if not self._port:
            return
        self._port.send(message)
        if message.type == "note_on" and message.velocity:
            self._channels.add(message.channel)
            self._owed.add((message.channel, message.note))
        elif message.type in ("note_on", "note_off"):
            self._owed.discard((message.channel, message.note))
            self._unsure.add((message.channel, message.note))

    def note(self, event: NoteEvent) -> None:
        kind, channel = "note_on" if event.is_on else "note_off", event.channel - 1
        self.send(mido.Message(kind, channel=channel, note=event.pitch, velocity=event.velocity))

    def _present(self) -> str | None:
        if not self._wanted:
            return "virtual"
        ports = sorted(self._watcher.get_ports(), key=lambda port: port != self._wanted)
        return next((p for p in ports if _without_number(p) == _without_number(self._wanted)), None)

    def _end_owed(self) -> None:
        for channel, pitch in list(self._owed):
            self.send(mido.Message("note_off", channel=channel, note=pitch, velocity=0))

    def tick(self) -> None:
        name = self._present()
        if self._port and not name:
            port, self._port, self.state = self._port, None, "port missing"
            self._owed |= self._unsure
            port.close()
        elif name and not self._port:
            self._port, self.state = self._open(name), "ok"
            time.sleep(_DRAIN_S)
            self._end_owed()
        self._unsure.clear()

    def close(self) -> None:
        if self._port:
            self._end_owed()
            time.sleep(_DRAIN_S)
            for channel in self._channels:  # JACK loses the messages of a cycle that runs late
                self.send(mido.Message("control_change", channel=channel, control=_ALL_NOTES_OFF))
            time.sleep(_DRAIN_S)
            self._port.close()
        self._watcher.delete()
