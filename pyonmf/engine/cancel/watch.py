"""Judges the filter frame by frame: whether it helps, what has changed, and how much is left."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.cancel.spectra import BINS, WIDTH
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, larger, load, root, smaller, splat, store, total, zeros

_EDGES = (0, 96, 192, 320, 512, 896, BINS)  # bins of 3.1 Hz


class Watch(NamedTuple):
    heard: Array  # spectra of the last frame: the microphone,
    foreseen: Array  # the spill as it was expected at the time,
    error: Array  # and the microphone less the spill by the present filter
    smooth: Array  # power of the error
    noise: Array  # power of what the filter cannot explain
    doubts: Array  # power of the spill that the regression expects to be left
    turns: Array  # of each bin, in radians a sample
    edges: Array
    sums: Array  # bands x [error along the spill, weight, variance]
    wander: Array  # for each bin, the power gain of the room's change in a block
    state: Array


def make_watch() -> Watch:
    state = record(
        frames=0.0,
        fed=0.0,  # mean powers while the feed sounds
        heard=0.0,
        spill=0.0,
        prior=1.0,
        agreed=0.0,
        compared=0.0,
        trust=0.0,
        gain=1.0,  # what the response is to be scaled by,
        shift=0.0,  # and delayed by, in samples
        drift=0.0,  # samples a block
        m=0.0,
    )
    spectra, powers = zeros(3, 2 * WIDTH), zeros(3, BINS)
    turns = (np.pi * np.arange(BINS) / BINS).astype(F32)
    sums = np.zeros((len(_EDGES) - 1, 3))
    return Watch(*spectra, *powers, turns, np.array(_EDGES), sums, zeros(BINS), state)


@kernel
def _weigh(w: Watch) -> float:
    """Fill `w.noise`. Gives the least power that counts."""
    sums = splat(0)
    for k in range(0, BINS, LANES):
        er, ei = load(w.error, k), load(w.error, k + WIDTH)
        yr, yi = load(w.heard, k) - er, load(w.heard, k + WIDTH) - ei
        power = er * er + ei * ei + splat(1e-12)
        smooth = splat(0.5) * load(w.smooth, k) + splat(1 - 0.5) * power
        store(w.smooth, k, smooth)
        store(w.noise, k, larger(smooth, power) + splat(0.002) * (yr * yr + yi * yi))
        sums += smooth
    least = 0.0001 * total(sums) / BINS
    for k in range(0, BINS, LANES):
        store(w.noise, k, load(w.noise, k) + splat(least))
    return float(least)


@kernel
def _follow_trust(w: Watch, least: float) -> None:
    """Trust goes by the mean cosine between the spill foreseen and the sound then heard."""
    s, agreed, compared = w.state[0], splat(0), splat(0)
    for k in range(0, BINS, LANES):
        dr, di = load(w.heard, k), load(w.heard, k + WIDTH)
        yr, yi = load(w.foreseen, k), load(w.foreseen, k + WIDTH)
        heard, foreseen = dr * dr + di * di, yr * yr + yi * yi
        weight = splat(1) / (heard + foreseen + splat(100 * least))
        agreed += weight * (dr * yr + di * yi)
        compared += weight * root(heard) * root(foreseen)
    keep = 1 - 0.1 * min(1.0, total(compared) / 20)
    s.agreed = keep * s.agreed + total(agreed)
    s.compared = keep * s.compared + total(compared)
    cosine = s.agreed / (s.compared + 10)
    s.m = cosine
    s.trust = min(1.0, max(0.0, (cosine - 0.2) / (0.35 - 0.2)))


@kernel
def _beyond_chance(along: float, weight: float, variance: float, z: float) -> float:
    return math.copysign(max(0.0, abs(along) - z * math.sqrt(variance)), along) / (weight + 30)


@kernel
def _follow_changes(w: Watch, activity: float) -> None:
    """An error in phase with the spill is a change of volume or path; one in quadrature, drift."""
    s = w.state[0]
    all_along = all_weight = all_variance = 0.0
    across, steepness = splat(0), splat(0)
    for band in range(w.edges.size - 1):
        along, weight, variance = splat(0), splat(0), splat(0)
        for k in range(w.edges[band], w.edges[band + 1], LANES):
            er, ei = load(w.error, k), load(w.error, k + WIDTH)
            yr, yi = load(w.heard, k) - er, load(w.heard, k + WIDTH) - ei
            spill, turn = yr * yr + yi * yi, load(w.turns, k)
            scale = splat(1) / (load(w.noise, k) + splat(0.1) * spill)
            part = scale * (er * yr + ei * yi)
            along, weight, variance = along + part, weight + scale * spill, variance + part * part
            across += scale * turn * (er * yi - ei * yr)
            steepness += scale * turn * turn * spill
        sums = w.sums[band]
        sums[0] = 0.8 * sums[0] + total(along) + 1e-30
        sums[1] = 0.8 * sums[1] + total(weight) + 1e-30
        sums[2] = 0.8**2 * sums[2] + total(variance) + 1e-30
        moved = abs(_beyond_chance(sums[0], sums[1], sums[2], 2 * 3.0))
        wander = activity * 1e-05 * s.prior + 0.3 * moved * s.spill / s.fed
        for k in range(w.edges[band], w.edges[band + 1], LANES):
            store(w.wander, k, splat(wander))
        all_along += total(along)
        all_weight += total(weight)
        all_variance += total(variance)
    s.gain = 1 + 0.3 * min(1.0, max(-1.0, _beyond_chance(all_along, all_weight, all_variance, 3.0)))
    late = s.trust * total(across) / (total(steepness) + 30)
    s.drift = min(0.3, max(-0.3, s.drift + 0.02 * late))
    s.shift = min(0.5, max(-0.5, activity * s.drift + 0.3 * late))


@kernel
def judge(w: Watch, fed: float, heard: float, spill: float) -> None:
    """Read the spectra of a frame, in which the feeds, microphone and spill had these powers."""
    s = w.state[0]
    # A pause of the feed tells nothing of the room, and must not wear away what is known.
    activity = min(1.0, 10 * fed / (s.fed + 1e-20))
    s.frames = min(s.frames + activity, 100)
    step = activity / max(1.0, s.frames)
    s.fed += step * (fed - s.fed) + 1e-20
    s.heard += step * (heard - s.heard)
    s.spill += step * (spill - s.spill)
    s.prior = 3.0 * min(1e4, max(1e-8, s.heard / s.fed))
    _follow_trust(w, _weigh(w))
    _follow_changes(w, activity)
    if spill > 4 * heard:
        s.gain = math.sqrt(heard / spill)


@kernel
def spill_left(w: Watch) -> tuple[float, float, float]:
    """The frame's powers: of the spill, of what is left of it, and of the whole error."""
    spill, left, whole = splat(0), splat(0), splat(0)
    for k in range(0, BINS, LANES):
        dr, di = load(w.heard, k), load(w.heard, k + WIDTH)
        yr, yi = load(w.foreseen, k), load(w.foreseen, k + WIDTH)
        foreseen, error = yr * yr + yi * yi, (dr - yr) * (dr - yr) + (di - yi) * (di - yi)
        spill += foreseen
        left += smaller(error, load(w.doubts, k) + splat(0.01) * foreseen)
        whole += error
    return total(spill), total(left), total(whole)
