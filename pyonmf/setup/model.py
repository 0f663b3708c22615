"""A whole set-up, read and checked without opening any device."""

import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

from pyonmf.errors import PyonmfError
from pyonmf.events import PIANO
from pyonmf.io import midi
from pyonmf.io.audio import AudioFile
from pyonmf.io.files import PathLike
from pyonmf.settings import Spec
from pyonmf.setup import kept, plans
from pyonmf.setup.control import ControlPlan, parse_control, parse_page
from pyonmf.setup.cues import CueReader
from pyonmf.setup.document import Node, Section, from_file, from_python
from pyonmf.setup.plans import Audio, Declarations, RoutePlan, Scene, SourcePlan, named_entries
from pyonmf.setup.score import SCORE_KEYS, parse_score

VERSION = 1
_KEYS = ("version", "audio", "dictionaries", "routes", "scenes", "start_scene", "score", "bars")
_KEYS_OF_FACES = ("control", "page")


class SetupPlan:
    """A set-up, of the kinds of source and outlet that a subclass lists."""

    _source_kinds: ClassVar[Sequence[type[SourcePlan]]] = ()
    _outlet_kinds: ClassVar[Sequence[type[RoutePlan]]] = ()

    def __init__(
        self,
        description: Mapping[str, Any] | Node,
        folder: PathLike = "",
        *,
        _kept_in: Path | None = None,
    ) -> None:
        self.written = description if isinstance(description, Node) else from_python(description)
        self.read_again: Callable[[], SetupPlan] = lambda: type(self)(self.written, folder)
        self.kept_file = _kept_in
        self.kept = kept.read_kept(_kept_in, self.written, PIANO) if _kept_in else []
        root = kept.merged(self.written, self.kept)
        sections = list(dict.fromkeys(kind.section for kind in self._source_kinds))
        keys = _versioned(root, dict.fromkeys((*_KEYS, *sections, *_KEYS_OF_FACES)))
        self.folder = Path(folder)
        self._declared = declared = Declarations(self.folder, [Path(root.file)])
        declared.sounding = self._is_sounding(keys)
        self._read_audio(keys["audio"])
        for name, node in named_entries(keys["dictionaries"]).items():
            declared.dictionaries[name] = declared.dictionary(node)
        self.audio = declared.audio
        self.midi_file = declared.midi_file
        self.dictionaries = declared.dictionaries
        self.sources = declared.sources
        self._read_sources("listeners", keys["listeners"])
        self.listeners = declared.listeners
        self._check_input(keys["audio"].key_names())
        self._read_score(keys)
        for section in sections:
            if section != "listeners":
                self._read_sources(section, keys[section])
        self.routes: dict[str, RoutePlan] = {}
        for name, node in named_entries(keys["routes"]).items():
            self.routes[name] = self._kind_of(node)(name, node, declared)
            self.routes[name].note_files()
        self.scenes = {name: self._scene(node) for name, node in keys["scenes"].named().items()}
        self.start_scene = next(iter(self.scenes), "")
        if "start_scene" in keys:
            self.start_scene = keys["start_scene"].one_of(self.scenes, "scene")
        self.control_plan = ControlPlan()
        if "control" in keys:
            self.control_plan = parse_control(keys["control"], self.routes.values())
        self.control = self.control_plan.address
        self.page = parse_page(keys["page"]) if "page" in keys else None
        self.score = declared.score
        if self.score:
            reader = CueReader(declared, self.routes, self.scenes, self._changes)
            self.score.cues[:] = reader.read(self.score)

    @classmethod
    def load(cls, path: PathLike, *, input_file: PathLike | None = None) -> Self:
        """Read the YAML file `path`. `input_file` is a recording to play in place of its input."""
        root = from_file(path)
        if input_file is not None:
            key = next((key for key in root.named() if key.lower() == "audio"), "audio")
            audio = root.value[key].named() if key in root.value else {}
            audio = {name: node for name, node in audio.items() if name.lower() != "file"}
            root.value[key] = Node(
                audio | {"file": Node(os.path.abspath(input_file))}, key, root.file, 1
            )
        setup = cls(root, Path(path).parent, _kept_in=kept.kept_path(os.fspath(path)))
        setup.read_again = lambda: cls.load(path, input_file=input_file)
        return setup

    def _is_sounding(self, keys: Section) -> bool:
        """Whether a route or a cue will play through the card."""
        cues = keys["score"].key_names().get("cues", Node(None)).items()
        return any("play" in cue.key_names() for cue in cues) or any(
            self._kind_of(route).sounds for route in keys["routes"].named().values()
        )

    @property
    def improvisers(self) -> dict[str, Any]:
        """The sources of that section."""
        return {name: plan for name, plan in self.sources.items() if plan.section == "improvisers"}

    @property
    def input_channels(self) -> list[int]:
        """Those of the audio that any source or route reads."""
        everyone = [*self.sources.values(), *self.routes.values()]
        return sorted({channel for plan in everyone for channel in plan.input_channels})

    @property
    def outputs(self) -> int:
        """How many of the card's outputs it needs."""
        used = [output for plan in self.routes.values() for output in plan.outputs]
        return max([*used, 2 * self._declared.sounding])

    def live_specs(self, name: str) -> dict[str, Spec]:
        """What can change while playing, of the source or route `name`."""
        having = (section[name] for section in (self.sources, self.routes) if name in section)
        return {key: spec for plan in having for key, spec in plan.live_specs().items()}

    def _read_audio(self, node: Node) -> None:
        keys = node.keyed((*plans.AUDIO_SPECS, "device", "output_device", "file"))
        values = keys.parse(plans.AUDIO_SPECS)
        values |= {name: keys[name].text() for name in ("device", "output_device") if name in keys}
        path = self._declared.input(keys["file"]) if "file" in keys else None
        if path and path.suffix.lower() in midi.READ_SUFFIXES:
            self._declared.midi_file = path
        elif path:
            values["file"] = path
            with keys["file"].blamed():
                AudioFile(path).close()
        self._declared.audio = Audio(**values)

    def _check_input(self, audio: Mapping[str, Node]) -> None:
        """That a file has a listener which can hear it, and that each microphone has an input."""
        hearing = [name for name, plan in self.listeners.items() if plan.input_channels]
        if self.midi_file and hearing:
            audio["file"].fail(
                f"{self.midi_file} is MIDI, and {hearing[0]} listens to sound: give a recording"
            )
        if self.audio.file and not hearing:
            audio["file"].fail(f"{self.audio.file} is sound, and no listener hears that: give MIDI")
        if hearing and self.audio.driver == "none" and not self.audio.file:
            audio["driver"].fail("with no driver there is no input: give a file, or another driver")

    def _read_sources(self, section: str, node: Node) -> None:
        declared = self._declared
        kinds = [kind for kind in self._source_kinds if kind.section == section]
        entries = kinds[0].entries(node, declared)
        if section == "listeners" and not entries:
            entries = {PIANO: node}
        for name, entry in entries.items():
            if name in self.sources:
                entry.fail(f"one of the {self.sources[name].section} has this name too: rename one")
            kind = next(kind for kind in kinds if kind.claims(entry, declared))
            self.sources[name] = kind(name, entry, declared)
            score = declared.score
            self.sources[name].note_files(*[score.path] if score and section == "score" else [])

    def _read_score(self, keys: Section) -> None:
        if "score" in keys:
            added = (key for kind in self._source_kinds for key in kind.score_keys)
            settings = {name: plan.settings for name, plan in self.listeners.items()}
            score = keys["score"].keyed((*SCORE_KEYS, *added))
            self._declared.score = parse_score(
                score, self._declared.input, settings, keys.get("bars")
            )
        elif "bars" in keys:
            keys["bars"].fail("it has no effect without a score: add one, or remove it")

    def _kind_of(self, route: Node) -> type[RoutePlan]:
        kinds = self._outlet_kinds
        for kind in kinds:
            if kind.finds_own_keys and kind.kind in route.key_names():
                return kind
        names = list(dict.fromkeys(kind.kind for kind in kinds))
        own = (key for kind in kinds for key in kind.own_keys)
        keys = route.keyed(dict.fromkeys((*names, *plans.ROUTE_KEYS, *own)))
        given = [name for name in names if name in keys]
        if len(given) != 1:
            route.fail(f"a route goes to one place: give exactly one of {', '.join(names)}")
        (name,) = given
        kind = next(kind for kind in kinds if kind.kind == name and kind.claims(keys[name]))
        for key in keys.keys() - {name, *plans.ROUTE_KEYS, *kind.own_keys}:
            keys[key].fail(f"it has no effect on this {name} route: remove it")
        return kind

    def _changes(self, node: Node) -> dict[str, dict[str, Any]]:
        """A `set`: by source or route, the new values of settings."""
        changes = {}
        for name, entry in node.named().items():
            everyone = [*self.sources, *self.routes]
            name = entry.with_value(name).one_of(everyone, "listener, improviser or route")
            changes[name] = (self.sources.get(name) or self.routes[name]).read_changes(entry)
        return changes

    def _scene(self, node: Node) -> Scene:
        keys = node.keyed(("routes", "trigger", "set"))
        routes = keys["routes"].some_of(self.routes, "route")
        trigger = frozenset(item.parse(Spec("key")) for item in keys["trigger"].items())
        opened = routes if "routes" in keys else tuple(self.routes)
        return Scene(opened, trigger, self._changes(keys["set"]), node)


def _versioned(root: Node, allowed: Mapping[str, None]) -> Section:
    """The top-level keys. A later version is named as such, before any key of it is refused."""
    for name, node in root.named().items():
        if name.lower() == "version" and node.parse(Spec("integer", "", 1, 1e9)) > VERSION:
            node.fail(f"this pyonmf reads version {VERSION}: upgrade pyonmf")
    keys = root.keyed(allowed)
    if root.file and "version" not in keys:
        root.fail(f"the format's version is missing: add the line 'version: {VERSION}'")
    return keys


def clashes(setup: SetupPlan) -> Iterator[str]:
    """A line for each scene or cue that would be refused after another."""
    setters: list[tuple[str, Mapping[str, Mapping[str, Any]]]]
    setters = [(f"scene {name}", scene.changes) for name, scene in setup.scenes.items()]
    cues = setup.score.cues if setup.score else []
    setters += [(f"cue {cue.name}", cue.changes) for cue in cues if cue.changes]
    for (first, before), (second, after) in itertools.permutations(setters, 2):
        for name in before.keys() & after.keys() & setup.sources.keys():
            if cause := setup.sources[name].clash(before[name], after[name]):
                yield f"{second} would be refused after {first}: {name}: {cause}"


def keep_values(setup: SetupPlan, values: Mapping[kept.KeyPath, Any]) -> Path:
    """Add settings to the file of the set-up's kept sound check, and give its path."""
    if not setup.kept_file:
        raise PyonmfError("this set-up has no file to keep them beside: use Setup.load")
    earlier = kept.read_kept(setup.kept_file, setup.written, PIANO)
    entries = kept.updated(setup.written, earlier, values)
    type(setup)(kept.merged(setup.written, entries), setup.folder)  # the next start must not fail
    kept.write_kept(setup.kept_file, entries)
    return setup.kept_file
