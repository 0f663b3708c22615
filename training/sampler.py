"""Imaginary pianos: a recorded one with every key transposed, voiced and tuned at random."""

import numba
import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.signal import butter, fftconvolve, sosfilt

from pyonmf.arrays import Array
from pyonmf.events import key_hz
from training.music import Played, pick, spread
from training.pianos import LENGTH_S, PERIOD_S, Recorded, stretch_cents
from training.pianos import RATE as RECORDED_RATE

RATE = 12800
_LAST_DAMPER = 88
_PARTIALS = 256
_KEYS = np.arange(128)
_TOUCH = np.sin(np.pi * np.linspace(0, 1, RATE // 8) ** 0.4) ** 2  # a quick swell and a slow fall


@numba.njit(fastmath=True)
def _restring(
    source: Array, out: Array, speeds: Array, gains: Array, spacing: float, stiffness: float
) -> None:
    """A spectrum read once per string at its speed, with its own gain for each partial.

    Partials are `spacing` bins of `out` apart, and `stiffness` adds to their inharmonicity.
    """
    for start in range(0, out.size, 8):  # gains and stretch hardly change in so few bins
        n = min((start + 4) / spacing, _PARTIALS - 1.001)
        stretch, partial = np.sqrt(1 + stiffness * n * n / (1 + n * n / 3600)), int(n)
        for string in range(speeds.size):
            low, high = gains[string, partial], gains[string, partial + 1]
            gain, step = low + (n - partial) * (high - low), 1 / (speeds[string] * stretch)
            if (start + 9) * step < source.size - 1:
                for i in range(start, min(start + 8, out.size)):
                    j = int(i * step)
                    x = i * step - j
                    out[i] += gain * (1 - x) * source[j] + gain * x * source[j + 1]


@numba.njit(fastmath=True)
def _mix(out: Array, sound: Array, gain: float, dull: float, decay: float, stops: Array) -> None:
    """Add a note. A row of `stops` is (from which sample, decay, the share that it spares)."""
    state, first, second, faint = 0.0, 1.0, 1.0, 1e-3 * gain
    for i in range(min(out.size, sound.size)):
        state += dull * (sound[i] - state)
        if i > stops[0, 0]:
            first = stops[0, 2] + (first - stops[0, 2]) * stops[0, 1] + 1e-9
        if i > stops[1, 0]:
            second = stops[1, 2] + (second - stops[1, 2]) * stops[1, 1]
            gain *= 1 - 1.5 / RATE
        gain *= decay
        out[i] += gain * first * second * state
        if gain * first * second < faint:
            return


def _fall(time_s: float) -> float:
    """The factor per sample of a decay with this time constant."""
    return float(np.exp(-1 / (time_s * RATE)))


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
    """Each string's sound is made when it is first struck, and kept."""

    def __init__(self, rng: Generator, source: Recorded) -> None:
        self.rng, self.source = rng, source
        self._sounds: dict[tuple[int, int], Array] = {}
        self.borrowed = _KEYS + pick(rng, 0, 0, -1, 1, -2, 2, -3, 3, -5) + rng.integers(-2, 3, 128)
        self._tune()
        tilt, edges = (_KEYS - 60) / 40, np.minimum(1.5, ((_KEYS - 55) / 24) ** 2)
        self.level_db = source.loudness_db * rng.uniform(0.5, 1.2) + rng.normal(0, 3) * tilt
        self.level_db -= rng.uniform(0, 4) * edges
        self.unevenness_db = rng.normal(0, rng.uniform(0.5, 2), 128)
        self.range_db = rng.uniform(30, 48)  # per decade of velocity
        self.brightness = spread(rng, 0.4, 3) * np.exp(rng.normal(0, 0.25, 128))
        self.decay = rng.uniform(-0.15, 0.4) + rng.normal(0, 0.12, 128)  # nepers per second
        slower = 2 ** ((60 - _KEYS) / 40 + rng.normal(0, 0.3, 128))
        self.damping_s, self.damper_lag_s = spread(rng, 0.02, 0.1) * slower, rng.uniform(0, 0.04)
        self.undamped = pick(rng, 0, spread(rng, 0.003, 0.04))
        self.knock = 10 ** (rng.uniform(-38, -7) / 20)
        self.action = 10 ** (rng.uniform(-66, -29) / 20)
        self.knocks = [self._thump() for _ in range(6)]
        # A small soundboard gives next to nothing of the lowest partials.
        corner_hz = pick(rng, 25, spread(rng, 35, 90), rng.uniform(80, 140))
        self.board = butter(pick(rng, 2, 4, 6), corner_hz, "highpass", fs=RATE, output="sos")

    def _tune(self) -> None:
        """Pitch, inharmonicity, and two strings a key whose partials differ and beat."""
        rng = self.rng
        errors = rng.normal(0, rng.uniform(0.5, 4.5), 128) * (1 + stretch_cents(_KEYS) / 18)
        bass = rng.normal(0, 8) * (np.minimum(_KEYS - 64, 0) / 40) ** 3
        stretch = stretch_cents(_KEYS) * rng.uniform(0, 1.6) + bass
        self.cents = np.clip(rng.normal(0, 12), -40, 40) + stretch + errors
        usual = 2e-4 * (1 + 2 ** ((_KEYS - 60) / 8) + 2 ** ((21 - _KEYS) / 8))
        self.stiffness: Array = (
            usual * pick(rng, 0, rng.uniform(-0.15, 0.7)) * rng.uniform(0.6, 1.4, 128)
        )
        self.detuning = rng.normal(0, pick(rng, 0.2, 0.7, 2), 128)
        self.gains: Array = np.empty((128, 2, _PARTIALS))
        self.gains[:, 0] = 10 ** (rng.normal(0, rng.uniform(0.5, 5), (128, _PARTIALS)) / 20)
        self.gains[:, 1] = rng.uniform(-1, 1, (128, _PARTIALS)) * pick(rng, 0.1, 0.3, 0.5, 0.7)
        self.gains[:, 0, 0] *= 10 ** (rng.normal(1, 4) / 20)  # below the first partial: the hammer

    def leave_as_recorded(self) -> None:
        """Before it is played: keep each key's own sample, and its partials as they are."""
        self._sounds.clear()
        self.borrowed, self.stiffness = _KEYS, 0 * self.stiffness
        self.gains[:, 0], self.gains[:, 1] = 1, 0

    def _thump(self) -> Array:
        """Noise, the ringing of the case, or what a top key gives besides its tone."""
        rng, kind = self.rng, self.rng.random()
        if kind < 0.3:
            length_s, low_hz = spread(rng, 0.008, 0.06), spread(rng, 40, 200)
            return burst(rng, length_s, low_hz, spread(rng, 300, 2500), RATE)
        t = np.arange(RATE // 2) / RATE
        if kind < 0.6:
            modes = [
                (spread(rng, 45, 400), spread(rng, 0.02, 0.15)) for _ in range(pick(rng, 2, 6))
            ]
            sound = sum(np.sin(2 * np.pi * hz * t) * np.exp(-t / ring_s) for hz, ring_s in modes)
        else:
            low = butter(6, spread(rng, 250, 1500), fs=RATE, output="sos")
            sound = sosfilt(low, self._sound(int(rng.integers(100, 109)), 70)[0][: len(t)])
        sound = sound * (1 - 2 * t)
        return np.asarray(sound / sound[: RATE // 16].std())

    def _sound(self, key: int, velocity: float) -> tuple[Array, float]:
        """The key's sound from the layer nearest to `velocity`, and the velocity of that layer."""
        source = self.source
        distance = abs(source.pitches - self.borrowed[key]) + 0.2 * abs(source.pitches - key)
        index = int(np.argmin(distance + abs(source.velocities - velocity) / 25))
        if (key, index) not in self._sounds:
            shift = key - source.pitches[index] + (self.cents[key] - source.cents[index]) / 100
            tuned_partial = max(1, 220 / key_hz(key))  # a tuner sets the bass by higher partials
            speed = 2 ** (shift / 12) / np.sqrt(1 + self.stiffness[key] * tuned_partial**2)
            speeds = speed * 2 ** (np.array([0, self.detuning[key]]) / 1200)
            spectrum = np.zeros(round(PERIOD_S * RATE) // 2 + 1, np.complex64)
            spacing, stiffness = key_hz(key) * PERIOD_S, self.stiffness[key]
            _restring(source.spectra[index], spectrum, speeds, self.gains[key], spacing, stiffness)
            sound = fft.irfft(spectrum)[: round(LENGTH_S * RATE)] * (RATE / RECORDED_RATE)
            sound[:12] *= np.linspace(0, 1, 12)
            sound[-RATE:] *= np.linspace(1, 0, RATE)
            self._sounds[key, index] = sound
        return self._sounds[key, index], source.velocities[index]

    def velocity_db(self, velocity: float) -> float:
        return float(self.range_db * np.log10(velocity / 127))

    def _strike(self, out: Array, note: Played, damped_s: float) -> None:
        """If the key is struck again before `damped_s`, the hammer spares some of this note."""
        rng, key = self.rng, note.pitch
        sound, layer = self._sound(key, note.velocity + rng.normal(0, 6))
        # A note softer than its layer was played is duller.
        softer = max(0.0, layer + 15 - note.velocity)
        corner_hz = max(key_hz(key), 250, 9000 * self.brightness[key] * np.exp(-softer / 20))
        dull = 1 - np.exp(-2 * np.pi * corner_hz / RATE)
        level = 10 ** ((self.velocity_db(note.velocity) + self.unevenness_db[key]) / 20)
        passed = dull / abs(1 - (1 - dull) * np.exp(-2j * np.pi * key_hz(key) / RATE))
        gain = level * 10 ** (self.level_db[key] / 20) / passed
        damping_s = 0.6 if key > _LAST_DAMPER else self.damping_s[key] * rng.uniform(0.7, 1.4)
        spared = pick(rng, 0, rng.random(), rng.random()) if damped_s > note.end_s else 1
        hammer = ((note.end_s - note.start_s) * RATE, _fall(spread(rng, 0.002, 0.05)), spared)
        held_s = damped_s - note.start_s + self.damper_lag_s
        stops = np.array([hammer, (held_s * RATE, _fall(damping_s), self.undamped)])
        at = round(note.start_s * RATE)
        _mix(out[at:], sound, gain, dull, np.exp(-self.decay[key] / RATE), stops)
        knock = level * 10 ** (self.level_db[key] / 40) * self.knock * rng.uniform(0.5, 1.3)
        add(out, at, pick(rng, *self.knocks) * knock)
        if key <= _LAST_DAMPER and damped_s == note.end_s:  # the damper itself sounds the string
            touch = sound[: RATE // 8] * _TOUCH * min(self.action, 0.1 * gain) * rng.random()
            add(out, at + round(held_s * RATE), touch)

    def play(self, notes: list[Played], pedals: list[Array], length_s: float) -> Array:
        """`notes` are in order of their start, and `pedals` the times of each down and up."""
        rng, out = self.rng, np.zeros(round(length_s * RATE), np.float32)
        damped: dict[tuple[int, float], float] = {}
        for note in notes[::-1]:
            damped[note.pitch, note.start_s] = damped.get((note.pitch, note.end_s), note.end_s)
            self._strike(out, note, damped[note.pitch, note.start_s])
            early_s, late_s = rng.uniform(0.015, 0.09), rng.uniform(0.01, 0.06)
            # The action is quieter in soft playing, though less so than the strings.
            action = self.action * min(1.0, note.velocity / 80)
            for time_s, most in ((note.start_s - early_s, 0.5), (note.release_s + late_s, 1)):
                noise = pick(rng, *self.knocks) * action * most * rng.uniform(0.2, 1)
                add(out, round(time_s * RATE), noise)
        lifted = np.zeros(len(out))
        for down, up in pedals:
            lifted[round(down * RATE) : round(up * RATE)] = 1
            for time_s in (down, up):
                noise = pick(rng, *self.knocks) * min(0.02, self.action * rng.uniform(0.5, 4))
                add(out, round(time_s * RATE), noise)
        if pedals and notes and rng.random() < 0.7:  # with the dampers up, every string answers
            chosen = [self._sound(int(key), 70)[0] for key in rng.integers(21, 109, 25)]
            halo = fftconvolve(out, sum(sound[RATE // 4 : 3 * RATE] for sound in chosen))[
                : len(out)
            ]
            halo *= sosfilt(butter(1, 3, fs=RATE, output="sos"), lifted + 1e-9) / halo.std()
            out += halo * out.std() * 10 ** (rng.uniform(-32, -14) / 20)
        return np.asarray(sosfilt(self.board, out + 1e-9), np.float32)
