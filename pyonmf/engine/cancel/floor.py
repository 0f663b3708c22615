"""The level below which what comes out of the canceller may still be the loudspeakers.

The engine is indifferent to gain, so in a rest it would transcribe what is left, however faint.
The floor therefore lies a fixed way under the spill. When the loudspeakers break a silence, as an
answering improviser does, it also covers whatever is not yet known of the room, until the player
is heard above it. The first time, nothing is known, and for a moment nothing is let through.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.cancel.spectra import BINS
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32

_UNDER_SPILL = 10 ** (-23 / 10)  # ratios of powers
_OVER_UNKNOWN = 5.0
_ATTACK = 1.6
_REST_HOPS = 40
_VERDICT_HOPS = 70  # the longest delay, and the time that it takes to trust the filter


class Floor(NamedTuple):
    window: Array  # for a feed's newest two hops, leaning to the newer
    state: Array


def make_floor(hop: int) -> Floor:
    window = np.sin(np.pi * np.linspace(0, 1, 2 * hop) ** 2)
    state = record(
        spill=0.0,  # powers that rise fast and fall slowly
        unknown=0.0,
        fed=0.0,
        loudest_fed=0.0,
        quick=0.0,  # the output's power over 25 ms,
        slow=0.0,  # over 200 ms,
        peak=0.0,  # and the player's loudest
        calm=0,  # hops since an attack
        resting=0,
        waiting=0.0,  # hops until it is known whether a feed that has just begun spills
        deaf=0,  # meanwhile a rest is taken to last
    )
    return Floor((BINS * window / np.linalg.norm(window)).astype(F32), state)


@kernel
def follow_floor(
    floor: Floor, out: float, fed: float, spill: float, unknown: float, trust: float
) -> float:
    """The floor as an RMS level, from a hop's powers. `unknown` is the spill that may be left."""
    s = floor.state[0]
    s.spill += (0.2 if spill > s.spill else 0.02) * (spill - s.spill) + 1e-30
    s.unknown = max(0.95 * s.unknown, max(trust * unknown, 1e-30))
    s.fed = max(0.9 * s.fed, fed + 1e-30)
    if fed > 100 * s.loudest_fed + 1e-10 and trust < 1:
        s.waiting = _VERDICT_HOPS
    if s.waiting > 0 or trust == 1:
        s.loudest_fed = max(s.loudest_fed, fed)
        s.waiting -= 1 - 0.7 * trust  # a spill, once found, needs a moment more to be learned
    power = _UNDER_SPILL * s.spill
    if s.resting:
        power = max(power, min(s.peak, _OVER_UNKNOWN * s.unknown))
    s.deaf = s.resting and s.waiting > 0

    s.quick += 0.4 * (out - s.quick) + 1e-30
    s.slow += 0.05 * (out - s.slow) + 1e-30
    s.calm += 1
    if s.quick > max(_ATTACK * s.slow, power) and not s.deaf:
        s.calm = s.resting = 0
    if not s.resting:
        s.peak = max(0.999 * s.peak, s.quick)
        faded = s.slow < 0.25 * s.peak and s.fed < 0.01 * s.loudest_fed + 1e-10
        s.resting = s.calm > _REST_HOPS and faded
    return math.sqrt(power) if power > 1e-20 else 0.0
