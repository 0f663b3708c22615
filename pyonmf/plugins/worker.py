"""The process that a plug-in runs in. No other loads the host library.

It is sent ('open', ...) and then ('block', ...) again and again, and answers each once.
"""

import faulthandler
import gc
import os
import threading
import time
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from pyonmf.child import Pipe, admit_signals, parent_pipe
from pyonmf.errors import PyonmfError, reason
from pyonmf.plugins.catalog import Plugin
from pyonmf.plugins.priority import raise_thread_priority
from pyonmf.plugins.process import AS_LOADED, Midi
from pyonmf.plugins.states import restore


class _HangGuard:
    """Ends the process if a plug-in hangs after the parent has gone, which would otherwise do it.

    The timer is faulthandler's, since that needs no GIL.
    """

    def __init__(self) -> None:
        self.deadline = float("inf")  # of the work in hand
        self._sink = open(os.devnull, "w")  # noqa: SIM115
        self._patience_s = 0.0
        threading.Thread(target=self._watch, daemon=True).start()

    def begin(self, patience_s: float) -> None:
        self.deadline = time.monotonic() + patience_s
        if patience_s != self._patience_s:
            self._patience_s = patience_s
            self._wind()

    def end(self) -> None:
        self.deadline = float("inf")

    def _wind(self) -> None:
        faulthandler.dump_traceback_later(self._patience_s + 5, file=self._sink, exit=True)

    def _watch(self) -> None:
        while time.monotonic() < self.deadline + 1:
            time.sleep(1)
            self._wind()
        os._exit(1)


def _load(plugin: Plugin, rate: int, block: int) -> Any:
    """By a path the host finds a bundle's first plug-in, and by a URI one in the usual folders."""
    remedy = "check that it is built for this computer"
    try:
        import minihost

        if plugin.is_alone:
            return minihost.Plugin(str(plugin.path), rate, block, 0, 2)
        remedy = "a bundle of several must be in one of the system's LV2 folders"
        description = f'<PLUGIN name="plug-in" format="LV2" file={quoteattr(plugin.uri)}/>'
        return minihost.Plugin.from_descriptor(description, rate, block, 0, 2)
    except (ImportError, RuntimeError, ValueError) as error:
        cause = reason(error).rpartition(": ")[2]
        raise PyonmfError(f"cannot be loaded ({cause}): {remedy}") from None


def _parameters(plugin: Any) -> list[tuple[int, str, str, str]]:
    """Index, name, and the plug-in's words for the two ends. VST3 hides controllers among them."""
    rows = []
    for index in range(plugin.num_params):
        info = plugin.get_param_info(index)
        if info["is_automatable"] and not info["name"].startswith("MIDI CC "):
            low, high = (f"{plugin.param_to_text(index, end)} {info['label']}" for end in (0, 1))
            rows.append((index, info["name"], low.strip(), high.strip()))
    return rows


class _Host:
    def __init__(
        self, chosen: Plugin, state: Path | None, rate: int, block: int, offline: bool
    ) -> None:
        self.plugin = plugin = _load(chosen, rate, block)
        if not (plugin.accepts_midi and plugin.num_output_channels):
            raise PyonmfError(
                "is not an instrument, since it makes no sound of notes: choose another"
            )
        plugin.non_realtime = offline
        self._input = np.zeros((max(plugin.num_input_channels, 1), block), np.float32)
        self._output = np.zeros((plugin.num_output_channels, block), np.float32)
        self._sides = [0, min(1, plugin.num_output_channels - 1)]
        if state:
            try:
                restore(plugin, chosen, state)
            except (OSError, ValueError, RuntimeError) as error:
                raise PyonmfError(
                    f"does not take the state {state} ({reason(error)}): "
                    "save it from this plug-in again"
                ) from None
        self._first_state = plugin.get_state() if plugin.num_programs else b""
        if not offline:
            raise_thread_priority()

    def describe(self) -> tuple[object, ...]:
        programs = [self.plugin.get_program_name(n) for n in range(self.plugin.num_programs)]
        return _parameters(self.plugin), programs, self.plugin.morph_capture()

    def block(
        self, program: int | None, changes: dict[int, float], midi: Midi
    ) -> tuple[object, ...]:
        """The sound, and after a change of program the values of all parameters."""
        if program == AS_LOADED:
            self.plugin.set_state(self._first_state)
        elif program is not None:
            self.plugin.program = program
        for index, value in changes.items():
            self.plugin.set_param(index, value)
        self.plugin.process_midi(self._input, self._output, midi)
        values = None if program is None else self.plugin.morph_capture()
        return self._output[self._sides].tobytes(), values


def _serve(pipe: Pipe) -> None:
    guard = _HangGuard()
    for kind, patience_s, *arguments in pipe:
        guard.begin(patience_s)
        if kind == "open":
            host = _Host(*arguments)
            answer = host.describe()
            gc.freeze()
        else:
            answer = host.block(*arguments)
        guard.end()
        pipe.send("done", *answer)


def main() -> None:
    pipe = parent_pipe()
    admit_signals()
    try:
        _serve(pipe)
    except PyonmfError as error:
        pipe.send("refused", str(error))
    except Exception as error:
        pipe.send("refused", f"failed ({reason(error)})")
    os._exit(0)  # a plug-in's own way of ending may hang or crash


if __name__ == "__main__":
    main()
