"""The learned detector's network, shared by all keys. training/model.py is its PyTorch twin.

features -> two dense layers -> LSTM -> a short message to related keys -> dense -> outputs
"""

import functools
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.features import OFFSETS
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import (
    LANES,
    ROW,
    fill,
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

VERSION = 1
UNITS, MESSAGE = 48, 8
GROUP = 4  # keys that are computed together
LISTENS_TO = (-31, -28, -24, -19, -12, -7, -2, -1, 1, 2, 7, 12, 19, 24)  # semitones
CHORUS_GAIN = 1 / 16  # on the sum of all keys' messages

# Outputs: logits that the key was struck lately, and of how long ago; the logit that it sounded
# SOUNDING_LAG_S ago or since; the strike's level over the reference, in 20 dB; its velocity / 64.
AGE_EDGES_S = np.array([5, 15, 25, 35, 45, 55, 65, 75, 85, 105, 125, 145, 165]) / 1000
AGES = len(AGE_EDGES_S) - 1
STRUCK, FIRST_AGE, SOUNDING, LEVEL, VELOCITY, OUTPUTS = 0, 1, 13, 14, 15, 16
SOUNDING_LAG_S = 0.08

# Each key has a row of memory, and rows of zeros lie beyond both ends of the keyboard.
_FIRST, _SECOND, _HIDDEN, _SENT = 0, UNITS, 2 * UNITS, 3 * UNITS
_CHORUS = _SENT + ROW
_STRIDE = _CHORUS + ROW
_START = 32 * _STRIDE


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
    memory: Array
    gate_values: Array
    cells: Array
    outputs: Array  # keys x OUTPUTS
    groups: Array  # how many groups of keys are computed, then the first key of each


@functools.cache
def shipped_weights(name: str = "detector") -> Arrays:
    return read_archive(shipped("templates") / f"{name}.npz", "detector", VERSION)[1]


def make_network(arrays: Arrays) -> Network:
    def layer(name: str, offsets: Array, *, rectify: bool = True, stride: int = _STRIDE) -> Layer:
        weights, bias = padded(arrays[name].T), padded(np.atleast_2d(arrays[f"{name}_bias"]))
        if name == "gates":  # sigmoid(x) = (1 + tanh(x / 2)) / 2 for the input, forget and output
            halves = np.repeat([0.5, 0.5, 1, 0.5], UNITS)
            weights *= halves
            bias *= halves
        block = LANES if weights.shape[1] < UNITS else 3 * LANES
        blocks = weights.reshape(len(offsets), -1, block).swapaxes(0, 1)
        floor = 0.0 if rectify else -1e30
        weights = shared(padded(blocks, *blocks.shape))
        return Layer(weights, shared(bias), offsets.astype(np.int64), stride, floor)

    def span(start: int, size: int = UNITS) -> Array:
        return _START + start + np.arange(size)

    heard = [span(_SENT + keys * _STRIDE, MESSAGE) for keys in LISTENS_TO]
    return Network(
        layer("first", OFFSETS, stride=1),
        layer("second", span(_FIRST)),
        layer("gates", span(_SECOND, 2 * UNITS), rectify=False),
        layer("send", span(_HIDDEN)),
        layer("merge", np.concatenate([span(_HIDDEN), *heard, span(_CHORUS, MESSAGE)])),
        layer("answer", span(_FIRST), rectify=False),
        zeros(2 * _START + KEYS * _STRIDE),
        zeros(KEYS * 4 * UNITS),
        zeros(KEYS * UNITS),
        zeros(KEYS * OUTPUTS),
        np.array([KEYS // GROUP, *range(0, KEYS, GROUP)]),
    )


@kernel
def apply_wide(layer: Layer, source: Array, out: Array, out_stride: int, groups: Array) -> None:
    """Four keys by three vectors at a time: twelve sums that stay in registers, on AVX2 too."""
    blocks, inputs, width = layer.weights.shape
    w, bias, step, floor = layer.weights, layer.bias, layer.stride, splat(layer.floor)
    bias_stride = bias.shape[1] if bias.shape[0] > 1 else 0
    for block in range(blocks):
        for key in groups[1 : 1 + groups[0]]:
            at = key * bias_stride + block * width
            a0, a1, a2 = load(bias, at), load(bias, at + LANES), load(bias, at + 2 * LANES)
            at += bias_stride
            b0, b1, b2 = load(bias, at), load(bias, at + LANES), load(bias, at + 2 * LANES)
            at += bias_stride
            c0, c1, c2 = load(bias, at), load(bias, at + LANES), load(bias, at + 2 * LANES)
            at += bias_stride
            d0, d1, d2 = load(bias, at), load(bias, at + LANES), load(bias, at + 2 * LANES)
            for f in range(inputs):
                j, i = (block * inputs + f) * 3 * LANES, layer.offsets[f] + key * step
                w0, w1, w2 = load(w, j), load(w, j + LANES), load(w, j + 2 * LANES)
                x = splat_at(source, i)
                a0, a1, a2 = a0 + x * w0, a1 + x * w1, a2 + x * w2
                x = splat_at(source, i + step)
                b0, b1, b2 = b0 + x * w0, b1 + x * w1, b2 + x * w2
                x = splat_at(source, i + 2 * step)
                c0, c1, c2 = c0 + x * w0, c1 + x * w1, c2 + x * w2
                x = splat_at(source, i + 3 * step)
                d0, d1, d2 = d0 + x * w0, d1 + x * w1, d2 + x * w2
            at = key * out_stride + block * width
            for s0, s1, s2 in ((a0, a1, a2), (b0, b1, b2), (c0, c1, c2), (d0, d1, d2)):
                store(out, at, larger(s0, floor))
                store(out, at + LANES, larger(s1, floor))
                store(out, at + 2 * LANES, larger(s2, floor))
                at += out_stride


@kernel
def _apply_narrow(layer: Layer, source: Array, out: Array, out_stride: int, groups: Array) -> None:
    blocks, inputs, _ = layer.weights.shape
    step, floor = layer.stride, splat(layer.floor)
    for block in range(blocks):
        for key in groups[1 : 1 + groups[0]]:
            a = b = c = d = load(layer.bias, block * LANES)
            for f in range(inputs):
                w = load(layer.weights, (block * inputs + f) * LANES)
                i = layer.offsets[f] + key * step
                a, b = a + splat_at(source, i) * w, b + splat_at(source, i + step) * w
                c, d = (
                    c + splat_at(source, i + 2 * step) * w,
                    d + splat_at(source, i + 3 * step) * w,
                )
            at = key * out_stride + block * LANES
            for value in (a, b, c, d):
                store(out, at, larger(value, floor))
                at += out_stride


@kernel
def _advance_cells(net: Network) -> None:
    half = splat(0.5)
    for index in range(GROUP * net.groups[0]):
        key = net.groups[1 + index // GROUP] + index % GROUP
        for i in range(0, UNITS, LANES):
            at = key * 4 * UNITS + i
            admit = half + half * tanh(load(net.gate_values, at))
            keep = half + half * tanh(load(net.gate_values, at + UNITS))
            new = admit * tanh(load(net.gate_values, at + 2 * UNITS))
            store(net.cells, key * UNITS + i, keep * load(net.cells, key * UNITS + i) + new)
    for index in range(GROUP * net.groups[0]):
        key = net.groups[1 + index // GROUP] + index % GROUP
        for i in range(0, UNITS, LANES):
            show = half + half * tanh(load(net.gate_values, (key * 4 + 3) * UNITS + i))
            hidden = show * tanh(load(net.cells, key * UNITS + i))
            store(net.memory, _START + key * _STRIDE + _HIDDEN + i, hidden)


@kernel
def step_network(net: Network, table: Array) -> None:
    """One hop: from the table of features to `net.outputs`."""
    memory, rows, stride = net.memory, net.memory[_START:], np.int64(_STRIDE)
    groups = net.groups
    apply_wide(net.first, table, rows[_FIRST:], stride, groups)
    apply_wide(net.second, memory, rows[_SECOND:], stride, groups)
    apply_wide(net.gates, memory, net.gate_values, np.int64(4 * UNITS), groups)
    _advance_cells(net)
    _apply_narrow(net.send, memory, rows[_SENT:], stride, groups)
    chorus = splat(0)
    for key in range(KEYS):
        chorus += load(rows, key * _STRIDE + _SENT)
    for key in range(KEYS):
        store(rows, key * _STRIDE + _CHORUS, chorus * splat(CHORUS_GAIN))
    apply_wide(net.merge, memory, rows[_FIRST:], stride, groups)
    _apply_narrow(net.answer, memory, net.outputs, np.int64(OUTPUTS), groups)


@kernel
def forget(net: Network) -> None:
    fill(net.memory, 0.0)
    fill(net.cells, 0.0)
