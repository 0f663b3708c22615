"""Scores for remembered slices, under each transposition, against what the player is doing."""

import random

import numpy as np

from pyonmf.arrays import Array
from pyonmf.improvise.analysis import Features
from pyonmf.improvise.controls import ImproviserControls
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.pulse import AHEAD
from pyonmf.improvise.slices import CHORD_S, CLASS_COUNTS, LONGEST_GAP_S, ROW, phrase_ends

# A large memory is sampled in blocks of slices, so that a choice always takes the same time.
_BLOCK = 128
_BLOCKS = 4
_BEFORE = 1  # slices needed before one, to tell whether it opens a phrase
_CLASSES = (np.arange(4096)[:, None] >> np.arange(12) & 1).astype("f4")  # by a slice's bits
_TRANSPOSED = (np.arange(12)[:, None] + np.arange(12)) % 12  # by pitch class and semitones up
_DISTANCE = np.minimum(np.arange(12), 12 - np.arange(12)).astype("f4")
_OWN = (1.0, 0.7, 0.5, 0.35)  # how much a slice and the next ones count in its harmony
# What a choice gives up, beside a perfect harmony of 1:
_FOREIGN = 0.1  # for notes that are all outside the key
_SEMITONE = 0.002  # for each semitone of transposition
_RESAMPLED = 0.04  # for each semitone again, where the slice has its sound
_RINGING = 0.05  # for each earlier note that would come in with its sound
_STRAY = 0.004  # for each cent by which a sung or played note strays from its key
_SOUNDLESS = 0.3  # for having no sound, where others have
_DENSITY = 0.08  # for twice or half as many onsets
_THICKNESS = 0.02  # for twice or half as many notes to an onset
_RHYTHM = 0.06  # for gaps that are off by a factor of two
_VELOCITY = 0.001  # for each step of velocity
_SPAN = 0.003  # for each key of width


class Candidates:
    """Slices among `usable`, with those around each. `among` are sure to be included.

    Every array has a row for each of `indices`.
    """

    def __init__(self, memory: Memory, usable: range, rng: random.Random, *among: int) -> None:
        spans = [usable]
        if len(usable) > _BLOCK * _BLOCKS:
            # What was learned last is the likeliest to suit, so it is always there.
            firsts = [rng.randrange(1 - _BLOCK, len(usable)) for _ in range(_BLOCKS - 1)]
            spans = [usable[max(0, first) : first + _BLOCK] for first in firsts]
            spans.append(usable[-_BLOCK:])
        spans += [range(index, index + 1) for index in among]
        wide = [np.arange(span.start - _BEFORE, span.stop + AHEAD - 1) for span in spans]
        inner = np.ones(sum(map(len, wide)), bool)
        for end in np.cumsum([len(part) for part in wide])[:-1]:
            inner[end - AHEAD + 1 : end + _BEFORE] = False
        places = np.concatenate(wide)
        self._has_sound = memory.has_sound
        whole = memory.rows.view(f"V{ROW.itemsize}")  # which numpy copies far faster than records
        self._rows = whole.take(places, mode="clip").view(ROW)
        self._count = len(places) - _BEFORE - AHEAD + 1
        self.indices = self._near(places, 0)
        self.rows = self._near(self._rows, 0)
        self.barred = ~self._near(inner, 0)  # those that only stand between the spans

    def _near(self, values: Array, offset: int) -> Array:
        return values[_BEFORE + offset : _BEFORE + offset + self._count]

    def _sum(self, values: Array, weights: tuple[float, ...]) -> Array:
        total = weights[0] * self._near(values, 0)
        for step, weight in enumerate(weights[1:], 1):
            total += weight * self._near(values, step)
        return total

    def mean(self, field: str) -> Array:
        """Over each slice and the next ones."""
        return self._sum(self._rows[field].astype("f4"), (1 / AHEAD,) * AHEAD)

    @property
    def opens_phrase(self) -> Array:
        return np.asarray(self._near(phrase_ends(self._rows), -1) | (self.indices == 0))

    def harmony(self, heard: Features) -> Array:
        """(slices, 12): 1 where its pitch classes and those of the next ones are the player's."""
        own = self._sum(_CLASSES.take(self._rows["classes"], axis=0), _OWN)
        chord, foreign = (x.astype("f4")[_TRANSPOSED] for x in (heard.chord, 1 - heard.key))
        length = np.sqrt(np.einsum("ij,ij->i", own, own))
        total = np.einsum("ij->i", own)
        return np.asarray(
            own / length[:, None] @ chord - own / total[:, None] @ (_FOREIGN * foreign)
        )

    def timing(self, gaps_s: Array) -> tuple[Array, Array]:
        """How much slower `gaps_s` are than each one's next gaps, and how unlike in rhythm.

        Both are in octaves: 1 is twice as slow.
        """
        logs = np.log2(self._rows["gap_s"].clip(CHORD_S, LONGEST_GAP_S))
        wanted = np.log2(gaps_s.clip(CHORD_S, LONGEST_GAP_S))
        apart = np.array([wanted[step] - self._near(logs, step) for step in range(AHEAD)])
        slower = apart.mean(axis=0)
        return slower, abs(apart - slower).mean(axis=0)

    def scores(self, heard: Features, gaps_s: Array, controls: ImproviserControls) -> Array:
        """(slices, 12), for each transposition upwards. `gaps_s` is the rhythm to go with."""
        slower, unlike = self.timing(gaps_s)
        thicker = abs(np.log2(self.mean("count") / heard.voices))
        louder = abs(self.mean("velocity") - heard.velocity)
        costs = controls.energy * (
            _DENSITY * abs(slower) + _THICKNESS * thicker + _VELOCITY * louder
        )
        costs += controls.pulse * _RHYTHM * unlike
        if controls.register == "avoid":  # there is little room beside the player
            costs += _SPAN * (self.rows["high"] - self.rows["low"])
        costs[self.barred] = np.inf
        fit = controls.harmony * self.harmony(heard) - _SEMITONE * _DISTANCE
        if self._has_sound:
            fit -= _RESAMPLED * _DISTANCE
            costs += _DENSITY * abs(slower) + _SOUNDLESS * (self.rows["reel"] == 0)
            costs += _RINGING * CLASS_COUNTS[self.rows["ringing"]]
            costs += _STRAY * self.rows["stray_cents"]
        return np.asarray(fit - costs.astype("f4")[:, None])

    def noise(self, rng: random.Random) -> Array:
        """(slices, 1), from 0 to 1: what makes one seed's music differ from another's."""
        return np.asarray(np.frombuffer(rng.randbytes(self._count), "u1")[:, None] / 255, "f4")


def best(scores: Array) -> tuple[int, int]:
    """The row and the semitones of the highest score."""
    return divmod(int(scores.argmax()), 12)
