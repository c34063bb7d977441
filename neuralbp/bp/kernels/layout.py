"""A Tanner graph and its weights as the flat arrays that kernels read.

A *slot* is a variable together with a Pauli: slot (P − 1)·N + n. Binary problems have one plane
of slots and quaternary ones three, in the order X, Z, Y.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from neuralbp._jit.compiling import kernel
from neuralbp.bp.weight_kinds import KINDS, ON_EDGES, ON_VARIABLES
from neuralbp.problems.constants import SUM_PRODUCT_LIMIT
from neuralbp.problems.graph import Graph

#: Variables updated together in a serial sweep: enough to overlap their latencies, and few enough
#: for their messages to stay in the first-level cache.
GROUP = 16


class Rows(NamedTuple):
    """Parity checks over slots."""

    start: np.ndarray
    slot: np.ndarray


class Sweep(NamedTuple):
    """Variables in groups that can be updated at once, and their edges in the same order."""

    variable: np.ndarray
    group_start: np.ndarray  # into `variable`
    group_edge_start: np.ndarray  # into the arrays below
    edge: np.ndarray  # the canonical index, by which weights are stored
    check: np.ndarray
    local_slot: np.ndarray  # plane·GROUP + the variable's place in its group
    first_message: np.ndarray  # encoded


class Layout(NamedTuple):
    variables: int
    planes: int
    has_y: bool
    serial: bool
    min_sum: bool
    widest: int  # the most edges in one check or one group
    prior: np.ndarray  # by slot; a run takes this one unless it is given another
    first_message: np.ndarray  # by slot, from that prior; encoded if serial
    checks: Rows
    sweep: Sweep


class Tables(NamedTuple):
    """Weights as (iterations or 1, edges or 1, columns), and the same for variables."""

    edge: np.ndarray
    variable: np.ndarray


def rows_of(matrix: csr_array) -> Rows:
    slot = (matrix.data.astype(np.int64) - 1) * matrix.shape[1] + matrix.indices
    return Rows(matrix.indptr.astype(np.uint32), slot.astype(np.uint32))


def edge_columns(w: Mapping[str, Any]) -> list[Any]:
    """The columns of the edge table, from weights as arrays or tensors."""
    return [KINDS[name].column(w) for name in ON_EDGES]


def variable_columns(w: Mapping[str, Any]) -> list[Any]:
    return [KINDS[name].column(w) for name in ON_VARIABLES]


def _interleaved(columns: list[np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*columns), -1), dtype=np.float32)


def edge_table(weights: Mapping[str, np.ndarray]) -> np.ndarray:
    return _interleaved(edge_columns(weights))


def variable_table(weights: Mapping[str, np.ndarray]) -> np.ndarray:
    return _interleaved(variable_columns(weights))


@kernel
def _fill_levels(start: np.ndarray, check: np.ndarray, top: np.ndarray, level: np.ndarray) -> None:
    for variable in range(len(level)):
        for edge in range(start[variable], start[variable + 1]):
            level[variable] = max(level[variable], top[check[edge]])
        for edge in range(start[variable], start[variable + 1]):
            top[check[edge]] = level[variable] + 1


def serial_levels(checks: csr_array) -> np.ndarray:
    """Each variable's level: one above every earlier variable that shares a check with it.

    Variables of one level share no check, so updating level by level gives exactly the result of
    updating the variables one by one in order.
    """
    columns = checks.tocsc()
    top, level = (np.zeros(size, np.int64) for size in checks.shape)
    _fill_levels(columns.indptr.astype(np.int64), columns.indices.astype(np.int64), top, level)
    return level


def _sweep_of(checks: csr_array, serial: bool, first_message: np.ndarray) -> Sweep:
    count = checks.shape[1]
    level = serial_levels(checks) if serial else np.zeros(count, np.int64)
    variable = np.argsort(level, kind="stable")
    place = (np.arange(count) - np.searchsorted(level[variable], level[variable])) % GROUP
    group_start = np.append(np.flatnonzero(place == 0), count)
    edge_position = np.argsort(variable)[checks.indices]
    edge = np.argsort(edge_position, kind="stable")
    check = np.repeat(np.arange(checks.shape[0]), np.diff(checks.indptr))
    local_slot = (checks.data.astype(np.int64) - 1) * GROUP + place[edge_position]
    group_edge_start = np.searchsorted(edge_position[edge], group_start)
    indices = (variable, group_start, group_edge_start, edge, check[edge], local_slot[edge])
    return Sweep._make([*(a.astype(np.uint32) for a in indices), first_message[edge]])


def layout_of(graph: Graph, *, schedule: str, min_sum: bool) -> Layout:
    checks, serial = rows_of(graph.checks), schedule == "serial"
    first = collapsed = graph.collapsed_prior.T.astype(np.float32).ravel()
    if not min_sum:
        first = np.copysign(1 / (1 + np.exp(np.minimum(np.abs(first), SUM_PRODUCT_LIMIT))), first)
    sweep = _sweep_of(graph.checks, serial, first[checks.slot])
    widest = max(np.diff(start).max(initial=0) for start in (checks.start, sweep.group_edge_start))
    return Layout(
        variables=int(graph.checks.shape[1]),
        planes=int(graph.prior.shape[1]),
        has_y=bool((graph.checks.data == 3).any()),
        serial=serial,
        min_sum=min_sum,
        widest=int(widest),
        prior=graph.prior.T.astype(np.float32).ravel(),
        first_message=first if serial else collapsed,
        checks=checks,
        sweep=sweep,
    )
