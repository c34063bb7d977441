"""The stage that trains one leg by its gradient, straight through the rounding."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralbp.hardware.spec import HardwareSpec
from neuralbp.nn.hardware.module import IntegerBP
from neuralbp.nn.losses import ParityCost, nearest_loss
from neuralbp.simulation.trials import Purpose
from neuralbp.training.degeneracy import Targets
from neuralbp.training.hardware.plan import HardwarePlan
from neuralbp.training.hardware.stage import HardwareStage, Pool
from neuralbp.training.plan import StageSpec
from neuralbp.training.soap import Soap

_STEPS_PER_POOL, _USES = 96, 4  # of each shot in a pool, on average
_POWER = 3.0


class LegStage(HardwareStage):
    stride = _STEPS_PER_POOL

    def __init__(self, plan: HardwarePlan, start: HardwareSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        settings, self.model = plan.settings, IntegerBP(start, self.leg)
        # Gradients would smooth away the randomness that frees a stuck shot.
        self.model.changes["dither"].requires_grad_(False)
        options = {"tolerance": settings.loss.tolerance, "observables": settings.loss.observables}
        self.model.cost = ParityCost(self.model.bits, **options)
        self.model.gradient_limit = settings.optimizer.gradient_limit
        self.model.sharpness = settings.hardware.sharpness
        self.targets = Targets(start.problem, self.model.bits, self.model.bits_of)

    def candidate(self) -> HardwareSpec:
        return self.model.definition()

    def batch(self, step: int) -> Pool:
        size, place = self.plan.settings.data.batch_size, (self.current_epoch, step)
        if step % self.stride == 0:
            seed = self.seed(Purpose.TRAINING, *place)
            self._pool = self.mine(self.candidate(), size * self.stride // _USES, seed)
        return self._pool.draw(size, np.random.default_rng(self.seed(Purpose.TRAINING, *place, 0)))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        learned = [parameter for parameter in self.parameters() if parameter.requires_grad]
        if self.plan.settings.optimizer.method == "adam":
            return torch.optim.Adam(learned, betas=(0.9, 0.99), foreach=True)
        return Soap([parameter] for parameter in learned)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self.pace(self.plan.settings.optimizer.lr or 0.01)

    def training_step(self, batch: Pool, batch_idx: int) -> Tensor:
        def weigh(costs: Tensor, solved: Tensor, failed: np.ndarray) -> Tensor:
            return nearest_loss(costs, solved, _POWER)

        aim, turn = self.targets.aim_at(batch.errors), self.step * self.repeats
        outcome = self.model.outcome(batch.syndromes, aim, weigh, batch.carried, turn)
        loss = outcome.loss / self.plan.settings.data.batch_size
        share = float(outcome.failed.sum() / max(len(batch.errors), 1))
        self.figures = {"loss": loss.item(), "failed_in_batch": share}
        return loss
