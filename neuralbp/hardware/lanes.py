"""Numba types for 32 integer lanes of any width, one shot in each.

A vector has the type of the array that it is loaded from, and a number beside one stands for that
number in every lane. A *mask* is an integer with a bit for each lane.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from neuralbp._jit.simd import broadcast, call_llvm, intrinsic

LANES = 32
Ints: TypeAlias = Any


class _IntsType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits, self.vector = bits, ir.VectorType(ir.IntType(bits), LANES)
        super().__init__(name=f"Ints{bits}")


_ints = cache(_IntsType)


@register_model(_IntsType)
class _IntsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _lanewise(emit: Callable[..., Any], function: Any = None) -> Callable[..., Any]:
    """A function of two operands, of which the first is a vector."""

    def compiled_only(a: Any, b: Any) -> Any:
        raise TypeError("vector operations exist in compiled code only")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (kind, other), (a, b) = signature.args, values
        if other != kind:
            element = types.Integer.from_bitwidth(kind.bits)
            b = broadcast(builder, context.cast(builder, b, other, element), LANES)
        return emit(builder, a, b)

    def result(a: Any, b: Any) -> Any:
        return a if isinstance(a, _IntsType) and (a == b or isinstance(b, types.Integer)) else None

    type_callable(function := function or compiled_only)(lambda context: result)
    for second in (_IntsType, types.Integer):
        lower_builtin(function, _IntsType, second)(lower)
    return function


def _llvm(builder: Any, name: str, a: Any, b: Any) -> Any:
    return call_llvm(builder, f"{name}.v{LANES}i{a.type.element.width}", a.type, a, b)


_lanewise(lambda ir_, a, b: ir_.add(a, b), operator.add)
_lanewise(lambda ir_, a, b: ir_.sub(a, b), operator.sub)
_lanewise(lambda ir_, a, b: ir_.mul(a, b), operator.mul)
_lanewise(lambda ir_, a, b: ir_.xor(a, b), operator.xor)
_lanewise(lambda ir_, a, b: ir_.and_(a, b), operator.and_)
_lanewise(lambda ir_, a, b: ir_.ashr(a, b), operator.rshift)
smaller = _lanewise(lambda ir_, a, b: _llvm(ir_, "smin", a, b))
larger = _lanewise(lambda ir_, a, b: _llvm(ir_, "smax", a, b))
#: −1 where they are equal, and 0 elsewhere.
equal = _lanewise(lambda ir_, a, b: ir_.sext(ir_.icmp_signed("==", a, b), a.type))
#: The second operand in the shape of the first.
like = _lanewise(lambda ir_, a, b: b)


def _is_negative(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, value.type(None))


def _address(builder: Any, pointer: Any, index: Any, kind: _IntsType) -> Any:
    return builder.gep(builder.bitcast(pointer, kind.vector.as_pointer()), [index], inbounds=True)


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    kind = _ints(pointer.dtype.bitwidth)
    return kind(pointer, types.intp), lambda context, ir_, _, v: ir_.load(
        _address(ir_, v[0], v[1], kind), align=1, typ=kind.vector
    )


@intrinsic
def store(typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    """A wider vector is cut to the array's type."""
    kind = _ints(pointer.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cut = values[2] if value == kind else builder.trunc(values[2], kind.vector)
        builder.store(cut, _address(builder, values[0], values[1], kind), align=1)

    return types.none(pointer, types.intp, value), emit


@intrinsic
def widened(typing: Any, value: Any) -> Any:
    wide = _ints(2 * value.bits)
    return wide(value), lambda context, ir_, _, v: ir_.sext(v[0], wide.vector)


@intrinsic
def narrowed(typing: Any, value: Any) -> Any:
    narrow = _ints(value.bits // 2)
    return narrow(value), lambda context, ir_, _, v: ir_.trunc(v[0], narrow.vector)


@intrinsic
def size(typing: Any, value: Any) -> Any:
    return value(value), lambda context, ir_, _, v: _llvm(ir_, "abs", v[0], ir.IntType(1)(0))


@intrinsic
def if_negative(typing: Any, test: Any, chosen: Any, other: Any) -> Any:
    return chosen(test, chosen, other), lambda context, ir_, _, v: ir_.select(
        _is_negative(ir_, v[0]), v[1], v[2]
    )


@intrinsic
def negative_mask(typing: Any, value: Any) -> Any:
    return types.uint32(value), lambda context, ir_, _, v: ir_.bitcast(
        _is_negative(ir_, v[0]), ir.IntType(LANES)
    )
