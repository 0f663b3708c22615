"""The stage's queue of jobs, and the one boundary that their errors stop at."""

import contextlib
import functools
import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from pyonmf.errors import PyonmfError, reason

MOST_WAITING = 8192  # jobs from `post`
_SHOWN_S = 10.0  # for which an error stays in the status
_REPEAT_S = 1.0  # before the same error is told again
_ENDED = "the performance has ended: run another"

Result = TypeVar("Result")


def refusal(error: Exception) -> PyonmfError:
    """Any error as one line for the user."""
    if isinstance(error, PyonmfError):
        return error
    return PyonmfError(f"it failed ({type(error).__name__}: {reason(error)}): please report this")


class Jobs:
    """Any thread may `post` or `ask`, and one thread does the `work`.

    A job that fails is told to `on_error`, and the next one runs. `clock` gives the stage's time.
    """

    def __init__(self, clock: Callable[[], float], on_error: Callable[[str], object]) -> None:
        self.overrun = False  # whether a posted job was dropped; the owner resets it
        self._clock = clock
        self._on_error = on_error
        self._queue: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._closed = False
        self._error = ""
        self._failed_s = -math.inf
        self._told_s: dict[str, float] = {}  # when each recent error was last told

    @property
    def error(self) -> str:
        """The last failure, for a while after it."""
        return self._error if self._clock() < self._failed_s + _SHOWN_S else ""

    def post(self, *job: object) -> None:
        """A function and its arguments. It never blocks or grows, so the audio thread may."""
        if self._queue.qsize() < MOST_WAITING:
            self._queue.put(job)
        else:
            self.overrun = True

    def poster(self, *job: object) -> Callable[..., None]:
        return functools.partial(self.post, *job)

    def ask(self, function: Callable[..., Result], *arguments: object) -> Future[Result]:
        """A job that is never dropped. The future always gets its result, or a PyonmfError."""
        future: Future[Result] = Future()
        self._queue.put((self._answer, future, function, arguments))
        if self._closed:
            self._refuse_waiting()
        return future

    def _answer(self, future: Future[Any], function: Callable[..., object], arguments: Any) -> None:
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(refusal(error))

    def attempt(self, what: str, function: Callable[..., object], *arguments: object) -> bool:
        """Run a job now, and say whether it succeeded. A failure is reported under `what`."""
        try:
            function(*arguments)
        except Exception as error:
            self.report(f"{what}: {refusal(error)}" if what else str(refusal(error)))
            return False
        return True

    def report(self, text: str) -> None:
        """Show an error in the status, and tell it unless that has just been done."""
        self._error = text
        self._failed_s = now_s = self._clock()
        self._told_s = {old: at for old, at in self._told_s.items() if now_s < at + _REPEAT_S}
        if text not in self._told_s:
            self._told_s[text] = now_s
            self._on_error(text)

    def work(self, for_s: float = 0) -> None:
        """Do the jobs that wait, and those that come within `for_s`."""
        until = time.monotonic() + for_s
        with contextlib.suppress(queue.Empty):
            while True:
                self.attempt("", *self._queue.get(timeout=max(0.0, until - time.monotonic())))

    def close(self) -> None:
        """Do no more work, and refuse all who ask from now on."""
        self._closed = True
        self._refuse_waiting()

    def _refuse_waiting(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                function, *arguments = self._queue.get_nowait()
                if function == self._answer:
                    arguments[0].set_exception(PyonmfError(_ENDED))
