"""The improvisers of a performance."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyonmf.errors import PyonmfError, PyonmfWarning, suggest
from pyonmf.events import NoteEvent
from pyonmf.improvise.agent import Agent
from pyonmf.improvise.slices import sliced
from pyonmf.io.midi import read_midi_notes
from pyonmf.setup.improvisers import ImproviserPlan
from pyonmf.setup.model import Setup
from pyonmf.stage.shelf import Shelf

_DOUBT_S = 0.35  # for the rest of a trigger chord to be struck, and to be heard
_MOST_DOUBTED = 512  # events


class Partner:
    """`failure` is why its last save, or a scene's load, did not happen."""

    def __init__(self, name: str, plan: ImproviserPlan, shelf: Shelf) -> None:
        self._name, self.plan, self._shelf = name, plan, shelf
        known = sliced([read_midi_notes(plan.midi_file)] if plan.midi_file else [])
        self._agent = Agent(plan.corpus, known, plan.controls)
        if plan.first_memory and (saved := self._shelf.get(plan.memories[plan.first_memory])):
            self._agent.recall(saved)
        self.failure = ""

    def note(self, source: str, event: NoteEvent) -> None:
        if source in self.plan.sources:
            self._agent.hear(event)

    def play(self, time_s: float) -> Iterator[NoteEvent]:
        for event in self._agent.play(time_s):
            yield replace(event, channel=self.plan.midi_channel, instrument=self._name)

    def panic(self, time_s: float) -> None:
        self._agent.panic(time_s)

    @property
    def busy(self) -> bool:
        """Whether it has something to finish. Playing that has no end does not count."""
        return self._agent.busy

    @property
    def state(self) -> str:
        return f"{self._agent.memory.learned} slices" + f" ({self.failure})" * bool(self.failure)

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
            if not (save or load):
                raise
            self._agent.set(controls)  # a scene begins all the same
            self.failure = str(error)

    def _file(self, name: str) -> Path:
        if name not in self.plan.memories:
            hint = suggest(name, self.plan.memories)
            raise PyonmfError(f"the set-up gives {self._name} no memory '{name}': {hint}")
        return self.plan.memories[name]

    def forget(self) -> None:
        self._agent.recall(sliced())

    def save(self, name: str) -> None:
        path = self._file(name)
        if not self._agent.memory.learned:
            raise PyonmfError(f"{self._name} has nothing to save: play something first")
        self._shelf.put(path, self._agent.memory.heard(), self._name, name)

    def load(self, name: str) -> None:
        saved = self._shelf.get(self._file(name))
        if saved is None:
            raise PyonmfError(f"there is no file {self._file(name)} yet: save '{name}' first")
        self._agent.recall(saved)
        self.failure = ""


class Partners(dict[str, Partner]):
    """All of a set-up's, by name. They hear everything but the keys that trigger scenes.

    The first key of a chord is only later known to be a trigger. So such a key waits, and to keep
    their order so do the notes behind it.
    """

    def __init__(self, setup: Setup, announce: Callable[..., None]) -> None:
        plans, self._announce = setup.improvisers, announce
        self._shelf = Shelf(path for plan in plans.values() for path in plan.memories.values())
        super().__init__({name: Partner(name, plan, self._shelf) for name, plan in plans.items()})
        self._doubtful = {key for scene in setup.scenes.values() for key in scene.trigger}
        self._triggered: dict[int, float] = {}  # by key, the start of its last note in a trigger
        self._waiting: deque[tuple[str, NoteEvent]] = deque()
        self._told = dict.fromkeys(plans, "")  # the last failure announced

    def disregard(self, starts_s: Mapping[int, float]) -> None:
        """The notes of these keys that began at these times are a trigger."""
        self._triggered |= starts_s
        self._pass_on(-1)

    def note(self, source: str, event: NoteEvent) -> None:
        if self:
            self._waiting.append((source, event))
            self._pass_on(event.decided_at_s)

    def _pass_on(self, time_s: float) -> None:
        while self._waiting:
            source, event = self._waiting[0]
            doubted = event.is_on and event.pitch in self._doubtful
            trigger = doubted and self._triggered.get(event.pitch) == event.time_s
            early = time_s < event.time_s + _DOUBT_S and len(self._waiting) < _MOST_DOUBTED
            if doubted and early and not trigger:
                return
            self._waiting.popleft()
            for partner in () if trigger else self.values():
                partner.note(source, event)

    def play(self, time_s: float) -> Iterator[tuple[str, NoteEvent]]:
        """What is due, and whose it is."""
        self._pass_on(time_s)
        self._report()
        for name, partner in self.items():
            for event in partner.play(time_s):
                yield name, event

    def _report(self) -> None:
        for who, name, failure in self._shelf.written():
            self[who].failure, self._told[who] = str(failure or ""), ""
            if not failure:
                self._announce("saved", who, name)
        for who, partner in self.items():
            if partner.failure and partner.failure != self._told[who]:
                self._announce("error", partner.failure[:200])
            self._told[who] = partner.failure

    @property
    def busy(self) -> bool:
        return bool(self._waiting) or any(partner.busy for partner in self.values())

    def _chosen(self, *who: str, memory: str = "") -> list[Partner]:
        """The one named, or else all, or all that have such a `memory`."""
        if not self:
            raise PyonmfError("there is no improviser: add one to the set-up")
        if who and who[0] not in self:
            raise PyonmfError(f"there is no improviser '{who[0]}': {suggest(who[0], self)}")
        asked = [self[who[0]]] if who else list(self.values())
        having = [partner for partner in asked if not memory or memory in partner.plan.memories]
        if not having:
            hint = suggest(memory, [name for one in asked for name in one.plan.memories])
            raise PyonmfError(f"the set-up names no memory '{memory}': {hint}")
        return having

    def forget(self, *who: str) -> None:
        if who == ("1",) and "1" not in self:  # what a button sends
            who = ()
        for partner in self._chosen(*who):
            partner.forget()

    def save(self, *words: str) -> None:
        """[WHO] NAME. The message `saved` follows once the file is written."""
        for partner in self._chosen(*words[:-1], memory=words[-1]):
            partner.save(words[-1])

    def load(self, *words: str) -> None:
        """[WHO] NAME."""
        for partner in self._chosen(*words[:-1], memory=words[-1]):
            partner.load(words[-1])

    def close(self) -> None:
        """Waits until every memory that was saved is on the disk."""
        self._shelf.close()
        self._report()
        for partner in self.values():
            if partner.failure:
                warnings.warn(partner.failure, PyonmfWarning, 2)
