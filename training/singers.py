"""Imaginary singers: a glottal source through moving formants, with consonants and scoops.

A note begins with its vowel, as people label singing, and its pitch is the median of its curve.
"""

import numba
import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from pyonmf.arrays import Array
from training.music import pick, spread
from training.parts import Written
from training.players import POINTS, SPAN, Take, bend, velocity_of, vibrato, wander
from training.rooms import RATE
from training.sampler import add, burst

# The first three formants of a man's voice, in Hz.
_VOWELS = np.array(
    [
        *((750, 1200, 2550), (700, 1400, 2500), (560, 1750, 2500), (420, 2000, 2600)),
        *((290, 2200, 2950), (560, 900, 2550), (430, 780, 2500), (320, 750, 2350)),
        *((500, 1400, 2450), (300, 1750, 2200)),
    ]
)
# Voiced consonants: (formants, least and most loss in dB, how much duller than a vowel)
_VOICED = {
    "m": ((260, 1000, 2200), 1, 11, 0.8),
    "n": ((270, 1500, 2600), 1, 11, 0.8),
    "l": ((330, 1250, 2800), 1, 10, 0.5),
    "r": ((330, 1100, 1650), 2, 14, 0.5),
    "w": ((300, 650, 2250), 2, 12, 0.5),
    "j": ((260, 2150, 3000), 1, 9, 0.3),
    "b": ((220, 1200, 2400), 9, 28, 1.0),
}
_CONSONANTS = (*_VOICED, "m", "l", "l", "s", "s", "s", "t", "t", "t", "h", "stop")


@numba.njit(fastmath=True)
def _voice(
    hz: Array, tilt: Array, mix: Array, formants: Array, widths: Array, noise: Array
) -> Array:
    """Partials that fall by `tilt` each, and breath, through resonators. `mix` is their gains."""
    out, state = np.zeros(noise.size, np.float32), np.zeros((formants.shape[1], 5))
    phase = low = 0.0
    for point in range(hz.size - 1):
        for k in range(len(state)):
            radius = np.exp(-np.pi * widths[point, k] / RATE)
            b, c = 2 * radius * np.cos(2 * np.pi * formants[point, k] / RATE), -radius * radius
            state[k, 2], state[k, 3], state[k, 4] = 1 - b - c, b, c
        count, a = int(0.48 * RATE / hz[point]), tilt[point]
        top, pole = a**count, np.exp(-2 * np.pi * 1.5 * hz[point] / RATE)
        for i in range(SPAN):
            x, at = i / SPAN, point * SPAN + i
            phase += 2 * np.pi * (hz[point] + x * (hz[point + 1] - hz[point])) / RATE
            phase -= 2 * np.pi * (phase > np.pi)
            cosine = np.cos(phase)  # the sum of a^(n - 1) sin(n phase), in closed form
            tail = top * (np.sin((count + 1) * phase) - a * np.sin(count * phase))
            pulse = (np.sin(phase) - tail) / (1 - 2 * a * cosine + a * a)
            low += (1 - pole) * (pulse - low)
            value = low * mix[point, 0] + noise[at] * mix[point, 1] * (1 + 0.5 * cosine)
            for k in range(len(state)):
                value = state[k, 2] * value + state[k, 3] * state[k, 0] + state[k, 4] * state[k, 1]
                state[k, 1], state[k, 0] = state[k, 0], value
            out[at] = value
    return out


class Singer:
    """Writes a curve for each part of the voice, note by note, and then sounds them."""

    def __init__(self, rng: Generator, length_s: float, *, tuned: bool = False) -> None:
        self.rng, size = rng, round(length_s * POINTS)
        self.size, room = size, size + 4 * POINTS
        self.target, self.ornament = np.zeros(room), np.zeros(room)
        self.gain_db, self.dull, self.voiced = np.full(room, -70.0), np.zeros(room), np.ones(room)
        self.formants = np.tile(_VOWELS[0], (room, 1)).astype(float)
        self.noises = np.zeros(size * SPAN)
        self.tuning = 0 if tuned else pick(rng, rng.normal(0, 0.1), rng.uniform(-0.5, 0.5))
        self.sloppiness = spread(rng, 0.04, 0.12 if tuned else 0.35)
        self.vibrato = (
            pick(rng, 0.04, 0.1, spread(rng, 0.1, 0.5), spread(rng, 0.3, 1.1)),
            rng.uniform(4.5, 6.8),
        )
        self.words, self.scoops = (
            pick(rng, 0.1, 0.7, 0.85, 0.95, 1.0, 1.0, 1.0),
            pick(rng, 0.15, 0.5, 0.8),
        )
        self.consonant_s, self.detached = spread(rng, 0.05, 0.17), pick(rng, 0, 0, 0.1, 0.5)
        self.hums, self.bends = rng.random() < 0.05, pick(rng, 0, 0, 0, 0.4)
        # An untrained singer slides into notes from further below, and takes longer over it.
        self.untrained = not tuned and rng.random() < 0.45
        self.scoop_depth = spread(rng, 0.6, 2.0) if self.untrained else spread(rng, 0.4, 1.2)
        self.scoop_s = spread(rng, 0.05, 0.16) if self.untrained else spread(rng, 0.04, 0.11)
        # Each degree of the scale is off in its own way, and the whole may sink or rise.
        self.intonation = rng.normal(0, 0.6 * self.sloppiness, 12)
        self.drift = rng.normal(0, 0.015) * self.untrained  # semitones a second
        if self.untrained:
            self.vibrato = (pick(rng, 0.03, 0.08, spread(rng, 0.1, 0.35)), self.vibrato[1])
        elif not tuned and rng.random() < 0.15:
            self.vibrato = (rng.uniform(0.7, 1.4), self.vibrato[1])
        # The chance that a syllable begins on the last note's pitch, and moves only then.
        self.lateness = pick(rng, 0.05, 0.2, 0.5) if self.untrained else pick(rng, 0, 0, 0.1)
        # Semitones by which a note rises to its middle and falls again, as a spoken one does.
        self.arch = pick(rng, 0, 0.3, 0.9) * self.untrained

    def sing_on_vowels(self) -> None:
        """For melismas: few consonants, and no sliding into notes."""
        self.words = pick(self.rng, 0, 0.1, 0.3)
        self.scoops = 0.15
        self.lateness = 0
        self.arch = 0
        self.sloppiness = min(self.sloppiness, 0.15)
        self.vibrato = (min(self.vibrato[0], 0.25), self.vibrato[1])

    def _hiss(self, first: int, points: int, low_hz: float, level_db: float) -> None:
        rng = self.rng
        noise = burst(rng, 0.2 * points / POINTS, low_hz, low_hz * spread(rng, 1.5, 6), RATE)
        flat = noise * np.exp(4 * np.arange(len(noise)) / len(noise)) * np.hanning(len(noise))
        add(self.noises, first * SPAN, flat * 10 ** (level_db / 20))

    def _consonant(self, kind: str, first: int, onset: int, level_db: float) -> None:
        rng, span = self.rng, slice(first, onset)
        if kind in _VOICED:
            formants, least, most, dull = _VOICED[kind]
            self.formants[span] = formants * rng.uniform(0.88, 1.12, 3)
            self.gain_db[span], self.dull[span] = level_db - rng.uniform(least, most), dull
            self.ornament[span] -= rng.exponential(1.0 if kind in "br" else 0.3) * np.hanning(
                onset - first
            )
            return
        self.gain_db[span], self.voiced[span] = level_db - rng.uniform(25, 60), 0
        self.ornament[max(0, first - 5) : first] -= rng.exponential(0.8)
        self.ornament[onset : onset + 12] += rng.normal(0.3, 0.8) * np.exp(-np.arange(12) / 3)
        if kind == "s":
            self._hiss(first, onset - first, spread(rng, 900, 4500), level_db - rng.uniform(8, 32))
        elif kind == "h":
            self.gain_db[span] = level_db - rng.uniform(10, 28)
            self.formants[span] = self.formants[onset]
        elif kind == "t":
            points = int(spread(rng, 2, 12))
            self._hiss(
                onset - points, points, spread(rng, 300, 3500), level_db - rng.uniform(6, 26)
            )

    def _vowel(self, onset: int, end: int, level_db: float, *, fresh: bool) -> None:
        rng, size, span = self.rng, end - onset, slice(onset, end)
        t = np.arange(size) / POINTS
        vowel = (
            pick(rng, *_VOWELS) * rng.uniform(0.92, 1.08, 3) if fresh else self.formants[onset - 1]
        )
        self.formants[span], self.dull[span] = vowel, 0
        if rng.random() < 0.25:  # a diphthong
            share = np.clip((t / t[-1] - rng.uniform(0.2, 0.7)) * rng.uniform(1.5, 4), 0, 1)
            self.formants[span] += share[:, None] * (pick(rng, *_VOWELS) - vowel)
        shape_db = rng.uniform(0.5, 2.5) * wander(rng, size, spread(rng, 0.1, 0.6))
        shape_db += pick(rng, 0.2, 0.6, 1.2) * wander(rng, size, 0.05)
        shape_db -= rng.uniform(0, 11) * fresh * np.exp(-t / spread(rng, 0.02, 0.2))
        shape_db -= (
            rng.uniform(0, 10) * np.exp((t - t[-1]) / spread(rng, 0.03, 0.4)) * pick(rng, 0.2, 1)
        )
        self.gain_db[span], self.voiced[span] = level_db + shape_db, 1
        coda = slice(end - int(size * rng.uniform(0.15, 0.5)), end)
        if self.hums or rng.random() < 0.08:
            closed = span if self.hums else coda
            self.formants[closed], self.dull[closed] = _VOICED["n"][0], 0.8
            self.gain_db[closed] -= rng.uniform(1, 7)

    def _pitch(
        self, note: Written, step: int | None, turn: int, onset: int, end: int, *, fresh: bool
    ) -> None:
        """The voice sets out for the note at `turn`, by `step` semitones or after a rest."""
        rng, size = self.rng, end - onset
        t = np.arange(size) / POINTS
        habit = self.tuning + self.intonation[note.key % 12] + self.drift * note.start_s
        aim = note.key + habit + rng.normal(0, 0.8 * self.sloppiness)
        if step == 0:  # a repeated note stays near where it was
            aim += 0.6 * (self.target[turn - 1] - aim)
        late = fresh and step and rng.random() < self.lateness * (1 if step > 0 else 0.25)
        if late:
            turn = onset + min(int(spread(rng, 6, 36)), int(0.35 * size))
        self.target[turn:] = aim
        curve, drift = vibrato(rng, size, *self.vibrato), rng.normal(-0.1, 0.1 + self.sloppiness)
        curve += drift * (np.exp(-t / 0.2) - 0.2)
        curve -= self.arch * rng.exponential() * (2 * t / t[-1] - 1) ** 2 * fresh
        if step is None and rng.random() < 0.15 * self.untrained:  # up from a creak
            curve -= rng.uniform(2, 9) * np.exp(-t / min(spread(rng, 0.02, 0.06), t[-1] / 5))
        eagerness = 1.2 if step is None else 1.0 if step > 0 else 0.6 if step else 0.3
        if not late and rng.random() < self.scoops * eagerness * (1 if fresh else 0.3):
            depth = min(rng.gamma(1.5, self.scoop_depth / 1.5), 4 if fresh else 1)
            depth *= pick(rng, 1, 1, 1, 1, 1, -0.5)
            scoop_s = min(self.scoop_s * spread(rng, 0.55, 1.8), t[-1] / 3)
            curve -= depth * np.exp(-((t / scoop_s) ** rng.uniform(1, 4)))
            self.ornament[turn:onset] -= depth
        if rng.random() < 0.3:  # it sags, or sets out early for the next note
            curve += rng.normal(-0.2, 0.6) * np.exp((t - t[-1]) / spread(rng, 0.03, 0.12))
        if size > 0.8 * POINTS and rng.random() < self.bends:
            curve += bend(rng, size) * 0.7
        self.ornament[onset:end] += curve

    def sing(self, notes: list[Written]) -> Take:
        """The take of one line."""
        rng, swell = self.rng, 3.5 * wander(self.rng, self.size + 1, 2.5)
        spans: list[list[int]] = []
        levels_db = []
        for before, note in zip([None, *notes], notes, strict=False):
            onset, end = round(note.start_s * POINTS), round(note.end_s * POINTS)
            joined = before is not None and before.end_s == note.start_s
            room = int(0.45 * (onset - spans[-1][0])) if joined else min(onset, 22)
            kind = pick(rng, *_CONSONANTS) if rng.random() < self.words else ""
            if not kind and before and joined and before.key == note.key:
                kind = pick(rng, "stop", "h")
            first = onset - min(
                room, round(self.consonant_s * spread(rng, 0.5, 1.8) * POINTS)
            ) * bool(kind)
            level_db, fresh = swell[onset] + rng.normal(0, 2.5), bool(kind) or not joined
            turn = round(rng.uniform(first - 4, onset + 5)) if kind else onset
            turn = max(0, turn if joined else first - 8)
            step = note.key - before.key if before and joined else None
            self._pitch(note, step, turn, onset, end, fresh=fresh)
            self._vowel(onset, end, level_db, fresh=fresh)
            if kind and first < onset:
                self._consonant(kind, first, onset, level_db)
            if joined:
                spans[-1][1] = first
                if kind and rng.random() < self.detached:
                    spans[-1][1] -= int((first - spans[-1][0]) * rng.uniform(0.1, 0.4))
                    self.gain_db[spans[-1][1] : first] = -70
            elif spans:
                fade = slice(spans[-1][1], max(spans[-1][1], first))
                fading = self.gain_db[fade.start - 1] - spread(rng, 0.7, 6) * np.arange(
                    fade.stop - fade.start
                )
                self.gain_db[fade], self.formants[fade] = (
                    np.maximum(fading, -70),
                    self.formants[fade.start - 1],
                )
                fall = np.exp(-np.arange(40)[::-1] / spread(rng, 3, 14)) * rng.normal(-0.7, 1)
                self.ornament[max(0, spans[-1][1] - 40) : spans[-1][1]] += fall[
                    -min(40, spans[-1][1]) :
                ]
                self.ornament[fade] += fall[-1]
                if first - spans[-1][1] > 50:  # a breath
                    points = min(first - spans[-1][1] - 20, int(rng.integers(30, 90)))
                    self._hiss(
                        first - points - 8,
                        points,
                        spread(rng, 500, 2000),
                        level_db - rng.uniform(16, 40),
                    )
            spans.append([onset, end])
            levels_db.append(level_db)
        self.target[self.target == 0] = notes[0].key if notes else 60
        audio, pitches = self._sound()
        contour, labels = np.zeros(self.size), []
        for (onset, end), level_db in zip(spans, levels_db, strict=True):
            pitch, velocity = (
                np.median(pitches[onset:end]),
                velocity_of(level_db),
            )
            labels.append((onset / POINTS, end / POINTS, pitch, velocity, level_db))
        audible = (self.gain_db > swell.mean() - 25)[: self.size] & (self.voiced[: self.size] > 0)
        contour[audible] = pitches[audible]
        return Take(audio, np.reshape(labels, (-1, 5)), contour)

    def _sound(self) -> tuple[Array, Array]:
        rng, size = self.rng, self.size

        def smooth(curve: Array, low_s: float, high_s: float) -> Array:
            return np.asarray(
                gaussian_filter1d(curve[: size + 1], spread(rng, low_s, high_s) * POINTS, axis=0)
            )

        # The larynx follows its target like a damped spring: it glides, and may overshoot.
        turn = spread(rng, 16 if self.lateness > 0.1 else 22, 70) / POINTS
        damping = rng.uniform(0.5, 1.0)
        radius = np.exp(-damping * turn)
        poles = [1, -2 * radius * np.cos(turn * np.sqrt(1 - damping**2)), radius**2]
        early = self.target[round(1.4 / turn) :][: size + 1]
        pitches = early[0] + lfilter([sum(poles)], poles, early - early[0])
        pitches = smooth(pitches, 0.003, 0.02) + smooth(self.ornament, 0.004, 0.01)
        for time_s, most in ((0.3, self.sloppiness * 0.7), (0.08, 0.2), (0.008, 0.1)):
            pitches += rng.uniform(0.2, 1) * most * wander(rng, size + 1, time_s)
        hz = 440 * 2 ** ((pitches - 69) / 12)
        tract = np.interp(np.median(pitches), (48, 66), (0.98, 1.18)) * rng.uniform(0.92, 1.08)
        child = np.median(pitches) > 58 and rng.random() < 0.35
        tract *= 1.17 if child else 1
        formants = np.empty((size + 1, 6))
        formants[:, :3] = smooth(self.formants, 0.006, 0.028)
        formants[:, 3:] = (3350, 4200, 5000) * rng.uniform(0.94, 1.04, 3)
        formants *= tract * (1 + 0.02 * wander(rng, size + 1, 0.15))[:, None]
        formants[:, 0] = np.maximum(formants[:, 0], hz * rng.uniform(0.8, 1.1))
        formants[:, 1] = np.maximum(formants[:, 1], 1.4 * formants[:, 0])
        dull, gain_db = smooth(self.dull, 0.004, 0.018), self.gain_db[: size + 1]
        widths = (80, 100, 150, 220, 300, 600) * np.exp(rng.normal(0.1, 0.25, 6)) + hz[:, None] / 8
        widths = widths * (1 + dull[:, None] * np.array([0.3, 2, 2, 2, 2, 1]))
        gains = smooth(10 ** (gain_db / 20), 0.004, 0.016)
        gains *= 1 + rng.uniform(0.01, 0.07) * wander(rng, size + 1, 0.012)
        corner_hz = spread(rng, 450, 7000) * np.clip(gains, 0.2, 1.5) ** 0.7 * (1 - 0.6 * dull)
        voiced = smooth(self.voiced, 0.003, 0.008)
        breathiness = spread(rng, 0.002, 0.12 if child or self.untrained else 0.04)
        breath = breathiness * np.clip(gains, 0.1, 1) ** -0.5 * (1 - 0.8 * dull)
        mix, noise = np.stack([voiced, breath], 1), rng.standard_normal(size * SPAN, np.float32)
        tilt = np.exp(-np.minimum(hz / corner_hz, 1.5))
        audio = _voice(hz, tilt, mix, np.minimum(formants, 0.48 * RATE), widths, noise)
        # A voice that tires or fades turns rough: every other period is weaker.
        rough = np.clip(wander(rng, size, 0.15) - pick(rng, 1, 2, 9), 0, 0.6)
        audio *= 1 + np.repeat(rough, SPAN) * np.sin(
            np.cumsum(np.repeat(hz[:size], SPAN)) * np.pi / RATE
        )
        levels = np.sqrt(gaussian_filter1d(audio.reshape(-1, SPAN).var(axis=1), 2.5)) + 1e-9
        scale = (
            gains[:size]
            / levels
            * (levels / np.median(levels[gains[:size] >= np.median(gains)])) ** 0.25
        )
        audio *= np.interp(np.arange(size * SPAN) / SPAN - 0.5, np.arange(size), scale)
        return audio + self.noises, pitches[:size]
