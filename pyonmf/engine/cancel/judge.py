"""Judges the filter frame by frame: whether it helps, and whether the room has changed."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.cancel.spectra import BINS, SIZE, WIDTH
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, larger, load, root, splat, store, total, zeros

HEARD, FORESEEN, ERROR = range(3)
_EDGES = (0, 96, 192, 320, 512, 896, BINS)  # in bins of 3.1 Hz
_BIN_POWER = 3 / 8 * SIZE  # the mean bin of a sound whose power is 1
_AUDIBLE = 1e-6  # a power: -60 dBFS
_PRIOR = 3.0  # times the gain at which the feed would make all that is heard
_TRUSTED_COSINE = (0.08, 0.18)  # with no spill it stays under 0.05
# How far the room is taken to move in a block: always, while the filter is of no use, and for
# each unit by which a band's gain is found to be wrong.
_WANDER, _WANDER_UNTRUSTED, _WANDER_MOVED = 1e-6, 0.03, 2.0
_LEAST_MOVE = 0.06
_WANDER_LOST, _SURELY_LOST = 30.0, 0.93  # likewise, for a correction of all bands below this
_CHANCE = 3.0  # standard deviations
_FEW_BINS = 30  # so many bins of evidence count half
_FRAME_AGE = 2.5  # blocks, from its middle to that of the present block
_MOST_DRIFT = 0.3  # samples a block: 300 ppm


class Judge(NamedTuple):
    spectra: Array  # of the last frame. Its rows are
    heard: Array  # the microphone,
    foreseen: Array  # the spill as it was expected at the time,
    error: Array  # and the microphone less the spill by the present filter
    smooth: Array  # power of the error
    noise: Array  # power of what the filter cannot explain
    turns: Array  # of each bin, in radians a sample
    edges: Array
    bands: Array  # of each vector of bins
    sums: Array  # bands x [error in phase with the spill, weight, variance]
    wander: Array  # for each band, the power gain of the room's change in a block
    state: Array


def make_judge() -> Judge:
    state = record(
        activity=0.0,  # 0 to 1: the feed in this frame against its usual level
        frames=0.0,
        fed=0.0,  # mean powers while the feed sounds
        heard=0.0,
        spill=0.0,
        prior=1.0,  # the power gain that the room may have
        agreed=0.0,
        compared=0.0,
        trust=0.0,  # 0 to 1: the share of the expected spill to subtract
        gain=1.0,  # what the response is to be scaled by,
        shift=0.0,  # and delayed by, in samples
        drift=0.0,  # samples a block
    )
    spectra, edges = zeros(3, 2 * WIDTH), np.array(_EDGES)
    turns = (np.pi * np.arange(BINS) / BINS).astype(F32)
    bands = np.digitize(np.arange(0, BINS, LANES), edges[1:])
    sums, wander = np.zeros((edges.size - 1, 3)), np.zeros(edges.size - 1)
    rows = spectra[HEARD], spectra[FORESEEN], spectra[ERROR]
    return Judge(spectra, *rows, zeros(BINS), zeros(BINS), turns, edges, bands, sums, wander, state)


@kernel
def follow_levels(w: Judge, fed: float, heard: float, spill: float) -> None:
    """Take a frame's powers: of the feeds, the microphone, and the spill by the present filter."""
    s = w.state[0]
    # A pause of the feed tells nothing of the room, and must not wear away what is known.
    s.activity = min(1.0, 10 * fed / (s.fed + 1e-20))
    s.frames = min(s.frames + s.activity, 100.0)
    if s.activity < 1 and fed > _AUDIBLE:  # no pause, though: the feed may stay this soft
        fade = min(0.9, 1 / s.fed)
        s.fed, s.heard, s.spill = fade * s.fed, fade * s.heard, fade * s.spill
        s.frames = min(s.frames, max(20.0, fade * s.frames))
    step = s.activity / max(1.0, s.frames)
    s.fed += step * (fed - s.fed) + 1e-20
    s.heard += step * (heard - s.heard) + 1e-30
    s.spill += step * (spill - s.spill) + 1e-30
    s.prior = _PRIOR * min(1e4, max(1e-8, s.heard / s.fed))
    impossible = spill > max(4 * heard, 0.2 * s.spill)
    s.gain = math.sqrt(max(heard / spill, 1e-4)) if impossible else 1.0
    s.spill *= s.gain * s.gain
    if s.gain < 0.1:  # switched off, and whatever comes back is to be learned afresh
        s.agreed = s.compared = 0.0
    elif s.activity == 1 and (heard < 1e-3 * s.heard or spill < 1e-3 * heard):
        s.agreed, s.compared = s.agreed / 2 + 1e-30, s.compared / 2 + 1e-30  # no cosine to be had


@kernel
def weigh(w: Judge) -> None:
    """Fill `w.noise`, and set the trust by the mean cosine between foreseen spill and sound heard.

    The cosine is blind to level, and to the error, which a filter can lower by chance.
    """
    s, sums = w.state[0], splat(0)
    for k in range(0, BINS, LANES):
        er, ei = load(w.error, k), load(w.error, k + WIDTH)
        yr, yi = load(w.heard, k) - er, load(w.heard, k + WIDTH) - ei
        # The filter is kept right for the present block, and the clock has drifted since the frame.
        half = splat(0.5 * _FRAME_AGE * s.drift) * load(w.turns, k)
        sine = (half + half) / (splat(1) + half * half)
        er, ei = er + sine * (half * yr + yi), ei + sine * (half * yi - yr)
        store(w.error, k, er)
        store(w.error, k + WIDTH, ei)
        power = er * er + ei * ei + splat(1e-12)
        smooth = splat(0.5) * (load(w.smooth, k) + power)
        store(w.smooth, k, smooth)
        store(w.noise, k, larger(smooth, power) + splat(0.002) * (yr * yr + yi * yi))
        sums += smooth
    mean, agreed, compared = total(sums) / BINS, splat(0), splat(0)
    least, faint = splat(1e-4 * mean), splat(0.01 * (mean + _BIN_POWER * s.spill))
    for k in range(0, BINS, LANES):
        store(w.noise, k, load(w.noise, k) + least)
        dr, di = load(w.heard, k), load(w.heard, k + WIDTH)
        yr, yi = load(w.foreseen, k), load(w.foreseen, k + WIDTH)
        heard, foreseen = dr * dr + di * di, yr * yr + yi * yi
        weight = splat(1) / (heard + foreseen + faint)
        agreed += weight * (dr * yr + di * yi)
        compared += weight * root(heard) * root(foreseen)
    evidence = total(compared)
    keep = 1 - min(0.1, evidence / 200)  # only evidence makes it forget
    s.agreed, s.compared = keep * s.agreed + total(agreed), keep * s.compared + evidence
    low, high = _TRUSTED_COSINE
    s.trust = min(1.0, max(0.0, (s.agreed / (s.compared + 10) - low) / (high - low)))


@kernel
def _beyond_chance(along: float, weight: float, variance: float) -> float:
    excess = max(0.0, abs(along) - _CHANCE * math.sqrt(variance))
    return math.copysign(min(1.0, excess / (weight + _FEW_BINS)), along)


@kernel
def follow_changes(w: Judge) -> None:
    """An error in phase with the spill is a change of volume or path; one in quadrature, drift."""
    s = w.state[0]
    all_along = all_weight = all_variance = 0.0
    across, steepness, faint = splat(0), splat(0), splat(0.01 * _BIN_POWER * s.spill)
    usual = s.activity * s.prior * (_WANDER + _WANDER_UNTRUSTED * (1 - s.trust))
    for band in range(w.wander.size):
        along, weight, variance = splat(0), splat(0), splat(0)
        for k in range(w.edges[band], w.edges[band + 1], LANES):
            er, ei = load(w.error, k), load(w.error, k + WIDTH)
            yr, yi = load(w.heard, k) - er, load(w.heard, k + WIDTH) - ei
            spill, turn = yr * yr + yi * yi, load(w.turns, k)
            scale = splat(1) / (load(w.noise, k) + splat(0.1) * spill + faint)
            part = scale * (er * yr + ei * yi)
            along, weight, variance = along + part, weight + scale * spill, variance + part * part
            across += scale * turn * (er * yi - ei * yr)
            steepness += scale * turn * turn * spill
        a, b, c = total(along), total(weight), total(variance)
        all_along, all_weight, all_variance = all_along + a, all_weight + b, all_variance + c
        sums = w.sums[band]
        sums[0] = 0.8 * sums[0] + a + 1e-30
        sums[1] = 0.8 * sums[1] + b + 1e-30
        sums[2] = 0.64 * sums[2] + 4 * c + 1e-30  # four frames share each sample
        moved = max(0.0, abs(_beyond_chance(sums[0], sums[1], sums[2])) - _LEAST_MOVE)
        w.wander[band] = usual + _WANDER_MOVED * moved * s.spill / s.fed
    if s.gain == 1:
        s.gain += 0.5 * _beyond_chance(all_along, all_weight, all_variance)
        # Turning the response down hides the evidence of a new path, so it has to forget at once.
        lost = _WANDER_LOST * max(0.0, _SURELY_LOST - s.gain) * s.spill / s.fed
        for band in range(w.wander.size):
            w.wander[band] += lost
    late = s.trust * total(across) / (total(steepness) + _FEW_BINS)
    s.drift = min(_MOST_DRIFT, max(-_MOST_DRIFT, s.drift + 0.05 * late))
    s.shift = min(0.5, max(-0.5, s.activity * s.drift + 0.4 * late))
