"""Joins the analyser, the memory and the scheduler, and lets the chosen mode play."""

import random
from collections.abc import Mapping
from typing import Any

from pyonmf.events import Event, NoteEvent
from pyonmf.improvise.accompany import AccompanyMode
from pyonmf.improvise.accompany_line import LineAccompanyMode
from pyonmf.improvise.analysis import Analyser
from pyonmf.improvise.answer import AnswerMode
from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.reel import Recorder
from pyonmf.improvise.scheduler import Scheduler
from pyonmf.improvise.slices import Slices
from pyonmf.improvise.walk import WalkMode

_LEAST_SLICES = 4  # that it must know before it plays

Mode = WalkMode | AccompanyMode | AnswerMode


class Agent:
    """An improviser without its files, so that no method takes longer than a tick of the stage.

    `corpus` is never forgotten. `known` is learned as if it had been heard. `may_be_line` is false
    where the player is known to be no singer, wind or string player. Events are given out `lead_s`
    before their time.
    """

    def __init__(
        self,
        corpus: Slices,
        known: Slices,
        controls: Mapping[str, Any],
        *,
        may_be_line: bool = True,
        lead_s: float = 0.0,
    ) -> None:
        self._controls = ImproviserControls()
        self._random = random.Random(0)
        self.set(controls)
        self.memory = Memory(self._controls, corpus)
        self.memory.extend(known)
        self._analyser = Analyser(may_be_line=may_be_line)
        self._scheduler = Scheduler()
        self._scheduler.lead_s = lead_s
        parts = (self._controls, self.memory, self._scheduler, self._random)
        self._walk = WalkMode(*parts)
        self._accompany = AccompanyMode(*parts, self._analyser)
        self._accompany_line = LineAccompanyMode(*parts, self._analyser)
        self._answer = AnswerMode(*parts, self._analyser)
        self._playing: Mode | None = None
        self._panicked_at_s: float | None = None  # until the player strikes another note

    @property
    def controls(self) -> dict[str, Any]:
        """The controls by name. The dict stays up to date."""
        return vars(self._controls)

    def set(self, changes: Mapping[str, Any]) -> None:
        self._controls.update(changes)
        if "seed" in changes:
            self._random.seed(self._controls.seed)

    def hear(self, event: Event, recorder: Recorder | None = None) -> None:
        """`recorder` has the sound of the listener that heard `event`, if that is to be kept."""
        self.memory.hear(event, recorder)
        self._analyser.hear(event, self._controls.pause_s)
        struck = isinstance(event, NoteEvent) and event.is_on
        if struck and self._panicked_at_s is not None and event.time_s >= self._panicked_at_s:
            self._panicked_at_s = None

    def _mode(self) -> Mode | None:
        """The mode that the controls call for, if there is anything to play."""
        controls = self._controls
        too_few = len(self.memory) < _LEAST_SLICES or self.memory.first == len(self.memory)
        if too_few or self._panicked_at_s is not None:
            return None
        if controls.mode == "answer":
            has_length = controls.answer_s or controls.answer_phrases
            return self._answer if has_length else self._walk
        if controls.mode == "along":
            return self._walk
        if controls.mode == "accompany":
            return self._accompany_line if self._analyser.is_line else self._accompany
        return None

    def play(self, time_s: float) -> list[Event]:
        """The events that are due by `time_s`."""
        paused = self._analyser.quiet_s(time_s) >= self._controls.pause_s
        if paused:
            self.memory.pause(max(time_s - self._analyser.heard_s, 0.3))
        self.memory.maintain()
        mode = self._mode()
        answering = self._controls.mode == "answer"
        if answering and paused and mode is None:
            self._answer.skip()
        if mode is None or (answering and not paused):
            mode = None
        if self._playing and self._playing is not mode:
            self._playing.reset()
        self._playing = mode
        if mode:
            mode.play(time_s)
        else:
            self._scheduler.break_off(time_s)
        return self._scheduler.due(time_s)

    def stop(self, time_s: float) -> list[NoteEvent]:
        """The note-offs of all that it is playing."""
        if self._playing:
            self._playing.reset()
        self._scheduler.clear(time_s)
        return [event for event in self._scheduler.due(time_s) if isinstance(event, NoteEvent)]

    def panic(self, time_s: float) -> list[NoteEvent]:
        """As `stop`, and it stays silent until the player strikes a note."""
        self._panicked_at_s = time_s
        return self.stop(time_s)

    def recall(self, slices: Slices) -> None:
        """Hold `slices` in place of all that it has heard."""
        self.memory.replace(slices)
        if self._playing:
            self._playing.reset()

    @property
    def busy(self) -> bool:
        """Whether it has something to finish, if the player plays no more."""
        mode = self._mode()
        return mode is not None and mode.busy
