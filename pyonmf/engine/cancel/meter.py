"""What the musician is told: how much is removed, and whether the loudspeakers are too loud."""

import math
from typing import Any, NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.cancel.judge import Judge
from pyonmf.engine.cancel.spectra import BINS, WIDTH
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import LANES, load, smaller, splat, total

_STEP = 0.04  # a block's part in the means: 2 s
_UNMODELLED = 0.003  # of the spill: the room's last echoes, and the loudspeaker's distortion
# An output in this range of the spill's power is a player half under the floor, or spill above it.
_BURIED = (10 ** (-24 / 10), 10 ** (-13 / 10))
_CLIPPING = 0.25**2  # a spill of this power has peaks at full scale
_PATIENCE = 50  # blocks


class Meter(NamedTuple):
    state: Array


def make_meter() -> Meter:
    return Meter(record(spill=0.0, left=0.0, out=0.0, trouble=0))


@kernel
def measure(meter: Meter, w: Judge, doubts: Array, report: Any) -> None:
    """The player hides what is left, so where the error is larger it goes by the `doubts`."""
    s, judged = meter.state[0], w.state[0]
    spill, left, out = splat(0), splat(0), splat(0)
    for k in range(0, BINS, LANES):
        yr, yi = load(w.foreseen, k), load(w.foreseen, k + WIDTH)
        er, ei = load(w.heard, k) - yr, load(w.heard, k + WIDTH) - yi
        foreseen, error = yr * yr + yi * yi, er * er + ei * ei
        spill, out = spill + foreseen, out + error
        left += smaller(error, load(doubts, k) + splat(_UNMODELLED) * foreseen)
    step = _STEP * judged.activity
    s.spill += step * (total(spill) - s.spill) + 1e-20
    s.left += step * (total(left) - s.left) + 1e-20
    s.out += step * (total(out) - s.out) + 1e-20
    report.removed_db = judged.trust * 10 * math.log10(1 + s.spill / s.left)
    buried = _BURIED[0] < s.out / s.spill < _BURIED[1] and judged.activity == 1
    learning = s.out < 2 * s.left
    troubled = judged.trust == 1 and ((buried and not learning) or judged.spill > _CLIPPING)
    s.trouble = min(_PATIENCE + 10, max(0, s.trouble + (1 if troubled else -2)))
    report.too_loud = s.trouble > (0 if report.too_loud else _PATIENCE)
