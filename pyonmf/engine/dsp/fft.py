"""A windowed real FFT that kernels can call: four-step, so that every butterfly is a vector."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import (
    F32,
    LANES,
    backwards,
    load,
    padded,
    shared,
    splat,
    splat_at,
    store,
    total,
    transpose,
    unzip,
    whole,
    zeros,
)

_SPARE_BINS = 256  # zeros past Nyquist, for readers that look a little too far
_ODD_POWERS = 0xAAAA  # of 2, which leave one step of radix 2 at the end


class Fft(NamedTuple):
    window: Array
    turns: Array  # [column twiddles, middle twiddles, unpacking twiddles] x [real, imaginary]
    row_starts: Array  # where each row lies after the first pass, which reverses their bits
    column_starts: Array  # likewise after the second
    work: Array
    bins: Array  # [real, imaginary, power], scaled so that a full-scale sinusoid reads 1
    window_power: float


def _bit_reversed(size: int) -> Array:
    bits = size.bit_length() - 1
    return np.array([int(f"{i:0{bits}b}"[::-1], 2) for i in range(size)], np.int64)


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
    starts = row_order * columns, _bit_reversed(columns) * rows
    return Fft(shared(scaled), shared(padded(turns)), *starts, work, bins, power)


@kernel
def _turned(re: Any, im: Any, turns: Array, index: int) -> Any:
    """Times the twiddle factor at `index`."""
    c, s = splat_at(turns, index), splat_at(turns, turns.shape[1] + index)
    return re * c - im * s, re * s + im * c


@kernel
def _down_columns(re: Array, im: Array, rows: int, width: int, turns: Array, order: int) -> None:
    """Decimation in frequency on all columns at once; rows end in bit-reversed order.

    Each pass does two steps of radix 2, so that half as much is stored.
    """
    span = rows // 4
    while span:
        step = order // (4 * span)
        gap = span * width
        for j in range(span):
            for first in range(j * width, rows * width, 4 * gap):
                for a in range(first, first + width, LANES):
                    b, c, d = a + gap, a + 2 * gap, a + 3 * gap
                    pr, pi = load(re, a) + load(re, c), load(im, a) + load(im, c)
                    qr, qi = load(re, a) - load(re, c), load(im, a) - load(im, c)
                    ur, ui = load(re, b) + load(re, d), load(im, b) + load(im, d)
                    vr, vi = load(re, b) - load(re, d), load(im, b) - load(im, d)
                    br, bi = _turned(pr - ur, pi - ui, turns, 2 * j * step)
                    cr, ci = _turned(qr + vi, qi - vr, turns, j * step)
                    dr, di = _turned(qr - vi, qi + vr, turns, 3 * j * step)
                    store(re, a, pr + ur)
                    store(im, a, pi + ui)
                    store(re, b, br)
                    store(im, b, bi)
                    store(re, c, cr)
                    store(im, c, ci)
                    store(re, d, dr)
                    store(im, d, di)
        span //= 4
    if rows & _ODD_POWERS:
        for first in range(0, rows * width, 2 * width):
            for a in range(first, first + width, LANES):
                ar, ai, br, bi = load(re, a), load(im, a), load(re, a + width), load(im, a + width)
                store(re, a, ar + br)
                store(im, a, ai + bi)
                store(re, a + width, ar - br)
                store(im, a + width, ai - bi)


@kernel
def _take_samples(f: Fft, samples: Array, re: Array, im: Array) -> float:
    """The newest under the window: the even in `re` and the odd in `im`. Gives their energy."""
    newest = samples[samples.size - f.window.size :]
    pairs = f.window.size // 2
    in_vectors = pairs // LANES * LANES
    energies = splat(0)
    for i in range(0, in_vectors, LANES):
        first = load(newest, 2 * i) * load(f.window, 2 * i)
        second = load(newest, 2 * i + LANES) * load(f.window, 2 * i + LANES)
        even, odd = unzip(first, second)
        store(re, i, even)
        store(im, i, odd)
        energies += even * even + odd * odd
    for i in range(in_vectors, f.row_starts.size * f.column_starts.size, LANES):
        store(re, i, splat(0))
        store(im, i, splat(0))
    energy = total(energies)
    for i in range(in_vectors, pairs):
        re[i], im[i] = newest[2 * i] * f.window[2 * i], newest[2 * i + 1] * f.window[2 * i + 1]
        energy += re[i] * re[i] + im[i] * im[i]
    return float(energy)


@kernel
def transform(f: Fft, samples: Array) -> float:
    """Fill `f.bins` from the newest samples. Gives their RMS under the window."""
    rows, columns = f.row_starts.size, f.column_starts.size
    half = rows * columns
    re, im, re2, im2 = f.work[0], f.work[1], f.work[2], f.work[3]
    energy = _take_samples(f, samples, re, im)

    _down_columns(re, im, rows, columns, f.turns, rows)
    for i in range(0, half, LANES):
        c, s, xr, xi = load(f.turns[2], i), load(f.turns[3], i), load(re, i), load(im, i)
        store(re, i, xr * c - xi * s)
        store(im, i, xr * s + xi * c)
    for part in range(2):
        for row in range(0, rows, LANES):
            for column in range(0, columns, LANES):
                target = f.work[2 + part][column * rows + row :]
                transpose(f.work[part], f.row_starts[row:], column, target, rows)
    _down_columns(re2, im2, columns, rows, f.turns, rows)
    for column in range(columns):
        for i in range(0, rows, LANES):
            store(re, f.column_starts[column] + i, load(re2, column * rows + i))
            store(im, f.column_starts[column] + i, load(im2, column * rows + i))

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
