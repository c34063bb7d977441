"""Parts of a problem that share no fault, searched apart so that each one's doubt counts."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from neuralbp.engines.priors import ShotPriors, SparsePriors
from neuralbp.engines.protocols import Engine, Request
from neuralbp.engines.results import SparseResult
from neuralbp.problems.problem import Problem
from neuralbp.search.gaps import LARGEST_GAP
from neuralbp.search.spec import SearchSpec

_MOST_BLOCKS = 256  # beyond it, several parts share a block


class Block(NamedTuple):
    """An engine for some rows and columns of a problem, and for the observables that they flip."""

    engine: Engine
    rows: np.ndarray
    columns: np.ndarray
    observables: np.ndarray


def sub_problem(
    problem: Problem, rows: np.ndarray, columns: np.ndarray, observables: np.ndarray
) -> Problem:
    return replace(
        problem,
        checks=csr_array(problem.checks[rows][:, columns]),
        observables=csr_array(problem.observables[observables][:, columns]),
        channel=problem.channel[columns],
        error_columns=None,
    )


def priors_on(priors: ShotPriors | None, columns: np.ndarray) -> ShotPriors | None:
    """Those of some sorted columns. Sparse ones are of bits."""
    if not isinstance(priors, SparsePriors):
        return None if priors is None else priors[:, columns]
    at = np.searchsorted(columns, priors.columns)
    kept = np.append(columns, -1)[at] == priors.columns
    starts = np.append(0, kept.cumsum())[priors.starts]
    return SparsePriors(len(columns), starts, at[kept].astype(np.int32), priors.values[kept])


def _labels(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The block of each row and each column. What bears on no logical goes with block 0."""
    checks, rows = problem.checks, problem.checks.shape[0]
    count, part = connected_components(block_array([[None, checks], [checks.T, None]]))
    logical = np.intersect1d(part[rows:][problem.logicals.indices], part[:rows])
    block = np.zeros(count, np.int64)
    block[logical] = np.arange(len(logical)) % _MOST_BLOCKS
    return block[part[:rows]], block[part[rows:]]


class Blocks(NamedTuple):
    blocks: list[Block]
    columns: int
    observables: int

    @classmethod
    def of(cls, spec: SearchSpec, *, shared: bool) -> Self | None:
        """None unless there are several. If `shared`, blocks that are alike have one engine."""
        problem = spec.problem
        if not spec.by_block or problem.combinations is not None or not problem.checks.nnz:
            return None
        of_row, of_column = _labels(problem)
        if not of_row.any():
            return None
        blocks, engines = [], dict[object, Engine]()
        for label in range(of_row.max() + 1):
            rows, columns = np.flatnonzero(of_row == label), np.flatnonzero(of_column == label)
            observables = np.unique(problem.observables[:, columns].nonzero()[0])
            part = replace(
                spec.on(sub_problem(problem, rows, columns, observables)), by_block=False
            )
            engine = engines.setdefault(part.fingerprint if shared else label, part.engine())
            blocks.append(Block(engine, rows, columns, observables))
        return cls(blocks, problem.checks.shape[1], problem.observables.shape[0])

    def decode(
        self, syndromes: np.ndarray, priors: ShotPriors | None, request: Request, split: bool
    ) -> SparseResult:
        """As `Engine.decode`, for shots that are not packed. `split` is the problem's."""
        shots, width = len(syndromes), self.columns * request.corrections
        flips, wrong = (
            np.zeros((shots, self.observables), np.uint8),
            np.zeros((shots, self.observables)),
        )
        converged, iterations = np.ones(shots, np.bool_), np.zeros(shots, np.int64)
        confidence, llr, places, values = np.ones(shots), None, [], []
        for engine, rows, columns, observables in self.blocks:
            events = np.ascontiguousarray(syndromes[:, rows])
            part = engine.decode(events, priors_on(priors, columns), request)._as_sparse()
            shot, column = np.divmod(part.places, len(columns))
            places.append(shot * width + columns[column])
            values.append(np.ones(len(shot), np.uint8) if part.values is None else part.values)
            flips[:, observables] ^= part.observables
            converged &= part.converged
            iterations = np.maximum(iterations, part.iterations)
            confidence *= part.confidence
            if part.gaps is not None:
                risk = 1 / (1 + np.exp(part.gaps))
                wrong[:, observables] += risk * (1 - 2 * wrong[:, observables])
            if part.llr is not None:
                shape = shots, (1 + split) * self.columns, *part.llr.shape[2:]
                llr = np.empty(shape, np.float32) if llr is None else llr
                llr[:, np.append(columns, columns + self.columns) if split else columns] = part.llr
        wrong = wrong.clip(np.exp(-LARGEST_GAP), 1 - 1e-16)
        gaps = np.log((1 - wrong) / wrong) if request.gaps else None
        outcome = converged, iterations, flips, llr, confidence, gaps
        return SparseResult.of(
            (shots, width), np.concatenate(places), *outcome, values=np.concatenate(values)
        )
