"""The loudspeakers' sound check: a few seconds of noise, from which listeners learn the room."""

import math
from collections.abc import Callable
from typing import Any

from pyonmf.errors import PyonmfError
from pyonmf.routes.osc import Value
from pyonmf.stage.component import Component
from pyonmf.stage.context import Context
from pyonmf.stage.listener import Listener

_CHECK_S = 6.0
_MEASURED_S = 1.5  # the end of the noise, over which the result is taken
_LEAST_DB = 3.0
_UNHEARD = "does not hear the loudspeakers"


class SpeakerCheck(Component):
    """Every microphone adds itself. Only the command makes it sound."""

    def __init__(self, context: Context) -> None:
        self._audio = context.audio
        self._router = context.router
        self._clock = context.clock
        self._listeners: dict[str, Listener] = {}  # those that cancel the node's own sound
        self._fed_from_outside = False
        self._noise: Any = None
        self._ends_s = 0.0
        self._result = ""
        self._energies: dict[str, tuple[float, float]] = {}  # as the measuring began

    def add(self, name: str, listener: Listener, own_speakers: bool) -> None:
        if own_speakers:
            self._listeners[name] = listener
            self._noise = self._noise or self._audio.add_noise()[0]
        elif listener.engine.feeds:
            self._fed_from_outside = True

    def actions(self) -> dict[str, Callable[..., object]]:
        return {"speakers/check": self._start}

    def _start(self) -> None:
        if not self._listeners:
            raise PyonmfError(
                "the feed comes from outside: play any music through it, and watch the status"
                if self._fed_from_outside
                else "no listener cancels loudspeakers: add a synth, or name the feed's channels"
            )
        if self._router.muted:
            raise PyonmfError("the sound check makes noise, and all is muted: unmute first")
        self._ends_s = self._clock() + _CHECK_S
        self._energies = {}
        self._noise.playing = True
        self._result = "playing"

    def _stop(self, result: str) -> None:
        if self._result == "playing":
            self._noise.playing = False
            self._result = result

    def panic(self, time_s: float) -> None:
        self._stop("stopped")

    def tick(self, time_s: float) -> None:
        if self._router.muted:
            self._stop("stopped")
        if self._result != "playing" or time_s < self._ends_s - _MEASURED_S:
            return
        spills = {name: listener.engine.spill for name, listener in self._listeners.items()}
        now = {name: spill.energies for name, spill in spills.items() if spill}
        self._energies = self._energies or now
        if time_s >= self._ends_s:
            results = []
            for name, first in self._energies.items():
                heard, left = (max(b - a, 1e-20) for a, b in zip(first, now[name], strict=True))
                removed_db = 10 * math.log10(heard / left)
                self._router.announce("speakers", name, removed_db)
                removes = f"removes {removed_db:.0f} dB" if removed_db >= _LEAST_DB else _UNHEARD
                results.append(f"{name} {removes}")
            self._stop(", ".join(results))

    def status(self) -> dict[str, Value]:
        return {"speakers_check": self._result} if self._result else {}
