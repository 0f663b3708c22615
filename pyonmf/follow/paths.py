"""The onset follower: a beam of paths through the score's chords, each with its own tempo.

A path's weight is the log likelihood of its timing and of the notes that it expected.
"""

import math

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.learned import EVIDENCE_AGE_S
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, unchecked
from pyonmf.events import KEYS
from pyonmf.follow.beam import DEAD, PATHS, Beam, make_beam
from pyonmf.follow.hearing import listen
from pyonmf.follow.offers import FAINT, JUMP, offer_jumps, offer_steps, renew
from pyonmf.io.score import Score
from pyonmf.settings import HOP_S

_SHORT_OF = 0.03  # quarters: where the position waits for the next chord
_MOST_LEAD = 10.0
_STRAY, _BUSY = 0.2, 1.0  # stray notes a second on any key, and more for each recent strike of it
_HOLD = 0.5  # nats by which a path must lead to replace the one that is shown
_LOST = 0.55  # share of recent notes below which the shown path fits badly


class OnsetFollower:
    def __init__(self, score: Score) -> None:
        self._beam = make_beam(score)
        self.go_to(0.0)
        self._step = unchecked(_step, self._beam, np.zeros(KEYS, np.float32))

    def go_to(self, quarter: float) -> None:
        """Wait for the first chord at or after `quarter`."""
        beam, self._waiting_at = self._beam, quarter
        before = int(np.searchsorted(beam.chords.quarters[1:-2], quarter - 1e-6))
        beam.paths["weight"], beam.slots["key"] = DEAD, -1
        beam.paths[0] = (before, -1, 0, 0, 0, 0, 0, 0, 0.1)
        beam.state["shown"], beam.state["heard"], beam.state["matched"] = before, 0.1, 0

    def step(self, frame: Frame) -> tuple[float, float, float]:
        """(quarter, quarters per minute, confidence). Before the first note, confidence is 0."""
        quarter, tempo_bpm, confidence = self._step(self._beam, frame.onsets)
        return (quarter if confidence else self._waiting_at), tempo_bpm, confidence


@kernel
def _best(b: Beam) -> int:
    best, most = 0, DEAD
    for at in range(PATHS):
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
    for at in range(PATHS):
        if b.paths[at].weight > DEAD:
            listen(b, at)
    shown: int = _best(b)
    _judge_jumps(b, shown)
    least = b.paths[shown].weight - JUMP - 8
    for at in range(PATHS):
        if b.paths[at].weight < least:
            b.paths[at].weight = DEAD
        elif evidence[loudest] > FAINT:
            offer_steps(b, at, evidence)
    if evidence[loudest] > 0.3:
        offer_jumps(b, shown, loudest)
    renew(b, least)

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
