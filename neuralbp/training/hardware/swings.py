"""The evolution strategy on a leg: on the twin itself, by its failures and its iterations.

Whether a stuck shot comes free has no gradient. What frees it is the dither's size, and weights
that swing between stirring and settling.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from neuralbp._util.threads import map_threads
from neuralbp.hardware.engine import HardwareEngine
from neuralbp.hardware.spec import HardwareSpec, Weights
from neuralbp.simulation.trials import Purpose
from neuralbp.training.evolving import mirrored, towards_the_best, waves
from neuralbp.training.hardware.plan import PERIOD, HardwarePlan
from neuralbp.training.hardware.stage import HardwareStage, Pool
from neuralbp.training.plan import StageSpec

_STEPS = Weights(check_scale=0.3, offset=0.6, prior_shift=2.0, gain=0.3, memory=0.6, dither=1.5)
_POPULATION, _SHOTS, _POOL, _SPREAD = 16, 320, 3000, 0.12
_EFFORT = 0.5  # the cost of running to the leg's end, beside 1 for failing
_EARLY = 2.5  # iterations over which the start of a leg fades


class SwingStage(HardwareStage):
    """A point has a step for each weight in each pattern: over time, then by degree and prior."""

    def __init__(self, plan: HardwarePlan, start: HardwareSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec)
        age, traits = np.arange(start.lengths[self.leg]), start.classes.traits
        patterns = np.vstack([waves(len(age), PERIOD, 1), np.exp(-age / _EARLY)])
        self._in_time = (patterns * np.array([1, 0.5, 1, 1, 1])[:, None]).T
        self._by_kind = ((traits - traits.mean(axis=0)) / (1.5 * traits.std(axis=0) + 1e-9)).T
        self._real = start.arithmetic.real(Weights(*(x[self.rows] for x in start.tables)))
        self.point = torch.nn.Parameter(torch.zeros(len(_STEPS), len(patterns) + 2))

    def candidate(self) -> HardwareSpec:
        tables = Weights(*(table.copy() for table in self.start.tables))
        for table, own in zip(tables, self._leg_at(self.point.detach().numpy()), strict=True):
            table[self.rows] = own
        return replace(self.start, tables=tables)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), lr=1.0)

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        rng = np.random.default_rng(self.seed(Purpose.EVOLVING, 1, self.step))
        shots, length = self._pool.draw(_SHOTS, rng), len(self._in_time)
        draws = mirrored(rng, _POPULATION, self.point.shape) * _SPREAD * (1 - self.done / 2)

        def cost(point: np.ndarray) -> float:
            leg = {"lengths": (length,), "tables": self._leg_at(point), "deadline": length}
            engine = HardwareEngine(replace(self.start, **leg))  # type: ignore[arg-type]
            answer = engine.resume(shots.syndromes, shots.carried)
            # A wrong answer is final, where a later leg may yet solve a shot that is left.
            wrong = self.bench.trials.failures(shots.errors, answer) & answer.converged
            left = ~answer.converged / (1 + (self.rows.stop < self.start.deadline))
            return float(np.sum(wrong + left + _EFFORT * answer.iterations / length))

        points = list(self.point.detach().numpy() + draws)
        costs = np.array(map_threads(cost, points, self.plan.threads))
        self.figures = {"cost": float(costs.mean() / max(len(shots.errors), 1))}
        move = self.point.new_tensor(towards_the_best(draws, costs))
        return -(self.point * move).sum() * min(2.05 - 2 * self.done, 1)

    @cached_property
    def _pool(self) -> Pool:
        return self.mine(self.start, _POOL, self.seed(Purpose.EVOLVING, 0))

    def _leg_at(self, point: np.ndarray) -> Weights:
        tables = []
        for (name, table), step, own in zip(
            self._real._asdict().items(), _STEPS, point, strict=True
        ):
            change = step * (self._in_time @ own[:-2])[:, None]
            if name == "dither":
                tables.append(table * (1 + change))
            elif name in ("check_scale", "offset"):
                tables.append(table + change)
            else:
                tables.append(table + change + step * own[-2:] @ self._by_kind)
        return self.start.arithmetic.rounded(Weights(*tables))
