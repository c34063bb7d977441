"""What a leg of the search learns from: the shots that the legs before it leave."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from neuralbp.nn.coupled.fused import FusedLeg
from neuralbp.nn.coupled.weights import CoupledWeights
from neuralbp.nn.losses import shot_losses
from neuralbp.nn.stopping import Outcome
from neuralbp.search.policy import STEPS
from neuralbp.search.searcher import Searcher
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.trials import Trials
from neuralbp.training.degeneracy import Targets
from neuralbp.training.harvest import Harvest

_LEGS_ALONE: dict[str, Any] = {"settling_steps": 0, "review_steps": 0, "light_faults": 0}
_TOLERANCE, _LATENESS = 0.05, 3.0  # as in `nn/losses.py`
_BATCH_BYTES = 2**25
_COSTLIER = 1.0  # than the truth: an answer that a better leg would have improved on
_SLOW_SHARE = 0.05  # of the shots, which the first leg also learns from


class Lesson(NamedTuple):
    """Errors, and the best corrections of the earlier legs."""

    errors: np.ndarray
    best: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.errors[rows], self.best[rows])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Course:
    """One problem's lessons, under `spec`'s weights. Heralds stay checks, as in `CoupledBP`."""

    def __init__(self, spec: SearchSpec) -> None:
        self.spec, self.trials = replace(spec, **_LEGS_ALONE), Trials(spec.problem)
        self._searcher = Searcher(spec.problem)
        self._leg = FusedLeg(self._searcher, _TOLERANCE)
        self._targets = Targets(spec.problem, self._leg.bits, self._leg.bits_of)

    def left_by(self, leg: int, errors: np.ndarray) -> Lesson:
        """The errors that are likelier than the earlier legs' answer, or that slow the first."""
        legs = {"legs": max(leg, 1), "least_legs": max(leg, 1)}
        # Tables for more legs than run, as the last would complete clusters of any size.
        weights = self._searcher.weights(replace(self.spec, legs=leg + 2)).replace(**legs)
        run = self._searcher.run(weights, self.trials.syndromes(errors))
        best = self.spec.problem.from_graph(run.dense(self._searcher.columns))
        wrong, lead = self.trials.misses(errors, best), self.trials.log_odds(best, errors)
        left = ~run.converged | (lead < np.where(wrong, _COSTLIER, -_COSTLIER))
        if not leg and len(errors):
            left |= run.iterations > np.quantile(run.iterations, 1 - _SLOW_SHARE)
        return Lesson(errors, best).take(left)

    def mine(self, leg: int, wanted: int, most: int, seed: np.random.SeedSequence) -> Lesson:
        """Up to `wanted` shots among at most `most`."""
        size = int(np.clip(_BATCH_BYTES // len(self.spec.problem.channel), 1, min(most, 4096)))
        found = list[Lesson]()
        while len(found) * size < most and sum(len(x.errors) for x in found) < wanted:
            found.append(self.left_by(leg, self.trials.sample(size, seed.spawn(1)[0])))
        return Lesson.joined(found).take(slice(wanted))

    def rare(
        self, leg: int, target: float, wanted: int, most: int, seed: np.random.SeedSequence
    ) -> Lesson:
        """Likewise from the lightest failures of the earlier legs, at the error rate `target`."""
        earlier = replace(self.spec, legs=max(leg, 1), least_legs=max(leg, 1))
        harvest = Harvest.of(earlier, target, max(wanted, 1), most, seed)
        return self.left_by(leg, harvest.draw(wanted, np.random.default_rng(seed)))

    def outcome(self, weights: CoupledWeights, lesson: Lesson, seed: int) -> Outcome:
        """`seed` is that of the leg's draws, so that it learns their spread and not one of them."""
        searcher, (errors, best) = self._searcher, lesson
        iterations = min(STEPS, self.spec.leg_iter if weights.leg else self.spec.max_iter)
        tables = weights(searcher.parts.checks, searcher.features, iterations, seed)
        weigh = partial(shot_losses, lateness=_LATENESS, wrong_solutions=1.0)
        inputs = self.trials.syndromes(errors), self._targets.aim_at(errors), weigh
        shunned = self._leg.bits_of(best) if weights.leg else None
        return self._leg.outcome(tables, *inputs, shunned, gradient_limit=1.0)
