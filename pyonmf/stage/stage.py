"""The stage: everything that happens to notes after the audio thread, on one thread."""

import contextlib
import functools
import queue
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyonmf.arrays import Array
from pyonmf.engine.engine import Engine
from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import Event, Expression, NoteEvent, instrument_channel
from pyonmf.routes.osc import OscOutlet, Value
from pyonmf.routes.route import Route
from pyonmf.setup.model import Setup
from pyonmf.stage.controls import Controls
from pyonmf.stage.lesson import Lesson
from pyonmf.stage.listener import Listener
from pyonmf.stage.loudspeakers import Loudspeakers
from pyonmf.stage.partners import Partners
from pyonmf.stage.score import Following
from pyonmf.stage.telemetry import Telemetry

_CHORD_S = 0.15  # within which the keys of a trigger are struck
_MOST_WAITING = 8192


class Stage:
    """Scenes, muting, improvisers and cues. Recordings go on through mutes and scenes.

    Its owner adds listeners and routes, and calls `work` and `tick` in turn. Other threads `post`.
    `clock` gives the time of the events; by default it is the first listener's.
    """

    def __init__(self, setup: Setup, clock: Callable[[], float] | None = None) -> None:
        self.setup = setup
        self._clock = clock or (lambda: next(iter(self.listeners.values())).engine.time_s)
        self._jobs: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self.listeners: dict[str, Listener] = {}
        self.routes: dict[str, Route] = {}
        self.partners = Partners(setup, self.announce)
        self.following = Following(self, setup.score) if setup.score else None
        self.telemetry = Telemetry(self)
        self.reporters: list[Callable[[], Mapping[str, Value]]] = []  # of further status
        self.watchers: list[Callable[[str, NoteEvent], object]] = []  # of every source's notes
        self.controls, self.speakers = Controls(self), Loudspeakers(self)
        self.lesson = Lesson(self)
        self.reporters.append(self.lesson.status)
        self.scene, self.muted, self._overrun = "", False, False
        self.recent: deque[NoteEvent] = deque(maxlen=256)  # note-ons
        self.note_count = 0
        self.sounding: set[tuple[str, int, int]] = set()
        self._open = set(setup.routes)
        self._struck: dict[int, float] = {}
        self._before_scenes: dict[str, dict[str, Value]] = {}  # what scenes have changed

    @property
    def time_s(self) -> float:
        return self._clock()

    def add_listener(
        self, name: str, rate: int, block: Array, feeds: Sequence[Array] = ()
    ) -> Listener:
        plan = self.setup.listeners[name]
        engine = Engine(rate, plan.settings, plan.dictionary, len(feeds))
        if self.following and self.following.plan.listener == name:
            engine.watch(self.following.tracker.on_hop)
        self.listeners[name] = Listener(engine, block, self.poster(self.take_notes, name), feeds)
        return self.listeners[name]

    def post(self, *job: object) -> None:
        """A function and its arguments, for `work`. It never blocks, so the audio thread may."""
        if self._jobs.qsize() < _MOST_WAITING:
            self._jobs.put(job)
        else:
            self._overrun = True

    def poster(self, *job: object) -> Callable[..., None]:
        return functools.partial(self.post, *job)

    def work(self, for_s: float = 0) -> None:
        """Do what is posted, as it comes, for so long."""
        until = time.monotonic() + for_s
        with contextlib.suppress(queue.Empty):
            while True:
                function, *arguments = self._jobs.get(timeout=max(0.0, until - time.monotonic()))
                function(*arguments)

    def tick(self) -> None:
        """What is due by the clock."""
        if self._overrun:  # note-offs may have been lost
            self._overrun = False
            self.panic()
        for name, event in self.partners.play(self.time_s):
            self._route(name, event)
        self.speakers.tick()
        if self.following:
            self.following.tick()
        self.telemetry.tick()

    def is_open(self, name: str) -> bool:
        return self.setup.routes[name].kind == "record" or (name in self._open and not self.muted)

    def _route(self, source: str, event: Event) -> None:
        for name, route in self.routes.items():
            if source in self.setup.routes[name].sources and self.is_open(name):
                route.note(event, source)
        if isinstance(event, NoteEvent):
            for watch in self.watchers:
                watch(source, event)

    def take_notes(self, source: str, events: Sequence[Event]) -> None:
        """Those of the listener `source`."""
        plan = self.setup.listeners[source]
        first, names = plan.midi_channel - 1 - (plan.midi_channel > 10), plan.instruments
        for event in events:
            player = names.index(event.instrument) if event.instrument in names else 0
            channel = instrument_channel(first + player) if player else plan.midi_channel
            name = event.instrument if plan.settings.method == "shift-variant" else source
            if (channel, name) != (event.channel, event.instrument):
                event = replace(event, channel=channel, instrument=name)
            if isinstance(event, Expression):
                self._route(source, event)
                continue
            if event.is_on:
                self.telemetry.meters[source].notes += 1
                self._note_on(event)
                self.sounding.add((source, channel, event.pitch))
            else:
                self.sounding.discard((source, channel, event.pitch))
            self._route(source, event)
            self.partners.note(source, event)

    def _note_on(self, event: NoteEvent) -> None:
        self.recent.append(event)
        self.note_count += 1
        self._struck[event.pitch] = event.time_s
        struck = [
            (len(scene.trigger), name)
            for name, scene in self.setup.scenes.items()
            if event.pitch in scene.trigger
            and all(event.time_s - self._struck.get(key, -9) < _CHORD_S for key in scene.trigger)
        ]
        for _, name in struck:
            keys = self.setup.scenes[name].trigger
            self.partners.disregard({key: self._struck[key] for key in keys})
        if struck and (name := max(struck)[1]) != self.scene:
            self.set_scene(name)

    def announce(self, address: str, *values: Value) -> None:
        """Send to every OSC route, under its prefix."""
        for route in self.routes.values():
            if isinstance(route.outlet, OscOutlet):
                route.call(route.outlet.send, f"{route.outlet.prefix}/{address}", *values)

    def _release_closed(self) -> None:
        for name, route in self.routes.items():
            if not self.is_open(name):
                route.release(self.time_s)

    def check_scene(self, name: str) -> None:
        if name not in self.setup.scenes:
            raise PyonmfError(f"there is no scene '{name}': {suggest(name, self.setup.scenes)}")

    def set_scene(self, name: str) -> None:
        self.check_scene(name)
        self.scene, self._open = name, set(self.setup.scenes[name].routes)
        self._release_closed()
        for target, changes in self.setup.scenes[name].changes.items():
            self._remember(target, changes)
            self.controls.set(target, changes)
        self.announce("scene", name)

    def recall(self, names: Sequence[str]) -> None:
        """As if only the first scene and then these had begun. Those on the way send nothing."""
        if not self.setup.scenes:
            return
        names = [self.setup.start_scene, *names]
        wanted = {target: dict(before) for target, before in self._before_scenes.items()}
        for name in names:
            for target, changes in self.setup.scenes[name].changes.items():
                self._remember(target, changes)
                values = self.controls.values(target)  # saving and forgetting are not done again
                wanted.setdefault(target, {}).update(
                    (k, v) for k, v in changes.items() if k in values
                )
        for target, changes in wanted.items():
            self.controls.set(target, changes)
        self.set_scene(names[-1])

    def _remember(self, target: str, changes: Mapping[str, object]) -> None:
        values, before = self.controls.values(target), self._before_scenes.setdefault(target, {})
        before |= {key: values[key] for key in (changes.keys() & values) - before.keys()}

    def mute(self, muted: bool) -> None:
        self.muted = muted
        if muted:
            self.speakers.stop_check()
        self._release_closed()

    def panic(self) -> None:
        self.speakers.stop_check()
        if self.following:
            self.following.panic()
        for partner in self.partners.values():
            partner.panic(self.time_s)
        for route in self.routes.values():
            route.release(self.time_s)

    def end(self) -> None:
        """Once the audio has stopped: the notes that were still being decided."""
        self.work()
        self.lesson.end()
        ended_s = self.time_s
        self._clock = lambda: ended_s
        if self.following:
            self.following.panic()
        for name, listener in self.listeners.items():
            if not listener.error:
                self.take_notes(name, listener.engine.flush())
        self.partners.close()

    def status(self) -> dict[str, Value]:
        status: dict[str, Value] = {"time_s": self.time_s, "scene": self.scene}
        status |= {"muted": int(self.muted), "notes": self.note_count}
        status |= {f"input/{name}": meter.state for name, meter in self.telemetry.meters.items()}
        status |= self.speakers.status()
        status |= self.following.status() if self.following else {}
        status |= {f"memory/{name}": partner.state for name, partner in self.partners.items()}
        for report in self.reporters:
            status |= report()
        return status | {f"route/{name}": route.state for name, route in self.routes.items()}
