"""One parallel iteration, check by check.

Only the check messages Δ are stored. Each λ is rebuilt from its variable's belief when its check
needs it, so an iteration streams through the edges once.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.simd import (
    LANES,
    Vec,
    choose_lanes,
    if_less,
    item,
    load,
    magnitude,
    maximum,
    minimum,
    prefetch,
    sign_bit,
    splat,
    store,
)
from neuralbp.bp.kernels.float32.formulas import either_flips, flip_llr, flip_probability
from neuralbp.bp.kernels.float32.variables import (
    fetch_ahead,
    store_collapsed,
    table_row,
    update_bit,
    update_qubit,
)
from neuralbp.bp.kernels.float32.weighted import (
    check_message,
    variable_factors,
    variable_message,
    variable_message_by,
)
from neuralbp.bp.kernels.layout import (
    Layout,
    Rows,
    Tables,
)
from neuralbp.problems.constants import MIN_SUM_LIMIT


@inlined
def _incoming(belief: Vec, delta: Vec, weights: np.ndarray, site: int, first: bool) -> Vec:
    return belief if first else variable_message(belief, delta, weights, site)


@routine
def _sum_product_checks(
    checks: Rows,
    table: np.ndarray,
    iteration: int,
    syndrome: np.ndarray,
    collapsed: np.ndarray,
    deltas: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    weights, stride = table_row(table, iteration)
    earlier, _ = table_row(table, max(iteration - 1, 0))
    slots = len(sums) // LANES
    for check in range(len(syndrome)):
        first = np.int64(item(checks.start, check))
        degree = item(checks.start, check + 1) - first
        sign = choose_lanes(item(syndrome, check), -0.0, 0.0)
        joined = splat(0.0)
        for k in range(degree):
            edge = first + k
            fetch_ahead(collapsed, slots, checks.slot, edge, 1)
            fetch_ahead(sums, slots, checks.slot, edge, 1)
            belief = load(collapsed, item(checks.slot, edge))
            llr = _incoming(belief, load(deltas, edge), earlier, edge * stride, iteration == 0)
            sign = sign ^ llr
            flip = flip_probability(magnitude(llr))
            store(scratch, 2 * k, flip ^ sign_bit(llr))
            store(scratch, 2 * k + 1, joined)
            joined = either_flips(joined, flip)
        joined = splat(0.0)
        for k in range(degree - 1, -1, -1):
            edge, own = first + k, load(scratch, 2 * k)
            size = flip_llr(either_flips(joined, load(scratch, 2 * k + 1)))
            joined = either_flips(joined, magnitude(own))
            delta = check_message(size, weights, edge * stride) ^ sign_bit(sign ^ own)
            store(deltas, edge, delta)
            slot = item(checks.slot, edge)
            store(sums, slot, load(sums, slot) + delta)


@routine
def _min_sum_checks(
    checks: Rows,
    table: np.ndarray,
    iteration: int,
    syndrome: np.ndarray,
    collapsed: np.ndarray,
    deltas: np.ndarray,
    sums: np.ndarray,
) -> None:
    weights, stride = table_row(table, iteration)
    earlier, _ = table_row(table, max(iteration - 1, 0))
    for check in range(len(syndrome)):
        first, last = item(checks.start, check), item(checks.start, check + 1)
        sign = choose_lanes(item(syndrome, check), -0.0, 0.0)
        least = second = splat(MIN_SUM_LIMIT)
        for edge in range(first, last):
            belief = load(collapsed, item(checks.slot, edge))
            llr = _incoming(belief, load(deltas, edge), earlier, edge * stride, iteration == 0)
            store(deltas, edge, llr)
            sign = sign ^ llr
            second = minimum(second, maximum(least, magnitude(llr)))
            least = minimum(least, magnitude(llr))
        for edge in range(first, last):
            llr = load(deltas, edge)
            size = check_message(
                if_less(least, magnitude(llr), least, second), weights, edge * stride
            )
            delta = size ^ sign_bit(sign ^ llr)
            store(deltas, edge, delta)
            slot = item(checks.slot, edge)
            store(sums, slot, load(sums, slot) + delta)


@routine
def _shared_min_sum_checks(
    checks: Rows,
    table: np.ndarray,
    iteration: int,
    syndrome: np.ndarray,
    collapsed: np.ndarray,
    deltas: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The same where edges share their weights: up to signs, a check has only two messages."""
    weights, _ = table_row(table, iteration)
    earlier = variable_factors(table_row(table, iteration - 1)[0], 0)
    for check in range(len(syndrome)):
        first, last = np.int64(item(checks.start, check)), np.int64(item(checks.start, check + 1))
        sign = choose_lanes(item(syndrome, check), -0.0, 0.0)
        least = second = splat(MIN_SUM_LIMIT)
        for edge in range(first, last):
            slot = item(checks.slot, edge)
            prefetch(sums, slot)
            llr = variable_message_by(load(collapsed, slot), load(deltas, edge), earlier)
            store(deltas, edge, llr)
            sign = sign ^ llr
            second = minimum(second, maximum(least, magnitude(llr)))
            least = minimum(least, magnitude(llr))
        to_others = check_message(least, weights, 0) ^ sign_bit(sign)
        to_least = check_message(second, weights, 0) ^ sign_bit(sign)
        for edge in range(first, last):
            llr, slot = load(deltas, edge), item(checks.slot, edge)
            delta = if_less(least, magnitude(llr), to_others, to_least) ^ sign_bit(llr)
            store(deltas, edge, delta)
            store(sums, slot, load(sums, slot) + delta)


@routine
def update_all(
    layout: Layout,
    prior: np.ndarray,
    tables: Tables,
    iteration: int,
    syndrome: np.ndarray,
    deltas: np.ndarray,
    beliefs: np.ndarray,
    collapsed: np.ndarray,
    flips: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Update all checks, then all variables. `sums` is zero before and after."""
    checks, count = layout.checks, layout.variables
    # A bit's belief is its own collapse, but a later leg's first messages come from the prior.
    source = beliefs if layout.planes == 1 and iteration > 0 else collapsed
    if layout.min_sum and iteration > 0 and tables.edge.shape[1] == 1:
        _shared_min_sum_checks(checks, tables.edge, iteration, syndrome, source, deltas, sums)
    elif layout.min_sum:
        _min_sum_checks(checks, tables.edge, iteration, syndrome, source, deltas, sums)
    else:
        _sum_product_checks(checks, tables.edge, iteration, syndrome, source, deltas, sums, scratch)
    weights, stride = table_row(tables.variable, iteration)
    if layout.planes == 1:
        for n in range(count):
            update_bit(layout, prior, n, weights, n * stride, beliefs, beliefs, flips, sums, n)
    else:
        for n in range(count):
            x, z, y = update_qubit(
                layout, prior, n, weights, n * stride, beliefs, beliefs, flips, sums, n, count
            )
            store_collapsed(x, z, y, layout.has_y, collapsed, n, count)
