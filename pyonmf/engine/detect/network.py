"""The learned detector's network, shared by all keys. training/model.py is its PyTorch twin.

features -> two dense layers -> LSTM -> a short message to related keys -> dense -> outputs

Only keys that are awake are computed. The others keep their state, and send no message.
"""

import functools
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.detect.features import OFFSETS
from pyonmf.engine.detect.layers import Dense, apply_narrow, apply_wide, make_dense
from pyonmf.engine.detect.resting import FAINT, resting_state
from pyonmf.engine.fixed_point import PER_WORD, store_values, words_of
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import LANES, ROW, larger, load, padded, splat, store, tanh, whole, zeros
from pyonmf.events import KEYS
from pyonmf.io.archive import Arrays, read_archive
from pyonmf.resources import shipped

VERSION = 2
MESSAGE = 8
LISTENS_TO = (-31, -28, -24, -19, -12, -7, -2, -1, 1, 2, 7, 12, 19, 24)  # semitones
CHORUS_GAIN = 1 / 16  # on the sum of all keys' messages

# Outputs: logits that the key was struck lately, and of how long ago; the logit that it sounded
# SOUNDING_LAG_S ago or since; the strike's level over the reference, in 20 dB; its velocity / 64.
AGE_EDGES_S = np.array([5, 15, 25, 35, 45, 55, 65, 75, 85, 105, 125, 145, 165]) / 1000
AGES = len(AGE_EDGES_S) - 1
STRUCK, FIRST_AGE, SOUNDING, LEVEL, VELOCITY, OUTPUTS = 0, 1, 13, 14, 15, 16
SOUNDING_LAG_S = 0.08

_BEYOND = 32  # rows of zeros beyond each end of the keyboard
_RESTING_KEYS = 63  # those below C6
_KEY_ROW = whole(KEYS)


class Network(NamedTuple):
    first: Dense
    second: Dense
    gates: Dense
    send: Dense
    merge: Dense
    answer: Dense
    units: int
    features: Array  # for each word, the places in the table of its first and last feature
    inputs: Array  # those words x _KEY_ROW
    memory: Array  # words per key: the first layer's output, the second's, the LSTM's, and messages
    gate_values: Array
    cells: Array
    messages: Array  # keys x ROW, before they are rectified
    outputs: Array  # keys x OUTPUTS
    resting: Array  # [hidden, cell] x keys x units


@functools.cache
def shipped_weights(name: str = "detector") -> Arrays:
    return read_archive(shipped("templates") / f"{name}.npz", "detector", VERSION)[1]


def make_network(arrays: Arrays, features: Array = OFFSETS) -> Network:
    """`features` has the places in the table that the weights were trained on."""
    units = len(arrays["second"])
    stride = (3 * units + 2 * ROW) // PER_WORD
    spare = len(features) % 2  # a word may hold two

    def span(start: int, size: int = units, key: int = 0) -> Array:
        """The words in `memory` of `size` values, `key` semitones away."""
        return (_BEYOND + key) * stride + np.arange(start, start + size, PER_WORD) // PER_WORD

    def layer(name: str, offsets: Array, *, hidden: bool = True) -> Dense:
        # sigmoid(x) = (1 + tanh(x / 2)) / 2 for the input, forget and output gates
        scale = np.repeat([0.5, 0.5, 1, 0.5], units) if name == "gates" else np.ones(1)
        weights = arrays[name] * scale[:, None]
        return make_dense(weights, arrays[f"{name}_bias"] * scale, offsets, stride, hidden=hidden)

    places = np.pad(features, (0, spare), "edge").reshape(-1, PER_WORD)[:, [0, -1]]
    first_weights = np.pad(arrays["first"], ((0, 0), (0, spare)))
    rows = np.arange(len(places)) * _KEY_ROW
    heard = [span(3 * units, MESSAGE, key) for key in LISTENS_TO]
    chorus = span(3 * units + ROW, MESSAGE)
    first = np.maximum(FAINT * arrays["first"].sum(axis=1) + arrays["first_bias"], 0)
    second = np.maximum(first @ arrays["second"].T + arrays["second_bias"], 0)
    return Network(
        make_dense(first_weights, arrays["first_bias"], rows, 1, hidden=True),
        layer("second", span(0)),
        layer("gates", span(units, 2 * units), hidden=False),
        layer("send", span(2 * units), hidden=False),
        layer("merge", np.concatenate([span(2 * units), *heard, chorus])),
        layer("answer", span(0), hidden=False),
        units,
        np.ascontiguousarray(places, np.int64),
        zeros(len(places) * _KEY_ROW),
        zeros((KEYS + 2 * _BEYOND) * stride),
        zeros(KEYS * 4 * units),
        zeros(KEYS * units),
        zeros(KEYS * ROW),
        zeros(KEYS * OUTPUTS),
        padded(resting_state(second, arrays["gates"], arrays["gates_bias"])),
    )


@kernel
def _place(net: Network, key: int, value: int) -> int:
    """The word of `net.memory` at which one of a key's values lies."""
    return (_BEYOND + key) * net.second.stride + value // PER_WORD


@kernel
def rest_network(net: Network) -> None:
    """Put all but the highest keys into the resting state, which would make those deafer."""
    units = net.units
    for key in range(_RESTING_KEYS):
        for i in range(0, units, LANES):
            at = key * units + i
            store_values(net.memory, _place(net, key, 2 * units + i), load(net.resting[0], at))
            store(net.cells, at, load(net.resting[1], at))


@kernel
def _read_features(net: Network, table: Array, keys: Array) -> None:
    """Fill `net.inputs`, from the lowest of these keys to the highest."""
    low = KEYS
    high = -1
    for key in keys:
        low = min(low, key)
        high = max(high, key)
    for word in range(len(net.features)):
        first, last = net.features[word, 0], net.features[word, 1]
        for key in range(low // LANES * LANES, high + 1, LANES):
            words = words_of(load(table, first + key), load(table, last + key))
            store(net.inputs, word * _KEY_ROW + key, words)


@kernel
def _advance_cells(net: Network, keys: Array) -> None:
    half = splat(0.5)
    units = net.units
    gates = net.gate_values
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
            hidden = show * tanh(load(net.cells, key * units + i))
            store_values(net.memory, _place(net, key, 2 * units + i), hidden)


@kernel
def _send_messages(net: Network, keys: Array) -> None:
    """Each key's own, and the sum of all."""
    apply_narrow(net.send, net.memory, net.messages, np.int64(ROW), keys)
    chorus = splat(0)
    for key in keys:
        message = larger(load(net.messages, key * ROW), splat(0))
        store_values(net.memory, _place(net, key, 3 * net.units), message)
        chorus += message
    for key in keys:
        store_values(net.memory, _place(net, key, 3 * net.units + ROW), chorus * splat(CHORUS_GAIN))


@kernel
def step_network(net: Network, table: Array, keys: Array) -> None:
    """One hop: from the table of features to these keys' `net.outputs`."""
    memory = net.memory
    stride = net.second.stride
    rows = memory[_BEYOND * stride :]
    _read_features(net, table, keys)
    apply_wide(net.first, net.inputs, rows, stride, keys)
    apply_wide(net.second, memory, rows[net.units // PER_WORD :], stride, keys)
    apply_wide(net.gates, memory, net.gate_values, 4 * net.units, keys)
    _advance_cells(net, keys)
    _send_messages(net, keys)
    apply_wide(net.merge, memory, rows, stride, keys)
    apply_narrow(net.answer, memory, net.outputs, np.int64(OUTPUTS), keys)
    for key in keys:
        store_values(memory, _place(net, key, 3 * net.units), splat(0))
