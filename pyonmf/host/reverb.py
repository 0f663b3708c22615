"""The synths' room: Schroeder and Moorer's combs and all-passes, at Freeverb's lengths."""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel

_COMBS = (1116, 1188, 1277, 1356, 1422, 1491, 1557, 1617)  # samples at 44.1 kHz
_ALL_PASSES = (556, 441, 341, 225)
_SPREAD = (12, 28)  # added on the left and on the right
_FEEDBACK = (0.9146, 0.9233)
_DAMPING = 0.3
_WET = 0.015 * math.sqrt(0.2)
_DRY = math.sqrt(0.8)
_NO_DENORMALS = 1e-20  # a constant input keeps the tail out of the range that is slow to compute
_SILENT = 1e-10


class Reverb(NamedTuple):
    lines: Array  # side x line x samples: the combs, then the all-passes
    lengths: Array  # side x line
    places: Array  # side x line: where each is read and written next
    last: Array  # side x comb: the sample that it gave last
    delayed: Array  # room for one more sample than a line holds


def make_reverb(rate: int) -> Reverb:
    lengths = np.add.outer(_SPREAD, _COMBS + _ALL_PASSES) * rate // 44100
    return Reverb(
        lines=np.zeros((*lengths.shape, lengths.max()), np.float32),
        lengths=lengths,
        places=np.zeros_like(lengths),
        last=np.zeros((2, len(_COMBS)), np.float32),
        delayed=np.zeros(lengths.max() + 1, np.float32),
    )


@kernel
def _comb(p: Reverb, side: int, comb: int, line: Array, dry: Array, wet: Array) -> None:
    """Its low-pass is a mean of two samples. A recursive one would not run on vectors."""
    delayed = p.delayed
    delayed[0] = p.last[side, comb]
    for i in range(len(line)):
        delayed[i + 1] = line[i]
        wet[i] += line[i]
    new = np.float32(_FEEDBACK[side] * (1 - _DAMPING))
    old = np.float32(_FEEDBACK[side] * _DAMPING)
    for i in range(len(line)):
        line[i] = new * delayed[i + 1] + old * delayed[i] + (dry[i] + np.float32(_NO_DENORMALS))
    p.last[side, comb] = delayed[len(line)]


@kernel
def _all_pass(line: Array, wet: Array) -> None:
    for i in range(len(line)):
        delayed = line[i]
        line[i] = np.float32(0.5) * delayed + wet[i]
        wet[i] = delayed - wet[i]


@kernel
def reverberate(p: Reverb, dry: Array, stereo: Array) -> None:
    frames = len(dry)
    for side in range(2):
        wet = stereo[side]
        for i in range(frames):
            wet[i] = 0
        for number in range(p.lengths.shape[1]):
            done = 0
            while done < frames:
                place = p.places[side, number]
                count = min(frames - done, p.lengths[side, number] - place)
                line = p.lines[side, number][place : place + count]
                if number < len(_COMBS):
                    _comb(p, side, number, line, dry[done:], wet[done:])
                else:
                    _all_pass(line, wet[done:])
                p.places[side, number] = (place + count) % p.lengths[side, number]
                done += count
        for i in range(frames):
            sample = np.float32(_WET) * wet[i] + np.float32(_DRY) * dry[i]
            wet[i] = np.float32(0) if abs(sample) < np.float32(_SILENT) else sample
