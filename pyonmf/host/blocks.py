"""Numpy views of pyo streams, and a Python step between them that adds no delay.

Streams run in the order of their creation: taps first, then the step, then outputs.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pyo

_RELEASE_S = 1.0  # longer than two of any server's blocks
_running: set["Step"] = set()


class _Table:
    def __init__(self, size: int) -> None:
        self.table = pyo.DataTable(size)  # a view does not keep its table alive
        self.samples = np.asarray(self.table.getBuffer())[:size]


class Tap(_Table):
    """`samples` is the current block of a one-channel signal."""

    def __init__(self, signal: Any) -> None:
        super().__init__(signal.getBufferSize())
        self.stream = pyo.TableFill(signal, self.table)


class Output(_Table):
    """`stream`, once `start` has made it, plays what is written to `samples`."""

    def start(self, mul: Any = 1, add: Any = 0) -> Any:
        self.stream = pyo.TableScan(self.table, mul, add)
        return self.stream


class Step:
    """Calls `function` on the audio thread in every block, until `close`.

    pyo holds the function weakly, and corrupts memory if it is freed during a call; so a step
    keeps itself alive until well after it has stopped.
    """

    def __init__(self, function: Callable[[], None]) -> None:
        self._function = function
        _running.add(self)
        self.stream = pyo.CallAlways(function)

    def close(self) -> None:
        self.stream.stop()
        release = threading.Timer(_RELEASE_S, _running.discard, [self])
        release.daemon = True
        release.start()
