"""What sinusoids look like through a front end, to build spectra from amplitudes of partials."""

import functools

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.dsp.spectrum import make_window

_LOWEST_HZ, _STEPS = 16.0, 288  # per octave
_FINE = 16  # points of the window's response per bin


@functools.cache
def _table(front_end: str) -> Array:
    """A spectrum per step of frequency, and last a row of zeros for all that is out of range."""
    front = FRONT_ENDS[front_end]
    bin_hz, window = front.rate / front.fft_size, make_window(front.window, front.fall)
    response = np.abs(np.fft.rfft(window, _FINE * front.fft_size) / window.sum()) ** 2
    response = np.where(response < 1e-4, 0, response).astype(np.float32)
    hz = _LOWEST_HZ * 2 ** np.arange(0, np.log2(0.47 * front.rate / _LOWEST_HZ), 1 / _STEPS)
    bins, centres = np.arange(front.fft_size // 2 + 1), front.centres_hz / bin_hz
    widths = np.maximum(np.gradient(centres), 1)
    bands = np.maximum(1 - abs(bins[:, None] - centres) / widths, 0).astype(np.float32)
    nearest = np.round(_FINE * hz / bin_hz).astype(np.int32)
    power = response[abs(_FINE * bins.astype(np.int32) - nearest[:, None])]
    return np.pad(np.sqrt(power @ bands), ((0, 1), (0, 0)))


def partial_hz(pitches: Array, count: int, stiffness: Array | float = 0.0) -> Array:
    """Pitches x partials. Stiff strings have partial n at n f sqrt(1 + stiffness n²)."""
    n = np.arange(1, count + 1)
    stretch = np.sqrt(1 + np.reshape(stiffness, (-1, 1)) * (n**2 - 1))
    return np.asarray(440 * 2 ** ((pitches[:, None] - 69) / 12) * n * stretch)


def sinusoid_spectra(front_end: str, hz: Array) -> Array:
    """A spectrum for each frequency in `hz`, along a new last axis."""
    table = _table(front_end)
    steps = np.round(_STEPS * np.log2(hz / _LOWEST_HZ)).astype(int)
    return np.asarray(table[np.where((steps < 0) | (steps >= len(table)), -1, steps)])


def comb_spectra(front_end: str, hz: Array, amplitudes: Array) -> Array:
    """Notes x bins, from the frequencies and amplitudes (notes x partials) of their partials."""
    spectra = np.zeros((len(hz), FRONT_ENDS[front_end].bins), np.float32)
    for n in range(hz.shape[1]):
        spectra += amplitudes[:, n, None] * sinusoid_spectra(front_end, hz[:, n])
    return spectra
