"""The stages for hardware: from tuned Relay-BP, one leg after the other."""

from dataclasses import replace

import numpy as np

from neuralbp.hardware.classes import Classes
from neuralbp.hardware.relay import Relay
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.hardware.baseline import tuned_relay
from neuralbp.training.hardware.leg import LegStage
from neuralbp.training.hardware.plan import PERIOD, HardwarePlan
from neuralbp.training.hardware.report import report
from neuralbp.training.hardware.swings import SwingStage
from neuralbp.training.plan import StageSpec
from neuralbp.training.runner import Recipe
from neuralbp.training.stage import Stage

_FIRST_SPREAD = 0.25  # of the dither in the first leg, where Relay-BP has none


class HardwareRecipe(Recipe[HardwareSpec]):
    plan: HardwarePlan

    def start(self) -> HardwareSpec:
        plan, chip = self.plan, self.plan.settings.hardware
        self.say(f"Tuning Relay-BP in this arithmetic on {plan.name}")
        relay = tuned_relay(plan, chip.arithmetic, chip.deadline, Relay())
        classes = Classes.of(plan.problem.graph, chip.kinds, chip.colours)
        start = relay.on(plan.problem, chip.arithmetic, classes, chip.deadline, plan.lengths)
        rng = np.random.default_rng(seed_of(plan.settings.seed, Purpose.STARTING))
        real, rows = relay.real_weights(classes, plan.lengths), np.arange(sum(plan.lengths))
        later = rows[:, None] >= plan.lengths[0]
        draws = rng.uniform(-1, 1, real.dither.shape)[rows // PERIOD]
        dither = draws * np.where(later, relay.spread, _FIRST_SPREAD)
        real = real._replace(memory=real.memory + relay.centre * later, dither=dither)
        start = replace(start, tables=start.arithmetic.rounded(real))
        return replace(start, provenance=plan.provenance | {"start": relay._asdict()})

    def describe_start(self, decoder: HardwareSpec) -> list[str]:
        return [f"At {self.plan.noise}, start {decoder.provenance['start']}"]

    def stage(self, stage_spec: StageSpec, start: HardwareSpec) -> Stage[HardwareSpec]:
        return (LegStage if stage_spec.kind == "leg" else SwingStage)(self.plan, start, stage_spec)

    def report(self, last: Stage[HardwareSpec]) -> str:
        self.say("Comparing with the baseline")
        return report(self.plan, last.outcome(), self.directory)
