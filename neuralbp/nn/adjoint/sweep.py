"""The hand-derived adjoint of `serial.sweep`.

Only each iteration's messages and beliefs are on the tape; prefixes, suffixes and Δ are recomputed.
Adjoints of encoded messages are taken with respect to their size, as their sign is piecewise
constant. Those that cross from one iteration to the next are with respect to the LLR λ.
"""

from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.simd import (
    Vec,
    fma,
    if_less,
    item,
    load,
    magnitude,
    maximum,
    minimum,
    sign_bit,
    splat,
    square_root,
    store,
    sum_lanes,
)
from neuralbp.bp.kernels.float32.formulas import (
    collapse_slopes,
    encode_slope,
    join,
    join_slopes,
    strength,
    strength_slope,
)
from neuralbp.bp.kernels.float32.serial import fill_suffixes, split_scratch
from neuralbp.bp.kernels.float32.variables import store_collapsed, table_row
from neuralbp.bp.kernels.layout import (
    GROUP,
    Layout,
    Tables,
)
from neuralbp.bp.weight_kinds import (
    CHECK_SCALE,
    INHIBITION,
    MEMORY,
    OFFSET,
    PRIOR_SCALE,
    VARIABLE_SCALE,
)
from neuralbp.nn.adjoint.minima import accumulate
from neuralbp.problems.constants import BELIEF_LIMIT


class Tape(NamedTuple):
    """One block of shots through all its iterations. Row 0 is the state before the first."""

    syndrome: np.ndarray
    messages: np.ndarray
    beliefs: np.ndarray
    solved: np.ndarray  # a lane mask for each iteration
    flips: np.ndarray
    running: np.ndarray
    scratch: np.ndarray


class Adjoints(NamedTuple):
    seeds: np.ndarray  # (iterations, slots): the loss's gradient with respect to the beliefs
    messages: np.ndarray
    beliefs: np.ndarray
    prefixes: np.ndarray
    suffixes: np.ndarray


@inlined
def _credit(gradient: np.ndarray, at: int, value: Vec) -> None:
    gradient[np.uint64(at)] += sum_lanes(value)


@inlined
def _through_belief(
    layout: Layout,
    slot: int,
    old: np.ndarray,
    new: np.ndarray,
    carry: np.ndarray,
    from_messages: Vec,
    memory: float,
) -> tuple[Vec, Vec, Vec]:
    """The adjoints of a belief's incoming sum, prior scale and memory strength."""
    total = load(carry, slot) + from_messages
    total = if_less(magnitude(load(new, slot)), BELIEF_LIMIT, total, 0.0)
    store(carry, slot, total * memory)
    return total, total * item(layout.prior, slot), total * load(old, slot)


@routine
def _through_variables(
    layout: Layout,
    table: np.ndarray,
    gradient_table: np.ndarray,
    iteration: int,
    group: int,
    old: np.ndarray,
    new: np.ndarray,
    carry: np.ndarray,
    local: np.ndarray,
) -> None:
    """Turn the adjoints of a group's collapsed beliefs, in `local`, into those of its sums."""
    weights, stride = table_row(table, iteration)
    gradient = table_row(gradient_table, iteration)[0].reshape(-1)
    order, count = layout.sweep, layout.variables
    start = np.int64(item(order.group_start, group))
    for at in range(item(order.group_start, group + 1) - start):
        n = np.int64(item(order.variable, start + at))
        memory = item(weights, n * stride + MEMORY)
        if layout.planes == 1:
            total, to_prior, to_memory = _through_belief(
                layout, n, old, new, carry, load(local, at), memory
            )
            store(local, at, total)
        else:
            x, z, y = load(new, n), load(new, n + count), load(new, n + 2 * count)
            to_x, to_z, to_y = collapse_slopes(x, z, y, load(local, at))
            a, b, c = collapse_slopes(z, x, y, load(local, at + GROUP))
            to_z, to_x, to_y = to_z + a, to_x + b, to_y + c
            if layout.has_y:
                a, b, c = collapse_slopes(y, x, z, load(local, at + 2 * GROUP))
                to_y, to_x, to_z = to_y + a, to_x + b, to_z + c
            x, prior_x, memory_x = _through_belief(layout, n, old, new, carry, to_x, memory)
            z, prior_z, memory_z = _through_belief(layout, n + count, old, new, carry, to_z, memory)
            y, to_prior, to_memory = _through_belief(
                layout, n + 2 * count, old, new, carry, to_y, memory
            )
            to_prior, to_memory = to_prior + prior_x + prior_z, to_memory + memory_x + memory_z
            store(local, at, z + y)
            store(local, at + GROUP, x + y)
            store(local, at + 2 * GROUP, x + z)
        _credit(gradient, n * stride + PRIOR_SCALE, to_prior)
        _credit(gradient, n * stride + MEMORY, to_memory)


@routine
def _collapse_group(layout: Layout, group: int, beliefs: np.ndarray, collapsed: np.ndarray) -> None:
    order, count = layout.sweep, layout.variables
    start = np.int64(item(order.group_start, group))
    for at in range(item(order.group_start, group + 1) - start):
        n = np.int64(item(order.variable, start + at))
        if layout.planes == 1:
            store(collapsed, at, load(beliefs, n))
        else:
            x, z, y = load(beliefs, n), load(beliefs, n + count), load(beliefs, n + 2 * count)
            store_collapsed(x, z, y, layout.has_y, collapsed, at, GROUP)


@routine
def _through_groups(
    layout: Layout,
    tables: Tables,
    gradients: Tables,
    iteration: int,
    tape: Tape,
    adjoints: Adjoints,
    shrink: Vec,
) -> None:
    """Undo the sweep, leaving the adjoint of each edge's suffix in place of its prefix."""
    order, min_sum = layout.sweep, layout.min_sum
    weights, stride = table_row(tables.edge, iteration)
    gradient = table_row(gradients.edge, iteration)[0].reshape(-1)
    old, new = tape.messages[iteration], tape.messages[iteration + 1]
    old_beliefs, beliefs = tape.beliefs[iteration], tape.beliefs[iteration + 1]
    prefixes, suffixes, running = adjoints.prefixes, adjoints.suffixes, tape.running
    local, collapsed, edges = split_scratch(tape.scratch)
    for group in range(len(order.group_start) - 2, -1, -1):
        first = np.int64(item(order.group_edge_start, group))
        last = np.int64(item(order.group_edge_start, group + 1))
        _collapse_group(layout, group, beliefs, collapsed)
        for at in range(layout.planes * GROUP):
            store(local, at, 0.0)
        for k in range(first, last):
            joined = join(load(prefixes, k), load(suffixes, k), min_sum)
            excess = maximum(strength(joined, min_sum), 0.0)
            excess = excess - item(weights, item(order.edge, k) * stride + OFFSET)
            store(edges, 3 * (k - first), joined)
            store(edges, 3 * (k - first) + 1, excess)
        for k in range(first, last):
            site, at = item(order.edge, k) * stride, item(order.local_slot, k)
            to_llr = load(adjoints.messages, k) * shrink
            if layout.serial:
                check, message = item(order.check, k), load(new, k)
                to_prefix, to_message = join_slopes(
                    load(prefixes, k), message, load(running, check), min_sum
                )
                store(running, check, to_prefix)
                to_llr = to_llr + encode_slope(message, to_message, min_sum)
            joined, excess = load(edges, 3 * (k - first)), load(edges, 3 * (k - first) + 1)
            delta = (maximum(excess, 0.0) * item(weights, site + CHECK_SCALE)) ^ sign_bit(joined)
            inhibition = -item(weights, site + INHIBITION)
            to_belief = to_llr * item(weights, site + VARIABLE_SCALE)
            extrinsic = fma(delta, inhibition, load(collapsed, at))
            _credit(gradient, site + VARIABLE_SCALE, to_llr * extrinsic)
            _credit(gradient, site + INHIBITION, (to_belief * delta) ^ -0.0)
            accumulate(local, at, to_belief)
            store(edges, 3 * (k - first) + 2, to_belief * inhibition)
        _through_variables(
            layout, tables.variable, gradients.variable, iteration, group, old_beliefs, beliefs,
            adjoints.beliefs, local,
        )  # fmt: skip
        for k in range(last - 1, first - 1, -1):
            site, check = item(order.edge, k) * stride, item(order.check, k)
            joined, excess = load(edges, 3 * (k - first)), load(edges, 3 * (k - first) + 1)
            to_delta = load(edges, 3 * (k - first) + 2) + load(local, item(order.local_slot, k))
            to_size = if_less(excess, 0.0, 0.0, to_delta ^ sign_bit(joined))
            to_excess = to_size * item(weights, site + CHECK_SCALE)
            _credit(gradient, site + CHECK_SCALE, to_size * excess)
            _credit(gradient, site + OFFSET, to_excess ^ -0.0)
            prefix, to_running, to_old = load(prefixes, k), load(running, check), splat(0.0)
            if not layout.serial:
                to_running, to_old = join_slopes(prefix, load(old, k), to_running, min_sum)
            to_joined = strength_slope(joined, to_excess, min_sum)
            to_prefix, to_suffix = join_slopes(prefix, load(suffixes, k), to_joined, min_sum)
            store(running, check, to_running + to_prefix)
            store(prefixes, k, to_suffix)
            store(adjoints.messages, k, to_old)


@routine
def _clear(array: np.ndarray, count: int) -> None:
    for at in range(count):
        store(array, at, 0.0)


@kernel
def backpropagate(
    layout: Layout,
    tables: Tables,
    iterations: int,
    tape: Tape,
    adjoints: Adjoints,
    limit: float,
    gradients: Tables,
) -> None:
    """Add a block's gradient to `gradients`.

    Between iterations, each shot's adjoint is shrunk to a norm of at most `limit`.
    """
    edge_check, min_sum, running = layout.sweep.check, layout.min_sum, tape.running
    edges, slots, checks = len(edge_check), len(layout.prior), len(tape.syndrome)
    _clear(adjoints.messages, edges)
    _clear(adjoints.beliefs, slots)
    shrink = splat(1.0)
    for iteration in range(iterations - 1, -1, -1):
        old, seeds = tape.messages[iteration], adjoints.seeds[iteration]
        for slot in range(slots):
            store(
                adjoints.beliefs, slot, fma(load(adjoints.beliefs, slot), shrink, load(seeds, slot))
            )
        fill_suffixes(layout, tape.syndrome, old, adjoints.suffixes, running)
        earlier = tape.messages[iteration + layout.serial]
        for k in range(edges):
            check = item(edge_check, k)
            prefix = load(running, check)
            store(adjoints.prefixes, k, prefix)
            store(running, check, join(prefix, load(earlier, k), min_sum))
        _clear(running, checks)
        _through_groups(layout, tables, gradients, iteration, tape, adjoints, shrink)
        if iteration == 0:
            break
        _clear(running, checks)
        squares = splat(1e-30)
        for k in range(edges):
            check, message = item(edge_check, k), load(old, k)
            to_suffix, to_message = join_slopes(
                load(adjoints.suffixes, k), message, load(running, check), min_sum
            )
            store(running, check, to_suffix + load(adjoints.prefixes, k))
            to_llr = encode_slope(message, to_message + load(adjoints.messages, k), min_sum)
            store(adjoints.messages, k, to_llr)
            squares = fma(to_llr, to_llr, squares)
        for slot in range(slots):
            squares = fma(load(adjoints.beliefs, slot), load(adjoints.beliefs, slot), squares)
        shrink = minimum(limit / square_root(squares), 1.0)
