"""Loops of a few steps, which LLVM must neither unroll nor vectorize.

Its preparations for long loops would cost more than these loops do, and much time to compile.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model

from neuralbp._jit.simd import intrinsic

_INDEX = ir.IntType(64)


class _Steps(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("ShortLoop", types.int64)


@register_model(_Steps)
class _StepsModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        members = [("at", types.EphemeralPointer(types.int64)), ("stop", types.int64)]
        super().__init__(manager, numba_type, members)


def _steps(context: Any, builder: Any, start: Any, stop: Any) -> Any:
    steps = context.make_helper(builder, _Steps())
    steps.at, steps.stop = cgutils.alloca_once_value(builder, start), stop
    return steps._getvalue()


@lower_builtin("iternext", _Steps)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    steps = context.make_helper(builder, _Steps(), values[0])
    at = builder.load(steps.at)
    result.set_valid(builder.icmp_signed("<", at, steps.stop))
    result.yield_(at)
    # Empty assembly hides the number of steps.
    hidden = ir.InlineAsm(ir.FunctionType(_INDEX, [_INDEX]), "", "=r,0")
    following = builder.call(hidden, [builder.add(at, _INDEX(1))], attrs=("readnone", "nounwind"))
    builder.store(following, steps.at)


@intrinsic
def few(typing: Any, count: Any) -> Any:
    """`range(count)`."""
    return _Steps()(types.int64), lambda context, ir_, _, v: _steps(context, ir_, _INDEX(0), v[0])


@intrinsic
def span(typing: Any, start: Any, row: Any) -> Any:
    """`range(start[row], start[row + 1])`: the entries of one row of a sparse matrix."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(values[0], [values[1]])
        bounds = (builder.load(builder.gep(first, [_INDEX(i)])) for i in (0, 1))
        return _steps(context, builder, *(builder.zext(bound, _INDEX) for bound in bounds))

    return _Steps()(start, types.int64), emit
