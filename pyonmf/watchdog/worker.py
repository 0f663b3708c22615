"""The process that runs the audio. It has the terminal, and stops if the supervisor dies."""

import contextlib
import faulthandler
import os
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NoReturn

from pyonmf.child import Pipe, admit_signals, parent_pipe
from pyonmf.errors import PyonmfError, reason
from pyonmf.signals import stopping_on_signals
from pyonmf.watchdog.reporter import Reporter

_ORPHANED_S = 5.0  # that it may take to stop once the supervisor has gone


class Stopper:
    """Until the performance has begun there is nothing to end, and no reason to wait for it."""

    def __init__(self, pipe: Pipe) -> None:
        self._pipe = pipe
        self._stop: Callable[[], object] = lambda: self.leave(None)

    def stop_with(self, stop: Callable[[], object]) -> None:
        self._stop = stop

    def stop(self) -> None:
        self._stop()

    def leave(self, error: Exception | None) -> NoReturn:
        """Without the handlers of `atexit`, where PortAudio would wait for a frozen server."""
        self._pipe.send("done", error)
        os._exit(0)


def _await_stop(pipe: Pipe, stopper: Stopper) -> None:
    for _ in pipe:
        stopper.stop()
    faulthandler.dump_traceback_later(_ORPHANED_S, exit=True, file=2)  # its timer needs no GIL
    stopper.stop()


def _mute_libraries() -> None:
    """Discard what C libraries print, from now on. What Python writes to stderr still arrives."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        sys.stderr = open(os.dup(2), "w", 1, sys.stderr.encoding, "replace")  # noqa: SIM115
        os.dup2(nowhere.fileno(), 2)


def _work(pipe: Pipe, stopper: Stopper) -> Exception | None:
    try:
        job, argument = next(iter(pipe))
        threading.Thread(target=_await_stop, args=(pipe, stopper), daemon=True).start()
        job(argument, Reporter(pipe, stopper.stop_with))
    except (PyonmfError, OSError, MemoryError) as error:
        return error
    except Exception as error:
        traceback.print_exc()
        return PyonmfError(f"the audio code failed ({type(error).__name__}: {reason(error)})")
    return None


def main() -> None:
    pipe = parent_pipe(blocking=False)
    stopper = Stopper(pipe)
    with stopping_on_signals(stopper.stop):
        admit_signals()
        _mute_libraries()
        error = _work(pipe, stopper)
        for thread in threading.enumerate():
            if not thread.daemon and thread is not threading.current_thread():
                thread.join()
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        stopper.leave(error)


if __name__ == "__main__":
    main()
