"""Random piano music with the textures of the repertoire: what the hands do, and the pedal."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 11), (0, 2, 3, 5, 7, 8, 10))
_OTHER_CHORDS = ((0, 3, 6, 9), (0, 4, 7, 10), (0, 4, 8), (0, 7), (0, 2, 7), (0, 4, 7, 10, 2))
Stroke = tuple[float, float, list[int]]  # beat, length in beats, keys


class Played(NamedTuple):
    start_s: float
    release_s: float  # of the key
    end_s: float  # as the pedal prolongs it, or the next strike cuts it
    pitch: int
    velocity: float


def pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def spread(rng: Generator, low: float, high: float) -> float:
    """Uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass
class Passage:
    rng: Generator
    beats: int
    beat_s: float
    scale: list[int]
    chord_beats: int
    chords: list[list[int]]

    def tones(self, beat: float, low: float, high: float) -> list[int]:
        chord = self.chords[int(beat // self.chord_beats)]
        return [key for key in range(int(low), int(max(high, low + 12))) if key % 12 in chord]

    def step(self, shortest_s: float, longest_s: float) -> float:
        """A note value, in beats, that lasts about so long."""
        values = np.array([1 / 8, 1 / 6, 1 / 4, 1 / 3, 1 / 2, 1, 2, 4])
        values = values[values * self.beat_s >= 0.8 * shortest_s]
        wanted = spread(self.rng, shortest_s, longest_s) / self.beat_s
        return float(values[np.argmin(abs(np.log(values / wanted)))])

    def neighbour(self, key: int, steps: int) -> int:
        at = int(np.searchsorted(self.scale, key)) + steps
        return self.scale[min(max(at, 0), len(self.scale) - 1)]


def _line(p: Passage, centre: float) -> Iterator[Stroke]:
    rng, unit, key, beat = p.rng, p.step(0.1, 0.7), int(centre), 0.0
    doubling = pick(rng, *[None] * 9, 7, 7, -7, -2, -5)
    lengths = pick(rng, (1,), (1, 1, 2), (1, 1, 1, 2, 2, 3, 4), (1, 2, 4))
    while beat < p.beats:
        length = unit * pick(rng, *lengths)
        key = p.neighbour(key, pick(rng, -1, -1, -1, 1, 1, 1, 0, 0, -2, 2, -3, 3, -5, 5, 7, -7))
        if abs(key - centre) > 10:
            key = p.neighbour(key, -4 if key > centre else 4)
        if beat % 1 < 0.01 and rng.random() < 0.7:
            key = min((abs(tone - key), tone) for tone in p.tones(beat, key - 6, key + 7))[1]
        sounded = key + (pick(rng, -1, 1) if rng.random() < 0.06 else 0)
        if rng.random() < 0.04:  # a grace note
            grace = rng.uniform(0.04, 0.1) / p.beat_s
            yield beat - grace, grace, [p.neighbour(key, pick(rng, -1, 1))]
        if rng.random() < 0.93:
            yield beat, length, [sounded] + ([p.neighbour(key, doubling)] if doubling else [])
        beat += length


def _chords(p: Passage, centre: float) -> Iterator[Stroke]:
    rng, unit, size = p.rng, p.step(0.18, 1.6), pick(p.rng, 2, 2, 3, 3, 3, 4, 4, 5)
    change, off_beat, keys = pick(rng, 0.0, 0.3, 1.0), rng.random() < 0.3, [-1]
    for beat in np.arange(0, p.beats - 0.01, unit).tolist():
        first = beat % p.chord_beats < 0.01
        if first or rng.random() < change or keys[0] not in p.tones(beat, 0, 128):
            low = centre - 7 + rng.integers(-3, 4)
            tones = p.tones(beat, low, low + 15)
            keys = [int(k) for k in rng.choice(tones, min(size, len(tones)), replace=False)]
        if not (first and off_beat and unit < p.chord_beats) and rng.random() < 0.93:
            yield beat, unit, keys


def _pulse(p: Passage, centre: float) -> Iterator[Stroke]:
    """One chord struck again and again, each key while it still rings."""
    rng, unit, size = p.rng, p.step(0.15, 0.6), pick(p.rng, 1, 2, 3, 3, 4)
    for beat in np.arange(0, p.beats - 0.01, unit).tolist():
        if rng.random() < 0.95:
            yield beat, unit, p.tones(beat, centre - 6, centre + 14)[:size]


def _bass(p: Passage, centre: float) -> Iterator[Stroke]:
    rng, unit = p.rng, min(p.step(0.25, 2.5), p.chord_beats)
    above = pick(rng, (), (), (), (12,), (12,), (7,), (7, 12), (7, 16))
    for beat in np.arange(0, p.beats - 0.01, unit).tolist():
        key = pick(rng, *p.tones(beat, centre - 7, centre + 6))
        yield beat, unit, [key, *(key + interval for interval in above)]


def _broken_chords(p: Passage, centre: float) -> Iterator[Stroke]:
    rng, unit = p.rng, p.step(0.08, 0.45)
    rise = list(range(rng.integers(3, 10)))
    shapes = ([0, 2, 1, 2], [0, 1, 2], [0, 2, 3, 2], [0, 3], [0, 2, 4, 3, 4, 2], [2, 1, 0])
    shape = pick(rng, *shapes, rise, rise[::-1], rise + rise[-2:0:-1], rng.integers(0, 6, 6))
    held = pick(rng, 1, 1, 1, 2, 3)
    for i, beat in enumerate(np.arange(0, p.beats - 0.01, unit).tolist()):
        tones = p.tones(beat, centre - 9, centre + 40)
        yield beat, unit * held, [tones[shape[i % len(shape)] % len(tones)]]


def _runs(p: Passage, centre: float) -> Iterator[Stroke]:
    rng, unit, key, way = p.rng, p.step(0.055, 0.16), int(centre), 1
    chromatic, octaves = rng.random() < 0.25, rng.random() < 0.2
    for beat in np.arange(0, p.beats - 0.01, unit).tolist():
        if abs(key - centre) > 18:
            way = -1 if key > centre else 1
        elif rng.random() < 0.15:
            way = -way
        key = key + way if chromatic else p.neighbour(key, way)
        yield beat, unit, [key, key - 12] if octaves else [key]


def _shakes(p: Passage, centre: float) -> Iterator[Stroke]:
    """Trills, tremolos and repeated keys."""
    rng, beat = p.rng, 0.0
    while beat < p.beats:
        key, interval = (
            pick(rng, *p.tones(beat, centre - 8, centre + 8)),
            pick(rng, 0, 0, 1, 1, 2, 7),
        )
        unit = spread(rng, *((0.06, 0.14) if interval else (0.1, 0.35))) / p.beat_s
        for i in range(rng.integers(3, 16)):
            if beat < p.beats:
                yield beat, unit, [p.neighbour(key, interval * (i % 2))]
            beat += unit
        beat += rng.uniform(0, 2)


def _scatter(p: Passage, centre: float) -> Iterator[Stroke]:
    """Anything anywhere, so that the detector cannot lean on tonal habits."""
    rng, beat, gap_s, most = p.rng, 0.0, spread(p.rng, 0.12, 1.5), pick(p.rng, 1, 1, 2, 3, 5)
    while beat < p.beats:
        key = int(rng.integers(21, 109) if rng.random() < 0.6 else rng.normal(centre, 10))
        others = [key + pick(rng, 12, -12, 19, 24, *rng.integers(-14, 15, 6)) for _ in range(most)]
        yield beat, spread(rng, 0.06, 4) / p.beat_s, [key, *others[: rng.integers(most)]]
        beat += (0.04 + rng.exponential(gap_s)) / p.beat_s


Figure = Callable[[Passage, float], Iterator[Stroke]]
# Each texture lists (figure, central key, velocity above the passage's).
_TEXTURES: tuple[tuple[tuple[Figure, int, int], ...], ...] = (
    *[((_line, 74, 10), (_chords, 58, -10), (_bass, 42, -3))] * 3,
    *[((_line, 73, 10), (_broken_chords, 52, -9))] * 2,
    ((_line, 76, 10), (_broken_chords, 60, -10), (_bass, 40, -2)),
    ((_line, 72, 10), (_chords, 56, -10)),
    ((_line, 72, 3), (_line, 52, -3)),
    ((_line, 74, 4), (_line, 62, -3), (_line, 48, -2)),
    ((_line, 74, 6), (_line, 65, -4), (_line, 56, -4), (_bass, 44, -2)),
    ((_chords, 70, 3), (_bass, 42, 0)),
    ((_chords, 72, 3), (_chords, 52, -4)),
    ((_chords, 70, 3), (_broken_chords, 46, -6)),
    ((_broken_chords, 68, 0), (_line, 50, 4)),
    ((_broken_chords, 68, 0), (_broken_chords, 46, -4)),
    ((_runs, 74, 3), (_chords, 52, -5)),
    ((_runs, 52, 0), (_chords, 72, 3)),
    ((_shakes, 72, 0), (_line, 52, 0)),
    ((_shakes, 56, -6), (_line, 74, 6), (_bass, 40, 0)),
    ((_line, 72, 14), (_pulse, 58, -14)),
    ((_line, 76, 10), (_pulse, 62, -10), (_bass, 38, 0)),
    ((_broken_chords, 72, -4), (_runs, 80, 0), (_chords, 55, 0), (_bass, 36, 4)),
    ((_scatter, 64, 0),),
    ((_scatter, 72, 0), (_scatter, 48, 0)),
)


def _passage(rng: Generator, length_s: float) -> Passage:
    tonic, steps = rng.integers(12), pick(rng, *_SCALES)
    beat_s, chord_beats = spread(rng, 0.3, 1.1), pick(rng, 1, 2, 2, 3, 4)
    beats, chords = max(2, round(length_s / beat_s)), []
    for _ in range(beats // chord_beats + 1):
        degree = pick(rng, 0, 0, 0, 4, 4, 3, 1, 5, 2, 6)
        chord = [steps[(degree + 2 * i) % 7] for i in range(pick(rng, 3, 3, 4))]
        if rng.random() < 0.15:
            chord = [steps[degree] + interval for interval in pick(rng, *_OTHER_CHORDS)]
        chords.append([int(tonic + step) % 12 for step in chord])
    scale = [key for key in range(128) if (key - tonic) % 12 in steps]
    return Passage(rng, beats, beat_s, scale, chord_beats, chords)


def _perform(p: Passage, start_s: float, loudness: float) -> tuple[list[Played], Any]:
    """The notes of a passage, and its map from beats to seconds."""
    rng, notes = p.rng, []
    paces = p.beat_s * np.exp(rng.normal(0, pick(rng, 0.01, 0.05, 0.12), p.beats + 1))
    times = start_s + np.append(0, np.cumsum(paces))

    def clock(beat: float) -> float:
        return float(np.interp(beat, np.arange(len(times)), times))

    swell = np.cumsum(rng.normal(0, 3, p.beats + 2))
    jitter_s, shift = pick(rng, 0.001, 0.004, 0.008, 0.015), rng.normal(0, 5)
    texture = pick(rng, *_TEXTURES)
    if rng.random() < 0.12:
        texture, shift = [pick(rng, *texture)], rng.normal(0, 12)
    for figure, centre, accent in texture:
        touch = pick(rng, 1.1, 1.02, 1.0, 0.95, 0.9, 0.7, 0.5, 0.3)
        roll_s = rng.uniform(0.015, 0.07) if rng.random() < 0.08 else 0.0
        level, unevenness = loudness + accent * rng.uniform(0.2, 1.5), rng.uniform(2, 8)
        for beat, length, keys in figure(p, np.clip(centre + shift + rng.normal(0, 3), 29, 98)):
            stroke = level + swell[max(0, int(beat))] + rng.normal(0, unevenness)
            held_s = max(0.045, length * p.beat_s * touch * rng.uniform(0.9, 1.08))
            for i, key in enumerate(sorted(set(keys))):
                at = clock(beat) + rng.normal(0, jitter_s) + i * roll_s
                velocity = stroke + rng.normal(0, 4) + 6 * (key == max(keys) != min(keys))
                velocity -= rng.uniform(8, 25) * (rng.random() < 0.05)  # a key barely pressed
                if 21 <= key <= 108:
                    notes.append(Played(at, at + held_s, 0, key, min(max(velocity, 18), 125)))
    return notes, clock


def compose(rng: Generator, start_s: float, end_s: float) -> tuple[list[Played], list[Any]]:
    """Notes in order of their start, and the (down, up) times of the sustain pedal."""
    notes: list[Played] = []
    pedals, loudness = [], rng.uniform(40, 85)
    while start_s < end_s:
        p = _passage(rng, rng.uniform(3, 11))
        played, clock = _perform(p, start_s, np.clip(loudness + rng.normal(0, 12), 32, 105))
        notes += played
        if span := pick(rng, 0, 0, 0, 0, 1, 1, 1, 1, 2, 3) * p.chord_beats:
            late_s, part = rng.uniform(0, 0.06), pick(rng, 1, 1, 1, 0.6)
            for beat in range(0, p.beats, span):
                down = clock(beat) + late_s + rng.uniform(0.06, 0.2)
                pedals.append((down, max(down, clock(min(beat + span * part, p.beats)) + late_s)))
        start_s = clock(p.beats) + (rng.uniform(0.2, 2.5) if rng.random() < 0.25 else 0)
    kept: list[Played] = []
    next_strike = dict.fromkeys(range(128), np.inf)
    for note in sorted(notes, reverse=True):
        limit = next_strike[note.pitch]
        if 0 <= note.start_s < min(limit - 0.075, end_s):
            release = min(note.release_s, limit - 0.03)
            end = next((up for down, up in pedals if down <= release < up), release)
            kept.append(note._replace(release_s=release, end_s=min(end, limit)))
            next_strike[note.pitch] = note.start_s
    return kept[::-1], pedals


def exercises(rng: Generator, start_s: float, end_s: float) -> list[Played]:
    """Even practice: one key repeated quickly, or a scale in single notes or octaves."""
    notes = []
    while start_s < end_s - 1:
        key, loudness = int(rng.integers(24, pick(rng, 60, 90))), rng.uniform(55, 110)
        rise, above = pick(rng, 0, 0, 1, 2, -2), pick(rng, 0, 12)
        step_s = spread(rng, 0.2, 0.8) if rise else spread(rng, 0.09, 0.25)
        held_s, unevenness = step_s * rng.uniform(0.55, 0.9), pick(rng, 0, 2, 5)
        for _ in range(rng.integers(4, 9 if rise else 20)):
            for pitch in sorted({key, key + above}):
                if 21 <= pitch <= 108 and start_s < end_s - 0.2:
                    at, up = start_s + abs(rng.normal(0, unevenness / 1000)), start_s + held_s
                    velocity = min(loudness + rng.normal(0, unevenness), 125)
                    notes.append(Played(at, up, up, pitch, velocity))
            key, start_s = key + rise, start_s + step_s
        start_s += spread(rng, 0.2, 1)
    return sorted(notes)


def sound_check(rng: Generator, start_s: float, end_s: float) -> list[Played]:
    """Lone keys, octaves, twelfths and repeated keys with silence between, more at the ends."""
    notes, loudness = [], rng.uniform(45, 100)
    while start_s < end_s - 0.6:
        key = int(
            rng.integers(*pick(rng, (21, 109), (21, 109), (21, 109), (21, 45), (21, 33), (97, 109)))
        )
        above = pick(rng, *[()] * 15, (12,), (12,), (pick(rng, 7, 19, 24),))
        count = pick(rng, *[1] * 9, rng.integers(2, 12))
        step_s = spread(rng, 0.1, 0.3) if count > 1 else rng.uniform(0.3, 2)
        for _ in range(count):
            release_s = min(start_s + step_s * rng.uniform(0.5, 0.85), end_s - 0.3)
            for pitch in (key, *(key + interval for interval in above)):
                at = start_s + rng.uniform(0, pick(rng, 0, 0.01))
                if pitch <= 108 and at < release_s - 0.03:
                    velocity = min(loudness + rng.normal(0, 7), 125)
                    notes.append(Played(at, release_s, release_s, pitch, velocity))
            start_s += step_s
        start_s += spread(rng, 0.05, 1)
    return sorted(notes)
