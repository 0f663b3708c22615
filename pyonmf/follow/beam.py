"""The beam: paths through the score's chords, as arrays for the kernels that move them."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.learned import EVIDENCE_AGE_S
from pyonmf.engine.jit import record
from pyonmf.events import KEYS
from pyonmf.follow.chords import OTHER, Chords, make_chords
from pyonmf.io.score import Score
from pyonmf.settings import HOP_S

# Paths that have leapt start far behind, so they have room of their own, from FIRST_LEAPT on.
PATHS = 144
FIRST_LEAPT = 64
CANDIDATES = 256
SLOTS = 16
SCANNED = 1024  # places of one key that are searched on a hop
OPEN_HOPS = 30  # how late a note of a chord may come
DEAD = -1e9
_LINE_AGE_S = 0.055
STEP, TURN, LEAP = range(3)  # ways into a chord: as written, at a repeat sign, or from anywhere

_PATH = np.dtype(
    [
        ("chord", "i8"),
        ("entered", "i8"),  # the hop; negative while it waits for the first note
        ("notes", "i8"),  # how many of its slots are in use
        ("turned", "i8"),  # whether it came to this chord by a TURN
        ("probation", "i8"),  # chords that it has yet to follow after a LEAP, and one more
        ("playing", "i8"),  # whether it has reached a note of the player's
        ("turns", "i8"),  # its TURNs so far
        ("leaps", "i8"),  # its LEAPs so far
        ("entered_s", "f8"),  # when its chord began, by the count of hops
        ("struck_s", "f8"),  # the same in seconds of input, which go on while the follower is held
        ("settled", "f8"),  # the part of its weight that later hops cannot change
        ("survival", "f8"),  # the part for not having reached the next required chord
        ("weight", "f8"),
        ("stretch", "f8"),  # played over written time; its logarithm is the pace
        ("variance", "f8"),  # of the pace
        ("surprise", "f8"),  # the error of the last duration, if it was far out
        ("matched", "f8"),  # recent evidence that it expected
        ("strays", "f8"),  # evidence since its chord that it did not expect
    ]
)
_SLOT = np.dtype(
    [
        ("key", "i8"),
        ("kind", "i8"),
        ("due", "i8"),  # the hop
        ("heard", "f8"),  # its odds so far, weighted by how late they came
        ("support", "f8"),  # its evidence so far
    ]
)
_CANDIDATE = np.dtype(
    [
        *[(name, "i8") for name in ("chord", "parent", "way")],
        *[(name, "f8") for name in ("gain", "weight", "written_s")],
    ]
)
# What this hop has found of a chord, for all the paths that try it.
_TRIED = np.dtype([("hop", "i8"), ("candidate", "i8"), ("worth", "f8")])


class Beam(NamedTuple):
    """Weights and costs are natural logarithms of likelihood ratios."""

    chords: Chords
    paths: Array
    slots: Array  # per path, the notes that it still listens for, oldest first
    candidates: Array  # the best way into each chord on this hop
    tried: Array  # per chord
    likeness: Array  # per scanned place, how well its context fits the recent notes
    lateness: Array  # [density, chance of later still] of a chord's note, by hops
    detector: Array  # the constants that depend on the detector
    evidence: Array  # per key, the detector's
    active: Array  # the keys that have some
    stray: Array  # per key, stray notes a second
    support: Array  # per kind of note and key, the evidence with a share of related keys'
    odds: Array  # per kind of note and key, the support over the rate of stray notes
    busy: Array  # per key, recent evidence
    repeats: Array  # the same, with less for what the shown path expected
    news: Array  # per key, 1, or less if it is being repeated and so says little about the place
    unclaimed: Array  # per key, the evidence since the last note-on
    recent: Array  # per key, near 1 if it is among the last notes
    state: Array


def _detector_constants(one_line: bool, has_others: bool) -> Array:
    """A detector of one note at a time has few ghosts, but a scoop leaves its key unsure.

    A single line also brings few notes a second, so a leap has to be believed on fewer.
    """
    return record(
        one_line=int(one_line),
        has_others=int(has_others),  # whether the score has parts that are not the player's
        age_s=_LINE_AGE_S if one_line else EVIDENCE_AGE_S,  # of its evidence
        stray=0.05 if one_line else 0.3,  # notes a second on any key that the score does not have
        semitone=0.25 * one_line,  # what a note counts for at this distance
        tone=0.08 * one_line,
        octave=0.05 if one_line else 0.001,  # until the player is found to be an octave away
        free_keys=45.0 if one_line else 110.0,  # unexpected notes over the free ones on one key
        leap=12.0 if one_line else 29.0,  # its cost; a note that fits gives about five
        recent=4.0 if one_line else 10.0,  # notes by which a path's fit is judged
        better=0.02 if one_line else 0.12,  # the share by which a leap has to fit better
        lead=0.0 if one_line else 3.0,  # and its least lead, since wrong notes may suit elsewhere
        lost=0.75 if one_line else 0.55,  # the share of them below which it fits badly
    )


def _first_state(one_line: bool) -> Array:
    return record(
        hop=0,
        entered_s=0.0,  # when the notes of this hop's evidence were struck, as in a path
        struck_s=0.0,
        active=0,  # how many keys have evidence
        quiet=0,  # hops since a note was last heard
        candidates=0,
        turn=0,  # counts through the places of a key
        shown=0,  # the chord of the path that is reported
        found=0,  # whether a path has fitted well since the start or the last `go_to`
        least=0.0,  # that path's weight
        total=0.0,  # this hop's evidence
        news=0.0,  # the same, but with less for keys that are being repeated
        keep=1.0,  # what this hop leaves of the recent evidence
        heard=0.1,  # recent evidence
        rate=0.0,  # notes a second
        unexpected=0.0,  # notes a second that the shown path did not expect
        crowded=0.0,  # notes a second that a detector of one line takes from other parts
        others=0.3,  # the share of the other parts' chords that are heard
        at_pitch=1.0,  # recent evidence for the player's notes as they are written,
        below=0.8 * one_line,  # an octave below
        above=0.8 * one_line,  # and an octave above
    )


def make_beam(score: Score, one_line: bool) -> Beam:
    ages_s = HOP_S * np.arange(OPEN_HOPS + 1)
    later = 0.8 * np.exp(-ages_s / 0.02) + 0.2 * np.exp(-ages_s / 0.08)
    chords = make_chords(score, one_line)
    return Beam(
        chords=chords,
        paths=np.zeros(PATHS, _PATH),
        slots=np.zeros((PATHS, SLOTS), _SLOT),
        candidates=np.zeros(CANDIDATES, _CANDIDATE),
        tried=np.zeros(len(chords.quarters), _TRIED),
        likeness=np.zeros(SCANNED),
        lateness=np.array([-np.diff(later) / HOP_S, later[1:]]),
        detector=_detector_constants(one_line, OTHER in chords.kinds),
        evidence=np.zeros(KEYS, np.float32),
        active=np.zeros(KEYS, np.int64),
        stray=np.zeros(KEYS),
        repeats=np.zeros(KEYS),
        support=np.zeros((3, KEYS)),
        odds=np.zeros((3, KEYS)),
        busy=np.zeros(KEYS),
        news=np.ones(KEYS),
        unclaimed=np.zeros(KEYS),
        recent=np.zeros(KEYS + 1),
        state=_first_state(one_line),
    )
