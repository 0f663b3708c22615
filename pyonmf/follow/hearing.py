"""How well the notes that a path expects fit the detector's evidence.

A required note counts log(missed + heard), where `heard` is its evidence against the rate of stray
notes. An optional one counts log(1 + heard), so that nothing is lost if it never comes.
"""

import math

from pyonmf.engine.jit import kernel
from pyonmf.events import KEYS
from pyonmf.follow.beam import DEAD, OPEN_HOPS, SLOTS, Beam
from pyonmf.follow.chords import MISS, OTHER, RAPID, REQUIRED
from pyonmf.settings import HOP_S

OCTAVE = 12
_REPEAT_HOPS = 6
_FAINT = 0.02  # evidence that is not worth a new path
STRUCK = 0.1  # evidence of a note that is probably there
_BUSY = 0.8  # stray notes a second that a key gains for each recent strike, as in a trill
_SPARSE = 600.0  # how much rarer a clear stray is when little is played, as in a slow line
_RATE_S = 3.0  # over which notes a second are counted
_CLEARLY = 3.0  # `heard` of a note that is there
_TRIED_OCTAVE = 0.1  # what a note an octave away counts for while many notes are unexpected
_MISFIT = (0.5, 0.8)  # shares of unexpected notes, between which it rises to that
_RAPID_HEARD = 0.7  # the chance that a note of a written trill is played and heard
_OTHER_OCTAVE = 0.3  # what another part's note counts for in the wrong octave, with one line
_MASKED = 0.5  # the share of that for a note of the player's, while other parts are heard
_CROWDED = 0.03  # the share of the notes from other parts that fall on any one key
_RECENT_NOTES = 8.0


@kernel
def octave_shares(b: Beam) -> tuple[float, float]:
    """What a note counts for if it is an octave below the player's written one, and above."""
    s = b.state[0]
    misfit = s.unexpected / max(s.rate, 1.0)
    trial = min(1.0, (misfit - _MISFIT[0]) / (_MISFIT[1] - _MISFIT[0]))
    least = max(b.detector[0].octave, _TRIED_OCTAVE * trial)
    everything = s.at_pitch + s.below + s.above
    return max(least, (s.below / everything) ** 2), max(least, (s.above / everything) ** 2)


@kernel
def _count_evidence(b: Beam) -> int:
    """Keep the statistics of recent notes. Gives the key with the most evidence."""
    s, e = b.state[0], b.evidence
    loudest = 0
    s.total = s.news = 0.0
    s.active = 0
    for key in range(KEYS):
        s.total += e[key]
        b.news[key] = 1 / max(1.0, b.busy[key] - 1)
        s.news += e[key] * b.news[key]
        b.unclaimed[key] = 0.97 * b.unclaimed[key] + e[key] + 1e-20
        if e[key] > e[loudest]:
            loudest = key
        if e[key] > _FAINT / 4:
            b.active[s.active] = key
            s.active += 1
    s.rate += (s.total + 1e-20 - HOP_S * s.rate) / _RATE_S
    s.keep = math.exp(-s.news / b.detector[0].recent)
    s.heard = s.keep * s.heard + s.news
    s.quiet = 0 if e[loudest] > STRUCK else s.quiet + 1
    return loudest


@kernel
def _spread(b: Beam, key: int, support: float, odds: float) -> None:
    """Let what is heard at `key` count for the notes that are written there and an octave away."""
    b.support[REQUIRED, key] += support
    b.odds[REQUIRED, key] += odds
    below, above = octave_shares(b)
    for written, share in ((key + OCTAVE, below), (key - OCTAVE, above)):
        if 0 <= written < KEYS:
            b.support[REQUIRED, written] += min(1.0, 2 * share) * support
            b.odds[REQUIRED, written] += share * odds


@kernel
def _spread_others(b: Beam, key: int) -> None:
    """Of another part's chord, a detector of one line gives any one note, in any octave."""
    one_line = b.detector[0].one_line
    for written in range(key % OCTAVE, KEYS, OCTAVE) if one_line else range(key, key + 1, 1):
        support = b.evidence[key] * (1.0 if written == key else _OTHER_OCTAVE)
        b.support[OTHER, written] += support
        b.odds[OTHER, written] += support / b.stray[key]
        if written != key:  # so, when they are heard, may a note of the player's be
            masked = _MASKED * min(1.0, b.state[0].crowded) * support / b.stray[key]
            b.odds[REQUIRED, written] += masked


@kernel
def weigh_keys(b: Beam) -> int:
    """Turn this hop's evidence into odds. Gives the key with the most, or -1 if all is faint."""
    s, detector, e = b.state[0], b.detector[0], b.evidence
    loudest: int = _count_evidence(b)
    sparseness = _SPARSE / (1 + s.rate) ** 2
    for kind in range(3):
        for key in range(KEYS):
            b.support[kind, key] = b.odds[kind, key] = 0.0
    for key in range(KEYS):
        support = float(e[key])
        if 2 <= key < KEYS - 2:
            support += detector.semitone * (e[key - 1] + e[key + 1])
            support += detector.tone * (e[key - 2] + e[key + 2])
        if support > 0:
            stray = detector.stray / (1 + sparseness * support**2)
            stray += _CROWDED * s.crowded
            repeats = _BUSY * max(0.0, b.repeats[key] - 1)
            b.stray[key] = stray + repeats
            _spread(b, key, support, support / b.stray[key])
            _spread_others(b, key)
        b.busy[key] = 0.99 * b.busy[key] + e[key] + 1e-20
        b.repeats[key] = 0.99 * b.repeats[key] + 1e-20
    fading = math.exp(-s.total / _RECENT_NOTES)
    for key in range(KEYS):
        b.support[RAPID, key] = b.support[REQUIRED, key]
        b.odds[RAPID, key] = b.odds[REQUIRED, key]
        b.recent[key] = min(1.0, fading * b.recent[key] + b.support[REQUIRED, key] + 1e-20)
    return loudest if e[loudest] > _FAINT else -1


@kernel
def _note_worth(b: Beam, kind: int, age: int, heard: float) -> float:
    if kind == REQUIRED:
        return float(MISS + (1 - MISS) * (b.lateness[1, age] + heard))
    return float(1 + heard * (_RAPID_HEARD if kind == RAPID else b.state[0].others))


@kernel
def chord_worth(b: Beam, chord: int) -> float:
    """The weight of its notes to a path that reaches it now; DEAD if none of them is heard."""
    c = b.chords
    worth = 1.0
    strongest = 0.0
    for index in range(c.firsts[chord], c.firsts[chord + 1]):
        key, kind = c.keys[index], c.kinds[index]
        worth *= _note_worth(b, kind, 0, b.odds[kind, key] * b.lateness[0, 0])
        strongest = max(strongest, b.support[kind, key])
    return math.log(worth) if strongest > _FAINT else DEAD


@kernel
def listen(b: Beam, at: int) -> float:
    """Give this hop's evidence to the notes that a path expects. Gives the open ones' weight."""
    path, hop = b.paths[at], b.state[0].hop
    worth = 1.0
    kept = 0
    for slot in range(path.notes):
        note = b.slots[at, slot]
        age = hop - note.due
        note.heard += b.odds[note.kind, note.key] * b.lateness[0, age]
        note.support += b.support[note.kind, note.key]
        own = _note_worth(b, note.kind, age, note.heard)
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
    """Of the player's notes in a path's chord. Higher ones count for more: a bass may be early."""
    path = b.paths[at]
    rank = 0
    heard = everything = 1e-9
    for slot in range(path.notes):
        note = b.slots[at, slot]
        if note.due == path.entered and note.kind != OTHER:
            heard += rank * min(1.0, note.heard / _CLEARLY)
            everything += rank
            rank += 1
    return heard / everything


@kernel
def own_support(b: Beam, at: int) -> float:
    """The evidence so far for the player's notes in a path's chord."""
    path = b.paths[at]
    support = 0.0
    for slot in range(path.notes):
        note = b.slots[at, slot]
        if note.due == path.entered and note.kind != OTHER:
            support += note.support
    return support


@kernel
def slot_of(b: Beam, at: int, key: int) -> int:
    """The slot in which a path listens for `key`, or -1."""
    found = -1
    for slot in range(b.paths[at].notes):
        if b.slots[at, slot].key == key:
            found = slot
    return found


@kernel
def expect(b: Beam, at: int) -> float:
    """A path has reached its chord on this hop: listen for its notes. Gives what `listen` does."""
    path, c, hop = b.paths[at], b.chords, b.state[0].hop
    closed = 1.0
    for index in range(c.firsts[path.chord], c.firsts[path.chord + 1]):
        key, kind = c.keys[index], c.kinds[index]
        same = slot_of(b, at, key)
        if same >= 0 and hop - b.slots[at, same].due < _REPEAT_HOPS:
            closed *= MISS if kind == REQUIRED else 1.0  # one strike cannot be two notes
            continue
        if same >= 0 or path.notes == SLOTS:
            old = b.slots[at, max(same, 0)]
            closed *= _note_worth(b, old.kind, hop - old.due, old.heard)
            path.notes -= 1
            for slot in range(max(same, 0), path.notes):
                b.slots[at, slot] = b.slots[at, slot + 1]
        note = b.slots[at, path.notes]
        note.key = key
        note.kind = kind
        note.due = hop
        note.heard = b.odds[kind, key] * b.lateness[0, 0]
        note.support = b.support[kind, key]
        path.notes += 1
    path.settled += math.log(closed)
    worth = 1.0
    for slot in range(path.notes):
        note = b.slots[at, slot]
        worth *= _note_worth(b, note.kind, hop - note.due, note.heard)
    return math.log(worth)
