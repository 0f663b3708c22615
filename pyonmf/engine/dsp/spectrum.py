"""The basic front end: one window, one FFT, magnitudes in bands that follow the tuning."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.dsp.bands import Bands, make_bands, pool
from pyonmf.engine.dsp.fft import Fft, make_fft, transform
from pyonmf.engine.dsp.tuning import Tuner, follow_tuning, make_tuner
from pyonmf.engine.frame import Frame, analyse
from pyonmf.engine.jit import kernel


class Spectrum(NamedTuple):
    fft: Fft
    bands: Bands
    tuner: Tuner


def make_window(size: int, fall: int) -> Array:
    """Two halves of Hann windows. A short fall lets the newest samples count."""
    rise = size - fall
    phase = np.concatenate([np.arange(rise) / rise, 1 + np.arange(fall) / fall])
    return np.sin(np.pi / 2 * phase) ** 2


def make_spectrum(window: Array, fft_size: int, bin_hz: float, centres_hz: Array) -> Spectrum:
    centres = centres_hz / bin_hz
    bands = make_bands(centres, np.gradient(centres))
    return Spectrum(make_fft(window, fft_size), bands, make_tuner(bin_hz))


@analyse.of(Spectrum)
@kernel
def analyse_spectrum(front: Spectrum, samples: Array, frame: Frame, controls: Any) -> None:
    now = frame.state[0]
    now.level = transform(front.fft, samples)
    power = front.fft.bins[2]
    now.tuning_hz = controls.tuning if controls.tuning > 0 else follow_tuning(front.tuner, power)
    pool(front.bands, power, now.tuning_hz / 440, frame.spectrum)
