"""The three places where weights enter the update rule, for every float32 schedule.

`weights` is one iteration's row of a table, and `site` the offset of an edge or variable in it.
"""

import numpy as np

from neuralbp._jit.compiling import inlined
from neuralbp._jit.simd import Vec, fma, item, maximum, splat
from neuralbp.bp.kernels.float32.formulas import clamp
from neuralbp.bp.weight_kinds import (
    CHECK_SCALE,
    INHIBITION,
    MEMORY,
    OFFSET,
    PRIOR_SCALE,
    VARIABLE_SCALE,
)
from neuralbp.problems.constants import BELIEF_LIMIT


@inlined
def check_message(size: Vec, weights: np.ndarray, site: int) -> Vec:
    """|Δ| from |δ|."""
    return maximum(size - item(weights, site + OFFSET), 0.0) * item(weights, site + CHECK_SCALE)


@inlined
def new_belief(prior: Vec, old: Vec, incoming: Vec, weights: np.ndarray, site: int) -> Vec:
    """Γ from Λ, the last Γ and the sum of the Δ."""
    remembered = fma(old, item(weights, site + MEMORY), prior * item(weights, site + PRIOR_SCALE))
    return clamp(remembered + incoming, BELIEF_LIMIT)


@inlined
def variable_factors(weights: np.ndarray, site: int) -> tuple[Vec, Vec]:
    """For a loop over edges that share them, which would otherwise load them at each."""
    return splat(-item(weights, site + INHIBITION)), splat(item(weights, site + VARIABLE_SCALE))


@inlined
def variable_message_by(collapsed: Vec, delta: Vec, factors: tuple[Vec, Vec]) -> Vec:
    return fma(delta, factors[0], collapsed) * factors[1]


@inlined
def variable_message(collapsed: Vec, delta: Vec, weights: np.ndarray, site: int) -> Vec:
    """λ from L(Γ) and the edge's own Δ."""
    return variable_message_by(collapsed, delta, variable_factors(weights, site))
