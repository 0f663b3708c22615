"""Playing without listening, as OMax does: the mode `along`, and answers with no length."""

import math
import random

from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.memory import Memory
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

    def reset(self) -> None:
        self._due_s = math.inf

    def _next_slice(self) -> int:
        memory = self._memory
        usable = range(memory.first, len(memory))
        lost = memory.cursor not in usable
        if lost or self._random.random() >= self._controls.continuity:
            choices = memory.relatives()
            if choices or lost:
                memory.cursor = self._random.choice(choices or usable)
        memory.cursor += 1
        return memory.cursor - 1

    def play(self, time_s: float) -> None:
        memory = self._memory
        if memory.reindexing:
            return
        if abs(self._due_s - time_s) > 2 * LONGEST_GAP_S:  # begin from what was just played
            self._due_s = time_s
            memory.cursor = len(memory)
        while self._due_s <= time_s:
            index = self._next_slice()
            for length_s, offset_s, pitch, velocity in memory.notes(index):
                self._scheduler.schedule(self._due_s + offset_s, pitch, velocity, length_s)
            self._due_s += float(memory.rows["length_s"][index])
