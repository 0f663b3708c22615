"""One decomposition per hop, with the weights summed per voice."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.frame import Frame, decompose
from pyonmf.engine.jit import kernel
from pyonmf.engine.nmf.beta import (
    Problem,
    focus,
    make_problem,
    misfit,
    set_target,
    update,
    warm_start,
)
from pyonmf.engine.simd import fill, zeros

# Thousands of exemplars cannot afford to start almost afresh at each hop.
_PLANS = {"rank-one": (0.5, -1, 0.0), "exemplar": (0.05, 1, 0.1)}
_NOISE = 3e-5
_LEVEL = 0.55  # the RMS that the recent peak is scaled to: at this level the threshold is Dessein's


class PlainSolver(NamedTuple):
    problem: Problem
    bins: Array  # the rows of the spectrum that the templates keep
    picked: Array
    voices: Array  # per template
    restart: float  # the share for `warm_start`
    full_updates: int  # of all templates, before the rest are focused; -1 is all
    focus_share: float


def make_plain_solver(templates: Array, voices: Array, bins: Array, method: str) -> PlainSolver:
    """An empty `bins` keeps every row."""
    problem = make_problem(templates, _NOISE)
    kept = (bins if bins.size else np.arange(templates.shape[1])).astype(np.uint64)
    return PlainSolver(
        problem, kept, zeros(problem.target.size), voices.astype(np.uint64), *_PLANS[method]
    )


@decompose.of(PlainSolver)
@kernel
def decompose_plain(solver: PlainSolver, frame: Frame, controls: Any) -> None:
    problem, now = solver.problem, frame.state[0]
    for i in range(solver.bins.size):
        solver.picked[i] = frame.spectrum[solver.bins[i]]
    mass = set_target(problem, solver.picked, _LEVEL / now.reference)
    warm_start(problem, mass, solver.restart)
    for done in range(controls.iterations):
        if done == solver.full_updates:
            focus(problem, mass, solver.focus_share)
        update(problem, controls.beta)
    now.misfit = misfit(problem)
    fill(frame.activations, 0.0)
    for k in range(solver.voices.size):
        frame.activations[solver.voices[k]] += problem.weights[k]
