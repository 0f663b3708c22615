"""A score as the chords that are struck, with an index from each key to its chords."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.io.score import Score

MOST_KEYS = 10  # of a chord
_TOGETHER = 1 / 48  # quarters


class Chords(NamedTuple):
    """Chord 0 is the silence before the start and the last is the end; neither has keys."""

    quarters: Array
    seconds: Array  # at the written tempo
    firsts: Array  # chord j has keys[firsts[j] : firsts[j + 1]]
    keys: Array  # counted from the piano's lowest
    key_firsts: Array  # key k is in chords places[key_firsts[k] : key_firsts[k + 1]]
    places: Array


def make_chords(score: Score) -> Chords:
    quarters: list[float] = [0.0]
    chords: list[set[int]] = [set()]
    keys = np.clip(score.pitches - LOWEST_KEY, 0, KEYS - 1)
    for start, key in zip(score.starts.tolist(), keys.tolist(), strict=True):
        if len(chords) == 1 or start > quarters[-1] + _TOGETHER:
            quarters.append(start)
            chords.append(set())
        chords[-1].add(key)
    times = np.array([*quarters, max(score.length, quarters[-1] + 0.1)])
    kept = [sorted(chord)[-MOST_KEYS:] for chord in (*chords, ())]
    sizes = [len(chord) for chord in kept]
    flat = np.array([key for chord in kept for key in chord])
    order = np.argsort(flat, kind="stable")
    index = (
        np.searchsorted(flat[order], np.arange(KEYS + 1)),
        np.repeat(range(len(kept)), sizes)[order],
    )
    return Chords(times, score.seconds(times), np.cumsum([0, *sizes]), flat, *index)
