"""The low-delay front end: the basic spectrum, and finer views on a grid of semitones."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.dsp.bands import Bands, make_bands, pool
from pyonmf.engine.dsp.fft import Fft, make_fft, transform
from pyonmf.engine.dsp.spectrum import Spectrum, analyse_spectrum, make_window
from pyonmf.engine.frame import Frame, analyse
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import LANES, larger, load, root, splat, store, zeros

GRID_FIRST, GRID_SIZE = 19, 96  # semitones on the MIDI scale: 24.5 Hz to 5.9 kHz
# Rows of `Frame.detail`: the long window a third of a semitone flat, in tune and sharp; what
# steady partials do not predict; the short window; what they do not predict from longer ago; and
# what lies above the last tenth of a second.
FLAT, CENTRE, SHARP, SURPRISE, SHORT, SLOW_SURPRISE, GROWTH, DETAIL_ROWS = range(8)
DETAIL_SIZE = DETAIL_ROWS * GRID_SIZE

_SHORT_SIZE, _SHORT_FALL = 512, 96
_LAG, _SLOW_LAG = 2, 5  # hops over which partials are extrapolated
_GROWTH_LAG = 8
_RING = 2 * _SLOW_LAG + 1
_GAIN = 1e3  # keeps products of four quiet bins clear of denormals


class Detailed(NamedTuple):
    basic: Spectrum
    short: Fft
    thirds: Bands
    semitones: Bands
    narrow_semitones: Bands
    short_semitones: Bands
    past: Array  # ring of complex spectra, times _GAIN
    power: Array
    state: Array


def make_detailed(basic: Spectrum, rate: int) -> Detailed:
    def grid(shifts: list[float], width: float, bin_hz: float) -> Bands:
        pitches = np.add.outer(shifts, GRID_FIRST + np.arange(GRID_SIZE)).ravel()
        centres = 440 * 2 ** ((pitches - 69) / 12) / bin_hz
        return make_bands(centres, centres * (2 ** (width / 12) - 1))

    size = basic.fft.bins.shape[1]
    return Detailed(
        basic,
        make_fft(make_window(_SHORT_SIZE, _SHORT_FALL), _SHORT_SIZE),
        grid([-1 / 3, 0, 1 / 3], 1 / 3, basic.tuner.bin_hz),
        grid([0], 0.6, basic.tuner.bin_hz),
        grid([0], 0.45, basic.tuner.bin_hz),
        grid([0], 0.8, rate / _SHORT_SIZE),
        zeros(_RING, 2, basic.fft.turns.shape[1]),
        zeros(size),
        record(hops=0),
    )


@kernel
def _measure_surprise(front: Detailed, lag: int) -> None:
    """Power left when each bin's steady turning is taken away.

    A key struck again changes the phase of its partials even where their magnitude stays.
    """
    past, at = front.past, front.state[0].hops + _RING
    now, old, older = past[at % _RING], past[(at - lag) % _RING], past[(at - 2 * lag) % _RING]
    size = now.shape[1]
    for k in range(0, size, LANES):
        xr, xi = load(now, k), load(now, size + k)
        ar, ai, br, bi = load(old, k), load(old, size + k), load(older, k), load(older, size + k)
        tr, ti = ar * br + ai * bi, ai * br - ar * bi
        unit = splat(1) / root(tr * tr + ti * ti + splat(1e-30))
        dr, di = xr - (ar * tr - ai * ti) * unit, xi - (ar * ti + ai * tr) * unit
        store(front.power, k, (dr * dr + di * di) * splat(_GAIN**-2))


@kernel
def _measure_growth(front: Detailed) -> None:
    """Bin by bin, since in a band a new partial would hide behind a loud old one."""
    at = front.state[0].hops + _RING
    old, older = front.past[(at - _GROWTH_LAG) % _RING], front.past[(at + 1) % _RING]
    now, size = front.basic.fft.bins[2], old.shape[1]
    for k in range(0, size, LANES):
        ar, ai, br, bi = load(old, k), load(old, size + k), load(older, k), load(older, size + k)
        before = root(larger(ar * ar + ai * ai, br * br + bi * bi)) * splat(1 / _GAIN)
        grown = larger(root(load(now, k)) - before, splat(0))
        store(front.power, k, grown * grown)


@analyse.of(Detailed)
@kernel
def analyse_detailed(front: Detailed, samples: Array, frame: Frame, controls: Any) -> None:
    analyse_spectrum(front.basic, samples, frame, controls)
    front.state[0].hops += 1
    bins, newest = front.basic.fft.bins, front.past[front.state[0].hops % _RING]
    size, ratio = newest.shape[1], frame.state[0].tuning_hz / 440
    for k in range(0, size, LANES):
        store(newest, k, load(bins, k) * splat(_GAIN))
        store(newest, size + k, load(bins, bins.shape[1] + k) * splat(_GAIN))
    pool(front.thirds, bins[2], ratio, frame.detail)
    _measure_surprise(front, np.int64(_LAG))
    pool(front.semitones, front.power, ratio, frame.detail[SURPRISE * GRID_SIZE :])
    _measure_surprise(front, np.int64(_SLOW_LAG))
    pool(front.narrow_semitones, front.power, ratio, frame.detail[SLOW_SURPRISE * GRID_SIZE :])
    _measure_growth(front)
    pool(front.narrow_semitones, front.power, ratio, frame.detail[GROWTH * GRID_SIZE :])
    transform(front.short, samples)
    pool(front.short_semitones, front.short.bins[2], ratio, frame.detail[SHORT * GRID_SIZE :])
