"""How well the loudspeakers are cancelled, and their sound check."""

import math
from typing import TYPE_CHECKING

from pyonmf.errors import PyonmfError
from pyonmf.routes.osc import Value

if TYPE_CHECKING:
    from pyonmf.engine.speakers import Spill
    from pyonmf.stage.stage import Stage

_CHECK_S, _MEASURED_S = 6.0, 1.5  # of noise; its end, over which the result is taken
_LEAST_DB, _UNHEARD = 3.0, "does not hear the loudspeakers"
_TOO_LOUD = "loudspeakers too loud: turn them down, or away from the microphone"


class Loudspeakers:
    """The host plays noise while `checking`, which only the command sets."""

    def __init__(self, stage: "Stage") -> None:
        self._stage, self.checking = stage, False
        self._ends_s, self._result = 0.0, ""
        self._energies: dict[str, tuple[float, float]] = {}

    def _spills(self) -> dict[str, "Spill"]:
        listeners = self._stage.listeners.items()
        return {name: spill for name, one in listeners if (spill := one.engine.spill)}

    def check(self) -> None:
        plans = self._stage.setup.listeners.values()
        if not any(plan.own_speakers for plan in plans):
            raise PyonmfError(
                "the feed comes from outside: play any music through it, and watch the status"
                if any(plan.speakers for plan in plans)
                else "no listener cancels loudspeakers: add a synth, or name the feed's channels"
            )
        if self._stage.muted:
            raise PyonmfError("the sound check makes noise, and all is muted: unmute first")
        self._ends_s, self._energies = self._stage.time_s + _CHECK_S, {}
        self.checking, self._result = True, "playing"

    def stop_check(self) -> None:
        if self.checking:
            self.checking, self._result = False, "stopped"

    def tick(self) -> None:
        if not self.checking or self._stage.time_s < self._ends_s - _MEASURED_S:
            return
        plans = self._stage.setup.listeners
        now = {name: s.energies for name, s in self._spills().items() if plans[name].own_speakers}
        self._energies = self._energies or now
        if self._stage.time_s >= self._ends_s:
            results = []
            for name, first in self._energies.items():
                heard, left = (max(b - a, 1e-20) for a, b in zip(first, now[name], strict=True))
                removed_db = 10 * math.log10(heard / left)
                self._stage.announce("speakers", name, removed_db)
                removes = f"removes {removed_db:.0f} dB" if removed_db >= _LEAST_DB else _UNHEARD
                results.append(f"{name} {removes}")
            self.checking, self._result = False, ", ".join(results)

    def status(self) -> dict[str, Value]:
        status: dict[str, Value] = {"speakers_check": self._result} if self._result else {}
        for name, spill in self._spills().items():
            status[f"speakers/{name}"] = spill.removed_db
            status[f"spill/{name}"] = _TOO_LOUD if spill.too_loud else "ok"
        return status
