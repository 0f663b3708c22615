"""A float32 product of a matrix and many rows, for the recurrence in training."""

from typing import NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.detect.layers import GROUP, four_keys
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import LANES, load, splat, splat_at, store


class Layer(NamedTuple):
    weights: Array  # blocks of two vectors of outputs x inputs x those outputs


@kernel
def multiply(layer: Layer, source: Array, out: Array, rows: Array) -> None:
    """Fill these `rows` of `out` from the same of `source`, four at a time."""
    blocks, inputs, width = layer.weights.shape
    for block in range(blocks):
        for first in range(0, rows.size, GROUP):
            ra, rb, rc, rd = four_keys(rows, first)
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
            for i in range(inputs):
                at = (block * inputs + i) * 2 * LANES
                w0, w1 = load(layer.weights, at), load(layer.weights, at + LANES)
                a, b = splat_at(source, ra * inputs + i), splat_at(source, rb * inputs + i)
                c, d = splat_at(source, rc * inputs + i), splat_at(source, rd * inputs + i)
                a0, a1, b0, b1 = a0 + a * w0, a1 + a * w1, b0 + b * w0, b1 + b * w1
                c0, c1, d0, d1 = c0 + c * w0, c1 + c * w1, d0 + d * w0, d1 + d * w1
            for row, s0, s1 in ((ra, a0, a1), (rb, b0, b1), (rc, c0, c1), (rd, d0, d1)):
                store(out, (row * blocks + block) * width, s0)
                store(out, (row * blocks + block) * width + LANES, s1)
