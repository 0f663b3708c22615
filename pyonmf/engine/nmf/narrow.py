"""A hop's updates for less: templates that are faint and fading drop out after each.

Most keys are silent, and their weights only shrink by much the same factor at every update. So a
template that drops out gets its remaining updates at once, from the factor of its last.
"""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.nmf.beta import TILE, TINY, Problem, add_chosen, choose_all, scale_weights
from pyonmf.engine.simd import F32, copy, zeros


class Narrowing(NamedTuple):
    even: Array  # the mean of the templates, each scaled to a sum of 1
    before: Array  # per template
    faint: float  # of an even part of the spectrum: a template that explains more stays
    growing: float  # so does one whose weight is multiplied by more than this
    trend: float  # later updates change a weight by about this share of what its last did


def make_narrowing(p: Problem, *, faint: float, growing: float, trend: float) -> Narrowing:
    even = zeros(p.model.size)
    even[:] = (p.templates / np.maximum(p.sums, 1e-30)[:, None]).mean(axis=0)
    return Narrowing(even, zeros(p.weights.size), faint, growing, trend)


@kernel
def _rebuild(p: Problem, n: Narrowing, count: int, weights: Array, rest: float) -> None:
    """From the first `count` chosen templates, and `rest` of the mass spread evenly."""
    p.chosen[0] = -(-count // TILE) * TILE
    for i in range(p.model.size):
        p.model[i] = p.rest[i] = F32(p.noise) + F32(rest) * n.even[i]
    add_chosen(p, weights, p.model)


@kernel
def _keep(chosen: Array, at: int, count: int) -> int:
    chosen[1 + count], chosen[1 + at] = chosen[1 + at], chosen[1 + count]
    return count + 1


@kernel
def solve(p: Problem, n: Narrowing, mass: float, share: float, updates: int, beta: float) -> None:
    """`warm_start` with `share`, then so many updates."""
    h, size = p.weights, p.weights.size
    least, count = F32(share * mass / size), 0
    choose_all(p)
    for k in range(size):  # only what lies above the even start has to be added up
        floor = max(least / p.sums[k], TINY) if p.sums[k] > 0 else F32(0)
        n.before[k] = max(h[k] - floor, F32(0)) if p.sums[k] > 0 else F32(0)
        h[k] = floor + n.before[k]
        if n.before[k] > 0:
            count = _keep(p.chosen, k, count)
    _rebuild(p, n, count, n.before, share * mass)
    choose_all(p)
    faint, rest = F32(n.faint * mass / size), 0.0
    for left in range(updates - 1, -1, -1):
        copy(h, n.before)
        scale_weights(p, beta, np.bool_(False))
        count, live = 0, p.chosen[0]
        for at in range(live):
            k = p.chosen[1 + at]
            if h[k] * p.sums[k] > faint or h[k] > F32(n.growing) * n.before[k]:
                count = _keep(p.chosen, at, count)
        for at in range(-(-count // TILE) * TILE, live):
            k = p.chosen[1 + at]
            factor = F32(n.trend) * h[k] / (n.before[k] + TINY) + F32(1 - n.trend)
            for _ in range(left):
                h[k] = max(h[k] * factor, TINY)
            rest += h[k] * p.sums[k]
        _rebuild(p, n, count, h, rest)
