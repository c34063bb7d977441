"""The LightningModule that trains one leg of a decoder."""

from dataclasses import replace
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from neuralbp.engine import Engine
from neuralbp.evaluation.shards import Job
from neuralbp.evaluation.simulation import measure
from neuralbp.evaluation.stats import interval
from neuralbp.formats import checkpoint
from neuralbp.formats.frozen import Frozen
from neuralbp.nn.losses import ParityCost, early_stopping_loss
from neuralbp.training.mining import Shots
from neuralbp.training.plan import Plan
from neuralbp.training.sharing import build_model
from neuralbp.trials import Purpose, Trials, seed_of
from neuralbp.weights import Leg

_WARM_UP = 0.05  # of the steps


class LegTraining(LightningModule):
    """Trains leg number `leg` of `start`, and keeps the decoder that validates best.

    A leg is judged by the chain that ends with it. The untrained leg competes too, so training
    never hands back one that validated worse.
    """

    def __init__(self, plan: Plan, start: Frozen, leg: int) -> None:
        super().__init__()
        settings = plan.settings
        self.plan, self.start, self.leg = plan, start, leg
        self.trials = Trials(start.problem)
        seed = seed_of(settings.seed, Purpose.STARTING, leg)
        self.model = build_model(self._head(start.legs[leg]), plan.sharing, settings.sharing, seed)
        self.model.cost = ParityCost(
            start.problem.graph,
            tolerance=settings.loss.tolerance,
            observables=settings.loss.observables,
        )
        self.model.gradient_limit = settings.optimizer.gradient_limit / settings.data.batch_size
        self.best = start
        self.history: list[dict[str, int]] = []

    def _head(self, last: Leg) -> Frozen:
        legs = (*self.start.legs[: self.leg], last)
        return replace(self.start, legs=legs, solutions=min(self.start.solutions, len(legs)))

    def engine(self) -> Engine:
        return Engine(self._head(self.model.leg()))

    def whole(self, trained: Leg) -> Frozen:
        """The full chain. Later legs stay random: copies of a trained one get stuck alike."""
        provenance = self.start.provenance | {"validation": self._all_history()}
        legs = (*self.start.legs[: self.leg], trained, *self.start.legs[self.leg + 1 :])
        return replace(self.start, legs=legs, provenance=provenance)

    def _all_history(self) -> list[dict[str, int]]:
        return [*self.start.provenance.get("validation", []), *self.history]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), betas=(0.9, 0.99), foreach=True)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        done = self.global_step / (self.plan.epochs * self.plan.steps_per_epoch)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = self.plan.lr * min(done / _WARM_UP + 0.05, 1) * (1 - done)

    def training_step(self, batch: Shots, batch_idx: int) -> Tensor:
        carried = batch.carried if self.leg else None
        costs, solved = self.model.costs(batch.targets, carried)
        losses = early_stopping_loss(costs, solved, self.plan.settings.loss.lateness)
        # A late leg may get few shots or none; they count for no more than their share of a batch.
        loss = losses.sum() / self.plan.settings.data.batch_size
        self.log("loss", loss, prog_bar=True, batch_size=1)
        failed = (batch.hardness > self.model.max_iter).sum() / max(len(losses), 1)
        self.log("failed_in_batch", float(failed), batch_size=1)
        return loss

    def validation_step(self, stream: int, batch_idx: int) -> None:
        if not self.history:
            self._validate(self.start.legs[self.leg], stream, step=0)
        self._validate(self.model.leg().in_half_precision(), stream, self.global_step)

    def _validate(self, leg: Leg, stream: int, step: int) -> None:
        settings, ranks = self.plan.settings, self.trainer.world_size
        job = Job(Engine(self._head(leg)), self.trials, settings.seed, Purpose.VALIDATION, stream)
        max_shots = -(-settings.validation.max_shots // ranks)
        max_errors = -(-settings.validation.max_errors // ranks)
        stats = measure(job, max_shots, max_errors, self.plan.threads)
        counts = torch.tensor([stats.shots, stats.errors, stats.iterations], device=self.device)
        shots, errors, iterations = self.trainer.strategy.reduce(counts, reduce_op="sum").tolist()
        entry = {
            "leg": self.leg,
            "step": step,
            "shots": shots,
            "errors": errors,
            "iterations": iterations,
        }
        self.history.append(entry)
        improved = best_entry(self.history) is entry
        self.best = self.whole(leg if improved else self.best.legs[self.leg])
        if step:
            low, high = interval(errors, shots)
            self.log("logical_error_rate", errors / shots, prog_bar=True, batch_size=1)
            figures = {"low": low, "high": high, "shots": shots, "errors": errors}
            self.log_dict({f"validation_{k}": float(v) for k, v in figures.items()}, batch_size=1)

    def on_save_checkpoint(self, contents: dict[str, Any]) -> None:
        checkpoint.embed(contents, self.whole(self.model.leg().in_half_precision()))
        contents["neuralbp"]["training"] = {
            "identity": self.plan.identity,
            "leg": self.leg,
            "history": self.history,
            "start": checkpoint.as_tensor(self.start),
            "best": checkpoint.as_tensor(self.best),
        }

    def on_load_checkpoint(self, contents: dict[str, Any]) -> None:
        state = contents["neuralbp"]["training"]
        self.history, self.best = state["history"], checkpoint.from_tensor(state["best"])


def best_entry(history: list[dict[str, int]]) -> dict[str, int]:
    """The lowest error rate; of equal ones, the fewest iterations."""
    return min(history, key=lambda e: (e["errors"] / e["shots"], e["iterations"] / e["shots"]))
