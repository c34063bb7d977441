"""A Numba type for sixteen float32 lanes, one shot in each.

It is an LLVM vector, so code written with it is vectorized by construction: LLVM maps it to one
AVX-512 register, two AVX2 or four NEON. No operation mixes lanes unless its name says so, and
nothing is reassociated, which is why a shot's result cannot depend on its neighbours.

Arrays of vectors are flat float32 arrays; `load` and `store` count in whole vectors. Wherever a
vector is expected, a number stands for that number in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
ALL_LANES = (1 << LANES) - 1

Vec: TypeAlias = Any
intrinsic: Callable[..., Any] = extending.intrinsic  # callers omit the first parameter

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_SIGN_BIT = ir.Constant(_INTS, [-(2**31)] * LANES)


class _VecType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vec")


_VEC = _VecType()


@register_model(_VecType)
class _VecModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _lane(index: int) -> ir.Constant:
    return ir.Constant(ir.IntType(32), index)


def broadcast(builder: Any, scalar: Any, lanes: int = LANES) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, lanes)(None), scalar, _lane(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), lanes)(None))


def has_feature(context: Any, name: str) -> bool:
    """Whether the processor that is compiled for has an instruction set."""
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        value
        if kind == _VEC
        else broadcast(builder, context.cast(builder, value, kind, types.float32))
        for kind, value in zip(kinds, values, strict=True)
    ]


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, arguments, **options)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature.args, values))

    return lower


def _primitive(emit: Callable[..., Any], result: Any = _VEC) -> Callable[..., Any]:
    """Make a function of vectors from one that emits its instructions."""

    def function(*arguments: Any) -> Any:
        raise TypeError("vector operations exist in compiled code only")

    typers: list[Any] = [lambda a: result, lambda a, b: result, lambda a, b, c: result]
    typers.append(lambda a, b, c, d: result)
    type_callable(function)(lambda context: typers[emit.__code__.co_argcount - 2])
    lower_builtin(function, types.VarArg(types.Any))(_lowering(emit))
    return function


def _operator(symbol: Any, emit: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _VEC if _VEC in (a, b) else None)
    for operands in [(_VecType, _VecType), (_VecType, types.Number), (types.Number, _VecType)]:
        lower_builtin(symbol, *operands)(_lowering(emit))


def _on_bits(builder: Any, instruction: str, a: Any, b: Any) -> Any:
    result = getattr(builder, instruction)(builder.bitcast(a, _INTS), builder.bitcast(b, _INTS))
    return builder.bitcast(result, _FLOATS)


def _ints(value: int) -> ir.Constant:
    return ir.Constant(_INTS, [value] * LANES)


def mask_of(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


def flags_of(builder: Any, mask: Any) -> Any:
    return builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _FLAGS)


_operator(operator.add, lambda ir_, a, b: ir_.fadd(a, b))
_operator(operator.sub, lambda ir_, a, b: ir_.fsub(a, b))
_operator(operator.mul, lambda ir_, a, b: ir_.fmul(a, b))
_operator(operator.truediv, lambda ir_, a, b: ir_.fdiv(a, b))
_operator(operator.xor, lambda ir_, a, b: _on_bits(ir_, "xor", a, b))

splat = _primitive(lambda ir_, a: a)
magnitude = _primitive(lambda ir_, a: call_llvm(ir_, "fabs.v16f32", _FLOATS, a))
square_root = _primitive(lambda ir_, a: call_llvm(ir_, "sqrt.v16f32", _FLOATS, a))
fma = _primitive(lambda ir_, a, b, c: call_llvm(ir_, "fmuladd.v16f32", _FLOATS, a, b, c))
minimum = _primitive(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", a, b), a, b))
maximum = _primitive(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))
#: `if_less(a, b, x, y)` is x where a < b, and y elsewhere.
if_less = _primitive(lambda ir_, a, b, x, y: ir_.select(ir_.fcmp_ordered("<", a, b), x, y))
#: ±0 with the argument's sign: `x ^ sign_bit(y)` is x times the sign of y.
sign_bit = _primitive(lambda ir_, a: _on_bits(ir_, "and_", a, _SIGN_BIT))

_ZIPPED = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]
#: The first halves of two vectors, lane by lane in turn; and the second halves.
zip_low = _primitive(lambda ir_, a, b: ir_.shuffle_vector(a, b, _INTS(_ZIPPED[:LANES])))
zip_high = _primitive(lambda ir_, a, b: ir_.shuffle_vector(a, b, _INTS(_ZIPPED[LANES:])))

# Integer arithmetic on the bit patterns, for exp and log.
add_bits = _primitive(lambda ir_, a, b: _on_bits(ir_, "add", a, b))
subtract_bits = _primitive(lambda ir_, a, b: _on_bits(ir_, "sub", a, b))
shift_to_exponent = _primitive(lambda ir_, a: _on_bits(ir_, "shl", a, _ints(23)))
round_to_exponent = _primitive(
    lambda ir_, a: _on_bits(ir_, "and_", _on_bits(ir_, "add", a, _ints(1 << 22)), _ints(-1 << 23))
)
bits_as_number = _primitive(lambda ir_, a: ir_.sitofp(ir_.bitcast(a, _INTS), _FLOATS))
number_as_bits = _primitive(lambda ir_, a: ir_.bitcast(ir_.fptosi(a, _INTS), _FLOATS))
#: The power of two at or below the size of a number.
octave = _primitive(lambda ir_, a: _on_bits(ir_, "and_", a, _ints(0x7F800000)))

#: An integer whose bit i says whether a < b in lane i.
lanes_less = _primitive(lambda ir_, a, b: mask_of(ir_, ir_.fcmp_ordered("<", a, b)), types.int64)
negative_lanes = _primitive(
    lambda ir_, a: mask_of(ir_, ir_.icmp_signed("<", ir_.bitcast(a, _INTS), _INTS(None))),
    types.int64,
)
sum_lanes = _primitive(
    lambda ir_, a: call_llvm(
        ir_,
        "vector.reduce.fadd.v16f32",
        ir.FloatType(),
        ir.FloatType()(-0.0),
        a,
        fastmath=("reassoc",),
    ),
    types.float32,
)


def address_of(context: Any, builder: Any, kind: Any, array: Any, index: Any, target: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, target.as_pointer()), [index], inbounds=True)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, array, values[0], values[1], _FLOATS)
        return builder.load(address, align=4, typ=_FLOATS)

    return _VEC(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        [vector] = _vectors(context, builder, [value], values[2:])
        builder.store(
            vector, address_of(context, builder, array, values[0], values[1], _FLOATS), align=4
        )

    return types.none(array, types.intp, value), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching a vector that is needed soon."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, array, values[0], values[1], _FLOATS)
        read, keep_close, data = _lane(0), _lane(3), _lane(1)
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        call_llvm(builder, "prefetch.p0", ir.VoidType(), pointer, read, keep_close, data)

    return types.none(array, types.intp), emit


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]`, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = context.get_data_type(array.dtype)
        return builder.load(
            address_of(context, builder, array, values[0], values[1], element), typ=element
        )

    return array.dtype(array, types.intp), emit


@intrinsic
def eight_bytes(typing: Any, array: Any, offset: Any) -> Any:
    """Eight entries of a byte array as one integer, to skip runs of zeros quickly."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, array, values[0], values[1], ir.IntType(8))
        word = ir.IntType(64)
        return builder.load(builder.bitcast(address, word.as_pointer()), align=1, typ=word)

    return types.int64(array, types.intp), emit


@intrinsic
def choose_lanes(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes whose bit is set in `mask`, and `other` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = _vectors(context, builder, [chosen, other], values[1:])
        return builder.select(flags_of(builder, values[0]), *options)

    return _VEC(types.int64, chosen, other), emit


def _permute_in_halves(builder: Any, vector: Any, indices: Any) -> Any:
    def pick(a: Any, b: Any, lanes: range) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return builder.shuffle_vector(a, b, mask)

    halves, options = (range(8), range(8, 16)), []
    for source in (pick(vector, vector, half) for half in halves):
        low, high = (
            call_llvm(builder, "x86.avx2.permps", source.type, source, pick(indices, indices, half))
            for half in halves
        )
        options.append(pick(low, high, range(LANES)))
    return builder.select(builder.icmp_signed("<", indices, _ints(8)), *options)


def permuted(context: Any, builder: Any, vector: Any, sources: Any) -> Any:
    """LLVM has no portable instruction for a shuffle that is chosen at run time."""
    indices = builder.bitcast(sources, _INTS)
    if has_feature(context, "avx512f"):
        return call_llvm(builder, "x86.avx512.permvar.sf.512", _FLOATS, vector, indices)
    if has_feature(context, "avx2"):
        return _permute_in_halves(builder, vector, indices)
    result = _FLOATS(None)
    for lane in map(_lane, range(LANES)):
        picked = builder.extract_element(vector, builder.extract_element(indices, lane))
        result = builder.insert_element(result, picked, lane)
    return result


@intrinsic
def permute_lanes(typing: Any, vector: Any, sources: Any) -> Any:
    """Lane i takes lane `sources[i]`, where `sources` was loaded from an int32 array."""
    return _VEC(vector, sources), lambda context, ir_, _, values: permuted(context, ir_, *values)
