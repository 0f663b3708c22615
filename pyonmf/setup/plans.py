"""The checked parts of a set-up, and what each kind of source and outlet declares."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from pyonmf.dictionary.file import Dictionary
from pyonmf.events import instrument_channel
from pyonmf.io.files import check_output
from pyonmf.routes.osc import PREFIX
from pyonmf.routes.route import NoteFilter
from pyonmf.settings import Settings, Spec
from pyonmf.setup.document import Node, Section
from pyonmf.setup.score import ScorePlan

MOST_NAMED = 64  # entries in a section
SHIPPED = "shipped"  # the name of a preset's own dictionary
PORT = Spec("integer", "", 1, 65535)
CHANNEL = Spec("integer", "", 1, 16)
INPUT_CHANNEL = Spec("integer", "", 1, 256)
AUDIO_SPECS = {
    "driver": Spec("choice", choices=("auto", "portaudio", "jack", "none")),
    "sample_rate": Spec("integer", "", 8000, 192000, "Hz"),
    "block": Spec("integer", "", 16, 4096, "frames"),
}
FILTER_SPECS = {
    "lowest_key": Spec("key"),
    "highest_key": Spec("key"),
    "min_velocity": Spec("integer", "", 1, 127),
    "max_velocity": Spec("integer", "", 1, 127),
    "instruments": Spec("names"),
    "transpose": Spec("integer", "added to every key", -96, 96, "semitones"),
    "channel": CHANNEL,
}
ROUTE_KEYS = ("from", *FILTER_SPECS)  # those that every kind of outlet shares


def named_entries(node: Node) -> dict[str, Node]:
    """A section's entries by the user's own names, up to a limit."""
    if len(node.named()) > MOST_NAMED:
        node.fail(f"over the limit of {MOST_NAMED}: remove some")
    return node.named()


@dataclass(frozen=True)
class Audio:
    driver: str = "auto"
    device: str = ""
    output_device: str = ""
    sample_rate: int = 0  # 0 is the device's own
    block: int = 256
    file: Path | None = None


@dataclass
class Declarations:
    """What a set-up has declared before the entry that is being read."""

    folder: Path
    files: list[Path]  # that are read or written; no recording may take the name of one
    audio: Audio = field(default_factory=Audio)
    midi_file: Path | None = None  # that stands in for the input
    sounding: bool = False  # whether anything in the set-up plays through the card
    dictionaries: dict[str, Dictionary | None] = field(default_factory=lambda: {SHIPPED: None})
    sources: dict[str, "SourcePlan"] = field(default_factory=dict)
    score: ScorePlan | None = None
    _midi_channels: int = 0

    @property
    def listeners(self) -> dict[str, "ListenerPlan"]:
        return {name: plan for name, plan in self.sources.items() if isinstance(plan, ListenerPlan)}

    def input(self, node: Node) -> Path:
        """The path that `node` gives, of a file that is read."""
        self.files.append(node.path(self.folder))
        return self.files[-1]

    def output(self, node: Node) -> Path:
        """The path that `node` gives, of a file that can be written without harm to another."""
        path = node.path(self.folder)
        if os.path.abspath(path) in map(os.path.abspath, self.files):
            node.fail(f"{path} is also an input, or another recording: choose another name")
        with node.blamed():
            check_output(path, self.files, touch=False)
        self.files.append(path)
        return path

    def dictionary(self, node: Node) -> Dictionary:
        """Load the dictionary whose path `node` gives."""
        path = self.input(node)
        with node.blamed():
            return Dictionary.load(path)

    def midi_channel(self, keys: Section, count: int = 1) -> int:
        """The first of `count` channels: `midi_channel`, or the next that no source has taken."""
        self._midi_channels += count
        if "midi_channel" in keys:
            return int(keys["midi_channel"].parse(CHANNEL))
        return instrument_channel(self._midi_channels - count)


class Plan:
    """One entry of a set-up. Making it checks the entry, and opens no device."""

    section: ClassVar[str]

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        self.name = name
        self.node = node
        self.declared = declared
        self._first_file = len(declared.files)
        self._stamps: list[object] = []

    def note_files(self, *more: Path) -> None:
        """Once it is made: remember the state of the files that it has named, for `continues`."""
        for path in (*self.declared.files[self._first_file :], *more):
            with contextlib.suppress(OSError):
                self._stamps.append((path, path.stat().st_mtime_ns, path.stat().st_size))

    def identity(self) -> object:
        """All that decides what `open` gives. By default: its keys but the live ones, and files."""
        keys = self.node.key_names()
        fixed = keys.keys() - self.live_specs().keys()
        return {key: keys[key].plain_data() for key in fixed}, self._stamps

    def continues(self, old: "Plan") -> bool:
        """Whether, after a reload, what `old` has opened goes on. If not, it is opened anew."""
        return type(self) is type(old) and self.identity() == old.identity()

    def key_path(self, setting: str) -> tuple[str, ...]:
        """Where a live setting is written in a set-up, from the top."""
        return (self.section, self.name, setting)

    def live_values(self) -> dict[str, Any]:
        """The first values of `live_specs`. By default, those that the entry gives."""
        keys = self.node.key_names()
        return {
            key: keys[key].parse(spec) for key, spec in self.live_specs().items() if key in keys
        }

    @property
    def input_channels(self) -> tuple[int, ...]:
        """Those of the audio that it reads, from 1. 0 is a device's first, or a file's mix."""
        return ()

    def live_specs(self) -> dict[str, Spec]:
        """The settings that can change while playing."""
        return {}

    def read_changes(self, node: Node) -> dict[str, Any]:
        """What a scene or cue sets, checked."""
        specs = self.live_specs()
        return node.keyed(specs).parse(specs)

    def clash(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
        """Why the changes `second` would be refused after `first`, if they would."""
        return ""

    def describe(self) -> str:
        """A line for `run --check`, or nothing."""
        return ""

    def open(self, context: Any) -> Any:
        """Give the running Source or Outlet. `context` is a `stage.context.Context`."""
        raise NotImplementedError


class SourcePlan(Plan):
    """A kind of source. Its entries stand in the set-up's `section`."""

    score_keys: ClassVar[tuple[str, ...]] = ()  # that it adds to the section `score`
    midi_channel = 1
    instruments: tuple[str, ...] = ()  # the names on its events, for a route's filter
    programs: Mapping[int, int] = {}  # General MIDI programs from 0, by channel from 1
    expressive = False  # whether it gives cents and loudness through its notes
    has_parts = False  # whether its events name several instruments
    duration_s = 0.0  # of a file that it plays in place of the audio input

    def key_path(self, setting: str) -> tuple[str, ...]:
        return ("score", setting) if self.section == "score" else super().key_path(setting)

    def identity(self) -> object:
        return super().identity(), self.midi_channel

    @classmethod
    def entries(cls, section: Node, declared: Declarations) -> dict[str, Node]:
        """The entries of this kind's section, by name."""
        return named_entries(section)

    @classmethod
    def claims(cls, node: Node, declared: Declarations) -> bool:
        """Whether an entry is of this kind. Of those that share a section, the first has it."""
        return True


class ListenerPlan(SourcePlan):
    """A source that is a player: the default of routes, and what triggers and followers hear."""

    section = "listeners"
    settings: Settings | None = None  # of its engine, if it has one


class RoutePlan(Plan):
    """A kind of outlet, and the route to it. A route names its kind with the one key `kind`."""

    section = "routes"
    kind: ClassVar[str]
    own_keys: tuple[str, ...] = ()
    finds_own_keys: ClassVar[bool] = False  # more of them, as it reads its entry
    carries: ClassVar[str] = ""  # the protocol of the cue messages that it takes
    sounds: ClassVar[bool] = False  # through the card
    records: ClassVar[bool] = False  # and so goes on through mutes and scenes
    opens_port: ClassVar[bool] = False  # and so is left out offline
    target: Any
    outputs: tuple[int, ...] = ()  # of the card, from 1
    prefix = PREFIX  # of the OSC commands that are answered in its name

    @classmethod
    def claims(cls, value: Node) -> bool:
        """Whether this value of `kind` is for it. Of kinds that share a key, the first has it."""
        return True

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        self.keys = keys = node.keyed((self.kind, *ROUTE_KEYS, *self.own_keys))
        self.sources = keys["from"].some_of(declared.sources, "source") or tuple(declared.listeners)
        self.note_filter = chosen = NoteFilter(**keys.parse(FILTER_SPECS))
        if chosen.lowest_key > chosen.highest_key or chosen.min_velocity > chosen.max_velocity:
            node.fail("its range of keys or velocities is empty: swap the ends")
        playing = [name for plan in declared.sources.values() for name in plan.instruments]
        for instrument in chosen.instruments:
            keys["instruments"].with_value(instrument).one_of(playing, "instrument")

    def live_specs(self) -> dict[str, Spec]:
        return {} if self.records else {"transpose": FILTER_SPECS["transpose"]}

    def live_values(self) -> dict[str, Any]:
        return {} if self.records else {"transpose": self.note_filter.transpose}

    def identity(self) -> object:
        """The filter is no part of it: a route can change that while notes sound."""
        fixed = {self.kind, *self.own_keys} - self.live_specs().keys()
        written = {key: self.keys[key].plain_data() for key in fixed}
        sources = [self.declared.sources[name] for name in self.sources] if self.sounds else []
        programs = {channel: one for plan in sources for channel, one in plan.programs.items()}
        expressive = any(plan.expressive for plan in sources)
        return written, self.target, programs, expressive, [] if self.records else self._stamps

    def describe(self) -> str:
        return f"route {self.name}: {', '.join(self.sources)} -> {self.kind} {self.target}"

    def streams(self, context: Any, route: Any) -> Any:
        """A Component that sends on `route` by the clock, if the kind has such messages."""
        return None


@dataclass(frozen=True)
class Scene:
    routes: tuple[str, ...]
    trigger: frozenset[int]
    changes: dict[str, dict[str, Any]]  # per source or route
    node: Node
