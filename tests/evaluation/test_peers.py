import pickle

import numpy as np
import pymatching
import pytest
import stim
from helpers import surface_circuit
from scipy.sparse import csr_matrix

import neuralbp as nb
from neuralbp.evaluation.peers.decomposition import decomposed
from neuralbp.evaluation.peers.ldpc import usable_osd_order
from neuralbp.evaluation.peers.peer import Peer, baseline_peer
from neuralbp.problems.codes.constructions import toric
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Trials

CIRCUIT = surface_circuit(0.008, distance=5, rounds=3)


def failures(peer, problem, shots):
    trials = Trials(problem)
    return trials.attempt(peer, trials.sample(shots, np.random.SeedSequence(0)))[1].sum()


def test_correlated_matching_uses_the_y_errors_of_a_code():
    problem = Problem.from_code(nb.Code(toric(6)), error_rate=0.07)
    plain, correlated = (
        failures(Peer(name, problem, {}), problem, 4000)
        for name in ("pymatching", "pymatching_correlated")
    )
    assert 0 < correlated < 0.7 * plain


@pytest.mark.parametrize("correlated", [False, True])
def test_matching_on_a_circuit_is_what_pymatchings_users_get(correlated):
    name, mode = "pymatching" + "_correlated" * correlated, {"enable_correlations": correlated}
    peer = Peer(name, Problem.from_detector_error_model(CIRCUIT), {}, CIRCUIT)
    events = CIRCUIT.compile_detector_sampler(seed=0).sample(2000).astype(np.uint8)
    theirs = pymatching.Matching.from_stim_circuit(CIRCUIT, **mode).decode_batch(events, **mode)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(peer)).correct(events).observables, theirs
    )


@pytest.mark.parametrize("origin", [None, CIRCUIT.detector_error_model()], ids=["none", "whole"])
def test_our_decomposition_keeps_every_error_and_does_as_well_as_stims(origin):
    problem = Problem.from_detector_error_model(CIRCUIT)
    again = Problem.from_detector_error_model(decomposed(problem, origin))
    problem.require_same_structure(again)
    np.testing.assert_allclose(again.channel, problem.channel)
    ours, stims = (
        failures(Peer("pymatching_correlated", problem, {}, given), problem, 8000)
        for given in (origin, CIRCUIT)
    )
    assert 0 < ours < 1.15 * stims


@pytest.mark.parametrize("name", ["pymatching", "pymatching_correlated"])
def test_matching_refuses_errors_that_do_not_split(name):
    model = stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0\nerror(0.1) D0 D1\nerror(0.1) D2")
    code = Problem.from_code(nb.Code.named("gb46"), error_rate=0.05)
    for problem, origin in [(Problem.from_detector_error_model(model), model), (code, None)]:
        with pytest.raises(ValueError, match="two checks"):
            Peer(name, problem, {}, origin).prepare()


@pytest.mark.parametrize(
    ("checks", "order"),
    [(np.eye(3), 0), (np.ones((5, 4)), 3), (np.ones((20, 12)), 10), (np.ones((1, 40)), 10)],
)
def test_the_osd_order_is_at_most_the_columns_less_the_rank(checks, order):
    assert usable_osd_order(csr_matrix(checks.astype(np.uint8)), 10) == order


@pytest.mark.parametrize(("columns", "order"), [(3, 0), (4, 1)])
def test_ldpc_is_given_that_order(monkeypatch, columns, order):
    import ldpc

    given, real = [], ldpc.BpOsdDecoder
    monkeypatch.setattr(ldpc, "BpOsdDecoder", lambda h, **o: given.append(o) or real(h, **o))
    checks = np.eye(3, columns, dtype=int) + np.eye(3, columns, 1, dtype=int)
    problem = Problem.from_check_matrix(checks, error_rate=0.1)
    peer = baseline_peer("bp_osd", problem, {"schedule": "parallel", "max_iter": 1}, {}, None)
    syndromes = np.unpackbits(np.arange(8, dtype=np.uint8)[:, None], axis=1)[:, 5:]
    assert peer.correct(syndromes).converged.all()
    assert [options["osd_order"] for options in given] == [order]
