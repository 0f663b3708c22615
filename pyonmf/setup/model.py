"""A whole set-up, read and checked without opening any device."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyonmf.dictionary import ensemble
from pyonmf.dictionary.file import Dictionary, resolve_dictionary
from pyonmf.engine.inputs import check_channels, feed_channels
from pyonmf.events import PIANO, instrument_channel
from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.io.audio import AudioFile
from pyonmf.io.files import PathLike, check_output
from pyonmf.io.notes import note_format
from pyonmf.routes.osc import parse_address, parse_target
from pyonmf.routes.route import NoteFilter
from pyonmf.settings import (
    DEFAULT_PRESET,
    PRESETS,
    SPECS,
    SYNTHS,
    Settings,
    Spec,
    preset_settings,
)
from pyonmf.setup import improvisers, plans
from pyonmf.setup.control import ControlPlan, parse_control, parse_page
from pyonmf.setup.cues import ScorePlan, parse_score
from pyonmf.setup.document import Node, Section, from_file, from_python
from pyonmf.setup.plans import Audio, ListenerPlan, RoutePlan, Scene

VERSION = 1
MOST_NAMED = 64  # listeners, improvisers or routes
_SECTIONS = ("audio", "dictionaries", "listeners", "improvisers", "routes", "scenes", "score")
_KEYS_OF = {
    "osc": ("prefix", "send", "rate"),
    "midi": ("send",),
    "synth": ("gain",),
    "record": ("midi_tempo",),
}
_SHIPPED = "shipped"


def _changed(settings: Settings, keys: Section, *, playing: bool = False) -> Settings:
    for name, value in keys.parse(SPECS).items():
        with keys[name].blamed():
            settings = settings.changed({name: value}, playing=playing)
    return settings


def _few(node: Node) -> dict[str, Node]:
    if len(node.named()) > MOST_NAMED:
        node.fail(f"over the limit of {MOST_NAMED}: remove some")
    return node.named()


class Setup:
    """`description` is a dict with the keys of a set-up file; its paths are relative to `folder`.

    >>> setup = Setup({"routes": {"max": {"osc": "127.0.0.1:9000", "transpose": 12}}})
    """

    def __init__(self, description: Mapping[str, Any] | Node, folder: PathLike = "") -> None:
        root = description if isinstance(description, Node) else from_python(description)
        self.folder, self._inputs = Path(folder), [Path(root.file)]
        for name, node in root.named().items():
            if name.lower() == "version" and node.parse(Spec("integer", "", 1, 1e9)) > VERSION:
                node.fail(f"this pyonmf reads version {VERSION}: upgrade pyonmf")
        keys = root.keyed(("version", *_SECTIONS, "start_scene", "control", "page", "bars"))
        if root.file and "version" not in keys:
            root.fail(f"the format's version is missing: add the line 'version: {VERSION}'")
        self.audio = self._audio(keys["audio"])
        self.dictionaries: dict[str, Dictionary | None] = {_SHIPPED: None}
        for name, node in _few(keys["dictionaries"]).items():
            self.dictionaries[name] = self._load(node)
        self._channels = 0
        routes = _few(keys["routes"]).values()
        self._sounding = any(key.strip().lower() == "synth" for r in routes for key in r.named())
        self.listeners: dict[str, ListenerPlan] = {}
        for name, node in (_few(keys["listeners"]) or {PIANO: keys["listeners"]}).items():
            self.listeners[name] = self._listener(name, node)
        self.improvisers: dict[str, improvisers.ImproviserPlan] = {}
        for name, node in _few(keys["improvisers"]).items():
            if name in self.listeners:
                node.fail("a listener has this name too: rename one")
            self.improvisers[name] = improvisers.parse_improviser(
                node, list(self.listeners), self._input, self._midi_channel
            )
        self.score: ScorePlan | None = None
        self._has_score = "score" in keys
        if "score" in keys and "file" in (score := keys["score"].named()):
            self._input(score["file"])
        self.routes = {name: self._route(node) for name, node in _few(keys["routes"]).items()}
        self.scenes = {name: self._scene(node) for name, node in keys["scenes"].named().items()}
        self.start_scene = next(iter(self.scenes), "")
        if "start_scene" in keys:
            self.start_scene = keys["start_scene"].one_of(self.scenes, "scene")
        self.control_plan = ControlPlan()
        if "control" in keys:
            self.control_plan = parse_control(keys["control"], self.routes.values())
        self.control = self.control_plan.address
        self.page = parse_page(keys["page"]) if "page" in keys else None
        if "score" in keys:
            self.score = parse_score(
                keys["score"],
                self.folder,
                self.listeners,
                self.routes,
                self.scenes,
                keys.get("bars"),
            )
        elif "bars" in keys:
            keys["bars"].fail("it has no effect without a score: add one, or remove it")

    @classmethod
    def load(cls, path: PathLike, *, input_file: PathLike | None = None) -> "Setup":
        """Read the YAML file `path`. `input_file` is a recording to play in place of its input."""
        root = from_file(path)
        if input_file is not None:
            key = next((key for key in root.named() if key.lower() == "audio"), "audio")
            audio = root.value[key].named() if key in root.value else {}
            audio = {name: node for name, node in audio.items() if name.lower() != "file"}
            root.value[key] = Node(
                audio | {"file": Node(os.path.abspath(input_file))}, key, root.file, 1
            )
        return cls(root, Path(path).parent)

    def _input(self, node: Node) -> Path:
        self._inputs.append(node.path(self.folder))
        return self._inputs[-1]

    def _audio(self, node: Node) -> Audio:
        keys = node.keyed((*plans.AUDIO_SPECS, "device", "output_device", "file"))
        values = keys.parse(plans.AUDIO_SPECS)
        values |= {name: keys[name].text() for name in ("device", "output_device") if name in keys}
        if "file" in keys:
            values["file"] = self._input(keys["file"])
            with keys["file"].blamed():
                AudioFile(values["file"]).close()
        elif values.get("driver") == "none":
            keys["driver"].fail("with no driver there is no input: give a file, or another driver")
        return Audio(**values)

    def _load(self, node: Node) -> Dictionary:
        path = self._input(node)
        with node.blamed():
            return Dictionary.load(path)

    def _midi_channel(self, keys: Section, count: int) -> int:
        """By default the next channels that no listener or improviser before has taken."""
        self._channels += count
        if "midi_channel" in keys:
            return int(keys["midi_channel"].parse(plans.CHANNEL))
        return instrument_channel(self._channels - count)

    def _listener(self, name: str, node: Node) -> ListenerPlan:
        keys = node.keyed(("channel", "speakers", "midi_channel", "preset", "dictionary", *SPECS))
        preset = keys["preset"].one_of(PRESETS, "preset") if "preset" in keys else DEFAULT_PRESET
        settings, given = _changed(preset_settings(preset), keys), keys["dictionary"]
        chosen = None
        if "dictionary" in keys:
            named = given.text() in self.dictionaries
            chosen = self.dictionaries[given.text()] if named else self._load(given)
        with given.blamed():
            dictionary = resolve_dictionary(chosen, preset)
        names: tuple[str, ...] = (name,)
        if settings.method == "shift-variant":
            with keys["instruments"].blamed():
                names = ensemble.select(
                    dictionary, settings.instruments, settings.mono, 1
                ).instruments
        channel = keys["channel"].parse(plans.INPUT_CHANNEL) if "channel" in keys else 0
        midi_channel = self._midi_channel(keys, len(names))
        called = given.text() if "dictionary" in keys else _SHIPPED
        plan = ListenerPlan(channel, midi_channel, settings, dictionary, names, called)
        if "speakers" in keys:
            return self._with_speakers(plan, keys["speakers"])
        # A recording cannot have heard what is played now.
        return replace(plan, own_speakers=self._sounding and not self.audio.file)

    def _with_speakers(self, plan: ListenerPlan, node: Node) -> ListenerPlan:
        text = ",".join(item.text() for item in node.items())
        if text.lower() == "own":
            if not self._sounding:
                node.fail("speakers own cancels the node's synths, and there is none: add one")
            return replace(plan, own_speakers=True)
        with node.blamed():
            channel, feeds = feed_channels(text, plan.channel)
            if self.audio.file and feeds:
                with AudioFile(self.audio.file) as file:
                    check_channels((channel, *feeds), file.channels, f"{file.path}: ")
        return replace(plan, channel=channel, speakers=feeds)

    def _target(self, kind: str, node: Node) -> Any:
        if kind == "synth":
            return node.one_of(SYNTHS, "synth")
        text, path = node.text(), node.path(self.folder)
        with node.blamed():
            if kind != "record":
                return parse_target(text) if kind == "osc" else text
            if path.suffix.lower() != ".wav":
                note_format(path)
            if os.path.abspath(path) in map(os.path.abspath, self._inputs):
                raise ValueError(
                    f"{path} is also an input, or another recording: choose another name"
                )
            check_output(path, self._inputs, touch=False)
        self._inputs.append(path)
        return path

    def _route(self, node: Node) -> RoutePlan:
        common = (*plans.ROUTE_KINDS, "from", *plans.FILTER_SPECS)
        keys = node.keyed((*common, "prefix", "send", *plans.ROUTE_SPECS))
        kinds = [kind for kind in plans.ROUTE_KINDS if kind in keys]
        if len(kinds) != 1:
            node.fail(
                f"a route goes to one place: give exactly one of {', '.join(plans.ROUTE_KINDS)}"
            )
        for key in keys.keys() - {*common, *_KEYS_OF.get(kinds[0], ())}:
            keys[key].fail(f"it has no effect on a {kinds[0]} route: remove it")
        sources = keys["from"].some_of([*self.listeners, *self.improvisers], "source")
        sources = sources or tuple(self.listeners)
        chosen, values = NoteFilter(**keys.parse(plans.FILTER_SPECS)), keys.parse(plans.ROUTE_SPECS)
        if chosen.lowest_key > chosen.highest_key or chosen.min_velocity > chosen.max_velocity:
            node.fail("its range of keys or velocities is empty: swap the ends")
        playing = [name for plan in self.listeners.values() for name in plan.instruments]
        for name in chosen.instruments:
            given = keys["instruments"]
            Node(name, given.key, given.file, given.line).one_of(
                [*playing, *self.improvisers], "instrument"
            )
        if "prefix" in keys:
            text = keys["prefix"].text()
            with keys["prefix"].blamed():
                values["prefix"] = parse_address(text)
        send = keys["send"].some_of(
            plans.MIDI_STREAMS if kinds[0] == "midi" else plans.OSC_STREAMS, "stream"
        )
        if "clock" in send and not self._has_score:
            keys["send"].fail("the clock comes from the follower: add a score")
        target = self._target(kinds[0], keys[kinds[0]])
        plan = RoutePlan(kinds[0], target, sources, chosen, send=send, **values)
        for key in keys.keys() - {"record"} if plan.is_tape else ():
            keys[key].fail("it has no effect on a recording of the input: remove it")
        return replace(plan, sources=()) if plan.is_tape else plan

    def live_specs(self, name: str) -> dict[str, Spec]:
        """What can change while playing, of the listener, improviser or route `name`."""
        specs = dict(IMPROVISER_SPECS) if name in self.improvisers else {}
        if name in self.listeners:
            settings = self.listeners[name].settings
            specs = {key: spec for key, spec in settings.specs().items() if spec.live}
            known = self.dictionaries.items()
            fitting = tuple(key for key, d in known if not d or d.method == settings.method)
            specs["dictionary"] = Spec("choice", "the templates in use", choices=fitting)
        if name in self.routes:
            route_specs = plans.FILTER_SPECS | plans.ROUTE_SPECS
            specs |= {key: route_specs[key] for key in self.routes[name].live_values}
        return specs

    def _scene_changes(self, name: str, node: Node) -> dict[str, Any]:
        if name in self.improvisers:
            return improvisers.parse_changes(node, self.improvisers[name])
        if name not in self.listeners:
            return node.keyed(self.live_specs(name)).parse(self.live_specs(name))
        keys, settings = node.keyed(("dictionary", *SPECS)), self.listeners[name].settings
        _changed(settings, keys, playing=True)
        changes = keys.parse(SPECS)
        if "dictionary" in keys:
            changes["dictionary"] = keys["dictionary"].one_of(self.dictionaries, "dictionary")
            with keys["dictionary"].blamed():
                resolve_dictionary(self.dictionaries[changes["dictionary"]], settings.preset)
        return changes

    def _scene(self, node: Node) -> Scene:
        keys, changes = node.keyed(("routes", "trigger", "set")), {}
        routes = keys["routes"].some_of(self.routes, "route")
        for name, entry in keys["set"].named().items():
            target = Node(name, entry.key, entry.file, entry.line)
            name = target.one_of(
                [*self.listeners, *self.improvisers, *self.routes], "listener, improviser or route"
            )
            changes[name] = self._scene_changes(name, entry)
        trigger = frozenset(item.parse(Spec("key")) for item in keys["trigger"].items())
        return Scene(routes if "routes" in keys else tuple(self.routes), trigger, changes)
