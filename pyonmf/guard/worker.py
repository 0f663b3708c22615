"""The process that runs the audio. It has the terminal, and stops if the watcher dies."""

import contextlib
import faulthandler
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import NoReturn

from pyonmf.errors import PyonmfError, reason
from pyonmf.guard.link import Link, Message, admit_signals, joined
from pyonmf.signals import stopping_on_signals

_ORPHANED_S = 5.0  # that it may take to stop once the watcher has gone


class Stopper:
    """Until the performance has begun there is nothing to end, and no reason to wait for it."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._stop: Callable[[], object] = lambda: self.leave(None)

    def stop_with(self, stop: Callable[[], object]) -> None:
        self._stop = stop

    def stop(self) -> None:
        self._stop()

    def leave(self, error: Exception | None) -> NoReturn:
        """Without the handlers of `atexit`, where PortAudio would wait for a frozen server."""
        self._link.send("done", error)
        os._exit(0)


def _obey(messages: Iterator[Message], stopper: Stopper) -> None:
    for _ in messages:
        stopper.stop()
    faulthandler.dump_traceback_later(_ORPHANED_S, exit=True, file=2)  # its timer needs no GIL
    stopper.stop()


def _mute_libraries() -> None:
    """For good. What Python writes to stderr still arrives."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        sys.stderr = open(os.dup(2), "w", 1, sys.stderr.encoding, "replace")  # noqa: SIM115
        os.dup2(nowhere.fileno(), 2)


def _work(link: Link, stopper: Stopper) -> Exception | None:
    messages = link.receive()
    try:
        job, argument = next(messages)
        threading.Thread(target=_obey, args=(messages, stopper), daemon=True).start()
        from pyonmf.guard.witness import Witness  # which takes long, and may be stopped

        job(argument, Witness(link, stopper.stop_with))
    except (PyonmfError, OSError, MemoryError) as error:
        return error
    except Exception as error:
        traceback.print_exc()
        return PyonmfError(f"the audio code failed ({type(error).__name__}: {reason(error)})")
    return None


def main() -> None:
    link = joined()
    stopper = Stopper(link)
    with stopping_on_signals(stopper.stop):
        admit_signals()
        _mute_libraries()
        error = _work(link, stopper)
        for thread in threading.enumerate():
            if not thread.daemon and thread is not threading.current_thread():
                thread.join()
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        stopper.leave(error)


if __name__ == "__main__":
    main()
