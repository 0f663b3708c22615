"""Imaginary pianos: a recorded one with every key transposed, voiced and tuned at random."""

import numba
import numpy as np
from numpy.random import Generator
from scipy.signal import butter, fftconvolve, sosfilt

from pyonmf.arrays import Array
from pyonmf.events import key_hz
from training.music import Played, pick, spread
from training.pianos import RATE, Recorded

_LAST_DAMPER = 88


@numba.njit(fastmath=True)
def _mix(
    out: Array, sound: Array, strings: Array, gain: float, dull: float, decay: float, damper: Array
) -> None:
    """Add a note. A row of `strings` is (speed, delay, gain); `damper` is (when, decay, dull)."""
    state = second = 0.0
    faint = 1e-3 * gain
    for i in range(min(out.size, int((sound.size - 4) / strings[:, 0].max()))):
        value = 0.0
        for row in range(len(strings)):
            at = (i - strings[row, 1]) * strings[row, 0]
            if at >= 1:
                j = int(at)
                x, a, b, c, d = at - j, sound[j - 1], sound[j], sound[j + 1], sound[j + 2]
                curve = c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a))
                value += strings[row, 2] * (b + 0.5 * x * curve)
        state += dull * (value - state)
        second += (1.0 if i < damper[0] else damper[2]) * (state - second)
        out[i] += gain * second
        gain *= decay if i < damper[0] else damper[1]
        if gain < faint:
            return


def burst(rng: Generator, length_s: float, low_hz: float, high_hz: float, rate: int) -> Array:
    """Noise of RMS about 1 that dies away: a thump, a click or a clap."""
    size = max(32, round(5 * length_s * rate))
    band = butter(2, [low_hz, min(high_hz, 0.49 * rate)], "bandpass", fs=rate, output="sos")
    noise = sosfilt(band, rng.normal(size=size) * np.exp(-np.arange(size) / (length_s * rate)))
    return np.asarray(noise / noise[: size // 4].std())


def add(out: Array, at: int, sound: Array) -> None:
    if 0 <= at < len(out):
        out[at : at + len(sound)] += sound[: len(out) - at]


class Piano:
    def __init__(self, rng: Generator, source: Recorded) -> None:
        self.rng, self.source = rng, source
        keys = np.arange(128)
        self.borrowed = keys + pick(rng, 0, 0, -1, 1, -2, 2, -3, 3, -5) + rng.integers(-1, 2, 128)
        stretch = rng.normal(0, 7) * ((keys - 64) / 40) ** 3
        self.cents = stretch + rng.normal(0, rng.uniform(0.5, 4.5), 128)
        tilt = rng.normal(0, 3) * (keys - 60) / 40
        self.level_db = source.loudness_db * rng.uniform(0.5, 1.2) + tilt
        self.unevenness_db = rng.normal(0, rng.uniform(0.5, 2), 128)
        self.range_db = rng.uniform(30, 48)  # per decade of velocity
        self.brightness = spread(rng, 0.4, 3) * np.exp(rng.normal(0, 0.25, 128))
        self.decay = rng.uniform(-0.1, 0.5) + rng.normal(0, 0.12, 128)  # nepers per second
        self.damping_s = spread(rng, 0.02, 0.09) * 2 ** ((60 - keys) / 40 + rng.normal(0, 0.3, 128))
        self.damper_lag_s = rng.uniform(0, 0.04)
        # A second and third reading, delayed and detuned, reweight the partials and make them beat.
        self.strings = np.ones((128, 3, 3))
        self.strings[:, 1:, 0] = 2 ** (rng.normal(0, pick(rng, 0.1, 0.5, 2), (128, 2)) / 1200)
        self.strings[:, :, 1] = rng.uniform(0, 0.005 * RATE, (128, 3)) * [0, 0.4, 1]
        self.strings[:, 1:, 2] = rng.uniform(-1, 1, (128, 2)) * pick(rng, 0.1, 0.4, 0.6, 0.8)
        self.strings[:, :, 2] /= np.linalg.norm(self.strings[:, :, 2], axis=1, keepdims=True)
        self.knock = 10 ** (rng.uniform(-36, -8) / 20)
        self.action = 10 ** (rng.uniform(-70, -42) / 20)
        self.knocks = [
            burst(rng, spread(rng, 0.008, 0.06), spread(rng, 40, 200), spread(rng, 300, 2500), RATE)
            for _ in range(6)
        ]

    def velocity_db(self, velocity: float) -> float:
        return float(self.range_db * np.log10(velocity / 127))

    def strike(self, out: Array, note: Played, cents: float, *, restruck: bool = False) -> None:
        rng, source, key = self.rng, self.source, note.pitch
        distance = abs(source.pitches - self.borrowed[key]) + 0.2 * abs(source.pitches - key)
        index = np.argmin(distance + abs(source.velocities - note.velocity + rng.normal(0, 6)) / 25)
        strings = self.strings[key].copy()
        strings[:, 0] *= 2 ** ((key - source.pitches[index] + (self.cents[key] + cents) / 100) / 12)
        # A note softer than its layer was played is duller.
        softer = max(0.0, source.velocities[index] + 15 - note.velocity)
        corner_hz = max(key_hz(key), 250, 9000 * self.brightness[key] * np.exp(-softer / 20))
        dull = 1 - np.exp(-2 * np.pi * corner_hz / RATE)
        level = 10 ** ((self.velocity_db(note.velocity) + self.unevenness_db[key]) / 20)
        gain = level * 10 ** (self.level_db[key] / 20) * np.hypot(1, key_hz(key) / corner_hz)
        damping_s = 0.6 if key > _LAST_DAMPER else self.damping_s[key] * rng.uniform(0.7, 1.4)
        held_s = note.end_s - note.start_s + self.damper_lag_s
        if restruck:
            damping_s, held_s = spread(rng, 0.004, 0.15), note.end_s - note.start_s
        decay = np.exp(-self.decay[key] / RATE)
        damper = np.array([held_s * RATE, np.exp(-1 / (damping_s * RATE)), rng.uniform(0.3, 1)])
        at = round(note.start_s * RATE)
        _mix(out[at:], source.sounds[index], strings, gain, dull, decay, damper)
        knock = level * 10 ** (self.level_db[key] / 40) * self.knock * rng.uniform(0.5, 1.3)
        add(out, at, pick(rng, *self.knocks) * knock)

    def play(
        self, notes: list[Played], pedals: list[Array], length_s: float, cents: float
    ) -> Array:
        rng, out = self.rng, np.zeros(round(length_s * RATE))
        strikes = {(note.pitch, note.start_s) for note in notes}
        for note in notes:
            self.strike(out, note, cents, restruck=(note.pitch, note.end_s) in strikes)
            for time_s in (note.start_s - rng.uniform(0.015, 0.09), note.release_s + 0.03):
                noise = pick(rng, *self.knocks) * self.action * rng.uniform(0.2, 1)
                add(out, round(time_s * RATE), noise)
        lifted = np.zeros(len(out))
        for down, up in pedals:
            lifted[round(down * RATE) : round(up * RATE)] = 1
            for time_s in (down, up):
                noise = pick(rng, *self.knocks) * self.action * rng.uniform(0.5, 4)
                add(out, round(time_s * RATE), noise)
        if pedals and rng.random() < 0.7:  # with the dampers up, every string answers
            chosen = self.source.sounds[rng.integers(len(self.source.sounds), size=25)]
            strings = chosen[:, RATE // 4 : 3 * RATE].sum(axis=0)
            halo = fftconvolve(out.astype(np.float32), strings)[: len(out)]
            halo *= sosfilt(butter(1, 3, fs=RATE, output="sos"), lifted + 1e-9) / (
                halo.std() + 1e-12
            )
            out += halo * out.std() * 10 ** (rng.uniform(-32, -16) / 20)
        return out
