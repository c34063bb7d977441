"""Drawing and moving sets of faults, against their probabilities by enumeration."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csc_array
from scipy.stats import chisquare

from neuralbp.simulation.rare.sets.drawing import (
    Halves,
    Noise,
    connected_boosts,
    connected_sets,
    sets_of_size,
)
from neuralbp.simulation.rare.sets.faults import Faults, Sets, random_state
from neuralbp.simulation.rare.sets.operators import Tour, missed_operators
from neuralbp.simulation.rare.sets.walking import Board, walk_blind, walk_guided

# A strip of triangles between two boundaries. Only the first two faults flip the observable.
EDGES = [(0,), (1,), (0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2,), (3,)]
CHANCES = np.array([0.1, 0.3, 0.2, 0.05, 0.25, 0.15, 0.1, 0.3, 0.2])
SITES = np.array([0, 1, 2, 3, 4, 4, 5, 6, 2])
COSTS = np.log((1 - CHANCES) / CHANCES)
SUBSETS = [x for size in range(10) for x in combinations(range(9), size)]


@pytest.fixture(scope="module")
def faults():
    checks = [[detector in edge for edge in EDGES] for detector in range(4)]
    return Faults(csc_array(np.uint8(checks)), csc_array([[1, 1] + [0] * 7]), CHANCES, SITES, COSTS)


def chance(members):
    if len(set(SITES[list(members)])) < len(members):
        return 0.0
    quiet = np.delete(1 - np.bincount(SITES, CHANCES), SITES[list(members)])
    return CHANCES[list(members)].prod() * quiet.prod()


def rows(sets):
    return [tuple(sets.row(index)) for index in range(len(sets.sizes))]


def assert_drawn_from(drawn, weights):
    counts, total = Counter(drawn), sum(weights.values())
    assert all(weights.get(key) for key in counts)
    expected = np.array(list(weights.values())) * len(drawn) / total
    seen, common = np.array([counts[key] for key in weights]), expected > 5
    cells = [np.append(x[common], x[~common].sum() + 1) for x in (seen, expected)]
    assert chisquare(*cells).pvalue > 1e-3


def logicals(faults):
    """Those without a loop."""
    sets = Sets.of(SUBSETS)
    silent, flips = ~faults.syndromes(sets).any(axis=1), faults.flips(sets)[:, 0] == 1
    loops = [set(SUBSETS[row]) for row in np.flatnonzero(silent & ~flips)[1:]]
    found = [SUBSETS[row] for row in np.flatnonzero(silent & flips)]
    return [x for x in found if not any(loop <= set(x) for loop in loops)]


@pytest.mark.parametrize("scale", [0.3, 4.0])
def test_sets_of_one_size_have_the_conditional_distribution_at_any_scale(faults, scale):
    sets = Noise(faults, scale, 3, 3).draw(20_000, np.random.default_rng(0))
    assert_drawn_from(rows(sets), {x: chance(x) for x in SUBSETS if len(x) == 3})


def test_the_chances_of_each_size_and_its_enumeration(faults):
    sums = [sum(chance(x) for x in SUBSETS if len(x) == size) for size in range(8)]
    np.testing.assert_allclose(faults.counts(1.0, 7), sums)
    listed = rows(sets_of_size(faults, 4, 0, 50)) + rows(sets_of_size(faults, 4, 50, 126))
    assert sorted(listed) == [x for x in SUBSETS if len(x) == 4 and chance(x)]


@pytest.mark.parametrize("size", [0, 2, 4])
def test_a_boost_is_how_much_likelier_planting_makes_a_shot(faults, size):
    rng, everything, draws = np.random.default_rng(1), Sets.of(SUBSETS), 20_000
    if size:
        planted = connected_sets(faults, size, draws, rng)
        boosts = connected_boosts(faults, everything)[:, size - 1]
    else:
        halves = Halves.of(faults, logicals(faults))
        planted, boosts = halves.draw(faults, draws, rng), halves.boosts(faults, everything)
    weights = {x: chance(x) * boost for x, boost in zip(SUBSETS, boosts, strict=True)}
    void = [None] * (draws - len(planted.sizes))
    drawn = rows(Noise(faults, 1.0).around(planted, rng)) + void
    assert_drawn_from(drawn, weights | {None: max(1 - sum(weights.values()), 0)})


def test_a_blind_walk_ends_in_the_distribution_of_the_noise(faults):
    sets, state = Sets.empty(10_000, 7), random_state(np.random.default_rng(2))
    walk_blind(faults.tables, Board.of(faults), sets, 2.0, 300.0, state)
    assert_drawn_from(rows(sets), {x: chance(x) * 2 ** len(x) for x in SUBSETS})


def test_a_guided_walk_favours_sets_whose_rival_is_cheap(faults):
    count, state = 6000, random_state(np.random.default_rng(3))
    sets, operators = Sets.empty(count, 7), Sets.of([(0, 3, 7)] * count, 9)
    arguments = sets, operators, 1.0, 200.0, 600.0, state, np.empty(count, bool)
    walk_guided(faults.tables, Board.of(faults), *arguments)
    everything = Sets.of(SUBSETS)
    flipping = ~faults.syndromes(everything).any(axis=1) & (faults.flips(everything)[:, 0] == 1)
    by_set, by_operator = Counter(), Counter()
    for operator in rows(everything.take(flipping)):
        for members in SUBSETS:
            margin = sum(COSTS[fault] * (1 - 2 * (fault in members)) for fault in operator)
            weight = chance(members) / (1 + np.exp(margin))
            by_set[members] += weight
            by_operator[operator] += weight
    assert_drawn_from(rows(sets), by_set)
    assert_drawn_from(rows(operators), by_operator)


def test_a_tour_weighs_all_operators_from_one(faults):
    weight = 2 * np.sqrt(CHANCES)
    weights = {x: weight[list(x)].prod() for x in logicals(faults)}
    tour = Tour.of(faults, Sets.of([(0, 3, 7)]), weight, 9)
    drawn = tour.walk(faults, 5000, 200, random_state(np.random.default_rng(4)))
    assert_drawn_from(rows(drawn), weights)
    assert tour.weight_of(5000 * 200) == pytest.approx(sum(weights.values()), rel=0.04)


def test_a_missed_operator_has_no_loops_and_ignores_the_order_of_the_faults(faults):
    truths, answers = Sets.of([(0, 3, 4, 5), (5, 4, 3, 0), (2,)]), Sets.of([(7, 6), (6, 7), (0, 1)])
    assert rows(missed_operators(faults, truths, answers)) == [(0, 3, 7), (0, 3, 7), ()]
