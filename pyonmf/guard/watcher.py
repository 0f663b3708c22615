"""The process that the user starts. It outlives the worker, and finishes what that could not."""

import contextlib
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pyonmf.errors import PyonmfError
from pyonmf.guard.ledger import ACCOUNTS, Account, RecordAccount, settle
from pyonmf.guard.link import LOST, spawn
from pyonmf.signals import stopping_on_signals

if TYPE_CHECKING:
    from pyonmf.guard.witness import Witness

# How long the worker may be silent: while a note sounds, while none does, and while it is saving.
_SOUNDING_S, _RESTING_S, _SAVING_S = 2.2, 5.0, 60.0
_LOOK_S, _LONGEST_LOOK_S = 0.05, 0.25  # a longer wait means that this process was stopped too
_LEAVING_S = 3.0
_HUNG = "the audio code hung, as it can when the sound server or the device freezes"


def _cause(status: int) -> str:
    if status == -signal.SIGABRT:
        return "the audio code aborted, as it does when the sound server or the device goes away"
    if name := {-kind: kind.name for kind in signal.Signals if kind}.get(status):
        return f"the audio code {'was killed' if name == 'SIGKILL' else 'crashed'} ({name})"
    return f"the audio code ended abruptly (status {status})"


class _Watcher:
    def __init__(self) -> None:
        self._accounts: dict[int, Account] = {}  # of the routes that are open
        self._saving: set[int] = set()
        self._time_s = self._silent_s = 0.0
        self._begun = self._stopping = self._done = False
        self._error: Exception | None = None
        self._lock = threading.Lock()

    def stop(self) -> None:
        self._stopping = True

    def _take(self, kind: str, *values: Any) -> None:
        if kind == "beat":
            self._time_s, self._silent_s, self._begun = values[0], 0.0, True
        elif kind == "open":
            self._accounts[values[0]] = ACCOUNTS[values[1]](*values[2:])
        elif kind == "event" and values[0] in self._accounts:
            self._accounts[values[0]].enter(values[1])
        elif kind == "saving":
            self._saving.add(values[0])
        elif kind == "closed":
            self._accounts.pop(values[0], None)
            if values[0] in self._saving:
                self._saving.remove(values[0])
                self._silent_s = min(self._silent_s, _SOUNDING_S)
        elif kind == "done":
            self._done, self._error = True, values[0]
        elif kind == LOST:
            for account in self._accounts.values():
                if isinstance(account, RecordAccount):
                    account.is_whole = False

    def _read(self) -> None:
        for message in self._link.receive():
            with self._lock:
                self._take(*message)

    def _has_hung(self, waited_s: float) -> bool:
        """Before its first block it may be compiling, which takes as long as it takes."""
        with self._lock:
            self._silent_s += min(waited_s, _LONGEST_LOOK_S) * (self._begun or self._stopping)
            if any(account.is_sounding for account in self._accounts.values()):
                return self._silent_s > _SOUNDING_S
            return self._silent_s > (_SAVING_S if self._saving else _RESTING_S)

    def _wait(self, worker: "subprocess.Popen[bytes]") -> str:
        """Until the worker has gone. Gives the cause, should that prove to be a fault."""
        looked_at, told = time.monotonic(), False
        while worker.poll() is None:
            time.sleep(_LOOK_S)
            if self._stopping and not told:
                told = True
                self._link.send("stop")
            before, looked_at = looked_at, time.monotonic()
            if self._has_hung(looked_at - before):
                worker.kill()
                with contextlib.suppress(subprocess.TimeoutExpired):  # a driver can hold it
                    worker.wait(_LONGEST_LOOK_S)
                return _HUNG
        return _cause(worker.returncode)

    def _await_holders(self) -> None:
        """They end by themselves. Each keeps the worker's end of our pipe open until it has."""
        for _ in range(round(_LEAVING_S / _LOOK_S)):
            self._link.send("stop")
            if not self._link.is_heard:
                return
            time.sleep(_LOOK_S)

    def run(self, job: Callable[..., None], *arguments: object) -> None:
        worker, self._link = spawn("pyonmf.guard.worker")
        reader = threading.Thread(target=self._read, name="pyonmf ledger", daemon=True)
        reader.start()
        try:
            self._link.send(job, *arguments)
            cause = self._wait(worker)
            reader.join(_LONGEST_LOOK_S if worker.poll() is None else _LEAVING_S)
            with self._lock:
                failures = settle(list(self._accounts.values()), self._time_s)
            self._await_holders()
        finally:
            self._link.hang_up()
        if self._error:
            raise self._error
        if not self._done:
            outcome = (
                failures[0] if failures else "all notes were ended: check it, then start again"
            )
            raise PyonmfError(f"{cause}; {outcome}")


def run_guarded(job: Callable[[Any, "Witness"], None], argument: object) -> None:
    """Call a module's function `job` in a worker. Raises what it raises, or what befell it."""
    watcher = _Watcher()
    with stopping_on_signals(watcher.stop):
        watcher.run(job, argument)
