"""What the stages of this recipe share: how a decoder is validated."""

import numpy as np

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.spec import BPSpec
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.trials import Purpose, Trials
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.plan import StageSpec
from neuralbp.training.validated import ValidatedStage


class BPStage(ValidatedStage[BPSpec]):
    plan: BPPlan
    prefers_final = False

    def __init__(self, plan: BPPlan, start: BPSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec, plan.settings.trainer)
        self.trials = Trials(start.problem)

    def tables(self) -> dict[str, np.ndarray]:
        return self.best.legs[self.stage_spec.leg].weights

    def judged(self, decoder: BPSpec) -> BPSpec:
        """The part of a decoder that validation runs."""
        return decoder

    def counts(self, decoder: BPSpec, stream: int) -> Stats:
        settings, ranks = self.plan.settings, self.trainer.world_size
        engine = BPEngine(self.judged(decoder))
        job = Job(engine, self.trials, settings.seed, Purpose.VALIDATION, stream)
        max_shots = -(-settings.validation.max_shots // ranks)
        max_errors = -(-settings.validation.max_errors // ranks)
        return measure(job, max_shots, max_errors, self.plan.threads)
