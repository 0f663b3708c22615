"""The engine's vectors, loaded from and stored to bfloat16: memory sets the pace of training."""

from typing import Any

import torch
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pyonmf.arrays import Array
from pyonmf.engine.simd import LANES, VECTOR

_SHORTS, _INTEGERS = (ir.VectorType(ir.IntType(bits), LANES) for bits in (16, 32))
_SHIFT, _HALF = (ir.Constant(_INTEGERS, [value] * LANES) for value in (16, 0x8000))


def bits(tensor: torch.Tensor) -> Array:
    """A contiguous bfloat16 tensor's memory, as kernels take it."""
    array: Array = tensor.detach().view(torch.int16).numpy()
    return array


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _SHORTS.as_pointer())


@intrinsic
def widen(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shorts = builder.load(_address(context, builder, signature, arguments), align=2)
        shifted = builder.shl(builder.zext(shorts, _INTEGERS), _SHIFT)
        return builder.bitcast(shifted, context.get_value_type(VECTOR))

    return VECTOR(array, types.intp), build


@intrinsic
def narrow(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rounded = builder.lshr(builder.add(builder.bitcast(arguments[2], _INTEGERS), _HALF), _SHIFT)
        address = _address(context, builder, signature, arguments)
        builder.store(builder.trunc(rounded, _SHORTS), address, align=2)

    return types.void(array, types.intp, VECTOR), build
