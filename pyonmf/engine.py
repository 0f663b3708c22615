"""The stages joined into one compiled call per block."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types
from numba.experimental import structref

from pyonmf.detect.notes import Notes, end_note
from pyonmf.dsp.level import Level, follow_level
from pyonmf.dsp.resample import Resampler, advance
from pyonmf.frame import Frame, analyse, decompose, detect
from pyonmf.jit import Array, entry, kernel
from pyonmf.simd import F32, fill

# What a call answers. After HOP or FULL the caller empties the queue and calls again.
IDLE, EVENTS, HOP, FULL = range(4)


class Engine(NamedTuple):
    resampler: Resampler
    front: Any
    level: Level
    solver: Any
    detector: Any
    frame: Frame
    notes: Notes
    controls: Array
    state: Array  # `at`: how far the current block is read; `stepping`: answer after every hop


@kernel
def _hop(e: Engine) -> None:
    frame, controls, r = e.frame, e.controls[0], e.resampler
    now = frame.state[0]
    now.read_s = r.state[0].read / r.rate
    now.time_s = now.read_s - r.delay_s
    energy = F32(0)
    for sample in r.samples[r.samples.size - r.hop :]:
        energy += sample * sample
    now.level = math.sqrt(energy / r.hop)
    if now.open or now.level > 0.5 * 10 ** (controls.gate_db / 20):
        analyse(e.front, r.samples, frame, controls)
    was_open = now.open
    follow_level(e.level, frame, controls)
    if now.open:
        decompose(e.solver, frame, controls)
    elif was_open:
        fill(frame.activations, 0.0)
        fill(frame.onsets, 0.0)
        for voice in range(frame.activations.size):
            end_note(e.notes, frame, voice, now.time_s)
    detect(e.detector, frame, controls, e.notes)


@structref.register
class _BoxType(types.StructRef):
    pass


class _Box(structref.StructRefProxy):
    """Holds an engine in native form, so that a call need not unpack its many arrays again."""


structref.define_proxy(_Box, _BoxType, ["engine", "block"])


@entry
def _box(engine: Engine, block: Array) -> Any:
    return _Box(engine, block)


@entry
def _bind(box: Any, block: Array) -> None:
    box.block = block


@entry
def _run(box: Any) -> int:
    e, block = box.engine, box.block
    s, queued = e.state[0], e.notes.state[0]
    while True:
        count, complete = advance(e.resampler, block[s.at :])
        s.at += count
        if complete:
            _hop(e)
            if s.stepping:
                return HOP
            if 2 * queued.count > e.notes.queue.size:
                return FULL
        elif s.at >= block.size:
            s.at = 0
            return EVENTS if queued.count else IDLE


def compile_engine(engine: Engine) -> tuple[Callable[[Array], None], Callable[[], int]]:
    """(bind, run). `run()` reads the block that was last given to `bind`.

    `bind` checks no types: the block has to be one-dimensional, contiguous float32.
    """
    box = _box(engine, np.zeros(0, F32))
    bind = _bind.compile((typeof(box), types.float32[::1]))
    return functools.partial(bind, box), functools.partial(_run.compile((typeof(box),)), box)


@kernel
def sum_by_key(activations: Array, pitches: Array, keys: Array) -> None:
    fill(keys, 0.0)
    for voice in range(pitches.size):
        keys[pitches[voice]] += activations[voice]
