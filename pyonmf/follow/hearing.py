"""How well the notes that a path expects fit the detector's evidence.

Each counts log(missed + heard), where `heard` is the evidence against the rate of stray notes.
"""

import math

from pyonmf.engine.jit import kernel
from pyonmf.follow.beam import OPEN_HOPS, SLOTS, Beam
from pyonmf.follow.timing import timing

_REPEAT_HOPS = 6
MISS = 0.2  # the chance that a note of the score is not heard


@kernel
def _note_worth(b: Beam, at: int, slot: int) -> float:
    note = b.slots[at, slot]
    age = min(b.state[0].hop - note.due, OPEN_HOPS - 1)
    return float(MISS + (1 - MISS) * (b.lateness[1, age] + note.heard))


@kernel
def listen(b: Beam, at: int) -> None:
    """Give this hop's evidence to the notes that a path expects, and weigh the path."""
    path, worth = b.paths[at], 1.0
    for slot in range(SLOTS):
        note = b.slots[at, slot]
        if note.key >= 0:
            age = b.state[0].hop - note.due
            note.heard += b.odds[note.key] * b.lateness[0, age]
            if age < OPEN_HOPS - 1:
                worth *= _note_worth(b, at, slot)
            else:
                path.settled += math.log(_note_worth(b, at, slot))
                note.key = -1
    last = path.chord == b.chords.quarters.size - 2
    path.survival = math.log(max(timing(b, at, path.chord + 1)[1], 0.05 * last))
    path.weight = path.settled + math.log(worth) + path.survival


@kernel
def expect(b: Beam, at: int) -> None:
    """Path `at` has reached a chord on this hop: listen for its notes, and weigh the path."""
    path, c, hop = b.paths[at], b.chords, b.state[0].hop
    for key in c.keys[c.firsts[path.chord] : c.firsts[path.chord + 1]]:
        path.newest, fresh = (path.newest + 1) % SLOTS, True
        for slot in range(SLOTS):  # one strike cannot be two notes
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
            path.settled += math.log(MISS)
    path.weight = path.settled
    for slot in range(SLOTS):
        if b.slots[at, slot].key >= 0:
            path.weight += math.log(_note_worth(b, at, slot))
