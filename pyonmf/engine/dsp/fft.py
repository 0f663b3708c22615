"""A windowed real FFT that kernels can call: four-step, so that every butterfly is a vector."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import (
    F32,
    LANES,
    backwards,
    copy,
    load,
    padded,
    shared,
    splat,
    store,
    whole,
    zeros,
)

_SPARE_BINS = 256  # zeros past Nyquist, for readers that look a little too far


class Fft(NamedTuple):
    window: Array
    turns: Array  # [column twiddles, middle twiddles, unpacking twiddles] x [real, imaginary]
    row_order: Array
    column_order: Array
    work: Array
    bins: Array  # [real, imaginary, power], scaled so that a full-scale sinusoid reads 1
    window_power: float


def _bit_reversed(size: int) -> Array:
    bits = size.bit_length() - 1
    return np.array([int(f"{i:0{bits}b}"[::-1], 2) for i in range(size)], np.uint64)


def make_fft(window: Array, size: int) -> Fft:
    """`size` is a power of two from 512; `window` has an even length and is padded to it."""
    half = size // 2
    rows = 1 << (half.bit_length() // 2)
    columns = half // rows
    row_order = _bit_reversed(rows)
    angles = (
        np.arange(half) / rows,
        np.outer(row_order, np.arange(columns)).ravel() / half,
        np.arange(half) / size,
    )
    turns = np.array([f(-2 * np.pi * angle) for angle in angles for f in (np.cos, np.sin)])
    scaled = (window / window.sum()).astype(F32)
    work, bins = zeros(4, half + whole(1)), zeros(3, half + _SPARE_BINS)
    power = float(np.sum(scaled.astype(float) ** 2))
    return Fft(
        shared(scaled), shared(padded(turns)), row_order, _bit_reversed(columns), work, bins, power
    )


@kernel
def _down_columns(re: Array, im: Array, rows: int, width: int, turns: Array, order: int) -> None:
    """Radix-2 decimation in frequency on all columns at once; rows end in bit-reversed order."""
    span = rows // 2
    while span:
        step = order // (2 * span)
        for j in range(span):
            c, s = splat(turns[0, j * step]), splat(turns[1, j * step])
            for first in range(j * width, rows * width, 2 * span * width):
                for a in range(first, first + width, LANES):
                    b = a + span * width
                    ar, ai, br, bi = load(re, a), load(im, a), load(re, b), load(im, b)
                    dr, di = ar - br, ai - bi
                    store(re, a, ar + br)
                    store(im, a, ai + bi)
                    store(re, b, dr * c - di * s)
                    store(im, b, dr * s + di * c)
        span //= 2


@kernel
def transform(f: Fft, samples: Array) -> float:
    """Fill `f.bins` from the newest samples. Gives their RMS under the window."""
    rows, columns = f.row_order.size, f.column_order.size
    half = rows * columns
    re, im, re2, im2 = f.work[0], f.work[1], f.work[2], f.work[3]
    newest = samples[samples.size - f.window.size :]
    energy = F32(0)
    pairs = f.window.size // 2
    for i in range(pairs):
        even, odd = newest[2 * i] * f.window[2 * i], newest[2 * i + 1] * f.window[2 * i + 1]
        re[i], im[i] = even, odd
        energy += even * even + odd * odd
    for i in range(np.uint64(pairs), np.uint64(half)):
        re[i], im[i] = 0, 0

    _down_columns(re, im, rows, columns, f.turns, rows)
    for i in range(0, half, LANES):
        c, s, xr, xi = load(f.turns[2], i), load(f.turns[3], i), load(re, i), load(im, i)
        store(re, i, xr * c - xi * s)
        store(im, i, xr * s + xi * c)
    for row in range(rows):
        source, target = np.uint64(row * columns), f.row_order[row]
        for column in range(np.uint64(columns)):
            re2[target], im2[target] = re[source + column], im[source + column]
            target += np.uint64(rows)
    _down_columns(re2, im2, columns, rows, f.turns, rows)
    for column in range(columns):
        first = np.int64(f.column_order[column]) * rows
        copy(re2[column * rows : (column + 1) * rows], re[first:])
        copy(im2[column * rows : (column + 1) * rows], im[first:])

    # The even and odd samples went in as one complex signal: take their spectra apart.
    re[half], im[half] = re[0], im[0]
    for k in range(0, half, LANES):
        mirror = half - k - LANES + 1
        ar, ai = load(re, k), load(im, k)
        br, bi = backwards(load(re, mirror)), backwards(load(im, mirror))
        c, s = load(f.turns[4], k), load(f.turns[5], k)
        xr = ar + br + (ai + bi) * c + (ar - br) * s
        xi = ai - bi + (ai + bi) * s - (ar - br) * c
        store(f.bins[0], k, xr)
        store(f.bins[1], k, xi)
        store(f.bins[2], k, xr * xr + xi * xi)
    f.bins[0, half] = 2 * (re[0] - im[0])
    f.bins[2, half] = f.bins[0, half] ** 2
    return math.sqrt(energy / f.window_power)
