"""Triangular bands over FFT bins, whose centres can slide with the tuning."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import F32, LANES, larger, load, padded, smaller, splat, splat_at, total


class Bands(NamedTuple):
    centres: Array  # in bins, at A = 440 Hz
    widths: Array  # from centre to edge, at least one bin
    slopes: Array  # their inverses
    ramp: Array  # 0, 1, 2, ...
    firsts: Array  # per band, at this hop's tuning: its first bin, and that bin's place in it
    places: Array


def make_bands(centres: Array, widths: Array) -> Bands:
    widths, count = np.maximum(widths, 1).astype(F32), len(centres)
    work = np.zeros(count, np.uint32), np.zeros(count, F32)
    return Bands(centres.astype(F32), widths, 1 / widths, padded(np.arange(LANES)), *work)


@kernel
def pool(bands: Bands, power: Array, ratio: float, magnitudes: Array) -> None:
    """The root of the power in each band, with the centres multiplied by `ratio`."""
    ramp, end = load(bands.ramp, 0), F32(power.size - LANES)
    for band in range(bands.centres.size):
        centre = bands.centres[band] * F32(ratio)
        first = np.int32(max(F32(0), min(centre - bands.widths[band] + F32(1), end)))
        bands.firsts[band], bands.places[band] = first, F32(first) - centre
    for band in range(bands.centres.size):
        at, place, sums = np.int64(bands.firsts[band]), bands.places[band], splat(0)
        while True:  # most bands fit in one vector
            distance = (ramp + splat(place)) * splat_at(bands.slopes, band)
            weight = larger(smaller(splat(1) - distance, splat(1) + distance), splat(0))
            sums += weight * load(power, at)
            at, place = at + LANES, place + F32(LANES)
            if place >= bands.widths[band] or at > power.size - LANES:
                break
        magnitudes[band] = total(sums)
    for band in range(bands.centres.size):
        magnitudes[band] = math.sqrt(magnitudes[band])
