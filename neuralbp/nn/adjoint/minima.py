"""A check's two smallest messages on the tape, and the way back through them.

The tape keeps a check's outgoing messages with signed zeros, so each still tells its sign.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.simd import Vec, if_less, item, load, magnitude, maximum, minimum, splat, store

#: The vectors of a check: two sizes, the edges that have them, and the sign of the product.
LEAST, SECOND, LEAST_AT, SECOND_AT, SIGN, MINIMA = range(6)
_FAR = 1e9


@inlined
def find_minima(incoming: np.ndarray, degree: int, sign: Vec, minima: np.ndarray, at: int) -> None:
    """Of equal ones, the first counts as the smaller."""
    least, second, least_at, second_at = splat(_FAR), splat(_FAR), splat(-1.0), splat(-1.0)
    for k in range(degree):
        size, sign = magnitude(load(incoming, k)), sign ^ load(incoming, k)
        second_at = if_less(size, second, if_less(size, least, least_at, k), second_at)
        second = minimum(second, maximum(least, size))
        least_at, least = if_less(size, least, k, least_at), minimum(least, size)
    store(minima, at + LEAST, least)
    store(minima, at + SECOND, second)
    store(minima, at + LEAST_AT, least_at)
    store(minima, at + SECOND_AT, second_at)
    store(minima, at + SIGN, sign)


@inlined
def on_edge(edges: Vec, k: int, chosen: Vec, other: Vec) -> Vec:
    """`chosen` in the lanes where `edges` is k."""
    return if_less(magnitude(edges - k), 0.5, chosen, other)


@inlined
def up_to(value: Vec, limit: float, slope: Vec) -> Vec:
    """The slope that passes a saturation at ±limit."""
    return if_less(limit, magnitude(value), 0.0, slope)


@inlined
def accumulate(array: np.ndarray, at: int, value: Vec) -> None:
    store(array, at, load(array, at) + value)


@inlined
def saturated(value: Vec, limit: float) -> Vec:
    return maximum(minimum(value, limit), -limit)


@routine
def unsolved_lanes(start: np.ndarray, bit: np.ndarray, fired: np.ndarray, flips: np.ndarray) -> int:
    """From the lane masks of the checks that fired, and of the bits that are flipped."""
    unsolved = 0
    for check in range(len(fired)):
        parity = item(fired, check)
        for edge in range(item(start, check), item(start, check + 1)):
            parity ^= item(flips, item(bit, edge))
        unsolved |= parity
    return unsolved
