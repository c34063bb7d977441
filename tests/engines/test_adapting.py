"""`Decoder.adapted`, on devices whose true priors are known."""

import numpy as np
import pytest

import neuralbp as nb
from benchmarks.device import with_noisy_qubits

CIRCUIT = nb.memory_circuit("surface3", rounds=6, error_rate=0.002)


def mismatch(decoder, truth):
    """The squared error of the weights, by how often each fault happens."""
    return np.average(np.log(decoder.priors / truth) ** 2, weights=truth)


@pytest.mark.parametrize("options", [{}, {"effort": None}, {"window": 4}], ids=str)
def test_priors_follow_noisy_qubits_and_otherwise_stay(options, tmp_path):
    decoder, drifted = (
        nb.Decoder.from_circuit(CIRCUIT, **options),
        with_noisy_qubits(CIRCUIT, [1, 10], 5),
    )
    truth, before = nb.Decoder.from_circuit(drifted).priors, decoder.fingerprint
    adapted = decoder.adapted(drifted.compile_detector_sampler(seed=0).sample(10_000))
    assert mismatch(adapted, truth) < mismatch(decoder, truth) / 5
    steady = decoder.adapted(CIRCUIT.compile_detector_sampler(seed=1).sample(10_000))
    assert mismatch(steady, decoder.priors) < 0.005 and decoder.fingerprint == before
    adapted.save(tmp_path / "d.safetensors")
    assert nb.Decoder.load(tmp_path / "d.safetensors").fingerprint == adapted.fingerprint != before
    assert np.array_equal(adapted.columns, decoder.columns)


def test_a_code_learns_its_bias():
    code = nb.Code.named("bb72")
    decoder = nb.Decoder.from_code(code, error_rate=0.015, effort="fast")
    phases = np.random.default_rng(0).random((5000, 72)) < 0.02
    x, z, y = decoder.adapted(phases @ (decoder.checks.toarray() & 1).T % 2).priors.mean(axis=0)
    assert z == pytest.approx(0.02, rel=0.15) and max(x, y) < 0.001


@pytest.mark.parametrize("shots", [0, 20])
def test_too_few_shots_warn_and_change_nothing(shots):
    decoder = nb.Decoder.from_circuit(CIRCUIT)
    with pytest.warns(UserWarning, match="Give more shots"):
        adapted = decoder.adapted(CIRCUIT.compile_detector_sampler(seed=0).sample(shots))
    assert adapted.fingerprint == decoder.fingerprint


def test_what_cannot_happen_and_what_is_no_noise_stay():
    checks, rates = np.eye(4, 5) + np.eye(4, 5, 1), [0.01, 0, 0.5, 1, 0.01]
    decoder = nb.Decoder.from_check_matrix(checks, error_rate=rates, effort="fast")
    errors = np.random.default_rng(0).random((5000, 5)) < [0.1, 0, 0.5, 1, 0.01]
    priors = decoder.adapted(errors @ checks.T % 2).priors
    assert priors[1:4].tolist() == [0, 0.5, 1] and priors[0] > 0.05
