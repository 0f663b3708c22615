"""Sends the sources' events to the routes that are open, and keeps track of what sounds."""

from collections.abc import Callable, Collection

from pyonmf.active import ActiveNote, ActiveNotes
from pyonmf.events import NoteEvent, RoutedEvent
from pyonmf.routes.osc import Value
from pyonmf.routes.route import Route
from pyonmf.setup.plans import RoutePlan


class Router:
    """Recordings go on through mutes and scenes. `clock` gives the stage's time.

    `routes` and `plans` are replaced whole, so that any thread may read them.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self.routes: dict[str, Route] = {}
        self.plans: dict[str, RoutePlan] = {}
        self.notes = ActiveNotes[None]()  # of every source, whether or not a route has them
        self.observers: list[Callable[[ActiveNote[None], float], object]] = []  # of notes' ends
        self.announcers: list[Callable[..., object]] = []  # who get announcements beside OSC
        self.muted = False
        self._clock = clock
        self._scene_routes: Collection[str] | None = None  # None is all

    def add(self, plan: RoutePlan, route: Route) -> None:
        self.plans = self.plans | {plan.name: plan}
        self.routes = self.routes | {plan.name: route}

    def remove(self, name: str) -> Route:
        route = self.routes[name]
        self.routes = {other: kept for other, kept in self.routes.items() if other != name}
        return route

    def is_in_scene(self, name: str) -> bool:
        return self.plans[name].records or self._scene_routes is None or name in self._scene_routes

    def is_open(self, name: str) -> bool:
        return self.plans[name].records or (self.is_in_scene(name) and not self.muted)

    def dispatch(self, source: str, event: RoutedEvent) -> None:
        for name, route in self.routes.items():
            if source in self.plans[name].sources and self.is_open(name):
                route.note(event, source)
        if isinstance(event, NoteEvent):
            self._observe(source, event)

    def _observe(self, source: str, event: NoteEvent) -> None:
        if ended := self.notes.update(event, source):
            for observer in self.observers:
                observer(ended, event.time_s)

    def send(self, protocol: str, message: object, names: Collection[str] = ()) -> None:
        """To the routes `names`, or else to all, that carry `protocol`, whatever the scene."""
        for name, route in self.routes.items():
            if self.plans[name].carries == protocol and (not names or name in names):
                route.send(message)

    def announce(self, address: str, *values: Value) -> None:
        """Tell every OSC route, under its prefix."""
        self.send("osc", (address, *values))
        for announcer in self.announcers:
            announcer(address, *values)

    def open_only(self, names: Collection[str] | None) -> None:
        """Leave these routes open, or with None all. One that closes ends its notes."""
        were_open = [name for name in self.routes if self.is_open(name)]
        self._scene_routes = names
        for name in were_open:
            if not self.is_open(name):
                self.routes[name].release(self._clock())

    def mute(self, muted: bool) -> None:
        self.muted = muted
        for name, route in self.routes.items():
            if muted and not self.is_open(name):
                route.release(self._clock())

    def end_notes_of(self, source: str) -> None:
        for note in self.notes:
            if note.source == source:
                self.dispatch(source, note.on.ended(self._clock()))

    def release(self) -> None:
        """End every note and pedal, on every route and for every observer."""
        time_s = self._clock()
        for route in self.routes.values():
            route.release(time_s)
        for note in self.notes:
            self._observe(note.source, note.on.ended(time_s))
