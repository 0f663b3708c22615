"""Follows the pitch of A from where spectral peaks, or whole notes, lie between the semitones."""

import math
from typing import NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel, record

_EVERY = 4  # hops
_KEEP = 0.998  # per measurement: a memory of 20 s
_LOW_HZ, _HIGH_HZ = 180.0, 1800.0  # below, peaks merge; above, a piano is stretched
_ENOUGH = 10.0  # peaks as strong as the strongest lately, that have to agree
_EARLY_S = (0.06, 0.24)  # of a note: one period of vibrato, after the attack and before a bend
_BENT = 0.1  # semitones between the early part and the rest
_KEEP_NOTE = 0.97
_LEAST_NOTES = 4.5
_AGREEMENT = 0.68  # the least length of the circular mean


class Tuner(NamedTuple):
    bin_hz: float
    state: Array


def make_tuner(bin_hz: float) -> Tuner:
    return Tuner(bin_hz, record(hops=0, x=0.0, y=0.0, weight=0.0, strongest=0.0, hz=440.0))


@kernel
def follow_tuning(tuner: Tuner, power: Array) -> float:
    """The circular mean of the peaks' distances from equal temperament, as the frequency of A."""
    s = tuner.state[0]
    s.hops += 1
    if s.hops % _EVERY:
        return float(s.hz)
    first, last = int(_LOW_HZ / tuner.bin_hz), int(_HIGH_HZ / tuner.bin_hz)
    least = 1e-16
    for k in range(first // 4, last):
        least = max(least, 0.02 * power[k])
    loudest = power[first]
    for k in range(first // 4, power.size):
        loudest = max(loudest, power[k])
    s.strongest = max(_KEEP * s.strongest, math.sqrt(loudest) + 1e-12)
    for k in range(first, last):
        peak = power[k]
        if peak < least or peak <= power[k - 1] or peak < power[k + 1]:
            continue
        if peak < 2 * (power[k - 4] + power[k + 4]):  # too wide for a steady partial
            continue
        below, above = math.log(power[k - 1] / peak + 1e-9), math.log(power[k + 1] / peak + 1e-9)
        hz = (k + 0.5 * (below - above) / min(below + above, -1e-6)) * tuner.bin_hz
        angle = 2 * math.pi * 12 * math.log2(hz / 440)
        weight = math.sqrt(peak)
        s.x += weight * math.cos(angle)
        s.y += weight * math.sin(angle)
        s.weight += weight
    s.x, s.y, s.weight = _KEEP * s.x, _KEEP * s.y, _KEEP * s.weight + 1e-12
    enough = _ENOUGH * s.strongest
    if s.weight < enough:  # so far only the room's noise or a hammer's thump
        s.hz = 440.0
    elif math.hypot(s.x, s.y) > max(enough, 0.25 * s.weight):  # noise and speech agree on none
        s.hz = 440 * 2 ** (math.atan2(s.y, s.x) / (2 * math.pi * 12))
    return float(s.hz)


class NoteTuner(NamedTuple):
    """For one line, whose spectrum would follow every bend: it goes by whole, steady notes."""

    result: Array  # its `followed_hz` is set
    note: Array  # sums of the pitch in the note's early part, and after it
    state: Array


def make_note_tuner(result: Array) -> NoteTuner:
    note = record(early=0.0, early_hops=0, late=0.0, late_hops=0)
    return NoteTuner(result, note, record(x=0.0, y=0.0, weight=0.0, last_pitch=0.0))


@kernel
def hear_note(tuner: NoteTuner, pitch: float, age_s: float) -> None:
    """One hop of a note. `pitch` is on the MIDI scale with A at 440 Hz."""
    note = tuner.note[0]
    if age_s > _EARLY_S[1]:
        note.late, note.late_hops = note.late + pitch, note.late_hops + 1
    elif age_s > _EARLY_S[0]:
        note.early, note.early_hops = note.early + pitch, note.early_hops + 1


@kernel
def tune_to_pitch(tuner: NoteTuner, pitch: float) -> None:
    """Count the pitch of a whole note, unless it repeats the last. Many must agree."""
    s = tuner.state[0]
    if abs(pitch - s.last_pitch) > 0.5:
        s.x = _KEEP_NOTE * s.x + math.cos(2 * math.pi * pitch)
        s.y = _KEEP_NOTE * s.y + math.sin(2 * math.pi * pitch)
        s.weight = _KEEP_NOTE * s.weight + 1
        s.last_pitch = pitch
        if math.hypot(s.x, s.y) > max(_AGREEMENT * s.weight, math.sqrt(_LEAST_NOTES * s.weight)):
            tuner.result[0].followed_hz = 440 * 2 ** (math.atan2(s.y, s.x) / (2 * math.pi * 12))


@kernel
def tune_to_note(tuner: NoteTuner) -> None:
    """At a note's end: count the pitch that `hear_note` was given, unless it was bent."""
    note = tuner.note[0]
    pitch = note.early / max(note.early_hops, 1)
    if note.late_hops and abs(note.late / note.late_hops - pitch) < _BENT:
        tune_to_pitch(tuner, pitch)
    note.early = note.late = 0.0
    note.early_hops = note.late_hops = 0
