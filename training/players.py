"""Imaginary players: single notes joined into lines, with slurs, tonguing, vibrato and bends."""

from typing import NamedTuple

import numba
import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import oaconvolve

from pyonmf.arrays import Array
from pyonmf.events import key_hz
from training import banks, rooms
from training.banks import Bank
from training.music import pick, spread
from training.parts import Written
from training.sampler import add, burst

POINTS = 200  # of a curve, per second
SPAN = rooms.RATE // POINTS


class Take(NamedTuple):
    """Dry sound at rooms.RATE, with its truth."""

    audio: Array
    notes: Array  # start, end, pitch on the MIDI scale, velocity, level in dB
    contour: Array  # of one line: the pitch at each point, or 0


class Join(NamedTuple):
    """From one held note to the next: by a gap, or by a cross-fade with a glide and a dip."""

    gap_s: float = 0
    fade_s: float = 0
    glide_s: float = 0
    dip_db: float = 0
    dip_at_s: float = 0  # bow and finger do not change at quite the same time


def velocity_of(level_db: float) -> float:
    return float(np.clip(80 * 10 ** (level_db / 60), 20, 125))


def wander(rng: Generator, size: int, time_s: float) -> Array:
    """A random curve with a deviation of about 1, which changes in about `time_s`."""
    every = time_s * POINTS
    knots = rng.normal(size=int(size / every) + 3)
    return np.interp(np.arange(size) / every + rng.random(), np.arange(len(knots)), knots)


def vibrato(rng: Generator, size: int, depth: float, hz: float) -> Array:
    """In semitones. It is uneven, and may take a while to begin."""
    phase = 2 * np.pi * np.cumsum(hz * (1 + 0.07 * wander(rng, size, 0.3))) / POINTS
    rise = (np.arange(size) / POINTS - pick(rng, 0, 0, 0.1, 0.3)) / spread(rng, 0.03, 0.5)
    swing = depth * rng.uniform(0.5, 1.2) * (1 + 0.2 * wander(rng, size, 0.25))
    return np.asarray(swing * np.clip(rise, 0, 1) * np.sin(phase + rng.uniform(0, 7)))


def bend(rng: Generator, size: int) -> Array:
    """A slow, deliberate bend in semitones, which begins once the note has settled."""
    t = np.arange(size) / POINTS - rng.uniform(0.2, max(0.25, 0.4 * size / POINTS))
    depth = pick(rng, -1, 1) * rng.uniform(0.3, 2)
    phase = np.clip(t / (spread(rng, 0.3, 1.0) * max(1, abs(depth))), 0, pick(rng, 1, 1, 2))
    return np.asarray(depth * pick(rng, np.sin(np.pi / 2 * phase) ** 2, 1 - abs(1 - phase)))


@numba.njit(fastmath=True)
def _read(out: Array, sound: Array, at: float, speeds: Array, gains: Array, dulls: Array) -> None:
    """Add `sound` from sample `at` on. Speed, gain and a low-pass coefficient are curves."""
    state = 0.0
    for i in range(min(out.size, (speeds.size - 1) * SPAN)):
        point, x, j = i // SPAN, i % SPAN / SPAN, int(at)
        if j + 3 > sound.size:
            return
        f, a, b, c, d = at - j, sound[j - 1], sound[j], sound[j + 1], sound[j + 2]
        curve = c - a + f * (2 * a - 5 * b + 4 * c - d + f * (3 * (b - c) + d - a))
        state += dulls[point] * (b + 0.5 * f * curve - state)
        out[i] += state * (gains[point] + x * (gains[point + 1] - gains[point]))
        at += speeds[point] + x * (speeds[point + 1] - speeds[point])


class Player:
    """One instrument with habits of its own. `cents` is its tuning."""

    def __init__(self, rng: Generator, bank: Bank, length_s: float, cents: float) -> None:
        self.rng, self.bank, self.tuning = rng, bank, cents / 100
        self.bowed = bank.family == "bowed"
        self.out = np.zeros(round(length_s * rooms.RATE), np.float32)
        self.contour = np.zeros(round(length_s * POINTS))
        self.labels: list[tuple[float, ...]] = []
        self.borrow = pick(rng, 0, 0, -1, 1, 2, 3, -2, 5)
        self.sloppiness = spread(rng, 0.02, 0.14 if bank.held else 0.07)
        wide = spread(rng, 0.08, 0.45) if self.bowed else spread(rng, 0.02, 0.3)
        self.vibrato = wide * (rng.random() < (0.7 if self.bowed else 0.4)), rng.uniform(4.5, 7)
        self.slurs, self.gap_s = pick(rng, 0.05, 0.4, 0.7, 1.0), spread(rng, 0.015, 0.1)
        self.attack_s = spread(rng, *((0.02, 0.22) if self.bowed else (0.008, 0.09)))
        self.release_s = spread(rng, *((0.015, 0.12) if self.bowed else (0.006, 0.04)))
        # Strings ring on under the next note, and a flute's vibrato is mostly one of level.
        self.ring_s = pick(rng, 0, spread(rng, 0.04, 0.25)) * self.bowed
        flute = bank.family == "flute"
        self.tremolo_db = spread(rng, 0.7, 5) * (rng.random() < (0.75 if flute else 0.15))
        self.uneven_db, self.bends = rng.uniform(1, 4.5), pick(rng, 0, 0, 0.1, 0.5)
        self.swell = 4 * wander(rng, len(self.contour) + 1, 2.5)
        self.scrape = 10 ** (rng.uniform(-42, -14) / 20)
        lows = [spread(rng, 80, 2000) for _ in range(4)]
        self.noises = [burst(rng, spread(rng, 0.003, 0.04), f, 6 * f, rooms.RATE) for f in lows]

    def _sound(self, key: int, length_s: float) -> int:
        distance = abs(self.bank.pitches - key - self.borrow) + 0.3 * abs(self.bank.pitches - key)
        short = [len(sound) < length_s * banks.RATE for sound in self.bank.sounds]
        return int(np.argmin(distance + self.rng.uniform(0, 1.5, len(short)) + 2 * np.array(short)))

    def _note(
        self, note: Written, pitches: Array, gains: Array, lead_s: float, skip: float
    ) -> None:
        """Curves begin `lead_s` before the note. `skip` is the share of spare sound left out."""
        rng, length_s = self.rng, note.end_s - note.start_s
        index = self._sound(note.key, length_s)
        sound, envelope = self.bank.sounds[index], self.bank.envelopes[index]
        speeds = banks.RATE / rooms.RATE * 2 ** ((pitches - self.bank.pitches[index]) / 12)
        at = 1 + skip * max(0.12 * banks.RATE, len(sound) - SPAN * speeds.sum())
        places = (at + SPAN * np.cumsum(speeds)) / banks.STEP
        heard = np.interp(places, np.arange(len(envelope)), envelope, right=0)
        if self.bank.held:  # the player, not the sample, shapes the note
            smooth, left = gaussian_filter1d(heard, 25, mode="nearest"), heard[::-1].cumsum()[::-1]
            gains = gains * np.maximum(smooth, 0.1) ** -0.7 * np.minimum(left / 3, 1)
        first, point = round(lead_s * POINTS), round(note.start_s * POINTS)
        if point < first:
            return
        level_db = self.swell[point] + rng.normal(0, self.uneven_db)
        corner = max(key_hz(note.key), 300) * spread(rng, 3, 40) * np.minimum(gains + 0.15, 1)
        dulls, gain = 1 - np.exp(-2 * np.pi * corner / rooms.RATE), 10 ** (level_db / 20)
        _read(self.out[(point - first) * SPAN :], sound, at, speeds, gain * gains, dulls)
        noise = pick(rng, *self.noises) * self.scrape * gain * rng.random()
        add(self.out, point * SPAN - int(rng.integers(1000 if self.bowed else 300)), noise)
        own = slice(first, first + round(length_s * POINTS))
        self._label(point, (heard * gains)[own], pitches[own], level_db)

    def _label(self, point: int, levels: Array, pitches: Array, level_db: float) -> None:
        """A held note that swells from nothing begins where it is plainly heard."""
        if len(levels) < 4 or not (peak := levels[:60].max()):
            return
        first = int(np.argmax(levels > (0.3 if self.bowed else 0.2) * peak)) * self.bank.held
        end = np.flatnonzero(levels > 0.03 * peak)[-1] + 1
        line = self.contour[point + first : point + end]
        line[:] = pitches[first : first + len(line)]
        span_s, velocity = (point + np.array([first, end])) / POINTS, velocity_of(level_db)
        pitch = np.median(pitches[first:end][:60])
        self.labels.append((*span_s, pitch, velocity, level_db + 20 * np.log10(peak)))

    def _pitches(self, note: Written, size: int) -> Array:
        rng = self.rng
        pitches = note.key + self.tuning + np.clip(rng.normal(0, self.sloppiness), -0.3, 0.3)
        pitches += vibrato(rng, size, *self.vibrato) + self.sloppiness / 2 * wander(rng, size, 0.25)
        if note.end_s - note.start_s > 0.7 and rng.random() < self.bends:
            pitches += bend(rng, size)
        return np.asarray(pitches)

    def pluck(self, notes: list[Written], *, line: bool = False) -> None:
        """In a `line`, near notes may be hammered on or slid to."""
        rng, damping_s = self.rng, spread(self.rng, 0.008, 0.06)
        if not line:
            self.vibrato, self.bends = (0.0, 5.0), 0
        for before, note in zip([None, *notes], notes, strict=False):
            t = np.arange(round((note.end_s - note.start_s + 6 * damping_s) * POINTS)) / POINTS
            gains = np.exp(-np.maximum(t - note.end_s + note.start_s, 0) / damping_s)
            gains *= np.exp(-t * rng.uniform(-0.2, 1.5))
            pitches = self._pitches(note, len(t)) + rng.uniform(0, 0.12) * np.exp(-t / 0.1)
            near = (
                line
                and before
                and before.end_s == note.start_s
                and 0 < abs(before.key - note.key) < 4
            )
            if near and self.bank.family == "guitar" and rng.random() < self.slurs / 3:
                gains[0] = 0
                self._note(note, pitches, gains, 0, rng.uniform(0.01, 0.04))
            else:
                self._note(note, pitches, gains, 0, 0)

    def _join(self, note: Written, following: Written) -> Join:
        rng, step = self.rng, abs(following.key - note.key)
        length_s = min(note.end_s - note.start_s, following.end_s - following.start_s)
        if following.start_s > note.end_s:
            return Join()
        if not step or rng.random() > self.slurs:
            gap_s = self.gap_s * rng.uniform(0.5, 1.5) * (0.5 if self.bowed else 1)
            return Join(gap_s=min(gap_s * pick(rng, 1, 1, 1, 1, 1, 3), 0.4 * length_s))
        glide_s = spread(rng, 0.005, 0.03) * (step < 3)
        if step < 8 and rng.random() < (0.3 if self.bowed else 0.06):
            glide_s = spread(rng, 0.04, 0.16)
        dip_db = rng.uniform(4, 20) * (rng.random() < (0.6 if self.bowed else 0.25))
        fade_s, dip_s = min(spread(rng, 0.01, 0.06), length_s / 3), min(0.07, length_s / 5)
        return Join(0, fade_s, min(glide_s, length_s / 2), dip_db, dip_s * rng.uniform(-1, 0.6))

    def _shape(self, t: Array, length_s: float, before: Join, after: Join) -> Array:
        """In dB: swells, an unsteady bow or breath, and a dip at each join."""
        rng, quick = self.rng, min(1.0, length_s / 0.4)
        shape_db = rng.uniform(0.3, 2.5) * wander(rng, len(t), spread(rng, 0.15, 0.8))
        shape_db += pick(rng, 0, 0.5, 1.5 if self.bowed else 0.7) * wander(rng, len(t), 0.05)
        shape_db += vibrato(rng, len(t), self.tremolo_db, self.vibrato[1])
        ending = np.exp(np.minimum(t - length_s, 0) / spread(rng, 0.03, 0.3))
        shape_db -= pick(rng, 0, 4, 16) * rng.random() * ending
        shape_db -= pick(rng, 0, 5, 16) * rng.random() * np.exp(-abs(t) / spread(rng, 0.03, 0.25))
        for join, at_s in ((before, 0), (after, length_s)):
            shape_db -= join.dip_db * np.exp(-abs(t - at_s - join.dip_at_s) / (0.04 * quick))
        return shape_db

    def _settling(self, t: Array) -> Array:
        """In semitones: a note that is begun afresh takes a moment to find its pitch."""
        rng = self.rng
        off = rng.normal(-0.1, 0.3) + rng.normal(0, 0.6 if self.bowed else 0.15, len(t))
        return np.asarray(off * pick(rng, 0.3, 1, 2) * np.exp(-t / spread(rng, 0.01, 0.07)))

    def sustain(self, notes: list[Written]) -> None:
        """One line, bowed or blown."""
        rng, joins = self.rng, [Join(), *map(self._join, notes, notes[1:]), Join()]
        for i, note in enumerate(notes):
            before, after = joins[i : i + 2]
            lead_s = round(before.fade_s / 2 * POINTS) / POINTS
            length_s = note.end_s - note.start_s - after.gap_s
            release_s = self.release_s * rng.uniform(0.6, 1.5)
            rings = i + 1 < len(notes) and abs(notes[i + 1].key - note.key) > 2
            ring_s = self.ring_s * rng.random() * (rings and not after.glide_s)
            tail_s = max(6 * release_s, 4 * ring_s)
            t = np.arange(round((lead_s + length_s + tail_s) * POINTS) + 2) / POINTS - lead_s
            pitches = self._pitches(note, len(t))
            if before.glide_s:
                away = 0.5 - 0.5 * np.tanh(3 * t / before.glide_s)
                pitches += (notes[i - 1].key - note.key) * away
            elif not before.fade_s:
                pitches += self._settling(t)
            if after.glide_s:
                towards = 0.5 + 0.5 * np.tanh(3 * (t - length_s) / after.glide_s)
                pitches += (notes[i + 1].key - note.key) * towards
            elif rng.random() < 0.3:
                pitches += self._settling(abs(t - length_s))
            natural = not before.fade_s and rng.random() < 0.5
            attack_s = min(self.attack_s * rng.uniform(0.5, 1.5), length_s / 2.5)
            rise = np.clip((t + lead_s) / (before.fade_s or (0.005 if natural else attack_s)), 0, 1)
            gains = 10 ** (self._shape(t, length_s, before, after) / 20)
            gains *= rise ** (1 if before.fade_s else rng.uniform(1, 2.5))
            over_s = np.maximum(t - length_s + after.fade_s / 2, 0)
            gains *= np.maximum(
                np.exp(-over_s / release_s), 0.5 * np.exp(-over_s / (ring_s + 1e-4))
            )
            played = note._replace(end_s=note.end_s - after.gap_s / 2)
            self._note(played, pitches, gains, lead_s, 0 if natural else rng.uniform(0.3, 1))

    def take(self) -> Take:
        """With breath or bow noise, through a body whose resonances turn vibrato into tremolo."""
        rng, audio = self.rng, self.out
        if self.bank.held:
            envelope = np.repeat(gaussian_filter1d(audio.reshape(-1, SPAN).std(axis=1), 2), SPAN)
            noise = rng.standard_normal(len(audio), np.float32)
            audio = audio + noise * envelope * np.float32(10 ** (rng.uniform(-48, -20) / 20))
        t = np.arange(512) / rooms.RATE
        body = rng.normal(size=512) * np.exp(
            -t / spread(rng, 0.001, 0.012 if self.bowed else 0.005)
        )
        body *= pick(rng, 0.1, 0.5, 1, 2 if self.bowed else 0.3) / np.linalg.norm(body)
        body[0] = 1
        audio = oaconvolve(audio, (body / np.linalg.norm(body)).astype(np.float32))[: len(audio)]
        return Take(audio, np.reshape(self.labels, (-1, 5)), self.contour)
