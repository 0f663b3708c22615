"""A route to OSC: its keys in a set-up, and its continuous streams."""

from collections.abc import Iterator

import numpy as np

from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.routes.osc import PREFIX, OscOutlet, OscRecovery, Value, parse_address, parse_target
from pyonmf.routes.route import Route
from pyonmf.settings import Spec
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, RoutePlan
from pyonmf.stage.component import Component
from pyonmf.stage.context import Context

STREAMS = ("chord", "activations", "chroma", "level", "heartbeat", "parts")
_RATE = Spec("number", "", 1, 50, "Hz")


class OscPlan(RoutePlan):
    kind = carries = "osc"
    own_keys = ("prefix", "send", "rate")
    opens_port = True

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        keys = self.keys
        self.rate: float = keys["rate"].parse(_RATE) if "rate" in keys else 20
        self.send = keys["send"].some_of(STREAMS, "stream")
        prefix = keys["prefix"].text() if "prefix" in keys else PREFIX
        with keys["prefix"].blamed():
            self.prefix = parse_address(prefix)
        target = keys["osc"].text()
        with keys["osc"].blamed():
            self.target = parse_target(target)
        self._parts = "parts" in self.send or any(p.has_parts for p in declared.listeners.values())

    def identity(self) -> object:
        return self.target, self.prefix, self._parts

    def describe(self) -> str:
        host, port = self.target
        return f"route {self.name}: {', '.join(self.sources)} -> osc {host}:{port}"

    def open(self, context: Context) -> OscOutlet:
        host, port = self.target
        journal = context.watchdog.journal(OscRecovery, host, port, self.prefix, self._parts)
        return OscOutlet(host, port, self.prefix, self._parts, journal)

    def streams(self, context: Context, route: Route) -> "OscStreams":
        return OscStreams(self, context, route)


class OscStreams(Component):
    """Sends what a route asks for with `send`, and the score position, at the route's rate."""

    def __init__(self, plan: OscPlan, context: Context, route: Route) -> None:
        self._plan = plan
        self._context = context
        self._route = route
        self._due_s = 0.0
        self._chord: list[int] = []
        self._heartbeats = 0
        self._heartbeat_due_s = 0.0

    def _messages(self) -> Iterator[tuple[Value, ...]]:
        send = self._plan.send
        if "chord" in send and (chord := self._route.pitches) != self._chord:
            self._chord = chord
            yield ("chord", *chord)
        listeners = self._context.listeners
        for listener in (listeners[name] for name in self._plan.sources if name in listeners):
            channel = listener.plan.midi_channel
            if "level" in send:
                yield ("level", channel, *listener.levels_db)
            if "activations" in send:
                keys = listener.activations()[LOWEST_KEY : HIGHEST_KEY + 1]
                yield ("activations", channel, *keys.tolist())
            if "chroma" in send:
                chroma = np.bincount(np.arange(128) % 12, listener.activations())
                yield ("chroma", channel, *(chroma / max(chroma.max(), 0.01)).tolist())
        if following := self._context.following:
            at = following.position
            yield ("position", at.score_quarter, at.bar, at.beat, at.confidence)
            yield ("tempo", at.tempo_bpm)

    def tick(self, time_s: float) -> None:
        if time_s >= self._due_s:
            period_s = 1 / self._plan.rate
            self._due_s = max(self._due_s + period_s, time_s + period_s / 2)
            for message in self._messages():
                self._route.send(message)
        if time_s >= self._heartbeat_due_s and "heartbeat" in self._plan.send:
            self._heartbeats += 1
            self._heartbeat_due_s = time_s + 1
            self._route.send(("heartbeat", self._heartbeats))
