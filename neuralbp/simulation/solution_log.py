"""Every solution that a relay finds, from which any earlier stop can be counted afterwards."""

from typing import NamedTuple, Self

import numpy as np

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.relay.judge import FEATURES
from neuralbp.bp.relay.tracking import ITERATIONS
from neuralbp.engines.results import Answer
from neuralbp.simulation.stats import Stats, counts_of
from neuralbp.simulation.trials import Trials


class SolutionLog(NamedTuple):
    """The first three fields have a row for each solution, by shot and in the order found.

    Solutions that the relay trusts at once are left out. The rest describe each shot's end.
    """

    shot: np.ndarray
    features: np.ndarray
    wrong: np.ndarray  # whether the best solution so far is
    failed: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray

    @classmethod
    def of(cls, engine: BPEngine, trials: Trials, errors: np.ndarray) -> Self:
        problem = engine.problem
        rows = [(np.empty(0, np.int64), np.empty((0, len(FEATURES))), np.empty(0, np.bool_))]

        def note(shots: np.ndarray, best: np.ndarray, features: np.ndarray) -> np.ndarray:
            rows.append((shots, features, trials.misses(errors[shots], problem.from_graph(best))))
            return np.zeros(len(shots), np.bool_)

        syndromes = problem.graph_syndromes(trials.syndromes(errors))
        end = Answer.from_run(problem, engine.chain.decode(syndromes, soft=False, watch=note))
        shot, features, wrong = map(np.concatenate, zip(*rows, strict=True))
        order, failed = np.argsort(shot, kind="stable"), trials.failures(errors, end)
        return cls(
            shot[order], features[order], wrong[order], failed, end.converged, end.iterations
        )

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        starts = np.cumsum([0] + [len(part.failed) for part in parts])
        parts = [p._replace(shot=p.shot + start) for p, start in zip(parts, starts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def stopping_at(self, enough: np.ndarray) -> Stats:
        """The counts if each shot ends at the first of its solutions that is marked `enough`."""
        shots, firsts = np.unique(self.shot[enough], return_index=True)
        rows = np.flatnonzero(enough)[firsts]
        failed, iterations = self.failed.copy(), self.iterations.copy()
        failed[shots], iterations[shots] = self.wrong[rows], self.features[rows, ITERATIONS]
        return counts_of(failed, self.converged, iterations)
