"""An improviser as a source: its keys in a set-up, its playing, and its memories."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyonmf.errors import PyonmfError, PyonmfWarning, suggest
from pyonmf.events import Event
from pyonmf.improvise.agent import Agent
from pyonmf.improvise.controls import IMPROVISER_SPECS, ImproviserControls
from pyonmf.improvise.corpus import ANY_INSTRUMENT, Piece, corpus_files, read_corpus
from pyonmf.improvise.files import check_memory_file, read_slices
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.own_sound import lead_s
from pyonmf.improvise.slices import Slices, sliced
from pyonmf.routes.osc import Value
from pyonmf.settings import PRESETS, Spec
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, Plan, SourcePlan, named_entries
from pyonmf.sources.input_sound import InputSound
from pyonmf.sources.memories import MemoryStore
from pyonmf.stage.component import Component, Source
from pyonmf.stage.context import Context

_KEYS = ("from", "midi_channel", "midi_file", "corpus", "memories")


def _pieces(item: Node, declared: Declarations, preset: str, *, sound: bool) -> list[Piece]:
    """Those of one entry of `corpus`: a path, or `file` with the `preset` that is to hear it."""
    if isinstance(item.value, dict):
        keys = item.keyed(("file", "preset"))
        preset = keys["preset"].one_of(PRESETS, "preset") if "preset" in keys else preset
        item = keys["file"]
    with item.blamed():
        files = corpus_files(declared.input(item), sound=sound)
    declared.files += files  # so that no recording is written over a file in a folder
    return [Piece(file, preset) for file in files]


class ImproviserPlan(SourcePlan):
    """All its files are read here, so that neither opening it nor a `load` waits for the disk."""

    section = "improvisers"

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        self._keys = keys = node.keyed((*_KEYS, *IMPROVISER_SPECS))
        self.sources = keys["from"].some_of(declared.listeners, "source") or tuple(
            declared.listeners
        )
        self.controls = keys.parse(IMPROVISER_SPECS)
        self.midi_channel = declared.midi_channel(keys)
        self.instruments = (name,)
        listeners = [declared.listeners[source] for source in self.sources]
        heard = [plan.settings for plan in listeners if plan.settings]
        self._preset = heard[0].preset if heard else ANY_INSTRUMENT
        # The presets for any instrument may hear a line, and so may a MIDI controller.
        self.may_be_line = any(
            not one.settings or one.settings.method == "general" for one in listeners
        )
        self.keeps_sound = False
        # The only files that commands and scenes can save and load.
        entries = named_entries(keys["memories"])
        self.memories = {name: declared.input(entry) for name, entry in entries.items()}
        self.first_memory = ""  # the one to begin with, if it has been saved
        self.midi_file: Path | None = None
        if "midi_file" in keys and keys["midi_file"].text() in self.memories:
            self.first_memory = keys["midi_file"].text()
        elif "midi_file" in keys:
            self.midi_file = declared.input(keys["midi_file"])
        self._read_files(declared)
        has_curves = any(music.rows["is_line"].any() for music in self._music)
        self.expressive = has_curves or any(plan.expressive for plan in listeners)

    def _read_files(self, declared: Declarations) -> None:
        keys = self._keys
        sound = self.keeps_sound
        self.saved: dict[Path, Slices] = {}  # those of `memories` that exist
        for name, entry in keys["memories"].named().items():
            with entry.blamed():
                check_memory_file(path := self.memories[name])
                if os.path.exists(path):
                    self.saved[path] = read_slices(path, sound=sound)
        self.known = sliced()
        if self.midi_file:
            with keys["midi_file"].blamed():
                self.known = read_slices(self.midi_file, sound=sound, may_be_empty=True)
        pieces = [
            piece
            for item in keys["corpus"].items()
            for piece in _pieces(item, declared, self._preset, sound=sound)
        ]
        with keys["corpus"].blamed():
            self.corpus = read_corpus(pieces, sound=sound)

    @property
    def _music(self) -> list[Slices]:
        return [self.corpus, self.known, *self.saved.values()]

    @property
    def has_sound(self) -> bool:
        """Whether any of its files has brought sound."""
        return any(music.reels for music in self._music)

    def keep_sound(self, declared: Declarations) -> None:
        """A route is to play it with the sound that it learns from."""
        if not self.keeps_sound:
            self.keeps_sound = True
            self._read_files(declared)

    def live_specs(self) -> dict[str, Spec]:
        return dict(IMPROVISER_SPECS)

    def live_values(self) -> dict[str, Any]:
        return vars(ImproviserControls()) | self.controls

    def identity(self) -> object:
        corpus = (self.corpus.notes, [reel.length for reel in self.corpus.reels.values()])
        return self.sources, self.midi_channel, self.keeps_sound, corpus

    def continues(self, old: Plan) -> bool:
        """Always, or a reload would lose its memory. `ImproviserSource.adopt` sees to the rest."""
        return isinstance(old, ImproviserPlan)

    def read_changes(self, node: Node) -> dict[str, Any]:
        """Its controls, and `save`, `forget` and `load`."""
        keys = node.keyed((*IMPROVISER_SPECS, "save", "forget", "load"))
        changes = keys.parse(IMPROVISER_SPECS | {"forget": Spec("switch")})
        for action in keys.keys() & {"save", "load"}:
            changes[action] = keys[action].one_of(self.memories, "memory")
        return changes

    def open(self, context: Context) -> "ImproviserSource":
        return ImproviserSource(self, context)


class ImproviserSource(Source):
    """`failure` is why its last save, or a scene's load, did not happen."""

    plan: ImproviserPlan

    def __init__(self, plan: ImproviserPlan, context: Context) -> None:
        super().__init__(plan)
        self.failure = ""
        self._context = context
        self._store = context.service(MemoryCommands).store
        self._store.add(plan.memories.values(), plan.saved)
        self._begin(plan.known, plan.controls)
        if plan.first_memory and (saved := self._store.get(plan.memories[plan.first_memory])):
            self._agent.recall(saved)

    def _begin(self, known: Slices, controls: Mapping[str, Any]) -> None:
        plan = self.plan
        audio = self._context.audio
        self.hears = plan.sources
        self._sound: InputSound | None = None
        if plan.keeps_sound:
            self._sound = self._context.service(InputSound)
            for listener in plan.sources:
                self._sound.record(listener)
        lead = lead_s(audio.rate, audio.block) if plan.keeps_sound else 0.0
        self._agent = Agent(plan.corpus, known, controls, may_be_line=plan.may_be_line, lead_s=lead)

    def adopt(self, plan: ImproviserPlan) -> None:
        """It keeps what it has heard, and breaks off only if more than controls have changed."""
        old = self.plan
        self.plan = plan
        self._store.add(plan.memories.values(), plan.saved)
        if plan.identity() == old.identity():
            plan.corpus = old.corpus  # so that its sound is not held twice
            return
        self._context.router.end_notes_of(plan.name)
        heard = self.memory.heard()
        self._begin(sliced(), self._agent.controls)
        self._agent.recall(heard)

    @property
    def memory(self) -> Memory:
        return self._agent.memory

    def hear(self, source: str, event: Event) -> None:
        self._agent.hear(event, self._sound.recorder(source) if self._sound else None)

    def play(self, time_s: float) -> Iterator[Event]:
        for event in self._agent.play(time_s):
            yield replace(event, channel=self.plan.midi_channel, instrument=self.plan.name)

    def panic(self, time_s: float) -> None:
        self._agent.panic(time_s)

    @property
    def busy(self) -> bool:
        return self._agent.busy

    def status(self) -> dict[str, Value]:
        failure = f" ({self.failure})" if self.failure else ""
        minutes, seconds = divmod(round(self.memory.sound_s), 60)
        sound = f", {minutes}:{seconds:02} of sound" if self.plan.keeps_sound else ""
        return {f"memory/{self.plan.name}": f"{self.memory.learned} slices{sound}{failure}"}

    def values(self) -> dict[str, Any]:
        return dict(self._agent.controls)

    def set(self, changes: Mapping[str, Any]) -> None:
        """Controls, and a scene's `save`, `forget` and `load`, which are done in that order."""
        controls = dict(changes)
        save, forget, load = (controls.pop(key, None) for key in ("save", "forget", "load"))
        try:
            if save and self._agent.memory.learned:
                self.save(save)
            self._agent.set(controls)
            if forget:
                self.forget()
            if load:
                self.load(load)
        except PyonmfError as error:
            self._agent.set(controls)  # a scene begins all the same
            self.failure = str(error)

    def forget(self) -> None:
        self._agent.recall(sliced())

    def save(self, name: str) -> None:
        if not self._agent.memory.learned:
            raise PyonmfError(f"{self.plan.name} has nothing to save: play something first")
        self._store.put(self.plan.memories[name], self._agent.memory.heard(), self.plan.name, name)

    def load(self, name: str) -> None:
        path = self.plan.memories[name]
        saved = self._store.get(path)
        if saved is None:
            raise PyonmfError(f"there is no file {path} yet: save '{name}' first")
        self._agent.recall(saved)
        self.failure = ""


class MemoryCommands(Component):
    """The commands `forget`, `save` and `load` for all improvisers, and the news of each save."""

    def __init__(self, context: Context) -> None:
        # Offline nothing is written, or the next run would begin with another memory.
        self.store = MemoryStore(writing=not context.offline)
        self._controls = context.controls
        self._announce = context.router.announce
        self._told: dict[str, str] = {}  # per improviser, the last failure announced

    @property
    def _improvisers(self) -> dict[str, ImproviserSource]:
        sources = self._controls.sources.items()
        return {name: one for name, one in sources if isinstance(one, ImproviserSource)}

    def actions(self) -> dict[str, Callable[..., object]]:
        return {"forget": self._forget, "save": self._save, "load": self._load}

    def _chosen(self, *who: str, memory: str = "") -> list[ImproviserSource]:
        """The one named, or else all, or all that have such a `memory`."""
        everyone = self._improvisers
        if who and who[0] not in everyone:
            raise PyonmfError(f"there is no improviser '{who[0]}': {suggest(who[0], everyone)}")
        asked = [everyone[who[0]]] if who else list(everyone.values())
        having = [one for one in asked if not memory or memory in one.plan.memories]
        if memory and not having:
            hint = suggest(memory, [name for one in asked for name in one.plan.memories])
            raise PyonmfError(f"the set-up names no memory '{memory}': {hint}")
        return having

    def _forget(self, *who: str) -> None:
        if who == ("1",) and "1" not in self._improvisers:  # what a button sends
            who = ()
        for improviser in self._chosen(*who):
            improviser.forget()

    def _save(self, *words: str) -> None:
        """[WHO] NAME. The message `saved` follows once the file is written."""
        for improviser in self._chosen(*words[:-1], memory=words[-1]):
            improviser.save(words[-1])

    def _load(self, *words: str) -> None:
        """[WHO] NAME."""
        for improviser in self._chosen(*words[:-1], memory=words[-1]):
            improviser.load(words[-1])

    def tick(self, time_s: float) -> None:
        self._report()

    def _report(self) -> None:
        improvisers = self._improvisers
        for who, name, failure in self.store.written():
            self._told[who] = ""
            if who in improvisers:
                improvisers[who].failure = str(failure or "")
            if not failure:
                self._announce("saved", who, name)
        for who, improviser in improvisers.items():
            if improviser.failure and improviser.failure != self._told.get(who):
                self._announce("error", improviser.failure[:200])
            self._told[who] = improviser.failure

    def close(self) -> None:
        """Waits until every memory that was saved is on the disk."""
        self.store.close()
        self._report()
        for improviser in self._improvisers.values():
            if improviser.failure:
                warnings.warn(improviser.failure, PyonmfWarning, 2)
