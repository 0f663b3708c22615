"""The continuous OSC streams, each at its route's rate, and the input's level."""

import time
from typing import TYPE_CHECKING

import numpy as np

from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.routes.osc import OscOutlet, Value
from pyonmf.stage.meter import Meter

if TYPE_CHECKING:
    from pyonmf.stage.stage import Stage


class Telemetry:
    def __init__(self, stage: "Stage") -> None:
        self._stage = stage
        self.meters = {name: Meter(not stage.setup.audio.file) for name in stage.setup.listeners}
        self._due = {name: 0.0 for name, plan in stage.setup.routes.items() if plan.kind == "osc"}
        self._chords: dict[str, list[int]] = {name: [] for name in self._due}
        self._beats, self._beat_at = 0, 0.0

    @property
    def levels_db(self) -> dict[str, tuple[float, float]]:
        """Per listener, the RMS and the held peak."""
        return {name: (meter.level_db, meter.peak_db) for name, meter in self.meters.items()}

    def _messages(self, name: str) -> list[tuple[Value, ...]]:
        stage, plan = self._stage, self._stage.setup.routes[name]
        messages: list[tuple[Value, ...]] = []
        if "chord" in plan.send and (chord := stage.routes[name].pitches) != self._chords[name]:
            self._chords[name] = chord
            messages.append(("chord", *chord))
        for source in (source for source in plan.sources if source in stage.listeners):
            channel = stage.setup.listeners[source].midi_channel
            if "level" in plan.send:
                messages.append(("level", channel, *self.levels_db[source]))
            if "activations" in plan.send or "chroma" in plan.send:
                keys = stage.listeners[source].engine.activations()
                chroma = np.bincount(np.arange(128) % 12, keys)
                streams = {"activations": keys[LOWEST_KEY : HIGHEST_KEY + 1], "chroma": chroma}
                streams["chroma"] = chroma / max(chroma.max(), 0.01)
                messages += [
                    (k, channel, *v.tolist()) for k, v in streams.items() if k in plan.send
                ]
        if stage.following and (at := stage.following.position):
            messages.append(("position", at.score_quarter, at.bar, at.beat, at.confidence))
            messages.append(("tempo", at.tempo_bpm))
        return messages

    def tick(self) -> None:
        now = time.monotonic()
        for name, listener in self._stage.listeners.items():
            self.meters[name].read(*listener.engine.take_levels(), listener.engine.time_s)
        beating = now >= self._beat_at
        if beating:
            self._beats, self._beat_at = self._beats + 1, now + 1
        for name, due in self._due.items():
            route, plan, messages = self._stage.routes[name], self._stage.setup.routes[name], []
            if now >= due:
                self._due[name] = max(due + 1 / plan.rate, now + 0.5 / plan.rate)
                messages = self._messages(name)
            if beating and "heartbeat" in plan.send:
                messages.append(("heartbeat", self._beats))
            assert isinstance(route.outlet, OscOutlet)
            for address, *values in messages:
                route.call(route.outlet.send, f"{plan.prefix}/{address}", *values)
