"""Where no fault fires more than two detectors, the lightest logical is a shortest path."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from neuralbp.problems.distance.faults import Faults

_EDGES_PER_STEP = 2**20


def _ends(faults: Faults) -> np.ndarray:
    """(2, N) nodes. The last node is the boundary."""
    checks = faults.checks
    ends = np.full((2, faults.count), checks.shape[0])
    for side in range(2):
        has_it = faults.weights > side
        ends[side, has_it] = checks.indices[checks.indptr[:-1][has_it] + side]
    return ends


def _doubled(ends: np.ndarray, flips: np.ndarray, nodes: int) -> csr_array:
    """Two copies of the graph, joined by the edges that flip. An entry is its column plus 1."""
    one = np.concatenate([ends[0], ends[0] + nodes])
    other = np.concatenate([ends[1] + nodes * flips, ends[1] + nodes * ~flips])
    pairs, first = np.unique(np.r_[one, other] * 2 * nodes + np.r_[other, one], return_index=True)
    places = tuple(each.astype(np.int32) for each in np.divmod(pairs, 2 * nodes))
    return csr_array((first % len(flips) + 1, places), shape=(2 * nodes, 2 * nodes))


def shortest_logical(faults: Faults) -> Iterator[np.ndarray | None]:
    """Yields ever lighter logicals, or None to give way. The last one is the lightest of all."""
    ends, nodes, shortest = _ends(faults), faults.checks.shape[0] + 1, np.inf
    rows = faults.observables.tocsr()
    for row in np.flatnonzero(np.diff(rows.indptr)):
        flips = rows[[row]].toarray()[0] > 0
        # A walk from a node to its copy flips the observable, so it passes one of these.
        graph, sources = _doubled(ends, flips, nodes), np.unique(ends[1, flips])[::-1]
        for some in np.array_split(sources, 1 + len(sources) * graph.nnz // _EDGES_PER_STEP):
            if not len(some):
                continue
            lengths, before = dijkstra(
                graph, indices=some, unweighted=True, limit=shortest - 1, return_predecessors=True
            )
            around = lengths[np.arange(len(some)), some + nodes]
            if around[best := around.argmin()] >= shortest:
                yield None
                continue
            shortest, path = around[best], [some[best] + nodes]
            while path[-1] != some[best]:
                path.append(before[best, path[-1]])
            columns, times = np.unique(graph[path[:-1], path[1:]] - 1, return_counts=True)
            yield columns[times % 2 == 1]
