"""Harmonic/percussive separation over a sliding block of frames (Raczyński, equations 15 to 21)."""

from typing import NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, LANES, copy, larger, load, root, smaller, splat, store, zeros

LOOK_AHEAD = 4  # hops that a frame stays in the block
_RING = LOOK_AHEAD + 2
_PASSES = 3


class Separation(NamedTuple):
    """Magnitudes are held as their square roots, which is the paper's gamma of 1/4 on powers."""

    whole: Array  # ring of frames
    harmonic: Array
    rest: Array  # the percussive part of one frame, with a bin more at each end
    balance: float  # alpha: the weight of smoothness in time against smoothness in frequency
    state: Array


def make_separation(bins: int, balance: float) -> Separation:
    rings = zeros(_RING, bins), zeros(_RING, bins)
    return Separation(*rings, zeros(bins + 2), balance, record(hops=0))


@kernel
def smooth_frame(s: Separation, whole: Array, before: Array, now: Array, after: Array) -> None:
    """Equations 19 and 20 on one frame of the harmonic part."""
    rest = s.rest
    for i in range(0, whole.size, LANES):
        store(rest, i + 1, load(whole, i) - load(now, i))
    rest[0], rest[whole.size + 1] = rest[1], rest[whole.size]
    for i in range(0, whole.size, LANES):
        harmonic = load(now, i)
        in_time = load(before, i) + load(after, i) - harmonic * splat(2)
        in_frequency = load(rest, i) + load(rest, i + 2) - load(rest, i + 1) * splat(2)
        change = in_time * splat(s.balance / 4) - in_frequency * splat((1 - s.balance) / 4)
        store(now, i, smaller(load(whole, i), larger(harmonic + change, splat(0))))


@kernel
def separate(s: Separation, spectrum: Array, harmonic: Array, percussive: Array) -> None:
    """Take a frame, and give the two parts of the one LOOK_AHEAD hops before it."""
    s.state[0].hops += 1
    newest = s.state[0].hops + _RING
    whole, part = s.whole[newest % _RING], s.harmonic[newest % _RING]
    for i in range(0, whole.size, LANES):
        store(whole, i, root(load(spectrum, i)))
    copy(whole, part)
    for _ in range(_PASSES):
        for at in range(newest - LOOK_AHEAD, newest + 1):
            before, after = s.harmonic[(at - 1) % _RING], s.harmonic[min(at + 1, newest) % _RING]
            smooth_frame(s, s.whole[at % _RING], before, s.harmonic[at % _RING], after)
    whole, part = s.whole[(newest - LOOK_AHEAD) % _RING], s.harmonic[(newest - LOOK_AHEAD) % _RING]
    for i in range(whole.size):
        share = part[i] * part[i] / (part[i] * part[i] + (whole[i] - part[i]) ** 2 + F32(1e-20))
        harmonic[i] = whole[i] * whole[i] * share
        percussive[i] = whole[i] * whole[i] - harmonic[i]
