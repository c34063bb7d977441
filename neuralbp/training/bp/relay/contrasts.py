"""The few patterns over variables and edges in which a relay's later legs evolve."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from neuralbp.problems.graph import Graph
from neuralbp.training.bp.symmetry import kinds_of

_SIZE = 0.6  # the standard deviation of a contrast
_LEVELS = 8  # that a finely graded feature is rounded to, so that sites fall into few classes
_MOST_PAIRS = 50_000_000  # of edges at one check or variable, past which no cycles are counted


class Contrasts(NamedTuple):
    """`patterns` is (patterns, classes), the first a constant. `classes` has each site's class."""

    patterns: np.ndarray
    classes: np.ndarray


def _extended(patterns: Iterable[np.ndarray], features: Iterable[np.ndarray]) -> np.ndarray:
    """With what is new in each feature, if anything."""
    found = list(patterns)
    for feature in features:
        rest = feature - sum(p * (p @ feature) / (p @ p) for p in found)
        if rest.std() > 1e-6:
            found.append(_SIZE * rest / rest.std())
    return np.array(found)


def _by_class(patterns: np.ndarray, *labels: np.ndarray) -> Contrasts:
    _, firsts, classes = np.unique(labels, axis=1, return_index=True, return_inverse=True)
    return Contrasts(patterns[:, firsts], classes.ravel())


def _levels(feature: np.ndarray) -> np.ndarray:
    rounded: np.ndarray = np.rint(_LEVELS * feature / max(feature.max(), 1e-9))
    return rounded


def four_cycles(graph: Graph) -> np.ndarray:
    """The cycles of length 4 through each edge. Along them, a message counts its own echo."""
    support = graph.checks.astype(np.bool_).astype(np.float64)
    degree, weight = support.sum(axis=0), support.sum(axis=1)
    if np.square(degree).sum() + np.square(weight).sum() > _MOST_PAIRS:
        return np.zeros(support.nnz)
    check, variable = graph.edges.T
    walks: np.ndarray = (support @ support.T @ support)[check, variable]
    # Walks of three steps that retrace an edge are no cycles.
    cycles: np.ndarray = walks - degree[variable] - weight[check] + 1
    return cycles


def contrasts_of(graph: Graph, *, detailed: bool) -> tuple[Contrasts, Contrasts]:
    """On variables and on edges: by degree and prior, and in detail by cycles and order too."""
    kinds, (check, variable) = kinds_of(graph), graph.edges.T
    degree = np.bincount(variable, minlength=len(kinds))
    features = [
        (np.bincount(kinds, feature) / np.bincount(kinds))[kinds]
        for feature in (degree, graph.prior.min(axis=1))
    ]
    of_variables, of_edges = [], []
    if detailed:
        cycles, starts = four_cycles(graph), graph.checks.indptr
        commonest = np.argsort(-np.bincount(degree), kind="stable")[:2]
        of_variables = [1.0 * (degree == common) for common in commonest]
        of_variables += [_levels(np.bincount(variable, cycles, len(kinds)) / degree.clip(1))]
        turn = (np.arange(len(check)) - starts[check]) / np.diff(starts)[check]
        of_edges = [_levels(cycles), _levels(turn)]
    patterns = _extended([np.ones(len(kinds))], features + of_variables)
    variables = _by_class(patterns, kinds, *of_variables)
    patterns = _extended(patterns[:, variable], of_edges)
    return variables, _by_class(patterns, variables.classes[variable], *of_edges)
