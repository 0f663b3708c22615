"""A score as the chords that are struck, and what else may be heard between them.

A note is required if it is the player's and can be heard by itself. The notes of other parts are
optional. So are those of a trill or tremolo that is written out, since players add and drop
them and detectors miss many. A chord is required if one of its notes is.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.follow.written import Figure, Written, written
from pyonmf.io.score import Score

REQUIRED, RAPID, OTHER = range(3)  # kinds of note: the last two are optional
MISS = 0.2  # the chance that a required note is not heard
MOST_KEYS = 10  # of a chord
CONTEXT = 6  # notes before a chord, by which a place is recognised
NEVER_S = 1e9
_TOGETHER = 1 / 48  # quarters
_RAPID_S = 0.2  # between strikes of one key
_RAPID_STRIKES = 4
_RAPID_RATE = 1.0  # strikes a second that a player may add to such a series
_REST_S = 1.0  # a shorter silence of the player's is no rest
_MOST_MISSED = 3  # notes of one chord that count against passing over it

_CHORD = np.dtype(
    [
        ("required", "i8"),  # the next required chord after it, or the end
        ("own", "i8"),  # the next chord after it with a note of the player's, or the end
        ("count", "i8"),  # required chords up to and including it
        ("fermatas", "i8"),  # that have ended by it
        ("ornament", "i8"),  # its row of `ornaments`
        ("resting", "i8"),  # whether the player has a rest before their next note
        ("missed", "f8"),  # the log chance of hearing none of the chords up to and including it
        ("ornament_s", "f8"),  # written time after it until which its ornaments go on
        ("free_s", "f8"),  # written time after it from which any note may be heard
        ("fermata_s", "f8"),  # written time after it at which a fermata on it ends
    ]
)


class Chords(NamedTuple):
    """Chord 0 is the silence before the start and the last is the end; neither has keys."""

    quarters: Array
    seconds: Array  # at the written tempo
    facts: Array  # per chord
    firsts: Array  # chord j has keys[firsts[j] : firsts[j + 1]], and as many kinds
    keys: Array  # counted from the piano's lowest
    kinds: Array
    key_firsts: Array  # the player has key k in chords places[key_firsts[k] : key_firsts[k + 1]]
    places: Array
    contexts: Array  # per chord, the keys of the last notes before it
    ornaments: Array  # rows of strikes a second by key; row 0 has none
    # At a repeat sign, chord j may also lead to chords turns[turn_firsts[j] : turn_firsts[j + 1]].
    turn_firsts: Array
    turn_lasts: Array  # j, for each of them
    turns: Array
    turns_s: Array  # the written time that each takes


def _turns(score: Score, quarters: Array) -> tuple[Array, Array, Array, Array]:
    signs = np.reshape(score.jumps, (-1, 2))
    chords = 1 + np.searchsorted(quarters[1:-1], signs - _TOGETHER)
    possible = (chords[:, 0] > 1) & (chords[:, 1] < len(quarters) - 1)
    signs = signs[possible]
    lasts = chords[possible, 0] - 1
    nexts = chords[possible, 1]
    before_s = score.seconds(signs[:, 0]) - score.seconds(quarters[lasts])
    after_s = score.seconds(quarters[nexts]) - score.seconds(signs[:, 1])
    return np.searchsorted(lasts, np.arange(len(quarters) + 1)), lasts, nexts, before_s + after_s


def _key(pitches: Array) -> Array:
    return np.asarray(np.clip(pitches - LOWEST_KEY, 0, KEYS - 1), np.int64)


def _kinds(score: Score, notes: Written) -> tuple[Array, list[Figure]]:
    """The kind of each note, and the series in which one key is rapidly repeated.

    The first strike of a series stays required, as it marks where the series begins.
    """
    kinds = np.where(notes.own, REQUIRED, OTHER)
    figures = []
    times_s = score.seconds(notes.starts)
    for pitch in np.unique(notes.pitches):
        strikes = np.flatnonzero(notes.own & (notes.pitches == pitch))
        breaks = 1 + np.flatnonzero(np.diff(times_s[strikes]) > _RAPID_S)
        for first, end in zip([0, *breaks], [*breaks, len(strikes)], strict=True):
            if end - first < _RAPID_STRIKES:
                continue
            series = strikes[first:end]
            if len(np.unique(times_s[series])) >= _RAPID_STRIKES:
                kinds[series[times_s[series] > times_s[series[0]]]] = RAPID
                start, stop = notes.starts[series[[0, -1]]].tolist()
                figures.append(Figure(start, stop, (int(pitch),), _RAPID_RATE))
    return kinds, figures


def _gather(notes: Written, kinds: Array) -> tuple[list[float], list[list[tuple[int, int]]]]:
    """The quarter of each chord but the end, and its (key, kind) from the bass up."""
    quarters = [0.0]
    chords: list[dict[int, int]] = [{}]
    columns = (notes.starts.tolist(), _key(notes.pitches).tolist(), kinds.tolist())
    for start, key, kind in zip(*columns, strict=True):
        if len(chords) == 1 or start > quarters[-1] + _TOGETHER:
            quarters.append(start)
            chords.append({})
        chords[-1][key] = min(kind, chords[-1].get(key, OTHER))
    # Of too many notes, the player's are kept, and then the highest.
    ranked = (sorted(chord.items(), key=lambda n: (n[1] == OTHER, -n[0])) for chord in chords)
    return quarters, [sorted(chord[:MOST_KEYS]) for chord in ranked]


def _without_doublings(chord: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Other parts count in any octave for a detector of one line, and one note must count once."""
    kept = [note for note in chord if note[1] != OTHER]
    for key, kind in reversed(chord):
        if all((key - other) % 12 for other, _ in kept):
            kept.append((key, kind))
    return sorted(kept)


def _next(marked: Array) -> Array:
    """For each chord, the next one after it that is marked, or else the last."""
    indices = np.append(np.flatnonzero(marked), len(marked) - 1)
    after = np.searchsorted(indices, np.arange(len(marked)), "right")
    return np.asarray(indices[np.minimum(after, len(indices) - 1)])


def _contexts(chords: list[list[tuple[int, int]]]) -> Array:
    """A chord of the player's is known by the player's notes, since the others may go unheard."""
    contexts = []
    own = everyone = [KEYS] * CONTEXT  # a key that is never heard
    for chord in chords:
        keys = [key for key, kind in chord if kind != OTHER]
        contexts.append(own if keys else everyone)
        own = (own + keys)[-CONTEXT:]
        everyone = (everyone + [key for key, _ in chord])[-CONTEXT:]
    return np.array(contexts, np.uint8)


def _mark_ornaments(facts: Array, score: Score, quarters: Array, figures: list[Figure]) -> Array:
    """Give each chord the row of the ornaments that sound between it and the next."""
    rates: dict[int, dict[int, float]] = {}
    ends = quarters.copy()
    for start, end, pitches, rate in figures:
        first = int(np.searchsorted(quarters[:-1], start + _TOGETHER)) - 1
        for chord in range(max(0, first), int(np.searchsorted(quarters[:-1], end - _TOGETHER))):
            ends[chord] = max(ends[chord], end)
            for key in _key(np.array(pitches)).tolist():
                own = rates.setdefault(chord, {})
                own[key] = max(rate, own.get(key, 0.0))
    lasting_s = score.seconds(ends) - score.seconds(quarters)
    ends_early = ends + _TOGETHER < quarters[facts["required"]]
    facts["ornament_s"] = np.where(ends_early, lasting_s, NEVER_S)
    rows: dict[tuple[tuple[int, float], ...], int] = {(): 0}
    for chord, own in rates.items():
        facts["ornament"][chord] = rows.setdefault(tuple(sorted(own.items())), len(rows))
    table = np.zeros((len(rows), KEYS), np.float32)
    for row, index in rows.items():
        for key, rate in row:
            table[index, key] = rate
    return table


def _mark_freedom(facts: Array, score: Score, quarters: Array, notes: Written) -> None:
    """Anything may be heard in the player's rests, from other players, and at a fermata."""
    seconds = score.seconds(quarters)
    starts = notes.starts[notes.own]
    begun = np.searchsorted(starts, quarters + _TOGETHER)
    begun[0] = 0
    silent_s = score.seconds(np.append(0.0, np.maximum.accumulate(notes.ends[notes.own]))[begun])
    entry_s = np.append(score.seconds(starts), NEVER_S)[begun]
    rest = entry_s - silent_s >= _REST_S
    rest[0] = rest[0] and not notes.own[0]  # bars of silence before the first note are no rest
    rest[-2:] = False  # nor is the end
    facts["resting"] = rest
    free_s = np.where(rest, silent_s - seconds, NEVER_S)
    facts["fermata_s"] = NEVER_S
    for start, end in notes.fermatas:
        last = int(np.searchsorted(quarters[1:-1], end - _TOGETHER))
        facts["fermatas"][last + 1 :] += 1
        # The chord before is included, as the note under the fermata may have been missed.
        for chord in range(max(1, last - 1), last + 1):
            from_s = score.seconds(max(start, quarters[last])) - seconds[chord]
            free_s[chord] = min(free_s[chord], from_s)
        facts["fermata_s"][last] = score.seconds(end) - seconds[last]
    facts["free_s"] = free_s


def make_chords(score: Score, one_line: bool) -> Chords:
    notes = written(score)
    kinds, series = _kinds(score, notes)
    starts, chords = _gather(notes, kinds)
    if one_line:
        chords = list(map(_without_doublings, chords))
    chords.append([])
    quarters = np.array([*starts, max(score.length, starts[-1] + 0.1)])
    sizes = [len(chord) for chord in chords]
    keys, kinds = np.array([note for chord in chords for note in chord], np.int64).T.copy()
    owners = np.repeat(np.arange(len(chords)), sizes)
    required = np.bincount(owners[kinds == REQUIRED], minlength=len(chords))

    facts = np.zeros(len(chords), _CHORD)
    facts["required"] = _next(required > 0)
    facts["own"] = _next(np.bincount(owners[kinds != OTHER], minlength=len(chords)) > 0)
    facts["count"] = np.cumsum(required > 0)
    facts["missed"] = math.log(MISS) * np.cumsum(np.minimum(required, _MOST_MISSED))
    _mark_freedom(facts, score, quarters, notes)
    ornaments = _mark_ornaments(facts, score, quarters, notes.ornaments + series)

    own = np.flatnonzero(kinds != OTHER)
    order = own[np.argsort(keys[own], kind="stable")]
    return Chords(
        quarters,
        score.seconds(quarters),
        facts,
        np.cumsum([0, *sizes]),
        keys,
        kinds,
        np.searchsorted(keys[order], np.arange(KEYS + 1)),
        owners[order],
        _contexts(chords),
        ornaments,
        *_turns(score, quarters),
    )
