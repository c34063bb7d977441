"""The stage that trains one leg of a decoder by its gradient."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.spec import BPSpec
from neuralbp.nn.losses import ParityCost, shot_losses
from neuralbp.simulation.stats import interval
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.bp.mining import Miner, Shots
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.bp.sharing import build_model, like_terms
from neuralbp.training.bp.stage import BPStage
from neuralbp.training.harvest import Harvest
from neuralbp.training.plan import StageSpec
from neuralbp.training.soap import Soap

_BATCHES_MINED_AT_ONCE = 8
_ROUNDS_PER_HARVEST = 8  # of mining, before the lightest failures are searched for again
_HARVEST_SETS, _HARVEST_DECODES = 1000, 1000  # the latter for each shot of a batch


class LegStage(BPStage):
    """Trains one leg of `start`, which is judged by the chain that ends with it."""

    stride = _BATCHES_MINED_AT_ONCE

    def __init__(self, plan: BPPlan, start: BPSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        settings, self.leg = plan.settings, stage_spec.leg
        seed = seed_of(settings.seed, Purpose.STARTING, self.leg)
        self.model = build_model(self._unrolled_part(), plan.sharing, settings.sharing, seed)
        self.model.cost = ParityCost(
            start.problem.graph,
            tolerance=settings.loss.tolerance,
            observables=settings.loss.observables,
        )
        self.model.gradient_limit = settings.optimizer.gradient_limit / settings.data.batch_size
        # Recipes with Adam keep the plain ranking, which chose the pretrained decoders.
        self.prefers_final = settings.optimizer.method != "adam"
        self.miner = Miner(start.problem, settings.data, plan.threads)
        self.target = settings.train.target_error_rate
        if self.target is not None:
            self.stride *= _ROUNDS_PER_HARVEST

    def best_entry(self) -> dict[str, int]:
        """Validation sees no rare failures, so under a target the last weights win a near tie."""
        start, final = self.history[0], self.history[-1]
        level = final["errors"] / final["shots"] <= interval(start["errors"], start["shots"])[1]
        return final if self.target is not None and level else super().best_entry()

    def subject(self) -> str:
        return f"Untrained, leg {self.leg}"

    def judged(self, decoder: BPSpec) -> BPSpec:
        return decoder.head(self.leg + 1)

    def batch(self, step: int) -> Shots:
        """Seeded by the leg, rank, epoch and step, so ranks differ and a resumed run repeats."""
        settings, turn = self.plan.settings, step % _BATCHES_MINED_AT_ONCE
        if turn == 0:
            place = self.leg + 1, self.global_rank, self.current_epoch, step
            seed = seed_of(settings.seed, Purpose.TRAINING, *place)
            count = settings.data.batch_size * _BATCHES_MINED_AT_ONCE
            engine = BPEngine(self.model.definition())
            if self.target is None:
                self._mined = self.miner.mine(engine, count, seed)
            else:
                if step % self.stride == 0:
                    sizes = _HARVEST_SETS, _HARVEST_DECODES * settings.data.batch_size
                    own = self.target, *sizes, seed, self.plan.threads
                    self._harvest = Harvest.of(self.judged(self.candidate()), *own)
                self._mined = self.miner.mine_with(self._harvest, engine, count, seed)
            self._order = np.random.default_rng(seed).permutation(len(self._mined.errors))
        # Still hardest first, so that shots which stop together share a block of lanes.
        return self._mined.take(np.sort(self._order[turn::_BATCHES_MINED_AT_ONCE]))

    def candidate(self) -> BPSpec:
        """Later legs stay random: copies of a trained one get stuck alike."""
        legs = list(self.start.legs)
        legs[self.leg] = self.model.leg().resized(legs[self.leg].max_iter).in_half_precision()
        return replace(self.start, legs=tuple(legs))

    def _unrolled_part(self) -> BPSpec:
        *earlier, last = (head := self.judged(self.start)).legs
        return replace(head, legs=(*earlier, last.resized(min(last.max_iter, self.plan.unrolled))))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if self.plan.settings.optimizer.method == "adam":
            return torch.optim.Adam(self.parameters(), betas=(0.9, 0.99), foreach=True)
        return Soap(like_terms(self.model))

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self.pace(self.plan.lr)

    def training_step(self, batch: Shots, batch_idx: int) -> Tensor:
        carried = batch.carried if self.leg else None
        costs, solved = self.model.costs(batch.targets, carried)
        settings, failed = self.plan.settings.loss, batch.hardness > self.model.max_iter
        losses = shot_losses(costs, solved, failed, settings.lateness, settings.wrong_solutions)
        # A late leg may get few shots or none; they count for no more than their share of a batch.
        loss = losses.sum() / self.plan.settings.data.batch_size
        share = float(failed.sum() / max(len(losses), 1))
        self.figures = {"loss": loss.item(), "failed_in_batch": share}
        return loss
