"""OSC messages from the network. What is malformed or too much is dropped and counted."""

import contextlib
import re
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any

from pythonosc.osc_message import OscMessage

from pyonmf.errors import PyonmfError, reason
from pyonmf.routes.osc import resolve

MOST_PER_S, MOST_BYTES = 200, 1024
_MOST_READ = 64  # at a time; what a flood leaves in the socket's buffer, the system drops
Sender = tuple[Any, ...]  # a socket's address
Message = tuple[str, list[object] | PyonmfError]  # an address, and its arguments or its refusal


def _refusal(data: bytes, cause: str) -> Iterator[Message]:
    """Only what begins with an address is a command, and is answered."""
    if address := re.match(rb"/[!-~]{1,200}(?=\0)", data):
        yield address[0].decode(), PyonmfError(cause)


def _messages(data: bytes, depth: int = 0) -> Iterator[Message]:
    """A bundle is unpacked and acted on at once: clients disagree on time tags."""
    if data.startswith(b"#bundle\0") and depth < 4:
        at = 16
        while at < len(data):
            size = int.from_bytes(data[at : at + 4])
            yield from _messages(data[at + 4 : at + 4 + size], depth + 1)
            at += 4 + size
        return
    tags = data[data.find(b"\0") :].lstrip(b"\0").partition(b"\0")[0]
    if not data.startswith(b"/") or tags.translate(None, b",ifsdhTF"):
        yield from _refusal(data, "an argument is no number or string: send only those")
        return
    try:
        message = OscMessage(data)
    except Exception:  # python-osc raises several kinds
        yield from _refusal(data, "the message is malformed: check its type tags and padding")
    else:
        yield message.address, message.params


class Inbox:
    """It is polled and has no thread, so a flood cannot take more than a fixed share of time."""

    def __init__(self, host: str, port: int) -> None:
        family, address = resolve(host, port)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise PyonmfError(
                f"cannot listen on {host}:{port} ({reason(error)}): choose another control port"
            ) from None
        self._socket.setblocking(False)
        self.dropped, self._warned_at = 0, -1.0
        self._allowance, self._read_at = float(MOST_PER_S), time.monotonic()

    def read(
        self, refuse: Callable[[str, PyonmfError, Sender], object] | None = None
    ) -> Iterator[tuple[str, list[object], Sender]]:
        """(address, arguments, sender) of what has come. `refuse` gets unreadable commands."""
        now = time.monotonic()
        self._allowance = min(MOST_PER_S, self._allowance + (now - self._read_at) * MOST_PER_S)
        self._read_at = now
        for _ in range(_MOST_READ):
            try:
                data, sender = self._socket.recvfrom(1 << 16)
            except OSError:
                return
            messages: list[Message] = []
            if self._allowance >= 1:
                too_long = _refusal(data, f"the message is over {MOST_BYTES} bytes: shorten it")
                messages = list(too_long if len(data) > MOST_BYTES else _messages(data))
                self._allowance -= max(len(messages), 1)
            elif now > self._warned_at + 1:  # answering all of a flood would be another
                self._warned_at = now
                messages = list(_refusal(data, f"over {MOST_PER_S} commands a second: send fewer"))
            self.dropped += not messages
            for address, arguments in messages:
                if isinstance(arguments, list):
                    yield address, arguments, sender
                    continue
                self.dropped += 1
                if refuse:
                    refuse(address, arguments, sender)

    def reply(self, data: bytes, sender: Sender) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(data, sender)

    def close(self) -> None:
        self._socket.close()
