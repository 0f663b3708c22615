"""What a score leads the follower to expect: notes at a time, ornaments over a span, and holds."""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.io.notation import ScoreNote
from pyonmf.io.score import Score

# Strikes a second on each key, over the span of the note.
_SUSTAINED = 4.0  # a trill or tremolo
_BRIEF = 1.5  # a turn, a mordent or a grace note
_CLOSING = 0.5  # the note below, with which a trill may end
_GRACE_QUARTERS = 0.25  # either side of the main note, as some are played on the beat
_CADENZA_GRACES = 5  # so many small notes take a time of their own


class Figure(NamedTuple):
    """Keys that may be struck at any time from one quarter to another."""

    start: float
    end: float
    pitches: tuple[int, ...]
    rate: float  # strikes a second on each


class Written(NamedTuple):
    """The arrays have the notes that begin at a known time, in rising order of their start."""

    starts: Array
    ends: Array
    pitches: Array
    own: Array  # whether it is the player's
    ornaments: list[Figure]
    fermatas: list[tuple[float, float]]  # from and to, in quarters


def _figures(note: ScoreNote) -> list[Figure]:
    if note.grace:
        span = (note.start - _GRACE_QUARTERS, note.start + _GRACE_QUARTERS)
        return [Figure(*span, (note.pitch,), _BRIEF)]
    if not note.ornament:
        return []
    kind = note.ornament.kind
    rate = _BRIEF if kind.endswith(("turn", "mordent")) else _SUSTAINED
    span = (note.start + note.ornament.after, note.end)
    figures = [Figure(*span, (note.pitch, *note.ornament.keys), rate)]
    if kind == "trill":
        figures.append(Figure(*span, (note.pitch - 1, note.pitch - 2), _CLOSING))
    return figures


def _has_onset(note: ScoreNote) -> bool:
    """The second half of a tremolo between two notes has been sounding since the first began."""
    return not note.grace and not (note.ornament and note.ornament.kind == "alternation-end")


def written(score: Score) -> Written:
    timed = np.array([_has_onset(note) for note in score.notes])
    if not (timed & score.players).any():
        timed |= score.players
    fermatas = {(hold.start, hold.end) for hold in score.holds if hold.kind != "breath"}
    fermatas |= {(note.start, note.start) for note in score.notes if note.grace == _CADENZA_GRACES}
    return Written(
        score.starts[timed],
        score.ends[timed],
        score.pitches[timed],
        score.players[timed],
        [figure for note in score.notes for figure in _figures(note)],
        sorted(fermatas),
    )
