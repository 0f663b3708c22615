"""The front end for one line: the low-delay one, and how alike the sound is to itself at each lag.

The likeness is the normalised autocorrelation of the newest 20 ms, and of the newest 40 ms. It
answers to a change of pitch sooner than a spectrum can, and its peak gives the pitch to a cent.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.dsp.detail import DETAIL_SIZE, Detailed, analyse_detailed
from pyonmf.engine.frame import Frame, analyse
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, load, splat, splat_at, store, zeros

RATE, LAGS = 12800, 512
# Places in `Frame.detail`: the likeness by lag under each window, then the RMS of 20 and 40 ms.
BRIEF, LONGER, LEVELS = DETAIL_SIZE, DETAIL_SIZE + LAGS, DETAIL_SIZE + 2 * LAGS
PERIODIC_SIZE = LEVELS + 2

_HOP, _HOPS = 128, 4
_SPAN = LAGS + _HOPS * _HOP
_FINE_LAG = 130  # the longest multiple of a period that is measured, in samples


class Periodic(NamedTuple):
    detailed: Detailed
    backwards: Array  # the smoothed samples, newest first
    energies: Array  # their running sum of squares
    products: Array  # ring of hops x lags
    tuned: Array  # `tuning`: the pitch of A that the spectrum is pooled for
    state: Array  # `followed_hz` is the automatic tuning, which the detector sets from whole notes


def make_periodic(detailed: Detailed) -> Periodic:
    buffers = (zeros(_SPAN), np.zeros(_SPAN + 1), zeros(_HOPS, LAGS))
    return Periodic(detailed, *buffers, record(tuning=440.0), record(hops=0, followed_hz=440.0))


@kernel
def _correlate(x: Array, products: Array) -> None:
    for lag in range(0, LAGS, 4 * LANES):
        a = b = c = d = splat(0)
        for n in range(_HOP):
            value, at = splat_at(x, n), n + lag
            a, b = a + value * load(x, at), b + value * load(x, at + LANES)
            c, d = c + value * load(x, at + 2 * LANES), d + value * load(x, at + 3 * LANES)
        for i, sums in enumerate((a, b, c, d)):
            store(products, lag + i * LANES, sums)


@analyse.of(Periodic)
@kernel
def analyse_periodic(front: Periodic, samples: Array, frame: Frame, controls: Any) -> None:
    s, x, energies = front.state[0], front.backwards, front.energies
    front.tuned[0].tuning = controls.tuning if controls.tuning > 0 else s.followed_hz
    analyse_detailed(front.detailed, samples, frame, front.tuned[0])
    newest = samples[samples.size - _SPAN - 2 :]
    for i in range(_SPAN):  # a gentle low-pass, so that peaks are wide enough to interpolate
        x[_SPAN - 1 - i] = F32(0.25) * (newest[i] + newest[i + 2]) + F32(0.5) * newest[i + 1]
    for i in range(_SPAN):
        energies[i + 1] = energies[i] + x[i] * x[i]
    s.hops += 1
    _correlate(x, front.products[s.hops % _HOPS])
    for window, hops in enumerate((2, _HOPS)):
        out, size = frame.detail[BRIEF + window * LAGS :], hops * _HOP
        for lag in range(LAGS):
            out[lag] = 0
        for hop in range(hops):
            products = front.products[(s.hops + _HOPS - hop) % _HOPS]
            for lag in range(LAGS):
                out[lag] += products[lag]
        own, ends = energies[size], energies[size:]
        for lag in range(LAGS):
            # The floor keeps what is far quieter than now, as before an attack, from seeming alike.
            other = max(ends[lag] - energies[lag], 0.01 * own)
            out[lag] = max(-1.0, min(1.0, out[lag] / math.sqrt(own * other + 1e-30)))
        frame.detail[LEVELS + window] = math.sqrt(own / size)


@kernel
def period_of(pitch: float, tuning_hz: float) -> float:
    """In samples."""
    return float(RATE / tuning_hz * 2 ** ((69 - pitch) / 12))


@kernel
def peak_between(likeness: Array, shortest: float, longest: float) -> tuple[float, float]:
    """(lag, height) of the greatest likeness in this range, interpolated by a parabola."""
    first, last = max(1, int(shortest + 0.5)), min(int(longest + 0.5), LAGS - 2)
    best = min(first, last)
    for lag in range(first + 1, last + 1):
        if likeness[lag] > likeness[best]:
            best = lag
    below, middle, above = likeness[best - 1], likeness[best], likeness[best + 1]
    slope, curve = 0.5 * (above - below), min(below + above - 2 * middle, -1e-6)
    step = max(shortest - best, -1.0, min(longest - best, 1.0, -slope / curve))
    step = max(-1.0, min(1.0, step))
    return best + step, middle + step * (slope + 0.5 * curve * step)


@kernel
def fine_pitch(likeness: Array, key: float, tuning_hz: float) -> tuple[float, float]:
    """(pitch, likeness there) of the peak within a semitone of the pitch `key`.

    A short period is measured again at twice, four times... its length, where a sample is less.
    """
    nominal = period_of(key, tuning_hz)
    lag, height = peak_between(likeness, 0.945 * nominal, 1.058 * nominal)
    times = 1
    while 2 * lag < _FINE_LAG:
        reach = max(0.6, 0.015 * lag)
        lag, times = peak_between(likeness, 2 * lag - reach, 2 * lag + reach)[0], 2 * times
    return key + 12 * math.log2(nominal * times / lag), height
