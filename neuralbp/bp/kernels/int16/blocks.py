"""A block of shots under serial BP2 in 16-bit integers, with the steps of `float32.blocks`.

It holds each edge's suffix (see `float32.serial`), then the beliefs. A check's messages turn into
suffixes as soon as the sweep has passed its last variable, while they are still in the cache.
"""

import math

import numpy as np

from neuralbp._jit import simd
from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.simd import ALL_LANES, LANES, item
from neuralbp.bp.kernels.float32.blocks import Scratch
from neuralbp.bp.kernels.float32.formulas import ROUNDER, clamp
from neuralbp.bp.kernels.int16.layout import CERTAINTY, Int16Layout
from neuralbp.bp.kernels.int16.simd import (
    Int16s,
    add,
    choose_lanes,
    excess,
    larger,
    load,
    low_halves,
    permute_lanes,
    positive_lanes,
    shift_left,
    size,
    smaller_size,
    splat,
    splat_pair,
    store,
    subtract,
    times_fraction,
    times_sign,
)
from neuralbp.bp.kernels.layout import (
    Rows,
    Tables,
)
from neuralbp.bp.kernels.priors import changed_lanes, prior_at
from neuralbp.bp.weight_kinds import (
    CHECK_SCALE,
    INHIBITION,
    MEMORY,
    OFFSET,
    ON_EDGES,
    ON_VARIABLES,
    PRIOR_SCALE,
    VARIABLE_SCALE,
)
from neuralbp.problems.constants import INT16_UNIT

_EDGE_COLUMNS, _VARIABLE_COLUMNS = len(ON_EDGES), len(ON_VARIABLES)
_LARGEST = 2**15 - 1
# ln(1 + e^−x) is within 0.025 of ln(2) · (1 − x/6)^4, up to x = 6, and of 0 beyond.
_REACH = 6 * INT16_UNIT
_SHIFT = 6  # takes the reach to three quarters, as a fraction
_HEIGHT = round(math.log(2) * INT16_UNIT / (_REACH * 2**_SHIFT / 2**15) ** 4)


def block_size(layout: Int16Layout) -> int:
    """In `simd`'s vectors, each of which holds two of ours."""
    return (len(layout.check) + layout.variables) // 2 + 1


@inlined
def _parts(layout: Int16Layout, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = block.view(np.int16)
    return values, values[len(layout.check) * LANES :]


@inlined
def _fixed(llr: float) -> np.int16:
    return np.int16(max(min(np.rint(llr * np.float32(INT16_UNIT)), _LARGEST), -_LARGEST))


@inlined
def _rounded(values: simd.Vec) -> Int16s:
    return low_halves(clamp(values, _LARGEST) + ROUNDER)


@routine
def _first_suffixes(layout: Int16Layout, prior: np.ndarray, block: np.ndarray) -> None:
    changed = 0
    for n in range(layout.variables):
        changed |= changed_lanes(prior, layout.prior, n)
        message = _rounded(prior_at(prior, layout.variables, n) * INT16_UNIT)
        for k in range(item(layout.edge_start, n), item(layout.edge_start, n + 1)):
            store(block, k, message)
    for row in range(len(layout.backwards.start) - 1):
        _to_suffixes(layout.backwards, row, block, layout.min_sum)
    # The layout's sum-product is rounded differently, and its own prior must give its own results.
    if changed != ALL_LANES and not layout.min_sum:
        for k in range(len(layout.check)):
            own = splat(item(layout.first_suffix, k))
            store(block, k, choose_lanes(changed, load(block, k), own))


@routine
def start(
    layout: Int16Layout,
    prior: np.ndarray,
    is_own: bool,
    carried: np.ndarray,
    shots: np.ndarray,
    block: np.ndarray,
) -> None:
    suffixes, beliefs = _parts(layout, block)
    if is_own:
        for k in range(len(layout.check)):
            store(suffixes, k, splat(item(layout.first_suffix, k)))
    else:
        _first_suffixes(layout, prior, block)
    for n in range(layout.variables):
        store(beliefs, n, _rounded(prior_at(prior, layout.variables, n) * INT16_UNIT))
    if len(carried):
        for lane in range(LANES):
            if shots[lane] >= 0:
                row = carried[shots[lane]]
                for n in range(layout.variables):
                    beliefs[np.uint64(n * LANES + lane)] = _fixed(item(row, n))


@routine
def move_lanes(
    layout: Int16Layout, old: np.ndarray, new: np.ndarray, lanes: int, origins: np.ndarray
) -> None:
    sources = simd.load(origins, 0)
    for row in range(len(layout.check) + layout.variables):
        store(new, row, choose_lanes(lanes, permute_lanes(load(old, row), sources), load(new, row)))


@routine
def write_beliefs(layout: Int16Layout, block: np.ndarray, lane: int, row: np.ndarray) -> None:
    beliefs = _parts(layout, block)[1]
    for n in range(len(row)):
        row[n] = np.float32(item(beliefs, n * LANES + lane)) * np.float32(1 / INT16_UNIT)


@inlined
def _scaled(value: Int16s, weights: np.ndarray, index: int) -> Int16s:
    return add(value, times_fraction(value, splat_pair(weights, index)))


@inlined
def _bump(x: Int16s) -> Int16s:
    """ln(1 + e^−x), once it is multiplied by the height."""
    reach = shift_left(excess(splat(_REACH), x), splat(_SHIFT))
    square = times_fraction(reach, reach)
    return times_fraction(square, square)


@inlined
def _joined_size(a: Int16s, b: Int16s, min_sum: bool) -> Int16s:
    """|a ⊞ b| from two sizes, the first of which is at most `CERTAINTY`."""
    least = smaller_size(a, b)
    if min_sum:
        return least
    b = smaller_size(b, splat(_LARGEST))
    dip = subtract(_bump(size(subtract(a, b))), _bump(add(a, b)))
    return excess(least, times_fraction(dip, splat(_HEIGHT)))


@inlined
def _to_suffixes(backwards: Rows, row: int, block: np.ndarray, min_sum: bool) -> None:
    least = sign = splat(CERTAINTY)
    first, last = np.int64(item(backwards.start, row)), np.int64(item(backwards.start, row + 1))
    for entry in range(first, last):
        k = item(backwards.slot, entry)
        message = load(block, k)
        store(block, k, times_sign(least, sign))
        least, sign = _joined_size(least, size(message), min_sum), times_sign(sign, message)


@routine
def iterate(
    layout: Int16Layout,
    prior: np.ndarray,
    tables: Tables,
    iteration: int,
    syndrome: np.ndarray,
    block: np.ndarray,
    flips: np.ndarray,
    scratch: Scratch,
) -> None:
    beliefs, running, deltas = _parts(layout, block)[1], scratch.running, scratch.rest
    weights = tables.edge[min(iteration, len(tables.edge) - 1)]
    own = tables.variable[min(iteration, len(tables.variable) - 1)]
    stride, own_stride = _EDGE_COLUMNS * (len(weights) > 1), _VARIABLE_COLUMNS * (len(own) > 1)
    factors, row = own.view(np.float32), 0
    for check in range(len(syndrome)):
        fired = np.int64(item(syndrome, check))
        store(running, check, choose_lanes(fired, splat(-CERTAINTY), splat(CERTAINTY)))
    for n in range(layout.variables):
        first = np.int64(item(layout.edge_start, n))
        last = np.int64(item(layout.edge_start, n + 1))
        half = times_fraction(load(beliefs, n), splat_pair(own, n * own_stride + MEMORY))
        factor = item(factors, n * own_stride + PRIOR_SCALE)
        belief = add(add(half, half), _rounded(prior_at(prior, layout.variables, n) * factor))
        for k in range(first, last):
            prefix, suffix = load(running, item(layout.check, k)), load(block, k)
            least = _joined_size(size(prefix), size(suffix), layout.min_sum)
            least = larger(subtract(least, splat_pair(weights, k * stride + OFFSET)), splat(0))
            delta = _scaled(least, weights, k * stride + CHECK_SCALE)
            delta = times_sign(delta, times_sign(prefix, suffix))
            store(deltas, k - first, delta)
            belief = add(belief, delta)
        store(beliefs, n, belief)
        flips[n] = positive_lanes(belief) ^ ALL_LANES
        for k in range(first, last):
            check = item(layout.check, k)
            own_part = _scaled(load(deltas, k - first), weights, k * stride + INHIBITION)
            message = _scaled(subtract(belief, own_part), weights, k * stride + VARIABLE_SCALE)
            store(block, k, message)
            prefix = load(running, check)
            least = _joined_size(size(prefix), size(message), layout.min_sum)
            store(running, check, times_sign(least, times_sign(prefix, message)))
        while row < item(layout.complete, n):
            _to_suffixes(layout.backwards, row, block, layout.min_sum)
            row += 1
