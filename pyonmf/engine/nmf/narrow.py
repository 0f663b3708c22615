"""A hop's updates for less: templates that are faint and fading drop out after each.

Most keys are silent, and their weights only shrink by much the same factor at every update. So a
template that drops out gets its remaining updates at once, from the factor of its last.

The templates do not fit in the first-level cache, and reading them sets the pace. So they are read
in 16 bits, with each bin of the lower half of the spectrum `paired` with one of the upper.
"""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.nmf.beta import TILE, TINY, Problem, gradient_parts
from pyonmf.engine.simd import (
    F32,
    LANES,
    ROW,
    load,
    low_halves,
    paired,
    shared,
    splat,
    splat_at,
    store,
    totals,
    zeros,
)


class Narrowing(NamedTuple):
    pairs: Array  # templates x half the bins
    even: Array  # the mean of the templates, each scaled to a sum of 1
    inverse_sums: Array  # of the templates; 0 for those that only pad
    live: Array  # the templates that are still updated. Stale ones follow, to fill a tile
    amounts: Array  # in the order of `live`: how much of each the model has,
    factors: Array  # and what an update multiplies its weight by
    faint: float  # of an even part of the spectrum: a template that explains more stays
    growing: float  # so does one whose weight is multiplied by more than this
    trend: float  # later updates change a weight by about this share of what its last did


def make_narrowing(p: Problem, *, faint: float, growing: float, trend: float) -> Narrowing:
    count, bins = p.templates.shape
    if bins % (2 * ROW):
        raise ValueError(f"{bins} bins are not two halves of whole vectors")
    inverse_sums = np.divide(1, p.sums, out=zeros(count), where=p.sums > 0)
    even = zeros(bins)
    even[:] = (p.templates * inverse_sums[:, None]).mean(axis=0)
    pairs = shared(paired(*np.hsplit(p.templates, 2)))
    live = np.zeros(count + TILE, np.uint32)
    amounts, factors = zeros(2, count + ROW)
    return Narrowing(pairs, even, inverse_sums, live, amounts, factors, faint, growing, trend)


@kernel
def _tile_starts(n: Narrowing, at: int) -> tuple[int, int, int, int]:
    """Where four live templates begin in `n.pairs`."""
    live = n.live[at:]
    half = n.pairs.shape[1]
    return live[0] * half, live[1] * half, live[2] * half, live[3] * half


@kernel
def _rebuild(p: Problem, n: Narrowing, count: int, rest: float) -> None:
    """The model, from `count` live templates and `rest` of the mass spread evenly."""
    half = n.pairs.shape[1]
    for i in range(0, p.model.size, LANES):
        store(p.model, i, splat(p.noise) + splat(rest) * load(n.even, i))
    store(n.amounts, count, splat(0))
    for at in range(0, count, TILE):
        k0, k1, k2, k3 = _tile_starts(n, at)
        h0, h1 = splat_at(n.amounts, at), splat_at(n.amounts, at + 1)
        h2, h3 = splat_at(n.amounts, at + 2), splat_at(n.amounts, at + 3)
        for i in range(0, half, LANES):
            w0, w1 = load(n.pairs, k0 + i), load(n.pairs, k1 + i)
            w2, w3 = load(n.pairs, k2 + i), load(n.pairs, k3 + i)
            store(p.model, i, load(p.model, i) + h0 * w0 + h1 * w1 + h2 * w2 + h3 * w3)
            upper = load(p.model, half + i) + h0 * low_halves(w0) + h1 * low_halves(w1)
            store(p.model, half + i, upper + h2 * low_halves(w2) + h3 * low_halves(w3))


@kernel
def _products(n: Narrowing, at: int, above: Array) -> Any:
    """W'above for a tile, in the first four lanes."""
    half = n.pairs.shape[1]
    k0, k1, k2, k3 = _tile_starts(n, at)
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
    for i in range(0, half, LANES):
        lower, upper = load(above, i), load(above, half + i)
        w0, w1 = load(n.pairs, k0 + i), load(n.pairs, k1 + i)
        w2, w3 = load(n.pairs, k2 + i), load(n.pairs, k3 + i)
        a0, a1, a2, a3 = a0 + w0 * lower, a1 + w1 * lower, a2 + w2 * lower, a3 + w3 * lower
        b0, b1 = b0 + low_halves(w0) * upper, b1 + low_halves(w1) * upper
        b2, b3 = b2 + low_halves(w2) * upper, b3 + low_halves(w3) * upper
    return totals(a0 + b0, a1 + b1, a2 + b2, a3 + b3)


@kernel
def _ratios(n: Narrowing, at: int, above: Array, below: Array) -> Any:
    """W'above / W'below for a tile, in the first four lanes."""
    half = n.pairs.shape[1]
    k0, k1, k2, k3 = _tile_starts(n, at)
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
    for i in range(0, half, LANES):
        w0, w1 = load(n.pairs, k0 + i), load(n.pairs, k1 + i)
        w2, w3 = load(n.pairs, k2 + i), load(n.pairs, k3 + i)
        a, b = load(above, i), load(below, i)
        a0, a1, a2, a3 = a0 + w0 * a, a1 + w1 * a, a2 + w2 * a, a3 + w3 * a
        b0, b1, b2, b3 = b0 + w0 * b, b1 + w1 * b, b2 + w2 * b, b3 + w3 * b
        w0, w1, w2, w3 = low_halves(w0), low_halves(w1), low_halves(w2), low_halves(w3)
        a, b = load(above, half + i), load(below, half + i)
        a0, a1, a2, a3 = a0 + w0 * a, a1 + w1 * a, a2 + w2 * a, a3 + w3 * a
        b0, b1, b2, b3 = b0 + w0 * b, b1 + w1 * b, b2 + w2 * b, b3 + w3 * b
    return totals(a0, a1, a2, a3) / (totals(b0, b1, b2, b3) + splat(TINY))


@kernel
def _find_factors(p: Problem, n: Narrowing, count: int, beta: float) -> None:
    """W'(v (Wh)^(beta - 2)) / W'(Wh)^(beta - 1) for each live template (Dessein, equation 8)."""
    gradient_parts(p, beta)
    if beta == 1:  # below is all ones, so its products are known
        for at in range(0, count, TILE):
            store(n.factors, at, _products(n, at, p.above))
        for at in range(count):
            n.factors[at] *= n.inverse_sums[n.live[at]]
    else:
        for at in range(0, count, TILE):
            store(n.factors, at, _ratios(n, at, p.above, p.below))


@kernel
def _start(p: Problem, n: Narrowing, mass: float, share: float) -> int:
    """As `warm_start`, but adding up only what lies above the even start. Gives how many live."""
    h = p.weights
    least = F32(share * mass / h.size)
    count = 0
    for k in range(h.size):
        floor = max(least * n.inverse_sums[k], TINY)
        n.live[count] = k
        n.amounts[count] = h[k] - floor
        count += h[k] > floor
        h[k] = max(h[k], floor)
    _rebuild(p, n, count, share * mass)
    count = 0
    for k in range(h.size):
        n.live[count] = k
        count += p.sums[k] > 0
        h[k] = h[k] if p.sums[k] > 0 else F32(0)
    return count


@kernel
def _power(base: Any, exponent: int) -> Any:
    """With no loop for the usual exponents, below 4."""
    square = base * base
    result = (base if exponent & 1 else F32(1)) * (square if exponent & 2 else F32(1))
    for _ in range(exponent >> 2):
        result *= square * square
    return result


@kernel
def solve(p: Problem, n: Narrowing, mass: float, share: float, updates: int, beta: float) -> int:
    """`warm_start` with `share`, then so many updates. Gives how many templates stayed to the end.

    Whether a template stays cannot be foreseen, so that is arithmetic here, and no branch.
    """
    h = p.weights
    faint = F32(n.faint * mass / h.size)
    rest = F32(0)
    count = _start(p, n, mass, share)
    for left in range(updates - 1, -1, -1):
        _find_factors(p, n, count, beta)
        staying = np.uint64(0)
        for at in range(np.uint64(count)):
            k = n.live[at]
            factor = n.factors[at]
            weight = max(h[k] * factor, TINY)
            stays = (weight * p.sums[k] > faint) | (factor > F32(n.growing))
            n.live[staying] = k
            n.amounts[staying] = weight
            staying += np.uint64(stays)
            drops = F32(1) - F32(stays)
            later = F32(1) + drops * F32(n.trend) * (factor - F32(1))
            h[k] = max(weight * _power(later, left), TINY)
            rest += drops * h[k] * p.sums[k]
        count = np.int64(staying)
        _rebuild(p, n, count, rest)
    return int(count)
