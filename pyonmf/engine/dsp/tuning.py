"""Follows the pitch of A from where spectral peaks lie between the semitones."""

import math
from typing import NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel, record

_EVERY = 4  # hops
_KEEP = 0.998  # per measurement: a memory of 20 s
_LOW_HZ, _HIGH_HZ = 180.0, 1800.0  # below, peaks merge; above, a piano is stretched


class Tuner(NamedTuple):
    bin_hz: float
    state: Array


def make_tuner(bin_hz: float) -> Tuner:
    return Tuner(bin_hz, record(hops=0, x=0.0, y=0.0, weight=0.0, hz=440.0))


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
    if math.hypot(s.x, s.y) > 0.25 * s.weight:  # noise and speech agree on no tuning
        s.hz = 440 * 2 ** (math.atan2(s.y, s.x) / (2 * math.pi * 12))
    return float(s.hz)
