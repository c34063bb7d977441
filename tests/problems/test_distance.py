import math
from itertools import combinations, product

import numpy as np
import pytest
import stim
from scipy.sparse import csr_array

import neuralbp as nb
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.distance import bounds as bounds_module
from neuralbp.problems.distance import clusters, light
from neuralbp.problems.distance.bounds import distance
from neuralbp.problems.distance.faults import Faults, is_logical
from neuralbp.problems.distance.light import light_logicals


def random_problem(seed, heaviest=4):
    """Columns near one another, some of them sums of two others, as in a circuit."""
    random = np.random.default_rng(seed)
    rows, count = random.integers(6, 14), random.integers(8, 22)
    both = np.zeros((rows + random.choice([1, 2, 70]), count), np.uint8)
    for n in range(count):
        both[random.choice(rows, random.integers(1, heaviest + 1), replace=False), n] = 1
        both[rows:, n] = random.random(len(both) - rows) < 0.3 / (len(both) - rows)
        if n > 3 and heaviest > 2 and random.random() < 0.3:
            both[:, n] = both[:, random.choice(n, 2, replace=False)].sum(axis=1) % 2
    return both[:rows], both[rows:]


def fewest_faults(checks, observables):
    """By a breadth-first search of every syndrome, for one observable at a time."""
    best, flipped = math.inf, 1 << len(checks)
    for row in observables[observables.any(axis=1)]:
        columns = np.vstack([checks, row]).T @ (1 << np.arange(len(checks) + 1))
        seen, front, steps = np.zeros(2 * flipped, bool), np.zeros(1, int), 0
        while len(front) and not seen[flipped]:
            reached = np.zeros_like(seen)
            reached[front[:, None] ^ columns] = True
            front, seen, steps = np.flatnonzero(reached & ~seen), seen | reached, steps + 1
        best = min(best, steps if seen[flipped] else math.inf)
    return best


def model_of(checks, observables, seed):
    random = np.random.default_rng(seed)
    lines = [
        f"detector({', '.join(map(str, random.integers(4, size=2)))}) D{m}"
        for m in range(len(checks))
    ]
    for fired, flips in zip(checks.T, observables.T, strict=True):
        targets = [f"D{m}" for m in fired.nonzero()[0]] + [f"L{k}" for k in flips.nonzero()[0]]
        lines.append(f"error({random.uniform(0.01, 0.1)}) {' '.join(targets)}")
    return stim.DetectorErrorModel(
        "\n".join([*lines, f"logical_observable L{len(observables) - 1}"])
    )


@pytest.fixture
def proven(monkeypatch):
    """The lower bounds as they are claimed, before a witness can cap one that is too high."""
    claims, raise_bound = [], bounds_module._Race._raise

    def recorded(race, index, bound):
        raise_bound(race, index, bound)
        claims.append(min(race._lowers))

    monkeypatch.setattr(bounds_module._Race, "_raise", recorded)
    return claims


@pytest.mark.parametrize("work", [1, 2**20])
def test_the_proof_alone_finds_the_distance_and_every_lightest_logical(monkeypatch, work):
    monkeypatch.setattr(clusters, "_WORK_PER_CALL", work)
    seen = set()
    for seed in range(150):
        checks, observables = random_problem(seed)
        faults = Faults.of(csr_array(checks), csr_array(observables), np.arange(checks.shape[1]))
        steps = list(clusters.rising_bounds(faults))
        found = {tuple(logical) for _, logical in steps if logical is not None}
        seen.add(truth := fewest_faults(checks, observables))
        assert (steps[-1][0] if found else math.inf) == truth, seed
        if 3 <= truth <= 5:
            sets = np.array(list(combinations(range(faults.count), truth)))
            fired, flipped = (
                (matrix.toarray()[:, sets].sum(axis=2) % 2).any(axis=0)
                for matrix in (faults.checks, faults.observables)
            )
            assert found == set(map(tuple, sets[flipped & ~fired])), seed
        for logical in found:
            assert len(logical) == truth
            assert is_logical(checks, observables, faults.origin[list(logical)])
    assert seen >= {2, 3, 4, 5, 6, 7, math.inf}


@pytest.mark.parametrize("heaviest", [2, 4])
def test_models_against_brute_force(heaviest, proven):
    for seed in range(200, 240):
        checks, observables = random_problem(seed, heaviest)
        bounds = distance(model_of(checks, observables, seed))
        assert bounds.lower == bounds.upper == fewest_faults(checks, observables), seed
        assert (bounds.witness is None) == (bounds.upper == math.inf)
        assert proven.pop() <= bounds.upper, seed


def anticommuting(paulis, errors):
    return ((errors & 1) @ (paulis >> 1).T + (errors >> 1) @ (paulis & 1).T) % 2


def test_codes_that_are_not_css_against_brute_force():
    random, errors = np.random.default_rng(0), np.array(list(product(range(4), repeat=7)))
    seen = set()
    for _ in range(25):
        checks, allowed = np.zeros((0, 7), int), errors
        while len(checks) < 6:
            checks = np.vstack([checks, random.choice(allowed)])
            allowed = allowed[~anticommuting(checks, allowed).any(axis=1)]
        code = nb.Code(checks)
        logicals = allowed[anticommuting(code.logicals, allowed).any(axis=1)]
        bounds = distance(code)
        assert bounds.lower == bounds.upper == (logicals > 0).sum(axis=1).min()
        assert (logicals == bounds.witness).all(axis=1).any()
        assert np.count_nonzero(bounds.witness) == bounds.upper
        seen.add(bounds.upper)
    assert len(seen) > 1


@pytest.mark.parametrize(("name", "known"), [("gross", 12), ("gb48", 8), ("toric8", 8)])
@pytest.mark.parametrize("rotated", [False, True])
def test_published_distances(name, known, rotated):
    checks = nb.Code.named(name).checks.copy()
    if rotated:  # no longer CSS, but as good
        checks[:, ::2] = np.array([0, 3, 1, 2])[checks[:, ::2]]
    bounds = distance(nb.Code(checks))
    assert (bounds.lower, bounds.upper, str(bounds)) == (known, known, str(known))


def test_a_lighter_logical_that_needs_both_sectors_is_found():
    """Each sector alone has a lighter one, and its own faults only a heavier one."""
    chain = "".join(f"error(0.01) D{m} D{m + 1}\n" for m in range(7))
    model = stim.DetectorErrorModel(
        f"error(0.01) D0 L0\n{chain}error(0.01) D7\nerror(0.01) D0 D8 D9 D10\n"
        "error(0.01) D8\nerror(0.01) D9\nerror(0.01) D10\nerror(0) D0"
    )
    bounds = distance(model)
    assert bounds.lower == bounds.upper == 5


@pytest.mark.parametrize(
    ("task", "known"), [("surface_code:rotated_memory_x", 5), ("color_code:memory_xyz", 3)]
)
def test_circuits_agree_with_stim(tmp_path, task, known):
    circuit = stim.Circuit.generated(task, distance=5, rounds=4, after_clifford_depolarization=0.01)
    found = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=4,
        dont_explore_edges_increasing_symptom_degree=True,
    )
    circuit.to_file(tmp_path / "circuit.txt")
    bounds = distance(tmp_path / "circuit.txt")
    assert bounds.lower == bounds.upper == len(found) == known
    decoder = nb.Decoder.from_detector_error_model(circuit)
    assert not (decoder.checks @ bounds.witness % 2).any() and bounds.witness.sum() == known
    explained = circuit.explain_detector_error_model_errors(dem_filter=bounds.errors)
    assert len(explained) == known and all(each.circuit_error_locations for each in explained)


def test_a_bicycle_circuit_is_proven():
    assert str(distance(memory_circuit("bb72", error_rate=0.001))) == "6"


def test_rounds_that_keep_a_collapsed_logical_from_closing(monkeypatch, proven):
    """Faults whose detectors lie in different rounds need wrong measurements to join them."""
    monkeypatch.setattr(bounds_module._Race, "_walks", lambda race: [])
    for seed in range(30):
        random = np.random.default_rng(seed)
        checks = np.zeros((14, 27), np.uint8)
        for n in range(10):  # each in two spellings
            sites = random.choice(7, 3, replace=False)
            checks[sites + 7 * (random.random((2, 3)) < 0.2), [[n], [n + 10]]] = 1
        checks[:, 20:] = np.tile(np.eye(7), (2, 1))
        observables = np.pad(np.tile(random.random((2, 10)) < 0.3, 2), [(0, 0), (0, 7)])
        bounds = distance(model_of(checks, observables, seed))
        assert bounds.lower == bounds.upper == fewest_faults(checks, observables), seed
        assert proven.pop() <= bounds.upper, seed


def test_bounds_that_do_not_meet_in_time_still_hold():
    code = nb.Code.named("ghp882")
    bounds = distance(code, seconds=0.2)
    assert bounds.lower <= 24 and bounds.lower < bounds.upper == np.count_nonzero(bounds.witness)
    assert not anticommuting(code.checks, bounds.witness).any()
    assert anticommuting(code.logicals, bounds.witness).any()
    assert str(bounds) == f"{bounds.lower} to {bounds.upper}"


def test_a_code_in_a_file(tmp_path):
    (tmp_path / "code.txt").write_text("XXXX\nZZZZ\n")
    assert distance(str(tmp_path / "code.txt")).upper == 2


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (nb.Code.from_paulis(["XX", "ZZ"]), {}, "no logical qubit"),
        (stim.DetectorErrorModel("error(0.1) D0"), {}, "no observables"),
        (stim.Circuit("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), {}, "no noise"),
        ([[1, 1]], {}, "Code.from_css"),
        ("gross", {}, "Code.named"),
        (nb.Code.named("five_qubit"), {"seconds": math.nan}, "seconds"),
    ],
)
def test_what_has_no_distance_is_refused(source, options, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        distance(source, **options)


def test_light_logicals_are_distinct_minimal_and_begin_with_the_cheapest():
    for seed in range(30):
        checks, observables = (matrix[:, :14] for matrix in random_problem(seed))
        count = checks.shape[1]
        costs = np.random.default_rng(seed).uniform(1, 5, count)
        costs[0] = np.inf
        sets = np.arange(0, 2**count, 2)[1:, None] >> np.arange(count) & 1
        cycles = sets[~(sets @ checks.T % 2).any(axis=1)]
        logicals = cycles[(cycles @ observables.T % 2).any(axis=1)]
        found = light_logicals(
            csr_array(checks), csr_array(observables), costs, seconds=None, rounds=20
        )
        prices = [costs[columns].sum() for columns in found]
        assert prices == sorted(prices) and len(set(map(tuple, found))) == len(found)
        assert prices[:1] == pytest.approx(sorted(logicals[:, 1:] @ costs[1:])[:1])
        for columns in found:
            assert is_logical(checks, observables, columns)
            assert (cycles.sum(axis=1) == cycles[:, columns].sum(axis=1)).sum() == 1


def test_a_walk_takes_more_rows_until_a_logical_fits(monkeypatch):
    monkeypatch.setattr(light, "_FIRST_ROWS", 4)
    monkeypatch.setattr(light, "_WORDS_PER_CALL", 50)
    ring = csr_array(np.eye(100, dtype=np.uint8) + np.roll(np.eye(100, dtype=np.uint8), 1, axis=0))
    [found] = light_logicals(
        ring, csr_array(np.eye(1, 100, dtype=np.uint8)), seconds=None, rounds=1
    )
    assert found.tolist() == list(range(100))
