"""The search over what a relay's random legs have in common.

Each leg keeps its own random draw, so the legs stay as diverse as before. Weights on edges vary by
iteration and weights on variables by variable, which keeps a long chain small.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from neuralbp.engine import Engine
from neuralbp.formats.frozen import Frozen
from neuralbp.training.search.patterns import changed, contrasts, waves
from neuralbp.training.settings import SearchSettings
from neuralbp.trials import Trials
from neuralbp.weights import KINDS, SHARINGS, Leg, in_half_precision

#: What a unit step adds to each weight, so that all are about equally sensitive.
_ON_EDGES = {"alpha_c": 0.7, "alpha_v": 0.5, "beta": 2.0, "inhibition": 0.7}
_ON_VARIABLES = {"alpha_p": 2.0, "memory": 0.5, "memory_spread": 1.0}
# Costs, beside 1 for a shot that a trial leaves unsolved, which the rest of the chain mostly saves.
_WRONG_SOLUTION, _EFFORT = 5.0, 0.5


class RandomLegs:
    """A point holds each edge weight's step for each wave, then each other's for each contrast."""

    def __init__(
        self, start: Frozen, first: int, sharing: dict[str, str], settings: SearchSettings
    ) -> None:
        self.start, self.sharing, self.trial_legs = start, sharing, settings.legs
        self.trained, self.random = start.legs[:first], start.legs[first:]
        self.trials = Trials(start.problem)
        self.waves = waves(self.random[0].max_iter, settings.period, settings.harmonics)
        self.contrasts = contrasts(start.problem.graph, settings.contrasts)
        self.shape = (len(_ON_EDGES) * len(self.waves) + len(_ON_VARIABLES) * len(self.contrasts),)
        self.centre = np.mean([leg.weights["memory"].mean() for leg in self.random])
        reach = np.cumsum([leg.max_iter for leg in start.legs])
        needed = int(np.searchsorted(reach, settings.after + 1)) + start.solutions
        self.sieve = Engine(start.head(min(needed, len(start.legs))))

    def decoder(self, point: np.ndarray) -> Frozen:
        return self._chain(point, self.random)

    def judge(
        self, errors: np.ndarray, random: np.random.Generator
    ) -> Callable[[np.ndarray], float]:
        """The mean cost of a point on these errors, in a chain of a few of the random legs."""
        legs = [self.random[i] for i in random.permutation(len(self.random))[: self.trial_legs]]
        cap = sum(leg.max_iter for leg in (*self.trained, *legs))

        def cost(point: np.ndarray) -> float:
            answer, failed = self.trials.attempt(Engine(self._chain(point, legs)), errors)
            outcome = np.where(answer.converged, _WRONG_SOLUTION * failed, 1)
            return float(np.mean(outcome + _EFFORT * answer.iterations / cap))

        return cost

    def _changes(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Each learned weight's change, as far as its way of sharing allows."""
        changes, used = {}, 0
        for name, unit in (_ON_EDGES | _ON_VARIABLES).items():
            on_edges, sharing = name in _ON_EDGES, self.sharing[name.removesuffix("_spread")]
            patterns = self.waves if on_edges else self.contrasts
            steps = unit * point[used : (used := used + len(patterns))].astype(np.float32)
            change = steps @ patterns if SHARINGS[sharing][not on_edges] else steps[:1]
            change = change[:, None] if on_edges else change[None]
            changes[name] = change if sharing != "fixed" else np.zeros((1, 1), np.float32)
        return changes

    def _chain(self, point: np.ndarray, legs: Sequence[Leg]) -> Frozen:
        changes, model = self._changes(point), legs[0]
        shared = {
            name: in_half_precision(changed(name, model.weights[name], changes[name]))
            for name in KINDS
            if name != "memory"
        }
        widening = np.expm1(changes["memory_spread"].clip(-5, 5))

        def shaped(leg: Leg) -> Leg:
            drawn = leg.weights["memory"]
            memory = changed("memory", drawn, changes["memory"] + (drawn - self.centre) * widening)
            return Leg(leg.max_iter, shared | {"memory": in_half_precision(memory)})

        chain = (*self.trained, *map(shaped, legs))
        return replace(self.start, legs=chain, solutions=min(self.start.solutions, len(chain)))
