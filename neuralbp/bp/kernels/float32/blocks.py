"""A block of shots in float32: its messages, its beliefs and, if parallel, their collapse."""

from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.simd import LANES, Vec, choose_lanes, item, load, permute_lanes, store
from neuralbp.bp.kernels.float32.formulas import collapse, encode
from neuralbp.bp.kernels.float32.parallel import update_all
from neuralbp.bp.kernels.float32.serial import sweep
from neuralbp.bp.kernels.float32.variables import qubit_prior
from neuralbp.bp.kernels.layout import Layout, Tables
from neuralbp.bp.kernels.priors import changed_lanes, prior_at


class Scratch(NamedTuple):
    sums: np.ndarray  # by slot, if parallel; zero between iterations
    running: np.ndarray  # by check
    rest: np.ndarray


def block_size(layout: Layout) -> int:
    """In vectors."""
    return max(len(layout.checks.slot) + len(layout.prior) * (1 if layout.serial else 2), 1)


@inlined
def _beliefs(layout: Layout, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    beliefs = block[len(layout.checks.slot) * LANES :]
    return beliefs, beliefs[len(layout.prior) * LANES :]


@routine
def start_beliefs(
    layout: Layout, prior: np.ndarray, carried: np.ndarray, shots: np.ndarray, beliefs: np.ndarray
) -> None:
    """Set Γ to the shots' rows of `carried`, or to the prior if it has none."""
    for slot in range(len(layout.prior)):
        store(beliefs, slot, prior_at(prior, len(layout.prior), slot))
        if len(carried):
            for lane in range(len(shots)):
                if shots[lane] >= 0:
                    beliefs[slot * LANES + lane] = carried[shots[lane], slot]


@inlined
def _store_first(layout: Layout, first: np.ndarray, slot: int, changed: int, llr: Vec) -> None:
    # The layout's message is rounded differently, and its own prior must give its own results.
    message = encode(llr, layout.min_sum) if layout.serial else llr
    store(first, slot, choose_lanes(changed, message, item(layout.first_message, slot)))


@routine
def _fill_first_messages(layout: Layout, prior: np.ndarray, first: np.ndarray) -> None:
    """By slot, as in `Layout.first_message`."""
    count = layout.variables
    for n in range(count):
        changed = changed_lanes(prior, layout.prior, n)
        if layout.planes == 1:
            _store_first(layout, first, n, changed, prior_at(prior, count, n))
        else:
            changed |= changed_lanes(prior, layout.prior, n + count)
            changed |= changed_lanes(prior, layout.prior, n + 2 * count)
            x, z, y = qubit_prior(layout, prior, n)
            _store_first(layout, first, n, changed, collapse(x, z, y))
            _store_first(layout, first, n + count, changed, collapse(z, x, y))
            _store_first(layout, first, n + 2 * count, changed, collapse(y, x, z))


@routine
def start(
    layout: Layout,
    prior: np.ndarray,
    is_own: bool,
    carried: np.ndarray,
    shots: np.ndarray,
    block: np.ndarray,
) -> None:
    """The state before the first iteration. `is_own` says that `prior` is the layout's."""
    beliefs, collapsed = _beliefs(layout, block)
    if not is_own:
        _fill_first_messages(layout, prior, beliefs if layout.serial else collapsed)
        for k in range(len(layout.checks.slot) * layout.serial):
            store(block, k, load(beliefs, item(layout.checks.slot, item(layout.sweep.edge, k))))
    elif layout.serial:
        for k in range(len(layout.checks.slot)):
            store(block, k, item(layout.sweep.first_message, k))
    else:
        for slot in range(len(layout.prior)):
            store(collapsed, slot, item(layout.first_message, slot))
    start_beliefs(layout, prior, carried, shots, beliefs)


@routine
def move_lanes(
    layout: Layout, old: np.ndarray, new: np.ndarray, lanes: int, origins: np.ndarray
) -> None:
    """Fill the mask `lanes` of one block from another: lane i from lane `origins[i]`."""
    sources, copies = load(origins, 0), 1 if layout.serial or layout.planes == 1 else 2
    for row in range(len(layout.checks.slot) + len(layout.prior) * copies):
        store(new, row, choose_lanes(lanes, permute_lanes(load(old, row), sources), load(new, row)))


@routine
def write_beliefs(layout: Layout, block: np.ndarray, lane: int, row: np.ndarray) -> None:
    beliefs = _beliefs(layout, block)[0]
    for slot in range(len(row)):
        row[slot] = item(beliefs, slot * LANES + lane)


@inlined
def iterate(
    layout: Layout,
    prior: np.ndarray,
    tables: Tables,
    iteration: int,
    syndrome: np.ndarray,
    block: np.ndarray,
    flips: np.ndarray,
    scratch: Scratch,
) -> None:
    beliefs, collapsed = _beliefs(layout, block)
    if layout.serial:
        sweep(
            layout, prior, tables, iteration, syndrome, block, block, beliefs, beliefs,
            flips, scratch.running, scratch.rest,
        )  # fmt: skip
    else:
        update_all(
            layout, prior, tables, iteration, syndrome, block, beliefs, collapsed,
            flips, scratch.sums, scratch.rest,
        )  # fmt: skip
