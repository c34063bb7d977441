import numpy as np
import pytest
from helpers import depolarize, pauli_syndromes, surface_circuit

import neuralbp as nb
from neuralbp.bp.relay import chain as relay
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.peers.peer import Peer
from neuralbp.evaluation.peers.relay_bp import RELAY_5
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stopping import Rule, survey, thriftiest
from neuralbp.simulation.trials import Trials

CODE = nb.Code.named("bb72")
SYNDROMES = pauli_syndromes(CODE.checks, depolarize(700, 72, 0.1))


def test_a_relay_returns_the_likeliest_of_its_solutions():
    rates = np.linspace(0.05, 0.15, 72)
    decoder = nb.Decoder.from_code(CODE, error_rate=rates, max_iter=6, legs=8, solutions=3)
    result, cost, choices = (
        decoder.decode_batch(SYNDROMES[:80]),
        np.log((1 - rates) / (rates / 3)),
        0,
    )
    for shot, syndrome in enumerate(SYNDROMES[:80]):
        trace = decoder.trace(syndrome)
        solutions = trace.correction[~trace.unsatisfied.any(axis=1)]
        assert len(solutions) == 3 or (len(solutions) < 3 and trace.leg[-1] == 7)
        assert (result.iterations[shot], result.converged[shot]) == (
            len(trace.leg),
            len(solutions) > 0,
        )
        if len(solutions):
            costs = (solutions > 0) @ cost
            assert (result.correction[shot] > 0) @ cost == pytest.approx(costs.min())
            choices += costs.argmin() > 0
    assert choices > 0


@pytest.mark.parametrize("solutions", [1, 2])
def test_queueing_between_legs_changes_no_result(monkeypatch, solutions):
    decoder = nb.Decoder.from_code(CODE, error_rate=0.1, max_iter=3, legs=9, solutions=solutions)
    expected = decoder.decode_batch(SYNDROMES, threads=1, soft=True)
    monkeypatch.setattr(relay, "_QUEUE_BYTES", 50_000)
    np.testing.assert_equal(
        vars(decoder.decode_batch(SYNDROMES, threads=1, soft=True)), vars(expected)
    )


@pytest.mark.parametrize("soft", [False, True])
def test_quick_solutions_are_trusted_and_the_others_are_not(soft):
    options = {"error_rate": 0.1, "max_iter": 6, "memory": 0.125}
    relay = options | {"legs": 8, "solutions": 3}
    trusting = nb.Decoder.from_code(CODE, **relay, trusted_iter=3)
    first, wary, result = (
        decoder.decode_batch(SYNDROMES, soft=soft)
        for decoder in (*(nb.Decoder.from_code(CODE, **o) for o in (options, relay)), trusting)
    )
    quick = first.converged & (first.iterations <= 3)
    assert 0 < quick.sum() < first.converged.sum()
    for name in ["correction", "converged", "iterations"] + ["llr"] * soft:
        for shots, expected in [(quick, first), (~quick, wary)]:
            np.testing.assert_equal(getattr(result, name)[shots], getattr(expected, name)[shots])
    assert [len(trusting.trace(s).leg) for s in SYNDROMES[:30]] == result.iterations[:30].tolist()


@pytest.mark.parametrize("on_circuit", [False, True])
def test_one_survey_counts_what_each_stopping_rule_would(on_circuit):
    def job(rule):
        options = {"max_iter": 4, "legs": 6, **rule._asdict()}
        engine = engine_of(
            nb.Decoder.from_detector_error_model(surface_circuit(0.02), **options)
            if on_circuit
            else nb.Decoder.from_code(CODE, error_rate=np.linspace(0.05, 0.15, 72), **options)
        )
        return Job(engine, Trials(engine.problem), seed=0)

    counts = survey(job(Rule(4, 1)), 250, None, threads=2)
    assert len(counts) == 16 and len({stats.errors for stats in counts.values()}) > 1
    assert counts == {rule: measure(job(rule), 250, None, 1) for rule in counts}


def test_thrift_trades_errors_against_iterations():
    counts = {
        Rule(1, 0): nb.Stats(10_000, 130, iterations=30_000),
        Rule(3, 0): nb.Stats(10_000, 102, iterations=60_000),
        Rule(9, 0): nb.Stats(10_000, 100, iterations=240_000),
    }
    assert [thriftiest(counts, thrift).solutions for thrift in (0.001, 0.1, 1)] == [9, 3, 1]


def test_untrained_legs_match_relay_bp():
    pytest.importorskip("relay_bp")
    options = {"schedule": "parallel", "method": "min_sum", "max_iter": 80}
    hx = nb.Code.named("gross").checks[:72]
    logicals = nb.Code.named("gross").logicals
    noise = {"error_rate": 0.05, "observables": logicals[(logicals == 1).any(axis=1)]}
    ours, alone = (
        engine_of(nb.Decoder.from_check_matrix(hx, legs=n, **noise, **options)) for n in (11, 1)
    )
    theirs = Peer("relay_bp", ours.problem, RELAY_5 | {"num_sets": 10, "stop_nconv": 1})
    a, b, c = (
        measure(Job(d, Trials(ours.problem), 0), 6000, None, 1) for d in (ours, theirs, alone)
    )
    assert a.errors == pytest.approx(b.errors, rel=0.15)
    assert a.mean_iterations == pytest.approx(b.mean_iterations, rel=0.2)
    assert a.interval[1] < c.interval[0]
