"""The stage: dispatches between sources and routes, on one thread. It knows no kind of either."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from pyonmf.errors import PyonmfError
from pyonmf.events import ControlChange, Event, NoteEvent, RoutedEvent
from pyonmf.routes.journal import Watchdog
from pyonmf.routes.osc import Value
from pyonmf.routes.route import Outlet, Route
from pyonmf.setup.model import SetupPlan
from pyonmf.setup.plans import ListenerPlan, RoutePlan
from pyonmf.stage.audio import AudioHost
from pyonmf.stage.component import Component, Source
from pyonmf.stage.context import Context
from pyonmf.stage.controls import Controls, RouteControls
from pyonmf.stage.cues import CuePlayer
from pyonmf.stage.jobs import Jobs
from pyonmf.stage.router import Router
from pyonmf.stage.scenes import Scenes
from pyonmf.stage.score import Following
from pyonmf.stage.sound_files import SoundFilePlayer, read_sounds
from pyonmf.stage.triggers import Triggers

_CLOSING_S = 2.0  # for all routes that do not close slowly
_MOST_TOLD = 200  # characters of an error, by OSC


class Stage:
    """Its owner calls `connect` and `begin`, then `work` and `tick` in turn, and at last `close`.

    Other threads reach it through `jobs`. Its clock counts the samples of the audio's blocks.
    """

    def __init__(self, setup: SetupPlan) -> None:
        self.setup = setup
        self.time_s = 0.0
        self.router = Router(self._clock)
        self.jobs = Jobs(self._clock, lambda text: self.router.announce("error", text[:_MOST_TOLD]))
        self.controls = Controls()
        self.scenes = Scenes(setup.scenes, setup.start_scene, self.router, self.controls)
        self.triggers = Triggers(setup.scenes, self.deliver)
        self.following: Following | None = None
        self.recent: deque[NoteEvent] = deque(maxlen=256)  # the listeners' note-ons
        self.note_count = 0
        self.obey: Callable[..., Any] = lambda name, values: []  # its owner gives it the commands
        self.context: Context  # from `connect` on
        self._streams: dict[str, Component] = {}  # by route
        self._added: list[Component] = []
        self._services: dict[object, Component] = {}
        self._sound_files: SoundFilePlayer | None = None
        self._samples = 0

    def _clock(self) -> float:
        return self.time_s

    @property
    def sources(self) -> dict[str, Source]:
        return self.controls.sources

    @property
    def routes(self) -> dict[str, Route]:
        return self.router.routes

    @property
    def scene(self) -> str:
        return self.scenes.current

    @property
    def muted(self) -> bool:
        return self.router.muted

    @property
    def components(self) -> list[Component]:
        """All that it keeps running."""
        return [
            *self.sources.values(),
            *self._services.copy().values(),
            *filter(None, [self.following]),
            *self._streams.values(),
            *self._added,
        ]

    def add(self, component: Component) -> None:
        """Keep something running that is no part of the set-up's sources and routes."""
        self._added = [*self._added, component]

    def connect(
        self, audio: AudioHost, watchdog: Watchdog | None = None, *, offline: bool = False
    ) -> None:
        """Take the audio as the clock, and open the score and the sources."""

        def count() -> None:
            self._samples += audio.block
            self.time_s = self._samples / audio.rate

        audio.add_step(count)
        self.context = context = Context(
            setup=self.setup,
            audio=audio,
            clock=self._clock,
            emit=self.jobs.poster(self.take),
            jobs=self.jobs,
            router=self.router,
            controls=self.controls,
            watchdog=watchdog or Watchdog(),
            offline=offline,
            services=self._services,
        )
        cues = self.make_cues(self.setup)
        self.following = context.following = self.make_following(self.setup, cues)
        for plan in self.setup.sources.values():
            source = plan.open(context)
            self.controls.sources = self.sources | {plan.name: source}
        if self.following:
            context.listeners[self.following.plan.listener].feed_follower(self.following.follower)

    def make_cues(self, setup: SetupPlan) -> CuePlayer | None:
        """It reads the cues' sound files, which can take long."""
        if not setup.score:
            return None
        audio = self.context.audio
        paths = dict.fromkeys(path for cue in setup.score.cues for path in cue.plays)
        sounds = read_sounds(paths, audio.rate)
        if sounds and not self._sound_files:
            self._sound_files = SoundFilePlayer(audio)
        return CuePlayer(
            setup.score,
            self.jobs,
            self.router,
            self.scenes,
            lambda name, *words: self.obey(name, words),
            self._sound_files,
            sounds,
        )

    def make_following(self, setup: SetupPlan, cues: CuePlayer | None) -> Following | None:
        if not (setup.score and cues):
            return None
        settings = setup.listeners[setup.score.listener].settings
        return Following(setup.score, settings, cues, self.jobs, self._clock)

    def open_outlet(self, plan: RoutePlan, context: Context) -> Outlet:
        """Offline, one that would open a port is replaced by one that sends nothing."""
        return Outlet() if context.offline and plan.opens_port else plan.open(context)

    def add_route(self, plan: RoutePlan, outlet: Outlet) -> None:
        threaded = outlet.blocks and not self.context.offline
        self.attach_route(plan, Route(outlet, plan.note_filter, threaded=threaded))

    def attach_route(self, plan: RoutePlan, route: Route) -> None:
        self.router.add(plan, route)
        self.controls.routes = self.controls.routes | {plan.name: RouteControls(plan, route)}
        if streams := plan.streams(self.context, route):
            self._streams = self._streams | {plan.name: streams}

    def detach_route(self, name: str) -> Route:
        """Take a route out of the stage, without closing it."""
        if streams := self._streams.get(name):
            self._streams = {other: one for other, one in self._streams.items() if other != name}
            streams.close()
        controls = self.controls
        controls.routes = {other: one for other, one in controls.routes.items() if other != name}
        return self.router.remove(name)

    def begin(self) -> None:
        """Open the routes, and begin the first scene."""
        # Recordings come last: if another route cannot be opened, no file has been touched.
        for plan in sorted(self.setup.routes.values(), key=lambda plan: plan.records):
            self.add_route(plan, self.open_outlet(plan, self.context))
        if self.setup.start_scene:
            self.scenes.begin(self.setup.start_scene)

    def work(self, for_s: float = 0) -> None:
        """Do the jobs that wait, and those that come within `for_s`."""
        self.jobs.work(for_s)

    def tick(self) -> None:
        """Do what is due by the clock."""
        attempt = self.jobs.attempt
        time_s = self.time_s
        if self.jobs.overrun:  # note-offs may have been lost
            self.jobs.overrun = False
            self.panic()
        self.triggers.advance(time_s)
        for name, source in self.sources.items():
            if not attempt(name, self._play, name, source, time_s):
                attempt(name, self.router.end_notes_of, name)
        for component in self.components:
            attempt("", component.tick, time_s)
        for route in self.routes.values():
            route.tick(time_s)

    def _play(self, name: str, source: Source, time_s: float) -> None:
        if events := [
            replace(event, decided_at_s=time_s) if isinstance(event, NoteEvent) else event
            for event in source.play(time_s)
        ]:
            self.take(name, events)

    def take(self, source: str, events: Iterable[RoutedEvent]) -> None:
        """Send events of `source` to its routes, and to all who hear it."""
        if source not in self.sources:  # a reload has removed it since
            return
        is_listener = isinstance(self.sources[source].plan, ListenerPlan)
        for event in events:
            if is_listener and isinstance(event, NoteEvent) and event.is_on:
                self._note_struck(event)
            self.router.dispatch(source, event)
            if isinstance(event, ControlChange):
                continue
            if is_listener:
                self.triggers.offer(source, event)
            else:
                self.deliver(source, event)

    def _note_struck(self, on: NoteEvent) -> None:
        self.recent.append(on)
        self.note_count += 1
        if (scene := self.triggers.scene_for(on)) and scene != self.scene:
            self.jobs.attempt("trigger", self.scenes.begin, scene)

    def deliver(self, source: str, event: Event) -> None:
        """Give an event to the components that hear its source."""
        for component in self.components:
            if source in component.hears:
                self.jobs.attempt("", component.hear, source, event)

    def panic(self) -> None:
        """End all that sounds, and have every component drop what it was about to do."""
        for component in self.components:
            self.jobs.attempt("panic", component.panic, self.time_s)
        self.jobs.attempt("panic", self.router.release)

    def linger_s(self) -> float:
        """The longest that anything busy may go on after an input file's end; 0 if nothing is."""
        held = Component.linger_s if self.triggers.busy else 0.0
        return max([held, *(one.linger_s for one in self.components if one.busy)])

    def status(self) -> dict[str, Value]:
        """Any thread may ask."""
        status: dict[str, Value] = {"time_s": self.time_s, "scene": self.scene}
        status |= {"muted": int(self.muted), "notes": self.note_count}
        for component in self.components:
            status |= component.status()
        if error := self.jobs.error:
            status["error"] = error
        return status | {f"route/{name}": route.state for name, route in self.routes.items()}

    def end(self) -> None:
        """Once the audio has stopped: send the last notes, and close the components."""
        self.work()
        self.jobs.close()
        for name, source in self.sources.items():
            self.jobs.attempt(name, self._flush, name, source)
        for component in self.components:
            component.close()

    def _flush(self, name: str, source: Source) -> None:
        self.take(name, source.flush())

    def close(self) -> None:
        """`end`, and close the routes. Raises if a recording could not be completed."""
        try:
            self.end()
        finally:
            self._close_routes()

    def _close_routes(self) -> None:
        deadline = time.monotonic() + _CLOSING_S
        for route in self.routes.values():
            route.finish(self.time_s)
        for route in self.routes.values():
            slow = route.outlet.closes_slowly
            route.wait(None if slow else max(0.0, deadline - time.monotonic()))
        for route in self.routes.values():
            if isinstance(route.error, PyonmfError):
                raise route.error
