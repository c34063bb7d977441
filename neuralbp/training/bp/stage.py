"""What the stages of this recipe share: validation, and the best decoder so far."""

from abc import abstractmethod

import numpy as np
import torch

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.spec import BPSpec
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stats import Stats, interval
from neuralbp.simulation.trials import Purpose, Trials
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.lightning import GradientStage
from neuralbp.training.plan import StageSpec


def _rates(entry: dict[str, int]) -> tuple[float, float]:
    return entry["errors"] / entry["shots"], entry["iterations"] / entry["shots"]


def describe_counts(stats: Stats) -> str:
    low, high = stats.interval
    return (
        f"{stats.rate:.2e} ({stats.errors} errors in {stats.shots:,} shots, 95% interval "
        f"{low:.2e} to {high:.2e}), {stats.mean_iterations:.2f} iterations"
    )


def _describe(entry: dict[str, int]) -> str:
    return describe_counts(Stats(entry["shots"], entry["errors"], iterations=entry["iterations"]))


class ValidatedStage(GradientStage[BPSpec]):
    """Changes `start`, and keeps the decoder that validates best.

    The start competes too, so training never hands back a decoder that validated clearly worse.
    """

    plan: BPPlan

    def __init__(self, plan: BPPlan, start: BPSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec, plan.settings.trainer)
        self.trials = Trials(start.problem)

    @abstractmethod
    def candidate(self) -> BPSpec:
        """The whole decoder with the present weights, rounded as they are stored."""

    @abstractmethod
    def subject(self) -> str:
        """What the summary calls the start."""

    def latest(self) -> BPSpec:
        return self.annotated(self.candidate())

    def tables(self) -> dict[str, np.ndarray]:
        return self.best.legs[self.stage_spec.leg].weights

    def judged(self, decoder: BPSpec) -> BPSpec:
        """The part of a decoder that validation runs."""
        return decoder

    def validation_step(self, stream: int, batch_idx: int) -> None:
        if not self.history:
            self._validate(self.start, stream, step=0)
        self._validate(self.candidate(), stream, self.step)

    def _validate(self, decoder: BPSpec, stream: int, step: int) -> None:
        settings, ranks = self.plan.settings, self.trainer.world_size
        engine = BPEngine(self.judged(decoder))
        job = Job(engine, self.trials, settings.seed, Purpose.VALIDATION, stream)
        max_shots = -(-settings.validation.max_shots // ranks)
        max_errors = -(-settings.validation.max_errors // ranks)
        stats = measure(job, max_shots, max_errors, self.plan.threads)
        counts = torch.tensor([stats.shots, stats.errors, stats.iterations], device=self.device)
        shots, errors, iterations = self.trainer.strategy.reduce(counts, reduce_op="sum").tolist()
        entry = self.stage_spec.label | {"step": step, "shots": shots, "errors": errors}
        entry["iterations"] = iterations
        self.history.append(entry)
        best = self.best_entry()
        kept = self.start if best is self.history[0] else self.best
        self.best = self.annotated(decoder if best is entry else kept)
        if step:
            low, high = interval(errors, shots)
            figures = {"low": low, "high": high, "shots": shots, "errors": errors}
            self.figures = {f"validation_{key}": value for key, value in figures.items()}
            self.figures["logical_error_rate"] = errors / shots

    def best_entry(self) -> dict[str, int]:
        """The lowest error rate; of equal ones, the fewest iterations."""
        return min(self.history, key=_rates)

    def summary(self) -> list[str]:
        start, best = self.history[0], self.best_entry()
        return [
            f"{self.subject()} validates at {_describe(start)},",
            f"and best, after {best['step']} steps, at {_describe(best)}.",
        ]
