"""An LSTM over runs of unequal length, as batches.py packs them. PyTorch's own is far slower."""

import functools
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyonmf.arrays import Array
from pyonmf.engine.jit import bound, kernel
from pyonmf.engine.simd import LANES, load, splat, store, tanh, zeros
from training.bfloat import bits, narrow, widen
from training.products import Layer, multiply


class Products(NamedTuple):
    """The recurrent weights, as each direction multiplies by them."""

    forward: Layer
    backward: Layer


class Recurrent:
    """Calls the kernels with arrays that stay in place, since handing a `Layer` over is slow."""

    def __init__(self, units: int) -> None:
        self._products = Products(_layer(4 * units, units), _layer(units, 4 * units))
        rows, shorts = np.zeros(0, np.int64), np.zeros((0, 0), np.int16)
        examples = rows, rows, zeros(1, 1, 1), zeros(1, 1), shorts, shorts, shorts[None]
        self.forward = bound(_forward, self._products, *examples)
        self.backward = bound(_backward, self._products, *examples)

    def take(self, weights: Tensor) -> None:
        array = weights.detach().numpy()
        for layer, columns in zip(self._products, (array.T, array), strict=True):
            layer.weights[:] = columns.reshape(len(columns), -1, 2 * LANES).swapaxes(0, 1)


def _layer(outputs: int, inputs: int) -> Layer:
    weights = zeros(outputs // (2 * LANES), inputs, 2 * LANES)
    return Layer(weights)


_recurrent = functools.cache(Recurrent)


class Recurrence(torch.autograd.Function):
    """From what the input adds to each row's gates, which it overwrites, to its hidden state."""

    @staticmethod
    def forward(
        context: Any, gates: Tensor, weights: Tensor, running: Array, state: Tensor
    ) -> Tensor:
        runs, units = state.shape[1:]
        kept, rows = gates.new_empty(4, len(gates), units), running.sum()
        kept[:, rows:] = gates[rows:] = 0
        hidden, kernels = kept[3], _recurrent(units)
        kernels.take(weights)
        places, work = (running, np.arange(runs)), zeros(runs, 4 * units)
        kernels.forward(*places, state.numpy(), work, bits(hidden), bits(gates), bits(kept))
        context.saved = gates.detach(), kept, places, work
        return hidden

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        gates, kept, places, work = context.saved
        units = kept.shape[2]
        arrays = zeros(2, len(work), units), work, bits(gradient), bits(gates), bits(kept)
        _recurrent(units).backward(*places, *arrays)
        return gates, (kept[0].T @ gates).T.float(), None, None


@kernel
def _forward(
    p: Products,
    running: Array,
    runs: Array,
    state: Array,
    work: Array,
    hidden: Array,
    gates: Array,
    kept: Array,
) -> None:
    """Opens `gates` in place. Keeps each row's state from before, and the tanh of its cell."""
    units, first, half = state.shape[2], 0, splat(0.5)
    for count in running:
        multiply(p.forward, state[0], work, runs[:count])
        for run in range(count):
            g, w = gates[first + run], work[run]
            for i in range(0, 4 * units, LANES):
                x = widen(g, i) + load(w, i)
                store(w, i, tanh(x) if 2 * units <= i < 3 * units else half + half * tanh(half * x))
                # What the keeping gate lacks of 1, since bfloat16 has no digits left for 0.999.
                narrow(g, i, splat(1) - load(w, i) if units <= i < 2 * units else load(w, i))
            for i in range(0, units, LANES):
                at, own = (first + run) * units + i, run * units + i
                before = load(state[1], own)
                cell = load(w, units + i) * before + load(w, i) * load(w, 2 * units + i)
                squashed = tanh(cell)
                for slot, value in enumerate((load(state[0], own), before, squashed)):
                    narrow(kept[slot], at, value)
                store(state[0], own, load(w, 3 * units + i) * squashed)
                store(state[1], own, cell)
                narrow(hidden, at, load(state[0], own))
        first += count


@kernel
def _backward(
    p: Products,
    running: Array,
    runs: Array,
    state: Array,
    work: Array,
    given: Array,
    gates: Array,
    kept: Array,
) -> None:
    """Turns `gates` into the gradient of their inputs. `state` carries that of hidden and cell."""
    units, first, one = state.shape[2], running.sum(), splat(1)
    for count in running[::-1]:
        first -= count
        for run in range(count):
            g, w = gates[first + run], work[run]
            for i in range(0, units, LANES):
                at, own = (first + run) * units + i, run * units + i
                admit, forget = widen(g, i), widen(g, units + i)
                new, show = widen(g, 2 * units + i), widen(g, 3 * units + i)
                hidden, squashed = widen(given, at) + load(state[0], own), widen(kept[2], at)
                cell = load(state[1], own) + hidden * show * (one - squashed * squashed)
                store(state[1], own, cell * (one - forget))
                store(w, i, cell * new * admit * (one - admit))
                store(w, units + i, cell * widen(kept[1], at) * forget * (one - forget))
                store(w, 2 * units + i, cell * admit * (one - new * new))
                store(w, 3 * units + i, hidden * squashed * show * (one - show))
            for i in range(0, 4 * units, LANES):
                narrow(g, i, load(w, i))
        multiply(p.backward, work, state[0], runs[:count])
