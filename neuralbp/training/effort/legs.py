"""The stage that trains one kind of the search's legs by its gradient, on one problem or many."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuralbp._util.threads import map_threads
from neuralbp.config.training import TrainerSettings
from neuralbp.nn.coupled.weights import CoupledWeights
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.effort import evolution
from neuralbp.training.effort.lessons import Course, Lesson
from neuralbp.training.effort.workload import Workload
from neuralbp.training.lightning import GradientStage
from neuralbp.training.plan import Plan, StageSpec

_RATE = 0.1
_BLOCK, _BLOCKS = 16, 2  # shots of one problem, and such blocks in a step
_POOL, _HARD_SHOTS = 2000, 600
#: What makes the later legs differ. A gradient sees only their cost, and would take them to zero.
_VARIETY = ("spread", "noise", "tabu")


class Syllabus(NamedTuple):
    """What a stage learns from.

    Attributes:
        workloads: the problems.
        work: to spend on finding each one's shots, as `Workload` counts it.
        target: the noise at which rare failures count too, if any.
    """

    workloads: Callable[[], Sequence[Workload]]
    work: float
    seed: int
    target: float | None = None


class LegsStage(GradientStage[SearchSpec]):
    """The new weights are handed on only if the whole search is better with them, on other shots.

    `best` stays as it is, since the judge and the limits do not fit them yet.
    """

    def __init__(
        self, plan: Plan, start: SearchSpec, stage_spec: StageSpec, syllabus: Syllabus
    ) -> None:
        settings = TrainerSettings(None, 1, 1, "cpu", 1, 1, plan.threads, plan.shows_progress)
        super().__init__(plan, start, stage_spec, settings)
        self.syllabus, self.leg = syllabus, stage_spec.leg
        self.weights = CoupledWeights(start.policy, self.leg)
        for name, parameter in self.weights.named_parameters():
            parameter.requires_grad_(
                not self.leg or not ("site" in name or name.endswith(_VARIETY))
            )

    def latest(self) -> SearchSpec:
        return replace(self.start, policy=self.weights.policy())

    def tables(self) -> dict[str, np.ndarray]:
        return {f"policy.{name}": table for name, table in self.best.policy._asdict().items()}

    def outcome(self) -> SearchSpec:
        return self.latest() if self.history[-1]["gain"] > 0 else self.start

    def summary(self) -> list[str]:
        gain = self.history[-1]["gain"]
        verdict = "kept" if gain > 0 else "not kept"
        return [f"Gradients on leg {self.leg} gain {gain:+.1%} in errors at equal time: {verdict}."]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        learned = [parameter for parameter in self.parameters() if parameter.requires_grad]
        return torch.optim.Adam(learned, betas=(0.9, 0.99), foreach=True)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self.pace(_RATE)

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        rng = np.random.default_rng(self._seed(Purpose.TRAINING, 1, self.step))
        loss = 0 * self.weights.steady["offset"]
        for block in range(_BLOCKS if self._lessons else 0):
            course, lesson = self._lessons[(self.step * _BLOCKS + block) % len(self._lessons)]
            drawn = lesson.take(rng.permutation(len(lesson.errors))[:_BLOCK])
            loss = loss + course.outcome(self.weights, drawn, int(rng.integers(2**31))).loss
        loss = loss / (_BLOCK * _BLOCKS)
        self.figures = {"loss": loss.item()}
        return loss

    def validation_step(self, stream: int, batch_idx: int) -> None:
        if self.step < self.stage_spec.steps:
            return
        policies = [self.start.policy, self.weights.policy()]

        def losses(task: tuple[int, Workload]) -> np.ndarray:
            number, workload = task
            most, seed = self._affordable(workload), self._seed(Purpose.VALIDATION, number)
            hard, ordinary = evolution.mine(workload, _HARD_SHOTS, most, seed)
            return evolution.judged(policies, 0, (workload, hard, ordinary))

        tasks = list(enumerate(self.syllabus.workloads()))
        before, after = np.mean(
            map_threads(losses, tasks, self.plan.threads) or [np.zeros(2)], axis=0
        )
        self.figures = {"gain": float(np.expm1(before - after))}
        self.history.append(self.stage_spec.label | {"step": self.step} | self.figures)

    @cached_property
    def _lessons(self) -> list[tuple[Course, Lesson]]:
        def lessons(task: tuple[int, Workload]) -> tuple[Course, Lesson]:
            number, workload = task
            course = Course(replace(workload.spec, policy=self.start.policy))
            most = self._affordable(workload) // max(self.leg, 1) + 1
            seed = self._seed(Purpose.TRAINING, 0, number)
            found = [course.mine(self.leg, _POOL, most, seed)]
            if (target := self.syllabus.target) is not None:
                found.append(course.rare(self.leg, target, len(found[0].errors) // 2, most, seed))
            return course, Lesson.joined(found)

        found = map_threads(lessons, list(enumerate(self.syllabus.workloads())), self.plan.threads)
        return [(course, lesson) for course, lesson in found if len(lesson.errors)]

    def _affordable(self, workload: Workload) -> int:
        return int(self.syllabus.work / (20 * workload.iteration_work + 10_000)) + 1

    def _seed(self, purpose: Purpose, *place: float) -> np.random.SeedSequence:
        return seed_of(self.syllabus.seed, purpose, self.leg, *place)
