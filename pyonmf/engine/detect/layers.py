"""Dense layers that are applied to many keys, with weights in fixed point where that is faster."""

from typing import Any, NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.fixed_point import (
    PER_WORD,
    add_products,
    read_sums,
    store_values,
    weight_words,
)
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import LANES, ROW, larger, load, padded, shared, splat, splat_at, store

GROUP = 4  # keys that are computed together


class Dense(NamedTuple):
    """out[key] = bias[key] + sum of source[offsets[w] + key stride] weights[w], over words w.

    A `hidden` layer's output is rectified, and stored in words for the next. Any other's is floats.
    """

    weights: Array  # blocks of columns x words x columns
    bias: Array  # keys (or 1) x outputs
    scale: float  # of the sums
    offsets: Array
    stride: int
    hidden: bool


def make_dense(weights: Array, bias: Array, offsets: Array, stride: int, *, hidden: bool) -> Dense:
    """`weights` is outputs x inputs. There are ROW outputs at most, or a multiple of twice that."""
    words, scale = weight_words(weights)
    columns = padded(words.T)
    block = LANES if columns.shape[1] <= ROW else 2 * LANES
    blocks = columns.reshape(len(offsets), -1, block).swapaxes(0, 1)
    arrays = shared(padded(blocks, *blocks.shape)), shared(padded(np.atleast_2d(bias)))
    return Dense(*arrays, scale, offsets.astype(np.int64), stride, hidden)


@kernel
def four_keys(keys: Array, first: int) -> tuple[int, int, int, int]:
    """The last key stands in for any that a group lacks."""
    last = keys.size - 1
    return (
        keys[first],
        keys[min(first + 1, last)],
        keys[min(first + 2, last)],
        keys[min(first + 3, last)],
    )


@kernel
def _put(layer: Dense, out: Array, out_stride: int, key: int, column: int, sums: Any) -> None:
    bias_stride = layer.bias.shape[1] if layer.bias.shape[0] > 1 else 0
    values = read_sums(sums) * splat(layer.scale) + load(layer.bias, key * bias_stride + column)
    if layer.hidden:
        store_values(out, key * out_stride + column // PER_WORD, larger(values, splat(0)))
    else:
        store(out, key * out_stride + column, values)


@kernel
def apply_wide(layer: Dense, source: Array, out: Array, out_stride: int, keys: Array) -> None:
    """Four keys by two vectors at a time: eight sums that stay in registers, on AVX2 too."""
    blocks, words, width = layer.weights.shape
    step = layer.stride
    for block in range(blocks):
        for first in range(0, keys.size, GROUP):
            ka, kb, kc, kd = four_keys(keys, first)
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
            for word in range(words):
                at = (block * words + word) * 2 * LANES
                w0, w1 = load(layer.weights, at), load(layer.weights, at + LANES)
                i = layer.offsets[np.uint64(word)]
                x = splat_at(source, i + ka * step)
                a0, a1 = add_products(a0, x, w0), add_products(a1, x, w1)
                x = splat_at(source, i + kb * step)
                b0, b1 = add_products(b0, x, w0), add_products(b1, x, w1)
                x = splat_at(source, i + kc * step)
                c0, c1 = add_products(c0, x, w0), add_products(c1, x, w1)
                x = splat_at(source, i + kd * step)
                d0, d1 = add_products(d0, x, w0), add_products(d1, x, w1)
            for key, s0, s1 in ((ka, a0, a1), (kb, b0, b1), (kc, c0, c1), (kd, d0, d1)):
                _put(layer, out, out_stride, key, block * width, s0)
                _put(layer, out, out_stride, key, block * width + LANES, s1)


@kernel
def apply_narrow(layer: Dense, source: Array, out: Array, out_stride: int, keys: Array) -> None:
    """For a layer of ROW outputs at most."""
    blocks, words, _ = layer.weights.shape
    step = layer.stride
    for block in range(blocks):
        for first in range(0, keys.size, GROUP):
            ka, kb, kc, kd = four_keys(keys, first)
            a = b = c = d = splat(0)
            for word in range(words):
                w = load(layer.weights, (block * words + word) * LANES)
                i = layer.offsets[np.uint64(word)]
                a = add_products(a, splat_at(source, i + ka * step), w)
                b = add_products(b, splat_at(source, i + kb * step), w)
                c = add_products(c, splat_at(source, i + kc * step), w)
                d = add_products(d, splat_at(source, i + kd * step), w)
            for key, sums in ((ka, a), (kb, b), (kc, c), (kd, d)):
                _put(layer, out, out_stride, key, block * LANES, sums)
