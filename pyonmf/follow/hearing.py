"""How well the notes that a path expects fit the detector's evidence.

Each counts log(missed + heard), where `heard` is the evidence against the rate of stray notes.
"""

import math

from pyonmf.engine.jit import kernel
from pyonmf.events import KEYS
from pyonmf.follow.beam import DEAD, OPEN_HOPS, SLOTS, Beam
from pyonmf.settings import HOP_S

MISS = 0.2  # the chance that a note of the score is not heard
_REPEAT_HOPS = 6
_FAINT = 0.02  # evidence that is not worth a new path
_BUSY = 0.8  # stray notes a second that a key gains for each recent strike, as in a trill
_SPARSE = 600.0  # how much rarer a clear stray is when little is played, as in a slow line
_RATE_S = 3.0  # over which notes a second are counted
_CLEARLY = 3.0  # `heard` of a note that is there


@kernel
def weigh_keys(b: Beam) -> int:
    """Turn this hop's evidence into odds. Gives the key with the most, or -1 if all is faint."""
    s, loudest, total = b.state[0], 0, 0.0
    sparseness = _SPARSE / (1 + s.rate) ** 2
    detector, e = b.detector[0], b.evidence
    for key in range(KEYS):
        b.support[key] = e[key]
    for key in range(2, KEYS - 2):
        b.support[key] += detector.semitone * (e[key - 1] + e[key + 1])
        b.support[key] += detector.tone * (e[key - 2] + e[key + 2])
    for key in range(KEYS):
        stray = detector.stray / (1 + sparseness * b.support[key] ** 2)
        b.odds[key] = b.support[key] / (stray + _BUSY * max(0.0, b.busy[key] - 1))
        b.busy[key] = 0.99 * b.busy[key] + e[key] + 1e-20
        total += b.evidence[key]
    s.rate += (total + 1e-20 - HOP_S * s.rate) / _RATE_S
    for key in range(KEYS):
        loudest = key if b.evidence[key] > b.evidence[loudest] else loudest
    return loudest if b.evidence[loudest] > _FAINT else -1


@kernel
def chord_worth(b: Beam, chord: int) -> float:
    """The weight of its notes to a path that reaches it now; DEAD if none of them is heard."""
    c, worth, strongest = b.chords, 1.0, 0.0
    for index in range(c.firsts[chord], c.firsts[chord + 1]):
        key = c.keys[index]
        worth *= MISS + (1 - MISS) * (b.lateness[1, 0] + b.odds[key] * b.lateness[0, 0])
        strongest = max(strongest, b.support[key])
    return math.log(worth) if strongest > _FAINT else DEAD


@kernel
def _note_worth(later: float, heard: float) -> float:
    return MISS + (1 - MISS) * (later + heard)


@kernel
def listen(b: Beam, at: int) -> float:
    """Give this hop's evidence to the notes that a path expects. Gives the open ones' weight."""
    path, hop, worth, kept = b.paths[at], b.state[0].hop, 1.0, 0
    for slot in range(path.notes):
        note = b.slots[at, slot]
        age = hop - note.due
        note.heard += b.odds[note.key] * b.lateness[0, age]
        own = _note_worth(b.lateness[1, age], note.heard)
        if age < OPEN_HOPS - 1:
            worth *= own
            b.slots[at, kept] = note
            kept += 1
        else:
            path.settled += math.log(own)
    path.notes = kept
    return math.log(worth) if kept else 0.0


@kernel
def share_heard(b: Beam, at: int) -> float:
    """Of the notes of a path's chord. Higher ones count for more, as the bass may come early."""
    path, rank, heard, everything = b.paths[at], 0, 1e-9, 1e-9
    for slot in range(path.notes):
        note = b.slots[at, slot]
        if note.due == path.entered:
            heard, everything = heard + rank * min(1.0, note.heard / _CLEARLY), everything + rank
            rank += 1
    return heard / everything


@kernel
def expect(b: Beam, at: int) -> float:
    """A path has reached its chord on this hop: listen for its notes. Gives what `listen` does."""
    path, c, hop, closed = b.paths[at], b.chords, b.state[0].hop, 1.0
    for index in range(c.firsts[path.chord], c.firsts[path.chord + 1]):
        key, same = c.keys[index], -1
        for slot in range(path.notes):
            same = slot if b.slots[at, slot].key == key else same
        if same >= 0 and hop - b.slots[at, same].due < _REPEAT_HOPS:
            closed *= MISS  # one strike cannot be two notes
            continue
        if same >= 0 or path.notes == SLOTS:
            old = b.slots[at, max(same, 0)]
            closed *= _note_worth(b.lateness[1, hop - old.due], old.heard)
            path.notes -= 1
            for slot in range(max(same, 0), path.notes):
                b.slots[at, slot] = b.slots[at, slot + 1]
        note = b.slots[at, path.notes]
        note.key, note.due, note.heard = key, hop, b.odds[key] * b.lateness[0, 0]
        path.notes += 1
    path.settled += math.log(closed)
    worth = 1.0
    for slot in range(path.notes):
        note = b.slots[at, slot]
        worth *= _note_worth(b.lateness[1, hop - note.due], note.heard)
    return math.log(worth)
