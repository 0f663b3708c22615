"""A listener that hears an audio input through an engine."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary import ensemble
from pyonmf.dictionary.file import Dictionary, resolve_dictionary
from pyonmf.engine.engine import Engine
from pyonmf.engine.inputs import check_channels, feed_channels
from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import Event, NoteEvent, instrument_channel
from pyonmf.follow.follower import ScoreFollower
from pyonmf.io.audio import AudioFile
from pyonmf.io.general_midi import part_program
from pyonmf.routes.osc import Value
from pyonmf.settings import DEFAULT_PRESET, PRESETS, SPECS, Settings, Spec, preset_settings
from pyonmf.setup.document import Node, Section
from pyonmf.setup.plans import INPUT_CHANNEL, SHIPPED, Declarations, ListenerPlan
from pyonmf.sources.calibration import METHODS, Calibration
from pyonmf.sources.meter import Meter
from pyonmf.sources.speaker_check import SpeakerCheck
from pyonmf.stage.component import PlayerSource
from pyonmf.stage.context import Context
from pyonmf.stage.listener import Listener

_TOO_LOUD = "loudspeakers too loud: turn them down, or away from the microphone"


def _changed(settings: Settings, keys: Section, *, playing: bool = False) -> Settings:
    for name, value in keys.parse(SPECS).items():
        with keys[name].blamed():
            settings = settings.changed({name: value}, playing=playing)
    return settings


def _of_engine(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in changes.items() if name != "dictionary"}


class MicrophonePlan(ListenerPlan):
    settings: Settings

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        keys = node.keyed(("channel", "speakers", "midi_channel", "preset", "dictionary", *SPECS))
        preset = keys["preset"].one_of(PRESETS, "preset") if "preset" in keys else DEFAULT_PRESET
        self.settings = settings = _changed(preset_settings(preset), keys)
        self.expressive = settings.expressive
        named = declared.dictionaries
        self.dictionary_name = keys["dictionary"].text() if "dictionary" in keys else SHIPPED
        if self.dictionary_name in named:
            chosen = named[self.dictionary_name]
        else:
            chosen = declared.dictionary(keys["dictionary"])
        with keys["dictionary"].blamed():
            self.dictionary = resolve_dictionary(chosen, preset)
        self.instruments = (name,)
        self.has_parts = settings.method == "shift-variant"
        if self.has_parts:
            with keys["instruments"].blamed():
                band = ensemble.select(self.dictionary, settings.instruments, settings.mono, 1)
            self.instruments = band.instruments
        self.channel: int = keys["channel"].parse(INPUT_CHANNEL) if "channel" in keys else 0
        self.midi_channel = declared.midi_channel(keys, len(self.instruments))
        self.programs = {self.channel_of(one): part_program(one) or 0 for one in self.instruments}
        self.speakers: tuple[int, ...] = ()  # the input channels that carry their feed
        # Whether the feed is the node's own sound. A recording cannot have heard that.
        self.own_speakers = declared.sounding and not declared.audio.file
        if "speakers" in keys:
            self._read_speakers(keys["speakers"], declared)

    def _read_speakers(self, node: Node, declared: Declarations) -> None:
        text = ",".join(item.text() for item in node.items())
        self.own_speakers = text.lower() == "own"
        if self.own_speakers:
            if not declared.sounding:
                node.fail("speakers own cancels the node's synths, and there is none: add one")
            return
        with node.blamed():
            self.channel, self.speakers = feed_channels(text, self.channel)
            if declared.audio.file and self.speakers:
                with AudioFile(declared.audio.file) as file:
                    check_channels(self.input_channels, file.channels, f"{file.path}: ")

    def channel_of(self, instrument: str) -> int:
        """The MIDI channel of one of `instruments`."""
        first = self.midi_channel
        player = self.instruments.index(instrument)
        return instrument_channel(first - 1 - (first > 10) + player) if player else first

    @property
    def input_channels(self) -> tuple[int, ...]:
        return (self.channel, *self.speakers)

    def live_specs(self) -> dict[str, Spec]:
        specs = {key: spec for key, spec in self.settings.specs().items() if spec.live}
        known = self.declared.dictionaries.items()
        fitting = tuple(key for key, one in known if not one or one.method == self.settings.method)
        return specs | {"dictionary": Spec("choice", "the templates in use", choices=fitting)}

    def live_values(self) -> dict[str, Any]:
        values = {name: getattr(self.settings, name, None) for name in self.live_specs()}
        return values | {"dictionary": self.dictionary_name}

    def identity(self) -> object:
        settings = self.settings
        fixed = {
            name: getattr(settings, name) for name in settings.specs().keys() - self.live_specs()
        }
        speakers = self.node.key_names().get("speakers", Node(None)).plain_data()
        return settings.preset, fixed, self.channel, speakers, self.midi_channel, self.instruments

    def read_changes(self, node: Node) -> dict[str, Any]:
        keys = node.keyed(("dictionary", *SPECS))
        _changed(self.settings, keys, playing=True)
        changes = keys.parse(SPECS)
        if "dictionary" in keys:
            name = keys["dictionary"].one_of(self.declared.dictionaries, "dictionary")
            changes["dictionary"] = name
            with keys["dictionary"].blamed():
                resolve_dictionary(self.declared.dictionaries[name], self.settings.preset)
        return changes

    def clash(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
        try:
            self.settings.changed(_of_engine(first)).changed(_of_engine(second))
        except PyonmfError as error:
            return f"{str(error).rpartition(': ')[0]}: set both in each"
        return ""

    def describe(self) -> str:
        return f"listener {self.name}: {self.settings.preset}, MIDI channel {self.midi_channel}"

    def open(self, context: Context) -> "Microphone":
        return Microphone(self, context)


class Microphone(PlayerSource):
    """`listener` runs the engine on the audio thread, reading `block`."""

    plan: MicrophonePlan

    def __init__(self, plan: MicrophonePlan, context: Context) -> None:
        super().__init__(plan)
        audio = context.audio
        feeds = audio.feeds if plan.own_speakers else [audio.inputs[n] for n in plan.speakers]
        self._emit = context.emit
        self._dictionary_name = plan.dictionary_name
        self._meter = Meter(live=not context.setup.audio.file)
        self.block = audio.inputs[plan.channel]
        engine = Engine(audio.rate, plan.settings, plan.dictionary, len(feeds))
        engine.stagger(list(context.setup.listeners).index(plan.name))
        self.listener = Listener(engine, self.block, self._on_events, feeds)
        self.caption = plan.settings.preset
        self.learns = plan.settings.method in METHODS
        audio.add_step(self.listener.step)
        context.service(Calibration).add(plan.name, self.listener, self.block)
        context.service(SpeakerCheck).add(plan.name, self.listener, plan.own_speakers)

    def adopt(self, plan: MicrophonePlan) -> None:
        """A dictionary that was learned in this run stays known, and an edited one is taken up."""
        name = self._dictionary_name
        in_use = self.listener.newest.dictionary
        self.plan = plan
        if name not in plan.declared.dictionaries and name != plan.dictionary_name:
            plan.declared.dictionaries[name] = in_use
        elif not np.array_equal((named := self._dictionary(name)).templates, in_use.templates):
            self.listener.replace(self.listener.newest.successor(named))

    def _labelled(self, event: Event) -> Event:
        """With this listener's name and channel, or those of its instrument in an ensemble."""
        plan = self.plan
        name = event.instrument if plan.has_parts else plan.name
        channel = plan.channel_of(name)
        if isinstance(event, NoteEvent) and event.is_on:
            self._meter.notes += 1
        if (channel, name) == (event.channel, event.instrument):
            return event
        return replace(event, channel=channel, instrument=name)

    def _on_events(self, events: Sequence[Event]) -> None:
        """On the audio thread. The labelling is lazy, so the stage's thread does it."""
        self._emit(self.plan.name, map(self._labelled, events))

    def flush(self) -> Iterable[Event]:
        return () if self.error else map(self._labelled, self.listener.engine.flush())

    @property
    def error(self) -> BaseException | None:
        return self.listener.error

    @property
    def levels_db(self) -> tuple[float, float]:
        return self._meter.level_db, self._meter.peak_db

    @property
    def tuning_hz(self) -> float:
        return self.listener.engine.tuning_hz

    def activations(self) -> Array:
        return self.listener.engine.activations()

    def feed_follower(self, follower: ScoreFollower | None) -> None:
        self.listener.engine.watch(follower.on_hop if follower else None)

    def tick(self, time_s: float) -> None:
        engine = self.listener.engine
        self._meter.read(*engine.take_levels(), engine.time_s)

    def status(self) -> dict[str, Value]:
        name = self.plan.name
        status: dict[str, Value] = {f"input/{name}": self._meter.state}
        if spill := self.listener.engine.spill:
            status[f"speakers/{name}"] = spill.removed_db
            status[f"spill/{name}"] = _TOO_LOUD if spill.too_loud else "ok"
        return status

    def values(self) -> dict[str, Any]:
        settings = self.listener.newest.settings
        live = (name for name, spec in settings.specs().items() if spec.live)
        values = {name: getattr(settings, name) for name in live}
        return values | {"dictionary": self._dictionary_name}

    def _dictionary(self, name: str) -> Dictionary:
        plan = self.plan
        named = plan.declared.dictionaries
        if name not in named and name != plan.dictionary_name:  # its own need have no name
            raise PyonmfError(f"the set-up names no dictionary '{name}': {suggest(name, named)}")
        return resolve_dictionary(named.get(name, plan.dictionary), plan.settings.preset)

    def check(self, changes: Mapping[str, Any]) -> None:
        self.listener.newest.settings.changed(_of_engine(changes), playing=True)
        if (name := str(changes.get("dictionary", self._dictionary_name))) != self._dictionary_name:
            self._dictionary(name)

    def set(self, changes: Mapping[str, Any]) -> None:
        self.listener.newest.set(_of_engine(changes))
        if (name := str(changes.get("dictionary", self._dictionary_name))) != self._dictionary_name:
            self.listener.replace(self.listener.newest.successor(self._dictionary(name)))
            self._dictionary_name = name
