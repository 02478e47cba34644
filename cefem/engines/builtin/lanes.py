"""A Numba number type that holds eight doubles, so that kernels use the processor's vectors.

The compiler does not vectorise long or branching loops by itself. Lanes have + − * / and mix
with plain numbers. LLVM splits them where the processor's vectors are shorter.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cefem.arrays import Array

LANES = 8
Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract", "reassoc", "arcp", "nsz", "nnan")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned(*shape: int) -> Array:
    """An empty array that begins on a cache line."""
    size = math.prod(shape)
    memory = np.empty(size + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + size].reshape(shape)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The arguments as vectors; a plain number fills all lanes."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if kind != _lanes:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        vectors.append(value)
    return vectors


def _define_operator(symbols: tuple[Callable[..., Any], ...], instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        mixable = all(isinstance(kind, _LanesType | types.Number) for kind in (a, b))
        return _lanes if mixable and _lanes in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature.args, values)
        return getattr(builder, instruction)(*operands, flags=_FLAGS)

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for kinds in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            lower_builtin(symbol, *kinds)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values, fastmath=_FLAGS)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    index = [
        context.cast(builder, value, own, types.intp)
        for value, own in zip(cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True)
    ]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight numbers from array[index] on; `index` is a tuple, and the array is contiguous."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_lanes(array, index), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _lanes), emit) if array.layout == "C" else None


@intrinsic
def everywhere(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _vectors(context, builder, signature.args, values)[0]

    return _lanes(number), emit


@intrinsic
def if_above(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane: `then` if a > b, else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, first, second = _vectors(context, builder, signature.args, values)
        return builder.select(builder.fcmp_ordered(">", left, right), first, second)

    return _lanes(a, b, then, otherwise), emit


def _function(name: str, result: Any, *leading: Any) -> Any:
    """One of LLVM's own functions of a vector."""

    def typer(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _call(builder, name, context.get_value_type(result), *leading, *values)

        return result(_lanes), emit

    return intrinsic(typer)


sqrt = _function("sqrt", _lanes)
exp = _function("exp", _lanes)
greatest = _function("vector.reduce.fmax", types.float64)
least = _function("vector.reduce.fmin", types.float64)
total = _function("vector.reduce.fadd", types.float64, ir.DoubleType()(0.0))
