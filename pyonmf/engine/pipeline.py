"""The stages joined into one compiled call per block."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FrontEnd
from pyonmf.engine.detect.notes import Notes, end_note, make_notes
from pyonmf.engine.dsp.level import Level, follow_level, is_room, make_level
from pyonmf.engine.dsp.resample import Resampler, advance, make_resampler
from pyonmf.engine.frame import Frame, StepState, analyse, decompose, detect, make_frame
from pyonmf.engine.jit import bound, kernel, record
from pyonmf.engine.methods import Method
from pyonmf.engine.simd import F32, fill
from pyonmf.scales import pitch_class_mask
from pyonmf.settings import SPECS, Settings

# What a call answers. After HOP or FULL the caller empties the queue and calls again. After
# GATHERED it may change the newest hop of samples, and calls again.
IDLE, EVENTS, HOP, FULL, GATHERED = range(5)


class Pipeline(NamedTuple):
    resampler: Resampler
    front: StepState
    level: Level
    solver: StepState
    detector: StepState
    frame: Frame
    notes: Notes
    controls: Array
    state: Array


def make_controls(settings: Settings) -> Array:
    values = {name: getattr(settings, name) for name in SPECS if SPECS[name].live}
    return record(**values | {"scale": pitch_class_mask(settings.scale)})


def make_pipeline(
    sample_rate: int, settings: Settings, front: FrontEnd, method: Method
) -> Pipeline:
    return Pipeline(
        make_resampler(sample_rate, front.rate, front.window, front.hop),
        method.front,
        make_level(front.window_s),
        method.solver,
        method.detector,
        make_frame(front.bins, method.detail, method.weights, len(method.pitches)),
        make_notes(method.pitches),
        make_controls(settings),
        record(
            at=0,  # how far the current block is read
            stepping=0,  # answer HOP after every hop
            pausing=0,  # answer GATHERED before every hop
            gathered=0,
        ),
    )


@kernel
def _hop(e: Pipeline) -> None:
    frame, controls, r = e.frame, e.controls[0], e.resampler
    now = frame.state[0]
    now.read_s = r.state[0].read / r.rate
    now.time_s = now.read_s - r.delay_s
    energy = F32(0)
    for sample in r.samples[r.samples.size - r.hop :]:
        energy += sample * sample
    now.level = newest_level = math.sqrt(energy / r.hop)
    if now.open or now.level > 0.5 * 10 ** (controls.gate_db / 20):
        analyse(e.front, r.samples, frame, controls)
    was_open = now.open
    follow_level(e.level, frame, controls)
    now.after_silence = now.open and not was_open and not is_room(newest_level, now.time_s)
    if now.open:
        decompose(e.solver, frame, controls)
    elif was_open:
        fill(frame.activations, 0.0)
        fill(frame.onsets, 0.0)
        for voice in range(frame.activations.size):
            end_note(e.notes, frame, voice, now.time_s)
    detect(e.detector, frame, controls, e.notes)


@kernel
def _run(e: Pipeline, block: Array) -> int:
    s, queued = e.state[0], e.notes.state[0]
    while True:
        if not s.gathered:
            count, s.gathered = advance(e.resampler, block[s.at :])
            s.at += count
            if s.gathered and s.pausing:
                return GATHERED
        if s.gathered:
            s.gathered = False
            _hop(e)
            if s.stepping:
                return HOP
            if 2 * queued.count > e.notes.queue.size:
                return FULL
        elif s.at >= block.size:
            s.at = 0
            return EVENTS if queued.count else IDLE


def runner(pipeline: Pipeline) -> Callable[[Array], int]:
    """Reads a block, and checks no types: it has to be one-dimensional, contiguous float32."""
    return bound(_run, pipeline, np.zeros(0, F32))


@kernel
def sum_by_key(activations: Array, pitches: Array, keys: Array) -> None:
    fill(keys, 0.0)
    for voice in range(pitches.size):
        keys[pitches[voice]] += activations[voice]
