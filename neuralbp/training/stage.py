"""What the stages of training share: validation, the best decoder so far, and checkpoints."""

from dataclasses import replace
from typing import Any, Generic, TypeVar, cast

import torch
from pytorch_lightning import LightningModule

from neuralbp.bp.engine import Engine
from neuralbp.bp.spec import DecoderSpec
from neuralbp.decoder import checkpoint
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stats import interval
from neuralbp.simulation.trials import Purpose, Trials
from neuralbp.training.plan import AnyPlan, Plan, StageSpec

Spec = TypeVar("Spec", DecoderSpec, SearchSpec)


def _rates(entry: dict[str, int]) -> tuple[float, float]:
    return entry["errors"] / entry["shots"], entry["iterations"] / entry["shots"]


class ResumableStage(LightningModule, Generic[Spec]):
    """Changes `start`, and hands on `best`. Checkpoints keep both, and the plain `history`."""

    def __init__(self, plan: AnyPlan, start: Spec, stage_spec: StageSpec) -> None:
        super().__init__()
        self.plan, self.stage_spec = plan, stage_spec
        self.start: Spec = start
        self.best: Spec = start
        self.history: list[dict[str, Any]] = []

    def candidate(self) -> Spec:
        """The whole decoder with the present weights, rounded as they are stored."""
        raise NotImplementedError

    @property
    def done(self) -> float:
        """The share of this stage's steps that has been taken."""
        return self.global_step / (self.stage_spec.epochs * self.stage_spec.steps_per_epoch)

    def annotated(self, decoder: Spec) -> Spec:
        """With the start's provenance, and all validations so far."""
        history = [*self.start.provenance.get("validation", []), *self.history]
        return replace(decoder, provenance=self.start.provenance | {"validation": history})

    def on_save_checkpoint(self, contents: dict[str, Any]) -> None:
        checkpoint.embed(contents, self.annotated(self.candidate()))
        contents["neuralbp"]["training"] = self.stage_spec.label | {
            "identity": self.plan.identity,
            "history": self.history,
            "start": checkpoint.as_tensor(self.start),
            "best": checkpoint.as_tensor(self.best),
        }

    def on_load_checkpoint(self, contents: dict[str, Any]) -> None:
        state = contents["neuralbp"]["training"]
        self.history = state["history"]
        self.best = cast(Spec, checkpoint.from_tensor(state["best"]))


class Stage(ResumableStage[DecoderSpec]):
    """Changes `start`, and keeps the decoder that validates best.

    The start competes too, so training never hands back a decoder that validated clearly worse.
    """

    plan: Plan

    def __init__(self, plan: Plan, start: DecoderSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        self.trials = Trials(start.problem)
        self.thrift: float | None = None

    def judged(self, decoder: DecoderSpec) -> DecoderSpec:
        """The part of a decoder that validation runs."""
        return decoder

    def validation_step(self, stream: int, batch_idx: int) -> None:
        if not self.history:
            self._validate(self.start, stream, step=0)
        self._validate(self.candidate(), stream, self.global_step)

    def _validate(self, decoder: DecoderSpec, stream: int, step: int) -> None:
        settings, ranks = self.plan.settings, self.trainer.world_size
        engine = Engine(self.judged(decoder))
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
            self.log("logical_error_rate", errors / shots, prog_bar=True, batch_size=1)
            figures = {"low": low, "high": high, "shots": shots, "errors": errors}
            self.log_dict({f"validation_{k}": float(v) for k, v in figures.items()}, batch_size=1)

    def best_entry(self) -> dict[str, int]:
        """The lowest error rate; of equal ones, the fewest iterations.

        A whole relay makes too few errors to be ranked by them. There the newest is kept, unless
        it is clearly worse than the start in errors × iterations^`thrift`.
        """
        if self.thrift is None:
            return min(self.history, key=_rates)
        start, newest = self.history[0], self.history[-1]
        hoped, feared = (
            interval(entry["errors"], entry["shots"])[end] * _rates(entry)[1] ** self.thrift
            for entry, end in [(newest, 0), (start, 1)]
        )
        return newest if hoped <= feared else start
