"""Arrays as raw pointers, which are far cheaper to index, to pass on and to compile."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from neuralbp._jit.simd import call_llvm, intrinsic

Pointer: TypeAlias = Any


@intrinsic
def pointers(typing: Any, tables: Any) -> Any:
    """A named tuple with a pointer in the place of each array. The caller keeps the arrays."""
    kinds = [types.CPointer(k.dtype) if isinstance(k, types.Array) else k for k in tables]
    result = types.BaseTuple.from_types(kinds, tables.instance_class)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = [
            context.make_array(kind)(context, builder, field).data
            if isinstance(kind, types.Array)
            else field
            for kind, field in zip(tables, cgutils.unpack_tuple(builder, values[0]), strict=True)
        ]
        return context.make_tuple(builder, result, fields)

    return result(tables), emit


@intrinsic
def offset(typing: Any, pointer: Any, index: Any) -> Any:
    """`pointer[index:]`."""
    return pointer(pointer, types.intp), lambda context, ir_, _, v: ir_.gep(v[0], [v[1]])


@intrinsic
def prefetch(typing: Any, pointer: Any) -> Any:
    """Start to bring a line into the cache. The address need not be valid."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(values[0], ir.IntType(8).as_pointer())
        hints = (ir.IntType(32)(hint) for hint in (0, 3, 1))  # to read, to keep, as data
        call_llvm(builder, "prefetch.p0", ir.VoidType(), address, *hints)

    return types.none(pointer), emit


@intrinsic
def word_at(typing: Any, pointer: Any, index: Any) -> Any:
    """Eight bytes from `pointer[index]` on, as one integer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        address = builder.bitcast(builder.gep(values[0], [values[1]]), word.as_pointer())
        return builder.load(address, align=1, typ=word)

    return types.int64(pointer, types.intp), emit
