"""New paths: each way into a chord is a candidate, and the best replace the weakest paths."""

import math

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.follow.beam import CANDIDATES, DEAD, LEAP, PATHS, STEP, TURN, Beam
from pyonmf.follow.hearing import MISS, chord_worth, expect
from pyonmf.follow.timing import follow_tempo, timing

_SKIPS = 6  # chords that one step may move on
_NEAR, _FAR = 24, 24  # places tried for a leap: the nearest, and others in turn
_TURN_COST = 2.0
_PROBATION = 4  # chords that a path must follow after a leap
_LEAP_DOUBT = 0.03
_MARGIN = 16.0  # nats behind the shown path at which another is dropped
_LEAP_MARGIN = 8.0  # the same beyond a leap's cost, for those on probation


@kernel
def margin(b: Beam, on_probation: bool) -> float:
    return float(b.detector[0].leap + _LEAP_MARGIN) if on_probation else _MARGIN


@kernel
def _propose(b: Beam, parent: int, chord: int, way: int, gain: float, written_s: float) -> None:
    s, tried, path = b.state[0], b.tried[chord], b.paths[parent]
    if tried.hop != s.hop:
        tried.hop, tried.candidate, tried.worth = s.hop, -1, chord_worth(b, chord)
    least = s.least - margin(b, way == LEAP or path.probation > 0)
    if tried.candidate >= 0:
        least = max(least, b.candidates[tried.candidate].weight)
    weight = path.weight - path.survival + tried.worth
    if way != LEAP and weight + gain > least:  # most fail even before their timing is counted
        gain += math.log(timing(b.paths, parent, s.hop, written_s)[0])
    if weight + gain <= least or (tried.candidate < 0 and s.candidates == CANDIDATES):
        return
    if tried.candidate < 0:
        tried.candidate, s.candidates = s.candidates, s.candidates + 1
    candidate = b.candidates[tried.candidate]
    candidate.chord, candidate.parent, candidate.way = chord, parent, way
    candidate.gain, candidate.weight, candidate.written_s = gain, weight + gain, written_s


@kernel
def _unheard(firsts: Array, chord: int) -> float:
    """The weight of passing over a chord."""
    return float(min(3, firsts[chord + 1] - firsts[chord]) * math.log(MISS))


@kernel
def propose_steps(b: Beam, at: int) -> None:
    """The next few chords, and those that a repeat sign among them leads to."""
    c, own, skipped = b.chords, b.paths[at].chord, 0.0
    end = c.quarters.size - 1
    for before in range(own, min(own + _SKIPS, end)):
        passed_s = c.seconds[before] - c.seconds[own]
        for turn in range(c.turn_firsts[before], c.turn_firsts[before + 1]):
            first, gain = c.turns[turn], skipped - _TURN_COST
            for chord in range(first, min(first + 2, end) if b.paths[at].entered >= 0 else 0):
                written_s = passed_s + c.turns_s[turn] + c.seconds[chord] - c.seconds[first]
                _propose(b, at, chord, np.int64(TURN), gain, written_s)
                gain += _unheard(c.firsts, chord)
        _propose(b, at, before + 1, np.int64(STEP), skipped, c.seconds[before + 1] - c.seconds[own])
        skipped += _unheard(c.firsts, before + 1)


@kernel
def propose_leaps(b: Beam, shown: int, key: int) -> None:
    """A fixed number of the chords that hold `key`, so that the cost is that of any score."""
    s, c, way = b.state[0], b.chords, np.int64(LEAP)
    places = c.places[c.key_firsts[key] : c.key_firsts[key + 1]]
    low, high = 0, places.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[middle] < b.paths[shown].chord else (low, middle)
    gain = b.paths[shown].survival - b.detector[0].leap
    for i in range(max(0, low - _NEAR), min(places.size, low + _NEAR)):
        _propose(b, shown, places[i], way, gain, 0.0)
    for i in range(min(_FAR, places.size)):
        s.turn += 1
        _propose(b, shown, places[s.turn % places.size if i else 0], way, gain, 0.0)


@kernel
def _accept(b: Beam, index: int, at: int) -> None:
    """Make path `at` of a candidate."""
    candidate, hop = b.candidates[index], b.state[0].hop
    b.paths[at] = b.paths[candidate.parent]
    path = b.paths[at]
    for slot in range(path.notes):
        b.slots[at, slot] = b.slots[candidate.parent, slot]
    if candidate.way == LEAP:
        path.doubt, path.probation = max(path.doubt, _LEAP_DOUBT), _PROBATION
    else:
        path.probation -= path.probation > 1
        if path.entered >= 0:
            follow_tempo(b.paths, at, hop, candidate.written_s)
    path.chord, path.entered, path.turned = candidate.chord, hop, candidate.way == TURN
    path.settled, path.survival = path.settled + candidate.gain, 0.0
    path.struck_s = b.state[0].struck_s
    path.leaps += candidate.way != STEP
    open_weight = expect(b, at)
    path.weight = path.settled + open_weight


@kernel
def _weakest(paths: Array) -> int:
    worst, least = 0, paths[0].weight
    for at in range(PATHS):
        if paths[at].weight <= DEAD:
            return at
        if paths[at].weight < least:
            worst, least = at, paths[at].weight
    return worst


@kernel
def renew(b: Beam) -> None:
    """Candidates replace the weakest paths. A replaced path takes its own candidates with it."""
    worst: int = _weakest(b.paths)
    for index in range(b.state[0].candidates):
        candidate = b.candidates[index]
        if (
            candidate.weight > b.paths[worst].weight
            and b.paths[candidate.parent].entered != b.state[0].hop
        ):
            _accept(b, index, worst)
            worst = _weakest(b.paths)
