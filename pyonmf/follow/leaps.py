"""Finding the player anywhere in the score, and deciding when to believe it."""

import numpy as np

from pyonmf.engine.jit import kernel
from pyonmf.events import KEYS
from pyonmf.follow.beam import DEAD, LEAP, PATHS, SCANNED, Beam
from pyonmf.follow.candidates import first_at_least, propose
from pyonmf.follow.chords import CONTEXT
from pyonmf.follow.hearing import OCTAVE, octave_shares

_NEAR = 24  # places either side of the shown path that are always tried
_LIKE = 24  # places that are tried for their context
_IN_TURN = 12  # places that are tried whatever their context, for the first note after a jump
_LIKENESS = 4.0  # what each note of a context is worth, beyond those of the other places
_HALVINGS = 6
_TRILL_COST = 14.0  # of a leap within _CLOSE_S, from a trill
_FAR_COST = 3.0  # the most that distance adds to a leap's cost, half of it at _FAR_S
_FAR_S = 60.0
_MOST_LEAD = 10.0
_CLEAR_LEAD = 9.0
_CLOSE_S = 5.0  # of written time


@kernel
def _propose_leap(b: Beam, shown: int, chord: int, bonus: float) -> None:
    """Of two passages that are alike, the nearer costs less. In a trill the place is vague."""
    path, seconds = b.paths[shown], b.chords.seconds
    away_s = abs(seconds[chord] - seconds[path.chord])
    cost = b.detector[0].leap + _FAR_COST * away_s / (away_s + _FAR_S)
    if away_s < _CLOSE_S and b.chords.facts[path.chord].ornament:
        cost = min(cost, _TRILL_COST)
    propose(b, shown, chord, np.int64(LEAP), path.survival - cost + bonus, 0.0)


@kernel
def _least_likeness(b: Beam, count: int) -> float:
    """A likeness that at most _LIKE of the first `count` exceed."""
    low = 0.0
    high = float(CONTEXT)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = 0
        for index in range(count):
            above += b.likeness[index] > middle
        if above > _LIKE:
            low = middle
        else:
            high = middle
    return high


@kernel
def propose_leaps(b: Beam, shown: int, key: int) -> None:
    """Chords that hold `key`: the nearest, and those that follow notes like the last ones heard.

    Only so many places are searched on one hop, so the cost is bounded for any score.
    """
    s, c = b.state[0], b.chords
    below, above = octave_shares(b)
    if max(below, above) > 0.5:
        key = max(0, min(KEYS - 1, key + (OCTAVE if below > above else -OCTAVE)))
    places = c.places[c.key_firsts[key] : c.key_firsts[key + 1]]
    if not places.size:
        return
    here = first_at_least(places, float(b.paths[shown].chord))
    for index in range(max(0, here - _NEAR), min(places.size, here + _NEAR)):
        _propose_leap(b, shown, places[index], 0.0)
    _propose_leap(b, shown, places[0], 0.0)
    for _ in range(min(_IN_TURN, places.size)):
        s.turn += 1
        _propose_leap(b, shown, places[s.turn % places.size], 0.0)

    count = min(SCANNED, places.size)
    first = s.hop * SCANNED % places.size
    for index in range(count):
        chord = places[(first + index) % places.size]
        likeness = 0.0
        for note in range(CONTEXT):
            likeness += b.recent[c.contexts[chord, note]]
        b.likeness[index] = likeness
    least = _least_likeness(b, count)
    for index in range(count):
        if b.likeness[index] > least:
            # The notes before have been heard too. Without them the nearest would crowd these out.
            bonus = min(_FAR_COST + 1, _LIKENESS * (b.likeness[index] - least))
            _propose_leap(b, shown, places[(first + index) % places.size], bonus * (count > _NEAR))


@kernel
def judge_leaps(b: Beam, shown: int) -> None:
    """A path that has leapt is believed once it leads, and fits far better than the shown one.

    A fuller variant of the same passage can lead on ghost notes alone, so its lead is capped.
    Close by, a clear lead is enough: in a trill, a path that has run ahead still fits most notes.
    """
    s, own = b.state[0], b.paths[shown]
    lead = 0.0
    for path in b.paths:
        if path.probation:
            lead = max(lead, path.weight - own.weight)
    if not lead:
        return
    excess = max(0.0, lead - _MOST_LEAD)
    lost = own.matched < b.detector[0].lost * s.heard
    best = -1
    most = own.weight
    for at in range(PATHS):
        path = b.paths[at]
        if path.probation and path.weight > DEAD:
            path.settled -= excess
            path.weight -= excess
            better = lost and path.matched > own.matched + b.detector[0].better * s.heard
            better = better and path.weight > own.weight + b.detector[0].lead
            close = abs(b.chords.seconds[path.chord] - b.chords.seconds[own.chord]) < _CLOSE_S
            clear = close and path.weight > own.weight + _CLEAR_LEAD
            if (better or clear) and path.probation == 1 and path.weight > most:
                best = at
                most = path.weight
    if best >= 0:
        b.paths[best].probation = 0
