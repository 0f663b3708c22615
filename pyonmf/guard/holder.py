"""A MIDI port in a process of its own, which ends the port's notes when its user has gone."""

import contextlib
import faulthandler
import subprocess
import threading
from collections.abc import Iterator, Sequence

from pyonmf.errors import PyonmfError
from pyonmf.guard.link import LOST, Message, joined, spawn
from pyonmf.routes.ports import OutputPort

_STUCK_S = 10.0  # after which it ends itself: a frozen JACK server would keep it for ever
_CLOSING_S = 1.5


class HeldPort:
    """The port `name` in a holder, which keeps the descriptors `shared` open while it lives."""

    def __init__(self, name: str, virtual: bool, shared: Sequence[int] = ()) -> None:
        self._name, self._virtual, self._shared = name, virtual, shared
        self._open()

    def _open(self) -> None:
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        # In a session of its own, it outlives even the killing of the whole job.
        self._process, self._link = spawn(__name__, self._shared, start_new_session=True, **quiet)
        self._link.send(self._name, self._virtual)
        silence = PyonmfError(f"MIDI port '{self._name}' does not answer: restart the MIDI system")
        answers = self._link.receive()
        (answer,) = next(answers, (silence,))
        if isinstance(answer, PyonmfError):
            self.close()
            raise answer
        self.state: str = answer
        threading.Thread(target=self._follow, args=(answers,), daemon=True).start()

    def _follow(self, answers: Iterator[Message]) -> None:
        for (state,) in answers:
            self.state = state

    def send(self, data: bytes) -> None:
        self._link.send(data)

    def tick(self) -> None:
        if self._process.poll() is None:
            self._link.send(None)
        else:
            self.state = "port missing"
            self._link.hang_up()
            self._open()

    def close(self) -> None:
        self._link.hang_up()
        try:
            self._process.wait(_CLOSING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _hold() -> None:
    """It admits no stop signal: it ends when its user does."""
    link = joined()
    messages = link.receive()
    faulthandler.dump_traceback_later(_STUCK_S, exit=True)  # its timer needs no GIL
    try:
        port = OutputPort(*next(messages))
    except PyonmfError as error:
        link.send(error)
        return
    if "virtual" not in port.state:
        port.settle()
    link.send(port.state)
    faulthandler.cancel_dump_traceback_later()
    for (data,) in messages:
        with contextlib.suppress(OSError, PyonmfError):
            if data is None:
                port.tick()
                link.send(port.state)
            elif data != LOST:
                port.send(data)
    faulthandler.dump_traceback_later(_STUCK_S, exit=True)
    port.close()


if __name__ == "__main__":
    _hold()
