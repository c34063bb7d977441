import hashlib

import numpy as np
import pytest
import stim
from commands import run_here

from neuralbp import Code
from neuralbp.evaluation.ledger import read_rows
from neuralbp.io.circuits.error_model import matrices_of
from neuralbp.problems.circuits.cycles import edge_colored, rotated_surface, superdense_color
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.sectors import find_sectors

# Data qubits, checks and logical qubits.
SIZES = {
    "surface2": (4, 3, 1),
    "surface5": (25, 24, 1),
    "color3": (7, 6, 1),
    "color7": (37, 36, 1),
    "bb72": (72, 72, 12),
    "bb90": (90, 90, 8),
    "bb108": (108, 108, 8),
    "gross": (144, 144, 12),
    "gb46": (46, 46, 2),
    "hgp129": (129, 101, 28),
}


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("noise", ["si1000", "uniform", "phenomenological"])
def test_without_noise_every_detector_and_observable_is_fixed(name, noise):
    n, checks, k = SIZES[name]
    for rounds in (1, 2, 5):
        detectors = 0
        for basis in "xz":
            circuit = memory_circuit(name, rounds=rounds, noise=noise, error_rate=0, basis=basis)
            assert circuit.detector_error_model().num_errors == 0  # stim refuses random ones
            assert (circuit.num_qubits, circuit.num_observables) == (n + checks, k)
            detectors += circuit.num_detectors
        assert detectors == 2 * checks * rounds


def distance_of(circuit):
    lightest = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=3,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    return len(lightest)


def shuffled(cycle):
    """Its code, as a user might bring it."""
    order = np.random.default_rng(0).permutation(cycle.hx.shape[1])
    return Code.from_css(cycle.hx[:, order], cycle.hz[:, order])


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("name", ["surface3", "surface4", "surface5", "color3"])
def test_the_circuit_keeps_the_distance(name, basis):
    assert distance_of(memory_circuit(name, rounds=3, basis=basis)) == int(name[-1])


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("distance", [3, 5, 9])
def test_a_users_surface_code_gets_an_order_that_keeps_its_distance(distance, basis):
    circuit = memory_circuit(shuffled(rotated_surface(distance)), basis=basis)
    assert len(circuit.shortest_graphlike_error()) == distance


def test_a_users_color_code_loses_only_one_to_hooks():
    assert distance_of(memory_circuit(shuffled(superdense_color(5)), rounds=2)) == 4


def test_a_known_bicycle_code_gets_its_own_cycle():
    assert memory_circuit(Code.named("bb72")) == memory_circuit("bb72")


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("code", ["surface3", "color3", shuffled(rotated_surface(3))])
def test_phenomenological_noise_is_on_the_data_and_the_results_alone(code, basis):
    circuit = memory_circuit(code, rounds=4, error_rate=0.01, noise="phenomenological", basis=basis)
    data = circuit.num_qubits // 2 + 1
    noise = [entry for entry in circuit.flattened() if stim.gate_data(entry.name).is_noisy_gate]
    assert {tuple(entry.gate_args_copy()) for entry in noise} == {(0.01,)}
    others = [(e.name, len(e.targets_copy())) for e in noise if e.name not in ("M", "MX")]
    assert others == [("DEPOLARIZE1", data)] * 4
    assert distance_of(circuit) == 3


RELEASED = {
    "surface5": "0ac06792df24", "color5": "7d3923d404dd", "bb72": "541b73b24be5",
    "bb90": "8b83730f049e", "gb46": "ab5ce4eb94e4", "hgp129": "1f5dc504bb28",
    "toric8": "65724559eabb",
}  # fmt: skip


@pytest.mark.parametrize("name", RELEASED)
def test_released_circuits_stay_as_they_are(name):
    circuits = [memory_circuit(name, noise=n, basis=b) for n in ("si1000", "uniform") for b in "zx"]
    assert hashlib.sha256("".join(map(str, circuits)).encode()).hexdigest()[:12] == RELEASED[name]


@pytest.mark.parametrize(
    ("name", "depth"), [("surface3", 4), ("color5", 8), ("bb72", 7), ("gb46", 16)]
)
@pytest.mark.parametrize("noise", ["si1000", "uniform"])
def test_every_qubit_has_one_noisy_operation_or_idles_in_every_layer(name, depth, noise):
    circuit = memory_circuit(name, rounds=3, noise=noise, error_rate=0.01)
    expected = {
        "si1000": {"R": [0.02], "M": [0.05], "H": [0.001], "CZ": [0.01], "idle": [0.001]},
        "uniform": {gate: [0.01] for gate in ["R", "RX", "M", "MX", "CX", "idle"]},
    }[noise]
    entangling = 0
    for layer in str(circuit.flattened()).split("TICK")[:-1]:
        gates, rates = {}, {qubit: [] for qubit in range(circuit.num_qubits)}
        for entry in stim.Circuit(layer):
            for qubit in [
                target.value for target in entry.targets_copy() if target.is_qubit_target
            ]:
                rates[qubit] += entry.gate_args_copy()
                if entry.name in expected:
                    assert qubit not in gates
                    gates[qubit] = entry.name
        waiting = [0.02] * (noise == "si1000" and not {"R", "M"}.isdisjoint(gates.values()))
        for qubit, found in rates.items():
            assert found == (
                expected[gates[qubit]] if qubit in gates else expected["idle"] + waiting
            )
        entangling += not {"CX", "CZ"}.isdisjoint(gates.values())
    assert entangling == 3 * depth


def test_rounds_are_repeated_not_written_out():
    assert len(memory_circuit("color5", rounds=10**6)) == len(memory_circuit("color5"))


def test_edge_coloring_uses_every_edge_once_in_the_fewest_layers():
    checks = np.random.default_rng(0).random((20, 30)) < 0.3
    layers = edge_colored(checks, checks[:0]).layers
    assert len(layers) == max(checks.sum(axis=0).max(), checks.sum(axis=1).max())
    assert all(len(set(np.ravel(layer))) == 2 * len(layer) for layer in layers)
    edges = sorted([ancilla - 30, qubit] for layer in layers for ancilla, qubit in layer)
    assert edges == np.argwhere(checks).tolist()


@pytest.mark.parametrize("basis", "xz")
@pytest.mark.parametrize("name", ["color5", "bb72", "gb46"])
def test_sectors_are_found_in_every_family(name, basis):
    circuit = memory_circuit(name, rounds=3, basis=basis)
    places = np.array(list(circuit.get_detector_coordinates().values()))
    is_z = places[:, 3] >= 3 if name.startswith("color") else places[:, 1] == 1
    assert find_sectors(matrices_of(circuit)[0]).tolist() == (is_z ^ is_z[0]).tolist()


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("five_qubit", {}, "need a CSS code"),
        (np.eye(2), {}, "Expected a Code"),
        ("color4", {}, "odd, as in color5"),
        ("surface1", {}, "distance"),
        ("surface999", {}, "smaller distance"),
        ("steane", {}, "one of surface5, color5, bb72"),
        ("bb72", {"error_rate": 0.2}, "from 0 to 0.15"),
        ("bb72", {"error_rate": float("nan")}, "from 0 to 0.15"),
        ("bb72", {"noise": "sd6"}, "si1000, uniform"),
        ("bb72", {"basis": "y"}, "z, x"),
        ("bb72", {"rounds": 0}, "rounds"),
    ],
)
def test_bad_arguments(code, options, message):
    with pytest.raises(ValueError, match=message):
        memory_circuit(code, **options)


def test_the_commands_can_name_a_circuit(tmp_path):
    words = "code=memory_circuit code.name=color3 code.basis=x code.error_rate=0.004 max_shots=500"
    done = run_here("evaluate", *words.split(), "baselines=[chromobius]", f"output_dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    [row] = read_rows(tmp_path / "results.csv")
    assert (row.metadata["code"], row.error_rate) == ("color3", 0.004)
    assert 0 < row.stats.rate < 0.3


def test_the_commands_take_a_users_code(tmp_path):
    cycle = rotated_surface(3)
    np.savetxt(tmp_path / "hx.txt", cycle.hx, "%d")
    np.savetxt(tmp_path / "hz.txt", cycle.hz, "%d")
    words = f"code=memory_circuit output_dir={tmp_path} baselines=[pymatching] figures=[]"
    files = f"code.hx={tmp_path}/hx.txt code.hz={tmp_path}/hz.txt error_rates=[0.004]"
    done = run_here("evaluate", *words.split(), *files.split())
    assert done.returncode == 0, done.stderr
    [row] = read_rows(tmp_path / "results.csv")
    assert (row.metadata["code"], row.error_rate) == ("hx.txt", 0.004) and row.stats.rate < 0.2
    assert "The circuit hx.txt has distance 3, and its code 3." in done.stdout
    done = run_here("evaluate", *words.split(), f"code.path={tmp_path}/hx.txt")
    assert "holds no quantum code" in done.stderr
