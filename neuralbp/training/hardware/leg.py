"""The stage that trains one leg, on the shots that the legs before it leave."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuralbp.engines.protocols import Request
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.nn.hardware.module import IntegerBP
from neuralbp.nn.losses import ParityCost, shot_losses
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.degeneracy import Targets
from neuralbp.training.hardware.counting import Bench
from neuralbp.training.hardware.plan import HardwarePlan
from neuralbp.training.plan import StageSpec
from neuralbp.training.soap import Soap
from neuralbp.training.validated import ValidatedStage

_STEPS_PER_POOL, _USES = 48, 3  # of each shot in a pool, on average
_SLOW_PER_FAILURE = 2  # in the first leg's pool: failures alone teach a decoder to doubt itself
_ASYMMETRY = 0.15  # the spread of the first leg's dither at the start


class Pool(NamedTuple):
    """Errors, with the beliefs that earlier legs ended with; no columns if there are none."""

    errors: np.ndarray
    carried: np.ndarray


class LegStage(ValidatedStage[HardwareSpec]):
    plan: HardwarePlan
    stride = _STEPS_PER_POOL

    def __init__(self, plan: HardwarePlan, start: HardwareSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec, plan.settings.trainer)
        settings, self.leg = plan.settings, stage_spec.leg
        self.begins, self.repeats = (
            sum(start.lengths[: self.leg]),
            self.leg + 1 == len(start.lengths),
        )
        self.model = IntegerBP(start, self.leg)
        if not self.leg:
            steady = self.model.changes["dither"][0].values  # type: ignore[index]
            draws = np.random.default_rng(self._seed(Purpose.STARTING)).normal(size=steady.shape)
            steady.data.copy_(torch.from_numpy(_ASYMMETRY * draws))
        loss = settings.loss
        self.model.cost = ParityCost(
            self.model.bits, tolerance=loss.tolerance, observables=loss.observables
        )
        self.model.gradient_limit = settings.optimizer.gradient_limit
        self.model.sharpness = settings.hardware.sharpness
        self.targets = Targets(start.problem, self.model.bits, self.model.bits_of)
        self.bench = Bench(start.problem, plan.threads)

    def subject(self) -> str:
        factor = self._validation_bench.factor
        return f"Untrained, leg {self.leg}" + f" at {factor:.2f} times the noise" * (factor > 1)

    def candidate(self) -> HardwareSpec:
        return self.model.definition()

    def tables(self) -> dict[str, np.ndarray]:
        return self.best.weights[self.leg]

    def counts(self, decoder: HardwareSpec, stream: int) -> Stats:
        limits, seed = self.plan.settings.validation, self._seed(Purpose.VALIDATION)
        head = self._through_this_leg(decoder)
        return self._validation_bench.count(head, limits.max_shots, limits.max_errors, seed).stats()

    def batch(self, step: int) -> tuple[Pool, int]:
        size, place = self.plan.settings.data.batch_size, (self.current_epoch, step)
        if step % self.stride == 0:
            self._pool = self._mine(
                size * self.stride // _USES, self._seed(Purpose.TRAINING, *place)
            )
        rng = np.random.default_rng(self._seed(Purpose.TRAINING, *place, 0))
        rows = np.sort(rng.permutation(len(self._pool.errors))[:size])
        repeated = self.repeats and self.begins + self.model.iterations < self.start.deadline
        turn = int(rng.integers(self.start.classes.colours)) * (repeated and self.leg > 0)
        return Pool(*(column[rows] for column in self._pool)), turn

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if self.plan.settings.optimizer.method == "adam":
            return torch.optim.Adam(self.parameters(), betas=(0.9, 0.99), foreach=True)
        return Soap([parameter] for parameter in self.parameters())

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self.pace(self.plan.settings.optimizer.lr or 0.02)

    def training_step(self, batch: tuple[Pool, int], batch_idx: int) -> Tensor:
        ((errors, carried), turn), settings = batch, self.plan.settings.loss
        weigh = partial(
            shot_losses, lateness=settings.lateness, wrong_solutions=settings.wrong_solutions
        )
        inputs = self.bench.trials.syndromes(errors), self.targets.aim_at(errors), weigh
        outcome = self.model.outcome(*inputs, carried if self.leg else None, turn)
        loss = outcome.loss / self.plan.settings.data.batch_size
        share = float(outcome.failed.sum() / max(len(errors), 1))
        self.figures = {"loss": loss.item(), "failed_in_batch": share}
        return loss

    def _seed(self, purpose: Purpose, *place: float) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, purpose, self.leg, *place)

    def _through_this_leg(self, decoder: HardwareSpec) -> HardwareSpec:
        end = self.begins + self.model.iterations
        return decoder if self.repeats else replace(decoder, deadline=end)

    @cached_property
    def _validation_bench(self) -> Bench:
        share, seed = self.plan.settings.data.hard_fraction, self._seed(Purpose.VALIDATION, 0)
        return self.bench.raised(self._through_this_leg(self.start), share, seed)

    def _mine(self, count: int, seed: np.random.SeedSequence) -> Pool:
        """The hardest first, so that shots which stop together share a block of lanes."""
        share, found = self.plan.settings.data.hard_fraction, list[tuple[np.ndarray, np.ndarray]]()
        head = replace(self.candidate(), deadline=self.begins or self.model.iterations)
        bench = self.bench.raised(head, share, seed)
        for batch in bench.batches(head, int(3 * count / share), seed.spawn(1)[0]):
            hardness = np.where(batch.failed, head.deadline + 1, batch.iterations)
            wanted = (1 + _SLOW_PER_FAILURE) * int(batch.failed.sum())
            rows = np.flatnonzero(~batch.converged) if self.leg else np.argsort(-hardness)[:wanted]
            found.append((batch.errors[rows], hardness[rows]))
            if sum(len(errors) for errors, _ in found) >= count:
                break
        errors, hardness = map(np.concatenate, zip(*found, strict=True))
        errors = errors[np.argsort(-hardness, kind="stable")]
        if not self.leg:
            return Pool(errors, errors[:, :0])
        llr = head.engine().decode(bench.trials.syndromes(errors), None, Request(soft=True)).llr
        steps = np.atleast_3d(np.asarray(llr)) * head.arithmetic.resolution
        return Pool(errors, steps.round().astype(np.int16))
