"""MIDI ports under the watchdog.

A virtual port dies with its process, and nobody else can then reach its receivers. So each lives
in a small process of its own, which ends the port's notes when the audio process has gone.
"""

import contextlib
import faulthandler
import threading
from collections.abc import Sequence

from pyonmf.child import LOST, Child, parent_pipe
from pyonmf.errors import PyonmfError
from pyonmf.midi_system import MidiClient, own_outputs
from pyonmf.routes.journal import Journal, Recovery, Watchdog
from pyonmf.routes.ports import OutputPort, Port, ReceiverState

_STUCK_S = 10.0  # after which it ends itself: a frozen JACK server would keep it for ever
_CLOSING_S = 1.5


class PortProcess:
    """The port `name` in a process that keeps the descriptors `shared` open while it lives."""

    def __init__(self, name: str, virtual: bool, shared: Sequence[int] = ()) -> None:
        self._name = name
        self._virtual = virtual
        self._shared = shared
        self._open()
        own_outputs[name] += virtual  # so that no inlet of this process finds it

    def _open(self) -> None:
        self._child = Child(__name__, "realtime", blocking=False, shared=self._shared)
        self._child.send(self._name, self._virtual)
        silence = PyonmfError(f"MIDI port '{self._name}' does not answer: restart the MIDI system")
        (answer,) = self._child.receive() or (silence,)
        if isinstance(answer, PyonmfError):
            self._child.close(_CLOSING_S)
            raise answer
        self.state: str = answer
        threading.Thread(target=self._read_states, args=(self._child,), daemon=True).start()

    def _read_states(self, child: Child) -> None:
        for (state,) in child:
            self.state = state

    def send(self, data: bytes) -> None:
        self._child.send(data)

    def tick(self) -> None:
        if self._child.process.poll() is None:
            self._child.send(None)
        else:
            self.state = "port missing"
            self._child.hang_up()
            self._open()

    def close(self) -> None:
        own_outputs[self._name] -= self._virtual
        self._child.close(_CLOSING_S)


class MidiRecovery(Recovery):
    """Puts the receiver on port `name` to rest, unless the port's `own_process` does that."""

    def __init__(self, name: str, own_process: bool) -> None:
        self._name = name
        self._own_process = own_process
        self._receiver = ReceiverState()

    @property
    def is_sounding(self) -> bool:
        return self._receiver.is_sounding

    def enter(self, item: bytes) -> None:
        self._receiver.sending(item)
        self._receiver.sent(item)

    def finish(self, time_s: float) -> None:
        messages = self._receiver.note_offs() + self._receiver.resets()
        if messages and not self._own_process:
            with contextlib.closing(PortProcess(self._name, False)) as port:
                for data in messages:
                    port.send(data)


def open_watched(name: str, watchdog: Watchdog) -> tuple[Port, Journal]:
    """As `open_output`, but the port's notes are ended even if this process dies."""
    with contextlib.closing(MidiClient("pyonmf-watch")) as client:
        found = client.find(name)
    name = found or name
    # A client that dies stalls a synchronous JACK server, and the note-offs with it.
    own_process = not found or client.is_jack
    port = PortProcess(name, not found, watchdog.descriptors) if own_process else OutputPort(name)
    return port, watchdog.journal(MidiRecovery, name, own_process)


def _serve() -> None:
    """It admits no stop signal: it ends when the process that started it does."""
    pipe = parent_pipe(blocking=False)
    faulthandler.dump_traceback_later(_STUCK_S, exit=True)  # its timer needs no GIL
    try:
        port = OutputPort(*next(iter(pipe)))
    except PyonmfError as error:
        pipe.send(error)
        return
    if "virtual" not in port.state:
        port.settle()
    pipe.send(port.state)
    faulthandler.cancel_dump_traceback_later()
    for (data,) in pipe:
        with contextlib.suppress(OSError, PyonmfError):
            if data is None:
                port.tick()
                pipe.send(port.state)
            elif data != LOST:
                port.send(data)
    faulthandler.dump_traceback_later(_STUCK_S, exit=True)
    port.close()


if __name__ == "__main__":
    _serve()
