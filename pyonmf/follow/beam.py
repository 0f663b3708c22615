"""The beam: paths through the score's chords, as arrays for the kernels that move them."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import record
from pyonmf.events import KEYS
from pyonmf.follow.chords import Chords, make_chords
from pyonmf.io.score import Score
from pyonmf.settings import HOP_S

PATHS, CANDIDATES, SLOTS = 128, 256, 16
OPEN_HOPS = 30  # how late a note of a chord may come
DEAD = -1e9
STEP, TURN, LEAP = range(3)  # ways into a chord: as written, at a repeat sign, or from anywhere

_PATH = np.dtype(
    [
        ("chord", "i8"),
        ("entered", "i8"),  # the hop; negative while it waits for the first note
        ("notes", "i8"),  # how many of its slots are in use
        ("turned", "i8"),  # whether it came to this chord by a TURN
        ("probation", "i8"),  # chords that it has yet to follow after a LEAP, and one more
        ("leaps", "i8"),  # its TURNs and LEAPs so far
        ("struck_s", "f8"),  # when its chord began
        ("settled", "f8"),  # the part of its weight that later hops cannot change
        ("survival", "f8"),  # the part for not having reached the next chord
        ("weight", "f8"),
        ("stretch", "f8"),  # played over written time; its logarithm is the pace
        ("doubt", "f8"),  # the variance of the pace
        ("surprise", "f8"),  # the error of the last duration, if it was far out
    ]
)
_SLOT = np.dtype([("key", "i8"), ("due", "i8"), ("heard", "f8")])
_CANDIDATE = np.dtype(
    [
        *[(name, "i8") for name in ("chord", "parent", "way")],
        *[(name, "f8") for name in ("gain", "weight", "written_s")],
    ]
)
# What this hop has found of a chord, for all the paths that try it.
_TRIED = np.dtype([("hop", "i8"), ("candidate", "i8"), ("worth", "f8")])


class Beam(NamedTuple):
    chords: Chords
    paths: Array
    slots: Array  # per path, the notes that it still listens for, oldest first
    candidates: Array  # the best way into each chord on this hop
    tried: Array  # per chord
    lateness: Array  # [density, chance of later still] of a chord's note, by hops
    detector: Array  # the constants that depend on the detector
    evidence: Array  # per key, the detector's
    support: Array  # per key, the evidence with a share of its neighbours'
    odds: Array  # per key, the support over the rate of stray notes
    busy: Array  # per key, recent evidence
    state: Array


def _detector_constants(one_line: bool) -> Array:
    """A detector of one note at a time has few ghosts, but a scoop leaves its key unsure.

    A single line also brings few notes a second, so a leap has to be believed on fewer.
    """
    return record(
        stray=0.05 if one_line else 0.3,  # notes a second on any key that the score does not have
        semitone=0.25 * one_line,  # what a note counts for at this distance
        tone=0.08 * one_line,
        leap=13.0 if one_line else 33.0,  # its cost in nats; a note that fits gives about five
        recent=4.0 if one_line else 10.0,  # notes by which the shown path's fit is judged
        lost=0.75 if one_line else 0.55,  # the share of them below which it fits badly
    )


def make_beam(score: Score, one_line: bool) -> Beam:
    ages_s = HOP_S * np.arange(OPEN_HOPS + 1)
    later = 0.8 * np.exp(-ages_s / 0.02) + 0.2 * np.exp(-ages_s / 0.08)
    chords = make_chords(score)
    return Beam(
        chords,
        np.zeros(PATHS, _PATH),
        np.zeros((PATHS, SLOTS), _SLOT),
        np.zeros(CANDIDATES, _CANDIDATE),
        np.zeros(len(chords.quarters), _TRIED),
        np.array([-np.diff(later) / HOP_S, later[1:]]),
        _detector_constants(one_line),
        np.zeros(KEYS, np.float32),
        np.zeros(KEYS, np.float32),
        np.zeros(KEYS),
        np.zeros(KEYS),
        record(
            hop=0,
            candidates=0,
            turn=0,
            shown=0,
            least=0.0,
            rate=0.0,
            heard=0.1,
            matched=0.0,
            struck_s=0.0,
            onset=0.0,
            onset_s=0.0,
            leaps=0,
            shown_leaps=0,
        ),
    )
