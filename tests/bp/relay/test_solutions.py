"""Merging a relay's solutions, the features about them, and the judge that reads the features."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import surface_circuit

import neuralbp as nb
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.relay.clusters import geometry_of
from neuralbp.bp.relay.judge import FEATURES, Judge
from neuralbp.bp.relay.tracking import Solutions
from neuralbp.decoder.decoder import engine_of
from neuralbp.problems.problem import Problem
from neuralbp.simulation.stats import counts_of
from neuralbp.simulation.stopping import SolutionLog
from neuralbp.simulation.trials import Trials

RELAY = {"max_iter": 5, "legs": 12, "solutions": 4}


def circuit_relay(**options):
    return nb.Decoder.from_detector_error_model(surface_circuit(0.02, 5), **RELAY | options)


def toric_relay(**options):
    rates = np.linspace(0.04, 0.1, 128)
    weights = {"alpha_c": 0.8, "inhibition": 0.8, "max_iter": 20}
    return nb.Decoder.from_code(
        nb.Code.named("toric8"), error_rate=rates, **RELAY | weights | options
    )


def sampled(decoder, shots):
    trials = Trials(engine_of(decoder).problem)
    return trials, trials.sample(shots, np.random.SeedSequence(0))


@pytest.mark.parametrize("relay", [circuit_relay, toric_relay])
def test_a_merged_solution_is_at_least_as_likely_as_any_that_was_found(relay):
    trials, errors = sampled(relay(), 600)
    syndromes, prior = trials.syndromes(errors), trials.problem.graph.prior
    plain, merged = (relay(merge=merge).decode_batch(syndromes) for merge in (False, True))
    np.testing.assert_array_equal(merged.iterations, plain.iterations)
    solved = merged.converged
    np.testing.assert_array_equal(trials.syndromes(merged.correction)[solved], syndromes[solved])
    costs = np.pad(prior, [(0, 0), (1, 0)])
    before, after = (costs[range(len(prior)), r.correction].sum(axis=1) for r in (plain, merged))
    assert (after < before + 1e-4).all() and (after < before - 1e-2).sum() > 3


def test_the_features_follow_a_search_on_two_rings():
    ring = np.eye(5, dtype=int) + np.roll(np.eye(5, dtype=int), 1, axis=1)
    checks = np.kron(np.eye(2, dtype=int), ring)
    problem = Problem.from_check_matrix(checks, error_rate=0.1, observables=[[1] + [0] * 9])
    best = np.empty((1, 10), np.uint8)
    solutions = Solutions(
        geometry_of(problem.graph, with_partners=True), best, merge=True, describe=True
    )

    def add(bits, spent):
        solutions.add(np.array([0]), np.array([list(map(int, bits))], np.uint8), np.array([spent]))
        return "".join(map(str, best[0])), dict(zip(FEATURES, solutions.features[0], strict=True))

    def check(found, bits, **expected):
        assert found[0] == bits
        assert {name: found[1][name] for name in expected} == pytest.approx(expected)

    llr = np.log(9)
    check(
        add("1110010000", 3), "1110010000", weight=4, largest_cluster=3, second_cluster=1, fired=4
    )
    found = add("0001101111", 10)
    check(found, "0001110000", gain=llr, excess=3 * llr, margin=llr, distance=10, cancelled=1)
    check(found, "0001110000", agreeing=1, disagreeing=1, settled_for=0, first_iterations=3)
    check(add("0001110000", 14), "0001110000", agreeing=2, repeats=1, settled_for=4, gain=0)
    check(add("1110010000", 20), "0001110000", disagreeing=2, settled_for=10, solutions=4)


@pytest.mark.parametrize("relay", [circuit_relay, toric_relay])
def test_the_crowding_features_spread_the_cost_over_neighbouring_checks(relay):
    trials, errors = sampled(relay(), 20)
    graph, errors = trials.problem.graph, trials.problem.to_graph(errors)
    geometry = geometry_of(graph, with_partners=False)
    solutions = Solutions(geometry, np.empty_like(errors), merge=False, describe=True)
    solutions.add(np.arange(20), errors.copy(), np.ones(20, np.int64))
    support = (graph.checks.toarray() > 0).astype(float)
    links = support @ support.T * (1 - np.eye(len(support)))
    links /= links.sum(axis=1, keepdims=True)
    for error, features in zip(errors, solutions.features, strict=True):
        faults = np.diag(error)[error > 0]
        flips, costs = trials.syndromes(faults), graph.prior[error > 0, error[error > 0] - 1]
        load = costs / flips.sum(axis=1) @ flips
        near, far = load @ links, load @ links @ links
        expected = [costs.sum(), near.max(), near @ load, far.max(), far @ load]
        assert features[FEATURES.index("cost") :] == pytest.approx(expected, rel=1e-5)


def test_two_faults_give_way_to_a_likelier_third():
    problem = Problem.from_check_matrix([[1, 0, 1], [1, 1, 0]], error_rate=0.1)
    best = np.empty((1, 3), np.uint8)
    solutions = Solutions(
        geometry_of(problem.graph, with_partners=True), best, merge=True, describe=False
    )
    solutions.add(np.array([0]), np.array([[0, 1, 1]], np.uint8), np.array([1]))
    assert best.tolist() == [[1, 0, 0]]


def test_a_judge_stops_where_its_network_says(tmp_path):
    spec = engine_of(circuit_relay(merge=True, trusted_iter=1)).spec
    trials, errors = sampled(nb.Decoder(spec), 500)
    solution_log = SolutionLog.of(BPEngine(spec), trials, errors)
    random = np.random.default_rng(0)
    hidden, output = random.normal(size=(5, len(FEATURES) + 1)), random.normal(size=5)
    scores = (
        np.maximum(np.log1p(solution_log.features) @ hidden[:, :-1].T + hidden[:, -1], 0) @ output
    )
    threshold = np.median(scores) + 1e-3
    judge = Judge.checked(hidden, [*output, -threshold])
    nb.Decoder(replace(spec, judge=judge)).save(tmp_path / "d")
    judged = nb.Decoder.load(tmp_path / "d")
    answer, failed = trials.attempt(engine_of(judged), errors)
    counts = counts_of(failed, answer.converged, answer.iterations)
    assert counts == solution_log.stopping_at(scores > threshold)
    assert counts.iterations < solution_log.iterations.sum()
    assert judged.fingerprint != nb.Decoder(spec).fingerprint
    traced = [len(judged.trace(syndrome).leg) for syndrome in trials.syndromes(errors[:20])]
    assert traced == answer.iterations[:20].tolist()


@pytest.mark.parametrize(
    ("hidden", "output"),
    [
        (np.ones((2, len(FEATURES))), np.ones(3)),
        (np.ones((2, len(FEATURES) + 1)), np.ones(2)),
        (np.ones((2, len(FEATURES) + 1)), [1, np.nan, 1]),
        (np.ones((0, len(FEATURES) + 1)), 1),
    ],
)
def test_a_malformed_judge_is_refused(hidden, output):
    with pytest.raises(ValueError, match="judge"):
        Judge.checked(hidden, output)
