"""Notes that belong to no chord: ornaments, cadenzas, other players, and the wrong octave.

Where the score allows such notes they come at a higher rate than strays, so a path that is there
gains log(rate / stray rate) for each, and need not run ahead to explain them.
"""

import math

from pyonmf.engine.jit import kernel
from pyonmf.events import KEYS
from pyonmf.follow.beam import Beam
from pyonmf.follow.chords import OTHER, RAPID
from pyonmf.follow.hearing import OCTAVE, slot_of
from pyonmf.settings import HOP_S

_UNEXPECTED_S = 1.5  # over which unexpected notes are counted
_CROWDED_S = 8.0  # the same for the notes of other parts
_OCTAVE_NOTES = 6.0  # over which the player's octave is judged
_AGAIN_HOPS = 8  # after which evidence for a note is another strike of its ornament
_EXPECTED_REPEAT = 0.2  # how much a strike that the score repeats counts towards stray repeats
_LINGER = 1.5  # an ornament that ends before the next chord may last so many times its length,
_LINGER_S = 0.2  # and so much more
_OVERDUE = -3.0  # the survival of a path that can only be pausing
_STALL_COST = 0.8  # of each note that is heard in such a pause,
_MOST_STALL_STRAYS = 8.0  # up to so many
_TRILLING = 4.0  # recent strikes on an ornament's keys
_TRILL_GAP_HOPS = (12, 30)  # a silence that ends a trill
_TRILL_GAP_COST = 0.15  # a hop


@kernel
def is_free(b: Beam, at: int) -> bool:
    """Whether a path waits for the first note, is in a rest of the player's, or at a fermata."""
    path = b.paths[at]
    free_s = b.chords.facts[path.chord].free_s
    if path.entered < 0:
        return True
    return bool((b.state[0].hop - path.entered) * HOP_S >= free_s * path.stretch)


@kernel
def weigh_unwritten(b: Beam, at: int) -> None:
    """Add to a path's weight for the evidence outside its chords, and keep count of its fit."""
    s, path = b.state[0], b.paths[at]
    row = b.chords.facts[path.chord].ornament
    gain = matched = 0.0
    if s.active:
        free = is_free(b, at)
        free_rate = free * s.unexpected / b.detector[0].free_keys
        stalled = path.survival < _OVERDUE and s.found and not free
        timely = math.exp(path.survival)  # an ornament fades as its next chord falls due
        lasting_s = b.chords.facts[path.chord].ornament_s * path.stretch
        timely *= s.entered_s - path.entered_s < _LINGER * lasting_s + _LINGER_S
        for index in range(s.active):
            key = b.active[index]
            ornament_rate = b.chords.ornaments[row, key]
            slot = slot_of(b, at, key)
            if slot >= 0 and not (ornament_rate and s.hop - b.slots[at, slot].due > _AGAIN_HOPS):
                continue
            ratio = max(ornament_rate * timely, free_rate) / b.stray[key]
            if ratio > 1:
                gain += b.evidence[key] * math.log(ratio)
            if ornament_rate:
                matched += b.evidence[key] * b.news[key]
            else:
                if stalled and path.strays < _MOST_STALL_STRAYS:
                    gain -= _STALL_COST * b.evidence[key]
                path.strays += b.evidence[key]
        for slot in range(path.notes):
            note = b.slots[at, slot]
            matched += b.support[note.kind, note.key] * b.news[note.key]
    if row and _TRILL_GAP_HOPS[0] < s.quiet <= _TRILL_GAP_HOPS[1]:
        strikes = 0.0
        for key in range(KEYS):
            strikes += b.busy[key] * (b.chords.ornaments[row, key] > 0)
        gain -= _TRILL_GAP_COST * (strikes > _TRILLING)
    path.matched = s.keep * path.matched + min(matched, s.news)
    path.settled += gain
    path.weight += gain


@kernel
def learn_from(b: Beam, shown: int) -> float:
    """Count the notes that the shown path did not expect, and those an octave from its own.

    Gives this hop's evidence of the first.
    """
    s = b.state[0]
    row = b.chords.facts[b.paths[shown].chord].ornament
    unexpected = at_pitch = below = above = 0.0
    for index in range(s.active):
        key = b.active[index]
        evidence = b.evidence[key]
        slot = slot_of(b, shown, key)
        expected = (slot >= 0 and b.slots[shown, slot].kind == RAPID) or b.chords.ornaments[
            row, key
        ] > 0
        b.repeats[key] += evidence * (_EXPECTED_REPEAT if expected else 1.0)
        if slot >= 0:
            at_pitch += evidence * (b.slots[shown, slot].kind != OTHER)
            continue
        over = slot_of(b, shown, key + OCTAVE)
        under = slot_of(b, shown, key - OCTAVE)
        if over >= 0 and b.slots[shown, over].kind != OTHER:
            below += evidence
        elif under >= 0 and b.slots[shown, under].kind != OTHER:
            above += evidence
        elif over < 0 and under < 0 and not b.chords.ornaments[row, key]:
            unexpected += evidence
    s.unexpected += (unexpected + 1e-20 - HOP_S * s.unexpected) / _UNEXPECTED_S
    if b.detector[0].has_others and b.detector[0].one_line:
        s.crowded += (
            max(1e-20, s.total - at_pitch - below - above) - HOP_S * s.crowded
        ) / _CROWDED_S
    keep = math.exp(-(at_pitch + below + above) / _OCTAVE_NOTES)
    s.at_pitch = keep * s.at_pitch + at_pitch + 1e-20
    s.below = keep * s.below + below + 1e-20
    s.above = keep * s.above + above + 1e-20
    return unexpected
