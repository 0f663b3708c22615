"""What the learned detector sees of each key.

Every measurement is a row of one table, indexed by pitch. A feature is a row and a distance in
semitones from the key, so all keys read the same table and nothing is copied per key.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.dsp.detail import (
    CENTRE,
    DETAIL_ROWS,
    DETAIL_SIZE,
    FLAT,
    GRID_FIRST,
    GRID_SIZE,
    GROWTH,
    SHARP,
    SHORT,
    SLOW_SURPRISE,
    SURPRISE,
)
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.nmf.onset import NOISE_TEMPLATES
from pyonmf.engine.simd import F32, fill, log_in_place, zeros
from pyonmf.events import KEYS, LOWEST_KEY

# The measured rows are the front end's detail and the activations, all compressed. As many again
# are how much those have changed. The rest describe the whole frame and are alike for every key.
TOTAL, ATTACK, RISE, MEASURED = range(DETAIL_ROWS, DETAIL_ROWS + 4)
WHOLE_FRAME = 2 * MEASURED
ROWS = WHOLE_FRAME + 7
MARGIN = 48  # zeros before each row, which are also the zeros after the one before
WIDTH = MARGIN + GRID_SIZE
FIRST_KEY = LOWEST_KEY - GRID_FIRST

_CHANGE_HOPS = (3, 3, 3, 2, 2, 2, 2, 3, 3, 2)
_RING = 4
_RANGE = F32(1000)  # 60 dB below the reference level counts as nothing
_PARTIALS = (-12, 0, 12, 19, 24, 28, 31, 34, 36)
_RELATIVES = (0, -1, 1, -2, 2, -12, 12, -19, 19, -24, 24, -7, 7, -28, -31, -5, 5)
_OCTAVE_BELOW = (7, 16, 22)  # its odd partials, which tell an octave from a lone key
_BASS_PARTIALS = (38, 40, 43, 44, 46, 47, 48)


def places(distances: dict[int, tuple[int, ...]]) -> Array:
    """Where the lowest key finds each feature in the flat table; key k finds it k places on."""
    start = MARGIN + FIRST_KEY
    return np.array([row * WIDTH + start + d for row, own in distances.items() for d in own])


BASIC = places(
    {
        FLAT: (*_PARTIALS, 1, 13),
        CENTRE: (*_PARTIALS, -19, 7, 38, 40, -1, 1),
        SHARP: (*_PARTIALS, -1, 11),
        SURPRISE: (*_PARTIALS, -1, 1),
        SHORT: (-12, -2, 0, 2, 12, 19, 24, 28),
        TOTAL: _RELATIVES,
        ATTACK: (0, -12, 12),
        RISE: _RELATIVES,
        MEASURED + FLAT: (0, 12, 19, 24, 28, 34),
        MEASURED + CENTRE: (*_PARTIALS, -1, 1),
        MEASURED + SHARP: (0, 12, 19, 24, 31, 36),
        MEASURED + SURPRISE: (0, 12, 19),
        MEASURED + SHORT: (-2, 0, 2, 12, 19, 24),
        MEASURED + TOTAL: (0, -1, 1, -12, 12, -19, 19),
        MEASURED + ATTACK: (0,),
        MEASURED + RISE: (0,),
        **dict.fromkeys(range(WHOLE_FRAME, ROWS), (0,)),
    }
)
# What helps to tell notes that share partials apart. A single line needs none of it.
_POLYPHONIC = places(
    {
        FLAT: (20, 40, 42, 43),
        CENTRE: (16, 22, 26, 42, 43, 45, 47, 48, -24, -5, -2, 2, 6, 11, 13, 18, 21, 25, 29, 33),
        SHARP: (*_BASS_PARTIALS, 7, 16, 18),
        SURPRISE: _OCTAVE_BELOW,
        SHORT: (-24, -7, 7, 36, 48),
        SLOW_SURPRISE: (*_PARTIALS, *_OCTAVE_BELOW, -1, 1),
        GROWTH: (*_PARTIALS, *_OCTAVE_BELOW, -19, -1, 1, 11, 13, 38, 40, 43),
        MEASURED + CENTRE: (*_OCTAVE_BELOW, -19, 38),
        MEASURED + SLOW_SURPRISE: (0, 12),
    }
)
OFFSETS = np.concatenate([BASIC, _POLYPHONIC])

# A key is awake for AWAKE_HOPS after one of these rows stood above its value there.
STIRRING = {RISE: math.log(1.6) / 4, TOTAL: math.log(21) / 4}  # 0.0006 and 0.02 of the reference
AWAKE_HOPS = 4


class Features(NamedTuple):
    table: Array
    past: Array  # ring of the measured rows, not yet divided by the reference level
    compressed: Array  # [now, earlier] x measured rows
    state: Array


def make_features() -> Features:
    size = MEASURED * GRID_SIZE
    state = record(hops=0)
    return Features(zeros(ROWS * WIDTH + MARGIN), zeros(_RING, size), zeros(2 * size), state)


@kernel
def _set_whole_row(table: Array, row: int, value: float) -> None:
    start = (WHOLE_FRAME + row) * WIDTH + MARGIN
    fill(table[start : start + GRID_SIZE], value)


@kernel
def _compress(value: float) -> float:
    return math.log(1 + _RANGE * value) / 4


@kernel
def measure(f: Features, frame: Frame) -> None:
    """Fill the table from one frame. Values lie between about -2 and 2."""
    s, now = f.state[0], frame.state[0]
    s.hops += 1
    newest, reference = f.past[s.hops % _RING], F32(now.reference)
    for i in range(DETAIL_SIZE):
        newest[i] = frame.detail[i]
    attacks, noises = frame.weights[KEYS:], frame.weights[2 * KEYS :]
    rises = noises[NOISE_TEMPLATES:]
    for row, values in ((TOTAL, frame.activations), (ATTACK, attacks), (RISE, rises)):
        target = newest[row * GRID_SIZE + FIRST_KEY :]
        for key in range(KEYS):
            target[key] = values[key] * reference

    # Earlier values are divided by today's reference too, so that its jumps are no change.
    gain, size = _RANGE / reference, newest.size
    for row in range(MEASURED):
        start = row * GRID_SIZE
        new, old = newest[start:], f.past[(s.hops + _RING - _CHANGE_HOPS[row]) % _RING][start:]
        new_out, old_out = f.compressed[start:], f.compressed[size + start :]
        for i in range(GRID_SIZE):
            new_out[i], old_out[i] = F32(1) + gain * new[i], F32(1) + gain * old[i]
    log_in_place(f.compressed)
    for row in range(MEASURED):
        new, old = f.compressed[row * GRID_SIZE :], f.compressed[size + row * GRID_SIZE :]
        value, change = (
            f.table[row * WIDTH + MARGIN :],
            f.table[(MEASURED + row) * WIDTH + MARGIN :],
        )
        for i in range(GRID_SIZE):
            value[i] = new[i] * F32(0.25)
            change[i] = max(F32(-2), min(F32(2), (new[i] - old[i]) * F32(0.75)))

    noise = risen_noise = strongest_rise = low_change = high_change = F32(0)
    for i in range(NOISE_TEMPLATES):
        noise, risen_noise = noise + noises[i], risen_noise + rises[KEYS + i]
    for key in range(KEYS):
        strongest_rise = max(strongest_rise, rises[key])
    change = f.table[(MEASURED + SHORT) * WIDTH + MARGIN :]
    for i in range(GRID_SIZE // 2):
        low_change += max(change[i], F32(0))
        high_change += max(change[GRID_SIZE // 2 + i], F32(0))
    summary = (
        _compress(now.level / now.reference),
        _compress(noise * 0.5),
        _compress(risen_noise * 0.5),
        _compress(strongest_rise * 1.0),
        min(2.0, low_change / 24),
        min(2.0, high_change / 24),
        min(2.0, 4.0 * now.misfit),
    )
    for row in range(ROWS - WHOLE_FRAME):
        _set_whole_row(f.table, row, summary[row])
