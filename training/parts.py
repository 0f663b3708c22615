"""Random music for instruments other than the piano: melodies, chorales and guitar parts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training.music import pick, spread

_MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])
_STEPS = (-1, -1, -1, -1, 1, 1, 1, 1, -2, 2, -2, 2, -3, 3, -4, 4, -5, 5, -7, 7)
_STRINGS = np.array([40, 45, 50, 55, 59, 64])
_CHORDS = ((0, 4, 7), (0, 3, 7), (0, 4, 7, 10), (0, 3, 7, 10), (0, 4, 7, 11), (0, 7), (0, 4, 10, 2))


class Written(NamedTuple):
    """A note that ends where the next begins is joined to it as the player sees fit."""

    start_s: float
    end_s: float
    key: int


def _scale(rng: Generator, low: float, high: float) -> list[int]:
    tonic, chromatic = rng.integers(12), rng.random() < 0.15
    keys = range(round(low), round(max(high, low + 7)) + 1)
    return [key for key in keys if chromatic or (key - tonic) % 12 in _MAJOR]


def melody(
    rng: Generator, low: float, high: float, span_s: tuple[float, float], shortest_s: float
) -> list[Written]:
    """Phrases of steps, leaps and repeated notes, and at times runs, trills or long notes."""
    scale, notes, (time_s, end_s) = _scale(rng, low, high), [], span_s
    at = int(rng.integers(len(scale)))
    while time_s < end_s:
        unit_s = spread(rng, *pick(rng, (shortest_s, 0.25), (0.2, 0.5), (0.25, 0.7), (0.3, 1.0)))
        lengths = pick(rng, (1,), (1, 1, 2), (1, 1, 1, 2, 2, 3, 4), (1, 2, 2, 2))
        repeats, trill = pick(rng, 0.05, 0.15, 0.25, 0.5), unit_s < 0.16 and rng.random() < 0.2
        count = int(rng.integers(1, int(4 + 3 / unit_s)))
        for i in range(count):
            if trill or rng.random() > repeats:
                at = abs(at + ((-1) ** i if trill else pick(rng, *_STEPS)))
                at = max(0, min(at, 2 * (len(scale) - 1) - at))
            length_s = unit_s * (1 if trill else pick(rng, *lengths)) * rng.uniform(0.88, 1.12)
            length_s = min(2.6, length_s * (pick(rng, 1, 2, 4) if i == count - 1 else 1))
            notes.append(Written(time_s, time_s + length_s, scale[at]))
            time_s += length_s
        time_s += spread(rng, 0.12, 1.5)
    return [note for note in notes if note.start_s < end_s - 0.05]


def _figure(rng: Generator) -> list[int]:
    """The steps of the scale from note to note, in a figure that is played again and again."""
    way = pick(rng, -1, 1)
    leap = int(rng.integers(2, 10))
    figures = (
        [way] * int(rng.integers(3, 9)),  # a scale
        [2 * way, 2 * way, 3 * way],  # a broken chord
        [2 * way, -way],  # broken thirds
        [way, -way, -way, way, pick(rng, *_STEPS)],  # a turn
        [leap, way - leap],  # across the strings
        [leap, -leap, leap + way, -leap - way],  # against a pedal note
        [7, way - 7],  # octaves
        [0, way],  # each note twice
        [pick(rng, *_STEPS) for _ in range(6)],
        [pick(rng, *_STEPS) for _ in range(6)],
    )
    return list(pick(rng, *figures)) * int(rng.integers(1, 4))


def passagework(
    rng: Generator, low: float, high: float, span_s: tuple[float, float], shortest_s: float
) -> list[Written]:
    """Long runs of quick, even notes: scales, broken chords and sequences."""
    scale = _scale(rng, low, high)
    time_s, end_s = span_s
    unit_s = spread(rng, shortest_s, 0.24)
    at = int(rng.integers(len(scale)))
    notes = []
    while time_s < end_s:
        pace = pick(rng, 1, 1, 1, 1, 2, 0.5 if unit_s > 2 * shortest_s else 1)
        for step in _figure(rng):
            at = at + step if 0 <= at + step < len(scale) else at - step
            at = min(max(at, 0), len(scale) - 1)
            length_s = unit_s * pace * rng.uniform(0.85, 1.15)
            key = scale[at] + pick(rng, -1, 1) * (rng.random() < 0.05)
            notes.append(Written(time_s, time_s + length_s, key))
            time_s += length_s
        if rng.random() < 0.2:  # the phrase ends on a longer note
            time_s += spread(rng, 0.1, 1.2)
            notes[-1] = notes[-1]._replace(end_s=time_s)
            time_s += pick(rng, 0, spread(rng, 0.15, 0.8))
    return [note for note in notes if note.start_s < end_s - 0.05]


def detached(rng: Generator, notes: list[Written]) -> list[Written]:
    """The same notes, each cut short, or only some of them with rests between."""
    share = rng.uniform(0.5, 0.97)
    kept = [note for note in notes if rng.random() < 0.5] if rng.random() < 0.4 else notes
    return [
        note._replace(end_s=note.start_s + max(0.06, share * (note.end_s - note.start_s)))
        for note in kept
    ]


def power_chords(rng: Generator, span_s: tuple[float, float]) -> list[Written]:
    """Riffs of a root with its fifth, with fifth and octave, with its fourth, or alone."""
    time_s, end_s = span_s
    notes = []
    while time_s < end_s - 0.1:
        shape = pick(rng, (0, 7), (0, 7), (0, 7, 12), (0, 7, 12), (0, 7, 12), (0, 5), (0,), (0,))
        unit_s = spread(rng, 0.16, 0.7)
        roll_s = spread(rng, 0.0003, 0.012)
        root = int(rng.integers(38, 56))
        for _ in range(rng.integers(2, 9)):
            root = pick(rng, root, int(rng.integers(38, 56)))
            length_s = unit_s * pick(rng, 1, 1, 1, 2, 3)
            stop_s = time_s + length_s - min(0.4 * length_s, spread(rng, 0.02, 0.15))
            notes += [Written(time_s + i * roll_s, stop_s, root + k) for i, k in enumerate(shape)]
            time_s += length_s
        time_s += pick(rng, 0, spread(rng, 0.2, 1))
    return [note for note in notes if note.start_s < end_s - 0.05]


def chorale(
    rng: Generator, centres: list[float], span_s: tuple[float, float]
) -> list[list[Written]]:
    """Parts that move together from chord to chord, with passing notes and held ones."""
    tonic, beat_s, (time_s, end_s) = rng.integers(12), spread(rng, 0.35, 1.1), span_s
    parts: list[list[Written]] = [[] for _ in centres]
    keys, loose_s = [round(centre) for centre in centres], pick(rng, 0.008, 0.02, 0.035)
    while time_s < end_s - 0.2:
        degree, last = rng.integers(7), rng.random() < 0.12
        length_s = beat_s * (2 if last else pick(rng, 1, 1, 1, 1, 0.5, 2)) * rng.uniform(0.95, 1.05)
        chord = (tonic + _MAJOR[(degree + np.array([0, 2, 4, 6])) % 7]) % 12
        tones = [*rng.permutation(chord[:3]), pick(rng, chord[0], *chord)]
        for i, (part, tone) in enumerate(zip(parts, rng.permutation(tones), strict=False)):
            near = round((keys[i] + centres[i]) / 2 + rng.normal(0, 1.5))
            key = near + int(tone - near + 6) % 12 - 6
            if keys[i] % 12 in chord[:3] and rng.random() < 0.3:
                key = keys[i]
            start_s = max(0.0, time_s + rng.normal(0, loose_s))
            if part and part[-1].end_s == time_s:
                part[-1] = part[-1]._replace(end_s=start_s)
            part.append(Written(start_s, time_s + length_s, key))
            if length_s > 0.4 and not last and rng.random() < 0.22:
                half_s, key = time_s + length_s / 2, key + pick(rng, -2, -2, -1, 1, 2, 2)
                part[-1] = part[-1]._replace(end_s=half_s)
                part.append(Written(half_s, time_s + length_s, key))
            keys[i] = key
        time_s += length_s
        time_s += spread(rng, 0.2, 0.8) if last else 0
    return [[n for n in part if n.start_s < min(end_s, n.end_s - 0.06)] for part in parts]


def _grip(rng: Generator) -> dict[int, int]:
    """The key on each string that is played."""
    root, fret, chord = rng.integers(12), pick(rng, 0, 0, *range(10)), pick(rng, *_CHORDS)
    grip = {}
    for string in range(pick(rng, 0, 0, 1, 1, 2), pick(rng, 5, 6, 6)):
        keys = [k for k in _STRINGS[string] + fret + np.arange(5) if (k - root) % 12 in chord]
        if keys and rng.random() < 0.9:
            grip[string] = int(pick(rng, *keys[:2]))
    return grip or {1: 45 + fret}


def _strokes(rng: Generator, grip: dict[int, int], style: str, step: int) -> Iterator[int]:
    strings = sorted(grip)
    if style == "strum":
        yield from strings[::-1][: rng.integers(2, 6)] if step % 2 else strings
    elif style == "pick":
        yield from {pick(rng, *strings) for _ in range(pick(rng, 1, 1, 1, 2))}
    else:  # the thumb has the bass, and the fingers pluck together
        yield from strings[: step % 2 == 0]
        yield from strings[1:][-4:] if rng.random() < 0.55 else ()


def guitar_part(rng: Generator, span_s: tuple[float, float]) -> list[Written]:
    """Strummed, picked and plucked chords. A string sounds one note at a time."""
    (time_s, end_s), strings = span_s, [list[Written]() for _ in _STRINGS]
    while time_s < end_s:
        style = pick(rng, "strum", "pick", "pluck", "pluck")
        unit_s = spread(rng, *((0.11, 0.4) if style == "pick" else (0.17, 0.6)))
        roll_s = spread(rng, 0.003, 0.025) if style == "strum" else spread(rng, 0.0005, 0.006)
        ring = pick(rng, 0.6, 0.9, 1.5, 9, 9)
        for _ in range(rng.integers(1, 5)):
            grip, steps = _grip(rng), pick(rng, 2, 4, 4, 6, 8)
            lift_s = time_s + steps * unit_s - rng.uniform(0, 0.5) * min(unit_s, 0.25)
            for step in range(steps):
                for i, string in enumerate(_strokes(rng, grip, style, step)):
                    at = time_s + i * roll_s + rng.uniform(0, 0.008)
                    if step == 0 or rng.random() < 0.9:
                        until_s = max(at + 0.07, min(lift_s, at + ring * unit_s))
                        strings[string].append(Written(at, until_s, grip[string]))
                time_s += unit_s * rng.uniform(0.94, 1.06)
        time_s += pick(rng, 0, 0, spread(rng, 0.2, 1.5))
    notes = []
    for played in strings:
        for note, following in zip(played, [*played[1:], None], strict=False):
            limit_s = following.start_s - rng.uniform(0, 0.04) if following else np.inf
            if note.start_s < min(end_s, limit_s - 0.04):
                notes.append(note._replace(end_s=min(note.end_s, limit_s)))
    return sorted(notes)
