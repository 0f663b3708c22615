"""The beam: paths through the score's chords, as arrays for the kernels that move them."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import record
from pyonmf.events import KEYS
from pyonmf.follow.chords import Chords, make_chords
from pyonmf.io.score import Score
from pyonmf.settings import HOP_S

PATHS, OFFERS, SLOTS = 192, 256, 16
OPEN_HOPS = 30  # how late a note of a chord may come
DEAD = -1e9

_PATH = np.dtype(
    [
        *[(name, "i8") for name in ("chord", "entered", "newest", "probation")],
        # `pace` is the logarithm of played over written time, and `doubt` its variance.
        *[(name, "f8") for name in ("settled", "weight", "survival", "pace", "doubt")],
    ]
)
_SLOT = np.dtype([("key", "i8"), ("due", "i8"), ("heard", "f8")])
_OFFER = np.dtype(
    [("chord", "i8"), ("parent", "i8"), ("gain", "f8"), ("weight", "f8"), ("jump", "i8")]
)


class Beam(NamedTuple):
    chords: Chords
    paths: Array
    slots: Array  # per path, a ring of the notes that it still listens for
    offers: Array  # the best way into each chord on this hop
    offer_of: Array  # per chord
    lateness: Array  # [density, chance of later still] of a chord's note, by hops
    odds: Array  # per key, this hop's evidence over the rate of stray notes
    busy: Array  # per key, recent evidence
    state: Array


def make_beam(score: Score) -> Beam:
    ages_s = HOP_S * np.arange(OPEN_HOPS + 1)
    later = 0.8 * np.exp(-ages_s / 0.02) + 0.2 * np.exp(-ages_s / 0.08)
    chords = make_chords(score)
    state = record(hop=0, offers=0, turn=0, shown=0, heard=0.1, matched=0.0)
    return Beam(
        chords,
        np.zeros(PATHS, _PATH),
        np.zeros((PATHS, SLOTS), _SLOT),
        np.zeros(OFFERS, _OFFER),
        np.zeros(len(chords.quarters), np.int64),
        np.array([-np.diff(later) / HOP_S, later[1:]]),
        np.zeros(KEYS),
        np.zeros(KEYS),
        state,
    )
