"""Recursive weighted least squares in each bin, across the lags of every feed.

With x the bin's last frames of the feeds, e its error and v the power of all else that is in it:

    change = P conj(x) e / (v + x' P conj(x)),  where P = inverse(A + inverse(prior))
    A = keep A + conj(x) x' / 2v  (half, because v is estimated from the same frame)

A held note is the same in frame after frame, so A is far from diagonal, and a filter that takes
it for diagonal learns music slowly. Each lane of a vector is one bin.
"""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.cancel.spectra import BINS, HOPS, LAGS, WIDTH, Fourier, forward
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, larger, load, root, splat, splat_at, store, total, zeros
from pyonmf.settings import HOP_S

GROUPS = BINS // LANES
_LAGS_BELOW = {512: LAGS, 1024: 10, BINS: 7}  # by bin: high sounds die away sooner
_LONGEST_DELAY_S = 0.2  # with the width of a lag, 250 ms
_DECAY_DB_S = 25
_LOADING = 1.0001  # of A's diagonal, so that rounding leaves it positive definite
_PAIR = 2 * LANES  # a complex vector


class Regression(NamedTuple):
    frames: Array  # feeds x a ring of LAGS spectra of the feed, under the window
    changes: Array  # a spectrum for each unknown, which is lag * feeds + feed
    shares: Array  # of the prior, for each unknown
    orders: Array  # unknowns, for each group of bins
    starts: Array  # where each group's A begins in `information`
    information: Array  # lower triangles, row by row
    factor: Array  # Cholesky's, with the diagonal inverted, and one more row for the solution
    x: Array
    doubts: Array  # for each bin: the power of the spill that may be left in the last frame,
    unknown: Array  # and the power gain of what is not known of the room
    state: Array


def make_regression(feeds: int) -> Regression:
    first_bins = np.arange(GROUPS) * LANES
    lags = np.select([first_bins < top for top in _LAGS_BELOW], list(_LAGS_BELOW.values()))
    orders, most = feeds * lags.astype(np.int64), feeds * LAGS
    ends = np.cumsum(orders * (orders + 1) // 2 * _PAIR)
    late_s = np.maximum(0, np.arange(LAGS) * HOPS * HOP_S - _LONGEST_DELAY_S)
    shares = 10 ** (-_DECAY_DB_S * late_s / 10)
    return Regression(
        zeros(feeds, LAGS, 2 * WIDTH),
        zeros(most, 2 * WIDTH),
        np.repeat(shares / shares.sum(), feeds).astype(F32),
        orders,
        np.r_[0, ends],
        zeros(int(ends[-1])),
        zeros((most + 1) * (most + 2) // 2 * _PAIR),
        zeros(most * _PAIR),
        zeros(BINS),
        zeros(BINS),
        record(newest=0),
    )


@kernel
def take_frames(g: Regression, f: Fourier, fed: Array) -> None:
    s = g.state[0]
    s.newest = (s.newest + LAGS - 1) % LAGS
    for feed in range(fed.shape[0]):
        forward(f, fed[feed][: f.hann.size], f.hann, g.frames[feed, s.newest])


@kernel
def _row(i: int) -> int:
    return i * (i + 1) * LANES


@kernel
def _gather(g: Regression, group: int) -> Any:
    """Fill `g.x`. Gives the power that it would spill at a gain of 1."""
    feeds, power, i = g.frames.shape[0], splat(0), 0
    for lag in range(g.orders[group] // feeds):
        for feed in range(feeds):
            at = (feed * LAGS + (g.state[0].newest + lag) % LAGS) * 2 * WIDTH + group * LANES
            # The offset keeps the entries of a feed that has stopped from becoming denormal.
            re, im = load(g.frames, at) + splat(1e-8), load(g.frames, at + WIDTH)
            store(g.x, i * _PAIR, re)
            store(g.x, i * _PAIR + LANES, im)
            power += splat_at(g.shares, i) * (re * re + im * im)
            i += 1
    return power


@kernel
def _factorise(g: Regression, a: Array, order: int, prior: float) -> None:
    """L L* = A + inverse(prior), and in the row below it the conjugate of inverse(L) conj(x)."""
    factor, scale = g.factor, splat(0)
    for j in range(order):
        above = _row(j)
        for i in range(j, order + 1):
            row = _row(i)
            at = row + j * _PAIR
            if i < order:
                re, im = load(a, at), load(a, at + LANES)
            else:
                re, im = load(g.x, j * _PAIR), load(g.x, j * _PAIR + LANES)
            if i == j:
                re = re * splat(_LOADING)
            re2, im2 = splat(0), splat(0)
            for k in range(j):
                pr, pi = load(factor, row + k * _PAIR), load(factor, row + k * _PAIR + LANES)
                qr, qi = load(factor, above + k * _PAIR), load(factor, above + k * _PAIR + LANES)
                re, re2 = re - pr * qr, re2 + pi * qi
                im, im2 = im - pi * qr, im2 + pr * qi
            if i == j:
                scale = splat(1) / root(
                    larger(re - re2, splat(0)) + splat(1 / (prior * g.shares[j]))
                )
                store(factor, at, scale)
            else:
                store(factor, at, (re - re2) * scale)
                store(factor, at + LANES, (im + im2) * scale)


@kernel
def _substitute(factor: Array, order: int) -> Any:
    """Turn the last row into the conjugate of P conj(x). Gives x' P conj(x)."""
    last, doubt = _row(order), splat(0)
    for at in range(last, last + order * _PAIR, LANES):
        doubt += load(factor, at) * load(factor, at)
    for i in range(order - 1, -1, -1):
        row, at = _row(i), last + i * _PAIR
        scale = load(factor, row + i * _PAIR)
        re, im = load(factor, at) * scale, load(factor, at + LANES) * scale
        store(factor, at, re)
        store(factor, at + LANES, im)
        for k in range(i):
            lr, li = load(factor, row + k * _PAIR), load(factor, row + k * _PAIR + LANES)
            at = last + k * _PAIR
            store(factor, at, load(factor, at) - re * lr + im * li)
            store(factor, at + LANES, load(factor, at + LANES) - re * li - im * lr)
    return doubt


@kernel
def _remember(g: Regression, a: Array, order: int, weight: Any, wander: float) -> None:
    """Add the frame to A, and forget about as much as if the room had moved by `wander`."""
    known = splat(0)
    for i in range(order):
        known += splat_at(g.shares, i) * load(a, _row(i) + i * _PAIR)
    keep = splat(1) / (splat(1) + splat(wander / order) * known)
    for i in range(order):
        pr, pi = weight * load(g.x, i * _PAIR), weight * load(g.x, i * _PAIR + LANES)
        for j in range(i + 1):
            qr, qi = load(g.x, j * _PAIR), load(g.x, j * _PAIR + LANES)
            at = _row(i) + j * _PAIR
            store(a, at, keep * load(a, at) + pr * qr + pi * qi)
            store(a, at + LANES, keep * load(a, at + LANES) + pr * qi - pi * qr)


@kernel
def regress(
    g: Regression, group: int, error: Array, noise: Array, prior: float, wander: float
) -> None:
    """Fill one group's bins of `g.changes`, `g.doubts` and `g.unknown`.

    `prior` is the power gain that the room may have, and `wander` that of its change in a block.
    """
    k, order = group * LANES, g.orders[group]
    a = g.information[g.starts[group] :]
    power = _gather(g, group)
    v = load(noise, k) + splat(1e-6 * prior) * power
    _factorise(g, a, order, prior)
    doubt = _substitute(g.factor, order)
    _remember(g, a, order, splat(0.5) / v, wander)
    store(g.doubts, k, doubt)
    unknown = splat(0)
    for i in range(order):
        unknown += load(g.factor, _row(i) + i * _PAIR) * load(g.factor, _row(i) + i * _PAIR)
    store(g.unknown, k, unknown)
    er, ei = load(error, k) / (v + doubt), load(error, k + WIDTH) / (v + doubt)
    for i in range(order):
        at = _row(order) + i * _PAIR
        re, im = load(g.factor, at), load(g.factor, at + LANES)
        store(g.changes, 2 * WIDTH * i + k, re * er + im * ei)
        store(g.changes, 2 * WIDTH * i + k + WIDTH, re * ei - im * er)


@kernel
def unknown_spill(unknown: Array, spectrum: Array) -> float:
    """The power that a feed with this spectrum may spill, beyond what the filter expects."""
    sums = splat(0)
    for k in range(0, BINS, LANES):
        re, im = load(spectrum, k), load(spectrum, k + WIDTH)
        sums += load(unknown, k) * (re * re + im * im)
    return float(total(sums) / BINS)
