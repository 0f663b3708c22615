"""The onset follower: a beam of paths through the score's chords, each with its own tempo.

A path's weight is the log likelihood of its timing and of the notes that it expected.
"""

import math

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import bound, kernel
from pyonmf.follow.beam import DEAD, PATHS, Beam, make_beam
from pyonmf.follow.candidates import margin, propose_steps, renew
from pyonmf.follow.estimate import Estimate
from pyonmf.follow.hearing import STRUCK, listen, slot_of, weigh_keys
from pyonmf.follow.leaps import judge_leaps, propose_leaps
from pyonmf.follow.report import fill_report, make_report
from pyonmf.follow.timing import FIRST_VARIANCE, timing
from pyonmf.follow.unwritten import is_free, learn_from, weigh_unwritten
from pyonmf.io.score import Score
from pyonmf.settings import HOP_S

_HOLD = 0.3  # by which a path's weight must lead to replace the one that is shown
_TURN_HOLD = 7.0  # more on the first chord after a repeat sign, as one wrong note would lose cues
_FREE_HOLD = 3.0  # more at most, to end a rest or a fermata in which other notes are being heard
_SETTLED_S = 0.085  # by this age a note has had its evidence
_FOUND = 0.5  # the share of the recent notes that have to fit for the player to count as found
_MISHEARD = 0.3  # evidence for a note-on, below which it has gone to other keys


class OnsetFollower:
    def __init__(self, score: Score, *, one_line: bool) -> None:
        self._beam = make_beam(score, one_line)
        self._report = make_report()
        self._first_report = self._report.copy()
        self._step = bound(_step, self._beam, self._report, 0.0, 0.0)
        self._age_s = float(self._beam.detector["age_s"][0])
        self._one_line = one_line
        self._begun_s = -1.0
        self.go_to(0.0)

    def go_to(self, quarter: float) -> None:
        """Wait for the first chord at or after `quarter`."""
        beam, report = self._beam, self._report
        before = int(np.searchsorted(beam.chords.quarters[1:-2], quarter - 1e-6))
        beam.paths["weight"] = DEAD
        path = beam.paths[:1]
        path[0] = 0
        path["chord"] = beam.state["shown"] = before
        path["entered"] = -1
        path["stretch"] = 1
        path["variance"] = FIRST_VARIANCE
        beam.state["heard"] = 0.1
        beam.state["found"] = 0
        leaps = int(report["leaps"][0])
        report[:] = self._first_report
        report["leaps"] = leaps
        report["quarter"] = quarter
        report["seconds"] = beam.chords.seconds[before + 1]
        report["played"] = report["furthest"] = before

    def step(self, frame: Frame, time_s: float) -> Estimate:
        """Take a hop of an engine."""
        if self._one_line and frame.state[0]["begun_s"] != self._begun_s:
            self._begun_s = float(frame.state[0]["begun_s"])
            return self.hear_note(frame.onsets, time_s, int(frame.state[0]["begun"]), self._begun_s)
        return self.hear(frame.onsets, time_s, time_s - self._age_s)

    def hear_note(self, evidence: Array, time_s: float, key: int, struck_s: float) -> Estimate:
        """Take a hop on which a detector of one line has decided on a note.

        Its evidence comes while the pitch is still settling, so it may have gone to a scoop, to
        the note before or to another octave. The note then counts now, dated back to its start.
        """
        beam = self._beam
        beam.evidence[...] = evidence
        given = beam.unclaimed[key]
        beam.unclaimed[:] = 0
        if given < _MISHEARD and time_s - struck_s > _SETTLED_S:
            beam.evidence[key] = max(evidence[key], 1 - given)
        else:
            struck_s = time_s - self._age_s
        return Estimate._make(self._step(self._report, time_s, struck_s))

    def hear(self, evidence: Array, time_s: float, struck_s: float) -> Estimate:
        """Take one hop's evidence, per key, of strikes at `struck_s`."""
        self._beam.evidence[...] = evidence
        return Estimate._make(self._step(self._report, time_s, struck_s))


@kernel
def _weigh(b: Beam, at: int) -> None:
    path, c = b.paths[at], b.chords
    open_weight = listen(b, at) if path.notes else 0.0
    facts = c.facts[path.chord]
    written_s = c.seconds[facts.required] - c.seconds[path.chord]
    held = c.facts[facts.required].fermatas > facts.fermatas
    later = timing(b.paths, at, b.state[0].hop * HOP_S - b.detector[0].age_s, written_s, held)[1]
    path.survival = math.log(max(later, 0.05 * (facts.required == c.quarters.size - 1)))
    path.weight = path.settled + open_weight + path.survival


@kernel
def _best(b: Beam) -> int:
    """The path to show. The chord that is shown already is preferred."""
    s = b.state[0]
    entry = b.chords.facts[s.shown].required
    free_hold = min(_FREE_HOLD, s.unexpected)
    best = 0
    most = DEAD
    for at in range(PATHS):
        path = b.paths[at]
        if path.probation or path.weight <= DEAD:
            continue
        weight = path.weight + (_HOLD if path.chord == s.shown else -_TURN_HOLD * path.turned)
        if s.shown <= path.chord < entry and is_free(b, at):
            weight += free_hold
        if weight > most:
            best = at
            most = weight
    return best


@kernel
def _step(
    b: Beam, r: Array, time_s: float, struck_s: float
) -> tuple[float, float, float, float, float, float, int]:
    """One hop. Gives the fields of an Estimate."""
    s = b.state[0]
    s.hop += 1
    s.struck_s = struck_s
    s.entered_s = s.hop * HOP_S - (time_s - struck_s)
    s.candidates = 0
    loudest = weigh_keys(b)
    for at in range(PATHS):
        if b.paths[at].weight > DEAD:
            _weigh(b, at)
    best: int = _best(b)
    s.found |= b.paths[best].matched > _FOUND * b.detector[0].recent
    judge_leaps(b, best)
    s.least = b.paths[best].weight
    for at in range(PATHS):
        if b.paths[at].weight < s.least - margin(b, b.paths[at].probation > 0):
            b.paths[at].weight = DEAD
        elif loudest >= 0:
            propose_steps(b, at, loudest)
    if loudest >= 0:
        if b.evidence[loudest] > STRUCK and slot_of(b, best, loudest) < 0:
            propose_leaps(b, best, loudest)
        renew(b)
    for at in range(PATHS):
        if b.paths[at].weight > DEAD:
            weigh_unwritten(b, at)
    shown: int = _best(b)
    s.shown = b.paths[shown].chord
    fill_report(b, r, shown, learn_from(b, shown))
    out = r[0]
    onset = (out.onset_quarter, out.onset_time_s)
    return time_s, out.quarter, out.tempo_bpm, out.confidence, onset[0], onset[1], out.leaps
