"""The desk: everything that happens to notes after the audio thread, on one thread."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import NoteEvent, instrument_channel
from pyonmf.follow.cues import CueSheet
from pyonmf.follow.follower import Position, Tracker
from pyonmf.host.listener import Listener
from pyonmf.improvise.improviser import Improviser
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.osc import OscOutlet, Value
from pyonmf.routes.route import Route
from pyonmf.setup.model import Setup
from pyonmf.setup.plans import Cue

_CHORD_S = 0.15  # within which the keys of a trigger are struck


class Desk:
    """Scenes, muting, improvisers and cues. Recordings go on through mutes and scenes."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.listeners: dict[str, Listener] = {}
        self.routes: dict[str, Route] = {}
        self.improvisers = {
            name: Improviser(plan.midi_file, **plan.controls)
            for name, plan in setup.improvisers.items()
        }
        self.tracker: Tracker | None = None
        self.position: Position | None = None
        self.scene, self.muted, self.last_cue = "", False, ""
        self.recent: deque[NoteEvent] = deque(maxlen=256)  # note-ons
        self.note_count = 0
        self.sounding: set[tuple[str, int, int]] = set()
        self._open = set(setup.routes)
        self._ended_s = 0.0
        self._struck: dict[int, float] = {}
        self._sheet = CueSheet([cue.quarter for cue in setup.score.cues] if setup.score else [])
        self._dictionaries: dict[str, str] = {}

    @property
    def time_s(self) -> float:
        return self._ended_s or next(iter(self.listeners.values())).engine.time_s

    def _is_open(self, name: str) -> bool:
        return self.setup.routes[name].kind == "record" or (name in self._open and not self.muted)

    def _route(self, source: str, event: NoteEvent) -> None:
        for name, route in self.routes.items():
            if source in self.setup.routes[name].sources and self._is_open(name):
                route.note(event, source)

    def hear(self, source: str, events: Sequence[NoteEvent]) -> None:
        plan = self.setup.listeners[source]
        for event in events:
            part = (
                plan.instruments.index(event.instrument)
                if event.instrument in plan.instruments
                else 0
            )
            first = plan.midi_channel - 1 - (plan.midi_channel > 10)
            channel = instrument_channel(first + part) if part else plan.midi_channel
            name = event.instrument if plan.settings.method == "shift-variant" else source
            if (channel, name) != (event.channel, event.instrument):
                event = replace(event, channel=channel, instrument=name)
            if event.is_on:
                self._note_on(event)
                self.sounding.add((source, channel, event.pitch))
            else:
                self.sounding.discard((source, channel, event.pitch))
            self._route(source, event)
            for name, improviser in self.improvisers.items():
                if source in self.setup.improvisers[name].sources:
                    improviser.hear(event)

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
        if struck and (name := max(struck)[1]) != self.scene:
            self.set_scene(name)

    def improvise(self) -> None:
        for name, improviser in self.improvisers.items():
            channel = self.setup.improvisers[name].midi_channel
            for event in improviser.play(self.time_s):
                self._route(name, replace(event, channel=channel, instrument=name))

    def announce(self, address: str, *values: Value) -> None:
        """Send to every OSC route, under its prefix."""
        for route in self.routes.values():
            if isinstance(route.outlet, OscOutlet):
                route.call(route.outlet.send, f"{route.outlet.prefix}/{address}", *values)

    def follow(self, position: Position) -> None:
        assert self.setup.score
        self.position = position
        for index, passed in self._sheet.reach(position):
            cue = self.setup.score.cues[index]
            if cue.scene:  # even after a jump, so that the scene is the one for this place
                self.set_scene(cue.scene)
            if not passed and not self.muted:
                self._fire(index, cue)

    def _fire(self, index: int, cue: Cue) -> None:
        self.last_cue = cue.name
        self.announce("cue", index + 1, cue.name)
        for route in (self.routes[name] for name in cue.routes or self.routes):
            if cue.osc and isinstance(route.outlet, OscOutlet):
                route.call(route.outlet.send, *cue.osc)
            if cue.midi and isinstance(route.outlet, MidiOutlet):
                route.call(route.outlet.send, cue.midi)

    def _release_closed(self) -> None:
        for name, route in self.routes.items():
            if not self._is_open(name):
                route.release(self.time_s)

    def check_scene(self, name: str) -> None:
        if name not in self.setup.scenes:
            raise PyonmfError(f"there is no scene '{name}': {suggest(name, self.setup.scenes)}")

    def set_scene(self, name: str) -> None:
        self.check_scene(name)
        self.scene, self._open = name, set(self.setup.scenes[name].routes)
        self._release_closed()
        for target, changes in self.setup.scenes[name].changes.items():
            self.set(target, changes)
        self.announce("scene", name)

    def mute(self, muted: bool) -> None:
        self.muted = muted
        self._release_closed()

    def panic(self) -> None:
        for improviser in self.improvisers.values():
            improviser.stop(self.time_s)
        for route in self.routes.values():
            route.release(self.time_s)

    def end(self) -> None:
        """Once the audio has stopped: the notes that were still being decided."""
        self._ended_s = self.time_s
        for name, listener in self.listeners.items():
            if not listener.error:
                self.hear(name, listener.engine.flush())

    def values(self, target: str) -> dict[str, Any]:
        """The live settings of a listener or an improviser."""
        if target in self.improvisers:
            return dict(self.improvisers[target].controls)
        if target not in self.listeners:
            hint = suggest(target, [*self.listeners, *self.improvisers])
            raise PyonmfError(f"there is no listener or improviser '{target}': {hint}")
        settings = self.listeners[target].newest.settings
        live = {
            name: getattr(settings, name) for name, spec in settings.specs().items() if spec.live
        }
        return live | {"dictionary": self._dictionaries.get(target, "")}

    def set(self, target: str, changes: dict[str, Any]) -> None:
        self.values(target)
        if target in self.improvisers:
            self.improvisers[target].set(**changes)
            return
        listener, name = self.listeners[target], changes.get("dictionary")
        listener.newest.set({key: value for key, value in changes.items() if key != "dictionary"})
        if name is not None and name != self._dictionaries.get(target):
            if name not in self.setup.dictionaries:
                hint = suggest(name, self.setup.dictionaries)
                raise PyonmfError(f"the set-up names no dictionary '{name}': {hint}")
            listener.replace(listener.newest.successor(self.setup.dictionaries[name]))
            self._dictionaries[target] = name
