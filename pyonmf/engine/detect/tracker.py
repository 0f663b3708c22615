"""The pitch of one line at each hop, and what the network of `solo` and `voice` sees of it.

A small layer, shared by all keys, weighs each key's activations, partials and periodicity. The
best key is then measured finely. The network sees the sound only relative to that pitch, so it
runs once per hop and not once per key.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.features import (
    BASIC,
    MARGIN,
    MEASURED,
    RISE,
    ROWS,
    TOTAL,
    WHOLE_FRAME,
    WIDTH,
    Features,
    make_features,
    measure,
    places,
)
from pyonmf.engine.dsp.detail import CENTRE, GRID_FIRST, GRID_SIZE, SHORT, SURPRISE
from pyonmf.engine.dsp.periods import (
    BRIEF,
    LAGS,
    LEVELS,
    LONGER,
    fine_pitch,
    peak_between,
    period_of,
)
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import LANES, larger, load, padded, splat, splat_at, store, whole, zeros
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.io.archive import Arrays

# Rows after those of the piano's table: the likeness at each key's period under both windows,
# and how much the brief one has risen.
_BRIEF, _LONGER, _RISEN = range(ROWS, ROWS + 3)
TABLE_SIZE = (ROWS + 4) * WIDTH + MARGIN
_PERIODS = (0, -1, 1, -12, 12, -19, 19, -7, 7, 24, -5, 5)


_OF_PERIODS = places({_BRIEF: _PERIODS, _LONGER: _PERIODS[:7], _RISEN: (0, -1, 1, -12, 12)})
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
KEY_FEATURES, KEY_UNITS = np.concatenate([_OF_PERIODS, _OF_SPECTRUM]), 48
_SEEN_PLACES = np.concatenate([BASIC, _OF_PERIODS])

_BAND_EDGES = np.array([36, 55, 64, 71, 77, 83, 89, 95, 101, 107, 115]) - GRID_FIRST
_BANDS = len(_BAND_EDGES) - 1
_PITCH_HOPS, _LEVEL_HOPS, _BAND_HOPS = (1, 2, 3, 5, 8, 12, 18, 26), (1, 2, 4, 8, 16), (2, 6)
_PITCH, _LEVEL, _FIRST_BAND, _RING = 0, 1, 2, 32
SEEN = len(_SEEN_PLACES) + 9 + 2 * len(_PITCH_HOPS) + len(_LEVEL_HOPS) + 3 * _BANDS
_LOYALTY = 1.0  # nats in favour of the keys around the last pitch
_LONG_PERIOD_KEY = 46  # below it, the brief window holds too few periods


class Tracker(NamedTuple):
    features: Features
    weights: Array  # units x KEY_FEATURES
    biases: Array  # units x keys
    votes: Array  # per unit, its weight in a key's score; and last, the scores' bias
    scores: Array  # per key, the logit against there being no pitch
    likenesses: Array  # ring of the brief row
    past: Array  # ring of pitch, level and bands
    seen: Array
    state: Array  # `pitch` on the MIDI scale at the tuning in force, and how `sure` it is (0 to 1)


def make_tracker(arrays: Arrays, *, sung: bool) -> Tracker:
    return Tracker(
        make_features()._replace(table=zeros(TABLE_SIZE)),
        padded(arrays["keys"], KEY_UNITS, len(KEY_FEATURES)),
        padded(arrays["keys_bias"].T),
        padded(np.append(arrays["score"], arrays["score_bias"])),
        zeros(whole(KEYS)),
        zeros(3, GRID_SIZE),
        zeros(_RING, _FIRST_BAND + _BANDS),
        zeros(SEEN),
        record(hops=0, sung=int(sung), pitch=60.0, sure=0.0, clear=0, level_db=-120.0),
    )


@kernel
def _add_period_rows(t: Tracker, frame: Frame) -> None:
    table, older = t.features.table, t.likenesses[t.state[0].hops % 3]
    brief, longer = frame.detail[BRIEF:], frame.detail[LONGER:]
    longest = period_of(GRID_FIRST - 0.5, frame.state[0].tuning_hz)
    for i in range(GRID_SIZE):
        shortest = longest * 2 ** (-1 / 12)
        if longest < LAGS - 2:
            height = peak_between(brief, shortest, longest)[1]
            table[_BRIEF * WIDTH + MARGIN + i] = height
            table[_LONGER * WIDTH + MARGIN + i] = peak_between(longer, shortest, longest)[1]
            table[_RISEN * WIDTH + MARGIN + i], older[i] = height - older[i], height
        longest = shortest


@kernel
def _score_keys(t: Tracker) -> None:
    table, w, width = t.features.table, t.weights, t.scores.size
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
def _choose_key(t: Tracker) -> tuple[int, float, float]:
    """(the best key's index, the chance of it or a neighbour, the chance of any pitch)"""
    s, best = t.state[0], 0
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
def _describe_changes(t: Tracker, frame: Frame, out: Array) -> None:
    """How pitch, level and the spectrum's shape have moved, in about -2 to 2."""
    s, reference = t.state[0], frame.state[0].reference
    now, at = t.past[s.hops % _RING], 0
    now[_PITCH], now[_LEVEL] = s.pitch, frame.detail[LEVELS]
    for band in range(_BANDS):
        power = 0.0
        for i in range(_BAND_EDGES[band], _BAND_EDGES[band + 1]):
            power += frame.detail[SHORT * GRID_SIZE + i] ** 2
        now[_FIRST_BAND + band] = math.sqrt(power)
    floor = 0.002 * reference
    for hops in _PITCH_HOPS:
        step = s.pitch - t.past[(s.hops + _RING - hops) % _RING, _PITCH]
        out[at], out[at + 1] = _squash(2 * ((step + 6) % 12 - 6)), _squash(step / 5)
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
def track(t: Tracker, frame: Frame) -> None:
    """One hop: sets the state's pitch, sureness and level, and fills `t.seen`."""
    s, now = t.state[0], frame.state[0]
    s.hops += 1
    measure(t.features, frame)
    _add_period_rows(t, frame)
    _score_keys(t)
    index, s.sure, pitched = _choose_key(t)
    key = index + LOWEST_KEY
    brief, brief_height = fine_pitch(frame.detail[BRIEF:], key, now.tuning_hz)
    longer, longer_height = fine_pitch(frame.detail[LONGER:], key, now.tuning_hz)
    s.pitch = longer if key < _LONG_PERIOD_KEY else brief
    if abs(s.pitch - key) > 1.5:  # its period is longer than any lag
        s.pitch = key
    s.clear = s.sure > 0.5 or longer_height > 0.95  # a steady low note is much like hum
    s.level_db = 20 * math.log10(frame.detail[LEVELS + 1] + 1e-9)
    for i in range(_SEEN_PLACES.size):
        t.seen[i] = t.features.table[_SEEN_PLACES[i] + index]
    summary = (
        float(s.sung),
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
