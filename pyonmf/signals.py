"""The signals that end a run."""

import contextlib
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
STOP_SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))
_CONSOLE_CLOSED, _CONSOLE_GRACE_S = 2, 4.0


@contextlib.contextmanager
def _stopping_with_the_console(stop: Callable[[], object]) -> Iterator[None]:
    """Windows ends a process as soon as the handler for its closed window returns."""
    if sys.platform == "win32":

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def handler(event: int) -> bool:
            if event >= _CONSOLE_CLOSED:
                stop()
                time.sleep(_CONSOLE_GRACE_S)
            return event >= _CONSOLE_CLOSED

        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C, Ctrl-\\, Ctrl-Break, SIGTERM and a closed terminal ask for a clean end."""
    kinds = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {kind: signal.signal(kind, lambda *_: stop()) for kind in kinds}
    try:
        with _stopping_with_the_console(stop):
            yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
