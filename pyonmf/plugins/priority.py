"""Real-time priority for the threads that a plug-in's sound passes through."""

import contextlib
import ctypes
import os
import sys

_TIME_CRITICAL = 15  # Windows
_USER_INTERACTIVE = 0x21  # macOS


def raise_thread_priority() -> None:
    """Put the calling thread above ordinary ones and below the audio's, if the system allows it."""
    with contextlib.suppress(OSError, AttributeError):
        if sys.platform == "win32":
            kernel = ctypes.WinDLL("kernel32")
            kernel.GetCurrentThread.restype = ctypes.c_void_p
            kernel.SetThreadPriority(ctypes.c_void_p(kernel.GetCurrentThread()), _TIME_CRITICAL)
        elif sys.platform == "darwin":
            ctypes.CDLL(None).pthread_set_qos_class_self_np(_USER_INTERACTIVE, 0)
        else:  # threads and processes that it starts are ordinary again
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))
