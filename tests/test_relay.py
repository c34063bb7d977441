import numpy as np
import pytest
from helpers import depolarize, pauli_syndromes

import neuralbp as nb
from neuralbp.decoder import engine_of
from neuralbp.evaluation.peers import RELAY_5, Peer
from neuralbp.evaluation.shards import Job
from neuralbp.evaluation.simulation import measure
from neuralbp.kernels import relay
from neuralbp.trials import Trials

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


def test_untrained_legs_match_relay_bp():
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
