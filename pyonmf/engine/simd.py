"""Explicit float32 vectors for kernels, and fast elementary functions.

These are LLVM's generic vector instructions, which it maps to AVX-512, AVX2 or NEON. Loads and
stores index the flat memory of a C-contiguous array and check no bounds: arrays made by `zeros`
or `padded` have whole vectors in every row.
"""

import hashlib
import operator
import weakref
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from pyonmf.arrays import Array
from pyonmf.engine.jit import OPERATOR_OPTIONS, cpu_features, declare_function, kernel

LANES = 16 if "+avx512f" in cpu_features() else 8
ROW = 16  # rows are padded alike on every machine
F32 = np.float32

_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_IR_INT = ir.IntType(32)
_FLAGS = ("contract",)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


VECTOR = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _IR_VECTOR)


def whole(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return -(-count // ROW) * ROW


def zeros(*shape: int) -> Array:
    """Float32 zeros that start on a cache line, written now to spare the audio page faults."""
    size = int(np.prod(shape))
    memory = np.full(size + ROW, 0, F32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(shape)


def padded(values: Array, *shape: int) -> Array:
    """`values` in the corner of aligned zeros; by default only the rows grow, to whole vectors."""
    result = zeros(*(shape or (*values.shape[:-1], whole(values.shape[-1]))))
    result[tuple(slice(size) for size in values.shape)] = values
    return result


def paired(first: Array, second: Array) -> Array:
    """Two numbers of zero or more in each float32, both within 0.4%, to halve what is read.

    The lower half of the bits is the second number, as a bfloat16. The upper half is chosen so that
    the whole is nearest to the first. A first of zero becomes 1e-15, or it would be denormal.
    """
    low = (second.astype(F32).view(np.uint32) + 0x8000) >> 16
    wanted = np.maximum(first, 1e-15).astype(F32).view(np.uint32)
    high = (wanted + 0x8000 - low) & 0xFFFF0000
    return padded((high | low).view(F32))


_shared: "weakref.WeakValueDictionary[bytes, Array]" = weakref.WeakValueDictionary()


def shared(constant: Array) -> Array:
    """One array for all that are alike, so that several engines keep one copy in the cache."""
    key = hashlib.sha256(f"{constant.shape}{constant.dtype}".encode() + constant.tobytes())
    return _shared.setdefault(key.digest(), constant)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _is_flat(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _shuffle(builder: Any, value: Any, lanes: Any, second: Any = None) -> Any:
    """The lanes of a `second` vector are numbered on from those of the first."""
    mask = ir.Constant(ir.VectorType(_IR_INT, len(lanes)), list(lanes))
    return builder.shuffle_vector(value, value if second is None else second, mask)


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(_IR_VECTOR, ir.Undefined), scalar, _IR_INT(0))
    return _shuffle(builder, first, [0] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _IR_VECTOR.as_pointer()), align=4)

    return (VECTOR(array, types.intp), build) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _IR_VECTOR.as_pointer()), align=4)

    return (types.void(array, types.intp, VECTOR), build) if _is_flat(array) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return VECTOR(types.float32), lambda c, builder, s, arguments: _spread(builder, arguments[0])


@intrinsic
def splat_at(_: Any, array: Any, index: Any) -> Any:
    """One element of an array in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, arguments)))

    return (VECTOR(array, types.intp), build) if _is_flat(array) else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], LANES // 2
        while half:
            low, high = range(half), range(half, 2 * half)
            sums = builder.fadd(_shuffle(builder, sums, low), _shuffle(builder, sums, high))
            half //= 2
        return builder.extract_element(sums, _IR_INT(0))

    return types.float32(VECTOR), build


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sums of four vectors, in the first four lanes. It costs less than two of `total`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def add_neighbours(first: Any, second: Any) -> Any:
            even = _shuffle(builder, first, range(0, 2 * LANES, 2), second)
            odd = _shuffle(builder, first, range(1, 2 * LANES, 2), second)
            return builder.fadd(even, odd)

        sums = add_neighbours(add_neighbours(*arguments[:2]), add_neighbours(*arguments[2:]))
        for _ in range(LANES // 8):
            sums = add_neighbours(sums, sums)
        return sums

    return VECTOR(VECTOR, VECTOR, VECTOR, VECTOR), build


@intrinsic
def transpose(_: Any, source: Any, starts: Any, offset: Any, target: Any, stride: Any) -> Any:
    """Turn LANES vectors, at `starts[i] + offset` of `source`, into the columns of `target`.

    The target's rows begin at 0, and lie `stride` apart.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def element(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])
            return builder.gep(array(context, builder, arguments[argument]).data, [index])

        number = arguments[2].type
        pointer = _IR_VECTOR.as_pointer()
        rows = []
        for row in range(LANES):
            start = builder.add(builder.load(element(1, number(row))), arguments[2])
            rows.append(builder.load(builder.bitcast(element(0, start), pointer), align=4))
        half = LANES // 2
        zipped = [lane + side for lane in range(LANES) for side in (0, LANES)]
        for _ in range(LANES.bit_length() - 1):
            rows = [
                _shuffle(builder, rows[row], lanes, rows[half + row])
                for row in range(half)
                for lanes in (zipped[:LANES], zipped[LANES:])
            ]
        for row, vector in enumerate(rows):
            address = element(3, builder.mul(number(row), arguments[4]))
            builder.store(vector, builder.bitcast(address, pointer), align=4)

    fits = _is_flat(source) and _is_flat(target) and starts.dtype == types.int64
    return (types.void(source, starts, types.intp, target, types.intp), build) if fits else None


@intrinsic
def unzip(_: Any, first: Any, second: Any) -> Any:
    """The even lanes of two vectors, and the odd ones."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments
        halves = [_shuffle(builder, a, range(odd, 2 * LANES, 2), b) for odd in (0, 1)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(VECTOR, 2)(VECTOR, VECTOR), build


@intrinsic
def low_halves(_: Any, value: Any) -> Any:
    """The second numbers in a vector of `paired` ones. The vector itself is the first numbers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(_IR_INT, LANES)
        bits = builder.bitcast(arguments[0], integers)
        return builder.bitcast(builder.shl(bits, ir.Constant(integers, [16] * LANES)), _IR_VECTOR)

    return VECTOR(VECTOR), build


@intrinsic
def backwards(_: Any, value: Any) -> Any:
    order = range(LANES - 1, -1, -1)
    return VECTOR(VECTOR), lambda c, builder, s, arguments: _shuffle(builder, arguments[0], order)


@intrinsic
def root(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_IR_VECTOR, [_IR_VECTOR])
        name = f"llvm.sqrt.v{LANES}f32"
        return builder.call(declare_function(builder.module, kind, name), arguments)

    return VECTOR(VECTOR), build


def _binary(emit: Any) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return VECTOR(VECTOR, VECTOR), lambda c, builder, s, pair: emit(builder, *pair)

    return operation


def _define(symbol: Any, instruction: str) -> None:
    operation = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))

    @overload(symbol, jit_options=OPERATOR_OPTIONS)
    def on_vectors(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: operation(a, b)) if a == VECTOR and b == VECTOR else None


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
_define(operator.iadd, "fadd")
_define(operator.truediv, "fdiv")
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def _split(_: Any, value: Any) -> Any:
    """Exponent and mantissa (1 to 2) of positive numbers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(_IR_INT, LANES)
        shift, bias, mask, one = (
            ir.Constant(integers, [n] * LANES) for n in (23, 127, 0x7FFFFF, 0x3F800000)
        )
        bits = builder.bitcast(arguments[0], integers)
        exponent = builder.sitofp(builder.sub(builder.lshr(bits, shift), bias), _IR_VECTOR)
        mantissa = builder.bitcast(builder.or_(builder.and_(bits, mask), one), _IR_VECTOR)
        return context.make_tuple(builder, signature.return_type, [exponent, mantissa])

    return types.UniTuple(VECTOR, 2)(VECTOR), build


@kernel
def log_in_place(values: Array) -> None:
    """The natural logarithm of positive numbers, within 2e-5, by the series of artanh."""
    for i in range(0, values.size, LANES):
        exponent, mantissa = _split(load(values, i))
        z = (mantissa - splat(1)) / (mantissa + splat(1))
        zz = z * z
        series = splat(2) + zz * (splat(2 / 3) + zz * (splat(2 / 5) + zz * splat(2 / 7)))
        store(values, i, exponent * splat(0.69314718) + z * series)


@kernel
def tanh(value: Any) -> Any:
    """tanh of a vector within 1e-4, by its [7/6] Padé approximant."""
    x = larger(smaller(value, splat(4.97)), splat(-4.97))
    xx = x * x
    above = splat(135135) + xx * (splat(17325) + xx * (splat(378) + xx))
    below = splat(135135) + xx * (splat(62370) + xx * (splat(3150) + xx * splat(28)))
    return x * above / below


@kernel
def copy(source: Array, target: Array) -> None:
    """`target[:] = source` for flat arrays, which Numba's own form cannot do without allocating."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def fill(target: Array, value: float) -> None:
    for i in range(target.size):
        target[i] = value
