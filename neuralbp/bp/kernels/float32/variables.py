"""What both schedules do at a variable: update its beliefs, decide, and test the syndrome."""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.simd import (
    ALL_LANES,
    Vec,
    item,
    lanes_less,
    load,
    minimum,
    prefetch,
    store,
)
from neuralbp.bp.kernels.float32.formulas import collapse
from neuralbp.bp.kernels.float32.weighted import new_belief
from neuralbp.bp.kernels.layout import Layout, Rows
from neuralbp.bp.kernels.priors import prior_at

_LARGE = 1 << 13  # vectors: past this, an array no longer stays in the second-level cache
_AHEAD = 24


@inlined
def fetch_ahead(array: np.ndarray, size: int, indices: np.ndarray, k: int, step: int) -> None:
    """On a large graph, prefetch what a loop over `indices` reads a few steps after `k`."""
    ahead = k + step * _AHEAD
    if size > _LARGE and 0 <= ahead < len(indices):
        prefetch(array, item(indices, ahead))


@inlined
def table_row(table: np.ndarray, iteration: int) -> tuple[np.ndarray, int]:
    """One iteration's weights, and the stride between sites: zero if they all share one value."""
    return table[min(iteration, len(table) - 1)], table.shape[2] * (table.shape[1] > 1)


@inlined
def store_collapsed(
    x: Vec, z: Vec, y: Vec, has_y: bool, collapsed: np.ndarray, at: int, plane: int
) -> None:
    store(collapsed, at, collapse(x, z, y))
    store(collapsed, at + plane, collapse(z, x, y))
    if has_y:
        store(collapsed, at + 2 * plane, collapse(y, x, z))


@inlined
def qubit_prior(layout: Layout, prior: np.ndarray, qubit: int) -> tuple[Vec, Vec, Vec]:
    count, slots = layout.variables, len(layout.prior)
    x, z = prior_at(prior, slots, qubit), prior_at(prior, slots, qubit + count)
    return x, z, prior_at(prior, slots, qubit + 2 * count)


@inlined
def _take(sums: np.ndarray, at: int) -> Vec:
    total = load(sums, at)
    store(sums, at, 0.0)
    return total


@inlined
def update_bit(
    layout: Layout,
    prior: np.ndarray,
    variable: int,
    weights: np.ndarray,
    site: int,
    old: np.ndarray,
    new: np.ndarray,
    flips: np.ndarray,
    sums: np.ndarray,
    at: int,
) -> Vec:
    """Turn `sums[at]` into a new belief and a decision, and clear it."""
    own = prior_at(prior, len(layout.prior), variable)
    belief = new_belief(own, load(old, variable), _take(sums, at), weights, site)
    store(new, variable, belief)
    flips[variable] = lanes_less(0.0, belief) ^ ALL_LANES
    return belief


@inlined
def update_qubit(
    layout: Layout,
    prior: np.ndarray,
    variable: int,
    weights: np.ndarray,
    site: int,
    old: np.ndarray,
    new: np.ndarray,
    flips: np.ndarray,
    sums: np.ndarray,
    at: int,
    plane: int,
) -> tuple[Vec, Vec, Vec]:
    """The same for a qubit. `flips[slot]` marks the lanes whose decision anticommutes with it."""
    from_x, from_z, from_y = _take(sums, at), _take(sums, at + plane), _take(sums, at + 2 * plane)
    slot_z, slot_y = variable + layout.variables, variable + 2 * layout.variables
    x, z, y = qubit_prior(layout, prior, variable)
    x = new_belief(x, load(old, variable), from_z + from_y, weights, site)
    z = new_belief(z, load(old, slot_z), from_x + from_y, weights, site)
    y = new_belief(y, load(old, slot_y), from_x + from_z, weights, site)
    store(new, variable, x)
    store(new, slot_z, z)
    store(new, slot_y, y)
    lowest = minimum(x, z)
    error = lanes_less(0.0, minimum(lowest, y)) ^ ALL_LANES
    is_y, z_beats_x = lanes_less(y, lowest), lanes_less(z, x)
    has_z, has_x = error & (is_y | z_beats_x), error & (is_y | ~z_beats_x)
    flips[variable], flips[slot_z], flips[slot_y] = has_z, has_x, has_z ^ has_x
    return x, z, y


@routine
def satisfied_lanes(rows: Rows, flips: np.ndarray, wanted: np.ndarray, lanes: int) -> int:
    """Those of `lanes` in which the decision has the wanted parity on every row."""
    for row in range(len(wanted)):
        parity = int(wanted[row])
        for entry in range(item(rows.start, row), item(rows.start, row + 1)):
            parity ^= item(flips, item(rows.slot, entry))
        lanes &= ~parity
        if lanes == 0:
            break
    return lanes
