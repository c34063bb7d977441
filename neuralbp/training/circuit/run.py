"""A specialization from start to finish."""

from dataclasses import dataclass, replace
from pathlib import Path

from neuralbp.io.atomic import write_atomically
from neuralbp.search.spec import SearchSpec
from neuralbp.training.circuit import stages
from neuralbp.training.circuit.bench import Bench
from neuralbp.training.circuit.plan import Plan
from neuralbp.training.circuit.sizes import find_sizes
from neuralbp.training.circuit.verdict import Verdict
from neuralbp.training.gradient.data import Steps
from neuralbp.training.plan import StageSpec
from neuralbp.training.recipe import Recipe, follow, say

_STAGES = {
    "policy": (stages.PolicyStage, "Evolving the weights of the legs"),
    "judge": (stages.JudgeStage, "Refitting the judge"),
    "limits": (stages.LimitsStage, "Finding the limits that give the start's errors"),
    "comparison": (stages.ComparisonStage, "Comparing with the start"),
}


@dataclass
class _CircuitRecipe(Recipe[SearchSpec]):
    plan: Plan
    bench: Bench | None = None
    latest: stages.DraftStage | None = None

    def start(self) -> SearchSpec:
        shipped = self.plan.shipped
        say(f"Trying effort={shipped.effort} on {self.plan.name}")
        sizes = find_sizes(self.plan)._asdict()
        return replace(shipped, provenance=shipped.provenance | {"sizes": sizes})

    def describe_start(self, decoder: SearchSpec) -> list[str]:
        factor = stages.sizes_in(decoder).noise_factor
        if factor in (None, 1):
            return []
        return [f"Its errors are too rare to learn from, so the noise is raised {factor:g} times."]

    def stage(self, stage_spec: StageSpec, start: SearchSpec) -> tuple[stages.DraftStage, Steps]:
        factor, (kind, title) = stages.sizes_in(start).noise_factor, _STAGES[stage_spec.kind]
        if factor is not None:
            say(title)
        self.bench = self.bench or Bench(self.plan.shipped, factor or 1.0)
        self.latest = kind(self.plan, start, stage_spec, self.bench)
        return self.latest, Steps(stage_spec.steps_per_epoch)

    def finish(self, decoder: SearchSpec, directory: Path) -> None:
        assert self.latest is not None
        print(text := str(Verdict.of(self.plan, self.latest.history)), end="")
        write_atomically(directory / "gain.txt", text.encode())


def train(plan: Plan, directory: Path) -> None:
    follow(_CircuitRecipe(plan), directory)
