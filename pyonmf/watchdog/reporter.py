"""In the worker: tells the supervisor what the outlets send, and that the audio still runs."""

import itertools
import time
from collections.abc import Callable

from pyonmf.child import Pipe
from pyonmf.routes.journal import Journal, Recovery, Watchdog

_BEAT_S = 0.05


class _PipeJournal(Journal):
    def __init__(self, pipe: Pipe, number: int) -> None:
        self._pipe = pipe
        self._number = number

    def enter(self, item: object) -> None:
        self._pipe.send("item", self._number, item)

    def saving(self) -> None:
        self._pipe.send("saving", self._number)

    def close(self) -> None:
        self._pipe.send("closed", self._number)


class Reporter(Watchdog):
    """`stop_with` is told how to end the performance cleanly, once there is one."""

    is_watching = True

    def __init__(self, pipe: Pipe, stop_with: Callable[[Callable[[], object]], None]) -> None:
        self.descriptors = (pipe.reading,)
        self.stop_with = stop_with
        self._pipe = pipe
        self._numbers = itertools.count()
        self._beat_due = 0.0

    def journal(self, recovery: Callable[..., Recovery], *arguments: object) -> Journal:
        number = next(self._numbers)
        self._pipe.send("open", number, recovery, arguments)
        return _PipeJournal(self._pipe, number)

    def beat(self, time_s: float) -> None:
        """Say that the performance is alive. Without this the supervisor takes it to hang."""
        if time.monotonic() >= self._beat_due:
            self._beat_due = time.monotonic() + _BEAT_S
            self._pipe.send("beat", time_s)
