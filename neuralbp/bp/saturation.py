"""Finishing the shots that only the bound on messages keeps BP from solving."""

from functools import cached_property

import numpy as np

from neuralbp.bp.kernels.batch import Run
from neuralbp.bp.kernels.priors import Priors
from neuralbp.bp.kernels.trees import Forest, forest_of, solve_trees
from neuralbp.problems.constants import SUM_PRODUCT_LIMIT
from neuralbp.problems.graph import Graph
from neuralbp.problems.sampling import Columns, columns_of, parities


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
