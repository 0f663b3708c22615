"""Wheels for Linux bring sound libraries of their own, which do not always suit the system."""

import contextlib
import ctypes
import sys


def prefer_system_jack() -> None:
    """Call before importing a wheel that holds a libjack.

    A JACK server speaks only to the library of its own protocol, and PipeWire only to its own
    stand-in. Symbols that are loaded globally take the place of those in the wheel.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            ctypes.CDLL("libjack.so.0", ctypes.RTLD_GLOBAL)
