"""The training cost of a block's beliefs, and its gradient; `nn/losses.py` defines it."""

from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import kernel, routine
from neuralbp._jit.simd import (
    LANES,
    Vec,
    choose_lanes,
    fma,
    item,
    lanes_less,
    load,
    magnitude,
    maximum,
    negative_lanes,
    sign_bit,
    splat,
    store,
)
from neuralbp.bp.kernels.float32.formulas import (
    collapse_slopes,
    either_flips,
    exp_minus,
    flip_probability,
    log_ratio,
)
from neuralbp.bp.kernels.float32.variables import store_collapsed
from neuralbp.bp.kernels.layout import Rows
from neuralbp.problems.constants import SMALLEST_CONFIDENCE


class Target(NamedTuple):
    rows: Rows
    row_weights: np.ndarray
    tolerance: float
    variables: int
    planes: int
    has_y: bool


@routine
def _cost(
    target: Target,
    parities: np.ndarray,
    beliefs: np.ndarray,
    scratch: np.ndarray,
    seeds: np.ndarray,
    with_gradient: bool,
) -> Vec:
    """The cost. With a gradient, its slope along each collapsed belief is added to `seeds`."""
    count, rows = target.variables, target.rows
    slots = count * (1 if target.planes == 1 else 2 + target.has_y)
    flips, confidences = scratch, scratch[slots * LANES :]
    if target.planes == 3:
        for n in range(count):
            x, z, y = load(beliefs, n), load(beliefs, n + count), load(beliefs, n + 2 * count)
            store_collapsed(x, z, y, target.has_y, flips, n, count)
    for slot in range(slots):
        llr = load(beliefs if target.planes == 1 else flips, slot)
        flip = flip_probability(magnitude(llr))
        store(flips, slot, flip)
        store(confidences, slot, maximum(fma(flip, -2.0, 1.0), SMALLEST_CONFIDENCE) ^ sign_bit(llr))
    total = splat(0.0)
    for row in range(len(parities)):
        first, last = item(rows.start, row), item(rows.start, row + 1)
        flip, product = splat(0.0), choose_lanes(item(parities, row), -1.0, 1.0)
        for entry in range(first, last):
            slot = item(rows.slot, entry)
            flip = either_flips(flip, load(flips, slot))
            product = product * load(confidences, slot)
        right = choose_lanes(negative_lanes(product), maximum(flip, 1e-18), 1.0 - flip)
        powered = exp_minus(log_ratio(splat(1.0), right) * target.tolerance)
        total = fma(1.0 - powered, item(target.row_weights, row) / target.tolerance, total)
        if with_gradient:
            slope = product * powered * -item(target.row_weights, row) / right
            for entry in range(first, last):
                slot = item(rows.slot, entry)
                store(seeds, slot, load(seeds, slot) + slope)
    if with_gradient:
        for slot in range(slots):
            flip = load(flips, slot)
            slope = flip * (1.0 - flip) / load(confidences, slot)
            store(seeds, slot, load(seeds, slot) * slope)
    return total


@kernel
def fill_costs(
    target: Target, parities: np.ndarray, beliefs: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """(iterations, LANES) costs of (iterations, slots) beliefs."""
    for iteration in range(len(beliefs)):
        store(out, iteration, _cost(target, parities, beliefs[iteration], scratch, scratch, False))


@kernel
def fill_seeds(
    target: Target,
    parities: np.ndarray,
    beliefs: np.ndarray,
    scratch: np.ndarray,
    upstream: np.ndarray,
    seeds: np.ndarray,
) -> None:
    """The beliefs' adjoints, from the (iterations, LANES) `upstream` ones of the costs."""
    count = target.variables
    for iteration in range(len(beliefs)):
        now, seed, weight = beliefs[iteration], seeds[iteration], load(upstream, iteration)
        for slot in range(count * target.planes):
            store(seed, slot, 0.0)
        if lanes_less(0.0, magnitude(weight)) == 0:
            continue
        _cost(target, parities, now, scratch, seed, True)
        for n in range(count):
            if target.planes == 1:
                store(seed, n, load(seed, n) * weight)
                continue
            x, z, y = load(now, n), load(now, n + count), load(now, n + 2 * count)
            x1, z1, y1 = collapse_slopes(x, z, y, load(seed, n) * weight)
            z2, x2, y2 = collapse_slopes(z, x, y, load(seed, n + count) * weight)
            y3, x3, z3 = collapse_slopes(y, x, z, load(seed, n + 2 * count) * weight)
            store(seed, n, x1 + x2 + x3)
            store(seed, n + count, z1 + z2 + z3)
            store(seed, n + 2 * count, y1 + y2 + y3)
