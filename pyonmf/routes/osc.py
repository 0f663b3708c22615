"""OSC over UDP: plain messages of int32, float32 and strings, which every client reads."""

import contextlib
import re
import socket
import time
import unicodedata

from pythonosc.osc_message_builder import build_msg

from pyonmf.active import ActiveNotes
from pyonmf.errors import PyonmfError, reason
from pyonmf.events import Expression, NoteEvent
from pyonmf.routes.journal import Journal, Recovery
from pyonmf.routes.route import Outlet

PREFIX = "/pyonmf"
LOOPBACK = "127.0.0.1"
_EXPRESSION_S = 0.015  # at most every other hop: Max queues only 512 messages
Value = int | float | str


def parse_target(text: str) -> tuple[str, int]:
    """HOST:PORT, or a port on this machine. Raises ValueError."""
    host, _, port = text.strip().rpartition(":")
    if not (re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536):
        raise ValueError(f"'{text}' has no valid port: write HOST:PORT, such as {LOOPBACK}:9000")
    return host.strip("[] ") or LOOPBACK, int(port)


def parse_address(text: str) -> str:
    if not re.fullmatch(r"(/[^\0- #*,/?\[\]{}\x7f-\U0010ffff]+)+", text.rstrip("/")):
        raise ValueError(
            f"'{text}' is no OSC address: write it like /piano, in ASCII without spaces"
        )
    return text.rstrip("/")


def packet(address: str, *values: Value) -> bytes:
    plain = [
        value.replace("\0", "").encode(errors="replace").decode() if isinstance(value, str)
        else max(-3e38, min(3e38, float(value))) if isinstance(value, float) or abs(value) >= 2**31
        else int(value)
        for value in values
    ]  # fmt: skip
    return build_msg(address, plain).dgram


def resolve(host: str, port: int) -> tuple[socket.AddressFamily, tuple[str, int]]:
    """IPv4 first, because Max and Pd do not listen on IPv6 for 'localhost'."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise PyonmfError(f"{host}: unknown host ({reason(error)}): give its IP address") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, (str(address[0]), port)


def _part_name(event: NoteEvent) -> str:
    letters = unicodedata.normalize("NFKD", event.instrument).encode("ascii", "ignore").decode()
    return "-".join(re.findall(r"\w+", letters)).lower() or str(event.channel)


class OscOutlet(Outlet):
    """With `parts`, each note also goes to an address of its instrument, with its cents."""

    def __init__(
        self,
        host: str,
        port: int,
        prefix: str = PREFIX,
        parts: bool = False,
        journal: Journal | None = None,
    ) -> None:
        self.prefix = prefix
        self._parts = parts
        self._journal = journal or Journal()
        family, self._target = resolve(host, port)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._connected = False
        self._failed_at = 0.0
        self._unsent: dict[tuple[int, int], NoteEvent] = {}  # note-offs that the network refused
        self._expressed_s: dict[int, float] = {}

    def send(self, address: str, *values: Value) -> bool:
        data = packet(address, *values)
        # A refusal belongs to an earlier packet and takes this one's place, so send it again.
        for _ in range(2):
            try:
                if not self._connected:
                    self._socket.connect(self._target)
                    self._connected = True
                self._socket.send(data)
            except OSError as error:
                refused = isinstance(error, ConnectionError)
                self.state = "nobody listening" if refused else f"unreachable ({reason(error)})"
                self._failed_at = time.monotonic()
            else:
                if time.monotonic() > self._failed_at + 1:
                    self.state = "ok"
                return True
        return False

    def message(self, message: tuple[Value, ...]) -> None:
        """An address and its values. An address that has no leading slash goes under the prefix."""
        address = str(message[0])
        self.send(address if address[0] == "/" else f"{self.prefix}/{address}", *message[1:])

    def note(self, event: NoteEvent) -> None:
        self._journal.send(event, event.is_on, self._send_note)

    def _send_note(self, event: NoteEvent) -> None:
        key = (event.channel, event.pitch)
        self._expressed_s.pop(event.channel, None)
        if unsent := self._unsent.pop(key, None):
            self.send(f"{self.prefix}/note", unsent.pitch, 0, unsent.channel)
        sent = self.send(f"{self.prefix}/note", event.pitch, event.velocity, event.channel)
        if self._parts:
            address = f"{self.prefix}/part/{_part_name(event)}"
            self.send(address, event.pitch, event.velocity, float(event.cents), event.instrument)
        if not sent and not event.is_on:
            self._unsent[key] = event

    def express(self, event: Expression) -> None:
        if event.time_s > self._expressed_s.get(event.channel, -1.0) + _EXPRESSION_S:
            self._expressed_s[event.channel] = event.time_s
            values = (event.pitch, float(event.cents), float(event.loudness), event.channel)
            self.send(f"{self.prefix}/expression", *values)

    def tick(self) -> None:
        for key in list(self._unsent):
            self.note(self._unsent.pop(key))

    def close(self) -> None:
        self.tick()
        self._socket.close()
        self._journal.close()


class OscRecovery(Recovery):
    """Ends the notes of an OscOutlet with the same arguments."""

    def __init__(self, host: str, port: int, prefix: str, parts: bool) -> None:
        self._arguments = (host, port, prefix, parts)
        self._notes = ActiveNotes[None]()

    @property
    def is_sounding(self) -> bool:
        return bool(self._notes)

    def enter(self, item: NoteEvent) -> None:
        self._notes.update(item)

    def finish(self, time_s: float) -> None:
        with contextlib.closing(OscOutlet(*self._arguments)) as outlet:
            for off in self._notes.release(time_s):
                outlet.note(off)
