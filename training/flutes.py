"""Imaginary flutes, piccolos, recorders and whistles: breathy and nearly pure tones.

An overblown note keeps the resonances of its fingering. The breath sounds them, at a half and
one and a half times the pitch, and an attack may touch them. That is what makes the second
octave seem an octave lower.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft

from pyonmf.arrays import Array
from pyonmf.events import key_hz
from training.music import pick, spread

_LENGTH_S = 3.0
_TOP_HZ = 6000


class Flute:
    """One instrument, whose lowest note is `lowest_key`."""

    def __init__(self, rng: Generator, lowest_key: int, rate: int) -> None:
        self.rng = rng
        self.lowest_key = lowest_key
        self.rate = rate
        self.times_s = np.arange(round(_LENGTH_S * rate)) / rate
        self.slope_db = rng.uniform(4, 16)  # from each partial to the next
        self.even_db = pick(rng, 0, 0, 0, -12)  # a recorder has weak even partials
        self.breath_db = rng.uniform(-36, -15)

    def _wander(self, time_s: float) -> Array:
        knots = self.rng.normal(size=int(_LENGTH_S / time_s) + 2)
        return np.interp(self.times_s / time_s, np.arange(len(knots)), knots)

    def _tone(self, hz: float, height: float) -> Array:
        """`height` is in octaves above the lowest note: low notes are rich and high ones pure."""
        rng = self.rng
        t = self.times_s
        phase = 2 * np.pi * hz * np.cumsum(1 + 0.001 * self._wander(0.06)) / self.rate
        pressure_db = rng.uniform(0.2, 1.2) * self._wander(spread(rng, 0.08, 0.5))
        tone = np.zeros(len(t))
        for n in range(1, min(9, int(_TOP_HZ / hz) + 1)):
            level_db = -self.slope_db * min(1.3, 0.35 + 0.6 * height) * (n - 1) ** 0.85
            level_db += (n > 1) * rng.normal(0, 4) + (n % 2 == 0) * self.even_db
            moving_db = min(n, 3) * (pressure_db + 0.4 * self._wander(0.12))
            speaking = 1 - np.exp(-t / spread(rng, 0.008, 0.04))
            tone += 10 ** ((level_db + moving_db) / 20) * speaking * np.sin(n * phase + n * n)
        return np.asarray(tone / tone.std())

    def _breath(self, fingered_hz: float) -> Array:
        """Noise of RMS 1 through the resonances of the bore."""
        rng = self.rng
        hz = fft.rfftfreq(len(self.times_s), 1 / self.rate)
        gain = np.full(len(hz), spread(rng, 0.02, 0.2))
        for n in range(1, 9):
            centre_hz = n * fingered_hz * (1 + rng.normal(0, 0.008))
            gain += (
                rng.uniform(0.2, 1)
                / np.hypot(1, spread(rng, 40, 140) * (hz / centre_hz - 1))
                / np.sqrt(n)
            )
        noise = fft.irfft(fft.rfft(rng.normal(size=len(self.times_s))) * gain, len(self.times_s))
        return np.asarray(noise / noise.std())

    def note(self, key: int) -> Array:
        rng = self.rng
        t = self.times_s
        above = key - self.lowest_key
        register = 1 if above < 14 else 2 if above < 26 else pick(rng, 3, 4)
        fingered_hz = key_hz(key) / register
        chiff = 1 + spread(rng, 0.5, 6) * np.exp(-t / spread(rng, 0.015, 0.06))
        breath = self._breath(fingered_hz) * chiff * 10 ** (rng.normal(self.breath_db, 3) / 20)
        sound = self._tone(key_hz(key), above / 12) + breath * np.minimum(1, t / 0.005)
        if register > 1:
            lasting = pick(rng, 0, spread(rng, 0.01, 0.1)) * (1 + 0.5 * self._wander(0.1))
            touched = rng.uniform(0, 0.5) * np.exp(-t / spread(rng, 0.01, 0.04))
            for n in (register - 1, register + 1):
                wave = np.sin(2 * np.pi * n * fingered_hz * t)
                sound += rng.random() * (lasting + touched) * wave
        return np.asarray(sound)
