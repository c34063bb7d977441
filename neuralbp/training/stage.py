"""A stage of a recipe, and the keeper that logs it, saves it and stops it on a signal."""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from neuralbp._util.interrupts import Interrupted, Interrupts
from neuralbp.engines.protocols import Spec
from neuralbp.search.spec import SearchSpec
from neuralbp.training.checkpoints import LAST, State, write_state
from neuralbp.training.logs import Figures, Metrics, Progress
from neuralbp.training.plan import Plan, StageSpec

SpecT = TypeVar("SpecT", bound=Spec)


class Stage(ABC, Generic[SpecT]):
    """Changes the decoder `start`, step by step.

    Attributes:
        step: how many steps have been taken.
        best: the decoder that the run would hand back now.
        history: plain values, which checkpoints keep.
    """

    stride = 1  # it can be resumed after any multiple of so many steps of an epoch
    steps_per_row = 1  # of its log

    def __init__(self, plan: Plan, start: SpecT, stage_spec: StageSpec) -> None:
        super().__init__()
        self.plan, self.stage_spec, self.step = plan, stage_spec, 0
        self.start: SpecT = start
        self.best: SpecT = start
        self.history: list[dict[str, Any]] = []

    @abstractmethod
    def run(self, keeper: "Keeper") -> None:
        """Take the remaining steps, and tell the keeper of each step and epoch."""

    @abstractmethod
    def latest(self) -> SpecT:
        """The decoder with the present weights."""

    @abstractmethod
    def tables(self) -> dict[str, np.ndarray]:
        """The weights of `best` that this stage may change."""

    def outcome(self) -> SpecT:
        """What the next stage starts from, or the run ends with."""
        return self.best

    def summary(self) -> list[str]:
        """Lines to print when it has ended."""
        return []

    def annotated(self, decoder: SpecT) -> SpecT:
        """With the start's provenance, and all validations so far."""
        history = [*self.start.provenance.get("validation", []), *self.history]
        provenance = self.start.provenance | {"validation": history}
        return replace(decoder, provenance=provenance)  # type: ignore[type-var]

    def resume(self, state: State) -> None:
        self.step, self.history[:], self.best = state.step, state.history, state.best

    def save(self, directory: Path) -> None:
        self.write(directory, {})

    def write(self, directory: Path, trainer: dict[str, Any]) -> None:
        place = self.plan.identity, self.stage_spec.label, self.step, self.history
        state = State(*place, self.start, self.latest(), self.best)
        write_state(directory, state, self.tables(), trainer)

    def processes(self) -> int:
        """How many run it together."""
        return 1

    def agreed(self, signal: int) -> int:
        """The signal that any of those has had, or 0."""
        return signal


class DraftStage(Stage[SearchSpec]):
    """A stage without gradients. It works on a `draft`, which need not become the `best`."""

    def __init__(self, plan: Plan, start: SearchSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        self.draft = start

    @abstractmethod
    def advance(self) -> Figures:
        """Take the step with the number `step`, and return its figures for the log."""

    def run(self, keeper: "Keeper") -> None:
        keeper.begin()
        while self.step < self.stage_spec.steps:
            figures = self.advance()
            self.step += 1
            keeper.after_step(figures)
            if self.step % self.stage_spec.steps_per_epoch == 0:
                keeper.after_epoch({})

    def latest(self) -> SearchSpec:
        return self.draft

    def tables(self) -> dict[str, np.ndarray]:
        parts = {"policy": self.best.policy._asdict(), "judge": self.best.judge._asdict()}
        return {f"{part}.{name}": own[name] for part, own in parts.items() for name in own}

    def resume(self, state: State) -> None:
        super().resume(state)
        self.draft = state.latest


class Keeper:
    """Saves a stage after each epoch. After a signal it saves as soon as it can, and ends the run.

    While all work is saved, a signal ends the run at once. Only the `first` process writes.
    """

    def __init__(
        self, stage: Stage[Any], directory: Path, interrupts: Interrupts, *, first: bool
    ) -> None:
        self.stage, self.directory = stage, directory
        self._interrupts, self._first = interrupts, first
        self._metrics = Metrics(directory, stage.stage_spec)
        shown = first and stage.plan.shows_progress
        self._progress = Progress(stage.stage_spec, stage.step, shown=shown)

    def begin(self) -> None:
        self._interrupts.install()  # Lightning puts in its own, on which SIGTERM exits with 0
        self._defer(unsaved=not (self.directory / LAST).exists())

    def after_step(self, figures: Figures) -> None:
        self._defer(unsaved=True)
        stage = self.stage
        self._progress.show(stage.step, figures)
        if stage.step % stage.steps_per_row == 0:
            self._metrics.add(stage.step - 1, figures)
        within_epoch = stage.step % stage.stage_spec.steps_per_epoch
        resumable = within_epoch and within_epoch % stage.stride == 0
        if resumable and (number := stage.agreed(self._interrupts.pending)):
            self._save()
            raise Interrupted(number, self.directory / LAST)

    def after_epoch(self, figures: Figures) -> None:
        self._progress.show(self.stage.step, figures)
        self._metrics.add(self.stage.step - 1, figures)
        self._save()
        self._defer(unsaved=False)
        if number := self.stage.agreed(self._interrupts.pending):
            raise Interrupted(number, self.directory / LAST)

    def close(self) -> None:
        self._progress.close()

    def _defer(self, *, unsaved: bool) -> None:
        """A process that left by itself would crash the others."""
        self._interrupts.deferred = unsaved or self.stage.processes() > 1

    def _save(self) -> None:
        if self._first:
            self._metrics.save()
        self.stage.save(self.directory)
