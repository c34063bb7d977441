"""Finding the rounds of a circuit or model, and holding them without unrolling."""

import re
import tracemalloc

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.problem import Problem
from neuralbp.windows.history.clocks import by_measurements

pytestmark = pytest.mark.filterwarnings("error")

CIRCUIT = memory_circuit("surface3", rounds=9, error_rate=0.002)
FLAT = CIRCUIT.flattened()
TIMES = np.repeat(range(10), [4] + [8] * 8 + [4])  # the closing readout has its own
BY_MEASUREMENTS = np.minimum(TIMES, 8)


def windowed(source, **options):
    return nb.Decoder.from_circuit(source, **{"window": 4, "commit": 2} | options)


def with_coordinates(write):
    def rewritten(match):
        text = ", ".join(map(str, write(*map(float, match[1].split(",")))))
        return f"DETECTOR({text})" if text else "DETECTOR"

    return stim.Circuit(re.sub(r"DETECTOR\((.*)\)", rewritten, str(FLAT)))


def model_of(circuit):
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def listed_by_place(model):
    """The same model with its detectors sorted by their coordinates, and their old numbers."""
    where = model.get_detector_coordinates()
    old = sorted(where, key=where.get)
    text = re.sub(r"D(\d+)", lambda m: f"D{old.index(int(m[1]))}", str(model.flattened()))
    return stim.DetectorErrorModel(text), np.array(old)


def assert_same_columns(decoder, source):
    whole = Problem.from_detector_error_model(source)
    assert (decoder.checks != whole.checks).nnz == 0
    assert (decoder.observables != whole.observables).nnz == 0
    np.testing.assert_allclose(decoder.priors, whole.channel[:, 0], rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize(
    "write",
    [
        lambda x, y, t: (x, y, t),
        lambda x, y, t: (x, y, t, 3 * (x > y)),
        lambda x, y, t: (t, 0, 10 * x + y),
        lambda x, y, t: (x, y, 0.1 * t, t),
    ],
)
def test_time_is_found_in_any_coordinate(write):
    circuit = with_coordinates(write)
    np.testing.assert_array_equal(windowed(model_of(circuit)).rounds, TIMES)
    np.testing.assert_array_equal(windowed(circuit).rounds, BY_MEASUREMENTS)


@pytest.mark.parametrize("write", [lambda x, y, t: (), lambda x, y, t: (100 * t - 10 * x - y,)])
def test_without_a_time_a_circuit_shows_its_rounds_and_a_model_warns(write):
    circuit = with_coordinates(write)
    np.testing.assert_array_equal(windowed(circuit).rounds, BY_MEASUREMENTS)
    with pytest.warns(UserWarning, match="period of 8 detectors") as caught:
        np.testing.assert_array_equal(windowed(model_of(circuit)).rounds, TIMES)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(windowed(model_of(circuit), detectors_per_round=8).rounds, TIMES)
    np.testing.assert_array_equal(windowed(model_of(circuit), rounds=3.5 * TIMES).rounds, TIMES)


def test_detectors_that_are_all_declared_at_the_end():
    body, tail, results = stim.Circuit(), stim.Circuit(), FLAT.num_measurements
    for entry in FLAT:
        if entry.name == "DETECTOR":
            later = results - body.num_measurements
            tail.append(
                "DETECTOR", [stim.target_rec(t.value - later) for t in entry.targets_copy()]
            )
        else:
            body.append(entry)
    np.testing.assert_array_equal(windowed(body + tail).rounds, BY_MEASUREMENTS)


def test_two_coordinates_that_could_be_time():
    circuit = with_coordinates(lambda x, y, t: (x, y, t, t // 2))
    with pytest.raises(ValueError, match=r"ambiguous.*\[2, 3\].*time_coordinate="):
        windowed(model_of(circuit))
    np.testing.assert_array_equal(windowed(model_of(circuit), time_coordinate=2).rounds, TIMES)
    assert windowed(model_of(circuit), time_coordinate=-1).rounds.max() == 4
    np.testing.assert_array_equal(windowed(circuit).rounds, BY_MEASUREMENTS)


@pytest.mark.parametrize("where", ["(0, 0)", ""])
def test_ancillas_that_are_used_twice_in_a_round(where):
    detectors = f"MR(0.01) 5 6\nDETECTOR{where} rec[-2] rec[-6]\nDETECTOR{where} rec[-1] rec[-5]\n"
    halves = (f"CX {q} 5 {q + 1} 5 {q + 1} 6 {q + 2} 6\n{detectors}" for q in (0, 2))
    body = f"X_ERROR(0.01) 0 1 2 3 4\n{''.join(halves)}SHIFT_COORDS(0, 1)\n"
    circuit = stim.Circuit(f"MPAD 0 0 0 0\nREPEAT 20 {{\n{body}}}")
    with pytest.warns(UserWarning, match="ambiguous: taking 20 rounds.*not 40 rounds"):
        assert windowed(circuit).rounds.tolist() == [n // 4 for n in range(80)]


def test_detectors_out_of_the_order_of_time():
    model, old = listed_by_place(model_of(CIRCUIT))
    with pytest.raises(ValueError, match="ambiguous"):
        windowed(model)
    decoder = windowed(model, time_coordinate=2)
    np.testing.assert_array_equal(decoder.rounds, TIMES[old])
    assert_same_columns(decoder, model)
    events, flips = CIRCUIT.compile_detector_sampler(seed=0).sample(200, separate_observables=True)
    result = decoder.decode_batch(events[:, old], priors=decoder.priors, soft=True)
    np.testing.assert_array_equal(result.correction @ decoder.checks.T % 2, events[:, old])
    np.testing.assert_array_equal(
        result.correction, decoder.decode_batch(events[:, old]).correction
    )
    assert (result.observables != flips).sum() < 20 < flips.sum()
    assert result.llr[result.correction == 1].mean() < 0
    stream = decoder.stream(200)
    stream.push(events[:, old])
    np.testing.assert_array_equal(stream.finish().observables, result.observables)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (stim.DetectorErrorModel("error(0.1) D0 D2\nerror(0.1) D1"), {}, "Cannot tell the rounds"),
        (stim.DetectorErrorModel("error(0.1) L0"), {}, "no detectors"),
        (CIRCUIT, {"time_coordinate": 3}, "some have none there"),
        (CIRCUIT, {"time_coordinate": "t"}, "must be an index"),
        (CIRCUIT, {"rounds": 9}, "a finite time for each detector"),
        (CIRCUIT, {"rounds": np.full(72, np.nan)}, "a finite time for each detector"),
        (CIRCUIT, {"detectors_per_round": 0}, "at least 1"),
        (CIRCUIT, {"detectors_per_round": 73}, "at most 72"),
        (CIRCUIT, {"rounds": TIMES, "time_coordinate": 2}, "Keep one"),
        (CIRCUIT, {"window": None}, "commit has no effect without a window"),
        (CIRCUIT, {"commit": 5}, "exceeds window=4"),
        (CIRCUIT, {"window": 2.5}, "whole number"),
        (CIRCUIT, {"prior_rate": [0.1, 0.2]}, "single number"),
        (CIRCUIT, {"prior_rate": 1}, "above 1"),
        (CIRCUIT, {"effort": None, "memory": np.zeros((1, 50))}, "Windows differ"),
        (memory_circuit("surface3", rounds=10**9), {}, "fewer rounds"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(ValueError, match=message):
        windowed(source, **options)


def errors(draw):
    targets = st.lists(st.sampled_from(["D0", "D1", "D2", "D5", "L0", "L1"]), max_size=4)
    lines = draw(st.lists(st.tuples(st.sampled_from([0.01, 0.2]), targets), max_size=3))
    return "".join(f"error({p}) {' '.join(each)}\n" for p, each in lines)


@st.composite
def folded_models(draw, depth=2):
    text = errors(draw) + f"shift_detectors {draw(st.integers(0, 3))}\n"
    for _ in range(draw(st.integers(0, depth))):
        body = draw(folded_models(depth - 1))
        text += f"repeat {draw(st.integers(1, 5))} {{\n{body}}}\n{errors(draw)}"
    return text


@settings(max_examples=30)
@given(folded_models(), st.integers(1, 4))
def test_any_loops_give_the_columns_of_the_unrolled_model(text, count):
    model = stim.DetectorErrorModel(text + "error(0.1) D3 L1")
    assert_same_columns(windowed(model, window=8, detectors_per_round=count), model)


@st.composite
def measuring_circuits(draw, depth=2):
    steps = ["M 0", "M 1", "MX 0 2", "MPP X0*X1", "MPP Z0*Z1", "HERALDED_ERASE(0.1) 0"]
    steps += ["DETECTOR rec[-1]", "DETECTOR rec[-2]"] * 2
    text = "".join(f"{step}\nTICK\n" for step in draw(st.lists(st.sampled_from(steps), max_size=4)))
    for _ in range(draw(st.integers(0, depth))):
        text += f"REPEAT {draw(st.integers(1, 9))} {{\n{draw(measuring_circuits(depth - 1))}}}\n"
    return text


@given(measuring_circuits())
def test_the_rounds_of_loops_are_those_of_the_unrolled_circuit(text):
    circuit = stim.Circuit(f"M 3 4\nDETECTOR rec[-1]\nTICK\n{text}")
    folded, flat = (
        times.repeat(np.diff(starts, append=circuit.num_detectors))
        for starts, times in map(by_measurements, (circuit, circuit.flattened()))
    )
    np.testing.assert_array_equal(folded, flat)


def test_a_loop_and_its_unrolled_form_are_the_same_few_rounds():
    circuit = memory_circuit("color3", rounds=40, error_rate=0.002)
    folded, flat = (engine_of(windowed(c)).spec.history for c in (circuit, circuit.flattened()))
    assert folded.has_structure_of(flat) and len(folded.layers) == len(flat.layers) <= 5
    assert_same_columns(windowed(circuit), circuit)


def test_a_memory_too_long_to_unroll(tmp_path):
    circuit = memory_circuit("surface5", rounds=200_000)
    with pytest.raises(ValueError, match="decode in windows"):
        nb.Decoder.from_circuit(circuit)
    circuit.to_file(tmp_path / "long.stim")
    tracemalloc.start()
    decoder = windowed(tmp_path / "long.stim")
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 2e6 and peak < 100e6 and "200000 rounds" in repr(decoder)
    decoder.save(tmp_path / "long")
    assert (tmp_path / "long").stat().st_size < 60_000
    with pytest.raises(ValueError, match="needs the whole history"):
        _ = decoder.checks
