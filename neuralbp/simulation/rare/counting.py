"""Counting the close failures, through the logical operators that they miss by.

A walk draws operators with known probability. Each is cut at random into a truth and a rival of
about equal cost, and the truth gets the noise of a plain shot. A failure counts only if the answer
misses by that very operator, so none is counted twice. It needs few decodes at any noise, but sees
no failure of the search.
"""

import numpy as np

from neuralbp.simulation.rare.library import CLOSE_MARGIN
from neuralbp.simulation.rare.sets.drawing import Noise
from neuralbp.simulation.rare.sets.faults import Sets, random_state
from neuralbp.simulation.rare.sets.operators import Tour, margins
from neuralbp.simulation.rare.tasks import ENOUGH, WEIGHT, Bench

# A decoder seldom misses by a long operator, so each fault lowers an operator's weight by a factor.
# It is moved until the mean operator is so much longer than the lightest: a walk needs some room.
_PENALTY, _EXTRA_FAULTS = 0.65, (1.3, 3.5)
_CUTS = 16  # of each operator, of which about one is close
_FEWEST_OPERATORS = 32


def _cut(bench: Bench, operators: Sets, held_share: np.ndarray) -> tuple[Sets, Sets, np.ndarray]:
    """Some close cuts: their operators, their shots, and the weight that each stands for."""
    faults, rng = bench.faults, bench.rng
    held = (rng.random(operators.members.shape) < held_share[operators.members]) & operators.used()
    margin = margins(faults, operators, held)
    # A cut is drawn e^(−margin / 2) times as often as it happens, so most that are far go unused.
    kept = (margin <= CLOSE_MARGIN) & (rng.random(len(held)) < np.exp(np.minimum(margin, 0) / 2))
    operators, held, margin = operators.take(kept), held[kept], margin[kept]
    planted = Sets.empty(len(held), held.shape[1])
    planted.sizes[:] = held.sum(axis=1)
    planted.members[planted.used()] = operators.members[held]
    shots = Noise(faults, 1.0).around(planted, rng)
    kept = faults.are_possible(planted) & (shots.holds(operators) == held).all(axis=1)
    return operators.take(kept), shots.take(kept), np.exp(np.maximum(margin[kept], 0) / 2)


def _penalty(bench: Bench, weight: np.ndarray, steps: int, state: np.ndarray) -> float:
    faults, library, penalty = bench.faults, bench.library, _PENALTY
    for _ in range(12):
        tour = Tour.of(faults, library.known[0], penalty * weight, library.longest)
        extra = tour.walk(faults, 30, steps, state).sizes.mean() - library.lightest
        if _EXTRA_FAULTS[0] <= extra <= _EXTRA_FAULTS[1]:
            break
        penalty *= 0.8 if extra > _EXTRA_FAULTS[1] else 3 if extra < 0.3 else 1.4
    return penalty


def count(bench: Bench) -> None:
    faults, library, state = bench.faults, bench.library, random_state(bench.rng)
    cost = np.clip(faults.tables.cost, -80, 80)
    as_truth = faults.tables.chance * np.exp(cost / 2)
    weight = as_truth + np.exp(-cost / 2)
    # A decode's cost grows with the edges, and the walk may take a fair part of that.
    steps = int(np.clip(faults.checks.nnz / 40, 60, 4000))
    penalty = _penalty(bench, weight, steps, state)
    # A walk from one search's operators shows how much the other search adds.
    tour, alone = (
        Tour.of(faults, library.known[which], penalty * weight, library.longest)
        for which in (0, 1 + bench.task.number % 2)
    )
    drawn, since, outcome = 0, bench.used(), bench.outcome
    while len(outcome.failures) < ENOUGH and (size := bench.next_batch(drawn, since, 1)):
        size = max(size, _FEWEST_OPERATORS)
        alone.walk(faults, size, steps // 3, state)
        walked = tour.walk(faults, size * 4, steps // 4, state)
        repeated = walked.take(np.arange(size * _CUTS) // (_CUTS // 4))
        operators, shots, weights = _cut(bench, repeated, as_truth / weight)
        verdict, drawn = bench.judge(shots), drawn + size
        missed = verdict.missed(faults, shots)
        hits = np.flatnonzero(faults.names(missed) == faults.names(operators.take(verdict.rows)))
        weights = weights[verdict.rows] / penalty**missed.sizes
        rows = bench.describe(shots.take(verdict.rows), verdict.excess, missed, weights)
        bench.add(failures=rows[hits])
    total = tour.weight_of(drawn * 4 * (steps // 4))
    outcome.failures[:, WEIGHT] *= total / (drawn * _CUTS)
    outcome.draws, outcome.reach = drawn, alone.weight_of(drawn * (steps // 3)) / total
