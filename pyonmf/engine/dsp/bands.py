"""Triangular bands over FFT bins, whose centres can slide with the tuning."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import (
    F32,
    LANES,
    larger,
    load,
    padded,
    smaller,
    splat,
    splat_at,
    store,
    totals,
    zeros,
)

_GROUP = 4  # bands that are summed together


class Bands(NamedTuple):
    """The last band is repeated to fill its group."""

    size: int  # without those repeats
    centres: Array  # in bins, at A = 440 Hz
    widths: Array  # from centre to edge, at least one bin
    slopes: Array  # their inverses
    vectors: Array  # per group, how many its widest band takes
    ramp: Array  # 0, 1, 2, ...
    firsts: Array  # per band, at this hop's tuning: its first bin, and that bin's place in it
    places: Array
    powers: Array


def make_bands(centres: Array, widths: Array) -> Bands:
    count = len(centres)
    spare = (0, -count % _GROUP)
    centres = np.pad(centres, spare, "edge").astype(F32)
    widths = np.pad(np.maximum(widths, 1), spare, "edge").astype(F32)
    vectors = np.ceil(2 * widths.reshape(-1, _GROUP).max(axis=1) / LANES).astype(np.int64)
    work = np.zeros(len(centres), np.uint32), np.zeros(len(centres), F32), zeros(count + 2 * LANES)
    return Bands(count, centres, widths, 1 / widths, vectors, padded(np.arange(LANES)), *work)


@kernel
def _weighted(bands: Bands, power: Array, band: int, offset: int) -> Any:
    """A vector of a band's bins, from `offset` bins after its first, under its triangle."""
    places = load(bands.ramp, 0) + splat(offset) + splat_at(bands.places, band)
    distance = places * splat_at(bands.slopes, band)
    weight = larger(smaller(splat(1) - distance, splat(1) + distance), splat(0))
    at = np.int64(bands.firsts[np.uint64(band)]) + offset
    return weight * load(power, min(at, power.size - LANES))


@kernel
def pool(bands: Bands, power: Array, ratio: float, magnitudes: Array) -> None:
    """The root of the power in each band, with the centres multiplied by `ratio`.

    `power` must end in a vector of zeros, which bands beyond it read.
    """
    end = F32(power.size - LANES)
    for band in range(bands.centres.size):
        centre = bands.centres[band] * F32(ratio)
        lowest = np.int32(max(F32(0), min(centre - bands.widths[band] + F32(1), end)))
        bands.firsts[band] = lowest
        bands.places[band] = F32(lowest) - centre
    for group in range(bands.vectors.size):
        first = group * _GROUP
        a = b = c = d = splat(0)
        for offset in range(0, bands.vectors[group] * LANES, LANES):
            a += _weighted(bands, power, first, offset)
            b += _weighted(bands, power, first + 1, offset)
            c += _weighted(bands, power, first + 2, offset)
            d += _weighted(bands, power, first + 3, offset)
        store(bands.powers, first, totals(a, b, c, d))
    for band in range(bands.size):
        magnitudes[band] = math.sqrt(bands.powers[band])
