"""Learning from recorded shots, from start to finish."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from neuralbp.io.atomic import write_atomically
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import interval
from neuralbp.training.gradient.data import Steps
from neuralbp.training.plan import StageSpec
from neuralbp.training.recipe import Recipe, follow
from neuralbp.training.recorded.model_file import model_text
from neuralbp.training.recorded.outcomes import Decodings
from neuralbp.training.recorded.plan import Plan
from neuralbp.training.recorded.stages import DECODING, STAGES
from neuralbp.training.stage import ResumableStage


def _rate(errors: int, shots: int) -> str:
    low, high = interval(errors, shots)
    return f"{errors / shots:.3e} ({errors:,} errors, 95% interval {low:.3e} to {high:.3e})"


def verdict(paired: Paired) -> str:
    if paired.interval[0] > 1:
        return f"Gain over the given model: {paired.describe()}."
    return f"There was no gain that the held-out shots show. The ratio is {paired.describe()}."


class _RecordedRecipe(Recipe[SearchSpec]):
    plan: Plan

    def __init__(self, plan: Plan) -> None:
        self.plan, self.decodings = plan, Decodings(plan.events, plan.flips, plan.threads)

    def start(self) -> SearchSpec:
        return self.plan.start()

    def describe_start(self, decoder: SearchSpec) -> list[str]:
        plan = self.plan
        return [
            f"Fitting the {len(plan.problem.channel):,} faults of {plan.name} to "
            f"{len(plan.events) - plan.held_out:,} shots, with {plan.held_out:,} more held out"
        ]

    def stage(
        self, stage_spec: StageSpec, start: SearchSpec
    ) -> tuple[ResumableStage[SearchSpec], Steps]:
        return STAGES[stage_spec.kind](self.plan, start, stage_spec, self.decodings), Steps(1)

    def describe_stage(self, stage: Any) -> list[str]:
        return [stage.describe()]

    def _report(self, decoder: SearchSpec) -> str:
        plan, start = self.plan, self.start()
        if not any(entry.get("kept") for entry in decoder.provenance["validation"]):
            return "There was no gain, so the decoder and learned.dem keep the given model.\n"
        # Calibration changes no prediction, so the shots that are decoded already still count.
        learned, seconds = replace(decoder, judge=start.judge), plan.seconds(DECODING / 4)
        theirs = self.decodings(start, plan.held_out, seconds).failed
        ours = self.decodings(learned, len(theirs), seconds).failed
        paired, shots = Paired.of(theirs, ours), len(ours)
        before, after = paired.errors
        return (
            f"On {shots:,} held-out shots, the learned model fails at {_rate(after, shots)},\n"
            f"and the given one at {_rate(before, shots)}.\n{verdict(paired)}\n"
        )

    def finish(self, decoder: SearchSpec, directory: Path) -> None:
        path = directory / "learned.dem"
        write_atomically(path, model_text(decoder.problem, self.plan.origin).encode())
        print(text := self._report(decoder), end="")
        write_atomically(directory / "gain.txt", text.encode())
        print(f"The model for other decoders is {path}")


def train(plan: Plan, directory: Path) -> None:
    follow(_RecordedRecipe(plan), directory)
