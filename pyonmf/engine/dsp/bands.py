"""Triangular bands over FFT bins, whose centres can slide with the tuning."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import F32, LANES, larger, load, padded, smaller, splat, total


class Bands(NamedTuple):
    centres: Array  # in bins, at A = 440 Hz
    widths: Array  # from centre to edge, at least one bin
    ramp: Array  # 0, 1, 2, ...


def make_bands(centres: Array, widths: Array) -> Bands:
    return Bands(centres.astype(F32), np.maximum(widths, 1).astype(F32), padded(np.arange(LANES)))


@kernel
def pool(bands: Bands, power: Array, ratio: float, magnitudes: Array) -> None:
    """The root of the power in each band, with the centres multiplied by `ratio`."""
    ramp = load(bands.ramp, 0)
    for band in range(bands.centres.size):
        centre, width = bands.centres[band] * F32(ratio), bands.widths[band]
        first = max(0, int(centre - width + F32(1)))
        last = min(int(centre + width), power.size - LANES)
        slope = splat(F32(1) / width)
        sums = splat(0)
        for i in range(first, last + 1, LANES):
            distance = (ramp + splat(F32(i) - centre)) * slope
            weight = larger(smaller(splat(1) - distance, splat(1) + distance), splat(0))
            sums += weight * load(power, i)
        magnitudes[band] = total(sums)
    for band in range(bands.centres.size):
        magnitudes[band] = math.sqrt(magnitudes[band])
