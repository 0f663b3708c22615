"""What a singer's notes have shown so far: their own tuning, scale and vibrato.

A key has to be chosen while the voice is still on its way to the note. Singers come back to the
same few pitches, so those that they have sung are the likelier. All pitches here are on the MIDI
scale with A at 440 Hz.
"""

import math
from typing import NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.dsp.tuning import NoteTuner, tune_to_pitch
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import fill, zeros

_PER_SEMITONE = 16
_CLASSES = 12 * _PER_SEMITONE
_REACH = 4  # semitones from a note's key within which its pitch is counted
_LEAST_HOPS = 4  # of clear pitch, for a note to count
_TUNING_HOPS = 20  # and for it to count for the tuning
_SETTLED_HOPS = 14  # and for its median to be trusted; twice as many under wide vibrato
_KEEP = 0.97  # per note, of what the earlier ones showed
_SCATTER = 0.35  # semitones by which a singer misses a pitch that they have sung before
_UNKNOWN_NOTES = 40.0  # the belief that any pitch may come weighs as much as so many notes
_VIBRATO_HOPS = 40  # a shorter note shows no vibrato
# Between the quartiles of a note's pitch, in semitones: where vibrato begins to mislead, and
# where it surely does.
_NARROW = 0.7
_WIDE = 0.9


class Intonation(NamedTuple):
    sung: Array  # by pitch class, finely: a bump for each note, fading with every later one
    counts: Array  # of the sounding note's hops, by their distance from its key
    state: Array  # `swing` is the usual distance between the quartiles of a long note


def make_intonation() -> Intonation:
    state = record(key=0, hops=0, notes=0.0, swing=_WIDE)
    return Intonation(zeros(_CLASSES), zeros(2 * _REACH * _PER_SEMITONE), state)


@kernel
def familiarity(singer: Intonation, pitch: float) -> float:
    """How much likelier this pitch is than it would be for an unknown singer."""
    sung = singer.sung[int(pitch * _PER_SEMITONE + 0.5) % _CLASSES]
    return float((_UNKNOWN_NOTES + sung) / (_UNKNOWN_NOTES + singer.state[0].notes))


@kernel
def wide_vibrato(singer: Intonation) -> float:
    """From 0 to 1, how far vibrato may hide a note's key. It is 1 until a note has been heard."""
    return float(max(0.0, min(1.0, (singer.state[0].swing - _NARROW) / (_WIDE - _NARROW))))


@kernel
def hear_pitch(singer: Intonation, key: int, pitch: float) -> None:
    """One hop of the note on the MIDI key `key`."""
    s = singer.state[0]
    at = int((pitch - key + _REACH) * _PER_SEMITONE + 0.5)
    if 0 <= at < singer.counts.size:
        singer.counts[at] += 1
        s.key = key
        s.hops += 1


@kernel
def _quantile(singer: Intonation, share: float) -> float:
    """The pitch below which the note has spent this share of its time."""
    s = singer.state[0]
    at = 0
    below = singer.counts[0]
    while below < share * s.hops and at + 1 < singer.counts.size:
        at += 1
        below += singer.counts[at]
    return float(s.key - _REACH + at / _PER_SEMITONE)


@kernel
def settled_pitch(singer: Intonation) -> float:
    """The median pitch of the note so far, or 0 while too little of it has been heard."""
    enough = _SETTLED_HOPS * (1 + wide_vibrato(singer))
    return _quantile(singer, 0.5) if singer.state[0].hops >= enough else 0.0


@kernel
def forget_note(singer: Intonation) -> None:
    """Drop what has been heard of the sounding note."""
    fill(singer.counts, 0.0)
    singer.state[0].hops = 0


@kernel
def learn_note(singer: Intonation, tuner: NoteTuner) -> None:
    """At a note's end: add what was heard of it to the vibrato, the scale and the tuning."""
    s = singer.state[0]
    if not s.hops:
        return
    if s.hops >= _VIBRATO_HOPS:
        swing = min(1.5, _quantile(singer, 0.75) - _quantile(singer, 0.25))
        s.swing += (0.5 if s.notes else 1.0) * (swing - s.swing)
    elif not s.notes:
        s.swing = 0.0
    if s.hops >= _LEAST_HOPS:
        pitch = _quantile(singer, 0.5)
        s.notes = _KEEP * s.notes + 1
        height = 12 / (_SCATTER * math.sqrt(2 * math.pi))  # so that a bump's mean is 1
        for i in range(_CLASSES):
            away = ((i / _PER_SEMITONE - pitch + 6) % 12 - 6) / _SCATTER
            singer.sung[i] = _KEEP * singer.sung[i] + height * math.exp(-min(away**2 / 2, 25.0))
        if s.hops >= _TUNING_HOPS:
            tune_to_pitch(tuner, pitch)
    forget_note(singer)
