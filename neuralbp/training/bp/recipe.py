"""The stages of plain BP or a relay: each leg's gradients, the evolution strategy, the judge."""

from copy import deepcopy
from pathlib import Path

from neuralbp.bp.spec import BPSpec
from neuralbp.decoder.decoder import Decoder
from neuralbp.training.bp.late_iterations import LateIterationsStage
from neuralbp.training.bp.leg import LegStage
from neuralbp.training.bp.plan import EVOLUTION, BPPlan
from neuralbp.training.bp.relay.judge import JudgeStage
from neuralbp.training.bp.relay.later_legs import LaterLegsStage
from neuralbp.training.bp.report import draw_weights, report
from neuralbp.training.checkpoints import BEST, LAST, State
from neuralbp.training.lightning import is_first
from neuralbp.training.plan import StageSpec
from neuralbp.training.runner import Recipe
from neuralbp.training.stage import Stage

#: By group and key: the default of release 0.1, and the one in `conf/train.yaml`.
CHANGED_DEFAULTS = {
    ("optimizer", "method"): ("adam", "soap"),
    ("sharing", "few_classes"): (None, 12),
    ("loss", "lateness"): (1.0, 3.0),
}


def as_begun(plan: BPPlan, directory: Path) -> BPPlan:
    """`plan`, with the earlier defaults if release 0.1 began the run in `directory`."""
    saved = [path for name in (LAST, BEST) if (path := directory / name).exists()]
    provenance = Decoder.load(saved[0]).provenance if saved else {}
    if not provenance.get("config") or "method" in provenance["config"].get("optimizer", {}):
        return plan
    settings = deepcopy(plan.settings)
    for (group, key), (earlier, present) in CHANGED_DEFAULTS.items():
        used = provenance["config"].get(group, {}).get(key, earlier)
        if used == earlier and getattr(getattr(settings, group), key) == present:
            setattr(getattr(settings, group), key, earlier)
    return plan if settings == plan.settings else BPPlan(settings)


class BPRecipe(Recipe[BPSpec]):
    plan: BPPlan

    def __init__(self, plan: BPPlan, directory: Path) -> None:
        super().__init__(plan, directory)
        self.first = is_first(plan.settings.trainer)

    def adopted(self, state: State | None) -> State | None:
        if (begun := as_begun(self.plan, self.directory)) is not self.plan:
            self.say("This run keeps the optimizer, sharing and loss that it began with.")
            self.plan = begun
        return state

    def start(self) -> BPSpec:
        self.say(f"Finding the fixed decoder to start from on {self.plan.name}")
        return self.plan.start()

    def describe_start(self, decoder: BPSpec) -> list[str]:
        noise = self.plan.source.axis.describe(decoder.problem)
        return [f"At {noise}, start {decoder.provenance['start']}"]

    def stage(self, stage_spec: StageSpec, start: BPSpec) -> Stage[BPSpec]:
        evolution = LaterLegsStage if len(start.legs) > 1 else LateIterationsStage
        kinds = {"leg": LegStage, EVOLUTION: evolution, "judge": JudgeStage}
        return kinds[stage_spec.kind](self.plan, start, stage_spec)

    def report(self, last: Stage[BPSpec]) -> str:
        plan, decoder = self.plan, last.outcome()
        learned = [name for name, sharing in plan.sharing.items() if sharing != "fixed"]
        draw_weights(decoder, learned, plan.trained_legs, self.directory / "weights")
        self.say("Comparing with the baseline")
        return report(plan, decoder)
