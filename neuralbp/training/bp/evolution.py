"""An evolution strategy on counted failures, for the iterations in which BP is chaotic.

Each step tries mirrored pairs of random variants on the same hard errors, and moves towards the
better half. That move is an estimated gradient, which Lightning clips and averages over processes.
"""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from neuralbp._util.threads import map_threads
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.simulation.shards import largest_shard
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.bp.mining import amplified_sampler
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.bp.stage import BPStage
from neuralbp.training.evolving import mirrored, towards_the_best
from neuralbp.training.plan import StageSpec

_RAREST = 1e-3  # if fewer shots than this are hard, the pool stays smaller than asked
_PIECES = 4  # sampled at a time: a fixed number, so that threads do not change the pool
_POOL, _STEP = range(2)


def directions(steps: Mapping[str, Sequence[float]]) -> dict[str, np.ndarray]:
    """Each weight's steps (`Kind.late_steps` or `leg_steps`), with zeros for the rest."""
    count = max(map(len, steps.values()))
    return {
        name: np.pad(np.array(own, float), (0, count - len(own))) for name, own in steps.items()
    }


def changed(name: str, table: np.ndarray, change: np.ndarray) -> np.ndarray:
    """A weight's table after a change, within the weight's range."""
    kind = KINDS[name]
    moved = table * np.exp(change.clip(-20, 20)) if kind.divides else table + change
    return np.clip(moved, *kind.range)


class Space(Protocol):
    """The decoders around a start that the strategy tries, as points of a `shape`."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def decoder(self, point: np.ndarray) -> BPSpec: ...

    def sift(self, errors: np.ndarray) -> list[np.ndarray]:
        """The hard ones among the errors, by kind."""

    def cost_on(
        self, errors: np.ndarray, random: np.random.Generator
    ) -> Callable[[np.ndarray], float]:
        """What a point costs on these errors."""


class EvolutionStage(BPStage):
    def __init__(self, plan: BPPlan, start: BPSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        self.settings = plan.settings.search
        self.space = self.around(start)
        self.point = torch.nn.Parameter(torch.zeros(self.space.shape))

    @abstractmethod
    def around(self, start: BPSpec) -> Space: ...

    def subject(self) -> str:
        return "Before the evolution strategy, the decoder"

    def candidate(self) -> BPSpec:
        return self.space.decoder(self.point.detach().cpu().numpy())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), lr=1.0)

    def _seed(self, *place: int) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, Purpose.EVOLVING, self.global_rank, *place)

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
                f"Only {count} of {len(found) * size:,} shots were hard enough to evolve on. "
                "Lower search.after, or raise search.rate_factor.",
                stacklevel=1,
            )
        pools = [np.concatenate(kind)[:wanted] for kind in zip(*found, strict=True)]
        return [pool for pool in pools if len(pool)]

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        self.figures = {}
        move = self._move() if self.pools else np.zeros(self.space.shape)
        # Shorter moves in the second half average the noise away.
        return -(self.point * self.point.new_tensor(move)).sum() * min(2.05 - 2 * self.done, 1)

    def _move(self) -> np.ndarray:
        settings = self.settings
        random = np.random.default_rng(self._seed(_STEP, self.step))
        share = -(-settings.shots // len(self.pools))
        errors = np.concatenate(
            [pool[random.permutation(len(pool))[:share]] for pool in self.pools]
        )
        draws = (
            mirrored(random, settings.population, self.space.shape)
            * settings.spread
            * (1 - self.done / 2)
        )
        variants = list(self.point.detach().cpu().numpy() + draws)
        costs = np.array(
            map_threads(self.space.cost_on(errors, random), variants, self.plan.threads)
        )
        self.figures = {"cost": float(costs.mean())}
        return towards_the_best(draws, costs)
