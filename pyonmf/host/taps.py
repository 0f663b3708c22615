"""Numpy views of pyo streams, and a Python step between them that adds no delay.

Streams run in the order of their creation: taps first, then the step, then outputs.
"""

import ctypes
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyo

_RELEASE_S = 1.0  # longer than two of any server's blocks
_running: set["Step"] = set()


class Table:
    """A pyo table, and a view of it that keeps it alive.

    pyo frees a table's buffer object along with the table, whoever still refers to it. So the
    view is made from the bare address.
    """

    def __init__(self, size: int) -> None:
        self.table = pyo.DataTable(size)
        theirs = np.asarray(self.table.getBuffer())
        memory: Any = (ctypes.c_byte * theirs.nbytes).from_address(theirs.ctypes.data)
        memory.table = self.table
        self.samples = np.frombuffer(memory, theirs.dtype, size)


class Tap(Table):
    """`samples` is the current block of a one-channel signal."""

    def __init__(self, signal: Any) -> None:
        super().__init__(signal.getBufferSize())
        self.stream = pyo.TableFill(signal, self.table)


class Output(Table):
    """`stream`, once `start` has made it, plays what is written to `samples`."""

    def start(self, mul: Any = 1, add: Any = 0) -> Any:
        self.stream = pyo.TableScan(self.table, mul, add)
        return self.stream


class Step:
    """Calls `function` on the audio thread in every block, until `close`.

    pyo corrupts memory if the function is freed during a call. So a step keeps itself alive until
    well after it has stopped, and then empties the taps and outputs in `tables`.
    """

    def __init__(self, function: Callable[[], None], tables: Iterable[Table] = ()) -> None:
        self._function = function
        self._tables = list(tables)
        _running.add(self)
        self.stream = pyo.CallAlways(function)

    def close(self) -> None:
        self.stream.stop()
        release = threading.Timer(_RELEASE_S, self._release)
        release.daemon = True
        release.start()

    def _release(self) -> None:
        for table in self._tables:
            vars(table).clear()
        _running.discard(self)
