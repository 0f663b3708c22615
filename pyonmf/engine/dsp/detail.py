"""The low-delay front end: the basic spectrum, and three finer views on a grid of semitones."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.dsp.bands import Bands, make_bands, pool
from pyonmf.engine.dsp.fft import Fft, make_fft, transform
from pyonmf.engine.dsp.spectrum import Spectrum, analyse_spectrum, make_window
from pyonmf.engine.frame import Frame, analyse
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import LANES, load, root, splat, store, zeros

GRID_FIRST, GRID_SIZE = 19, 96  # semitones on the MIDI scale: 24.5 Hz to 5.9 kHz
# Rows of `Frame.detail`: the long window a third of a semitone flat, in tune and sharp; what
# steady partials do not predict; the short window.
FLAT, CENTRE, SHARP, SURPRISE, SHORT = range(5)
DETAIL_SIZE = 5 * GRID_SIZE

_SHORT_SIZE, _SHORT_FALL = 512, 96
_LAG = 2  # hops over which partials are extrapolated


class Detailed(NamedTuple):
    basic: Spectrum
    short: Fft
    thirds: Bands
    semitones: Bands
    short_semitones: Bands
    past: Array  # ring of earlier complex spectra
    surprise: Array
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
        grid([0], 0.8, rate / _SHORT_SIZE),
        zeros(2 * _LAG, 2, size),
        zeros(size),
        record(hops=0),
    )


@kernel
def _measure_surprise(front: Detailed) -> None:
    """Power left when each bin's steady turning is taken away.

    A key struck again changes the phase of its partials even where their magnitude stays.
    """
    s = front.state[0]
    s.hops += 1
    now = front.basic.fft.bins
    older, old = front.past[s.hops % (2 * _LAG)], front.past[(s.hops + _LAG) % (2 * _LAG)]
    size = front.surprise.size
    for k in range(0, front.basic.fft.turns.shape[1], LANES):
        # Scaled up so that products of four quiet bins stay clear of denormals.
        xr, xi = load(now, k) * splat(1e3), load(now, size + k) * splat(1e3)
        ar, ai, br, bi = load(old, k), load(old, size + k), load(older, k), load(older, size + k)
        tr, ti = ar * br + ai * bi, ai * br - ar * bi
        unit = splat(1) / root(tr * tr + ti * ti + splat(1e-30))
        dr, di = xr - (ar * tr - ai * ti) * unit, xi - (ar * ti + ai * tr) * unit
        store(front.surprise, k, (dr * dr + di * di) * splat(1e-6))
        store(older, k, xr)
        store(older, size + k, xi)


@analyse.of(Detailed)
@kernel
def analyse_detailed(front: Detailed, samples: Array, frame: Frame, controls: Any) -> None:
    analyse_spectrum(front.basic, samples, frame, controls)
    ratio = frame.state[0].tuning_hz / 440
    pool(front.thirds, front.basic.fft.bins[2], ratio, frame.detail)
    _measure_surprise(front)
    pool(front.semitones, front.surprise, ratio, frame.detail[SURPRISE * GRID_SIZE :])
    transform(front.short, samples)
    pool(front.short_semitones, front.short.bins[2], ratio, frame.detail[SHORT * GRID_SIZE :])
