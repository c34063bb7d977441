"""The settings of a run that learns the shipped weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neuralbp._util.arrays import as_choice, as_count
from neuralbp._util.threads import thread_count
from neuralbp.config.circuit import EffortsSettings
from neuralbp.search.policy import LEG_KINDS
from neuralbp.training.plan import Plan, StageSpec

#: What a run learns. The last two start from the shipped weights.
WEIGHTS = ("all", "scalars", "gradients", "judge")


def gradient_stages(steps: int) -> list[StageSpec]:
    legs = range(LEG_KINDS if steps else 0)
    return [StageSpec.spread("leg", -(-steps // 3) if leg else steps, 2, leg) for leg in legs]


@dataclass
class EffortPlan(Plan):
    """As `conf/experiment/efforts.yaml` says."""

    generations: int
    work: float
    weights: str
    seed: int
    threads: int
    steps: int = 0
    prefix: str = "--"  # of the options, where the user gave them

    name, shows_progress = "efforts", True

    def __post_init__(self) -> None:
        for option, least in (("generations", 1), ("threads", 1), ("seed", 0), ("steps", 0)):
            as_count(getattr(self, option), self.prefix + option, least=least)
        as_choice(self.weights, f"{self.prefix}weights", WEIGHTS)
        if not 0 < self.work < np.inf:
            raise ValueError(f"{self.prefix}work must be above 0, but got {self.work}.")
        self.stages = [StageSpec("policy", self.generations)] * (self.weights in WEIGHTS[:2])
        self.stages += gradient_stages(self.steps * (self.weights in ("all", "gradients")))
        self.stages += [StageSpec("judge")]

    @property
    def config(self) -> dict[str, Any]:
        keys = ("generations", "work", "weights", "seed", *["steps"] * bool(self.steps))
        return {"recipe": "effort"} | {key: getattr(self, key) for key in keys}

    @property
    def identity(self) -> str:
        """Without the generations, so that a run of those alone can be given more."""
        gradients = f" {self.generations} {self.steps}" * bool(self.steps)
        return f"effort {self.work!r} {self.weights} {self.seed}{gradients}"


def plan_of(settings: EffortsSettings) -> EffortPlan:
    own, threads = settings.efforts, thread_count(settings.trainer.threads)
    plan = EffortPlan(
        own.generations, own.work, own.weights, settings.seed, threads, own.steps, "efforts."
    )
    plan.shows_progress = settings.trainer.progress_bar
    return plan
