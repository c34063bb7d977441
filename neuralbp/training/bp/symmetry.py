"""Which variables and edges of a graph are alike, so that training can pool what it learns."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from neuralbp.problems.graph import Graph

_PRIOR_STEP = 0.25  # LLRs closer than this count as the same kind of variable
_ENOUGH_MATCHED = 0.3  # of the edges, for a shift to count as nearly a symmetry
_LONGEST_GAP = 16  # of deleted rows that a near symmetry is followed across


class Classes(NamedTuple):
    """A label for each variable and each edge."""

    variables: np.ndarray
    edges: np.ndarray


def _labels(*features: np.ndarray) -> np.ndarray:
    return np.unique(np.column_stack(features), axis=0, return_inverse=True)[1].ravel()


def _orbits(maps: list[np.ndarray]) -> np.ndarray:
    count = len(maps[0])
    links = (np.tile(np.arange(count), len(maps)), np.concatenate(maps))
    graph = coo_array((np.ones(len(links[0]), np.bool_), links), shape=(count, count))
    labels: np.ndarray = connected_components(graph, directed=False)[1]
    return labels


class _Shifts:
    """Cyclic shifts within blocks of variables, and what they do to the edges."""

    def __init__(self, graph: Graph) -> None:
        self.count, self.checks = len(graph.prior), graph.checks.shape[0]
        self.check, self.variable = graph.edges.T
        self.pauli = graph.checks.data - 1
        self.keys = np.random.default_rng(0).integers(2**63, size=(self.count, 3), dtype=np.uint64)
        self.hashes = self._hashes(np.arange(self.count))
        self.order = np.argsort(self.hashes)

    def _hashes(self, shift: np.ndarray) -> np.ndarray:
        hashes = np.zeros(self.checks, np.uint64)
        np.add.at(hashes, self.check, self.keys[shift[self.variable], self.pauli])
        return hashes

    def on_variables(self, block: int, stride: int) -> np.ndarray:
        variables = np.arange(self.count)
        return variables - variables % block + (variables + stride) % block

    def on_edges(self, block: int, stride: int) -> tuple[np.ndarray, float]:
        """Each edge's image, or itself if its check becomes no check; and the share that moved."""
        shift = self.on_variables(block, stride)
        hashes = self._hashes(shift)
        image = self.order[np.searchsorted(self.hashes, hashes, sorter=self.order) % self.checks]
        matched = (self.hashes[image] == hashes)[self.check]
        codes = self.check * self.count + self.variable
        moved = np.searchsorted(codes, image[self.check] * self.count + shift[self.variable])
        return np.where(matched, moved, np.arange(len(codes))), float(matched.mean())

    def orbits(self, shifts: list[tuple[int, int]]) -> Classes:
        variables = _orbits([self.on_variables(*shift) for shift in shifts])
        return Classes(variables, _orbits([self.on_edges(*shift)[0] for shift in shifts]))


def kinds_of(graph: Graph) -> np.ndarray:
    """A label for each variable, by its degree and prior."""
    degree = np.bincount(graph.checks.indices, minlength=len(graph.prior))
    return _labels(degree, np.round(graph.prior / _PRIOR_STEP))


def classes_by_kind(graph: Graph) -> Classes:
    """Variables by their degree and prior; edges by that, their check's degree and their Pauli."""
    check, variable = graph.edges.T
    kinds = kinds_of(graph)
    check_degree = np.diff(graph.checks.indptr)[check]
    return Classes(kinds, _labels(kinds[variable], check_degree, graph.checks.data))


def classes_of(graph: Graph) -> list[Classes]:
    """Ways to group the sites.

    A quasi-cyclic code has one: the orbits of its shifts. Any other graph is grouped by degrees and
    priors, and also by a shift that nearly fits, as one does a bicycle code with rows deleted.
    """
    count, by_kind, shifts = len(graph.prior), classes_by_kind(graph), _Shifts(graph)
    sizes = [size for size in range(1, count + 1) if count % size == 0]
    matched = {
        (block, stride): shifts.on_edges(block, stride)[1]
        for block in sizes
        for stride in sizes
        if stride < block and block % stride == 0 and graph.checks.nnz
        if np.array_equal(graph.prior[shifts.on_variables(block, stride)], graph.prior)
    }
    if exact := [shift for shift, share in matched.items() if share == 1]:
        return [shifts.orbits(exact)]
    near = {block: share for (block, stride), share in matched.items() if stride == 1}
    if max(near.values(), default=0) < _ENOUGH_MATCHED:
        return [by_kind]
    block = max(near, key=near.__getitem__)
    return [shifts.orbits([(block, stride + 1) for stride in range(_LONGEST_GAP)]), by_kind]
