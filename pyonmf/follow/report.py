"""From the best path to what is reported: the position, the last onset and the confidence."""

import math

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel, record
from pyonmf.follow.beam import Beam
from pyonmf.follow.candidates import first_at_least
from pyonmf.follow.chords import NEVER_S
from pyonmf.follow.estimate import CONFIRMED, NO_ONSET
from pyonmf.follow.hearing import own_support, share_heard
from pyonmf.follow.unwritten import is_free
from pyonmf.settings import HOP_S

_SHORT_OF = 0.03  # quarters: where the position waits for the next chord
# A chord is shown once this share of it is heard, or so long after its first note: a ghost or an
# early bass note alone is not yet the beat.
_BEGUN = 0.2
_SPREAD_S = 0.08
_PLAYED = 0.25  # evidence for the player's own notes, where other parts could be taken for them
_MOST_MISSED = 2  # required chords in a row, before the player counts as absent
_CROWDED = 0.5  # notes a second from other parts, at which they mask the player's
_MASKED_S = 1.0  # of written time
_RAPID_WAIT_S = 0.15  # for a note of a written trill
_RAPID_SILENCE_S = 0.5  # after which a written trill has stopped
_OTHERS_WAIT_S = 1.0  # for a chord of the other parts, if all of theirs are heard
_OTHERS_CHORDS = 12.0  # over which the share that is heard is judged
_SELDOM = 0.3  # the share below which they are not waited for
_LEAST_OTHERS = 0.01
_CADENZA_GAP_S = 1.5  # a silence that ends a cadenza
_FAR_S = 1.5  # of written time: a move that is further, and two quarters, has to be confirmed
_FAR_QUARTERS = 2.0
_PROOF = 0.75  # of the detector's recent notes have to fit after a leap
_NEAR_PROOF = 0.4  # the share of those after any other far move
_FIRST_NOTE = 1.6  # evidence below which only one note has been heard
_ALONE_S = 0.6  # for which nothing else may be heard, to confirm that note
_GOOD_FIT = 0.8


def make_report() -> Array:
    return record(
        quarter=0.0,
        tempo_bpm=0.0,
        confidence=0.0,
        onset_quarter=NO_ONSET,
        onset_time_s=NO_ONSET,
        leaps=0,
        played=0,  # the last chord that the player is taken to have reached
        maybe=0,  # one further on, whose notes were heard once the player counted as absent
        furthest=0,  # the furthest chord that has counted towards the share of others heard
        path_turns=0,  # those of the path that was shown last
        path_leaps=0,
        seconds=0.0,  # the written time of the position
        fit=0.0,  # the share of recent notes that the shown path expected, or that were free
        excused=0.0,  # the part of it for free notes
        moved=0,  # whether it is at another place that has yet to be confirmed
        owed=0.0,  # notes that have yet to fit before the place is confirmed
        free_note_s=0.0,  # when the last free note was heard
    )


@kernel
def _note_onset(b: Beam, r: Array, best: int, begun: bool) -> None:
    """Move `played` on. Other parts can carry the path along, but not the player's own place."""
    report, path, facts = r[0], b.paths[best], b.chords.facts
    chord = path.chord
    is_own = facts[chord - 1].own == chord
    if chord < report.played:
        report.played = chord - is_own
    missed = facts[chord - 1].count - facts[report.played].count
    if not is_own:
        if facts[chord].resting and missed <= _MOST_MISSED:
            report.played = chord
        return
    has_others = b.detector[0].has_others
    needed = _PLAYED * min(1.0, 2 * b.state[0].others) * has_others
    if not begun or own_support(b, best) < needed:
        return
    if has_others and missed > _MOST_MISSED:
        between = facts[chord - 1].count - facts[report.maybe].count
        again = report.played < report.maybe < chord and between <= 1
        report.maybe = chord
        if not again:
            return
    report.played = chord
    report.onset_quarter = b.chords.quarters[chord]
    report.onset_time_s = path.struck_s


@kernel
def _count_others(b: Beam, r: Array, chord: int) -> None:
    """Keep the share of the chords without a note of the player's that the shown path enters."""
    report, s, facts = r[0], b.state[0], b.chords.facts
    for passed in range(max(report.furthest + 1, chord - 32), chord + 1):
        if facts[passed - 1].own != passed:
            s.others += ((passed == chord) - s.others) / _OTHERS_CHORDS
    s.others = max(s.others, _LEAST_OTHERS)
    report.furthest = max(report.furthest, chord)


@kernel
def _quarter_at(b: Beam, written_s: float) -> float:
    c = b.chords
    after = max(1, min(c.seconds.size - 1, first_at_least(c.seconds, written_s)))
    share = (written_s - c.seconds[after - 1]) / max(1e-9, c.seconds[after] - c.seconds[after - 1])
    span = c.quarters[after] - c.quarters[after - 1]
    return float(c.quarters[after - 1] + min(1.0, share) * span)


@kernel
def _short_of(b: Beam, chord: int) -> float:
    quarters = b.chords.quarters
    if chord == quarters.size - 1:
        return float(quarters[chord])
    return float(max(quarters[chord - 1], quarters[chord] - _SHORT_OF))


@kernel
def _glide(b: Beam, r: Array, best: int, elapsed_s: float) -> float:
    """The position moves on at the tempo, and waits just short of the next required chord.

    At an optional chord it waits only for a moment, and at a fermata until the cadenza is over.
    """
    s, c, path = b.state[0], b.chords, b.paths[best]
    facts = c.facts[path.chord]
    start_s = c.seconds[path.chord]
    quarter = min(_quarter_at(b, start_s + elapsed_s / path.stretch), _short_of(b, path.chord + 1))
    if facts.required == path.chord + 1:
        return float(quarter)
    if facts.own < facts.required:
        silent_s = max(0.0, s.quiet * HOP_S - _RAPID_SILENCE_S)
        wait_s = _RAPID_WAIT_S + silent_s
    else:
        wait_s = _OTHERS_WAIT_S * max(0.0, s.others - _SELDOM)
    if facts.fermata_s < NEVER_S:
        held_s = facts.fermata_s * path.stretch
        wait_s += max(held_s, r[0].free_note_s + _CADENZA_GAP_S - path.entered_s - held_s)
    later = _quarter_at(b, start_s + max(0.0, elapsed_s - wait_s) / path.stretch)
    return float(max(quarter, min(later, _short_of(b, facts.required))))


@kernel
def _awaited(b: Beam, played: int) -> int:
    """The chord that the position does not pass until the player is heard.

    Other parts often mask a note from a detector of one line. While they are heard, the position
    may go on with them for a moment in mid-phrase.
    """
    c = b.chords
    first = awaited = c.facts[played].required
    if b.state[0].crowded > _CROWDED:
        for _ in range(_MOST_MISSED):
            if c.facts[awaited - 1].resting or c.seconds[awaited] > c.seconds[first] + _MASKED_S:
                break
            awaited = c.facts[awaited].required
    return int(awaited)


@kernel
def _agreement(b: Beam, best: int) -> float:
    """The share of the beam that is near the best path."""
    c, path = b.chords, b.paths[best]
    near = everything = 0.0
    for other in b.paths:
        if other.weight > path.weight - 6 and not other.probation:
            share = math.exp(min(other.weight - path.weight, 50.0))
            everything += share
            close = abs(c.quarters[other.chord] - c.quarters[path.chord]) <= 1
            near += share * (close or c.facts[other.chord].required == c.facts[path.chord].required)
    return near / max(everything, 1.0)


@kernel
def _notice_leap(b: Beam, r: Array, best: int, quarter: float) -> None:
    """After a move to another place, some notes have to fit there before it is confirmed."""
    report, path, c = r[0], b.paths[best], b.chords
    after = max(1, min(c.quarters.size - 1, first_at_least(c.quarters, quarter)))
    far = abs(quarter - report.quarter) > _FAR_QUARTERS
    away_s = abs(c.seconds[after] - report.seconds)
    leapt = path.leaps != report.path_leaps
    if far and path.turns != report.path_turns and not leapt:
        report.leaps += 1
    elif leapt or (far and away_s > _FAR_S):
        report.moved |= far
        share = 1.0 if leapt else _NEAR_PROOF
        report.owed = max(report.owed, share * _PROOF * b.detector[0].recent)
        report.furthest = path.chord
    report.path_turns = path.turns
    report.path_leaps = path.leaps
    report.seconds = c.seconds[after]


@kernel
def _confidence(b: Beam, r: Array, best: int, unexpected: float) -> float:
    """The beam's agreement, times how well the path explains recent notes."""
    s, report, path = b.state[0], r[0], b.paths[best]
    matched = path.matched / s.heard
    if is_free(b, best):
        report.excused = max(0.0, report.fit - matched)
    else:
        report.excused *= s.keep
    report.fit = matched + report.excused
    if report.owed > 0:
        against = 1.5 if s.crowded > _CROWDED else 2.0
        if b.chords.facts[path.chord].resting and not path.leaps:
            against = 1.0  # in a rest, other players' notes say nothing against the place
        report.owed = min(report.owed + against * unexpected - s.total, b.detector[0].recent)
        if s.heard < _FIRST_NOTE:  # the player has left out the introduction, and holds a note
            report.owed -= _NEAR_PROOF * _PROOF * b.detector[0].recent * HOP_S / _ALONE_S
    if report.moved and report.owed <= 0:
        report.moved = 0
        report.leaps += 1
    confidence = _agreement(b, best) * min(1.0, report.fit / _GOOD_FIT)
    return float(max(1e-3, min(confidence, 0.8 * CONFIRMED if report.owed > 0 else 1.0)))


@kernel
def fill_report(b: Beam, r: Array, best: int, unexpected: float) -> None:
    """Fill the report `r` from path `best`."""
    report, c, path = r[0], b.chords, b.paths[best]
    chord = path.chord
    ahead = max(chord, 1)
    span = c.quarters[ahead + 1] - c.quarters[ahead]
    span_s = max(1e-3, c.seconds[ahead + 1] - c.seconds[ahead]) * path.stretch
    report.tempo_bpm = 60 * span / span_s
    if path.entered < 0:
        report.confidence = 0.0
        return
    now_s = b.state[0].hop * HOP_S
    elapsed_s = now_s - path.entered_s
    begun = elapsed_s >= _SPREAD_S or share_heard(b, best) >= _BEGUN
    if unexpected > 0.1:
        report.free_note_s = now_s
    _note_onset(b, r, best, begun)
    quarter = _glide(b, r, best, elapsed_s) if begun else max(0.0, c.quarters[chord] - _SHORT_OF)
    if b.detector[0].has_others:
        _count_others(b, r, chord)
        quarter = min(quarter, _short_of(b, _awaited(b, report.played)))
    _notice_leap(b, r, best, quarter)
    report.quarter = quarter
    report.confidence = _confidence(b, r, best, unexpected)
