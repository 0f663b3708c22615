"""Two decompositions for struck notes: of the spectrum, and of what has just risen in it."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.frame import Frame, decompose
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.nmf.beta import Problem, make_problem, misfit, set_target
from pyonmf.engine.nmf.narrow import Narrowing, make_narrowing, solve
from pyonmf.engine.simd import F32, copy, zeros

RISE_HOPS = 4
NOISE_TEMPLATES = 8
_NOISE = 1e-4
_RISE_UPDATES = 5


class OnsetSolver(NamedTuple):
    """`Frame.weights` gets the sustain, attack and noise weights, then the rise and its noise."""

    sound: Problem
    rise: Problem
    sound_narrowing: Narrowing
    rise_narrowing: Narrowing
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
    return OnsetSolver(
        sound,
        rising,
        make_narrowing(sound, faint=0.4, growing=1.1, trend=0.6),
        make_narrowing(rising, faint=0.7, growing=1.2, trend=0.4),
        zeros(RISE_HOPS, bins),
        zeros(bins),
        record(hops=0),
    )


@decompose.of(OnsetSolver)
@kernel
def decompose_onsets(solver: OnsetSolver, frame: Frame, controls: Any) -> None:
    s, now = solver.state[0], frame.state[0]
    sound, rise = solver.sound, solver.rise
    mass = set_target(sound, frame.spectrum, 1 / now.reference)
    solve(sound, solver.sound_narrowing, mass, 0.05, controls.iterations, controls.beta)
    now.misfit = misfit(sound)

    s.hops += 1
    before = solver.past[s.hops % RISE_HOPS]
    for i in range(before.size):
        solver.risen[i] = max(frame.spectrum[i] - before[i], F32(0))
        before[i] = frame.spectrum[i]
    mass = set_target(rise, solver.risen, 1 / now.reference)
    solve(rise, solver.rise_narrowing, mass, 0.3, np.int64(_RISE_UPDATES), 1.0)

    copy(sound.weights, frame.weights)
    copy(rise.weights, frame.weights[sound.weights.size :])
    voices = frame.activations.size
    for voice in range(voices):
        frame.activations[voice] = sound.weights[voice] + sound.weights[voices + voice]
