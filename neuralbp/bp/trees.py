"""The exact solution on the parts of a graph that are trees, for shots that saturation stops.

Messages are bounded, so BP cannot accept a cluster of errors that is less likely than about e^−40,
even where nothing else explains the syndrome. On a tree, two passes find the likeliest error.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp.bp.kernels.batch import Run
from neuralbp.bp.kernels.priors import Priors
from neuralbp.problems.constants import SUM_PRODUCT_LIMIT
from neuralbp.problems.graph import Graph
from neuralbp.problems.sampling import Columns, columns_of, parities

#: The cost from which a cluster counts as out of BP's reach. Sampling never meets such a one.
_OUT_OF_REACH = 0.75 * SUM_PRODUCT_LIMIT


class Forest(NamedTuple):
    """The trees' nodes, each tree breadth first from a variable. The arrays go by that order."""

    tree_start: np.ndarray
    node: np.ndarray  # a variable, or the number of variables plus a check
    parent: np.ndarray
    pauli: np.ndarray  # on the edge to the parent


class _Scratch(NamedTuple):
    cost: np.ndarray  # (nodes, 4): of the subtree, by a variable's value or a check's parity
    value: np.ndarray  # a variable's; for a check, the parity that its children still owe
    switch: np.ndarray  # (nodes, 2): a check's child that changes its parity most cheaply, and how
    cluster: np.ndarray  # the cost of the errors that hang together below a node


def forest_of(checks: csr_array) -> Forest:
    """The components that have an edge and no cycle."""
    count = checks.shape[1]
    links = csr_array(bmat([[None, checks.T], [checks, None]]))
    components, label = connected_components(links, directed=False)
    edges = np.bincount(label[checks.indices], minlength=components)
    is_tree = (edges > 0) & (edges == np.bincount(label) - 1)
    roots = np.unique(label, return_index=True)[1][is_tree]
    # One search from an extra node above the roots serves all trees.
    top = csr_array((np.ones(len(roots)), (0 * roots, roots)), shape=(1, len(label)))
    joined = csr_array(bmat([[links, top.T], [top, None]]))
    order, above = breadth_first_order(joined, len(label))
    node = order[1:][np.argsort(label[order[1:]], kind="stable")].astype(np.int64)
    position = np.full(len(label) + 1, -1)
    position[node] = np.arange(len(node))
    parent = position[above[node]]
    pauli = joined[node, above[node]] if count and len(node) else np.empty(0)
    start = np.append(np.flatnonzero(parent < 0), len(node))
    return Forest(start, node, parent, pauli.astype(np.int64))


@inlined
def _flips(value: int, pauli: int, values: int) -> int:
    return int(value != 0 and (values == 2 or value != pauli))


@inlined
def _cheapest(cost: np.ndarray, values: int) -> int:
    best = 0
    for value in range(1, values):
        best = value if cost[value] < cost[best] else best
    return best


@routine
def _pass_up(
    forest: Forest, nodes: range, count: int, prior: np.ndarray, fired: np.ndarray, s: _Scratch
) -> None:
    """A check's `cost` is 0: its children's cheapest values; 1: the extra for the other parity."""
    values = len(prior) // count + 1
    for at in nodes:
        node = forest.node[at]
        s.cost[at, 0] = s.cluster[at] = 0.0
        if node < count:
            for value in range(1, values):
                s.cost[at, value] = prior[(value - 1) * count + node]
        else:
            s.cost[at, 1], s.value[at] = np.inf, fired[node - count]
    for at in range(nodes.stop - 1, nodes.start, -1):
        above, pauli, cost = forest.parent[at], forest.pauli[at], s.cost[at]
        if forest.node[at] >= count:
            for value in range(values):
                owed = _flips(value, pauli, values) != s.value[at]
                s.cost[above, value] += cost[0] + (cost[1] if owed else 0.0)
            continue
        best = s.value[at] = _cheapest(cost, values)
        s.cost[above, 0] += cost[best]
        s.value[above] ^= _flips(best, pauli, values)
        for value in range(values):
            other = _flips(value, pauli, values) != _flips(best, pauli, values)
            if other and cost[value] - cost[best] < s.cost[above, 1]:
                s.cost[above, 1] = cost[value] - cost[best]
                s.switch[above, 0], s.switch[above, 1] = at, value


@routine
def _pass_down(forest: Forest, nodes: range, count: int, values: int, s: _Scratch) -> None:
    for at in range(nodes.start + 1, nodes.stop):
        is_check = forest.node[at] >= count
        if is_check and _flips(s.value[forest.parent[at]], forest.pauli[at], values) != s.value[at]:
            s.value[s.switch[at, 0]] = s.switch[at, 1]


@routine
def _costliest_cluster(
    forest: Forest, nodes: range, count: int, prior: np.ndarray, s: _Scratch
) -> float:
    """Of the variables that leave their likeliest value, joined by their checks."""
    costliest = 0.0
    for at in range(nodes.stop - 1, nodes.start - 1, -1):
        node = forest.node[at]
        if node < count:
            own = prior[(s.value[at] - 1) * count + node] if s.value[at] else 0.0
            least = 0.0
            for slot in range(node, len(prior), count):
                least = min(least, prior[slot])
            s.cluster[at] = s.cluster[at] + own - least if own > least else 0.0
        costliest = max(costliest, s.cluster[at])
        if at > nodes.start:
            s.cluster[forest.parent[at]] += s.cluster[at]
    return costliest


@kernel
def _solve(
    forest: Forest,
    priors: Priors,
    syndromes: np.ndarray,
    shots: np.ndarray,
    correction: np.ndarray,
    replaced: np.ndarray,
    s: _Scratch,
) -> None:
    count = correction.shape[1]
    values = priors.llr.shape[1] // count + 1
    for index, shot in enumerate(shots):
        prior = priors.llr[priors.row[shot] if len(priors.llr) > 1 else 0]
        for tree in range(len(forest.tree_start) - 1):
            root = forest.tree_start[tree]
            nodes = range(root, forest.tree_start[tree + 1])
            _pass_up(forest, nodes, count, prior, syndromes[shot], s)
            s.value[root] = _cheapest(s.cost[root], values)
            if s.cost[root, s.value[root]] == np.inf:
                continue
            _pass_down(forest, nodes, count, values, s)
            if _costliest_cluster(forest, nodes, count, prior, s) >= _OUT_OF_REACH:
                for at in nodes:
                    if forest.node[at] < count:
                        correction[shot, forest.node[at]] = s.value[at]
                        replaced[index, forest.node[at]] = True


def solve_trees(
    forest: Forest, priors: Priors, syndromes: np.ndarray, shots: np.ndarray, correction: np.ndarray
) -> np.ndarray:
    """Correct `shots` anew on each tree whose likeliest error is out of BP's reach.

    Returns:
        (len(shots), variables) whether each variable lies in such a tree.
    """
    nodes, replaced = len(forest.node), np.zeros((len(shots), correction.shape[1]), np.bool_)
    scratch = _Scratch(
        np.empty((nodes, 4)), np.empty(nodes, np.int64), np.empty((nodes, 2), np.int64),
        np.empty(nodes),
    )  # fmt: skip
    _solve(forest, priors, syndromes, shots, correction, replaced, scratch)
    return replaced


class TreeSolver:
    """Solves a graph's tree components exactly, where their errors are too unlikely for BP."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @cached_property
    def _forest(self) -> Forest | None:
        checks = self._graph.checks
        degrees = np.diff(checks.indptr), np.bincount(checks.indices)
        if not any((degree == 1).any() for degree in degrees):  # every tree has a leaf
            return None
        forest = forest_of(checks)
        return forest if len(forest.node) else None

    @cached_property
    def _checks(self) -> Columns:
        return columns_of(self._graph.checks, quaternary=self._graph.prior.shape[1] == 3)

    def finish(self, run: Run, syndromes: np.ndarray, priors: Priors) -> None:
        """Mend the unsolved shots of `run` in place. Their beliefs saturate at the new decision."""
        if run.converged.all() or self._forest is None:
            return
        if not len(priors.llr):
            priors = priors._replace(llr=self._graph.prior.T.astype(np.float32, "C").reshape(1, -1))
        shots = np.flatnonzero(~run.converged)
        replaced = solve_trees(self._forest, priors, syndromes, shots, run.correction)
        mended = replaced.any(axis=1)
        shots, replaced = shots[mended], replaced[mended]
        decisions = run.correction[shots]
        run.converged[shots] = (parities(self._checks, decisions) == syndromes[shots]).all(axis=1)
        if len(run.beliefs):
            values = range(1, self._graph.prior.shape[1] + 1)
            chosen = np.hstack([decisions == value for value in values])
            certain = np.where(chosen, -SUM_PRODUCT_LIMIT, SUM_PRODUCT_LIMIT)
            run.beliefs[shots] = np.where(
                np.tile(replaced, len(values)), certain, run.beliefs[shots]
            )
