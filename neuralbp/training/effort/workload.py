"""A problem to learn from: its shots, and the logs of their searches."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array

from neuralbp._util.arrays import column_hashes
from neuralbp.engines.protocols import Request
from neuralbp.problems.sampling import columns_of, parities
from neuralbp.search.choice import searcher_for
from neuralbp.search.judge import FEATURES
from neuralbp.search.kernels import tables as t
from neuralbp.search.pilot import Work
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.trials import Trials

_SAMPLE_BYTES = 2**26
_WEIGHT, _WALK_STEPS = FEATURES.index("weight"), FEATURES.index("walk_steps")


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
        clear: (shots,) whether the local search left no doubt but the judge's. The other `local`
            fields are its class, work and features, also without the axis of legs.
    """

    solved: np.ndarray
    classes: np.ndarray
    costs: np.ndarray
    work: np.ndarray
    features: np.ndarray
    clear: np.ndarray
    local_class: np.ndarray
    local_work: np.ndarray
    local_features: np.ndarray

    def wrong(self, truth: np.ndarray) -> np.ndarray:
        return np.asarray((self.classes[:, :, 0] != truth[:, None]) | ~self.solved)


class Workload:
    def __init__(self, spec: SearchSpec) -> None:
        problem = spec.problem
        self.spec, self.searcher, self._trials = spec, searcher_for(problem), Trials(problem)
        self._logicals = columns_of(problem.logicals, quaternary=problem.quaternary)
        self.iteration_work, self._step_work = Work.on(self.searcher.graph)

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
        request = Request(corrections=False)
        run = self.searcher.run(weights.replace(legs=legs), syndromes, None, request, log=True)
        (local, log), features = (run.log[:, 0], run.log[:, 1:]), run.features[:, 1:]
        other_work = 4 * log[:, :, t.LOG_STEPS] + 150 * np.exp(features[:, :, _WEIGHT]) + 500
        work = self.iteration_work * log[:, :, t.LOG_ITERATIONS] + other_work.cumsum(axis=1)
        return Log(
            log[:, :, t.LOG_UNSOLVED] == 0,
            log[:, :, t.LOG_CLASSES :: 2],
            log[:, :, t.LOG_CLASSES + 1 :: 2] / t.COST_UNIT,
            work + self._step_work / 2 * np.expm1(features[:, :, _WALK_STEPS]),
            features,
            local[:, t.LOG_UNSOLVED] == 0,
            local[:, t.LOG_CLASSES],
            self._step_work / 2 * local[:, t.LOG_STEPS],
            run.features[:, 0],
        )
