"""The front ends by name: what a dictionary records, and the stages that compute them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyonmf.dsp.detail import DETAIL_SIZE, make_detailed
from pyonmf.dsp.spectrum import Spectrum, make_spectrum, make_window
from pyonmf.frame import HOP_S, Frame, analyse, make_frame
from pyonmf.jit import Array, kernel, record
from pyonmf.simd import F32, copy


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

    def basic_stage(self) -> Spectrum:
        window = make_window(self.window, self.fall)
        return make_spectrum(window, self.fft_size, self.rate / self.fft_size, self.centres_hz)

    def stage(self) -> tuple[Any, int]:
        """A fresh stage for the engine, and the size of the detail that it gives."""
        if self.name == "low-delay":
            return make_detailed(self.basic_stage(), self.rate), DETAIL_SIZE
        return self.basic_stage(), 0

    def spectrogram(
        self, audio: Array, hop_s: float = HOP_S, tuning_hz: float = 440.0
    ) -> tuple[Array, Array]:
        """Magnitudes (frames x bins) and levels of audio at `rate`, played with A at `tuning_hz`.

        Frame i ends (i + 1) hops into the audio.
        """
        spectra, levels, _ = self._scan(audio, round(hop_s * self.rate), tuning_hz)
        return spectra, levels

    def tuning_hz(self, audio: Array) -> float:
        """The frequency of A that the engine would have settled on after this audio."""
        return self._scan(audio, self.hop, 0.0)[2]

    def _scan(self, audio: Array, hop: int, tuning: float) -> tuple[Array, Array, float]:
        count = len(audio) // hop
        spectra, levels = np.zeros((count, self.bins), F32), np.zeros(count)
        samples = np.concatenate([np.zeros(self.window), audio], dtype=F32)
        frame, controls = make_frame(self.bins, 0, 0, 0), record(tuning=tuning)
        _scan(self.basic_stage(), samples, self.window, hop, frame, controls, spectra, levels)
        return spectra, levels, float(frame.state["tuning_hz"][0])


@kernel
def _scan(
    stage: Any,
    samples: Array,
    window: int,
    hop: int,
    frame: Frame,
    controls: Array,
    spectra: Array,
    levels: Array,
) -> None:
    for i in range(levels.size):
        analyse(stage, samples[: window + (i + 1) * hop], frame, controls[0])
        copy(frame.spectrum[: spectra.shape[1]], spectra[i])
        levels[i] = frame.state[0].level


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
