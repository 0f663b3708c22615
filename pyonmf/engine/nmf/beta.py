"""Multiplicative updates of h in v = Wh under the beta-divergence (Dessein, equation 8)."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import (
    F32,
    LANES,
    fill,
    load,
    padded,
    root,
    splat,
    splat_at,
    store,
    total,
    whole,
    zeros,
)

TINY = F32(1e-12)  # floor of the weights: far from denormals, far below any sound
TILE = 4  # templates that share each load of the spectrum
Tile = tuple[int, int, int, int]


class Problem(NamedTuple):
    """Templates and room to work. Both sizes are padded with zeros, which change nothing."""

    templates: Array  # one per row
    sums: Array  # of each template
    target: Array  # v
    weights: Array  # h
    model: Array  # Wh + noise
    push: Array  # added above the fraction, for a penalty's negative gradient
    pull: Array  # added below it, for a penalty's positive gradient
    above: Array
    below: Array
    rest: Array  # the part of the model that updates leave alone
    chosen: Array  # how many templates are updated, in whole tiles; then which
    noise: float  # added to the model, and to the target by `set_target`


def make_problem(templates: Array, noise: float) -> Problem:
    count, bins = -(-len(templates) // TILE) * TILE, whole(templates.shape[1])
    rows = padded(templates, count, bins)
    sums = rows.sum(axis=1, dtype=np.float64).astype(F32)
    (target, model, above, below, rest), (weights, push, pull) = zeros(5, bins), zeros(3, count)
    chosen = np.zeros(1 + count, np.int64)
    work = (target, weights, model, push, pull, above, below, rest, chosen)
    return Problem(rows, sums, *work, noise)


@kernel
def set_target(p: Problem, spectrum: Array, gain: float) -> float:
    """Take a new spectrum. Gives the sum of its scaled magnitudes."""
    mass = F32(0)
    for i in range(p.target.size):
        mass += spectrum[i] * F32(gain)
        p.target[i] = spectrum[i] * F32(gain) + F32(p.noise)
    return float(mass)


@kernel
def warm_start(p: Problem, mass: float, share: float) -> None:
    """Keep the last weights, but let each explain at least `share` of an even part of `mass`.

    The update multiplies, so a weight near zero would take many hops to notice a new note.
    """
    least = F32(share * mass / p.weights.size)
    for k in range(p.weights.size):
        p.weights[k] = max(p.weights[k], least / p.sums[k], TINY) if p.sums[k] > 0 else F32(0)
    rebuild_model(p)


@kernel
def rebuild_model(p: Problem) -> None:
    """After the weights were changed from outside. Every template is updated from now on."""
    fill(p.rest, p.noise)
    fill(p.model, p.noise)
    choose_all(p)
    add_chosen(p, p.weights, p.model)


@kernel
def choose_all(p: Problem) -> None:
    p.chosen[0] = p.weights.size
    for k in range(p.weights.size):
        p.chosen[1 + k] = k


@kernel
def focus(p: Problem, mass: float, share: float) -> None:
    """Update only the tiles that explain more than `share` of an even part of `mass`.

    Few notes sound at once, and their templates then stay in the second-level cache.
    """
    least, count = share * mass * TILE / p.weights.size, 0
    fill(p.rest, 0.0)
    for k in range(0, p.weights.size, TILE):
        explained = F32(0)
        for n in range(k, k + TILE):
            explained += p.weights[n] * p.sums[n]
        if explained > least:
            for n in range(k, k + TILE):
                count += 1
                p.chosen[count] = n
    p.chosen[0] = count
    add_chosen(p, p.weights, p.rest)
    for i in range(p.rest.size):
        p.rest[i] = max(p.model[i] - p.rest[i], F32(p.noise))


@kernel
def _add_tile(w: Array, tile: Tile, h: Array, model: Array) -> None:
    (k0, k1, k2, k3), bins = tile, model.size
    h0, h1, h2, h3 = splat_at(h, k0), splat_at(h, k1), splat_at(h, k2), splat_at(h, k3)
    for i in range(0, bins, LANES):
        part = load(model, i) + h0 * load(w, k0 * bins + i) + h1 * load(w, k1 * bins + i)
        store(model, i, part + h2 * load(w, k2 * bins + i) + h3 * load(w, k3 * bins + i))


@kernel
def _tile(chosen: Array, at: int) -> Tile:
    rest = chosen[at:]
    return rest[1], rest[2], rest[3], rest[4]


@kernel
def add_chosen(p: Problem, weights: Array, model: Array) -> None:
    for at in range(0, p.chosen[0], TILE):
        _add_tile(p.templates, _tile(p.chosen, at), weights, model)


@kernel
def gradient_parts(p: Problem, beta: float) -> None:
    """above = v (Wh)^(beta - 2) and below = (Wh)^(beta - 1)."""
    if beta != 0 and beta != 0.5 and beta != 1 and beta != 2:
        for i in range(p.model.size):
            p.below[i] = math.exp(F32(beta - 1) * math.log(p.model[i]))
            p.above[i] = p.target[i] * p.below[i] / p.model[i]
        return
    for i in range(0, p.model.size, LANES):
        model = load(p.model, i)
        inverse = splat(1) / model
        if beta == 0.5:
            below = root(inverse)
        elif beta == 1:
            below = splat(1)
        else:
            below = model if beta == 2 else inverse
        store(p.below, i, below)
        store(p.above, i, load(p.target, i) * inverse * below)


@kernel
def update(p: Problem, beta: float) -> None:
    """h <- h * W'(v (Wh)^(beta - 2)) / W'(Wh)^(beta - 1), leaving the new Wh in `p.model`."""
    scale_weights(p, beta, np.bool_(True))


@kernel
def scale_weights(p: Problem, beta: float, rebuilding: bool) -> None:
    """The update. Each tile of templates is added to the next model while it is still in the
    first-level cache, so the dictionary is read from further away only once.
    """
    w, h, bins = p.templates, p.weights, p.model.size
    gradient_parts(p, beta)
    for i in range(0, bins, LANES):
        store(p.model, i, load(p.rest, i))
    for at in range(0, p.chosen[0], TILE):
        tile = k0, k1, k2, k3 = _tile(p.chosen, at)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
        if beta == 1:  # below is all ones, so its products are known
            for i in range(0, bins, LANES):
                above = load(p.above, i)
                a0, a1 = a0 + load(w, k0 * bins + i) * above, a1 + load(w, k1 * bins + i) * above
                a2, a3 = a2 + load(w, k2 * bins + i) * above, a3 + load(w, k3 * bins + i) * above
            down = (p.sums[k0], p.sums[k1], p.sums[k2], p.sums[k3])
        else:
            for i in range(0, bins, LANES):
                above, below = load(p.above, i), load(p.below, i)
                w0, w1 = load(w, k0 * bins + i), load(w, k1 * bins + i)
                w2, w3 = load(w, k2 * bins + i), load(w, k3 * bins + i)
                a0, a1, a2, a3 = a0 + w0 * above, a1 + w1 * above, a2 + w2 * above, a3 + w3 * above
                b0, b1, b2, b3 = b0 + w0 * below, b1 + w1 * below, b2 + w2 * below, b3 + w3 * below
            down = (total(b0), total(b1), total(b2), total(b3))
        up = (total(a0), total(a1), total(a2), total(a3))
        for n in range(TILE):
            t = np.uint64(tile[n])
            h[t] = max(h[t] * (up[n] + p.push[t]) / (down[n] + p.pull[t] + TINY), TINY)
        if rebuilding:
            _add_tile(w, tile, h, p.model)


@kernel
def misfit(p: Problem) -> float:
    """The share of the target that the model misses or overshoots, 0 to 1."""
    error = mass = F32(0)
    for i in range(p.target.size):
        error += abs(p.target[i] - p.model[i])
        mass += p.target[i] + p.model[i]
    return float(error / mass)
