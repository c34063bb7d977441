"""Every step that costs, completes, merges or judges a solution uses the shot's own priors."""

import numpy as np
import pytest
import stim
from helpers import assert_same, settled
from scipy.sparse import csr_array

import neuralbp as nb
from neuralbp.problems.sampling import columns_of, parities
from neuralbp.search.spec import EFFORTS

SURFACE = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.001
)


def costs_under(priors):
    return np.log(np.maximum(1 - priors, 1e-30) / np.maximum(priors, 1e-30))


def faults_and_events(decoder, shots, per_shot):
    rates = decoder.priors * per_shot / decoder.priors.sum()
    faults = np.random.default_rng(0).random((shots, len(rates))) < rates
    return faults, faults @ decoder.checks.T % 2


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_prior_of_0_forbids_and_one_of_1_demands(effort):
    decoder = nb.Decoder.from_circuit(SURFACE, effort=effort)
    each = np.eye(len(decoder.priors))
    result = decoder.decode_batch(decoder.checks.T.toarray(), priors=each)
    np.testing.assert_array_equal(result.correction, each)
    np.testing.assert_array_equal(result.observables, decoder.observables.T.toarray())
    assert decoder.decode(decoder.checks[:, [65]].toarray()[:, 0], priors=each[65]).confidence > 0.9


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("rest", [0, 1], ids=["forbidden", "own"])
@pytest.mark.parametrize("flag", [1, 0.9, 0.5])
def test_no_answer_costs_more_than_the_flagged_truth(flag, rest, effort):
    decoder = nb.Decoder.from_circuit(SURFACE, effort=effort)
    faults, events = faults_and_events(decoder, 300, 4)
    priors = np.where(faults, flag, rest * decoder.priors)
    result = decoder.decode_batch(events, priors=priors)
    assert ((result.correction - faults * 1.0) * costs_under(priors)).sum(axis=1).max() < 1e-4
    np.testing.assert_array_equal(result.correction @ decoder.checks.T % 2, events)
    np.testing.assert_array_equal(result.correction @ decoder.observables.T % 2, result.observables)


def test_a_decoder_built_on_flags_keeps_to_them_too():
    model = nb.Decoder.from_circuit(SURFACE)
    for faults, events in zip(*faults_and_events(model, 12, 8), strict=True):
        decoder = nb.Decoder.from_check_matrix(
            model.checks, error_rate=0.9 * faults, observables=model.observables, effort="fast"
        )
        np.testing.assert_array_equal(decoder.decode(events).correction, faults)


@pytest.mark.parametrize("pauli", [1, 2, 3])
def test_a_code_keeps_to_the_paulis_that_a_shot_allows(pauli):
    decoder = nb.Decoder.from_code(nb.Code.named("bb72"), error_rate=0.02, effort="fast")
    allowed = np.random.default_rng(0).random((200, 72)) < 0.25
    errors = (allowed * (np.arange(72) % 2) * pauli).astype(np.uint8)
    priors = allowed[:, :, None] * (np.arange(1, 4) == pauli) * 0.5
    events = parities(columns_of(decoder.checks, quaternary=True), errors)
    result = decoder.decode_batch(events, priors=priors)
    assert result.converged.all()
    assert ((result.correction == 0) | allowed & (result.correction == pauli)).all()


def test_sparse_priors_give_the_answers_of_dense_ones_and_leave_nothing_behind():
    circuit = nb.memory_circuit("surface5", error_rate=0.001)
    decoder, rng = nb.Decoder.from_circuit(circuit), np.random.default_rng(1)
    faults, _ = faults_and_events(decoder, 600, 3)
    flagged = rng.random(faults.shape) < 3 / faults.shape[1]
    flags = flagged * rng.choice([0.05, 0.5, 0.8], faults.shape)
    faults = faults ^ (rng.random(faults.shape) < flags)
    events = faults @ decoder.checks.T % 2
    before = decoder.decode_batch(events)
    sparse = decoder.decode_batch(events, priors=csr_array(flags))
    assert_same(
        sparse, decoder.decode_batch(events, priors=np.where(flagged, flags, decoder.priors))
    )
    assert_same(before, decoder.decode_batch(events))
    assert settled(decoder, events, np.where(flagged, flags, decoder.priors)).mean() > 0.6
    np.testing.assert_array_equal(sparse.correction @ decoder.checks.T % 2, events)
    np.testing.assert_array_equal(sparse.correction @ decoder.observables.T % 2, sparse.observables)
    wrong = [(each.correction != faults)[flagged].sum() for each in (sparse, before)]
    assert wrong[0] < wrong[1] / 3


def test_a_gap_is_that_of_the_second_opinions_answer():
    decoder = nb.Decoder.from_circuit(SURFACE, effort="fast")
    faults, events = faults_and_events(decoder, 3000, 8)
    result = decoder.decode_batch(events, priors=np.where(faults, 0.9, 0), gaps=True)
    assert (result.observables == faults @ decoder.observables.T % 2).mean() > 0.999
    assert (result.gaps >= 0).all()
