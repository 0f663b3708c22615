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
    # At a repeat sign, chord j may also lead to chords turns[turn_firsts[j] : turn_firsts[j + 1]].
    turn_firsts: Array
    turns: Array
    turns_s: Array  # the written time that each takes


def _turns(score: Score, quarters: Array) -> tuple[Array, Array, Array]:
    signs = np.reshape(score.jumps, (-1, 2))
    chords = 1 + np.searchsorted(quarters[1:-1], signs - _TOGETHER)
    possible = (chords[:, 0] > 1) & (chords[:, 1] < len(quarters) - 1)
    signs, lasts, nexts = signs[possible], chords[possible, 0] - 1, chords[possible, 1]
    before_s = score.seconds(signs[:, 0]) - score.seconds(quarters[lasts])
    after_s = score.seconds(quarters[nexts]) - score.seconds(signs[:, 1])
    return np.searchsorted(lasts, np.arange(len(quarters) + 1)), nexts, before_s + after_s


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
    firsts = np.cumsum([0, *sizes])
    return Chords(times, score.seconds(times), firsts, flat, *index, *_turns(score, times))
