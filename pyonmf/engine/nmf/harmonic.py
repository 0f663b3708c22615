"""Regularised NMF on a harmonic basis, once per range of keys and stitched (Raczyński)."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.dsp.separation import Separation, make_separation, separate
from pyonmf.engine.frame import Frame, decompose
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.nmf.beta import (
    Problem,
    gradient_parts,
    make_problem,
    misfit,
    set_target,
    update,
    warm_start,
)
from pyonmf.engine.nmf.onset import noise_templates
from pyonmf.engine.simd import F32, copy, log_in_place, padded, zeros
from pyonmf.events import KEYS

_NOISE = 1e-4
_MEMORY = F32(0.6)  # per hop, of the exponential profile of the smoothness penalty
_ADAPT_RATE, _ADAPT_LIMIT = 0.01, F32(3)
_FLUX_HOPS = 2


class Band(NamedTuple):
    """One set of parameters. It decomposes onto all keys, and answers for `first` to `end`."""

    problem: Problem
    basis: Array  # the templates as they began
    rivalry: Array  # keys x keys: 2 mu2 W of equation 12
    recent: Array  # SV of equation 14, over past hops only
    first: int
    end: int
    beta: float
    sparsity: float  # mu1
    smoothness: float  # mu3


class HarmonicSolver(NamedTuple):
    """`Frame.weights[0]` gets the strength of a percussive onset."""

    bands: tuple[Band, ...]
    separation: Separation
    harmonic: Array
    percussive: Array
    past: Array  # ring of earlier spectra in which onsets are sought
    work: Array
    contrast: float  # of the logarithm under which the spectrum's rise is summed
    state: Array


def interval_weights(neighbour: float, octave: float, fifth: float, third: float) -> Array:
    """The circulant matrix of equation 11, with a zero diagonal."""
    apart = abs(np.arange(KEYS)[:, None] - np.arange(KEYS))
    kinds = (apart == 1, apart % 12 == 0, apart % 12 == 7, apart % 12 == 4)
    return np.asarray(np.select(kinds, (neighbour, octave, fifth, third)) * (apart > 0))


def make_band(
    basis: Array, keys: range, rivalry: Array, beta: float, sparsity: float, smoothness: float
) -> Band:
    noise = noise_templates(basis.shape[1])
    templates = np.vstack([basis, noise])
    problem = make_problem(templates / (templates.sum(axis=1, keepdims=True) + 1e-20), _NOISE)
    arrays = padded(problem.templates), padded(2 * rivalry), zeros(KEYS)
    return Band(problem, *arrays, keys.start, keys.stop, beta, sparsity, smoothness)


def make_harmonic_solver(bands: list[Band], balance: float, contrast: float) -> HarmonicSolver:
    bins = bands[0].problem.target.size
    buffers = zeros(bins), zeros(bins), zeros(_FLUX_HOPS, bins), zeros(bins)
    separation = make_separation(bins, balance)
    return HarmonicSolver(tuple(bands), separation, *buffers, contrast, record(hops=0))


@kernel
def set_penalties(band: Band) -> None:
    """The gradients of equations 10 (with p = 1/2), 12 and 14.

    The last is negative, so it goes above the fraction, where it cannot make a weight negative.
    """
    p = band.problem
    for key in range(KEYS):
        rivals, row = F32(0), band.rivalry[key]
        for other in range(KEYS):
            rivals += row[other] * p.weights[other]
        p.pull[key] = rivals + F32(0.5 * band.sparsity) / math.sqrt(p.weights[key] + F32(1e-3))
        p.push[key] = F32(2 * band.smoothness) * band.recent[key]


@kernel
def adapt_basis(band: Band, rate: float) -> None:
    """A short step towards equation 4 for one frame, longer for louder keys. Zeros stay zeros."""
    p = band.problem
    gradient_parts(p, band.beta)
    for key in range(KEYS):
        step = F32(rate) * min(p.weights[key], F32(1))
        if step > 0.05 * rate:
            row, start, total = p.templates[key], band.basis[key], F32(0)
            for i in range(row.size):
                moved = row[i] * (1 + step * (min(p.above[i] / p.below[i], _ADAPT_LIMIT) - 1))
                row[i] = min(max(moved, start[i] / _ADAPT_LIMIT), start[i] * _ADAPT_LIMIT)
                total += row[i]
            for i in range(row.size):
                row[i] /= total
            p.weights[key] *= total


@kernel
def _onset_strength(solver: HarmonicSolver, spectrum: Array, reference: float) -> float:
    """The mean rise of the compressed spectrum."""
    solver.state[0].hops += 1
    before, gain = solver.past[solver.state[0].hops % _FLUX_HOPS], F32(solver.contrast / reference)
    for i in range(before.size):
        solver.work[i] = max(F32(1), (F32(1) + gain * spectrum[i]) / (F32(1) + gain * before[i]))
        before[i] = spectrum[i]
    log_in_place(solver.work)
    rise = F32(0)
    for value in solver.work:
        rise += value
    return float(rise / before.size)


@decompose.of(HarmonicSolver)
@kernel
def decompose_harmonic(solver: HarmonicSolver, frame: Frame, controls: Any) -> None:
    now = frame.state[0]
    separate(solver.separation, frame.spectrum, solver.harmonic, solver.percussive)
    if not controls.separate:  # the whole spectrum, delayed alike, serves as both parts
        for i in range(solver.harmonic.size):
            solver.harmonic[i] += solver.percussive[i]
        copy(solver.harmonic, solver.percussive)
    frame.weights[0] = _onset_strength(solver, solver.percussive, now.reference)
    for band in solver.bands:
        p = band.problem
        warm_start(p, set_target(p, solver.harmonic, 1 / now.reference), 0.1)
        for _ in range(controls.iterations):
            set_penalties(band)
            update(p, band.beta)
        now.misfit = misfit(p)
        if controls.adapt:
            adapt_basis(band, _ADAPT_RATE)
        for key in range(KEYS):
            # Bounded, so that the reward for lasting can never outgrow the divergence.
            weight = p.weights[key] / (F32(1) + p.weights[key])
            band.recent[key] = _MEMORY * band.recent[key] + (1 - _MEMORY) * weight
        copy(p.weights[band.first : band.end], frame.activations[band.first :])
