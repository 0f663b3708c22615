"""Choosing real points to stand for all: k-medoids and affinity propagation, on l1 distances."""

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel

_RESTARTS, _ROUNDS = 4, 30
_DAMPING, _PASSES, _SETTLED = 0.8, 200, 12


@kernel
def _fill_distances(points: Array, out: Array) -> None:
    for i in range(len(points)):
        for j in range(i):
            a, b, total = points[i], points[j], np.float32(0)
            for k in range(a.size):
                total += abs(a[k] - b[k])
            out[i, j] = out[j, i] = total


def l1_distances(points: Array) -> Array:
    distances = np.zeros((len(points), len(points)), np.float32)
    _fill_distances(np.ascontiguousarray(points, np.float32), distances)
    return distances


def _spread_start(distances: Array, count: int, rng: np.random.Generator) -> Array:
    """Random medoids, each likelier the further it lies from those before."""
    chosen = [int(rng.integers(len(distances)))]
    nearest = distances[chosen[0]].astype(float)
    while len(chosen) < count and nearest.any():
        chosen.append(int(rng.choice(len(nearest), p=nearest / nearest.sum())))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return np.array(chosen)


def k_medoids(distances: Array, count: int) -> Array:
    """The indices of up to `count` medoids: the best of a few seeded runs."""
    rng, runs = np.random.default_rng(0), []
    for _ in range(_RESTARTS):
        medoids = _spread_start(distances, count, rng)
        for _ in range(_ROUNDS):
            owners, before = distances[medoids].argmin(axis=0), medoids.copy()
            for cluster in np.unique(owners):
                members = np.flatnonzero(owners == cluster)
                medoids[cluster] = members[distances[np.ix_(members, members)].sum(1).argmin()]
            if np.array_equal(medoids, before):
                break
        runs.append(medoids)
    return np.unique(min(runs, key=lambda medoids: distances[medoids].min(axis=0).sum()))


@kernel
def _pass_messages(s: Array, r: Array, a: Array, support: Array) -> None:
    """Responsibilities `r` and availabilities `a` from similarities `s` (Frey and Dueck, 2007)."""
    keep, take, size = np.float32(_DAMPING), np.float32(1 - _DAMPING), len(s)
    for k in range(size):
        support[k] = 0
    for i in range(size):
        first = second = np.float32(-np.inf)
        best = 0
        for k in range(size):
            value = a[i, k] + s[i, k]
            if value > first:
                first, second, best = value, first, k
            elif value > second:
                second = value
        for k in range(size):
            r[i, k] = keep * r[i, k] + take * (s[i, k] - (second if k == best else first))
            support[k] += r[i, k] if k == i else max(r[i, k], np.float32(0))
    for i in range(size):
        own = keep * a[i, i] + take * (support[i] - r[i, i])
        for k in range(size):
            offered = min(support[k] - max(r[i, k], np.float32(0)), np.float32(0))
            a[i, k] = keep * a[i, k] + take * offered + np.float32(1e-20)
        a[i, i] = own


def affinity_exemplars(distances: Array, preference: float) -> Array:
    noise = np.random.default_rng(0).random(distances.shape, np.float32)  # breaks ties
    similarities = -distances * (1 + 1e-4 * noise)
    np.fill_diagonal(similarities, preference)
    r, a = np.zeros((2, *distances.shape), np.float32)
    support, chosen, same = np.zeros(len(r), np.float32), np.zeros(0, np.int64), 0
    for _ in range(_PASSES):
        _pass_messages(similarities, r, a, support)
        before, chosen = chosen, np.flatnonzero(r.diagonal() + a.diagonal() > 0)
        same = same + 1 if chosen.size and np.array_equal(before, chosen) else 0
        if same >= _SETTLED:
            break
    return chosen


def affinity_propagation(distances: Array, count: int) -> Array:
    """About `count` exemplars: the preference is a multiple of the median similarity."""
    if len(distances) <= count or not distances.any():
        return k_medoids(distances, count)
    median, low, high, tries = float(np.median(distances[distances > 0])), 1e-3, 1e2, []
    for _ in range(9):
        multiple = (low * high) ** 0.5
        tries.append(affinity_exemplars(distances, -multiple * median))
        if abs(len(tries[-1]) - count) <= count / 10:
            break
        low, high = (multiple, high) if len(tries[-1]) > count else (low, multiple)
    return min(tries, key=lambda chosen: abs(len(chosen) - count) if chosen.size else np.inf)


SELECTORS = {"k-medoids": k_medoids, "affinity": affinity_propagation}
