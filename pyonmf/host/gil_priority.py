"""Keeps other programs from holding up a real-time audio thread by way of the GIL. Linux only.

A thread that loses its core while it has the GIL keeps the audio waiting until it runs again, which
takes milliseconds on a busy machine. So while the audio thread has a real-time priority, the
threads that take the GIL often, and only for short jobs, get the lowest one.
"""

import contextlib
import os
import sys
import threading
import time

_BRIEF_THREADS = {f"pyonmf {job}" for job in ("stage", "route", "page", "midi", "file", "device")}
_LOWEST = 1
_EVERY_S = 1.0


def _has_real_time_audio() -> bool:
    """Whether a thread of this process has a higher priority than any that is given here."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # a thread has just ended
            threads = map(int, os.listdir("/proc/self/task"))
            return any(os.sched_getparam(thread).sched_priority > _LOWEST for thread in threads)
    return False


class GilPriority:
    """The thread that calls `update` is raised too, until it calls `close`."""

    def __init__(self) -> None:
        self._due_s = 0.0
        self._policies: dict[threading.Thread, int] = {}  # that the raised threads had

    def update(self) -> None:
        """Call it often, since routes and devices come and go."""
        if sys.platform != "linux" or time.monotonic() < self._due_s:
            return
        self._due_s = time.monotonic() + _EVERY_S
        self._policies = {one: policy for one, policy in self._policies.items() if one.is_alive()}
        brief = {one for one in threading.enumerate() if one.name in _BRIEF_THREADS}
        waiting = (brief | {threading.current_thread()}) - self._policies.keys()
        if waiting and _has_real_time_audio():
            for thread in waiting:
                self._raise(thread)

    def _raise(self, thread: threading.Thread) -> None:
        """What the thread starts, such as a reload or another process, is not raised with it."""
        if sys.platform == "linux" and thread.native_id:
            with contextlib.suppress(OSError):  # it has ended, or this user may not
                if not os.sched_getparam(thread.native_id).sched_priority:
                    before = os.sched_getscheduler(thread.native_id)
                    policy = os.SCHED_RR | os.SCHED_RESET_ON_FORK
                    os.sched_setscheduler(thread.native_id, policy, os.sched_param(_LOWEST))
                    self._policies[thread] = before

    def close(self) -> None:
        for thread, policy in self._policies.items():
            if sys.platform == "linux" and thread.native_id and thread.is_alive():
                with contextlib.suppress(OSError):
                    # Only a privileged thread may clear the flag, and it does no harm.
                    flagged = policy | os.SCHED_RESET_ON_FORK
                    os.sched_setscheduler(thread.native_id, flagged, os.sched_param(0))
        self._policies = {}
