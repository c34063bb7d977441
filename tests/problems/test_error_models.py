import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from helpers import assert_same, surface_circuit

import neuralbp as nb
from neuralbp.io.circuits.error_model import matrices_of
from neuralbp.sinter import SinterDecoder

Model = stim.DetectorErrorModel


def columns(model):
    return [
        part.toarray().tolist() if part.ndim == 2 else part.tolist() for part in matrices_of(model)
    ]


@pytest.mark.parametrize("order", [1, -1])
def test_equal_detectors_with_other_observables_stay_apart(order):
    model = Model("\n".join(["error(0.01) D0", "error(0.001) D0 L0"][::order]))
    assert columns(model) == [[[1, 1]], [[0, 1]], [0.01, 0.001]]
    assert nb.Decoder.from_detector_error_model(model).decode([1]).observables.tolist() == [0]


def test_targets_are_xored_and_equal_columns_merge():
    assert columns(Model("error(0.1) D0 L0 ^ D1 L0")) == [[[1], [1]], [[0]], [0.1]]
    assert columns(Model("error[a](0.25) D0\nerror[b](0.5) D1 D0 D1"))[2] == [0.5]


def test_columns_ignore_decomposition_folding_and_order():
    circuit = surface_circuit(rounds=9)
    plain = circuit.detector_error_model(flatten_loops=True)
    expected = matrices_of(plain)
    backwards = Model("\n".join(str(plain.flattened()).splitlines()[::-1]))
    for model in (circuit.detector_error_model(decompose_errors=True), backwards, circuit):
        checks, observables, rates = matrices_of(model)
        assert (checks != expected[0]).nnz == (observables != expected[1]).nnz == 0
        np.testing.assert_allclose(rates, expected[2], rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "flips"),
    [("detector D2", []), ("error(0.1) D0 D2", []), ("error(0.1) D0 D2 L8", [0] * 8 + [1])],
)
def test_shapes_and_padding(text, flips):
    model = Model(text)
    decoded = nb.Decoder.from_detector_error_model(model, legs=2).decode([1, 0, 1])
    assert decoded.observables.tolist() == flips
    compiled = SinterDecoder().compile_decoder_for_dem(dem=model)
    packed = compiled.decode_shots_bit_packed(
        bit_packed_detection_event_data=np.uint8([[0b11111101]])
    )
    assert packed.tolist() == [[0, 1] if flips else []]


def test_weights_fit_another_noise_strength_but_no_other_structure():
    weak, strong = (surface_circuit(p).detector_error_model() for p in (0.002, 0.01))
    edges = len(nb.Decoder.from_detector_error_model(weak).edges)
    weights = {"alpha_c": np.linspace(1, 2, edges)[None]}
    decoder, direct = (nb.Decoder.from_detector_error_model(m, **weights) for m in (weak, strong))
    events = strong.compile_sampler(seed=0).sample(50)[0]
    carried = decoder.for_detector_error_model(strong)
    assert_same(carried.decode_batch(events, soft=True), direct.decode_batch(events, soft=True))
    with pytest.raises(ValueError, match="24 detectors here, 32 there"):
        decoder.for_detector_error_model(surface_circuit(rounds=4))
    small = nb.Decoder.from_detector_error_model(Model("error(0.1) D0 D1"))
    with pytest.raises(ValueError, match=r"column 0 meets detectors \[0, 1\] here, \[1\] there"):
        small.for_detector_error_model(Model("error(0.1) D1"))


def test_simulation_agrees_with_stims_own_samples():
    circuit = surface_circuit(0.01)
    decoder = nb.Decoder.from_detector_error_model(circuit, max_iter=10)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        20000, separate_observables=True
    )
    errors = (decoder.decode_batch(events).observables != flips).any(axis=1).sum()
    assert (
        abs(nb.simulate(decoder, max_shots=20000, max_errors=None).errors - errors)
        < 6 * errors**0.5
    )


def test_names_follow_the_weights(tmp_path):
    names = set()
    for alpha in (1.2, 1.3, 1.2):
        nb.Decoder.from_detector_error_model(surface_circuit(), alpha_c=alpha).save(tmp_path / "d")
        names |= {SinterDecoder(tmp_path / "d").name, SinterDecoder(alpha_c=alpha).name}
    assert len(names) == 4
    with pytest.raises(ValueError, match="schedule"):
        SinterDecoder(schedule="fast")


def test_two_process_collection(tmp_path):
    nb.Decoder.from_detector_error_model(surface_circuit(0.01), legs=5, max_iter=10).save(
        tmp_path / "d"
    )
    decoders = {"fixed": SinterDecoder(legs=5, max_iter=10), "file": SinterDecoder(tmp_path / "d")}
    results = sinter.collect(
        num_workers=2,
        tasks=[sinter.Task(circuit=surface_circuit())],
        decoders=list(decoders),
        custom_decoders=pickle.loads(pickle.dumps(decoders)),
        max_shots=3000,
    )
    assert sorted((stats.decoder, stats.shots) for stats in results) == [
        ("file", 3000),
        ("fixed", 3000),
    ]
    assert all(0 < stats.errors < 90 for stats in results)  # 250 if nothing is corrected


def test_sinters_command_line(tmp_path):
    surface_circuit().to_file(tmp_path / "c.stim")
    nb.Decoder.from_detector_error_model(surface_circuit()).save(tmp_path / "d")
    names = ["neuralbp", SinterDecoder(tmp_path / "d").name]
    options = (
        "--circuits c.stim --max_shots 500 --processes 1 --quiet --save_resume_filepath out.csv"
    )
    subprocess.run(
        [
            Path(sys.executable).with_name("sinter"),
            "collect",
            *options.split(),
            "--decoders",
            *names,
        ]
        + ["--custom_decoders_module_function", "neuralbp.sinter:decoders"],
        cwd=tmp_path,
        env=os.environ | {"NEURALBP_DECODERS": str(tmp_path / "d")},
        check=True,
    )
    results = sinter.read_stats_from_csv_files(tmp_path / "out.csv")
    assert sorted(stats.decoder for stats in results) == names
