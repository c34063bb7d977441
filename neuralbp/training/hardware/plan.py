"""The settings of a run for hardware, checked."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from neuralbp._util.threads import thread_count
from neuralbp.config.common import reasons_for
from neuralbp.config.hardware import HardwareSettings
from neuralbp.config.sources import Source, code_in_use
from neuralbp.evaluation.baselines.untrained import workable_error_rate
from neuralbp.evaluation.peers.binary import on_one_basis
from neuralbp.training.plan import Plan, StageSpec, identity_of

# Edge updates that a leg's default number of steps amounts to: a minute on one core.
_DEFAULT_WORK = 1e10
_FEWEST_STEPS, _MOST_STEPS = 200, 1500
#: The iterations after which the dither is drawn anew, and the period of the swings.
PERIOD = 6


class HardwarePlan(Plan):
    """`lengths` are the iterations of the legs that are trained."""

    def __init__(self, settings: HardwareSettings) -> None:
        self.settings, chip, trainer = settings, settings.hardware, settings.trainer
        self.source = Source(settings.code, settings.noise, settings.decoder)
        self.name, self.shows_progress = self.source.name, trainer.progress_bar
        self.threads, rate = thread_count(trainer.threads), self.source.error_rate
        if rate is None:
            frame = {"schedule": "parallel", "max_iter": chip.leg_iter}
            rate = workable_error_rate(self.source.problem(), frame, settings.seed, self.threads)
        self.problem = self.source.problem(rate)
        self.noise = self.source.axis.describe(self.problem)
        if chip.one_basis:
            self.problem = on_one_basis(self.problem)[0]
        self.problem.require_measurable()
        starts = range(0, chip.deadline, chip.leg_iter)[: trainer.legs]
        self.lengths = tuple(min(chip.leg_iter, chip.deadline - start) for start in starts)
        work = max(self.problem.graph.checks.nnz, 1) * self.lengths[0] * settings.data.batch_size
        steps = trainer.steps or min(max(int(_DEFAULT_WORK / work), _FEWEST_STEPS), _MOST_STEPS)
        counts = {"leg": steps, "swings": chip.generations}
        self.stages = [
            StageSpec.spread(kind, count, trainer.epochs, leg)
            for leg in range(len(starts))
            for kind, count in counts.items()
            if count
        ]

    @property
    def config(self) -> dict[str, Any]:
        config = asdict(self.settings)
        config["code"] = code_in_use(config["code"])
        config["decoder"] = {key: config["decoder"][key] for key in ("algorithm", "overcomplete")}
        config["trainer"] = {key: config["trainer"][key] for key in ("steps", "epochs", "legs")}
        del config["output_dir"]
        return config | {"recipe": "hardware"}

    @property
    def identity(self) -> str:
        return identity_of(self.config, self.problem)

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        rules = [
            ("decoder.", True, "the keys under hardware choose the decoder"),
            ("loss.lateness loss.wrong_solutions", True, "the loss takes a shot's best iteration"),
            ("data.rate_factors", True, "data.hard_fraction chooses the noise"),
        ]
        return reasons_for(given.keys() - {"decoder.algorithm", "decoder.overcomplete"}, rules)
