"""The search over all of an untrained decoder's scalars together.

The scalars trade off along narrow valleys, where changing one at a time gets nowhere. CMA-ES
follows those. The candidates of a generation share a few hundred errors from one mined sample.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from cmaes import CMA
from scipy.special import expit, logit

from neuralbp._util.threads import map_threads
from neuralbp.bp.options import RELAY_FIRST_MEMORY, RELAY_MEMORY_RANGE
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.evaluation.baselines.samples import Budget, Sample, mine
from neuralbp.evaluation.baselines.space import Options, Space, distinct, rounded
from neuralbp.simulation.trials import seed_of

#: Typical first steps, in the coordinates of `_Axes`. Those with two entries follow a valley.
_STEPS: list[dict[str, float]] = [
    {"alpha_c": 0.15},
    {"alpha_v": 0.1},
    {"alpha_c": 0.3, "alpha_v": -0.3},
    {"beta": 0.25},
    {"alpha_p": 0.2},
    {"memory": 0.12},
    {"inhibition": 0.08},
    {"inhibition": 0.12, "memory": 0.12},
    {"inhibition": 0.1, "alpha_c": 0.1},
    {"prior_rate": 0.4},
    {"prior_rate": 0.4, "alpha_p": -0.15},
    {"memory_low": 0.1},
    {"memory_high": 0.1},
]
_STEPS += [{name: 0.1} for name in KINDS if not any(name in step for step in _STEPS)]
#: Where the basins of different kinds of code lie. The search begins at the best.
_STARTS: list[Options] = [
    {"alpha_c": 1.25},
    {},
    {"alpha_c": 1.6},
    {"alpha_c": 5.0},
    {"alpha_v": 1.7},
    {"alpha_c": 0.7, "inhibition": 0.7},
    {"alpha_c": 1.25, "memory": 0.3},
    {"alpha_c": 1.25, "memory": 0.5, "inhibition": 1.3},
    {"alpha_c": 3.0, "alpha_v": 0.5, "beta": 0.25, "memory": 0.15, "inhibition": 1.15},
]
_FLATTER = (0.0, 0.2, 0.45, 0.7)  # priors for each start, as shares of the way to the flattest
_POPULATION, _GENERATIONS = 12, 7  # of a round, which ends with a new centre
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 8
_PROGRESS = 0.95  # the search goes on while a round leaves less than this share of the failures
_BREADTH = 12  # hard shots mined per failure: other decoders fail on those
_SEEN = 2.5  # errors that a generation sees, per failure in the budget
_FADING = 0.7  # of the chance of an error that only earlier centres found hard
_FULL_ERRORS = 100  # a budget with fewer errors also gets fewer generations
_RELAY_LEGS = 8  # a relay is tuned on its first legs, up to the first solution
_FIRST_STREAM = 10


def _coordinate(name: str, value: float) -> float:
    if name == "prior_rate":
        return float(logit(value))
    return float(np.log(value)) if name in KINDS and KINDS[name].divides else value


def _value(name: str, coordinate: float) -> float:
    if name == "prior_rate":
        return float(expit(coordinate))
    return float(
        np.exp(coordinate) if name in KINDS and KINDS[name].divides else round(coordinate, 3)
    )


class _Axes:
    """Options as points: logarithms of the weights that divide, and the prior's log-odds."""

    def __init__(self, space: Space, free: Collection[str]) -> None:
        self.ranges = {k: v for k, v in space.ranges.items() if k in free or k not in KINDS}
        self.defaults: Options = {name: kind.neutral for name, kind in KINDS.items()}
        self.defaults |= {
            "prior_rate": space.problem.error_rate,
            "memory_range": RELAY_MEMORY_RANGE,
        }
        if space.is_relay:
            self.defaults["memory"] = RELAY_FIRST_MEMORY
            if "memory" in free:
                self.ranges |= dict.fromkeys(["memory_low", "memory_high"], self.ranges["memory"])
        self.defaults |= space.frame
        steps = [step for step in _STEPS if step.keys() <= self.ranges.keys()]
        self.steps = np.array([[step.get(name, 0) for name in self.ranges] for step in steps])

    def point(self, options: Options) -> np.ndarray:
        values = self.defaults | options
        values["memory_low"], values["memory_high"] = values["memory_range"]
        return np.array(
            [_coordinate(k, np.clip(values[k], *ends)) for k, ends in self.ranges.items()]
        )

    def options(self, point: np.ndarray) -> Options:
        options: Options = {
            name: float(np.clip(rounded(_value(name, coordinate)), *ends))
            for (name, ends), coordinate in zip(self.ranges.items(), point, strict=True)
        }
        if "memory_low" in options:
            options["memory_range"] = sorted(map(options.pop, ["memory_low", "memory_high"]))
        return options

    def starts(self) -> list[Options]:
        priors: list[Options] = [{}]
        if "prior_rate" in self.ranges:
            own, flattest = logit([self.defaults["prior_rate"], self.ranges["prior_rate"][1]])
            priors = [{"prior_rate": expit(own + share * (flattest - own))} for share in _FLATTER]
        return [self.options(self.point(start | prior)) for start in _STARTS for prior in priors]


def _costs(space: Space, candidates: Sequence[Options], sample: Sample, threads: int) -> np.ndarray:
    """Those that are far behind after a third of the sample stop there, and rank last."""
    first = np.arange(len(sample.errors)) % 3 == 0
    head, tail = sample.take(first), sample.take(~first)
    engines = [space.engine(options) for options in candidates]
    costs = np.array(map_threads(head.cost, engines, threads))
    going_on = costs <= 2 * np.quantile(costs, 0.25) + 5 * head.weights.min(initial=np.inf)
    costs[going_on] += map_threads(tail.cost, [engines[i] for i in going_on.nonzero()[0]], threads)
    costs[~going_on] += costs[going_on].max()
    return costs


def tune_jointly(
    space: Space, budget: Budget, hints: Sequence[Options] = (), free: Collection[str] = KINDS
) -> Options:
    """The best values that the search finds for the weights `free` and the prior.

    `hints` are options that did well here or nearby. The search may start from one, and its result
    must beat them all.
    """
    if space.is_relay:
        shortened = {"legs": min(space.frame["legs"], _RELAY_LEGS), "solutions": 1, "merge": False}
        space = replace(space, frame=space.frame | shortened)
    axes, hints, threads = _Axes(space, free), list(filter(space.holds, hints)), budget.threads
    random = np.random.default_rng(seed_of(budget.seed, budget.purpose, _FIRST_STREAM))
    starts = distinct([*hints, *axes.starts()])
    sample = mine(space.problem, space.engine(starts[0]), budget.cut(30, 6), _FIRST_STREAM)
    centres = [starts[_costs(space, starts, sample, threads).argmin()]]
    search = CMA(
        axes.point(centres[0]),
        sigma=1.0,
        cov=axes.steps.T @ axes.steps,
        population_size=_POPULATION,
        seed=int(random.integers(2**32)),
    )
    failures: list[float] = []
    for number in range(_MOST_ROUNDS + 1):
        centre = space.engine(centres[-1])
        if number < 2:  # a small sample shows the way to a decoder that is worth a large one
            size = budget if number else budget.cut(8, 2)
            sample = mine(space.problem, centre, size, _FIRST_STREAM + 1 + number, _BREADTH)
            chances = np.zeros(len(sample.errors))
        failed, own_chances = sample.sift(centre)
        failures.append(failed)
        if (
            number == _MOST_ROUNDS
            or number >= _FEWEST_ROUNDS
            and failed >= _PROGRESS * failures[-2]
        ):
            break
        chances = np.maximum(chances * _FADING, own_chances)
        share, path = min(_SEEN * budget.max_errors / chances.sum(), 1), []
        for _ in range(-(-_GENERATIONS * min(budget.max_errors, _FULL_ERRORS) // _FULL_ERRORS)):
            points = [search.ask() for _ in range(_POPULATION)]
            seen = sample.thinned(chances * share, random)
            costs = _costs(space, [axes.options(point) for point in points], seen, threads)
            search.tell(list(zip(points, costs, strict=True)))
            path.append(search.mean.copy())
        centres.append(axes.options(np.mean(path[len(path) // 2 :], axis=0)))
    rivals = distinct([*hints, centres[0]])
    theirs = map_threads(sample.failures, [space.engine(rival) for rival in rivals], threads)
    return [*rivals, *centres[1:]][np.argmin([*theirs, *failures[1:]])]
