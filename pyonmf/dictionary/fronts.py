"""The front ends by name, as a dictionary records them."""

import functools
from dataclasses import dataclass

import numpy as np

from pyonmf.arrays import Array
from pyonmf.settings import HOP_S


@dataclass(frozen=True)
class FrontEnd:
    """Sizes are in samples at `rate`. Templates fit only the front end that made them."""

    name: str
    rate: int
    window: int
    fall: int  # the falling part of the window; half of it for Hann
    fft_size: int
    bins: int
    per_octave: int  # 0 keeps the FFT's bins; otherwise they are pooled where they lie closer
    lowest_hz: int = 0  # if given, the bins are evenly spaced in pitch from here up

    @property
    def hop(self) -> int:
        return round(self.rate * HOP_S)

    @property
    def window_s(self) -> float:
        return self.window / self.rate

    @functools.cached_property
    def centres_hz(self) -> Array:
        bin_hz = self.rate / self.fft_size
        if not self.per_octave:
            return np.arange(self.bins) * bin_hz
        if self.lowest_hz:
            return self.lowest_hz * 2 ** (np.arange(self.bins) / self.per_octave)
        centres = [25.0]
        while len(centres) < self.bins:
            centres.append(max(centres[-1] + bin_hz, centres[-1] * 2 ** (1 / self.per_octave)))
        return np.array(centres)


FRONT_ENDS = {
    front.name: front
    for front in (
        FrontEnd("classic", 12600, 630, 315, 1024, 513, 0),
        FrontEnd("low-delay", 12800, 1664, 224, 2048, 320, 68),
        FrontEnd("exemplar", 12800, 1280, 640, 2048, 1025, 0),
        FrontEnd("harmonic", 12800, 1536, 768, 2048, 320, 68),
        FrontEnd("constant-q", 12800, 1536, 768, 2048, 320, 48, 58),
    )
}
