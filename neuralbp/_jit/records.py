"""Tables that cross into compiled code, and from one routine to the next, as a single pointer.

A named tuple of arrays is taken apart at every call, which costs more than a short routine does.
"""

import struct
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

_WORD = ir.IntType(64)


class _RecordType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.fields


@cache
def _field_type(kind: Any) -> Any:
    return kind if isinstance(kind, types.Type) else types.CPointer(from_dtype(kind))


@cache
def _record_type(cls: Any, kinds: tuple[Any, ...]) -> _RecordType:
    fields = zip(cls.__dataclass_fields__, map(_field_type, kinds), strict=True)
    return _RecordType(cls.__name__, tuple(fields))


def _word(value: Any) -> tuple[int, Any]:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("A record's arrays must be contiguous.")
        return value.ctypes.data, value.dtype
    if isinstance(value, Record):
        return value.address, vars(value)["_numba_type_"]
    if isinstance(value, float):
        return struct.unpack("q", struct.pack("d", value))[0], types.float64
    return int(value), types.int64


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """Integers, floats, arrays and other records. In compiled code each array is a pointer."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        values, kinds = zip(*map(_word, vars(self).values()), strict=True)
        words = np.array(values, np.int64)
        kind = _record_type(type(self), kinds)  # type: ignore[arg-type]
        vars(self).update(_words=words, _address=words.ctypes.data, _numba_type_=kind)

    @property
    def address(self) -> int:
        return int(vars(self)["_address"])

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@unbox(_RecordType)
def _unbox(numba_type: Any, record: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:  # type: ignore[override]
        return dict(record.fields).get(name)


@lower_getattr_generic(_RecordType)
def _read(context: Any, builder: Any, record: _RecordType, pointer: Any, name: str) -> Any:
    fields = dict(record.fields)
    kind = context.get_value_type(fields[name])
    word = builder.gep(pointer, [_WORD(list(fields).index(name))])
    value = builder.load(builder.bitcast(word, kind.as_pointer()), typ=kind)
    # Fields never change, so loops need not read them again after each store.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value
