"""The papers' shared rules: median filter, threshold, and runs too short to be notes."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.notes import Notes, begin_note, end_note
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, copy, zeros
from pyonmf.settings import HOP_S

HISTORY = 64  # hops


class Runs(NamedTuple):
    past: Array  # ring of activations
    lengths: Array  # per voice, hops since it rose above its threshold
    gaps: Array  # hops since it was last above it
    peaks: Array  # highest level of the run
    lag_s: float  # from a sound's start to its activation
    state: Array


def make_runs(voices: int, lag_s: float) -> Runs:
    (lengths, gaps), state = np.zeros((2, voices), np.int64), record(hops=0, loudest=0.0)
    return Runs(zeros(HISTORY, voices), lengths, gaps, zeros(voices), lag_s, state)


@kernel
def strictness(controls: Any) -> float:
    """What `sensitivity` multiplies a threshold by: 4 to 1/4."""
    return float(16 ** (0.5 - controls.sensitivity))


@kernel
def remember(runs: Runs, frame: Frame) -> None:
    s = runs.state[0]
    s.hops += 1
    s.loudest = max(s.loudest * 0.9998, frame.state[0].reference)
    copy(frame.activations, runs.past[s.hops % HISTORY])


@kernel
def earlier(runs: Runs, voice: int, hops_ago: int) -> float:
    return float(runs.past[(runs.state[0].hops + HISTORY - hops_ago) % HISTORY, voice])


@kernel
def median_above(runs: Runs, voice: int, hops: int, threshold: float) -> bool:
    """Whether the median of the last `hops` activations is above: counting needs no sorting."""
    count = 0
    for ago in range(hops):
        count += earlier(runs, voice, ago) > threshold
    return 2 * count > hops


@kernel
def delay_s(runs: Runs, controls: Any) -> float:
    """How far the filtered activations are behind the sound."""
    return float(runs.lag_s + controls.median_hops // 2 * HOP_S)


@kernel
def advance_run(
    runs: Runs, frame: Frame, controls: Any, notes: Notes, voice: int, above: bool
) -> bool:
    """Ends the voice's note after a gap. True on the hop when a run has become long enough."""
    now = frame.state[0]
    if above:
        level = F32(frame.activations[voice] * now.reference)
        runs.peaks[voice] = max(runs.peaks[voice], level) if runs.lengths[voice] else level
        before, needed = runs.lengths[voice], max(1, round(controls.min_duration_s / HOP_S))
        runs.lengths[voice] += 1
        runs.gaps[voice] = 0
        return bool(before + 1 == needed)
    if runs.lengths[voice]:
        runs.gaps[voice] += 1
        gap_s = runs.gaps[voice] * HOP_S
        if gap_s > controls.release_s or not notes.sounding[voice]:
            runs.lengths[voice] = 0
            end_note(notes, frame, voice, now.time_s - delay_s(runs, controls) - gap_s + HOP_S)
    return False


@kernel
def run_start_s(runs: Runs, frame: Frame, controls: Any, voice: int) -> float:
    ago_s = delay_s(runs, controls) + (runs.lengths[voice] - 1) * HOP_S
    return float(frame.state[0].time_s - ago_s)


@kernel
def begin_run(
    runs: Runs, frame: Frame, controls: Any, notes: Notes, voice: int, time_s: float
) -> None:
    """Velocity follows dB = 40 log10(velocity / 127), with 110 for the loudest recent sound."""
    velocity = 110 * math.sqrt(runs.peaks[voice] / runs.state[0].loudest)
    begin_note(notes, frame, controls, voice, velocity, time_s)
