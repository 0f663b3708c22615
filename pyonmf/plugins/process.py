"""One life of a plug-in's process, as its parent sees it."""

import math
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.child import Child
from pyonmf.errors import PyonmfError
from pyonmf.plugins.catalog import Plugin, require_host

Midi = list[tuple[int, int, int, int]]  # sample, status, and two bytes of data

AS_LOADED = -1  # the program that stands for the state in which the plug-in was opened
LOADING_S = 60.0  # that opening a plug-in or changing its program may take
BLOCK_S = 2.0  # and a block, before it counts as hung
_OFFLINE_BLOCK_S = 20.0  # offline, a sampler may wait for its disk
_WATCH_S = 0.2
_RUNAWAY = 100.0  # 40 dB over full scale


class PluginFailure(PyonmfError):
    """The message goes on from the plug-in's name, as in 'crashed'."""


class Parameter(NamedTuple):
    number: int
    name: str
    lowest: str  # the plug-in's words for 0 and for 1
    highest: str


class Description(NamedTuple):
    parameters: list[Parameter]
    programs: list[str]
    values: list[float]  # by number, from 0 to 1


class PluginProcess:
    """One thread calls `open` and then `block`, which wait. Any may `close` it, even then."""

    def __init__(self) -> None:
        require_host()
        self._child = Child("pyonmf.plugins.worker", "realtime")
        self.pid = self._child.process.pid
        self._patience_s = math.inf  # that is left for the answer which is awaited
        self._block_s = BLOCK_S
        self._has_hung = False
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="pyonmf plug-in watch", daemon=True).start()

    def _watch(self) -> None:
        """It counts its own turns, so that time in which the computer slept is no hang."""
        while not self._closed.wait(_WATCH_S):
            self._patience_s -= _WATCH_S
            if self._patience_s < 0:
                self._has_hung = True
                self._child.kill()

    def _ask(self, kind: str, patience_s: float, *arguments: object) -> list[Any]:
        self._patience_s = patience_s
        self._child.send(kind, patience_s, *arguments)
        answer = self._child.receive()
        self._patience_s = math.inf
        if not answer:
            raise PluginFailure("hung" if self._has_hung else "crashed")
        if answer[0] != "done":
            raise PluginFailure(answer[1])
        return list(answer[1:])

    def open(
        self, plugin: Plugin, state: Path | None, rate: int, block: int, offline: bool = False
    ) -> Description:
        self._block_s = _OFFLINE_BLOCK_S if offline else BLOCK_S
        rows, programs, values = self._ask("open", LOADING_S, plugin, state, rate, block, offline)
        return Description([Parameter(*row) for row in rows], programs, values)

    def block(
        self, program: int | None, changes: dict[int, float], midi: Midi
    ) -> tuple[Array, list[float] | None]:
        """Its sound, and with a new `program` the values that its parameters then have."""
        patience_s = self._block_s if program is None else LOADING_S
        data, values = self._ask("block", patience_s, program, changes, midi)
        sound = np.frombuffer(data, np.float32).reshape(2, -1)
        if not np.abs(sound).max() < _RUNAWAY:
            raise PluginFailure("gave NaN" if np.isnan(sound).any() else "ran out of range")
        return sound, values

    def close(self) -> None:
        self._closed.set()
        self._child.close()


def describe(plugin: Plugin, state: Path | None = None) -> Description:
    """Load the plug-in just to ask it. Raises PyonmfError if it cannot be played."""
    process = PluginProcess()
    try:
        return process.open(plugin, state, 48000, 256)
    except PluginFailure as failure:
        raise opening_error(plugin, failure) from None
    finally:
        process.close()


def opening_error(plugin: Plugin, failure: PluginFailure) -> PyonmfError:
    remedy = "" if ": " in str(failure) else " as it was loaded: update it, or choose another"
    return PyonmfError(f"{plugin.full_path}: this plug-in {failure}{remedy}")
