"""OSC messages from the network. What is malformed or too much is dropped and counted."""

import contextlib
import socket
import time
from collections.abc import Iterator
from typing import Any

from pythonosc.osc_message import OscMessage

from pyonmf.errors import PyonmfError, reason
from pyonmf.routes.osc import resolve

MOST_PER_S, MOST_BYTES = 200, 1024
_MOST_READ = 64  # at a time; what a flood leaves in the socket's buffer, the system drops


def _messages(data: bytes, depth: int = 0) -> Iterator[tuple[str, list[Any]]]:
    """A bundle is unpacked and acted on at once: clients disagree on time tags."""
    if data.startswith(b"#bundle\0") and depth < 4:
        at = 16
        while at < len(data):
            size = int.from_bytes(data[at : at + 4])
            yield from _messages(data[at + 4 : at + 4 + size], depth + 1)
            at += 4 + size
        return
    tags = data[data.find(b"\0") :].lstrip(b"\0").partition(b"\0")[0]
    if not data.startswith(b"/") or tags.strip(b",ifsdhTF"):
        raise ValueError("not a plain message")
    message = OscMessage(data)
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
        self.dropped = 0
        self._allowance, self._read_at = float(MOST_PER_S), time.monotonic()

    def read(self) -> Iterator[tuple[str, list[Any], Any]]:
        """(address, arguments, sender) of what has come."""
        now = time.monotonic()
        self._allowance = min(MOST_PER_S, self._allowance + (now - self._read_at) * MOST_PER_S)
        self._read_at = now
        for _ in range(_MOST_READ):
            try:
                data, sender = self._socket.recvfrom(1 << 16)
            except OSError:
                return
            messages = []
            if self._allowance >= 1 and len(data) <= MOST_BYTES:
                with contextlib.suppress(Exception):  # python-osc raises several kinds
                    messages = list(_messages(data))
            self._allowance -= max(len(messages), self._allowance >= 1)
            self.dropped += not messages
            for address, arguments in messages:
                yield address, arguments, sender

    def reply(self, data: bytes, sender: Any) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(data, sender)

    def close(self) -> None:
        self._socket.close()
