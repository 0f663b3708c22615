"""The one way to start a process of ours, and the pipe to it.

Messages are pickled, so only our own processes may hold an end. The module stays light: the
watchdog's process imports it, and must load neither NumPy nor pyo.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from pyonmf.errors import PyonmfError, reason
from pyonmf.signals import STOP_SIGNALS

if sys.platform == "win32":
    import _winapi
    import msvcrt

Message = tuple[Any, ...]
Role = Literal["foreground", "realtime", "background"]
LOST = "lost"  # the message that stands for those which were dropped
_MOST_PENDING = 1 << 23  # bytes
_WINDOWS_PIPE = 1 << 20  # bytes. A write to a full one would wait
_BACKGROUND_NICENESS = 5


class Pipe:
    """Both directions to another process. Any thread may send, and one may receive.

    A pipe that is not `blocking` never waits for the other process: what finds no room goes with
    the next message, and past a limit is dropped and replaced by one LOST.
    """

    def __init__(self, reading: int, writing: int, blocking: bool = True) -> None:
        self.reading = reading
        self.is_heard = True  # until a message finds that no process holds the other end
        self._reader = open(reading, "rb")  # noqa: SIM115
        self._writing = writing
        self._blocking = blocking
        self._pending = bytearray()
        self._lock = threading.RLock()  # a signal's handler may send
        self._dropping = False
        self._closed = False
        if sys.platform != "win32":
            os.set_blocking(writing, blocking)

    def send(self, *message: object) -> None:
        """If the other process has gone, nothing happens here, and `receive` says so."""
        data = pickle.dumps(message)
        with self._lock:
            if self._closed:
                return
            if self._blocking or len(self._pending) < _MOST_PENDING:
                self._pending += data
                self._dropping = False
            elif not self._dropping:
                self._pending += pickle.dumps((LOST,))
                self._dropping = True
            self._write()

    def _write(self) -> None:
        try:
            while self._pending:
                del self._pending[: os.write(self._writing, self._pending)]
        except BlockingIOError:
            pass
        except OSError:
            self.is_heard = False
            self._pending.clear()

    def receive(self) -> Message | None:
        """Wait for the next message. None once the other process has gone, or has hung up."""
        if self._reader.closed:
            return None
        try:
            message: Message = pickle.load(self._reader)
        except (EOFError, OSError, pickle.PickleError):  # a killed process leaves half a message
            self._reader.close()
            return None
        return message

    def __iter__(self) -> Iterator[Message]:
        return iter(self.receive, None)

    def hang_up(self) -> None:
        """Send no more, which ends the other process's `receive`."""
        with self._lock:
            if not self._closed:
                self._write()
                self._closed = True
                os.close(self._writing)


def _os_pipe() -> tuple[int, int]:
    if sys.platform == "win32":
        ends = _winapi.CreatePipe(None, _WINDOWS_PIPE)
        return msvcrt.open_osfhandle(ends[0], os.O_RDONLY), msvcrt.open_osfhandle(ends[1], 0)
    else:
        return os.pipe()


def _start(
    module: str, role: Role, ends: Sequence[int], shared: Sequence[int]
) -> "subprocess.Popen[bytes]":
    """A stop signal must not reach the process before it has handlers: see `admit_signals`."""
    command = [sys.executable, "-P", "-m", module]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    options: dict[str, Any] = {"env": environment}
    if role != "foreground":
        options |= dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        environment["OMP_NUM_THREADS"] = "1"
    if sys.platform == "win32":
        handles = [msvcrt.get_osfhandle(end) for end in ends]
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        if role == "background":
            flags |= subprocess.BELOW_NORMAL_PRIORITY_CLASS
        command += map(str, handles)
        # With close_fds, redirected standard streams would not be passed on.
        return subprocess.Popen(command, close_fds=False, creationflags=flags, **options)
    else:
        command += map(str, ends)
        options["start_new_session"] = role == "realtime"
        if role == "background":  # Linux weighs niceness only within a session
            options["process_group"] = 0
        before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            process = subprocess.Popen(command, pass_fds=[*ends, *shared], **options)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        if role == "background":
            with contextlib.suppress(OSError):
                niceness = os.getpriority(os.PRIO_PROCESS, 0) + _BACKGROUND_NICENESS
                os.setpriority(os.PRIO_PROCESS, process.pid, niceness)
        return process


class Child(Pipe):
    """A process that runs `module`, which calls `parent_pipe` and ends when that pipe does.

    A `foreground` child has the terminal. A `realtime` one has none, and outlives even the killing
    of the whole job. A `background` one has none either, and gives way to the audio. The child
    keeps the descriptors `shared` open while it lives.
    """

    def __init__(
        self,
        module: str,
        role: Role = "background",
        *,
        blocking: bool = True,
        shared: Sequence[int] = (),
    ) -> None:
        their_reading, writing = _os_pipe()
        reading, their_writing = _os_pipe()
        super().__init__(reading, writing, blocking)
        try:
            self.process = _start(module, role, (their_reading, their_writing), shared)
        except OSError as error:
            self.hang_up()
            raise PyonmfError(
                f"cannot start {module} ({reason(error)}): close other programs"
            ) from None
        finally:
            os.close(their_reading)
            os.close(their_writing)

    def kill(self) -> None:
        """From any thread. It ends a `send` or `receive` that waits."""
        self.process.kill()

    def close(self, patience_s: float = 0) -> None:
        """Hang up, let it end by itself for `patience_s`, and then kill it."""
        if patience_s:
            self.hang_up()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(patience_s)
        self.kill()
        self.hang_up()
        self.process.wait()


def admit_signals() -> None:
    """In a child that is ready for the stop signals. Until then they wait."""
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


def parent_pipe(blocking: bool = True) -> Pipe:
    """In a child: the pipe to the process that started it."""
    reading, writing = map(int, sys.argv[1:])
    if sys.platform == "win32":
        reading = msvcrt.open_osfhandle(reading, os.O_RDONLY)
        writing = msvcrt.open_osfhandle(writing, 0)
    for end in (reading, writing):
        os.set_inheritable(end, False)
    return Pipe(reading, writing, blocking)
