"""Joins the ear, the memory and the hands, and gives them to the mode that is to play."""

import random
from typing import Any, cast

from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import NoteEvent
from pyonmf.improvise.accompanist import Accompanist
from pyonmf.improvise.answerer import Answerer
from pyonmf.improvise.controls import DEFAULTS, IMPROVISER_SPECS, Controls
from pyonmf.improvise.ear import Ear
from pyonmf.improvise.hands import Hands
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.slices import Slices
from pyonmf.improvise.wanderer import Wanderer
from pyonmf.settings import checked

_LEAST_SLICES = 4


class Mind:
    """All that an improviser does, with no file in it: no method takes longer than a tick."""

    def __init__(self, corpus: Slices, known: Slices, controls: dict[str, Any]) -> None:
        self.controls: Controls = DEFAULTS.copy()
        self._random = random.Random(0)
        self.set(controls)
        self.memory = Memory(self.controls, corpus)
        self.memory.extend(known)
        self._ear, self._hands = Ear(), Hands()
        parts = (self.controls, self.memory, self._hands, self._random)
        self._wanderer = Wanderer(*parts)
        self._accompanist = Accompanist(*parts, self._ear)
        self._answerer = Answerer(*parts, self._ear)
        self._playing: Wanderer | Accompanist | Answerer | None = None
        self._hushed_s: float | None = None  # the time of a panic that no note has followed

    def set(self, changes: dict[str, Any]) -> None:
        for name, value in changes.items():
            if name not in IMPROVISER_SPECS:
                raise PyonmfError(
                    f"there is no control '{name}': {suggest(name, IMPROVISER_SPECS)}"
                )
            cast(dict[str, Any], self.controls)[name] = checked(name, IMPROVISER_SPECS[name], value)
            if name == "seed":
                self._random.seed(self.controls["seed"])

    def hear(self, event: NoteEvent) -> None:
        self.memory.hear(event)
        self._ear.hear(event, self.controls["pause_s"])
        if event.is_on and self._hushed_s is not None and event.time_s >= self._hushed_s:
            self._hushed_s = None

    def _player(self) -> Wanderer | Accompanist | Answerer | None:
        """The one that the mode calls for, if there is anything to play."""
        controls, memory = self.controls, self.memory
        if self._hushed_s is not None or len(memory) < _LEAST_SLICES or memory.first == len(memory):
            return None
        if controls["mode"] == "answer":
            measured = controls["answer_s"] or controls["answer_phrases"]
            return self._answerer if measured else self._wanderer
        if controls["mode"] == "along":
            return self._wanderer
        return self._accompanist if controls["mode"] == "accompany" else None

    def play(self, time_s: float) -> list[NoteEvent]:
        quiet_s = time_s - self._ear.heard_s
        paused = quiet_s >= self.controls["pause_s"]
        if paused:
            self.memory.pause(max(quiet_s, 0.3))
        self.memory.tend()
        player = self._player()
        if paused and player is None and self.controls["mode"] == "answer":
            self._answerer.waive()
        if player is None or (self.controls["mode"] == "answer" and not paused):
            return self.stop(time_s)
        if self._playing and self._playing is not player:
            self._playing.rest()
        self._playing = player
        player.play(time_s)
        return self._hands.due(time_s)

    def stop(self, time_s: float) -> list[NoteEvent]:
        if self._playing:
            self._playing.rest()
        self._hands.drop(time_s)
        return self._hands.due(time_s)

    def panic(self, time_s: float) -> list[NoteEvent]:
        self._hushed_s = time_s
        return self.stop(time_s)

    def recall(self, slices: Slices) -> None:
        """Hold `slices` in place of all that it has heard."""
        self.memory.replace(slices)
        if self._playing:
            self._playing.rest()

    @property
    def busy(self) -> bool:
        """Whether it has something to finish, if the player plays no more."""
        player = self._player()
        return player is not None and player.busy
