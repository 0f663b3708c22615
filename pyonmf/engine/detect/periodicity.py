"""What the detectors of one line see besides: how periodic the sound is at each key's period.

These are further rows of the table of features, after those that every learned detector has.
"""

import math
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect import features
from pyonmf.engine.detect.features import MARGIN, WIDTH, Features, make_features, measure, places
from pyonmf.engine.dsp import periods
from pyonmf.engine.dsp.detail import GRID_FIRST, GRID_SIZE
from pyonmf.engine.dsp.periods import LAGS, peak_between, period_of
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import zeros

# The likeness at the key's period under each window; how much the brief one has risen; how near
# the longer one is to 1; where within the key's semitone the peak lies; and how that has moved.
BRIEF, LONGER, RISEN, PURITY, DETUNING, GLIDE, ROWS = range(features.ROWS, features.ROWS + 7)
TABLE_SIZE = (ROWS + 1) * WIDTH + MARGIN
LONG_PERIOD_KEY = 46  # below it, the brief window holds too few periods

# What the network of `solo` sees of each key.
OFFSETS = np.append(
    features.OFFSETS,
    places(
        {
            BRIEF: (0, -1, 1, -2, 2, -12, 12, -19, 19, -7, 7, 24, -5, 5),
            LONGER: (0, -1, 1, -12, 12, -19, 19),
            RISEN: (0, -1, 1, -2, 2, -12, 12),
            PURITY: (0, -1, 1, -12, 12, -19),
            DETUNING: (0, -1, 1),
            GLIDE: (0, -1, 1),
        }
    ),
)

_CHANGE_HOPS = 3
_SEMITONE = 2 ** (1 / 12)


class Periodicity(NamedTuple):
    features: Features
    likenesses: Array  # ring of the brief row
    detunings: Array  # ring of each peak's distance from its key, in semitones


def make_periodicity() -> Periodicity:
    table = make_features()._replace(table=zeros(TABLE_SIZE))
    return Periodicity(table, zeros(_CHANGE_HOPS, GRID_SIZE), zeros(_CHANGE_HOPS, GRID_SIZE))


@kernel
def measure_periodicity(p: Periodicity, frame: Frame) -> None:
    """Fill the whole table from one frame."""
    measure(p.features, frame)
    table = p.features.table[MARGIN:]
    oldest = p.features.state[0].hops % _CHANGE_HOPS
    longest = period_of(GRID_FIRST - 0.5, frame.state[0].tuning_hz)
    for i in range(GRID_SIZE):
        shortest = longest / _SEMITONE
        if longest < LAGS - 2:
            brief_lag, brief = peak_between(frame.detail[periods.BRIEF :], shortest, longest)
            longer_lag, longer = peak_between(frame.detail[periods.LONGER :], shortest, longest)
            lag = longer_lag if GRID_FIRST + i < LONG_PERIOD_KEY else brief_lag
            detuning = max(-0.5, min(0.5, (longest - lag) / (longest - shortest) - 0.5))
            glide = 6 * (detuning - p.detunings[oldest, i])
            weight = max(0.0, longer) ** 2
            table[BRIEF * WIDTH + i] = brief
            table[LONGER * WIDTH + i] = longer
            table[RISEN * WIDTH + i] = brief - p.likenesses[oldest, i]
            table[PURITY * WIDTH + i] = -0.4 * math.log(max(0.005, min(1.0, 1.005 - longer)))
            table[DETUNING * WIDTH + i] = 3 * weight * detuning
            table[GLIDE * WIDTH + i] = weight * glide / (1 + 0.5 * abs(glide))
            p.likenesses[oldest, i] = brief
            p.detunings[oldest, i] = detuning
        longest = shortest
