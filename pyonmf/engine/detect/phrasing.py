"""The network of `voice`: what the pitch tracker sees -> dense -> LSTM -> dense -> answers.

training/voice.py has its PyTorch twin.
"""

from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.resting import FAINT, resting_state
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import LANES, ROW, larger, load, padded, splat, splat_at, store, tanh, zeros
from pyonmf.io.archive import Arrays

VERSION = 2
UNITS = 96

# Answers: logits that a note began lately, and of how long ago; the logit that one sounded
# SOUNDING_LAG_S ago or since; logits of the SHIFTS, the semitones from the pitch now to the pitch
# that the note as a whole will have; and last, the logit that it is none of these.
AGE_EDGES_S = np.array([*range(5, 106, 10), 125, 145, 170, 200, 235, 275]) / 1000
AGES = len(AGE_EDGES_S) - 1
BEGUN, FIRST_AGE = 0, 1
SHIFT_STEP = 1 / 8
SHIFTS = np.arange(-3, 4, SHIFT_STEP)
SOUNDING = FIRST_AGE + AGES
FIRST_SHIFT = SOUNDING + 1
ANSWERS = FIRST_SHIFT + len(SHIFTS) + 1
SOUNDING_LAG_S = 0.06
_WIDE = 2 * ROW


class Phrasing(NamedTuple):
    """Each layer is (inputs + 1) x outputs, with its bias last."""

    first: Array
    gates: Array
    last: Array
    answer: Array
    memory: Array  # the first layer's output, then the LSTM's
    work: Array
    cells: Array
    answers: Array
    resting: Array  # [hidden, cell] x 1 x units


def make_phrasing(arrays: Arrays) -> Phrasing:
    def layer(name: str) -> Array:
        rows = np.vstack([arrays[name].T, arrays[f"{name}_bias"]])
        return padded(rows, len(rows), -(-rows.shape[1] // _WIDE) * _WIDE)

    layers = (layer("first"), layer("gates"), layer("last"), layer("answer"))
    first = np.maximum(FAINT * arrays["first"].sum(axis=1) + arrays["first_bias"], 0)
    resting = resting_state(first[None], arrays["gates"], arrays["gates_bias"])
    work = (zeros(2 * UNITS), zeros(4 * UNITS), zeros(UNITS), zeros(layers[-1].shape[1]))
    return Phrasing(*layers, *work, resting)


@kernel
def rest_phrasing(net: Phrasing) -> None:
    """Put the network into the resting state."""
    for i in range(UNITS):
        net.memory[UNITS + i] = net.resting[0, 0, i]
        net.cells[i] = net.resting[1, 0, i]


@kernel
def _dense(layer: Array, source: Array, out: Array, floor: float) -> None:
    inputs, width = layer.shape[0] - 1, layer.shape[1]
    for j in range(0, width, 2 * LANES):
        a, b = load(layer, inputs * width + j), load(layer, inputs * width + j + LANES)
        for i in range(inputs):
            x = splat_at(source, i)
            a, b = a + x * load(layer, i * width + j), b + x * load(layer, i * width + j + LANES)
        store(out, j, larger(a, splat(floor)))
        store(out, j + LANES, larger(b, splat(floor)))


@kernel
def step_phrasing(net: Phrasing, seen: Array) -> None:
    """One hop: from what the tracker sees to `net.answers`."""
    _dense(net.first, seen, net.memory, 0.0)
    _dense(net.gates, net.memory, net.work, -1e30)
    half = splat(0.5)
    for i in range(0, UNITS, LANES):
        admit = half + half * tanh(half * load(net.work, i))
        keep = half + half * tanh(half * load(net.work, UNITS + i))
        show = half + half * tanh(half * load(net.work, 3 * UNITS + i))
        cells = keep * load(net.cells, i) + admit * tanh(load(net.work, 2 * UNITS + i))
        store(net.cells, i, cells)
        store(net.memory, UNITS + i, show * tanh(cells))
    _dense(net.last, net.memory, net.work, 0.0)
    _dense(net.answer, net.work, net.answers, -1e30)
