"""A binary graph and its weights in fixed point, for the `_int16` methods."""

from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import kernel
from neuralbp.bp.kernels.layout import Rows, rows_of
from neuralbp.bp.weight_kinds import KINDS, ON_EDGES, PRIOR_SCALE
from neuralbp.problems.constants import INT16_MESSAGE_LIMIT, INT16_UNIT
from neuralbp.problems.graph import Graph

CERTAINTY = INT16_MESSAGE_LIMIT * INT16_UNIT
_ONE = 2**15  # as a fraction


class Int16Layout(NamedTuple):
    """Edges go variable by variable. A check is *complete* after its last variable."""

    variables: int
    planes: int
    serial: bool
    min_sum: bool
    prior: np.ndarray  # as LLRs
    checks: Rows
    edge_start: np.ndarray  # by variable
    edge: np.ndarray  # the canonical index; the edge table is in our order
    check: np.ndarray
    complete: np.ndarray  # for each variable, the number of checks that are complete after it
    backwards: Rows  # the checks in that order, each as its edges from last to first
    first_suffix: np.ndarray
    widest: int  # the most edges at one variable


def to_int16(values: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(values), 1 - _ONE, _ONE - 1).astype(np.int16)


@kernel
def _to_suffixes(backwards: Rows, messages: np.ndarray, min_sum: bool) -> None:
    for row in range(len(backwards.start) - 1):
        later = float(CERTAINTY)
        for k in backwards.slot[backwards.start[row] : backwards.start[row + 1]]:
            message, messages[k] = float(messages[k]), np.rint(later)
            a, b = abs(later) / INT16_UNIT, abs(message) / INT16_UNIT
            dip = 0 if min_sum else np.log1p(np.exp(-abs(a - b))) - np.log1p(np.exp(-a - b))
            later = (min(a, b) - dip) * INT16_UNIT * np.sign(later * message)


def int16_layout_of(graph: Graph, *, min_sum: bool) -> Int16Layout:
    checks, (rows, count) = graph.checks, graph.checks.shape
    check, variable = graph.edges.T
    edge, degree = np.argsort(variable, kind="stable"), np.bincount(variable, minlength=count)
    last = np.zeros(rows, np.int64)
    np.maximum.at(last, check, variable)
    order = np.argsort(last, kind="stable")
    backwards = Rows(
        np.cumsum([0, *np.diff(checks.indptr)[order]]).astype(np.uint32),
        np.lexsort((-variable[edge], np.argsort(order)[check[edge]])).astype(np.uint32),
    )
    prior = graph.prior.astype(np.float32).ravel()
    _to_suffixes(backwards, first_suffix := to_int16(prior[variable[edge]] * INT16_UNIT), min_sum)
    return Int16Layout(
        variables=int(count),
        planes=1,
        serial=True,
        min_sum=min_sum,
        prior=prior,
        checks=rows_of(checks),
        edge_start=np.append(0, np.cumsum(degree)).astype(np.uint32),
        edge=edge,
        check=check[edge].astype(np.uint32),
        complete=np.searchsorted(last[order], np.arange(count), "right").astype(np.uint32),
        backwards=backwards,
        first_suffix=first_suffix,
        widest=int(degree.max(initial=0)),
    )


def _in_pairs(columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(to_int16(columns).repeat(2, axis=-1))


def int16_edge_table(table: np.ndarray) -> np.ndarray:
    """From `Tables.edge`. A factor is kept as its excess over 1, so it saturates at 0 and 2."""
    neutral = np.array([KINDS[name].neutral for name in ON_EDGES])
    return _in_pairs((table - neutral) * np.where(neutral == 1, _ONE, INT16_UNIT))


def int16_variable_table(table: np.ndarray) -> np.ndarray:
    """From `Tables.variable`: halves, but for the prior's factor, whose pair is one float32."""
    pairs = _in_pairs(table * (_ONE // 2))
    pairs.view(np.float32)[..., PRIOR_SCALE] = table[..., PRIOR_SCALE] * INT16_UNIT
    return pairs
