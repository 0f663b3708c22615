"""New paths: each way into a chord is an offer, and the best offers replace the weakest paths."""

import math

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.follow.beam import OFFERS, PATHS, SLOTS, Beam
from pyonmf.follow.hearing import MISS, expect
from pyonmf.follow.timing import follow_tempo, timing

_SKIPS = 6  # chords that one step may move on
_NEAR, _FAR = 24, 24  # places tried for a jump: the nearest, and others in turn
FAINT = 0.002  # evidence that is not worth a new path
JUMP = 33.0  # nats: about seven notes that fit only the new place
_PROBATION = 4  # chords that a path must follow after a jump


@kernel
def _offer(b: Beam, parent: int, chord: int, gain: float, jump: bool) -> None:
    s, c = b.state[0], b.chords
    worth = 1.0
    for key in c.keys[c.firsts[chord] : c.firsts[chord + 1]]:
        worth *= MISS + (1 - MISS) * (b.lateness[1, 0] + b.odds[key] * b.lateness[0, 0])
    weight = b.paths[parent].weight - b.paths[parent].survival + gain + math.log(worth)
    at = b.offer_of[chord]
    if at >= s.offers or b.offers[at].chord != chord:
        if s.offers == OFFERS:
            return
        at = b.offer_of[chord] = s.offers
        s.offers += 1
    elif b.offers[at].weight >= weight:
        return
    offer = b.offers[at]
    offer.chord, offer.parent, offer.gain, offer.weight, offer.jump = (
        chord,
        parent,
        gain,
        weight,
        jump,
    )


@kernel
def offer_steps(b: Beam, at: int, evidence: Array) -> None:
    c, first, skipped = b.chords, b.paths[at].chord + 1, 0.0
    for chord in range(first, min(first + _SKIPS, c.quarters.size - 1)):
        strongest = 0.0
        for key in c.keys[c.firsts[chord] : c.firsts[chord + 1]]:
            strongest = max(strongest, evidence[key])
        if strongest > FAINT:
            _offer(b, at, chord, skipped + math.log(timing(b, at, chord)[0]), np.bool_(False))
        skipped += min(3, c.firsts[chord + 1] - c.firsts[chord]) * math.log(MISS)


@kernel
def offer_jumps(b: Beam, best: int, key: int) -> None:
    """A fixed number of the chords that hold `key`, so that the cost is that of any score."""
    s, c = b.state[0], b.chords
    places = c.places[c.key_firsts[key] : c.key_firsts[key + 1]]
    low, high = 0, places.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[middle] < b.paths[best].chord else (low, middle)
    cost = b.paths[best].survival - JUMP
    for i in range(max(0, low - _NEAR), min(places.size, low + _NEAR)):
        _offer(b, best, places[i], cost, np.bool_(True))
    for i in range(min(_FAR, places.size)):
        s.turn += 1
        _offer(b, best, places[s.turn % places.size if i else 0], cost, np.bool_(True))


@kernel
def _accept(b: Beam, index: int, at: int) -> None:
    """Make path `at` of an offer."""
    offer, hop = b.offers[index], b.state[0].hop
    b.paths[at] = b.paths[offer.parent]
    for slot in range(SLOTS):
        b.slots[at, slot] = b.slots[offer.parent, slot]
    path = b.paths[at]
    if offer.jump:
        path.doubt = max(path.doubt, 0.03)
    elif path.entered >= 0:
        follow_tempo(b, at, offer.chord)
    path.probation = _PROBATION if offer.jump else path.probation - (path.probation > 1)
    path.chord, path.entered, path.survival = offer.chord, hop, 0.0
    path.settled += offer.gain
    expect(b, at)


@kernel
def renew(b: Beam, least: float) -> None:
    """Offers replace the weakest paths. A path that is replaced takes its own offers with it."""
    for index in range(b.state[0].offers):
        offer, worst = b.offers[index], 0
        if offer.weight > least and b.paths[offer.parent].entered != b.state[0].hop:
            for at in range(PATHS):
                if b.paths[at].weight < b.paths[worst].weight:
                    worst = at
            if offer.weight > b.paths[worst].weight:
                _accept(b, index, worst)
