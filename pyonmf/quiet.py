"""Keeps the chatter of C libraries off the terminal."""

import contextlib
import io
import os
import sys
import threading
from collections.abc import Iterator


class _Quiet:
    """Threads may overlap in it, and one may hang in it, so Python's own stderr still arrives."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._undo = contextlib.ExitStack()

    def enter(self) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                with contextlib.suppress(OSError):  # there may be no stderr at all
                    self._divert()

    def _divert(self) -> None:
        saved = os.dup(2)
        self._undo.callback(os.close, saved)
        self._undo.callback(os.dup2, saved, 2)
        if (stderr := sys.__stderr__) and stderr is sys.stderr:
            stderr.flush()
            # It closes when the last thread that took it for sys.stderr lets go.
            direct = _Stderr(open(os.dup(2), "wb"), stderr.encoding, "replace")  # noqa: SIM115
            direct.reconfigure(line_buffering=True)
            self._undo.enter_context(contextlib.redirect_stderr(direct))
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)

    def leave(self) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._undo.close()


class _Stderr(io.TextIOWrapper):
    def __del__(self) -> None:
        self.close()


_quiet = _Quiet()


@contextlib.contextmanager
def quiet_libraries() -> Iterator[None]:
    """ALSA, JACK and PortAudio print a screenful whenever they look for what is not there."""
    if sys.is_finalizing():  # a destructor calls, and no file can be opened any more
        yield
        return
    os.environ.setdefault("JACK_NO_START_SERVER", "1")
    _quiet.enter()
    try:
        yield
    finally:
        _quiet.leave()
