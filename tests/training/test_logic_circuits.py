import pytest

from neuralbp.problems.circuits.noise import NOISE_MODELS
from neuralbp.problems.distance.bounds import distance
from neuralbp.problems.problem import Problem
from neuralbp.search.heralds import find_heralds
from neuralbp.training.effort.logic import logic_circuit

OBSERVABLES = {"cnot3": 3, "color_gates3": 2, "honeycomb4": 2, "xyz3": 1, "erasure3": 1}


def circuit_of(name, noise="si1000", rounds=None):
    return logic_circuit(name, noise=noise, error_rate=0.001, rounds=rounds)


@pytest.mark.parametrize("noise", NOISE_MODELS)
@pytest.mark.parametrize("name", OBSERVABLES)
def test_detectors_and_observables_are_deterministic_and_none_is_missing(name, noise):
    for rounds in range(1, 7):
        circuit = circuit_of(name, noise, rounds)
        sampler = circuit.without_noise().compile_detector_sampler(seed=0)
        assert not sampler.sample(64, append_observables=True).any()
        assert circuit.num_observables == OBSERVABLES[name]
        # On a torus one more parity is fixed: that of all faces of two colors.
        missing = int(name == "honeycomb4")
        if (name, rounds) == ("xyz3", 1):
            missing = 3  # nothing but Z is measured, so each of the data's results is fixed
        assert len(circuit.missing_detectors()) == missing


@pytest.mark.parametrize(
    ("name", "noise", "expected"),
    [
        ("cnot3", "si1000", 3),
        ("cnot5", "uniform", 5),
        ("color_gates3", "si1000", 3),
        ("color_gates5", "phenomenological", 5),
        ("honeycomb4", "uniform", 4),
        ("honeycomb6", "si1000", 6),
        ("xyz3", "uniform", 2),
        ("xyz5", "phenomenological", 5),
        ("erasure3", "phenomenological", 3),
        ("erasure5", "si1000", 5),
    ],
)
def test_distance(name, noise, expected):
    bounds = distance(circuit_of(name, noise), seconds=60)
    assert bounds.lower == bounds.upper == expected


def test_each_qubit_of_each_cnot_has_a_herald():
    problem = Problem.from_detector_error_model(circuit_of("erasure3", rounds=2))
    assert len(find_heralds(problem)[0]) == 2 * 24 * 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("surface3", {}, "as in cnot3"),
        ("cnot1", {}, "The distance"),
        ("xyz4", {}, "as in xyz5"),
        ("honeycomb5", {}, "even"),
        ("cnot3", {"noise": "sd6"}, "si1000"),
        ("cnot3", {"error_rate": 0.2}, "from 0 to 0.15"),
        ("cnot3", {"rounds": 0}, "rounds"),
    ],
)
def test_bad_arguments_are_explained(name, options, message):
    with pytest.raises(ValueError, match=message):
        logic_circuit(name, **{"noise": "si1000", "error_rate": 0.001} | options)
