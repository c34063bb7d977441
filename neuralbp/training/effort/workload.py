"""A problem to learn from: its shots, and the logs of their searches."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array

from neuralbp.problems.sampling import columns_of, parities
from neuralbp.search.choice import searcher_for
from neuralbp.search.judge import FEATURES
from neuralbp.search.kernels import tables as t
from neuralbp.search.parts import column_hashes
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.trials import Trials

_SAMPLE_BYTES = 2**26
_WEIGHT = FEATURES.index("weight")


class Shots(NamedTuple):
    """Syndromes, and the hash of each error's logical class as the search would have it."""

    syndromes: np.ndarray
    truth: np.ndarray

    def take(self, index: np.ndarray | slice) -> Self:
        return type(self)(self.syndromes[index], self.truth[index])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Log(NamedTuple):
    """The state of each shot after each leg, as (shots, legs, …).

    Attributes:
        classes: the classes found, the best first, and `costs` their costs.
        work: the time spent so far, in about nanoseconds. It is counted and not measured, so
            that training repeats exactly.
    """

    solved: np.ndarray
    classes: np.ndarray
    costs: np.ndarray
    work: np.ndarray
    features: np.ndarray

    def wrong(self, truth: np.ndarray) -> np.ndarray:
        return np.asarray((self.classes[:, :, 0] != truth[:, None]) | ~self.solved)


class Workload:
    def __init__(self, spec: SearchSpec) -> None:
        problem = spec.problem
        self.spec, self.searcher, self._trials = spec, searcher_for(problem), Trials(problem)
        self._logicals = columns_of(problem.logicals, quaternary=problem.quaternary)
        graph = self.searcher.graph
        self.iteration_work = 0.1 * len(graph.check_variable) + 0.08 * graph.pairs
        self.iteration_work += 0.4 * graph.variables

    def sample(self, count: int, seed: np.random.SeedSequence) -> Shots:
        most, parts = max(_SAMPLE_BYTES // max(len(self.spec.problem.channel), 1), 1), []
        for start, child in zip(range(0, count, most), seed.spawn(-(-count // most)), strict=True):
            errors = self._trials.sample(min(most, count - start), child)
            flips = csc_array(parities(self._logicals, errors).T)
            parts.append(Shots(self._trials.syndromes(errors), column_hashes(flips, 1)))
        return Shots.joined(parts)

    def log(self, spec: SearchSpec, syndromes: np.ndarray, legs: int) -> Log:
        """The first `legs` legs of `spec`'s search, whatever its judge would say."""
        weights = self.searcher.weights(replace(spec, legs=legs + 1, least_legs=legs))
        run = self.searcher.run(weights._replace(legs=legs), syndromes, corrections=False, log=True)
        other_work = (
            4 * run.log[:, :, t.LOG_STEPS] + 150 * np.exp(run.features[:, :, _WEIGHT]) + 500
        )
        return Log(
            run.log[:, :, t.LOG_UNSOLVED] == 0,
            run.log[:, :, t.LOG_CLASSES :: 2],
            run.log[:, :, t.LOG_CLASSES + 1 :: 2] / t.COST_UNIT,
            self.iteration_work * run.log[:, :, t.LOG_ITERATIONS] + other_work.cumsum(axis=1),
            run.features,
        )
