"""Instruments that take no notes: the noise of a sound check, and an input made audible."""

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import RoutedEvent

_NOISE_RMS = 0.03  # about -30 dBFS, as loud as a synth's soft chord
_NOISE_S = 8.0  # longer than a sound check, so that the canceller never meets it twice
_LOWEST_HZ = 20.0
_SWELL_S = 1.0
_FADE_S = 0.03


class _WithoutNotes:
    state = "ok"

    def send(self, event: RoutedEvent | None) -> None:
        pass

    def reset(self) -> None:
        pass


class InputMonitor(_WithoutNotes):
    """Plays on both sides whatever is in `samples`."""

    def __init__(self, samples: Array) -> None:
        self._stereo = np.broadcast_to(samples, (2, len(samples)))

    def render(self) -> Array:
        return self._stereo


class PinkNoise(_WithoutNotes):
    """It swells while `playing`, differs on the two sides, and is the same in every run."""

    def __init__(self, rate: int, block: int) -> None:
        frames = 1 << int(_NOISE_S * rate).bit_length()
        hz = np.fft.rfftfreq(frames, 1 / rate)
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, len(hz)))
        noise = np.fft.irfft(np.exp(1j * phases) * (hz >= _LOWEST_HZ) / np.sqrt(hz + 1))
        noise *= _NOISE_RMS / noise.std()
        self._blocks = noise[:, : frames - frames % block].astype(np.float32).reshape(2, -1, block)
        self._ramp = np.arange(1, block + 1, dtype=np.float32) / rate
        self._sound = np.zeros((2, block), np.float32)
        self._silence = np.zeros_like(self._sound)
        self._next = 0
        self._level = 0.0
        self.playing = False

    def render(self) -> Array:
        if not (self.playing or self._level):
            return self._silence
        slope = 1 / _SWELL_S if self.playing else -1 / _FADE_S
        levels = np.clip(self._level + slope * self._ramp, 0, 1)
        self._level = float(levels[-1])
        self._next = (self._next + 1) % self._blocks.shape[1]
        np.multiply(self._blocks[:, self._next], levels, out=self._sound)
        return self._sound
