"""The errors on which baselines are compared, chosen so that few of them say much.

Where failures are rare, errors are drawn at a higher noise and weighted back by their likelihood.
A reference decoder then sorts them by how hard it finds them. The rare hard ones are all kept, and
a few of the common easy ones stand in for the rest.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from neuralbp._util.threads import map_threads
from neuralbp.problems.problem import Problem
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job, Shard, largest_shard, shard_at
from neuralbp.simulation.trials import Corrector, Purpose, Trials, seed_of

_HIGHEST_RATE = 0.4  # of any one variable, under raised noise
_MOST_FAILURES = 0.02  # noise is never raised further than to this share of failures
_MOST_BYTES = 2**28  # of a broad sample
_FAILED = 2**40  # as a hardness, which is otherwise the iterations
_PILOT_ERRORS = 12
_TOLERATED = 0.5  # a sample that is this full is still better than one at a raised noise
_PILOT_STREAM = 4
_SHARDS_AT_A_TIME = 2  # not the number of threads, on which no result may depend
_EFFECTIVE_SHARE = 0.3  # of the failures, that their uneven weights must still amount to


class Budget(NamedTuple):
    """The size of one sample: it ends at `max_errors` failures, or at `max_shots`."""

    max_shots: int
    max_errors: int
    seed: int
    threads: int
    purpose: Purpose = Purpose.TUNING

    @property
    def failure_share(self) -> float:
        """The share of failures that fills a sample."""
        return min(self.max_errors / self.max_shots, _MOST_FAILURES)

    def cut(self, shots: int = 1, errors: int = 1) -> "Budget":
        """With the limits divided by these."""
        return self._replace(
            max_shots=-(-self.max_shots // shots), max_errors=-(-self.max_errors // errors)
        )


class Noise:
    """A problem's channel at `factor` times its strength."""

    def __init__(self, problem: Problem, factor: float = 1.0) -> None:
        self.factor = factor
        raised = replace(problem, channel=problem.channel * factor)
        self.trials = Trials(raised)
        own = problem.channel.sum(axis=1)
        self._log_odds = np.zeros(len(own), np.float32)
        if factor != 1:
            self._log_odds[:] = np.log((1 - factor * own) / (factor * (1 - own)))

    @classmethod
    def telling(cls, problem: Problem, decoder: Corrector, budget: Budget) -> "Noise":
        """The lowest noise, from the problem's own up, at which `decoder` fills the budget."""
        wanted = budget.failure_share
        shots = min(math.ceil(_PILOT_ERRORS / wanted), budget.max_shots)

        def suffices(factor: float, rate: float = wanted) -> bool:
            trials = cls(problem, factor).trials
            job = Job(decoder, trials, budget.seed, budget.purpose, _PILOT_STREAM)
            return measure(job, shots, _PILOT_ERRORS, budget.threads).rate >= rate

        low, high = 1.0, _HIGHEST_RATE / float(problem.channel.sum(axis=1).max())
        if high <= low or suffices(low, _TOLERATED * wanted):
            return cls(problem)
        while high > 1.06 * low:
            middle = min(math.sqrt(low * high), 1.6 * low)  # high noise is slow to decode
            low, high = (low, middle) if suffices(middle) else (middle, high)
        return cls(problem, high)

    def log_weights(self, errors: np.ndarray) -> np.ndarray:
        """ln of each error's chance under the problem's channel over ours, up to a constant."""
        shot, variable = np.nonzero(errors if self.factor != 1 else errors[:0])
        return np.bincount(shot, self._log_odds[variable], len(errors))

    def batches(self, budget: Budget) -> Iterator[list[Shard]]:
        shots, largest = 0, min(largest_shard(self.trials.problem), budget.max_shots // 16 + 256)
        while shots < budget.max_shots:
            shards: list[Shard] = []
            while shots < budget.max_shots and len(shards) < _SHARDS_AT_A_TIME:
                shards.append(shard_at(shots, largest, budget.max_shots))
                shots += shards[-1].stop
            yield shards


def tempered(log_weights: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Weights that lead as far back towards the problem's noise as the failures can tell.

    Raising the likelihood ratios to a power below 1 gives those of a noise in between.
    """
    if not failed.any():
        return np.ones(len(failed))
    for power in np.linspace(1, 0, 11):
        weights = np.exp(np.minimum(power * (log_weights - log_weights[failed].max()), 30))
        own = weights[failed]
        if own.sum() ** 2 >= _EFFECTIVE_SHARE * len(own) * np.square(own).sum():
            break
    return np.asarray(weights / own.mean())


def _hardness(trials: Trials, decoder: Corrector, errors: np.ndarray) -> np.ndarray:
    answer, failed = trials.attempt(decoder, errors)
    return np.where(failed, _FAILED, answer.iterations)


def _chances(hardness: np.ndarray, weights: np.ndarray, sure: float) -> np.ndarray:
    """1 for the failures and the hardest `sure` shots, and then falling as 1 / rank."""
    _, level = np.unique(-hardness, return_inverse=True)
    shots = np.bincount(level, weights)
    rank = (shots.cumsum() - shots / 2)[level]
    return np.where(hardness == _FAILED, 1, np.minimum(sure / rank, 1))


@dataclass(frozen=True, eq=False)
class Sample:
    """Errors, with the number of shots that each stands for."""

    trials: Trials
    errors: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Sample":
        return Sample(self.trials, np.ascontiguousarray(self.errors[rows]), self.weights[rows])

    def failures(self, decoder: Corrector) -> float:
        """The failed shots that these errors stand for."""
        return float(self.weights @ self.trials.attempt(decoder, self.errors)[1])

    def cost(self, decoder: Corrector) -> float:
        """The failures; and where those are equal, less for fewer iterations."""
        answer, failed = self.trials.attempt(decoder, self.errors)
        return float(self.weights @ failed + 1e-9 * answer.iterations.sum())

    def sift(self, reference: Corrector) -> tuple[float, np.ndarray]:
        """Its failures, and the chance with which to keep each error for decoders like it."""
        hardness = _hardness(self.trials, reference, self.errors)
        failures = float(self.weights @ (hardness == _FAILED))
        return failures, _chances(hardness, self.weights, max(failures, 1))

    def thinned(self, chances: np.ndarray, random: np.random.Generator) -> "Sample":
        kept = random.random(len(chances)) < chances
        return Sample(self.trials, self.errors[kept], self.weights[kept] / chances[kept])


def mine(
    problem: Problem, reference: Corrector, budget: Budget, stream: int, breadth: float = 1
) -> Sample:
    """Every failure of `reference`, `breadth` times as many hard shots, and some of the others."""
    noise = Noise.telling(problem, reference, budget)
    job = Job(reference, noise.trials, budget.seed, budget.purpose, stream)
    breadth = min(breadth, max(_MOST_BYTES / (6 * budget.max_errors * len(problem.channel)), 1))

    def sift(shard: Shard) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hardness = _hardness(job.trials, reference, errors := job.errors(shard))
        failed = hardness == _FAILED
        sure = breadth * max(failed.sum(), len(errors) * budget.failure_share)
        chances = _chances(hardness, np.ones(len(errors)), sure)
        seed = seed_of(budget.seed, budget.purpose, stream, shard.number)
        kept = np.random.default_rng(seed).random(len(errors)) < chances
        return errors[kept], failed[kept], chances[kept]

    found: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for shards in noise.batches(budget):
        found += map_threads(sift, shards, budget.threads)
        if sum(failed.sum() for _, failed, _ in found) >= budget.max_errors:
            break
    errors, failed, chances = map(np.concatenate, zip(*found, strict=True))
    return Sample(noise.trials, errors, tempered(noise.log_weights(errors), failed) / chances)
