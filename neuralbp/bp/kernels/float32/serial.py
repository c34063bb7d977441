"""One iteration, variable by variable: the serial schedule, and the form that is differentiated.

δ on an edge is the join of a *prefix* (the check's earlier edges) and a *suffix* (its later ones),
which costs O(1) per edge and needs no division. The schedules differ in one thing: the serial
prefix is made of this iteration's messages, the parallel one of the previous iteration's.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.simd import LANES, choose_lanes, item, load, sign_bit, store
from neuralbp.bp.kernels.float32.formulas import certainty, encode, join, strength
from neuralbp.bp.kernels.float32.variables import (
    fetch_ahead,
    store_collapsed,
    table_row,
    update_bit,
    update_qubit,
)
from neuralbp.bp.kernels.float32.weighted import check_message, variable_message
from neuralbp.bp.kernels.layout import GROUP, Layout, Tables

#: Vectors at the start of a sweep's scratch space: a group's sums and its collapsed beliefs.
GROUP_SCRATCH = 6 * GROUP


@inlined
def split_scratch(scratch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return scratch, scratch[3 * GROUP * LANES :], scratch[GROUP_SCRATCH * LANES :]


@routine
def fill_suffixes(
    layout: Layout,
    syndrome: np.ndarray,
    messages: np.ndarray,
    suffixes: np.ndarray,
    running: np.ndarray,
) -> None:
    """Join each edge's later messages and syndrome bit, and reset `running` for the prefixes."""
    min_sum, edge_check = layout.min_sum, layout.sweep.check
    for check in range(len(syndrome)):
        store(running, check, certainty(min_sum) ^ choose_lanes(item(syndrome, check), -0.0, 0.0))
    for k in range(len(edge_check) - 1, -1, -1):
        check = item(edge_check, k)
        fetch_ahead(running, len(syndrome), edge_check, k, -1)
        message, later = load(messages, k), load(running, check)
        store(suffixes, k, later)
        store(running, check, join(later, message, min_sum))
    for check in range(len(syndrome)):
        store(running, check, certainty(min_sum))


@routine
def sweep(
    layout: Layout,
    prior: np.ndarray,
    tables: Tables,
    iteration: int,
    syndrome: np.ndarray,
    old_messages: np.ndarray,
    messages: np.ndarray,
    old_beliefs: np.ndarray,
    beliefs: np.ndarray,
    flips: np.ndarray,
    running: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Run one iteration. Under the serial schedule the old and new arrays may be the same."""
    order, min_sum = layout.sweep, layout.min_sum
    weights, stride = table_row(tables.edge, iteration)
    own, own_stride = table_row(tables.variable, iteration)
    sums, collapsed, deltas = split_scratch(scratch)
    for at in range(3 * GROUP):
        store(sums, at, 0.0)
    fill_suffixes(layout, syndrome, old_messages, messages, running)
    for group in range(len(order.group_start) - 1):
        first = np.int64(item(order.group_edge_start, group))
        last = np.int64(item(order.group_edge_start, group + 1))
        for k in range(first, last):
            check = item(order.check, k)
            fetch_ahead(running, len(syndrome), order.check, k, 1)
            prefix = load(running, check)
            joined = join(prefix, load(messages, k), min_sum)
            if not layout.serial:
                store(running, check, join(prefix, load(old_messages, k), min_sum))
            size = check_message(strength(joined, min_sum), weights, item(order.edge, k) * stride)
            delta = size ^ sign_bit(joined)
            store(deltas, k - first, delta)
            at = item(order.local_slot, k)
            store(sums, at, load(sums, at) + delta)
        start = np.int64(item(order.group_start, group))
        for at in range(item(order.group_start, group + 1) - start):
            n = np.int64(item(order.variable, start + at))
            fetch_ahead(old_beliefs, layout.variables, order.variable, start + at, 1)
            site = n * own_stride
            if layout.planes == 1:
                belief = update_bit(
                    layout, prior, n, own, site, old_beliefs, beliefs, flips, sums, at
                )
                store(collapsed, at, belief)
            else:
                x, z, y = update_qubit(
                    layout, prior, n, own, site, old_beliefs, beliefs, flips, sums, at, GROUP
                )
                store_collapsed(x, z, y, layout.has_y, collapsed, at, GROUP)
        for k in range(first, last):
            site = item(order.edge, k) * stride
            belief = load(collapsed, item(order.local_slot, k))
            llr = variable_message(belief, load(deltas, k - first), weights, site)
            message = encode(llr, min_sum)
            store(messages, k, message)
            if layout.serial:
                check = item(order.check, k)
                store(running, check, join(load(running, check), message, min_sum))
