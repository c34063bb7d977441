"""Confidence and gaps, against exact odds and against counted errors."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import stim
from helpers import assert_same
from scipy.sparse import block_diag, csr_array

import neuralbp as nb
from neuralbp.search.spec import EFFORTS

UNSEEN = stim.DetectorErrorModel(
    "error(0.01) D0 L0\nerror(0.01) D0 D1\nerror(0.01) D1\nerror(0.3) L0"
)
HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])


@pytest.mark.parametrize("effort", EFFORTS)
def test_faults_that_no_detector_sees_count(effort):
    decoder = nb.Decoder.from_circuit(UNSEEN, effort=effort)
    result = decoder.decode([0, 0], gaps=True)
    assert result.confidence == pytest.approx(0.7, abs=0.005)
    assert result.gaps[0] == pytest.approx(np.log(7 / 3), abs=0.01)
    priors = np.where(decoder.priors == 0.3, 0.8, decoder.priors)
    result = decoder.decode([0, 0], priors=priors)
    assert result.observables == [1] and result.confidence == pytest.approx(0.8, abs=0.005)


def test_a_qubit_that_no_check_protects_counts():
    code = nb.Code.from_paulis(["ZZI", "IZZ"])
    decoder = nb.Decoder.from_code(code, error_rate=0.06, effort="balanced")
    assert decoder.decode([0, 0]).confidence == pytest.approx((0.94 / 0.96) ** 3, abs=0.01)


@pytest.mark.parametrize("form", [None, np.array, csr_array])
def test_independent_blocks_multiply_their_confidences(form):
    options, blocks = {"error_rate": 0.03, "effort": "balanced"}, 40
    one = nb.Decoder.from_check_matrix(HAMMING, observables=np.ones((1, 7)), **options)
    checks, observables = (block_diag([m] * blocks) for m in (HAMMING, np.ones((1, 7))))
    whole = nb.Decoder.from_check_matrix(checks, observables=observables, **options)
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((1500, 7 * blocks)) < 0.02 * (form is not None), 0.1, 0.03)
    errors = rng.random(rows.shape) < rows
    events, wanted = errors @ checks.T % 2, {"gaps": True, "soft": True}
    result = whole.decode_batch(events, priors=form and form(rows), **wanted)
    each = one.decode_batch(events.reshape(-1, 3), priors=rows.reshape(-1, 7), **wanted)
    np.testing.assert_allclose(result.confidence, each.confidence.reshape(-1, blocks).prod(axis=1))
    for name in ("correction", "observables", "gaps", "llr"):
        expected = getattr(each, name).reshape(1500, -1)
        np.testing.assert_allclose(getattr(result, name), expected, rtol=1e-5, atol=1e-6)
    wrong = (result.observables != errors @ observables.T % 2).any(axis=1)
    assert 0.6 < (1 - result.confidence).sum() / wrong.sum() < 1.5


@pytest.mark.parametrize("seed", range(8))
def test_gaps_are_near_the_exact_log_odds(seed):
    rng = np.random.default_rng(seed)
    checks, observables = np.zeros((8, 14), int), rng.integers(2, size=(2, 14))
    for column in checks.T:
        column[rng.choice(8, rng.integers(1, 4), replace=False)] = 1
    rates = rng.uniform(0.002, 0.03, 14)
    errors = np.array(list(itertools.product((0, 1), repeat=14)))
    odds, names = np.exp(errors @ np.log(rates / (1 - rates))), errors @ checks.T % 2
    syndromes = np.unique(names[errors.sum(axis=1) <= 2], axis=0)
    decoder = nb.Decoder.from_check_matrix(
        checks, error_rate=rates, observables=observables, effort="accurate"
    )
    result = decoder.decode_batch(syndromes, gaps=True)
    for syndrome, flips, gaps in zip(syndromes, result.observables, result.gaps, strict=True):
        fits = (names == syndrome).all(axis=1)
        right = errors[fits] @ observables.T % 2 == flips
        exact = np.log(odds[fits] @ right / (odds[fits] @ ~right))
        # Odds beyond a million come from rivals of five faults or more, which the exhaustive search
        # does not reach. There the legs need only show that the odds are that large.
        np.testing.assert_allclose(gaps.clip(max=14), exact.clip(max=14), atol=1.5)


def test_an_observable_that_cannot_be_wrong_has_the_largest_gap_and_an_unsolved_shot_none():
    model = stim.DetectorErrorModel("error(0.1) D0 L0\ndetector D1")
    result = nb.Decoder.from_circuit(model).decode_batch([[1, 0], [1, 1]], gaps=True)
    assert result.gaps.tolist() == [[100], [0]]


def test_gaps_predict_the_errors_and_change_no_answer():
    circuit = nb.memory_circuit("surface5", noise="uniform", error_rate=0.005)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(8000, separate_observables=True)
    decoder = nb.Decoder.from_circuit(circuit)
    plain, result = decoder.decode_batch(events), decoder.decode_batch(events, gaps=True)
    assert plain.gaps is None and result.gaps.shape == (8000, 1)
    assert_same(plain, replace(result, gaps=None))
    np.testing.assert_array_equal(decoder.decode(events[7], gaps=True).gaps, result.gaps[7])
    wrong, gaps = (result.observables != flips)[:, 0], result.gaps[:, 0]
    assert 0.7 < (1 / (1 + np.exp(gaps))).sum() / wrong.sum() < 1.4
    assert wrong[gaps > np.quantile(gaps, 0.2)].mean() < wrong.mean() / 10


def test_windows_say_why_they_give_no_gaps():
    circuit = nb.memory_circuit("surface3", rounds=9, error_rate=0.001)
    with pytest.raises(ValueError, match="without a window"):
        nb.Decoder.from_circuit(circuit, window=4).decode([0] * circuit.num_detectors, gaps=True)
