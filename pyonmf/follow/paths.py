"""The onset follower: a beam of paths through the score's chords, each with its own tempo.

A path's weight is the log likelihood of its timing and of the notes that it expected.
"""

import math

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.learned import EVIDENCE_AGE_S
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import bound, kernel
from pyonmf.events import KEYS
from pyonmf.follow.beam import DEAD, PATHS, Beam, make_beam
from pyonmf.follow.candidates import margin, propose_leaps, propose_steps, renew
from pyonmf.follow.estimate import NO_ONSET, Estimate
from pyonmf.follow.hearing import listen, share_heard, weigh_keys
from pyonmf.follow.timing import FIRST_DOUBT, timing
from pyonmf.io.score import Score

_SHORT_OF = 0.03  # quarters: where the position waits for the next chord
_HOLD = 0.3  # nats by which a path must lead to replace the one that is shown
_TURN_HOLD = 7.0  # more on the first chord after a repeat sign, as one wrong note would lose cues
_MOST_LEAD = 10.0
_STRUCK = 0.1  # evidence of a note that may be the first after a leap
# A chord is shown once this share of it is heard, or so long after its first note: a ghost or an
# early bass note alone is not yet the beat.
_BEGUN = 0.2
_SPREAD_S = 0.08
_LINE_AGE_S = 0.045  # of the evidence from a detector of one line


class OnsetFollower:
    def __init__(self, score: Score, *, one_line: bool) -> None:
        self._beam = make_beam(score, one_line)
        self._step = bound(_step, self._beam, 0.0, 0.0)
        self._age_s = _LINE_AGE_S if one_line else EVIDENCE_AGE_S
        self.go_to(0.0)

    def go_to(self, quarter: float) -> None:
        """Wait for the first chord at or after `quarter`."""
        beam, self._waiting_at = self._beam, quarter
        before = int(np.searchsorted(beam.chords.quarters[1:-2], quarter - 1e-6))
        beam.paths["weight"], beam.paths[0], path = DEAD, 0, beam.paths[:1]
        path["chord"], path["entered"], path["stretch"], path["doubt"] = before, -1, 1, FIRST_DOUBT
        beam.state["shown"], beam.state["heard"], beam.state["matched"] = before, 0.1, 0
        beam.state["onset"] = beam.state["onset_s"] = NO_ONSET
        beam.state["shown_leaps"] = 0

    def step(self, frame: Frame, time_s: float) -> Estimate:
        return self.hear(frame.onsets, time_s, time_s - self._age_s)

    def hear(self, evidence: Array, time_s: float, struck_s: float) -> Estimate:
        """Take one hop's evidence, per key, of strikes at `struck_s`."""
        self._beam.evidence[...] = evidence
        quarter, tempo_bpm, confidence, onset, onset_s, leaps = self._step(time_s, struck_s)
        if not confidence:
            return Estimate(time_s, self._waiting_at, tempo_bpm, 0.0, leaps=leaps)
        return Estimate(time_s, quarter, tempo_bpm, confidence, onset, onset_s, leaps)


@kernel
def _weigh(b: Beam, at: int) -> None:
    path, c = b.paths[at], b.chords
    open_weight = listen(b, at) if path.notes else 0.0
    written_s = c.seconds[path.chord + 1] - c.seconds[path.chord]
    later = timing(b.paths, at, b.state[0].hop, written_s)[1]
    path.survival = math.log(max(later, 0.05 * (path.chord == c.quarters.size - 2)))
    path.weight = path.settled + open_weight + path.survival


@kernel
def _best(paths: Array, shown_chord: int) -> int:
    best, most = 0, DEAD
    for at in range(PATHS):
        path = paths[at]
        weight = path.weight - 1e3 * (path.probation > 0)
        weight += _HOLD if path.chord == shown_chord else -_TURN_HOLD * path.turned
        if weight > most:
            best, most = at, weight
    return best


@kernel
def _judge_leaps(b: Beam, shown: int) -> None:
    """A path that has leapt is believed only once it leads and the shown one fits badly.

    A fuller variant of the same passage can lead on ghost notes alone, so its lead is capped.
    """
    s, lead = b.state[0], 0.0
    for path in b.paths:
        if path.probation:
            lead = max(lead, path.weight - b.paths[shown].weight)
    if not lead:
        return
    excess, lost = max(0.0, lead - _MOST_LEAD), s.matched < b.detector[0].lost * s.heard
    for path in b.paths:
        if path.probation:
            path.settled, path.weight = path.settled - excess, path.weight - excess
            if lost and path.probation == 1 and path.weight > b.paths[shown].weight:
                path.probation = 0


@kernel
def _expects(b: Beam, at: int, key: int) -> bool:
    found = False
    for slot in range(b.paths[at].notes):
        found |= b.slots[at, slot].key == key
    return found


@kernel
def _confidence(b: Beam, best: int) -> float:
    """The share of the beam near the best path, times how well it explains recent notes."""
    s, c, path = b.state[0], b.chords, b.paths[best]
    near = everything = heard = matched = 0.0
    for other in b.paths:
        if other.weight > path.weight - 6 and not other.probation:
            share = math.exp(min(other.weight - path.weight, 50.0))
            everything += share
            near += share * (abs(c.quarters[other.chord] - c.quarters[path.chord]) <= 1)
    for key in range(KEYS):
        heard += b.evidence[key]
    for slot in range(path.notes):
        matched += b.support[b.slots[best, slot].key]
    keep = math.exp(-heard / b.detector[0].recent)
    s.heard, s.matched = keep * s.heard + heard, keep * s.matched + matched
    return max(1e-3, near / max(everything, 1.0) * min(1.0, s.matched / s.heard / 0.8))


@kernel
def _step(b: Beam, time_s: float, struck_s: float) -> tuple[float, float, float, float, float, int]:
    s, c = b.state[0], b.chords
    s.struck_s = struck_s
    s.hop, s.candidates, loudest = s.hop + 1, 0, weigh_keys(b)
    for at in range(PATHS):
        if b.paths[at].weight > DEAD:
            _weigh(b, at)
    best: int = _best(b.paths, s.shown)
    _judge_leaps(b, best)
    s.least = b.paths[best].weight
    for at in range(PATHS):
        if b.paths[at].weight < s.least - margin(b, b.paths[at].probation > 0):
            b.paths[at].weight = DEAD
        elif loudest >= 0:
            propose_steps(b, at)
    if loudest >= 0:
        if b.evidence[loudest] > _STRUCK and not _expects(b, best, loudest):
            propose_leaps(b, best, loudest)
        renew(b)
        best = _best(b.paths, s.shown)

    path = b.paths[best]
    s.leaps += path.leaps != s.shown_leaps
    s.shown_leaps = path.leaps
    s.shown = j = path.chord
    ahead = max(j, 1)
    span = c.quarters[ahead + 1] - c.quarters[ahead]
    span_s = max(1e-3, c.seconds[ahead + 1] - c.seconds[ahead]) * path.stretch
    if path.entered < 0:
        return 0.0, 60 * span / span_s, 0.0, 0.0, 0.0, s.leaps
    elapsed_s = time_s - path.struck_s
    room = span if j == c.quarters.size - 2 else max(0.0, span - _SHORT_OF)
    quarter = c.quarters[j] + min(room, span * elapsed_s / span_s)
    if elapsed_s < _SPREAD_S and share_heard(b, best) < _BEGUN:
        quarter = max(0.0, c.quarters[j] - _SHORT_OF)
    else:
        s.onset, s.onset_s = c.quarters[j], path.struck_s
    return quarter, 60 * span / span_s, _confidence(b, best), s.onset, s.onset_s, s.leaps
