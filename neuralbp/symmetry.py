"""Which variables and edges of a graph are alike, so that training can pool what it learns."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from neuralbp.problem import Graph

_PRIOR_STEP = 0.25  # LLRs closer than this count as the same kind of variable


class Classes(NamedTuple):
    """A label for each variable and edge; `exact` if they are the orbits of a symmetry."""

    variables: np.ndarray
    edges: np.ndarray
    exact: bool


def _labels(*features: np.ndarray) -> np.ndarray:
    return np.unique(np.column_stack(features), axis=0, return_inverse=True)[1].ravel()


def _orbits(permutations: list[np.ndarray]) -> np.ndarray:
    count = len(permutations[0])
    links = (np.tile(np.arange(count), len(permutations)), np.concatenate(permutations))
    graph = coo_array((np.ones(len(links[0]), np.bool_), links), shape=(count, count))
    labels: np.ndarray = connected_components(graph, directed=False)[1]
    return labels


def _edge_images(graph: Graph, shift: np.ndarray, keys: np.ndarray) -> np.ndarray | None:
    """Where a permutation of the variables takes each edge, if it maps checks onto checks."""
    check, variable = graph.edges.T
    pauli = graph.checks.data - 1
    hashes = np.zeros((2, graph.checks.shape[0]), np.uint64)
    np.add.at(hashes[0], check, keys[variable, pauli])
    np.add.at(hashes[1], check, keys[shift[variable], pauli])
    if not np.array_equal(*np.sort(hashes)):
        return None
    image = np.empty(hashes.shape[1], np.int64)
    image[np.argsort(hashes[1], kind="stable")] = np.argsort(hashes[0], kind="stable")
    count = len(shift)
    return np.searchsorted(check * count + variable, image[check] * count + shift[variable])


def classes_of(graph: Graph) -> Classes:
    """Orbits under the cyclic shifts of quasi-cyclic codes, or else kinds by degree and prior."""
    count = len(graph.prior)
    variables = np.arange(count)
    keys = np.random.default_rng(0).integers(2**63, size=(count, 3), dtype=np.uint64)
    divisors = [size for size in range(1, count + 1) if count % size == 0]
    shifts, images = [], []
    for block in divisors:
        for stride in (size for size in divisors if size < block and block % size == 0):
            shift = variables - variables % block + (variables + stride) % block
            if np.array_equal(graph.prior[shift], graph.prior):
                if (image := _edge_images(graph, shift, keys)) is not None:
                    shifts.append(shift)
                    images.append(image)
    if shifts:
        return Classes(_orbits(shifts), _orbits(images), exact=True)
    check, variable = graph.edges.T
    degree = np.bincount(variable, minlength=count)
    kinds = _labels(degree, np.round(graph.prior / _PRIOR_STEP))
    check_degree = np.diff(graph.checks.indptr)[check]
    return Classes(kinds, _labels(kinds[variable], check_degree, graph.checks.data), exact=False)
