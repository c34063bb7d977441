"""The formulas of the update rule and their derivatives, on vectors of shots.

A check combines *encoded* messages. Under min-sum that is the LLR itself. Under sum-product it is
the flip probability 1 / (1 + e^|λ|) carrying the sign of λ, which unlike tanh does not round to
certainty at an LLR of 17.
"""

import math

from neuralbp._jit.compiling import inlined
from neuralbp._jit.simd import (
    Vec,
    add_bits,
    bits_as_number,
    fma,
    if_less,
    magnitude,
    maximum,
    minimum,
    round_to_exponent,
    shift_to_exponent,
    sign_bit,
    splat,
    subtract_bits,
)
from neuralbp.problems.constants import MIN_SUM_LIMIT, SUM_PRODUCT_LIMIT

SMALLEST_FLIP = math.exp(-SUM_PRODUCT_LIMIT)
_LN2 = math.log(2)
ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits


@inlined
def exp_minus(x: Vec) -> Vec:
    """e^-x for x ≥ 0, saturating at the sum-product limit."""
    x = minimum(x, SUM_PRODUCT_LIMIT)
    shifted = fma(x, -1 / _LN2, ROUNDER)
    r = fma(shifted - ROUNDER, _LN2, x)
    # Minimax fit of e^-r on |r| ≤ ln(2)/2; Estrin's scheme keeps the dependency chain short.
    square = r * r
    high = fma(fma(r, -8.29031e-3, 4.18979e-2), square, fma(r, -1.6667636e-1, 4.999915e-1))
    return add_bits(fma(high, square, fma(r, -0.9999997, 1.0)), shift_to_exponent(shifted))


@inlined
def log_ratio(a: Vec, b: Vec) -> Vec:
    """ln(a / b) for positive a and b, with a single division."""
    exponent = round_to_exponent(subtract_bits(a, b))
    b = add_bits(b, exponent)  # now within a factor of 1.5 of a
    s = (a - b) / (a + b)
    square = s * s
    series = fma(fma(square, 0.4172, 0.666408), square, 2.0000008)  # 2 atanh(s) / s
    return fma(series, s, bits_as_number(exponent) * (_LN2 / 2**23))


@inlined
def clamp(x: Vec, limit: float) -> Vec:
    return maximum(minimum(x, limit), -limit)


@inlined
def flip_probability(size: Vec) -> Vec:
    odds = exp_minus(size)
    return odds / (odds + 1.0)


@inlined
def flip_llr(flip: Vec) -> Vec:
    return log_ratio(1.0 - flip, maximum(flip, SMALLEST_FLIP))


@inlined
def either_flips(a: Vec, b: Vec) -> Vec:
    """The probability that exactly one of two independent bits flips."""
    return fma(a, fma(b, -2.0, 1.0), b)


@inlined
def certainty(min_sum: bool) -> Vec:
    """The encoded message that changes nothing when joined to another."""
    return splat(MIN_SUM_LIMIT if min_sum else 0.0)


@inlined
def encode(llr: Vec, min_sum: bool) -> Vec:
    # Min-sum needs no clamp: every check joins its messages to `certainty`.
    return llr if min_sum else flip_probability(magnitude(llr)) ^ sign_bit(llr)


@inlined
def join(a: Vec, b: Vec, min_sum: bool) -> Vec:
    """a ⊞ b on encoded messages."""
    if min_sum:
        return minimum(magnitude(a), magnitude(b)) ^ sign_bit(a ^ b)
    return either_flips(magnitude(a), magnitude(b)) ^ sign_bit(a ^ b)


@inlined
def strength(encoded: Vec, min_sum: bool) -> Vec:
    """The size of an encoded message as an LLR."""
    return magnitude(encoded) if min_sum else flip_llr(magnitude(encoded))


@inlined
def collapse(own: Vec, a: Vec, b: Vec) -> Vec:
    """The LLR of commuting with a Pauli, from its own belief and those of the other two."""
    soft = log_ratio(exp_minus(magnitude(own)) + 1.0, exp_minus(magnitude(a - b)) + 1.0)
    return minimum(a, b) - minimum(own, 0.0) + soft


@inlined
def _sigmoid_minus(x: Vec) -> Vec:
    small = flip_probability(magnitude(x))
    return if_less(x, 0.0, 1.0 - small, small)


@inlined
def collapse_slopes(own: Vec, a: Vec, b: Vec, adjoint: Vec) -> tuple[Vec, Vec, Vec]:
    """The adjoints of `collapse`'s three arguments."""
    to_a = _sigmoid_minus(a - b) * adjoint
    return _sigmoid_minus(own) * adjoint * -1.0, to_a, adjoint - to_a


@inlined
def join_slopes(a: Vec, b: Vec, adjoint: Vec, min_sum: bool) -> tuple[Vec, Vec]:
    """The adjoints of |a| and |b|, from that of |a ⊞ b|."""
    a, b = magnitude(a), magnitude(b)
    if min_sum:
        return if_less(b, a, 0.0, adjoint), if_less(b, a, adjoint, 0.0)
    return fma(b, -2.0, 1.0) * adjoint, fma(a, -2.0, 1.0) * adjoint


@inlined
def encode_slope(encoded: Vec, adjoint: Vec, min_sum: bool) -> Vec:
    """The adjoint of an LLR, from that of the size of its encoding; zero once saturated."""
    size = magnitude(encoded)
    if min_sum:
        return if_less(size, MIN_SUM_LIMIT, adjoint, 0.0) ^ sign_bit(encoded)
    slope = if_less(size, SMALLEST_FLIP * 1.0001, 0.0, size * (size - 1.0))
    return (slope * adjoint) ^ sign_bit(encoded)


@inlined
def strength_slope(encoded: Vec, adjoint: Vec, min_sum: bool) -> Vec:
    """The adjoint of |encoded|, from that of its `strength`."""
    if min_sum:
        return adjoint
    flip = maximum(magnitude(encoded), SMALLEST_FLIP)
    return adjoint / (flip * (flip - 1.0))
