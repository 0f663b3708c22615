"""A singer's pitch at each hop, and what the network of `voice` sees of it.

A small layer, shared by all keys, weighs each key's activations, partials and periodicity. The
best key is then measured finely. The network sees the sound only relative to that pitch, so it
runs once per hop and not once per key.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect import periodicity
from pyonmf.engine.detect.features import BASIC, MEASURED, RISE, TOTAL, WHOLE_FRAME, places
from pyonmf.engine.detect.periodicity import (
    LONG_PERIOD_KEY,
    Periodicity,
    make_periodicity,
    measure_periodicity,
)
from pyonmf.engine.dsp.detail import CENTRE, GRID_FIRST, GRID_SIZE, SHORT, SURPRISE
from pyonmf.engine.dsp.periods import BRIEF, LEVELS, LONGER, fine_pitch
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import LANES, larger, load, padded, splat, splat_at, store, whole, zeros
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.io.archive import Arrays

_OF_PERIODS = places(
    {
        periodicity.BRIEF: (0, -1, 1, -12, 12, -19, 19, -7, 7, 24, -5, 5),
        periodicity.LONGER: (0, -1, 1, -12, 12, -19, 19),
        periodicity.RISEN: (0, -1, 1, -12, 12),
    }
)
_OF_SPECTRUM = places(
    {
        TOTAL: (0, -1, 1, -2, 2, -12, 12, -19, 19, 24),
        RISE: (0, -1, 1, -2, 2, -12, 12, -19, 19),
        MEASURED + TOTAL: (0, -1, 1, -12, 12),
        CENTRE: (-12, 0, 7, 12, 19, 24, 28),
        MEASURED + CENTRE: (0, 12, 19, 24, 28),
        SURPRISE: (0, 12, 19),
        SHORT: (-12, 0, 7, 12, 16, 19, 24, 28),
        MEASURED + SHORT: (0, 12, 19),
        **dict.fromkeys((WHOLE_FRAME, WHOLE_FRAME + 3), (0,)),
    }
)
KEY_FEATURES = np.concatenate([_OF_PERIODS, _OF_SPECTRUM])
KEY_UNITS = 48
_SEEN_PLACES = np.concatenate([BASIC, _OF_PERIODS])

_BAND_EDGES = np.array([36, 55, 64, 71, 77, 83, 89, 95, 101, 107, 115]) - GRID_FIRST
_BANDS = len(_BAND_EDGES) - 1
# The network sees how each of these has changed over so many hops.
_PITCH_HOPS = (1, 2, 3, 5, 8, 12, 18, 26)
_LEVEL_HOPS = (1, 2, 4, 8, 16)
_BAND_HOPS = (2, 6)
_PITCH, _LEVEL, _FIRST_BAND = range(3)  # the columns of `past`
_RING = 32
_CYCLE_HOPS = 18  # of a usual vibrato
SEEN = len(_SEEN_PLACES) + 8 + 2 * len(_PITCH_HOPS) + len(_LEVEL_HOPS) + 3 * _BANDS
_LOYALTY = 1.0  # nats in favour of the keys around the last pitch


class PitchTracker(NamedTuple):
    periodicity: Periodicity
    weights: Array  # units x KEY_FEATURES
    biases: Array  # units x keys
    votes: Array  # per unit, its weight in a key's score; and last, the scores' bias
    scores: Array  # per key, the logit against there being no pitch
    past: Array  # ring of pitch, level and bands
    seen: Array
    state: Array  # `pitch` on the MIDI scale at the tuning in force, and how `sure` it is (0 to 1)


def make_pitch_tracker(arrays: Arrays) -> PitchTracker:
    return PitchTracker(
        make_periodicity(),
        padded(arrays["keys"], KEY_UNITS, len(KEY_FEATURES)),
        padded(arrays["keys_bias"].T),
        padded(np.append(arrays["score"], arrays["score_bias"])),
        zeros(whole(KEYS)),
        zeros(_RING, _FIRST_BAND + _BANDS),
        zeros(SEEN),
        record(hops=0, pitch=60.0, sure=0.0, clear=0),
    )


@kernel
def _score_keys(t: PitchTracker) -> None:
    table = t.periodicity.features.table
    w = t.weights
    width = t.scores.size
    count = w.shape[1]
    for key in range(0, width, LANES):
        score = splat_at(t.votes, KEY_UNITS)
        for unit in range(0, KEY_UNITS, 4):
            at = unit * width + key
            a, b = load(t.biases, at), load(t.biases, at + width)
            c, d = load(t.biases, at + 2 * width), load(t.biases, at + 3 * width)
            for f in range(count):
                x, j = load(table, KEY_FEATURES[f] + key), unit * count + f
                a, b = a + x * splat_at(w, j), b + x * splat_at(w, j + count)
                c, d = c + x * splat_at(w, j + 2 * count), d + x * splat_at(w, j + 3 * count)
            for i, value in enumerate((a, b, c, d)):
                score += larger(value, splat(0)) * splat_at(t.votes, unit + i)
        store(t.scores, key, score)


@kernel
def _choose_key(t: PitchTracker) -> tuple[int, float, float]:
    """(the best key's index, the chance of it or a neighbour, the chance of any pitch)"""
    s = t.state[0]
    best = 0
    for key in range(KEYS):
        t.scores[key] += _LOYALTY * s.sure * (abs(key + LOWEST_KEY - s.pitch) < 1)
        if t.scores[key] > t.scores[best]:
            best = key
    near = everything = 0.0
    for key in range(KEYS):
        if t.scores[key] > t.scores[best] - 10:
            weight = math.exp(min(t.scores[key], 60))
            everything += weight
            near += weight * (abs(key - best) <= 1)
    return best, near / (1 + everything), everything / (1 + everything)


@kernel
def _squash(value: float) -> float:
    return value / (1 + 0.5 * abs(value))


@kernel
def _describe_changes(t: PitchTracker, frame: Frame, out: Array) -> None:
    """How pitch, level and the spectrum's shape have moved, in about -2 to 2."""
    s = t.state[0]
    now = t.past[s.hops % _RING]
    now[_PITCH] = s.pitch
    now[_LEVEL] = frame.detail[LEVELS]
    for band in range(_BANDS):
        power = 0.0
        for i in range(_BAND_EDGES[band], _BAND_EDGES[band + 1]):
            power += frame.detail[SHORT * GRID_SIZE + i] ** 2
        now[_FIRST_BAND + band] = math.sqrt(power)
    floor = 0.002 * frame.state[0].reference
    at = 0
    for hops in _PITCH_HOPS:
        step = s.pitch - t.past[(s.hops + _RING - hops) % _RING, _PITCH]
        out[at] = _squash(2 * ((step + 6) % 12 - 6))
        out[at + 1] = _squash(step / 5)
        at += 2
    for hops in _LEVEL_HOPS:
        then = t.past[(s.hops + _RING - hops) % _RING, _LEVEL]
        out[at] = _squash(3 * math.log((now[_LEVEL] + floor) / (then + floor)))
        at += 1
    for band in range(_FIRST_BAND, _FIRST_BAND + _BANDS):
        out[at] = 0.5 * math.log((now[band] + floor) / (now[_LEVEL] + floor)) + 0.5
        at += 1
        for hops in _BAND_HOPS:
            then = t.past[(s.hops + _RING - hops) % _RING, band]
            out[at] = _squash(1.5 * math.log((now[band] + floor) / (then + floor)))
            at += 1


@kernel
def vibrato_centre(t: PitchTracker) -> float:
    """The middle of the last cycle of pitch if that swung widely up and down, and else 0."""
    low = high = later = t.state[0].pitch
    travelled = 0.0
    for hops in range(1, _CYCLE_HOPS + 1):
        pitch = t.past[(t.state[0].hops + _RING - hops) % _RING, _PITCH]
        low = min(low, pitch)
        high = max(high, pitch)
        travelled += abs(pitch - later)
        later = pitch
    swung = 1.2 < high - low < 3.2 and travelled > 1.35 * (high - low)
    return float((low + high) / 2) if swung else 0.0


@kernel
def track_pitch(t: PitchTracker, frame: Frame) -> None:
    """One hop: sets the state's pitch and sureness, and fills `t.seen`."""
    s = t.state[0]
    now = frame.state[0]
    s.hops += 1
    measure_periodicity(t.periodicity, frame)
    _score_keys(t)
    index, s.sure, pitched = _choose_key(t)
    key = index + LOWEST_KEY
    brief, brief_height = fine_pitch(frame.detail[BRIEF:], key, now.tuning_hz)
    longer, longer_height = fine_pitch(frame.detail[LONGER:], key, now.tuning_hz)
    s.pitch = longer if key < LONG_PERIOD_KEY else brief
    if abs(s.pitch - key) > 1.5:  # its period is longer than any lag
        s.pitch = key
    s.clear = s.sure > 0.5 or longer_height > 0.95  # a steady low note is much like hum
    for i in range(_SEEN_PLACES.size):
        t.seen[i] = t.periodicity.features.table[_SEEN_PLACES[i] + index]
    summary = (
        2 * s.sure - 1,
        2 * pitched - 1,
        -0.4 * math.log(max(1.005 - brief_height, 0.005)),
        -0.4 * math.log(max(1.005 - longer_height, 0.005)),
        _squash(4 * (brief - longer)),
        (s.pitch - 62) / 20,
        2 * (s.pitch - math.floor(s.pitch + 0.5)),
        0.4 * math.log(frame.detail[LEVELS] / now.reference + 0.002) + 1,
    )
    own = t.seen[_SEEN_PLACES.size :]
    for i, value in enumerate(summary):
        own[i] = value
    _describe_changes(t, frame, own[len(summary) :])
