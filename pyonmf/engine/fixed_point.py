"""Vectors of sums of products in 16-bit fixed point, where that is faster than float32.

With AVX2 or AVX-512 one instruction multiplies two 16-bit numbers in each lane and adds both
products, which is twice the work of a float32 one. ARM has no such instruction, so there the same
functions work in float32. Either way a word is 32 bits, and holds PER_WORD numbers.

Words and their sums travel in the vectors of `simd`, whose `load` and `splat_at` read them. Only
the functions here know what the bits mean.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pyonmf.arrays import Array
from pyonmf.engine.jit import cpu_features, declare_function, kernel
from pyonmf.engine.simd import F32, LANES, VECTOR, larger, smaller, splat, store

PER_WORD = 2 if ("+avx512bw" if LANES == 16 else "+avx2") in cpu_features() else 1

# Values are clipped at 32. With these steps, 32 bits hold sums up to 512.
_VALUE_SCALE = 1024.0
_MOST_WEIGHT_SCALE = 4096.0
_LARGEST = 32767
_PAIRWISE = "llvm.x86.avx512.pmaddw.d.512" if LANES == 16 else "llvm.x86.avx2.pmadd.wd"
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_SHORTS = ir.VectorType(ir.IntType(16), LANES)
_PAIRS = ir.VectorType(ir.IntType(16), 2 * LANES)


def weight_words(weights: Array) -> tuple[Array, float]:
    """Rows of an even length packed into words, and what their `read_sums` is to be scaled by."""
    if PER_WORD == 1:
        return weights.astype(F32), 1.0
    scale = _LARGEST / max(float(np.abs(weights).max()), _LARGEST / _MOST_WEIGHT_SCALE)
    words = np.ascontiguousarray(np.rint(weights * scale), np.int16).view(F32)
    return words, 1 / (scale * _VALUE_SCALE)


@intrinsic
def _add_pairs(_: Any, sums: Any, values: Any, weights: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_INTEGERS, [_PAIRS, _PAIRS])
        factors = [builder.bitcast(argument, _PAIRS) for argument in arguments[1:]]
        products = builder.call(declare_function(builder.module, kind, _PAIRWISE), factors)
        added = builder.add(builder.bitcast(arguments[0], _INTEGERS), products)
        return builder.bitcast(added, _FLOATS)

    return VECTOR(VECTOR, VECTOR, VECTOR), build


@intrinsic
def _to_floats(_: Any, sums: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sitofp(builder.bitcast(arguments[0], _INTEGERS), _FLOATS)

    return VECTOR(VECTOR), build


def _rounded(builder: Any, values: Any) -> Any:
    """Adding 1.5 * 2**23 leaves the nearest integer in a float32's lowest bits."""
    shifted = builder.fadd(values, ir.Constant(_FLOATS, [1.5 * 2**23] * LANES))
    return builder.bitcast(shifted, _INTEGERS)


@intrinsic
def _store_shorts(_: Any, words: Any, index: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _SHORTS.as_pointer())
        builder.store(builder.trunc(_rounded(builder, arguments[2]), _SHORTS), address, align=4)

    return types.void(words, types.intp, VECTOR), build


@intrinsic
def _interleave(_: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        low, high = (_rounded(builder, argument) for argument in arguments)
        low = builder.and_(low, ir.Constant(_INTEGERS, [0xFFFF] * LANES))
        high = builder.shl(high, ir.Constant(_INTEGERS, [16] * LANES))
        return builder.bitcast(builder.or_(low, high), _FLOATS)

    return VECTOR(VECTOR, VECTOR), build


@kernel
def _scaled(values: Any) -> Any:
    return larger(smaller(values * splat(_VALUE_SCALE), splat(_LARGEST)), splat(-_LARGEST))


if PER_WORD == 2:

    @kernel
    def add_products(sums: Any, values: Any, weights: Any) -> Any:
        """Add to each lane's sum the products of its word of values and its word of weights."""
        return _add_pairs(sums, values, weights)

    @kernel
    def read_sums(sums: Any) -> Any:
        """As float32. Sums begin as `splat(0)`."""
        return _to_floats(sums)

    @kernel
    def store_values(words: Array, index: int, values: Any) -> None:
        """Fill LANES / PER_WORD words from `index` on."""
        _store_shorts(words, index, _scaled(values))

    @kernel
    def words_of(first: Any, last: Any) -> Any:
        """In each lane, the word that begins with `first` and ends with `last`."""
        return _interleave(_scaled(first), _scaled(last))

else:

    @kernel
    def add_products(sums: Any, values: Any, weights: Any) -> Any:
        return sums + values * weights

    @kernel
    def read_sums(sums: Any) -> Any:
        return sums

    @kernel
    def store_values(words: Array, index: int, values: Any) -> None:
        store(words, index, values)

    @kernel
    def words_of(first: Any, last: Any) -> Any:
        return first
