"""Completion, merging and the classes, each called directly and held against brute force."""

import itertools

import numba
import numpy as np
import pytest

from neuralbp._jit.pointers import offset
from neuralbp.problems.problem import Problem
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.classes import absorb, likeliest_class
from neuralbp.search.kernels.completion import complete
from neuralbp.search.kernels.lanes import LANES
from neuralbp.search.searcher import Searcher
from neuralbp.search.workspace import legs_space

compiled = numba.njit(_nrt=False, error_model="numpy")


@compiled
def _complete(graph, legs, size):
    members = offset(legs.queue.decisions, t.HEADER)
    space, syndrome = legs.elimination, legs.queue.syndromes
    return complete(graph, space, legs.state.belief, syndrome, graph.checks, members, size)


@compiled
def _absorb(graph, legs):
    queue, odds = legs.queue, legs.state.odds
    absorb(
        graph, legs.scratch, odds, queue.solutions, queue.stride, queue.syndromes, queue.decisions
    )
    return likeliest_class(graph, legs.scratch, odds, queue.solutions, queue.stride)


class Shot:
    """A small model on the variables of its graph, and the state of one shot's search."""

    def __init__(self, checks, observables, rates):
        problem = Problem.from_check_matrix(checks, error_rate=rates, observables=observables)
        searcher = Searcher(problem)
        self.parts, self.graph, self.odds = searcher.parts, searcher.graph, searcher.odds[0]
        self.checks, self.logicals = self.parts.checks.toarray(), self.parts.logicals.toarray()
        self.legs = legs_space(self.graph, searcher.columns, per_shot=False)
        self.legs.state.odds[self.graph.faults.place] = self.odds
        self.sets = np.array(list(itertools.product((0, 1), repeat=self.parts.variables)))

    def begin(self, syndrome):
        queue = self.legs.queue
        queue.syndromes[: len(syndrome)] = syndrome
        queue.solutions[: t.HEADER] = 0
        queue.solutions[t.UNSOLVED] = sum(syndrome)
        queue.solutions[queue.stride * np.arange(1, t.CLASSES + 1)] = -1
        return self.sets[(self.sets @ self.checks.T % 2 == syndrome).all(axis=1)]

    def offer(self, bits):
        members = np.flatnonzero(bits)
        self.legs.queue.decisions[t.SIZE] = len(members)
        self.legs.queue.decisions[t.HEADER : t.HEADER + len(members)] = members
        return len(members)

    def absorb(self, bits):
        self.offer(bits)
        return _absorb(self.graph, self.legs)

    def kept(self, place=0):
        """The bits and the cost of a class's solution, or None."""
        row = self.legs.queue.solutions[place * self.legs.queue.stride :]
        if row[t.SIZE] < 0:
            return None
        bits = np.bincount(row[t.HEADER : t.HEADER + row[t.SIZE]], minlength=self.parts.variables)
        return bits, row[t.COST] / t.COST_UNIT

    def cost(self, bits):
        """−ln of the odds, summed over the ways to join variables in pairs."""

        def odds(members):
            if not members:
                return 1.0
            first, rest = members[0], members[1:]
            total = float(self.odds[first]) * odds(rest)
            for pair, (a, b) in enumerate(self.parts.pairs, self.parts.variables):
                if a == first and b in rest:
                    total += float(self.odds[pair]) * odds([n for n in rest if n != b])
            return total

        return -np.log(odds(np.flatnonzero(bits).tolist()))


def random_shot(seed, rows=7, columns=12):
    rng = np.random.default_rng(seed)
    checks = np.zeros((rows, columns), int)
    for column in checks.T:
        column[rng.choice(rows, rng.integers(1, 4), replace=False)] = 1
    observables = rng.integers(2, size=(1, columns))
    return Shot(checks, observables, rng.uniform(0.002, 0.1, columns)), rng


def rings(*sizes, rates, observed=()):
    """Independent rings of variables, each of which has two solutions."""
    checks = np.zeros((sum(sizes),) * 2, int)
    for start, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
        ring = np.eye(size, dtype=int) + np.roll(np.eye(size, dtype=int), 1, axis=1)
        checks[start : start + size, start : start + size] = ring
    return Shot(checks, [np.isin(np.arange(sum(sizes)), observed)], rates)


@pytest.mark.parametrize("seed", range(25))
def test_completion_solves_just_the_syndromes_that_have_a_solution(seed):
    shot, rng = random_shot(seed, rows=9, columns=10)
    count = shot.parts.variables
    for trial in range(12):
        syndrome = shot.checks @ rng.integers(2, size=count) % 2
        syndrome = rng.integers(2, size=9) if trial % 3 == 0 else syndrome
        solutions = shot.begin(syndrome)
        shot.legs.state.belief[: count * LANES : LANES] = rng.integers(-300, 600, count)
        size = _complete(shot.graph, shot.legs, shot.offer(rng.random(count) < 0.2))
        bits = np.bincount(shot.legs.queue.decisions[t.HEADER :][:size], minlength=count)
        assert bits.max() <= 1
        assert (shot.checks @ bits % 2 == syndrome).all() == bool(len(solutions))


@pytest.mark.parametrize("seed", range(25))
def test_completion_takes_the_variables_that_bp_is_least_sure_of(seed):
    shot, rng = random_shot(seed)
    truth = rng.random(shot.parts.variables) < 0.3
    solutions = shot.begin(shot.checks @ truth % 2)
    shot.legs.state.belief[: len(truth) * LANES : LANES] = np.where(truth, 5, 900)
    size = _complete(shot.graph, shot.legs, 0)
    bits = np.bincount(shot.legs.queue.decisions[t.HEADER :][:size], minlength=len(truth))
    assert any((bits == each).all() for each in solutions[~solutions[:, ~truth].any(axis=1)])


@pytest.mark.parametrize("seed", range(10))
def test_merging_takes_the_cheaper_side_of_every_cluster(seed):
    rng = np.random.default_rng(seed)
    shot = rings(5, 5, 5, rates=rng.uniform(0.005, 0.2, 15))
    first = np.tile([1, 1, 0, 1, 0], 3)
    solutions = shot.begin(shot.checks @ first % 2)
    shot.absorb(first)
    shot.absorb(1 - first)
    bits, cost = shot.kept()
    assert cost == pytest.approx(min(map(shot.cost, solutions)), abs=1e-3)
    assert cost == pytest.approx(shot.cost(bits), abs=1e-3)


def test_merging_keeps_what_each_unfinished_decision_solved():
    shot = rings(5, 5, rates=0.05)
    truth = np.array([1, 0, 0, 0, 0, 0, 1, 0, 0, 0])
    ring = shot.parts.faults[:10, 0] < 5
    shot.begin(shot.checks @ truth % 2)
    shot.absorb(truth * ring + ~ring * np.eye(10, dtype=int)[8])
    assert shot.legs.queue.solutions[t.UNSOLVED] == 2
    shot.absorb(truth * ~ring)
    assert shot.legs.queue.solutions[t.UNSOLVED] == 0
    assert shot.kept()[0].tolist() == truth.tolist()


def test_polishing_replaces_two_variables_by_a_cheaper_one():
    shot = Shot([[1, 0, 1], [1, 1, 0], [0, 1, 1]], [[0, 0, 0]], [0.05, 0.05, 0.01])
    two = np.isin(shot.parts.faults[:3, 0], (0, 1)).astype(int)
    shot.begin(shot.checks @ two % 2)
    shot.absorb(two)
    assert shot.kept()[0].tolist() == (1 - two).tolist()


def test_the_cost_sums_over_the_ways_to_pair_variables():
    x, z = np.eye(8, dtype=int).reshape(4, 2, 8).sum(axis=1).reshape(2, 2, 8)
    columns = [*x, *z, x[0] + z[0], x[0] + z[1], x[1] + z[1]]
    rates = [0.01, 0.02, 0.015, 0.005, 0.004, 0.002, 0.003]
    shot = Shot(np.array(columns).T, np.zeros((1, 7), int), rates)
    assert (shot.parts.variables, len(shot.parts.pairs)) == (4, 3)
    for bits in shot.sets[1:]:
        shot.begin(shot.checks @ bits % 2)
        shot.absorb(bits)
        assert shot.kept()[1] == pytest.approx(shot.cost(bits), abs=0.02)


@pytest.mark.parametrize("seed", range(25))
def test_each_class_ends_with_its_cheapest_solution(seed):
    shot, rng = random_shot(seed)
    solutions = shot.begin(shot.checks @ (rng.random(shot.parts.variables) < 0.25) % 2)
    costs = np.array([shot.cost(bits) for bits in solutions])
    for bits in np.tile(rng.permutation(solutions), (2, 1)):
        shot.absorb(bits)
    classes = solutions @ shot.logicals[0] % 2
    kept = [each for place in range(t.CLASSES) if (each := shot.kept(place))]
    assert len(kept) == len(set(classes))
    assert kept[0][1] == pytest.approx(costs.min(), abs=0.02)
    for bits, cost in kept:
        assert cost == pytest.approx(costs[classes == bits @ shot.logicals[0] % 2].min(), abs=0.02)


def test_the_class_with_more_odds_in_all_beats_the_one_with_the_cheapest_solution():
    # One detector: a fault that flips the observable, and three slightly rarer ones that do not.
    shot = Shot([[1, 1, 1, 1]], [[1, 0, 0, 0]], [0.012, 0.01, 0.01, 0.01])
    shot.begin([1])
    for bits in np.eye(4, dtype=int):
        chosen, gap = shot.absorb(bits)
    assert shot.kept()[0] @ shot.logicals[0] == 1
    assert shot.kept(chosen)[0] @ shot.logicals[0] == 0
    assert gap == pytest.approx(np.log(0.03 / 0.012), abs=0.2)
