"""A pilot search on a problem's own noise, which tells the judge how near its rivals tend to be.

That stands in for the distance, which no local feature shows and on which every risk depends.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import Sampler, columns_of, parities
from neuralbp.search.judge import FEATURES, SearchJudge
from neuralbp.search.kernels.classes import FAR
from neuralbp.search.kernels.tables import (
    COST_UNIT,
    LOG_CLASSES,
    LOG_ITERATIONS,
    LOG_STEPS,
    LOG_UNSOLVED,
    Graph,
)
from neuralbp.search.policy import Policy
from neuralbp.search.spec import SearchSpec

_LEGS = 9
_WORK = 2**24  # shots times edges: a few tenths of a second
_FEWEST_SHOTS, _MOST_SHOTS = 8, 1024
_RESOLUTION = 2e-3
_ANY_NUMBER = 2**40
_COSTLIEST = -np.log(SMALLEST_PROBABILITY)
_CLOSENESS, _WEIGHT = FEATURES.index("closeness"), FEATURES.index("weight")


def pilot_of(problem: Problem) -> SearchSpec:
    """It is the same under all weights, and its judge is never asked."""
    judge = SearchJudge.checked(np.zeros((len(FEATURES) + 1, 1)), np.zeros((2, 2)))
    return SearchSpec(
        problem, Policy.untrained(), judge, "balanced",
        legs=_LEGS, least_legs=_LEGS, max_iter=30, leg_iter=30, threshold=0.0, settling_steps=100,
    )  # fmt: skip


class Findings(NamedTuple):
    """What the pilot saw.

    Attributes:
        ambiguity: ln of how much closer the nearest rival is, on average, than none at all.
        usual_cost: of a variable in a solution.
        costs: (shots,) of the best solutions.
        events: (shots,) their numbers of events, rising. The next two are in this order.
        spent: the work of the local search.
        saved: the work of the first leg, where the local search left no doubt.
    """

    ambiguity: float
    usual_cost: float
    costs: np.ndarray
    events: np.ndarray = np.zeros(0)
    spent: np.ndarray = np.zeros(0)
    saved: np.ndarray = np.zeros(0)

    def most_events(self, worth: float) -> int:
        """Up to which the local search pays, if settling a shot saves so many first legs."""
        paying = int(np.append(0, (worth * self.saved - self.spent).cumsum()).argmax())
        return _ANY_NUMBER if paying >= 0.9 * len(self.events) else int(self.events[paying]) - 1


NO_FINDINGS = Findings(float(np.log(_RESOLUTION)), 0.0, np.zeros(0))


class Work(NamedTuple):
    """In about nanoseconds. It is counted and not measured, so that every choice repeats."""

    iteration: float
    step: float

    @classmethod
    def on(cls, graph: Graph) -> Self:
        edges = len(graph.check_variable)
        step = 250 + 1.5 * graph.row_width * edges / max(graph.checks, 1)
        return cls(0.1 * edges + 0.08 * graph.pairs + 0.4 * graph.variables, step)


def run_pilot(
    problem: Problem, graph: Graph, search: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
) -> Findings:
    """`search` gives the pilot's log and features for syndromes."""
    channel = problem.channel_at(problem.prior_rate)
    if not channel.size:
        return NO_FINDINGS
    edges = len(graph.check_variable) + graph.pairs
    shots = int(np.clip(_WORK // max(edges, 1), _FEWEST_SHOTS, _MOST_SHOTS))
    errors = Sampler(channel)(shots, np.random.SeedSequence(0))
    syndromes = parities(columns_of(problem.checks, quaternary=problem.quaternary), errors)
    tables = search(syndromes)
    log, features = (table[:, -1].astype(np.float64) for table in tables)
    excess = max(features[:, _CLOSENESS].mean() - 2 / (1 + FAR / 2), 0.0)
    costs, variables = log[:, LOG_CLASSES + 1] / COST_UNIT, np.expm1(features[:, _WEIGHT]).round()
    usual_cost = costs.sum() / variables.sum() if variables.any() else _COSTLIEST
    work, events = Work.on(graph), syndromes.sum(axis=1)
    order = np.argsort(events, kind="stable")
    local, first = tables[0][order, 0], tables[0][order, 1]
    leg = 4 * work.iteration * first[:, LOG_ITERATIONS] + 500 * variables[order] + 1000
    times = work.step * local[:, LOG_STEPS], leg * (local[:, LOG_UNSOLVED] == 0)
    ambiguity = float(np.log(excess + _RESOLUTION))
    return Findings(ambiguity, float(usual_cost), costs, events[order], *times)
