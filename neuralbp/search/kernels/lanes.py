"""A Numba type for a register of int16 lanes, each of which runs one leg of one shot.

Every operation is exact, so results are the same on all processors. A *mask* is an integer with
one bit for each lane, and *flags* are a vector of 0 and −1.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import models, register_model

from neuralbp._jit.simd import broadcast, call_llvm, has_feature, intrinsic

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES  # type: ignore[attr-defined]
#: More than one register holds would only crowd the caches, and slow down a lone shot.
LANES = 32 if "+avx512bw" in _FEATURES.split(",") else 16

Lanes: TypeAlias = Any

_SHORTS = ir.VectorType(ir.IntType(16), LANES)
_WIDE = ir.VectorType(ir.IntType(32), LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES // 2)
_ZERO = _SHORTS(None)
_SHIFT, _UPPER = (_WORDS([value] * (LANES // 2)) for value in (16, -65536))
_HALVES = range(LANES // 2), range(LANES // 2, LANES)


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name=name)


_TYPE, _ODDS = _Vector("SearchLanes"), _Vector("SearchOdds")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _SHORTS if numba_type == _TYPE else _FLOATS)


def _operation(emit: Callable[..., Any], result: Any, *operands: Any) -> Callable[..., Any]:
    """A function from one that emits its instructions. An operand of None takes any type."""

    def signature(*given: Any) -> Any:
        kinds = [wanted or kind for wanted, kind in zip(operands, given, strict=True)]
        return result(*kinds), lambda context, ir_, _, values: emit(context, ir_, *values)

    typers = [
        lambda typing, a: signature(a),
        lambda typing, a, b: signature(a, b),
        lambda typing, a, b, c: signature(a, b, c),
    ]
    function: Callable[..., Any] = intrinsic(typers[len(operands) - 1])
    return function


def _binary(emit: Callable[..., Any]) -> Callable[..., Any]:
    return _operation(emit, _TYPE, _TYPE, _TYPE)


def _llvm(name: str) -> Callable[..., Any]:
    return _binary(lambda _, ir_, a, b: call_llvm(ir_, f"{name}.v{LANES}i16", _SHORTS, a, b))


def pick(builder: Any, a: Any, b: Any, lanes: range) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _times_fraction(context: Any, builder: Any, a: Any, b: Any) -> Any:
    if has_feature(context, "avx512bw"):
        return call_llvm(builder, "x86.avx512.pmul.hr.sw.512", _SHORTS, a, b)
    if has_feature(context, "avx2"):
        return call_llvm(builder, "x86.avx2.pmul.hr.sw", _SHORTS, a, b)
    product = builder.mul(builder.sext(a, _WIDE), builder.sext(b, _WIDE))
    rounded = builder.add(product, _WIDE([1 << 14] * LANES))
    return builder.trunc(builder.ashr(rounded, _WIDE([15] * LANES)), _SHORTS)


def _negate_where(context: Any, builder: Any, value: Any, sign: Any) -> Any:
    if has_feature(context, "avx2") and not has_feature(context, "avx512bw"):
        never_zero = builder.or_(sign, _SHORTS([1] * LANES))
        return call_llvm(builder, "x86.avx2.psign.w", _SHORTS, value, never_zero)
    return builder.select(builder.icmp_signed("<", sign, _ZERO), builder.sub(_ZERO, value), value)


def _address(builder: Any, pointer: Any, index: Any, target: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, target.as_pointer()), [index], inbounds=True)


def _splat_pair(context: Any, builder: Any, pointer: Any, index: Any) -> Any:
    word = ir.IntType(32)
    pair = builder.load(_address(builder, pointer, index, word), align=2, typ=word)
    return builder.bitcast(broadcast(builder, pair, LANES // 2), _SHORTS)


def _store(context: Any, builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, _address(builder, pointer, index, _SHORTS), align=2)


def _negative(context: Any, builder: Any, value: Any) -> Any:
    mask = builder.bitcast(builder.icmp_signed("<", value, _ZERO), ir.IntType(LANES))
    return builder.zext(mask, ir.IntType(64))


def _flags(context: Any, builder: Any, mask: Any) -> Any:
    bits = builder.trunc(mask, ir.IntType(LANES))
    return builder.sext(builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES)), _SHORTS)


def _as_odds(context: Any, builder: Any, value: Any) -> Any:
    words = builder.bitcast(value, _WORDS)
    even, odd = builder.shl(words, _SHIFT), builder.and_(words, _UPPER)
    return builder.bitcast(pick(builder, even, odd, range(LANES)), _FLOATS)


def _as_logarithm(context: Any, builder: Any, odds: Any) -> Any:
    words = builder.bitcast(odds, _WIDE)
    even, odd = (pick(builder, words, words, half) for half in _HALVES)
    even, odd = builder.lshr(even, _SHIFT), builder.and_(odd, _UPPER)
    return builder.bitcast(builder.or_(even, odd), _SHORTS)


def _holding(context: Any, builder: Any, pointer: Any, index: Any, mask: Any) -> Any:
    words = builder.load(_address(builder, pointer, index, _WIDE), align=4, typ=_WIDE)
    shared = builder.and_(words, broadcast(builder, mask, LANES))
    hits = builder.icmp_signed("!=", shared, _WIDE(None))
    return builder.zext(builder.bitcast(hits, ir.IntType(LANES)), ir.IntType(64))


# These two saturate, where `plus` and `minus` wrap around.
add = _llvm("sadd.sat")
subtract = _llvm("ssub.sat")
smaller = _llvm("smin")
larger = _llvm("smax")
#: a − b, or zero, for values that are not negative.
excess = _llvm("usub.sat")
both = _binary(lambda _, ir_, a, b: ir_.and_(a, b))
differ = _binary(lambda _, ir_, a, b: ir_.xor(a, b))
minus = _binary(lambda _, ir_, a, b: ir_.sub(a, b))
plus = _binary(lambda _, ir_, a, b: ir_.add(a, b))
times_wrapped = _binary(lambda _, ir_, a, b: ir_.mul(a, b))
#: a · b / 2^15, rounded.
times_fraction = _binary(_times_fraction)
#: The first argument, negated in the lanes where the second is negative.
negate_where = _binary(_negate_where)
size = _operation(
    lambda _, ir_, a: call_llvm(ir_, f"abs.v{LANES}i16", _SHORTS, a, ir.IntType(1)(0)), _TYPE, _TYPE
)
#: `if_negative(a, x, y)` is x where a < 0, and y elsewhere.
if_negative = _operation(
    lambda _, ir_, a, x, y: ir_.select(ir_.icmp_signed("<", a, _ZERO), x, y), *[_TYPE] * 4
)
equal = _binary(lambda _, ir_, a, b: ir_.sext(ir_.icmp_signed("==", a, b), _SHORTS))
splat = _operation(lambda _, ir_, a: broadcast(ir_, a, LANES), _TYPE, types.int16)
#: Entries 2·index and 2·index + 1 in turn. Unlike a single one, a pair needs no shuffle.
splat_pair = _operation(_splat_pair, _TYPE, None, types.intp)
load = _operation(
    lambda _, ir_, p, i: ir_.load(_address(ir_, p, i, _SHORTS), align=2, typ=_SHORTS),
    _TYPE, None, types.intp,
)  # fmt: skip
store = _operation(_store, types.none, None, types.intp, _TYPE)
negative_mask = _operation(_negative, types.int64, _TYPE)
flags_of = _operation(_flags, _TYPE, types.uint32)
#: The upper half of a float32 is nearly 128 · (127 + log2) of it, so a shift serves as exp and log.
as_odds = _operation(_as_odds, _ODDS, _TYPE)
add_odds = _operation(lambda _, ir_, a, b: ir_.fadd(a, b), _ODDS, _ODDS, _ODDS)
as_logarithm = _operation(_as_logarithm, _TYPE, _ODDS)
#: Which of the `LANES` masks in block `index` of an array share a lane with `mask`.
masks_holding = _operation(_holding, types.int64, None, types.intp, types.uint32)
lowest_bit = _operation(lambda _, ir_, a: ir_.cttz(a, ir.IntType(1)(0)), types.int64, types.int64)
