"""The stage that searches: an evolution strategy on the failures that it counts.

Each step tries mirrored pairs of random variants on the same hard errors, and moves towards the
better half. The move is handed to Lightning as a gradient, which brings resuming and DDP with it.
"""

import warnings
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from neuralbp.evaluation.shards import largest_shard
from neuralbp.formats.frozen import Frozen
from neuralbp.threads import map_threads
from neuralbp.training.mining import amplified_sampler
from neuralbp.training.plan import Place, Plan
from neuralbp.training.search.late_iterations import LateIterations
from neuralbp.training.stage import Stage
from neuralbp.trials import Purpose, seed_of

_RAREST = 1e-3  # if fewer shots than this are hard, the pool stays smaller than asked
_PIECES = 4  # sampled at a time: a fixed number, so that threads do not change the pool
_POOL, _STEP = range(2)


def towards_the_best(draws: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A weighted mean of the cheaper half of `draws`. Ranks count, so no outlier can dominate."""
    cheaper = (costs[None] < costs[:, None]).sum(axis=1)  # equal costs get equal weights
    weights = np.maximum(np.log((len(costs) + 1) / 2) - np.log1p(cheaper), 0)
    return np.tensordot(weights / weights.sum(), draws, 1)


class Search(Stage):
    def __init__(self, plan: Plan, start: Frozen, place: Place) -> None:
        super().__init__(plan, start, place)
        self.settings = plan.settings.search
        self.space = LateIterations(start, plan.sharing, self.settings)
        self.point = torch.nn.Parameter(torch.zeros(self.space.shape))

    def candidate(self) -> Frozen:
        return self.space.decoder(self.point.detach().cpu().numpy())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), lr=1.0)

    def _seed(self, *place: int) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, Purpose.SEARCHING, self.global_rank, *place)

    @cached_property
    def pool(self) -> np.ndarray:
        """Errors on which the start takes more than `after` iterations."""
        problem, wanted = self.start.problem, self.settings.pool
        sample = amplified_sampler(problem, self.settings.rate_factor)
        size = min(largest_shard(problem) // 2, wanted * _PIECES)

        def sift(piece: int) -> np.ndarray:
            errors = sample(size, self._seed(_POOL, piece))
            answer = self.space.sieve.correct(self.trials.syndromes(errors))
            hard: np.ndarray = errors[answer.iterations > self.settings.after]
            return hard

        found: list[np.ndarray] = []
        while sum(map(len, found)) < wanted and len(found) * size * _RAREST < wanted:
            found += map_threads(sift, range(len(found), len(found) + _PIECES), self.plan.threads)
        pool = np.concatenate(found)[:wanted]
        if len(pool) < wanted:
            warnings.warn(
                f"Only {len(pool)} of {len(found) * size:,} shots were hard enough for the search. "
                "Lower search.after, or raise search.rate_factor.",
                stacklevel=1,
            )
        return pool

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        move = self._move() if len(self.pool) else np.zeros(self.space.shape)
        # Shorter moves in the second half average the noise away.
        return -(self.point * self.point.new_tensor(move)).sum() * min(2.05 - 2 * self.done, 1)

    def _move(self) -> np.ndarray:
        settings = self.settings
        random = np.random.default_rng(self._seed(_STEP, self.global_step))
        errors = self.pool[random.permutation(len(self.pool))[: settings.shots]]
        half = random.normal(size=(-(-settings.population // 2), *self.space.shape))
        draws = np.concatenate([half, -half]) * settings.spread * (1 - self.done / 2)
        variants = list(self.point.detach().cpu().numpy() + draws)
        costs = np.array(map_threads(self.space.judge(errors), variants, self.plan.threads))
        self.log("cost", float(costs.mean()), prog_bar=True, batch_size=1)
        return towards_the_best(draws, costs)
