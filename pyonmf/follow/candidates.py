"""New paths: each way into a chord is a candidate, and the best replace the weakest paths."""

import math

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.follow.beam import CANDIDATES, DEAD, FIRST_LEAPT, LEAP, PATHS, STEP, TURN, Beam
from pyonmf.follow.hearing import chord_worth, expect
from pyonmf.follow.timing import follow_tempo, timing
from pyonmf.follow.unwritten import is_free
from pyonmf.settings import HOP_S

_SKIPS = 6  # chords that one step may move on
_ONE_STRIKE_HOPS = 8  # over which the evidence of one strike is spread
_MOST_TURNS = 8
_TURN_COST = 2.0
_SILENT_SKIP_COST = 2.0  # for each chord that is passed with nothing heard in its place
_AROUND = 4  # chords either side of the one that is due
_STRAYS = 2.0  # unexpected notes that show that the player has not paused
_STRAYS_A_SECOND = 0.5
_PLAYING_ON_COST = 9.0  # of passing any number of chords then,
_PLAYING_ON_SHARE = 0.02  # with this share of their misses
_AT_A_CHORD = 8  # paths
_LEAPT_AT_A_CHORD = 2
_INTRODUCTION = 24  # chords of the other parts at which a piece may be picked up
_CUT_COST = 2.0  # of leaving out an introduction
PROBATION = 4  # chords that a path must follow after a leap
_LEAP_VARIANCE = 0.03  # of the pace
_INTRODUCTION_VARIANCE = 0.01
_ENTRY_VARIANCE = 0.1
_MARGIN = 16.0  # behind the shown path's weight, at which another is dropped
_LEAP_MARGIN = 8.0  # the same beyond a leap's cost, for those on probation


@kernel
def margin(b: Beam, on_probation: bool) -> float:
    return float(b.detector[0].leap + _LEAP_MARGIN) if on_probation else _MARGIN


@kernel
def first_at_least(values: Array, value: float) -> int:
    """A binary search of rising `values`."""
    low = 0
    high = values.size
    while low < high:
        middle = (low + high) // 2
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _has_fermata(b: Beam, chord: int, later: int) -> bool:
    return bool(b.chords.facts[later].fermatas > b.chords.facts[chord].fermatas)


@kernel
def propose(b: Beam, parent: int, chord: int, way: int, gain: float, written_s: float) -> None:
    """Keep this way into `chord`, `written_s` after the parent's, if it is the best so far."""
    s, tried, path = b.state[0], b.tried[chord], b.paths[parent]
    if tried.hop != s.hop:
        tried.hop = s.hop
        tried.candidate = -1
        tried.worth = chord_worth(b, chord)
    least = s.least - margin(b, way == LEAP or path.probation > 0)
    if tried.candidate >= 0:
        least = max(least, b.candidates[tried.candidate].weight)
    weight = path.weight - path.survival + tried.worth
    if way != LEAP and weight + gain > least:  # most fail even before their timing is counted
        held = _has_fermata(b, path.chord, chord if way == STEP else path.chord + 1)
        gain += math.log(timing(b.paths, parent, s.entered_s, written_s, held)[0])
    if weight + gain <= least or (tried.candidate < 0 and s.candidates == CANDIDATES):
        return
    if tried.candidate < 0:
        tried.candidate = s.candidates
        s.candidates += 1
    candidate = b.candidates[tried.candidate]
    candidate.chord = chord
    candidate.parent = parent
    candidate.way = way
    candidate.gain = gain
    candidate.weight = weight + gain
    candidate.written_s = written_s


@kernel
def _propose_step(b: Beam, at: int, chord: int, playing_on: bool) -> None:
    """Chords that are passed over cost their misses, but only so much if the player played on."""
    c, path = b.chords, b.paths[at]
    just_entered = path.entered >= 0 and b.state[0].hop - path.entered < _ONE_STRIKE_HOPS
    if just_entered and c.facts[chord - 1].own != chord:
        return  # the strike that began the path's chord would count again for another part
    gain = c.facts[chord - 1].missed - c.facts[path.chord].missed
    skipped = c.facts[chord - 1].count - c.facts[path.chord].count
    if skipped and path.entered >= 0:
        misheard = 0.0 if is_free(b, at) else 2 * path.strays
        gain -= _SILENT_SKIP_COST * max(0.0, skipped - misheard)
    if playing_on:
        gain = max(gain, _PLAYING_ON_SHARE * gain - _PLAYING_ON_COST)
    entry = c.facts[path.chord].own
    if path.entered < 0 and entry > path.chord + 1:
        gain -= _CUT_COST if chord >= entry else min(2 * _CUT_COST, chord - path.chord - 1)
    propose(b, at, chord, np.int64(STEP), gain, c.seconds[chord] - c.seconds[path.chord])


@kernel
def _propose_turns(b: Beam, at: int, before: int) -> None:
    """The first chords that the repeat signs between a path's chord and `before` lead to."""
    c, own = b.chords, b.paths[at].chord
    end = c.quarters.size - 1
    first_turn = c.turn_firsts[own]
    for turn in range(first_turn, min(c.turn_firsts[before], first_turn + _MOST_TURNS)):
        last, first = c.turn_lasts[turn], c.turns[turn]
        gain = c.facts[last].missed - c.facts[own].missed - _TURN_COST - c.facts[first - 1].missed
        written_s = c.seconds[last] - c.seconds[own] + c.turns_s[turn] - c.seconds[first]
        required = c.facts[first - 1].required
        for chord in (first, first + 1, required, c.facts[required].required):
            if chord < end:
                missed = c.facts[chord - 1].missed
                propose(b, at, chord, np.int64(TURN), gain + missed, written_s + c.seconds[chord])


@kernel
def propose_steps(b: Beam, at: int, key: int) -> None:
    """The next few chords, the next few that are required, and those that are due by the tempo.

    A silence is a pause, but unexpected notes mean that the player has gone on through a passage
    that was misheard or is not as written. Then the places of `key` that are due are tried too.
    That holds only once the player has been found: before, such notes are talk or tuning.
    """
    c, path = b.chords, b.paths[at]
    end = c.quarters.size - 1
    elapsed_s = (b.state[0].hop - path.entered) * HOP_S
    playing_on = path.entered >= 0 and path.strays >= max(_STRAYS, _STRAYS_A_SECOND * elapsed_s)
    playing_on = playing_on and b.state[0].found and not is_free(b, at)
    tried = min(path.chord + _SKIPS, end - 1)
    if path.entered < 0:
        tried = max(tried, min(path.chord + _INTRODUCTION, c.facts[path.chord].own - 1))
    for chord in range(path.chord + 1, tried + 1):
        _propose_step(b, at, chord, playing_on)
    required = path.chord
    for _ in range(_SKIPS):
        required = c.facts[required].required
        if tried < required < end:
            _propose_step(b, at, required, playing_on)
    if path.entered < 0:
        return
    _propose_turns(b, at, required)
    due_s = c.seconds[path.chord] + elapsed_s / path.stretch
    if due_s < c.seconds[max(0, tried - _AROUND // 2)]:
        return
    due = first_at_least(c.seconds, due_s)
    for chord in range(max(tried + 1, due - _AROUND), min(end, due + _AROUND)):
        _propose_step(b, at, chord, playing_on)
    if playing_on:
        places = c.places[c.key_firsts[key] : c.key_firsts[key + 1]]
        middle = first_at_least(places, float(due))
        for index in range(max(0, middle - _AROUND), min(places.size, middle + _AROUND)):
            if places[index] > tried:
                _propose_step(b, at, places[index], playing_on)


@kernel
def _accept(b: Beam, index: int, at: int) -> None:
    """Make path `at` of a candidate."""
    candidate, s = b.candidates[index], b.state[0]
    b.paths[at] = b.paths[candidate.parent]
    path = b.paths[at]
    for slot in range(path.notes):
        b.slots[at, slot] = b.slots[candidate.parent, slot]
    is_own = b.chords.facts[candidate.chord - 1].own == candidate.chord
    if b.detector[0].one_line and not path.playing and (path.entered >= 0 or not is_own):
        # It hears an introduction so roughly that some wild tempo would fit as well as the true.
        path.variance = _ENTRY_VARIANCE if is_own else _INTRODUCTION_VARIANCE
    path.playing |= is_own
    if candidate.way == LEAP:
        path.variance = max(path.variance, _LEAP_VARIANCE)
        path.probation = PROBATION
    else:
        path.probation -= path.probation > 1 and is_own
        later = candidate.chord if candidate.way == STEP else path.chord + 1
        if path.entered >= 0 and not _has_fermata(b, path.chord, later):
            follow_tempo(b.paths, at, s.entered_s, candidate.written_s)
    path.chord = candidate.chord
    path.entered = s.hop
    path.entered_s = s.entered_s
    path.struck_s = s.struck_s
    path.turned = candidate.way == TURN
    path.turns += candidate.way == TURN
    path.leaps += candidate.way == LEAP
    path.settled += candidate.gain
    path.survival = path.strays = 0.0
    open_weight = expect(b, at)
    path.weight = path.settled + open_weight


@kernel
def _room_for(b: Beam, chord: int, on_probation: bool) -> int:
    """The path to replace: the weakest, or the weakest at `chord` if that has its share.

    Without that limit a chord at which the beam stalls fills it with copies of one path.
    """
    first = FIRST_LEAPT if on_probation else 0
    weakest = first
    weakest_here = -1
    here = 0
    for at in range(first, PATHS if on_probation else FIRST_LEAPT):
        path = b.paths[at]
        if path.weight < b.paths[weakest].weight:
            weakest = at
        if path.chord == chord and path.weight > DEAD:
            here += 1
            if weakest_here < 0 or path.weight < b.paths[weakest_here].weight:
                weakest_here = at
    return weakest_here if here >= (_LEAPT_AT_A_CHORD if on_probation else _AT_A_CHORD) else weakest


@kernel
def renew(b: Beam) -> None:
    """Candidates replace the weakest paths. A replaced path takes its own candidates with it."""
    for index in range(b.state[0].candidates):
        candidate = b.candidates[index]
        parent = b.paths[candidate.parent]
        if parent.entered != b.state[0].hop:
            at: int = _room_for(b, candidate.chord, candidate.way == LEAP or parent.probation > 0)
            if candidate.weight > b.paths[at].weight:
                _accept(b, index, at)
