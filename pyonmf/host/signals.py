"""The signals that end a run."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal ask for a clean end; none interrupts it."""
    main = threading.current_thread() is threading.main_thread()
    kinds = [
        getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if main and hasattr(signal, n)
    ]
    before = {kind: signal.signal(kind, lambda *_: stop()) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
