"""What a judge learns from: the solutions that a relay would find if nothing stopped it.

Few shots gain from more than one solution, so most of the others are left out, and the rest of them
are weighted up.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.relay.tracking import (
    ITERATIONS,
    LATER_LEG,
    MARGIN,
    SETTLED_FOR,
    SOLUTIONS,
)
from neuralbp.bp.spec import BPSpec
from neuralbp.simulation.shards import largest_shard
from neuralbp.simulation.stopping import SolutionLog
from neuralbp.simulation.trials import Trials

_SCREENED_LEGS = 40  # a shot that has no solution by then is followed in any case
_SLOW = 5  # times the mean iterations: a right solution that comes sooner is followed less often
_RIGHT_PER_WRONG = 5  # first solutions, among the shots that are followed
_MARGIN_BINS = 8
_TRUSTED_LOSS = 0.01  # the share of the avoidable errors that may pass unjudged


class Followed(NamedTuple):
    """Whole runs of the relay, and the number of sampled shots that each stands for."""

    solution_log: SolutionLog
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        solution_logs, weights = zip(*parts, strict=True)
        return cls(SolutionLog.joined(list(solution_logs)), np.concatenate(weights))


class Follower:
    """Finds each shot's first solution, and follows all that go badly and a few of the others."""

    def __init__(self, relay: BPSpec) -> None:
        self._trials, self._size = Trials(relay.problem), largest_shard(relay.problem)
        self._engine = BPEngine(replace(relay, judge=None))
        chain = self._engine.chain
        self._screen = replace(chain, legs=chain.legs[:_SCREENED_LEGS], solutions=1)

    def _chances(self, errors: np.ndarray) -> np.ndarray:
        trials, problem = self._trials, self._trials.problem
        run = self._screen.decode(problem.graph_syndromes(trials.syndromes(errors)), soft=False)
        right = run.converged & ~trials.misses(errors, problem.from_graph(run.correction))
        appeal = np.square(run.iterations / (_SLOW * run.iterations.mean())).clip(max=1)
        wanted = _RIGHT_PER_WRONG * (np.count_nonzero(~right) + 1)
        return np.where(right, appeal * wanted / max(appeal[right].sum(), wanted), 1)

    def __call__(self, shots: int, seed: np.random.SeedSequence) -> Followed:
        """The chosen shots of many shards go together, to keep the late legs' lanes full."""
        random, parts = np.random.default_rng(seed), []
        waiting: list[tuple[np.ndarray, np.ndarray]] = []
        for first in range(0, shots, self._size):
            errors = self._trials.sample(min(self._size, shots - first), *seed.spawn(1))
            chances = self._chances(errors)
            chosen = random.random(len(errors)) < chances
            waiting.append((errors[chosen], 1 / chances[chosen]))
            if first + self._size >= shots or sum(len(w) for _, w in waiting) >= self._size:
                errors, weight = map(np.concatenate, zip(*waiting, strict=True))
                parts.append(Followed(SolutionLog.of(self._engine, self._trials, errors), weight))
                waiting = []
        return Followed.joined(parts)


def avoidable_errors(followed: Followed) -> np.ndarray:
    """For each solution, the errors that the rest of its run can be expected to mend.

    Whether a change of logicals mends a shot or breaks it is largely chance, so each change counts
    as the mean of those that won by a like margin.
    """
    solution_log, features = followed.solution_log, followed.solution_log.features
    gains = np.zeros(len(features))
    changes = np.flatnonzero((features[:, SETTLED_FOR] == 0) & (features[:, SOLUTIONS] > 1))
    if len(changes):
        mended = solution_log.wrong[changes - 1].astype(np.float64) - solution_log.wrong[changes]
        margin, weight = features[changes, MARGIN], followed.weight[solution_log.shot[changes]]
        edges = np.quantile(margin, np.arange(1, _MARGIN_BINS) / _MARGIN_BINS)
        bins = np.searchsorted(edges, margin)
        gains[changes] = np.bincount(bins, weight * mended)[bins] / np.bincount(bins, weight)[bins]
    so_far, last = (
        gains.cumsum(),
        np.searchsorted(solution_log.shot, solution_log.shot, "right") - 1,
    )
    avoidable: np.ndarray = so_far[last] - so_far
    return avoidable


def trusted_iterations(followed: Followed, cap: int) -> int:
    """The most iterations of the first leg within which hardly any avoidable errors fall."""
    solution_log, features = followed.solution_log, followed.solution_log.features
    losses = avoidable_errors(followed) * followed.weight[solution_log.shot]
    early = features[:, LATER_LEG] == 0
    by_iteration = np.bincount(features[early, ITERATIONS].astype(np.int64), losses[early], cap + 1)
    allowed = _TRUSTED_LOSS * max(losses[features[:, SOLUTIONS] == 1].sum(), 0)
    too_many = np.flatnonzero(by_iteration.cumsum() > allowed)
    return int(too_many[0]) - 1 if len(too_many) else cap


class JudgeDataset(NamedTuple):
    """Judged shots, each with a column for every solution and a last one for the run's end.

    A shot with fewer solutions repeats its end, so that nothing is at stake there.
    """

    features: np.ndarray  # (shots, solutions, features)
    avoidable: np.ndarray
    iterations: np.ndarray
    weight: np.ndarray
    other_errors: float  # that no verdict can avoid
    other_iterations: float  # of the shots that are never judged

    @classmethod
    def of(
        cls, followed: Followed, relay: BPSpec, dull_shots: int, random: np.random.Generator
    ) -> Self:
        """About `dull_shots` stand in for all those whose logicals never change."""
        solution_log, weight = followed
        shots, firsts, counts = np.unique(solution_log.shot, return_index=True, return_counts=True)
        found = np.arange(relay.solutions + 1) < counts[:, None]
        rows = firsts[:, None] + np.arange(relay.solutions + 1) * found
        avoidable = avoidable_errors(followed)[rows] * found
        spent, opening = solution_log.iterations[shots], solution_log.features[firsts]
        iterations = np.where(found, solution_log.features[rows, ITERATIONS], spent[:, None])
        trusted = (opening[:, LATER_LEG] == 0) & (opening[:, ITERATIONS] <= relay.trusted_iter)
        # Dull shots only cost iterations, so those that cost most are the likeliest to be kept.
        dull, cost = ~avoidable.any(axis=1), spent * weight[shots] * ~trusted
        chance = np.where(dull, dull_shots * cost / max(cost[dull].sum(), 1), 1).clip(max=1)
        kept = (random.random(len(shots)) < chance) & ~trusted
        unjudged = solution_log.iterations.copy()
        unjudged[shots] = iterations[:, 0] * trusted
        return cls(
            features=solution_log.features[rows[kept, :-1]],
            avoidable=avoidable[kept],
            iterations=iterations[kept],
            weight=weight[shots[kept]] / chance[kept],
            other_errors=weight @ solution_log.failed + weight[shots] @ (avoidable[:, 0] * trusted),
            other_iterations=weight @ unjudged,
        )
