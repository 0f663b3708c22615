"""A route to a MIDI port: its keys in a set-up, and its clock."""

from collections.abc import Iterable

from mido import Message

from pyonmf.follow.clock import Clock
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.port_process import open_watched
from pyonmf.routes.ports import open_output
from pyonmf.routes.route import Route
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, RoutePlan
from pyonmf.stage.component import Component
from pyonmf.stage.context import Context

STREAMS = ("clock",)


class MidiPlan(RoutePlan):
    kind = carries = "midi"
    own_keys = ("send",)
    opens_port = True

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        self.send = self.keys["send"].some_of(STREAMS, "stream")
        if "clock" in self.send and not declared.score:
            self.keys["send"].fail("the clock comes from the follower: add a score")
        self.target = self.keys["midi"].text()

    def identity(self) -> object:
        return self.target

    def open(self, context: Context) -> MidiOutlet:
        if context.watchdog.is_watching:
            return MidiOutlet(*open_watched(self.target, context.watchdog))
        return MidiOutlet(open_output(self.target))

    def streams(self, context: Context, route: Route) -> Component | None:
        return ClockStream(self.name, context, route) if "clock" in self.send else None


class ClockStream(Component):
    """Runs a sequencer from the follower's position, while the route `name` is open."""

    def __init__(self, name: str, context: Context, route: Route) -> None:
        self._name = name
        self._context = context
        self._route = route
        self._clock = Clock()

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._route.send(message)

    def tick(self, time_s: float) -> None:
        following = self._context.following
        if following and self._context.router.is_open(self._name):
            self._send(self._clock.step(time_s, following.position))
        else:
            self._send(self._clock.stop())

    def panic(self, time_s: float) -> None:
        self._send(self._clock.stop())

    def close(self) -> None:
        self._send(self._clock.stop())
