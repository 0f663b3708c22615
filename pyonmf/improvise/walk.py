"""Playing without listening, as OMax does: the mode `along`, and answers with no length."""

import math
import random

from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.rendition import Rendition
from pyonmf.improvise.scheduler import Scheduler
from pyonmf.improvise.slices import LONGEST_GAP_S


class WalkMode:
    """Replays slices as they were, and jumps between places that have the same past."""

    busy = False  # it has no end to wait for

    def __init__(
        self, controls: ImproviserControls, memory: Memory, scheduler: Scheduler, rng: random.Random
    ) -> None:
        self._controls = controls
        self._memory = memory
        self._scheduler = scheduler
        self._random = rng
        self._due_s = math.inf
        self._slice_s = 0.0  # the length of the last slice
        self._has_chosen = False  # the cursor is already at the next slice

    def reset(self) -> None:
        self._due_s = math.inf

    def _choose(self) -> None:
        """Leave the memory's cursor at the slice to play."""
        memory = self._memory
        usable = range(memory.first, len(memory))
        lost = memory.cursor not in usable
        if lost or (not self._has_chosen and self._random.random() >= self._controls.continuity):
            choices = memory.relatives()
            if choices or lost:
                memory.cursor = self._random.choice(memory.best_joins(choices or usable))

    def play(self, time_s: float) -> None:
        memory = self._memory
        if memory.reindexing:
            return
        time_s += self._scheduler.lead_s
        if abs(self._due_s - time_s) > 2 * max(LONGEST_GAP_S, self._slice_s):
            # Begin from what was just played.
            self._due_s = time_s
            self._has_chosen = False
            memory.cursor = len(memory)
        while self._due_s <= time_s:
            self._choose()
            index = memory.cursor
            rendition = Rendition(memory, index)
            memory.cursor += 1
            self._has_chosen = False
            if memory.has_sound and memory.cursor < len(memory):
                # A recording has to know beforehand whether it will run on into the next note.
                self._choose()
                self._has_chosen = True
            row = memory.rows[index]
            self._slice_s = float(row["length_s"])
            on_time = abs(self._slice_s - row["gap_s"]) < 1e-3
            goes_on = self._has_chosen and memory.cursor == index + 1 and bool(on_time)
            rendition.schedule(self._scheduler, rendition.notes, self._due_s, goes_on=goes_on)
            self._due_s += self._slice_s
