"""What the error rate of a circuit or a model means, and what another rate does to it."""

import numpy as np
import pytest
import stim
from helpers import surface_circuit

import neuralbp as nb
from neuralbp.config.sources import Source
from neuralbp.io.circuits.error_model import matrices_of
from neuralbp.io.circuits.noise import noise_strength, scale_noise
from neuralbp.problems.problem import Problem

decoder_of = nb.Decoder.from_detector_error_model


def source_of(path):
    class Plain:
        error_rate = bias = qubit_rates = None
        algorithm, overcomplete = "bp4", 0

    code = {"kind": "file", "path": path, "hx": None, "hz": None, "transpose": False}
    return Source(code, Plain, Plain)


def beliefs(decoder):
    return decoder.decode(np.zeros(24, bool), soft=True).llr


def test_scaling_a_circuit_equals_generating_it_anew():
    scaled = scale_noise(surface_circuit(0.004), 0.5)
    assert scaled.approx_equals(surface_circuit(0.002), atol=1e-12)
    assert noise_strength(scaled) == 0.002


@pytest.mark.parametrize(
    ("text", "strength", "doubled"),
    [
        ("I_ERROR(0.9) 0\nM[a](0.1) 0", 0.1, "I_ERROR(0.9) 0\nM[a](0.2) 0"),
        ("II_ERROR(0.4, 0.5) 0 1\nM 0", 0, "II_ERROR(0.4, 0.5) 0 1\nM 0"),
        ("REPEAT[a] 1 {\nMPAD(0.1) 0\n}", 0.1, "REPEAT[a] 1 {\nMPAD(0.2) 0\n}"),
        ("PAULI_CHANNEL_1(0.1, 0, 0.2) 0", 0.3, "PAULI_CHANNEL_1(0.2, 0, 0.4) 0"),
        ("Z_ERROR(0.5) 0\nX_ERROR(0.1) 0", 0.1, "Z_ERROR(0.5) 0\nX_ERROR(0.2) 0"),
        ("DEPOLARIZE1(0.75) 0\nM(0.1) 0", 0.1, "DEPOLARIZE1(0.75) 0\nM(0.2) 0"),
        ("X_ERROR(0.5) 0", 0.5, "X_ERROR(1) 0"),
        (
            "E(0.2) X0\nELSE_CORRELATED_ERROR(0.25) X1\nE(0.1) X2",  # 0.2, 0.2 and 0.1
            0.4,
            "E(0.4) X0\nELSE_CORRELATED_ERROR(0.6666666666667) X1\nE(0.2) X2",
        ),
    ],
)
def test_each_channel_scales_as_stim_defines_it(text, strength, doubled):
    assert noise_strength(stim.Circuit(text)) == pytest.approx(strength)
    assert scale_noise(stim.Circuit(text), 2).approx_equals(stim.Circuit(doubled), atol=1e-9)


def test_every_link_of_a_chain_fires_in_proportion():
    links = "E(0.1) X0\nELSE_CORRELATED_ERROR(0.2) X1\nELSE_CORRELATED_ERROR(0.25) X2\nM 0 1 2\n"
    circuit = stim.Circuit(links + "".join(f"DETECTOR rec[{i}]\n" for i in (-3, -2, -1)))
    np.testing.assert_allclose(matrices_of(scale_noise(circuit, 2))[2], [0.2, 0.36, 0.36])
    with pytest.raises(ValueError, match="above 1"):
        scale_noise(circuit, 2.5)


def test_gauges_are_no_noise():
    model = stim.DetectorErrorModel("error(0.5) D0 D1\nerror(0.01) D0 L0\nerror(0.03) D1")
    problem = Problem.from_detector_error_model(model)
    assert problem.error_rate == 0.02
    np.testing.assert_allclose(problem.channel_at(0.1)[:, 0], [0.05, 0.5, 0.15])
    assert problem.assuming(0.002).graph.prior[1] == 0


def test_python_and_the_commands_mean_the_same_by_a_rate(tmp_path):
    surface_circuit(0.005).to_file(tmp_path / "circuit.txt")
    source, decoder = source_of(tmp_path / "circuit.txt"), decoder_of(surface_circuit(0.005))
    problem = Problem.from_detector_error_model(surface_circuit(0.005))
    assert source.error_rate == problem.error_rate == 0.005
    np.testing.assert_allclose(problem.channel_at(0.002), source.problem(0.002).channel, rtol=0.02)
    own, named = (nb.simulate(decoder, error_rate=rate, max_errors=20) for rate in (None, 0.005))
    assert (own.shots, own.errors) == (named.shots, named.errors)


@pytest.mark.parametrize("prior_rate", [None, 0.01])
def test_the_same_model_gives_the_same_decoder(prior_rate):
    circuit = surface_circuit()
    model = circuit.detector_error_model()
    for first, second in [(circuit, circuit), (model, model), (circuit, model)]:
        decoder = decoder_of(first, prior_rate=prior_rate)
        assert decoder.for_detector_error_model(second).fingerprint == decoder.fingerprint


def test_a_chosen_prior_is_kept_at_another_strength():
    weak, strong = surface_circuit(0.002), surface_circuit(0.005)
    decoder, direct = (decoder_of(circuit, prior_rate=0.01) for circuit in (weak, strong))
    assert decoder.for_detector_error_model(strong).fingerprint == direct.fingerprint
    # sinter hands over the model, whose own rate is another number.
    carried = decoder.for_detector_error_model(strong.detector_error_model())
    np.testing.assert_allclose(beliefs(carried), beliefs(direct), rtol=0.01)
    decoder = decoder_of(weak.detector_error_model(), prior_rate=0.01)
    carried = decoder.for_detector_error_model(weak)
    np.testing.assert_allclose(beliefs(carried), beliefs(decoder), rtol=1e-5)


def test_nothing_is_measured_without_observables(tmp_path):
    (tmp_path / "c.stim").write_text("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]")
    decoder = decoder_of(tmp_path / "c.stim")
    assert decoder.decode([1]).correction.tolist() == [1]
    with pytest.raises(ValueError, match="no observables"):
        nb.simulate(decoder)
    with pytest.raises(ValueError, match="no observables"):
        source_of(tmp_path / "c.stim")
