import pytest
import stim

from neuralbp.io.circuits.noise import noise_strength, scale_noise


def two_qubit(*chances):
    return f"PAULI_CHANNEL_2({', '.join(map(str, [*chances, *[0] * (15 - len(chances))]))}) 0 1"


@pytest.mark.parametrize(
    "gauge",
    [
        "Z_ERROR(0.5) 0",
        "DEPOLARIZE1(0.75) 0",
        "DEPOLARIZE2(0.9375) 0 1",
        "PAULI_CHANNEL_1(0, 0, 0.5) 0",
        "PAULI_CHANNEL_1(0.25, 0.25, 0.25) 0",
        two_qubit(0, 0, 0, 0, 0.5),
        two_qubit(0.25, 0, 0, 0.25, 0.25),
        "E(0.5) X0 Z1",
        "E(0.25) X0\nELSE_CORRELATED_ERROR(0.333333) Z1\nELSE_CORRELATED_ERROR(0.5) X0 Z1",
        "HERALDED_PAULI_CHANNEL_1(0, 0.5, 0, 0) 0",
        "M(0.5) 0",
        "MPAD(0.5) 0",
    ],
)
def test_every_spelling_of_a_gauge_is_no_noise(gauge):
    circuit = stim.Circuit(f"{gauge}\nE(0.01) X2")
    assert noise_strength(circuit) == 0.01
    assert scale_noise(circuit, 4) == stim.Circuit(f"{gauge}\nE(0.04) X2")
    assert noise_strength(stim.Circuit(gauge)) >= 0.5


@pytest.mark.parametrize(
    ("channel", "strength"),
    [
        ("DEPOLARIZE1(0.5) 0", 0.5),
        ("HERALDED_ERASE(0.5) 0", 0.5),
        ("PAULI_CHANNEL_1(0.25, 0.25, 0) 0", 0.5),
        (two_qubit(0.25, 0.25, 0, 0.25), 0.75),
        ("E(0.5) X0\nELSE_CORRELATED_ERROR(0.5) Z0", 0.75),
    ],
)
def test_strong_channels_that_erase_nothing_are_noise(channel, strength):
    assert noise_strength(stim.Circuit(f"{channel}\nX_ERROR(0.01) 2")) == strength
