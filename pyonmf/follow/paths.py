"""The default follower: a beam of paths through the score's chords, each with its own tempo.

A path's weight is the log likelihood of its timing, plus for each note that it expected
log(missed + heard), where `heard` is the detector's evidence against the rate of stray notes.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.learned import EVIDENCE_AGE_S
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record, unchecked
from pyonmf.events import KEYS
from pyonmf.follow.chords import Chords, make_chords
from pyonmf.io.score import Score
from pyonmf.settings import HOP_S

_PATHS, _OFFERS, _SLOTS = 192, 256, 16
_OPEN_HOPS = 30  # how late a note of a chord may come
_REPEAT_HOPS = 6
_SKIPS = 6  # chords that one step may move on
_NEAR, _FAR = 24, 24  # places tried for a jump: the nearest, and others in turn
_FAINT = 0.002  # evidence that is not worth a new path
_SLACK_S = 0.08  # added to every duration before they are compared as ratios
_SHORT_OF = 0.03  # quarters: where the position waits for the next chord
_RESUME = 0.03  # per hop, the chance that a player who is pausing goes on
_MOST_LEAD = 10.0
_DEAD = -1e9
_MISS = 0.2  # the chance that a note of the score is not heard
_STRAY, _BUSY = 0.2, 1.0  # stray notes a second on any key, and more for each recent strike of it
_JITTER, _WIDE, _PAUSE = 0.07, 0.12, 0.004  # of a duration: usual spread; shares of two wider ones
_DRIFT = 0.003  # variance that the pace gains in a second
_HOLD = 0.5  # nats by which a path must lead to replace the one that is shown
_JUMP = 33.0  # nats: about seven notes that fit only the new place
_PROBATION = 4  # chords that a path must follow after a jump
_LOST = 0.55  # share of recent notes below which the shown path fits badly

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


class OnsetFollower:
    def __init__(self, score: Score) -> None:
        ages_s = HOP_S * np.arange(_OPEN_HOPS + 1)
        later = 0.8 * np.exp(-ages_s / 0.02) + 0.2 * np.exp(-ages_s / 0.08)
        chords = make_chords(score)
        state = record(hop=0, offers=0, turn=0, shown=0, heard=0.1, matched=0.0)
        self._beam = Beam(
            chords,
            np.zeros(_PATHS, _PATH),
            np.zeros((_PATHS, _SLOTS), _SLOT),
            np.zeros(_OFFERS, _OFFER),
            np.zeros(len(chords.quarters), np.int64),
            np.array([-np.diff(later) / HOP_S, later[1:]]),
            np.zeros(KEYS),
            np.zeros(KEYS),
            state,
        )
        self.go_to(0.0)
        self._step = unchecked(_step, self._beam, np.zeros(KEYS, np.float32))

    def go_to(self, quarter: float) -> None:
        """Wait for the first chord at or after `quarter`."""
        beam, self._waiting_at = self._beam, quarter
        before = int(np.searchsorted(beam.chords.quarters[1:-2], quarter - 1e-6))
        beam.paths["weight"], beam.slots["key"] = _DEAD, -1
        beam.paths[0] = (before, -1, 0, 0, 0, 0, 0, 0, 0.1)
        beam.state["shown"], beam.state["heard"], beam.state["matched"] = before, 0.1, 0

    def step(self, frame: Frame) -> tuple[float, float, float]:
        """(quarter, quarters per minute, confidence). Before the first note, confidence is 0."""
        quarter, tempo_bpm, confidence = self._step(self._beam, frame.onsets)
        return (quarter if confidence else self._waiting_at), tempo_bpm, confidence


@kernel
def _timing(b: Beam, at: int, chord: int) -> tuple[float, float]:
    """For path `at` reaching `chord`: the chance that it is on this hop, and that it is later.

    Log-logistic in the ratio of real to expected time: narrow, wide, and a pause of any length.
    """
    path = b.paths[at]
    if path.entered < 0:
        return _RESUME, 1.0
    written_s = b.chords.seconds[chord] - b.chords.seconds[path.chord]
    elapsed_s = (b.state[0].hop - path.entered) * HOP_S + _SLACK_S
    ratio = math.log(elapsed_s / (written_s * math.exp(path.pace) + _SLACK_S))
    narrow = math.sqrt(_JITTER**2 + 0.3 * path.doubt)
    density = later = 0.0
    for share, width in ((1 - _WIDE, narrow), (_WIDE, narrow + 0.2)):
        tail = 1 / (1 + math.exp(min(ratio / width, 50.0)))
        density += share * tail * (1 - tail) / width
        later += share * tail
    pause = _PAUSE / (1 + elapsed_s) ** 0.5
    return density * HOP_S / elapsed_s + _RESUME * pause, later + pause


@kernel
def _note_worth(b: Beam, at: int, slot: int) -> float:
    note = b.slots[at, slot]
    age = min(b.state[0].hop - note.due, _OPEN_HOPS - 1)
    return float(_MISS + (1 - _MISS) * (b.lateness[1, age] + note.heard))


@kernel
def _listen(b: Beam, at: int) -> None:
    """Give this hop's evidence to the notes that a path expects, and weigh the path."""
    path, worth = b.paths[at], 1.0
    for slot in range(_SLOTS):
        note = b.slots[at, slot]
        if note.key >= 0:
            age = b.state[0].hop - note.due
            note.heard += b.odds[note.key] * b.lateness[0, age]
            if age < _OPEN_HOPS - 1:
                worth *= _note_worth(b, at, slot)
            else:
                path.settled += math.log(_note_worth(b, at, slot))
                note.key = -1
    last = path.chord == b.chords.quarters.size - 2
    path.survival = math.log(max(_timing(b, at, path.chord + 1)[1], 0.05 * last))
    path.weight = path.settled + math.log(worth) + path.survival


@kernel
def _offer(b: Beam, parent: int, chord: int, gain: float, jump: bool) -> None:
    s, c = b.state[0], b.chords
    worth = 1.0
    for key in c.keys[c.firsts[chord] : c.firsts[chord + 1]]:
        worth *= _MISS + (1 - _MISS) * (b.lateness[1, 0] + b.odds[key] * b.lateness[0, 0])
    weight = b.paths[parent].weight - b.paths[parent].survival + gain + math.log(worth)
    at = b.offer_of[chord]
    if at >= s.offers or b.offers[at].chord != chord:
        if s.offers == _OFFERS:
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
def _offer_steps(b: Beam, at: int, evidence: Array) -> None:
    c, first, skipped = b.chords, b.paths[at].chord + 1, 0.0
    for chord in range(first, min(first + _SKIPS, c.quarters.size - 1)):
        strongest = 0.0
        for key in c.keys[c.firsts[chord] : c.firsts[chord + 1]]:
            strongest = max(strongest, evidence[key])
        if strongest > _FAINT:
            _offer(b, at, chord, skipped + math.log(_timing(b, at, chord)[0]), np.bool_(False))
        skipped += min(3, c.firsts[chord + 1] - c.firsts[chord]) * math.log(_MISS)


@kernel
def _offer_jumps(b: Beam, best: int, key: int) -> None:
    """A fixed number of the chords that hold `key`, so that the cost is that of any score."""
    s, c = b.state[0], b.chords
    places = c.places[c.key_firsts[key] : c.key_firsts[key + 1]]
    low, high = 0, places.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[middle] < b.paths[best].chord else (low, middle)
    cost = b.paths[best].survival - _JUMP
    for i in range(max(0, low - _NEAR), min(places.size, low + _NEAR)):
        _offer(b, best, places[i], cost, np.bool_(True))
    for i in range(min(_FAR, places.size)):
        s.turn += 1
        _offer(b, best, places[s.turn % places.size if i else 0], cost, np.bool_(True))


@kernel
def _follow_tempo(b: Beam, at: int, chord: int) -> None:
    """A Kalman step on the pace. A duration far from the expected one moves it only so far."""
    path = b.paths[at]
    expected_s = (b.chords.seconds[chord] - b.chords.seconds[path.chord]) * math.exp(path.pace)
    error = math.log(((b.state[0].hop - path.entered) * HOP_S + _SLACK_S) / (expected_s + _SLACK_S))
    slope = expected_s / (expected_s + _SLACK_S)
    path.doubt = min(0.1, path.doubt + _DRIFT * expected_s)
    variance = slope**2 * path.doubt + 3.3 * _JITTER**2
    gain, limit = slope * path.doubt / variance, 2 * math.sqrt(variance)
    path.pace = max(-1.6, min(1.6, path.pace + gain * max(-limit, min(limit, error))))
    if abs(error) < limit:
        path.doubt *= 1 - gain * slope


@kernel
def _accept(b: Beam, index: int, at: int) -> None:
    """Make path `at` of an offer."""
    offer, c, hop = b.offers[index], b.chords, b.state[0].hop
    b.paths[at] = b.paths[offer.parent]
    for slot in range(_SLOTS):
        b.slots[at, slot] = b.slots[offer.parent, slot]
    path = b.paths[at]
    if offer.jump:
        path.doubt = max(path.doubt, 0.03)
    elif path.entered >= 0:
        _follow_tempo(b, at, offer.chord)
    path.probation = _PROBATION if offer.jump else path.probation - (path.probation > 1)
    path.chord, path.entered, path.survival = offer.chord, hop, 0.0
    path.settled += offer.gain
    for key in c.keys[c.firsts[offer.chord] : c.firsts[offer.chord + 1]]:
        path.newest, fresh = (path.newest + 1) % _SLOTS, True
        for slot in range(_SLOTS):  # one strike cannot be two notes
            old = b.slots[at, slot]
            if old.key == key and hop - old.due < _REPEAT_HOPS:
                fresh = False
            elif old.key == key or (old.key >= 0 and slot == path.newest):
                path.settled += math.log(_note_worth(b, at, slot))
                old.key = -1
        if fresh:
            note = b.slots[at, path.newest]
            note.key, note.due, note.heard = key, hop, b.odds[key] * b.lateness[0, 0]
        else:
            path.settled += math.log(_MISS)
    path.weight = path.settled
    for slot in range(_SLOTS):
        if b.slots[at, slot].key >= 0:
            path.weight += math.log(_note_worth(b, at, slot))


@kernel
def _renew(b: Beam, least: float) -> None:
    """Offers replace the weakest paths. A path that is replaced takes its own offers with it."""
    for index in range(b.state[0].offers):
        offer, worst = b.offers[index], 0
        if offer.weight > least and b.paths[offer.parent].entered != b.state[0].hop:
            for at in range(_PATHS):
                if b.paths[at].weight < b.paths[worst].weight:
                    worst = at
            if offer.weight > b.paths[worst].weight:
                _accept(b, index, worst)


@kernel
def _best(b: Beam) -> int:
    best, most = 0, _DEAD
    for at in range(_PATHS):
        weight = b.paths[at].weight + _HOLD * (b.paths[at].chord == b.state[0].shown)
        if b.paths[at].probation:
            weight -= 1e3
        if weight > most:
            best, most = at, weight
    return best


@kernel
def _judge_jumps(b: Beam, shown: int) -> None:
    """A path that has jumped is believed only once it leads and the shown one fits badly.

    A fuller variant of the same passage can lead on ghost notes alone, so its lead is capped.
    """
    s, lead = b.state[0], 0.0
    lost = s.matched < _LOST * s.heard
    for path in b.paths:
        if path.probation:
            lead = max(lead, path.weight - b.paths[shown].weight)
    excess = max(0.0, lead - _MOST_LEAD)
    for path in b.paths:
        if path.probation:
            path.settled, path.weight = path.settled - excess, path.weight - excess
            if lost and path.probation == 1 and path.weight > b.paths[shown].weight:
                path.probation = 0


@kernel
def _confidence(b: Beam, best: int, evidence: Array) -> float:
    """The share of the beam near the best path, times how well it explains recent notes."""
    s, c, path = b.state[0], b.chords, b.paths[best]
    near = everything = heard = matched = 0.0
    for other in b.paths:
        if other.weight > path.weight - 12 and not other.probation:
            everything += math.exp(other.weight - path.weight)
            if abs(c.quarters[other.chord] - c.quarters[path.chord]) <= 1:
                near += math.exp(other.weight - path.weight)
    for key in range(KEYS):
        heard += evidence[key]
    for note in b.slots[best]:
        if note.key >= 0:
            matched += evidence[note.key]
    keep = math.exp(-heard / 10)
    s.heard, s.matched = keep * s.heard + heard, keep * s.matched + matched
    return max(1e-3, near / everything * min(1.0, s.matched / s.heard / 0.8))


@kernel
def _step(b: Beam, evidence: Array) -> tuple[float, float, float]:
    s, c = b.state[0], b.chords
    s.hop, s.offers, loudest = s.hop + 1, 0, 0
    for key in range(KEYS):  # a key that is busy, as in a trill, says less
        b.odds[key] = evidence[key] / (_STRAY + _BUSY * max(0.0, b.busy[key] - 1))
        b.busy[key] = 0.99 * b.busy[key] + evidence[key] + 1e-20
        loudest = key if evidence[key] > evidence[loudest] else loudest
    for at in range(_PATHS):
        if b.paths[at].weight > _DEAD:
            _listen(b, at)
    shown: int = _best(b)
    _judge_jumps(b, shown)
    least = b.paths[shown].weight - _JUMP - 8
    for at in range(_PATHS):
        if b.paths[at].weight < least:
            b.paths[at].weight = _DEAD
        elif evidence[loudest] > _FAINT:
            _offer_steps(b, at, evidence)
    if evidence[loudest] > 0.3:
        _offer_jumps(b, shown, loudest)
    _renew(b, least)

    best: int = _best(b)
    path = b.paths[best]
    s.shown = j = path.chord
    ahead = max(j, 1)
    span = c.quarters[ahead + 1] - c.quarters[ahead]
    span_s = max(1e-3, c.seconds[ahead + 1] - c.seconds[ahead]) * math.exp(path.pace)
    if path.entered < 0:
        return 0.0, 60 * span / span_s, 0.0
    elapsed_s = (s.hop - path.entered) * HOP_S + EVIDENCE_AGE_S
    room = span if j == c.quarters.size - 2 else max(0.0, span - _SHORT_OF)
    quarter = c.quarters[j] + min(room, span * elapsed_s / span_s)
    return quarter, 60 * span / span_s, _confidence(b, best, evidence)
