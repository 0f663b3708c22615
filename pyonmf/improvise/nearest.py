"""Finds, for a note with no sound of its own, the nearest that the player has played."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.reel import Reel
from pyonmf.improvise.slices import CLASS_COUNTS

# What a recorded note loses, beside 1 for each semitone that it must be transposed by:
_SHORT = 1.2  # for being half as long as it should be
_VELOCITY = 0.03  # for each step of velocity
_CHORD = 12.0  # for each other note that was struck with it
_RINGING = 1.5  # for each earlier note that still sounded
_STRAY = 0.03  # for each cent by which it strays from its key
_USUAL_LENGTH_S = 0.6  # that is looked for, in a note whose length is not known


class Recorded(NamedTuple):
    reel: Reel
    frame: int
    key: int
    cents: float
    velocity: int
    steady_s: float
    is_line: bool


def _costs(rows: Array, pitch: int, velocity: int, length_s: float) -> Array:
    lengths_s = np.minimum(rows["steady_s"], rows["gap_s"]).clip(0.01)
    costs = abs(rows["high"].astype("f4") - pitch)
    costs += _SHORT * np.log2(length_s / lengths_s).clip(0)
    costs += _VELOCITY * abs(rows["velocity"].astype("f4") - velocity)
    costs += _CHORD * (rows["count"] - 1.0) + _STRAY * rows["stray_cents"]
    costs += _RINGING * CLASS_COUNTS[rows["ringing"]]
    costs[rows["reel"] == 0] = np.inf
    return np.asarray(costs)


def nearest(
    memories: Iterable[Memory], pitch: int, velocity: int, length_s: float | None
) -> Recorded | None:
    """Any thread may call this, while the memories go on learning."""
    found = None
    least = np.inf
    for memory in memories:
        rows = memory.rows
        if not memory.has_sound or not len(rows):
            continue
        costs = _costs(rows, pitch, velocity, min(length_s or _USUAL_LENGTH_S, 1.0))
        index = len(rows) - 1 - int(costs[::-1].argmin())  # the latest of equals
        row = rows[index].copy()
        reel = memory.reel(int(row["reel"]))
        if reel and costs[index] < least:
            least = costs[index]
            fields = row[["high", "cents", "velocity", "steady_s", "is_line"]].item()
            found = Recorded(reel, int(row["frame"]), *fields)
    return found
