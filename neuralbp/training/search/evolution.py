"""The stage that searches: an evolution strategy on the failures and iterations that it counts.

Each step tries mirrored pairs of random variants on the same hard errors, and moves towards the
better half. The move is handed to Lightning as a gradient, which brings resuming and DDP with it.
"""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from neuralbp._util.threads import map_threads
from neuralbp.bp.spec import DecoderSpec
from neuralbp.simulation.shards import largest_shard
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.mining import amplified_sampler
from neuralbp.training.plan import Plan, StageSpec
from neuralbp.training.search.late_iterations import LateIterations
from neuralbp.training.search.later_legs import LaterLegs
from neuralbp.training.stage import Stage

_RAREST = 1e-3  # if fewer shots than this are hard, the pool stays smaller than asked
_PIECES = 4  # sampled at a time: a fixed number, so that threads do not change the pool
_POOL, _STEP = range(2)


def towards_the_best(draws: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A weighted mean of the cheaper half of `draws`. Ranks count, so no outlier can dominate."""
    cheaper = (costs[None] < costs[:, None]).sum(axis=1)  # equal costs get equal weights
    weights = np.maximum(np.log((len(costs) + 1) / 2) - np.log1p(cheaper), 0)
    return np.tensordot(weights / weights.sum(), draws, 1)


class Search(Stage):
    def __init__(self, plan: Plan, start: DecoderSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        self.settings = plan.settings.search
        self.space: LateIterations | LaterLegs
        if len(start.legs) == 1:
            self.space = LateIterations(start, plan.sharing, self.settings)
        else:
            self.space = LaterLegs(start, plan.trained_legs, plan.sharing, self.settings)
            self.thrift = plan.settings.judge.thrift
        self.point = torch.nn.Parameter(torch.zeros(self.space.shape))

    def candidate(self) -> DecoderSpec:
        return self.space.decoder(self.point.detach().cpu().numpy())

    def judged(self, decoder: DecoderSpec) -> DecoderSpec:
        """Two solutions show a relay's speed and variety, at a fraction of the cost of all."""
        return replace(decoder, solutions=min(decoder.solutions, 2))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), lr=1.0)

    def _seed(self, *place: int) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, Purpose.SEARCHING, self.global_rank, *place)

    @cached_property
    def pools(self) -> list[np.ndarray]:
        """Hard errors, of each kind that the space tells apart."""
        problem, wanted = self.start.problem, self.settings.pool
        sample = amplified_sampler(problem, self.settings.rate_factor)
        size = min(largest_shard(problem) // 2, wanted * _PIECES)

        def sift(piece: int) -> list[np.ndarray]:
            return self.space.sift(sample(size, self._seed(_POOL, piece)))

        found: list[list[np.ndarray]] = []
        count = 0
        while count < wanted and len(found) * size * _RAREST < wanted:
            found += map_threads(sift, range(len(found), len(found) + _PIECES), self.plan.threads)
            count = sum(len(errors) for kinds in found for errors in kinds)
        if count < wanted:
            warnings.warn(
                f"Only {count} of {len(found) * size:,} shots were hard enough for the search. "
                "Lower search.after, or raise search.rate_factor.",
                stacklevel=1,
            )
        pools = [np.concatenate(kind)[:wanted] for kind in zip(*found, strict=True)]
        return [pool for pool in pools if len(pool)]

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        move = self._move() if self.pools else np.zeros(self.space.shape)
        # Shorter moves in the second half average the noise away.
        return -(self.point * self.point.new_tensor(move)).sum() * min(2.05 - 2 * self.done, 1)

    def _move(self) -> np.ndarray:
        settings = self.settings
        random = np.random.default_rng(self._seed(_STEP, self.global_step))
        share = -(-settings.shots // len(self.pools))
        errors = np.concatenate(
            [pool[random.permutation(len(pool))[:share]] for pool in self.pools]
        )
        half = random.normal(size=(-(-settings.population // 2), *self.space.shape))
        draws = np.concatenate([half, -half]) * settings.spread * (1 - self.done / 2)
        variants = list(self.point.detach().cpu().numpy() + draws)
        costs = np.array(
            map_threads(self.space.cost_on(errors, random), variants, self.plan.threads)
        )
        self.log("cost", float(costs.mean()), prog_bar=True, batch_size=1)
        return towards_the_best(draws, costs)
