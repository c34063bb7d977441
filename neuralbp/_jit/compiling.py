"""How kernels are compiled and cached."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numba
from numba.extending import overload

from neuralbp._jit.cache import ForgivingCache
from neuralbp._jit.digest import source_digest

# Kernels never allocate, so reference counting (atomic, and in the hot loops) is switched off.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba notices edits to the function's own file only; its cache is named after the function.
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache directory is writable
        compiled._cache = ForgivingCache(function)
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile a loop that only kernels call."""
    return numba.njit(**_OPTIONS, **_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a formula that must become part of the loop that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS, **_INTERNAL)(function)


def chosen_by_type(routines: Mapping[Any, Any]) -> Callable[..., Any]:
    """For kernels: calls the routine for the class of its first argument, a named tuple."""

    def function(first: Any, *rest: Any) -> Any:
        raise TypeError("this function exists in compiled code only")

    def choose(first, *rest):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        chosen = routines[first.instance_class]
        return lambda first, *rest: chosen(first, *rest)

    options: Any = _OPTIONS | _INTERNAL | {"forceinline": True}
    overload(function, jit_options=options)(choose)
    return function
