"""Starting a process of ours, and the pipes to it. Only our own pickles travel through them."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from pyonmf.signals import STOP_SIGNALS

if sys.platform == "win32":
    import _winapi
    import msvcrt

Message = tuple[Any, ...]
LOST = "lost"  # the message that stands for those which were dropped
_MOST_PENDING = 1 << 23  # bytes
_WINDOWS_PIPE = 1 << 20  # bytes. A write to a full one would wait


class Link:
    """Both directions to another process. Any thread may send, and one may receive."""

    def __init__(self, reading: int, writing: int) -> None:
        self.reading, self._writing = reading, writing
        self._pending, self._lock = bytearray(), threading.RLock()  # a signal's handler may send
        self._dropping = self._closed = False
        self.is_heard = True  # until a message finds that no process holds the other end
        if sys.platform != "win32":
            os.set_blocking(writing, False)

    def send(self, *message: object) -> None:
        """It never waits for the other process. What finds no room goes with the next message."""
        data = pickle.dumps(message)
        with self._lock:
            if len(self._pending) < _MOST_PENDING:
                self._pending += data
                self._dropping = False
            elif not self._dropping:
                self._pending += pickle.dumps((LOST,))
                self._dropping = True
            self._write()

    def _write(self) -> None:
        try:
            while self._pending and not self._closed:
                del self._pending[: os.write(self._writing, self._pending)]
        except BlockingIOError:
            pass
        except OSError:
            self.is_heard = False
            self._pending.clear()

    def receive(self) -> Iterator[Message]:
        """Until the other process has gone, or has hung up."""
        # A process that is killed can leave half a message.
        with open(self.reading, "rb") as pipe, contextlib.suppress(EOFError, pickle.PickleError):
            while True:
                yield pickle.load(pipe)

    def hang_up(self) -> None:
        with self._lock:
            if not self._closed:
                self._write()
                self._closed = True
                os.close(self._writing)


def _pipe() -> tuple[int, int]:
    if sys.platform == "win32":
        ends = _winapi.CreatePipe(None, _WINDOWS_PIPE)
        return msvcrt.open_osfhandle(ends[0], os.O_RDONLY), msvcrt.open_osfhandle(ends[1], 0)
    else:
        return os.pipe()


def _start(command: list[str], ends: Sequence[int], shared: Sequence[int], **options: Any) -> Any:
    """A stop signal must not reach the process before it has handlers: see `admit_signals`."""
    if sys.platform == "win32":
        handles = [msvcrt.get_osfhandle(end) for end in ends]
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        return subprocess.Popen(
            [*command, *map(str, handles)],
            close_fds=False,  # or redirected standard streams would not be passed on
            creationflags=subprocess.CREATE_NEW_PROCESS_GROUP,
            **options,
        )
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            command = [*command, *map(str, ends)]
            return subprocess.Popen(command, pass_fds=[*ends, *shared], **options)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def spawn(
    module: str, shared: Sequence[int] = (), **options: Any
) -> tuple["subprocess.Popen[bytes]", Link]:
    """Run `module`, which calls `joined`. It keeps the descriptors `shared` open while it lives."""
    (their_reading, writing), (reading, their_writing) = _pipe(), _pipe()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command, ends = [sys.executable, "-P", "-m", module], (their_reading, their_writing)
    try:
        return _start(command, ends, shared, env=environment, **options), Link(reading, writing)
    finally:
        for end in ends:
            os.close(end)


def admit_signals() -> None:
    """In a spawned process that is ready for the stop signals."""
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


def joined() -> Link:
    """In a spawned process: the link to the one that spawned it."""
    reading, writing = map(int, sys.argv[1:])
    if sys.platform == "win32":
        reading = msvcrt.open_osfhandle(reading, os.O_RDONLY)
        writing = msvcrt.open_osfhandle(writing, 0)
    for end in (reading, writing):
        os.set_inheritable(end, False)
    return Link(reading, writing)
