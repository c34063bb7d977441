"""Working memory for kernels, aligned for vector loads and reused between calls."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import DTypeLike

from neuralbp._jit.simd import LANES

_LARGEST_KEPT = 2**29  # bytes
_idle: list[np.ndarray] = []


@contextmanager
def vectors(count: int) -> Iterator[np.ndarray]:
    """Lend an uninitialized array of `count` vectors.

    Fresh pages cost the operating system about as much as an iteration of BP costs us.
    """
    size = (count + 1) * LANES
    try:
        buffer = _idle.pop()
    except IndexError:
        buffer = np.empty(size, np.float32)
    if len(buffer) < size:
        buffer = np.empty(size, np.float32)
    start = -buffer.ctypes.data // 4 % LANES
    try:
        yield buffer[start : start + count * LANES]
    finally:
        if buffer.nbytes <= _LARGEST_KEPT:
            _idle.append(buffer)


def aligned(count: int, dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype)
