"""A peak limiter that adds no delay, and leaves sound below its ceiling untouched."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.jit import bound, kernel

CEILING = 0.98
_HOLD_S = 0.04  # longer than a period of the lowest key, so that the gain does not follow its wave
_RELEASE_S = 0.15


class Limiter(NamedTuple):
    """Outputs 1 and 2 share a gain, as do 3 and 4, so that a stereo image stays in place."""

    sound: Array  # outputs x frames, limited in place
    peaks: Array  # of one pair, per frame
    gains: Array  # per pair
    holds: Array  # per pair: frames until its gain may rise
    hold: int
    release: float  # the share of its way back to 1 that a gain goes in a block


def make_limiter(sound: Array, rate: int) -> Limiter:
    outputs, block = sound.shape
    pairs = (outputs + 1) // 2
    return Limiter(
        sound,
        peaks=np.zeros(block, np.float32),
        gains=np.ones(pairs),
        holds=np.zeros(pairs, np.int64),
        hold=round(_HOLD_S * rate),
        release=1 - math.exp(-block / (_RELEASE_S * rate)),
    )


@kernel
def _find_peaks(p: Limiter, first: int, last: int) -> bool:
    """Whether any is above the ceiling. Samples that are not finite become zero."""
    peaks = p.peaks
    for i in range(len(peaks)):
        peaks[i] = 0
    over = 0
    for output in range(first, last):
        row = p.sound[output]
        for i in range(len(peaks)):
            sample = row[i] if abs(row[i]) < np.float32(np.inf) else np.float32(0)
            row[i] = sample
            peaks[i] = max(peaks[i], abs(sample))
            over += int(abs(sample) > np.float32(CEILING))
    return over > 0


@kernel
def _limit_pair(p: Limiter, pair: int) -> None:
    """The gain moves along the gentlest straight line that keeps each frame below the ceiling."""
    first = 2 * pair
    last = min(first + 2, p.sound.shape[0])
    start = p.gains[pair]
    if not _find_peaks(p, first, last) and start == 1:
        return
    frames = len(p.peaks)
    p.holds[pair] -= frames
    end = start if p.holds[pair] > 0 else min(1.0, start + p.release * (1.001 - start))
    slope = (end - start) / frames
    for i in range(frames):
        allowed = CEILING / max(p.peaks[i], 1e-9)
        slope = min(slope, (allowed - start) / (i + 1))
        if allowed < end:
            end = allowed
            p.holds[pair] = p.hold
    floor = min(start, end)
    top = max(start, end)
    for output in range(first, last):
        row = p.sound[output]
        for i in range(frames):
            gain = min(top, max(floor, start + slope * (i + 1)))
            row[i] = min(CEILING, max(-CEILING, row[i] * gain))  # against rounding
    p.gains[pair] = min(top, max(floor, start + slope * frames))


@kernel
def limit(p: Limiter) -> None:
    for pair in range(len(p.gains)):
        _limit_pair(p, pair)


def limiter_for(sound: Array, rate: int) -> Callable[[], None]:
    """Each call makes the block in `sound`, outputs x frames of float32, safe for a card."""
    return bound(limit, make_limiter(sound, rate))
