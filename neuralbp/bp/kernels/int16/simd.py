"""A Numba type for sixteen int16 lanes, half the size of `simd`'s vectors. Sums saturate.

Every operation is exact integer arithmetic, so results are the same on all processors.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from neuralbp._jit.simd import (
    LANES,
    address_of,
    broadcast,
    call_llvm,
    flags_of,
    has_feature,
    intrinsic,
    mask_of,
    permuted,
)

Int16s: TypeAlias = Any

_INT16S = ir.VectorType(ir.IntType(16), LANES)
_WIDE = ir.VectorType(ir.IntType(32), LANES)
_ZERO = _INT16S(None)


class _Int16sType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Int16s")


_TYPE = _Int16sType()


@register_model(_Int16sType)
class _Int16sModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _INT16S)


def _binary(emit: Callable[..., Any]) -> Callable[..., Any]:
    def typed(typing: Any, a: Any, b: Any) -> Any:
        return _TYPE(_TYPE, _TYPE), lambda context, ir_, _, values: emit(context, ir_, *values)

    function: Callable[..., Any] = intrinsic(typed)
    return function


def _llvm(name: str) -> Callable[..., Any]:
    return _binary(lambda _, ir_, a, b: call_llvm(ir_, f"{name}.v16i16", _INT16S, a, b))


def _times_fraction(context: Any, builder: Any, a: Any, b: Any) -> Any:
    if has_feature(context, "avx2"):
        return call_llvm(builder, "x86.avx2.pmul.hr.sw", _INT16S, a, b)
    product = builder.mul(builder.sext(a, _WIDE), builder.sext(b, _WIDE))
    rounded = builder.add(product, _WIDE([1 << 14] * LANES))
    return builder.trunc(builder.ashr(rounded, _WIDE([15] * LANES)), _INT16S)


def _times_sign(context: Any, builder: Any, a: Any, b: Any) -> Any:
    if has_feature(context, "avx2"):
        return call_llvm(builder, "x86.avx2.psign.w", _INT16S, a, b)
    kept = builder.select(builder.icmp_signed("==", b, _ZERO), _ZERO, a)
    return builder.select(builder.icmp_signed("<", b, _ZERO), builder.sub(_ZERO, a), kept)


add = _llvm("sadd.sat")
subtract = _llvm("ssub.sat")
larger = _llvm("smax")
#: The smaller of two `size`s. They are unsigned, as the size of −2^15 has no sign bit to spare.
smaller_size = _llvm("umin")
#: The excess of one size over another, or zero.
excess = _llvm("usub.sat")
shift_left = _binary(lambda _, ir_, a, b: ir_.shl(a, b))
#: a · b / 2^15, rounded.
times_fraction = _binary(_times_fraction)
#: a times −1, 0 or 1.
times_sign = _binary(_times_sign)


@intrinsic
def size(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_llvm(builder, "abs.v16i16", _INT16S, values[0], ir.IntType(1)(0))

    return _TYPE(_TYPE), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return broadcast(builder, values[0])

    return _TYPE(types.int16), emit


@intrinsic
def low_halves(typing: Any, vector: Any) -> Any:
    """The low 16 bits of each lane of one of `simd`'s vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.trunc(builder.bitcast(values[0], _WIDE), _INT16S)

    return _TYPE(vector), emit


@intrinsic
def splat_pair(typing: Any, array: Any, index: Any) -> Any:
    """Entries 2·index and 2·index + 1 in turn. Unlike a single one, a pair needs no shuffle."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        pair = builder.load(
            address_of(context, builder, array, values[0], values[1], word), align=2, typ=word
        )
        return builder.bitcast(broadcast(builder, pair, LANES // 2), _INT16S)

    return _TYPE(array, types.intp), emit


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, array, values[0], values[1], _INT16S)
        return builder.load(address, align=2, typ=_INT16S)

    return _TYPE(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(
            values[2], address_of(context, builder, array, values[0], values[1], _INT16S), align=2
        )

    return types.none(array, types.intp, _TYPE), emit


@intrinsic
def positive_lanes(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return mask_of(builder, builder.icmp_signed(">", values[0], _ZERO))

    return types.int64(_TYPE), emit


@intrinsic
def choose_lanes(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(flags_of(builder, values[0]), *values[1:])

    return _TYPE(types.int64, _TYPE, _TYPE), emit


@intrinsic
def permute_lanes(typing: Any, vector: Any, sources: Any) -> Any:
    """As in `simd`, which also loads `sources`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = builder.bitcast(builder.zext(values[0], _WIDE), values[1].type)
        moved = permuted(context, builder, wide, values[1])
        return builder.trunc(builder.bitcast(moved, _WIDE), _INT16S)

    return _TYPE(_TYPE, sources), emit
