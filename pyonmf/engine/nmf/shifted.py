"""Shift-variant deconvolution with fixed templates (Kirchhoff, equations 4 and 5 for H).

Every shift of every instrument's template is a row of one matrix, so the update is the plain one.
"""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.frame import Frame, decompose
from pyonmf.engine.jit import kernel
from pyonmf.engine.nmf.beta import Problem, make_problem, misfit, set_target, update, warm_start
from pyonmf.engine.nmf.onset import noise_templates
from pyonmf.engine.simd import F32

SHIFTS_CENTS = np.array([-37.5, -12.5, 12.5, 37.5], F32)  # 48 to the octave
_NOISE = 1e-4


class ShiftedSolver(NamedTuple):
    """`Frame.weights` gets the gain of every shift of every voice."""

    problem: Problem


def make_shifted_solver(templates: Array) -> ShiftedSolver:
    """`templates` has the shifts of the first voice, then those of the second, and so on."""
    rows = np.vstack([templates, noise_templates(templates.shape[1])])
    return ShiftedSolver(make_problem(rows / (rows.sum(axis=1, keepdims=True) + 1e-20), _NOISE))


@decompose.of(ShiftedSolver)
@kernel
def decompose_shifted(solver: ShiftedSolver, frame: Frame, controls: Any) -> None:
    problem, now = solver.problem, frame.state[0]
    warm_start(problem, set_target(problem, frame.spectrum, 1 / now.reference), 0.1)
    for _ in range(controls.iterations):
        update(problem, controls.beta)
    now.misfit = misfit(problem)
    for voice in range(frame.activations.size):
        total = cents = F32(0)
        for shift in range(SHIFTS_CENTS.size):
            at = voice * SHIFTS_CENTS.size + shift
            frame.weights[at] = weight = problem.weights[at]
            total, cents = total + weight, cents + weight * SHIFTS_CENTS[shift]
        frame.activations[voice], frame.cents[voice] = total, cents / (total + F32(1e-20))
