"""The stages for hardware: from tuned Relay-BP, one leg after the other."""

from dataclasses import replace

from neuralbp.hardware.classes import Classes
from neuralbp.hardware.relay import Relay
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.training.hardware.baseline import tuned_relay
from neuralbp.training.hardware.leg import LegStage
from neuralbp.training.hardware.plan import HardwarePlan
from neuralbp.training.hardware.report import report
from neuralbp.training.plan import StageSpec
from neuralbp.training.runner import Recipe
from neuralbp.training.stage import Stage


class HardwareRecipe(Recipe[HardwareSpec]):
    plan: HardwarePlan

    def start(self) -> HardwareSpec:
        plan, chip = self.plan, self.plan.settings.hardware
        self.say(f"Tuning Relay-BP in this arithmetic on {plan.name}")
        relay = tuned_relay(plan, chip.arithmetic, chip.deadline, Relay())
        classes = Classes.of(plan.problem.graph, chip.kinds, chip.colours)
        start = relay.on(plan.problem, chip.arithmetic, classes, chip.deadline, plan.lengths)
        return replace(start, provenance=plan.provenance | {"start": relay._asdict()})

    def describe_start(self, decoder: HardwareSpec) -> list[str]:
        return [f"At {self.plan.noise}, start {decoder.provenance['start']}"]

    def stage(self, stage_spec: StageSpec, start: HardwareSpec) -> Stage[HardwareSpec]:
        return LegStage(self.plan, start, stage_spec)

    def report(self, last: Stage[HardwareSpec]) -> str:
        self.say("Comparing with the baseline")
        return report(self.plan, last.outcome(), self.directory)
