"""Two decompositions for struck notes: of the spectrum, and of what has just risen in it."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.frame import Frame, decompose
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.nmf.beta import Problem, make_problem, misfit, set_target, update, warm_start
from pyonmf.engine.simd import F32, copy, zeros

RISE_HOPS = 4
NOISE_TEMPLATES = 8
_NOISE = 1e-4
_RISE_UPDATES = 5


class OnsetSolver(NamedTuple):
    """`Frame.weights` gets the sustain, attack and noise weights, then the rise and its noise."""

    sound: Problem
    rise: Problem
    past: Array  # ring of earlier spectra
    risen: Array
    state: Array


def noise_templates(bins: int) -> Array:
    """Overlapping smooth humps, which take up hammers, hiss and room so that notes need not."""
    distance = np.linspace(0, NOISE_TEMPLATES - 1, bins) - np.arange(NOISE_TEMPLATES)[:, None]
    humps = np.cos(np.pi / 2 * np.clip(distance, -1, 1)) ** 2
    return np.asarray(np.round(humps / np.linalg.norm(humps, axis=1, keepdims=True), 9))


def make_onset_solver(sustain: Array, attack: Array, rise: Array) -> OnsetSolver:
    noise = noise_templates(sustain.shape[1])
    sound = make_problem(np.vstack([sustain, attack, noise]), _NOISE)
    rising = make_problem(np.vstack([rise, noise]), _NOISE)
    bins = sound.target.size
    return OnsetSolver(sound, rising, zeros(RISE_HOPS, bins), zeros(bins), record(hops=0))


@decompose.of(OnsetSolver)
@kernel
def decompose_onsets(solver: OnsetSolver, frame: Frame, controls: Any) -> None:
    s, now = solver.state[0], frame.state[0]
    sound, rise = solver.sound, solver.rise
    warm_start(sound, set_target(sound, frame.spectrum, 1 / now.reference), 0.05)
    for _ in range(controls.iterations):
        update(sound, controls.beta)
    now.misfit = misfit(sound)

    s.hops += 1
    before = solver.past[s.hops % RISE_HOPS]
    for i in range(before.size):
        solver.risen[i] = max(frame.spectrum[i] - before[i], F32(0))
        before[i] = frame.spectrum[i]
    warm_start(rise, set_target(rise, solver.risen, 1 / now.reference), 0.3)
    for _ in range(_RISE_UPDATES):
        update(rise, 1.0)

    copy(sound.weights, frame.weights)
    copy(rise.weights, frame.weights[sound.weights.size :])
    voices = frame.activations.size
    for voice in range(voices):
        frame.activations[voice] = sound.weights[voice] + sound.weights[voices + voice]
