"""The process that the user starts. It outlives the worker, and finishes what that could not."""

import contextlib
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pyonmf.child import LOST, Child
from pyonmf.errors import PyonmfError
from pyonmf.routes.journal import Recovery
from pyonmf.signals import stopping_on_signals
from pyonmf.watchdog.reporter import Reporter

# How long the worker may be silent: while a note sounds, while none does, and while it is saving.
_SOUNDING_S, _RESTING_S, _SAVING_S = 2.2, 5.0, 60.0
_LOOK_S = 0.05
_LONGEST_LOOK_S = 0.25  # a longer wait means that this process was stopped too
_LEAVING_S = 3.0
_HUNG = "the audio code hung, as it can when the sound server or the device freezes"


def _cause(status: int) -> str:
    if status == -signal.SIGABRT:
        return "the audio code aborted, as it does when the sound server or the device goes away"
    if name := {-kind: kind.name for kind in signal.Signals if kind}.get(status):
        return f"the audio code {'was killed' if name == 'SIGKILL' else 'crashed'} ({name})"
    return f"the audio code ended abruptly (status {status})"


def _finish(recoveries: Collection[Recovery], time_s: float) -> list[str]:
    """Receivers all at once, so that a port which hangs holds up no other. Gives the failures."""

    def attempt(recovery: Recovery) -> str:
        try:
            recovery.finish(time_s)
        except (PyonmfError, OSError) as error:
            return str(error)
        return ""

    with ThreadPoolExecutor(len(recoveries) + 1) as pool:
        failures = list(pool.map(attempt, [one for one in recoveries if not one.is_slow]))
    failures += [attempt(one) for one in recoveries if one.is_slow]
    return list(filter(None, failures))


class _Supervisor:
    def __init__(self) -> None:
        self._recoveries: dict[int, Recovery] = {}  # of the outlets that are open
        self._saving: set[int] = set()
        self._time_s = 0.0  # of the performance
        self._silent_s = 0.0  # since the worker's last beat
        self._begun = self._stopping = self._done = False
        self._error: Exception | None = None
        self._lock = threading.Lock()

    def stop(self) -> None:
        self._stopping = True

    def _take(self, kind: str, *values: Any) -> None:
        if kind == "beat":
            self._time_s = values[0]
            self._silent_s = 0.0
            self._begun = True
        elif kind == "open":
            number, make, arguments = values
            self._recoveries[number] = make(*arguments)
        elif kind == "item" and values[0] in self._recoveries:
            self._recoveries[values[0]].enter(values[1])
        elif kind == "saving":
            self._saving.add(values[0])
        elif kind == "closed":
            self._recoveries.pop(values[0], None)
            if values[0] in self._saving:
                self._saving.remove(values[0])
                self._silent_s = min(self._silent_s, _SOUNDING_S)
        elif kind == "done":
            self._done = True
            self._error = values[0]
        elif kind == LOST:
            for recovery in self._recoveries.values():
                recovery.lose()

    def _read(self, worker: Child) -> None:
        for message in worker:
            with self._lock:
                self._take(*message)

    def _has_hung(self, waited_s: float) -> bool:
        """Before its first block it may be compiling, which takes as long as it takes."""
        with self._lock:
            self._silent_s += min(waited_s, _LONGEST_LOOK_S) * (self._begun or self._stopping)
            if any(recovery.is_sounding for recovery in self._recoveries.values()):
                return self._silent_s > _SOUNDING_S
            return self._silent_s > (_SAVING_S if self._saving else _RESTING_S)

    def _wait(self, worker: Child) -> str:
        """Until the worker has gone. Gives the cause, should that prove to be a fault."""
        looked_at = time.monotonic()
        told = False
        while worker.process.poll() is None:
            time.sleep(_LOOK_S)
            if self._stopping and not told:
                told = True
                worker.send("stop")
            before, looked_at = looked_at, time.monotonic()
            if self._has_hung(looked_at - before):
                worker.kill()
                with contextlib.suppress(subprocess.TimeoutExpired):  # a driver can hold it
                    worker.process.wait(_LONGEST_LOOK_S)
                return _HUNG
        return _cause(worker.process.returncode)

    def _await_ports(self, worker: Child) -> None:
        """MIDI ports' processes end by themselves, and until then keep the worker's pipe open."""
        for _ in range(round(_LEAVING_S / _LOOK_S)):
            worker.send("stop")
            if not worker.is_heard:
                return
            time.sleep(_LOOK_S)

    def run(self, job: Callable[..., None], *arguments: object) -> None:
        worker = Child("pyonmf.watchdog.worker", "foreground", blocking=False)
        reader = threading.Thread(target=self._read, args=(worker,), daemon=True)
        reader.start()
        try:
            worker.send(job, *arguments)
            cause = self._wait(worker)
            reader.join(_LONGEST_LOOK_S if worker.process.poll() is None else _LEAVING_S)
            with self._lock:
                failures = _finish(self._recoveries.values(), self._time_s)
            self._await_ports(worker)
        finally:
            worker.hang_up()
        if self._error:
            raise self._error
        if not self._done:
            outcome = (
                failures[0] if failures else "all notes were ended: check it, then start again"
            )
            raise PyonmfError(f"{cause}; {outcome}")


def run_supervised(job: Callable[[Any, Reporter], None], argument: object) -> None:
    """Call a module's function `job` in a worker. Raises what it raises, or what befell it."""
    supervisor = _Supervisor()
    with stopping_on_signals(supervisor.stop):
        supervisor.run(job, argument)
