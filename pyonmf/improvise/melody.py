"""The key of a single line, and which notes will go with its next one."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array

_KEY_S = 12.0  # how slowly the sense of key fades: a few phrases
_CLASSES = np.arange(12)
_SCALES = np.array([np.isin((_CLASSES - tonic) % 12, (0, 2, 4, 5, 7, 9, 11)) for tonic in _CLASSES])
# How often a melody moves by so many semitones upwards, less any octaves.
_MOVES = np.array([0.16, 0.16, 0.17, 0.05, 0.04, 0.05, 0.01, 0.05, 0.04, 0.05, 0.17, 0.15])
# How well two notes so many semitones apart go together. A unison would only shadow the line.
_CONSONANCE = np.array([0.5, 0.0, 0.35, 1.0, 1.0, 0.8, 0.2, 0.9, 1.0, 1.0, 0.35, 0.0])
_APART = (_CLASSES[:, None] - _CLASSES) % 12
_CAUTION = 20.0  # how fast a note loses its worth with the chance of a semitone against the line


class Outlook(NamedTuple):
    """Each is (12,), by pitch class."""

    key: Array  # from 0 for foreign to 1 for at home
    fit: Array  # how well a note would go with the player's next, from 0 to 1


def _key(ages_s: Array, classes: Array) -> Array:
    """The major scale that holds most of the notes. Those that were played count more than those
    that are only implied, and a foreign note that is played often takes its place among them.
    """
    weights = np.bincount(classes, np.exp(-ages_s / _KEY_S), 12)
    held = _SCALES @ weights
    agreed = _SCALES[held >= held.max() - 1e-9].all(axis=0)  # a few notes fit several scales
    played = np.minimum(1, 5 * weights / weights.max())
    return np.asarray(np.where(agreed, 0.4 + 0.6 * played, played * (played > 0.7)))


def _next_classes(classes: Array, key: Array) -> Array:
    """The chance of each pitch class: a step in the key, or what followed the same notes before."""
    moves = _MOVES + np.bincount(np.diff(classes) % 12, None, 12) / len(classes)  # with its own
    usual = moves[(_CLASSES - classes[-1]) % 12] * (key + 0.2)
    same = classes[:-1] == classes[-1]
    weights = 0.5 * same
    for back in range(1, min(3, len(classes) - 1)):
        same[:back] = False
        same[back:] &= classes[: -1 - back] == classes[-1 - back]
        weights += back * same
    counts = 2 * usual / usual.sum() + np.bincount(classes[1:], weights, 12)
    return np.asarray(counts / counts.sum())


def outlook(times_s: Array, pitches: Array) -> Outlook:
    """From the onsets and keys of the line's last notes."""
    classes = pitches.astype(int) % 12
    key = _key(times_s.max() - times_s, classes)
    coming = 0.8 * _next_classes(classes, key)
    coming[classes[-1]] += 0.2  # the player may hold on
    clash = np.roll(coming, 1) + np.roll(coming, -1)
    fit = key * (0.3 + _CONSONANCE[_APART] @ coming) * np.exp(-_CAUTION * clash)
    return Outlook(key, fit / fit.max())
