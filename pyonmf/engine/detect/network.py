"""The learned detector's network, shared by all keys. training/model.py is its PyTorch twin.

features -> two dense layers -> LSTM -> a short message to related keys -> dense -> outputs

Only keys that are awake are computed. The others keep their state, and send no message.
"""

import functools
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.features import OFFSETS
from pyonmf.engine.detect.resting import FAINT, resting_state
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import (
    LANES,
    ROW,
    larger,
    load,
    padded,
    shared,
    splat,
    splat_at,
    store,
    tanh,
    zeros,
)
from pyonmf.events import KEYS
from pyonmf.io.archive import Arrays, read_archive
from pyonmf.resources import shipped

VERSION = 2
MESSAGE = 8
GROUP = 4  # keys that are computed together
LISTENS_TO = (-31, -28, -24, -19, -12, -7, -2, -1, 1, 2, 7, 12, 19, 24)  # semitones
CHORUS_GAIN = 1 / 16  # on the sum of all keys' messages

# Outputs: logits that the key was struck lately, and of how long ago; the logit that it sounded
# SOUNDING_LAG_S ago or since; the strike's level over the reference, in 20 dB; its velocity / 64.
AGE_EDGES_S = np.array([5, 15, 25, 35, 45, 55, 65, 75, 85, 105, 125, 145, 165]) / 1000
AGES = len(AGE_EDGES_S) - 1
STRUCK, FIRST_AGE, SOUNDING, LEVEL, VELOCITY, OUTPUTS = 0, 1, 13, 14, 15, 16
SOUNDING_LAG_S = 0.08

_BEYOND = 32  # rows of zeros beyond each end of the keyboard


class Layer(NamedTuple):
    """out[key] = max(floor, bias[key] + sum of source[offsets[f] + key stride] weights[f])"""

    weights: Array  # blocks of columns x inputs x columns
    bias: Array  # keys (or 1) x outputs
    offsets: Array
    stride: int
    floor: float


class Network(NamedTuple):
    first: Layer
    second: Layer
    gates: Layer
    send: Layer
    merge: Layer
    answer: Layer
    units: int
    memory: Array  # per key: the first layer's output, the second's, the LSTM's, message, chorus
    gate_values: Array
    cells: Array
    outputs: Array  # keys x OUTPUTS
    resting: Array  # [hidden, cell] x keys x units


@functools.cache
def shipped_weights(name: str = "detector") -> Arrays:
    return read_archive(shipped("templates") / f"{name}.npz", "detector", VERSION)[1]


def make_layer(weights: Array, bias: Array, offsets: Array, stride: int, floor: float) -> Layer:
    """`weights` is outputs x inputs. There are OUTPUTS at most, or a multiple of twice as many."""
    columns = padded(weights.T)
    block = LANES if columns.shape[1] <= OUTPUTS else 2 * LANES
    blocks = columns.reshape(len(offsets), -1, block).swapaxes(0, 1)
    arrays = shared(padded(blocks, *blocks.shape)), shared(padded(np.atleast_2d(bias)))
    return Layer(*arrays, offsets.astype(np.int64), stride, floor)


def make_network(arrays: Arrays) -> Network:
    units = len(arrays["second"])
    stride, sent = 3 * units + 2 * ROW, 3 * units

    def layer(name: str, offsets: Array, floor: float = 0.0, stride: int = stride) -> Layer:
        # sigmoid(x) = (1 + tanh(x / 2)) / 2 for the input, forget and output gates
        scale = np.repeat([0.5, 0.5, 1, 0.5], units) if name == "gates" else np.ones(1)
        weights, bias = arrays[name] * scale[:, None], arrays[f"{name}_bias"] * scale
        return make_layer(weights, bias, offsets, stride, floor)

    def span(start: int, size: int = units) -> Array:
        return _BEYOND * stride + start + np.arange(size)

    heard = [span(sent + keys * stride, MESSAGE) for keys in LISTENS_TO]
    first = np.maximum(FAINT * arrays["first"].sum(axis=1) + arrays["first_bias"], 0)
    second = np.maximum(first @ arrays["second"].T + arrays["second_bias"], 0)
    return Network(
        layer("first", OFFSETS, stride=1),
        layer("second", span(0)),
        layer("gates", span(units, 2 * units), -1e30),
        layer("send", span(2 * units)),
        layer("merge", np.concatenate([span(2 * units), *heard, span(sent + ROW, MESSAGE)])),
        layer("answer", span(0), -1e30),
        units,
        zeros((KEYS + 2 * _BEYOND) * stride),
        zeros(KEYS * 4 * units),
        zeros(KEYS * units),
        zeros(KEYS * OUTPUTS),
        resting_state(second, arrays["gates"], arrays["gates_bias"]),
    )


@kernel
def rest_network(net: Network) -> None:
    """Put every key into the resting state."""
    units = net.units
    for key in range(KEYS):
        hidden = net.memory[(_BEYOND + key) * net.second.stride + 2 * units :]
        for i in range(units):
            hidden[i] = net.resting[0, key, i]
            net.cells[key * units + i] = net.resting[1, key, i]


@kernel
def apply_wide(layer: Layer, source: Array, out: Array, out_stride: int, keys: Array) -> None:
    """Four keys by two vectors at a time: eight sums that stay in registers, on AVX2 too."""
    blocks, inputs, width = layer.weights.shape
    w, bias, step, floor = layer.weights, layer.bias, layer.stride, splat(layer.floor)
    bias_stride = bias.shape[1] if bias.shape[0] > 1 else 0
    for block in range(blocks):
        for first in range(0, keys.size, GROUP):
            ka, kb, kc, kd = _four_keys(keys, first)
            at = block * width
            a0, a1 = load(bias, at + ka * bias_stride), load(bias, at + ka * bias_stride + LANES)
            b0, b1 = load(bias, at + kb * bias_stride), load(bias, at + kb * bias_stride + LANES)
            c0, c1 = load(bias, at + kc * bias_stride), load(bias, at + kc * bias_stride + LANES)
            d0, d1 = load(bias, at + kd * bias_stride), load(bias, at + kd * bias_stride + LANES)
            for f in range(inputs):
                j, i = (block * inputs + f) * 2 * LANES, layer.offsets[np.uint64(f)]
                w0, w1 = load(w, j), load(w, j + LANES)
                x = splat_at(source, i + ka * step)
                a0, a1 = a0 + x * w0, a1 + x * w1
                x = splat_at(source, i + kb * step)
                b0, b1 = b0 + x * w0, b1 + x * w1
                x = splat_at(source, i + kc * step)
                c0, c1 = c0 + x * w0, c1 + x * w1
                x = splat_at(source, i + kd * step)
                d0, d1 = d0 + x * w0, d1 + x * w1
            for key, s0, s1 in ((ka, a0, a1), (kb, b0, b1), (kc, c0, c1), (kd, d0, d1)):
                store(out, at + key * out_stride, larger(s0, floor))
                store(out, at + key * out_stride + LANES, larger(s1, floor))


@kernel
def _four_keys(keys: Array, first: int) -> tuple[int, int, int, int]:
    """The last key stands in for any that a group lacks."""
    last = keys.size - 1
    return (
        keys[first],
        keys[min(first + 1, last)],
        keys[min(first + 2, last)],
        keys[min(first + 3, last)],
    )


@kernel
def _apply_narrow(layer: Layer, source: Array, out: Array, out_stride: int, keys: Array) -> None:
    blocks, inputs, _ = layer.weights.shape
    step, floor = layer.stride, splat(layer.floor)
    for block in range(blocks):
        for first in range(0, keys.size, GROUP):
            ka, kb, kc, kd = _four_keys(keys, first)
            a = b = c = d = load(layer.bias, block * LANES)
            for f in range(inputs):
                w, i = load(layer.weights, (block * inputs + f) * LANES), layer.offsets[f]
                a, b = (
                    a + splat_at(source, i + ka * step) * w,
                    b + splat_at(source, i + kb * step) * w,
                )
                c, d = (
                    c + splat_at(source, i + kc * step) * w,
                    d + splat_at(source, i + kd * step) * w,
                )
            for key, value in ((ka, a), (kb, b), (kc, c), (kd, d)):
                store(out, key * out_stride + block * LANES, larger(value, floor))


@kernel
def _advance_cells(net: Network, hidden: Array, keys: Array) -> None:
    half, units, gates = splat(0.5), net.units, net.gate_values
    for key in keys:
        for i in range(0, units, LANES):
            at = key * 4 * units + i
            admit = half + half * tanh(load(gates, at))
            keep = half + half * tanh(load(gates, at + units))
            new = admit * tanh(load(gates, at + 2 * units))
            store(net.cells, key * units + i, keep * load(net.cells, key * units + i) + new)
    for key in keys:
        for i in range(0, units, LANES):
            show = half + half * tanh(load(gates, (key * 4 + 3) * units + i))
            store(
                hidden, key * net.second.stride + i, show * tanh(load(net.cells, key * units + i))
            )


@kernel
def step_network(net: Network, table: Array, keys: Array) -> None:
    """One hop: from the table of features to these keys' `net.outputs`."""
    memory, units, stride = net.memory, net.units, net.second.stride
    rows = memory[_BEYOND * stride :]
    sent = rows[3 * units :]
    apply_wide(net.first, table, rows, stride, keys)
    apply_wide(net.second, memory, rows[units:], stride, keys)
    apply_wide(net.gates, memory, net.gate_values, 4 * units, keys)
    _advance_cells(net, rows[2 * units :], keys)
    _apply_narrow(net.send, memory, sent, stride, keys)
    chorus = splat(0)
    for key in keys:
        chorus += load(sent, key * stride)
    for key in keys:
        store(sent, key * stride + ROW, chorus * splat(CHORUS_GAIN))
    apply_wide(net.merge, memory, rows, stride, keys)
    _apply_narrow(net.answer, memory, net.outputs, np.int64(OUTPUTS), keys)
    for key in keys:
        store(sent, key * stride, splat(0))
