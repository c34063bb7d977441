"""Training the weights of plain BP or a relay, from start to finish."""

from dataclasses import dataclass
from pathlib import Path

from neuralbp.bp.spec import DecoderSpec
from neuralbp.io.atomic import write_atomically
from neuralbp.simulation.stats import Stats
from neuralbp.training.figure import draw_weights
from neuralbp.training.gradient.data import MinedErrors, Steps
from neuralbp.training.gradient.released import as_begun
from neuralbp.training.gradient.stage import LegTraining
from neuralbp.training.judge.stage import Judging
from neuralbp.training.mining import Miner
from neuralbp.training.plan import Plan, StageSpec
from neuralbp.training.recipe import Recipe, follow, say
from neuralbp.training.report import describe_counts, report
from neuralbp.training.search.evolution import Search
from neuralbp.training.stage import Stage


def _describe(entry: dict[str, int]) -> str:
    return describe_counts(Stats(entry["shots"], entry["errors"], iterations=entry["iterations"]))


@dataclass
class _WeightsRecipe(Recipe[DecoderSpec]):
    plan: Plan

    def start(self) -> DecoderSpec:
        say(f"Finding the fixed decoder to start from on {self.plan.name}")
        return self.plan.start()

    def describe_start(self, decoder: DecoderSpec) -> list[str]:
        return [f"Error rate {decoder.problem.error_rate:g}, start {decoder.provenance['start']}"]

    def stage(self, stage_spec: StageSpec, start: DecoderSpec) -> tuple[Stage, Steps]:
        plan = self.plan
        if stage_spec.kind != "leg":
            kind = Search if stage_spec.kind == "search" else Judging
            return kind(plan, start, stage_spec), Steps(stage_spec.steps_per_epoch)
        stage = LegTraining(plan, start, stage_spec)
        miner = Miner(start.problem, plan.settings.data, plan.threads)
        return stage, MinedErrors(plan, miner, stage.engine)

    def describe_stage(self, stage: Stage) -> list[str]:
        subject, best = f"Before the {stage.stage_spec.kind}, the decoder", stage.best_entry()
        if stage.stage_spec.kind == "leg":
            subject = f"Untrained, leg {stage.stage_spec.leg}"
        return [
            f"{subject} validates at {_describe(stage.history[0])},",
            f"and best, after {best['step']} steps, at {_describe(best)}.",
        ]

    def finish(self, decoder: DecoderSpec, directory: Path) -> None:
        learned = [name for name, sharing in self.plan.sharing.items() if sharing != "fixed"]
        draw_weights(decoder, learned, self.plan.trained_legs, directory / "weights")
        print("Comparing with the baseline")
        print(text := report(self.plan, decoder), end="")
        write_atomically(directory / "gain.txt", text.encode())


def train(plan: Plan, directory: Path) -> None:
    begun = as_begun(plan, directory)
    if begun is not plan:
        say("This run keeps the optimizer, sharing and loss that it began with.")
    follow(_WeightsRecipe(begun), directory)
