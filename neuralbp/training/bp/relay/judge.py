"""The stage that trains a relay's judge, on every solution that a long relay would find.

A shot costs the errors that a longer relay would avoid, plus a price for each iteration. At each
solution the judge is taught the cheaper of stopping and going on as it would itself, in proportion
to what is at stake.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralbp._util.threads import map_threads
from neuralbp.bp.relay.judge import FEATURES, Judge
from neuralbp.bp.spec import BPSpec
from neuralbp.simulation.shards import largest_shard
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.bp.relay.judge_dataset import (
    Followed,
    Follower,
    JudgeDataset,
    trusted_iterations,
)
from neuralbp.training.bp.relay.ranking import newest_unless_worse
from neuralbp.training.bp.stage import BPStage
from neuralbp.training.plan import StageSpec

_DULL_SHOTS = 10_000
_LEARNING_RATE = 0.05
_DECAY = 0.5  # the cost of a squared weight, in errors
_SHARDS_IN_A_PIECE = 16  # at most; a fixed number, so that threads do not change the dataset
_DATASET, _START = 1, 2


def regret(scores: Tensor, dataset: JudgeDataset, thrift: float) -> Tensor:
    """A smooth bound on what wrong verdicts cost, in errors. A positive score means to stop."""
    with torch.no_grad():
        avoidable, spent, weight = (
            scores.new_tensor(x) for x in (dataset.avoidable, dataset.iterations, dataset.weight)
        )
        stop = scores.sigmoid()
        reach = torch.cat([torch.ones_like(stop[:, :1]), (1 - stop).cumprod(1)], 1)
        reach *= weight[:, None]
        ends = reach * torch.nn.functional.pad(stop, (0, 1), value=1.0)
        errors = ((ends * avoidable).sum() + dataset.other_errors).clamp(min=0) + 1
        iterations = (ends * spent).sum() + dataset.other_iterations
        # At this price, a change that pays also lowers errors × iterations^thrift.
        costs = avoidable + thrift * errors / iterations * spent
        saving, ahead = torch.empty_like(stop), costs[:, -1]
        for solution in reversed(range(stop.shape[1])):
            saving[:, solution] = ahead - costs[:, solution]
            ahead = ahead - stop[:, solution] * saving[:, solution]
    stakes = reach[:, :-1] * saving.abs()
    return (stakes * torch.nn.functional.softplus(-saving.sign() * scores)).sum()


def _widened(hidden: Tensor) -> Tensor:
    """A hidden layer with a column of zeros for each feature that it lacks."""
    slopes = torch.nn.functional.pad(hidden[:, :-1], (0, len(FEATURES) + 1 - hidden.shape[1]))
    return torch.column_stack([slopes, hidden[:, -1]])


class JudgeStage(BPStage):
    def __init__(self, plan: BPPlan, start: BPSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        self.settings = settings = plan.settings.judge
        random = np.random.default_rng(seed_of(plan.settings.seed, Purpose.JUDGING, _START))
        hidden = random.normal(0, len(FEATURES) ** -0.5, (settings.units, len(FEATURES) + 1))
        self.hidden = torch.nn.Parameter(torch.tensor(hidden, dtype=torch.float32))
        self.output = torch.nn.Parameter(torch.zeros(settings.units + 1))
        self.centre, self.scale = torch.zeros(len(FEATURES)), torch.ones(len(FEATURES))
        self.trusted_iter = start.trusted_iter

    def subject(self) -> str:
        return "Before the judge, the decoder"

    def best_entry(self) -> dict[str, int]:
        return newest_unless_worse(self.history, self.plan.settings.judge.thrift)

    def _seed(self, *place: int) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, Purpose.JUDGING, _DATASET, self.global_rank, *place)

    def _follow(self) -> Followed:
        shots, follow = -(-self.settings.shots // self.trainer.world_size), Follower(self.start)
        pairs = -(-shots // (2 * _SHARDS_IN_A_PIECE * largest_shard(self.start.problem)))
        size = -(-shots // (2 * pairs))

        def piece(first: int) -> Followed:
            return follow(min(size, shots - first), self._seed(first))

        return Followed.joined(map_threads(piece, range(0, shots, size), self.plan.threads))

    def on_train_start(self) -> None:
        start, followed = self.start, self._follow()
        trust = max(trusted_iterations(followed, start.legs[0].max_iter), start.trusted_iter)
        self.trusted_iter = self.trainer.strategy.broadcast(trust)
        relay = replace(start, trusted_iter=self.trusted_iter)
        self.dataset = JudgeDataset.of(
            followed, relay, _DULL_SHOTS, np.random.default_rng(self._seed())
        )
        self.inputs = torch.tensor(np.log1p(self.dataset.features), dtype=torch.float32)
        if len(inputs := self.inputs.flatten(0, 1)):
            self.centre = inputs.mean(0)
            self.scale = 1 / inputs.std(0, correction=0).clamp(min=0.05)
        self.centre, self.scale = self.trainer.strategy.broadcast((self.centre, self.scale))

    def _layers(self) -> tuple[Tensor, Tensor]:
        """For features as they come. On the CPU, where the dataset is: the network is tiny."""
        hidden = self.hidden.cpu()
        slopes = hidden[:, :-1] * self.scale
        return torch.column_stack([slopes, hidden[:, -1] - slopes @ self.centre]), self.output.cpu()

    def _scores(self) -> Tensor:
        hidden, output = self._layers()
        units = torch.nn.functional.linear(self.inputs, hidden[:, :-1], hidden[:, -1])
        return units.relu_() @ output[:-1] + output[-1]

    def candidate(self) -> BPSpec:
        judge = Judge.checked(*(layer.detach().numpy() for layer in self._layers()))
        return replace(self.start, trusted_iter=self.trusted_iter, judge=judge)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters())

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = _LEARNING_RATE * (1 - self.done)

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        loss = regret(self._scores(), self.dataset, self.settings.thrift)
        self.figures = {"regret": loss.item()}
        size = self.hidden[:, :-1].square().sum() + self.output[:-1].square().sum()
        return loss.to(self.device) + _DECAY / self.trainer.world_size * size

    def on_load_checkpoint(self, contents: dict[str, Any]) -> None:
        """A run that began with fewer features goes on with all of them."""
        contents["state_dict"]["hidden"] = _widened(contents["state_dict"]["hidden"])
        moments = contents["optimizer_states"][0]["state"][0]
        for name in ("exp_avg", "exp_avg_sq"):
            moments[name] = _widened(moments[name])
