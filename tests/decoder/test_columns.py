"""`Decoder.columns`: from a model's errors to the columns of a decoder."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import stim
from helpers import H3, ROOT, surface_circuit

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.windows.history.outline import outline_of

CIRCUIT = surface_circuit(0.01, rounds=12)
ODD = stim.DetectorErrorModel("""
    error[error (1) D9](0.1) D1 L0
    error(0.2) D0 D0
    error(0) D0
    error(0.3) L1
    repeat[again] 6 {
        error(0.1) D1 ^ D2
        repeat 2 {
            error(0.01) D0 D1 ^ D1
        }
        detector(1, 2) D0
        shift_detectors(0, 1) 1
    }
    error(0.1) D1 D0
""")
OPTIONS = [
    {},
    {"effort": None},
    {"window": 4, "commit": 1},
    {"window": 4, "commit": 1, "effort": None},
]


def assert_maps(decoder, model):
    errors = [entry for entry in model.flattened() if entry.type == "error"]
    matrix = np.vstack([decoder.checks.toarray(), decoder.observables.toarray()])
    assert decoder.columns.shape == (len(errors),) and not decoder.columns.flags.writeable
    bias = np.ones(matrix.shape[1])
    for error, column in zip(errors, decoder.columns, strict=True):
        flips = np.zeros(len(matrix), np.uint8)
        for target in error.targets_copy():
            if not target.is_separator():
                flips[target.val + model.num_detectors * target.is_logical_observable_id()] ^= 1
        assert (column == -1) == (not flips.any())
        if column >= 0:
            np.testing.assert_array_equal(matrix[:, column], flips)
            bias[column] *= 1 - 2 * error.args_copy()[0]
    np.testing.assert_allclose(decoder.priors, (1 - bias) / 2, atol=1e-8)


@pytest.mark.parametrize("options", OPTIONS)
def test_each_error_has_the_column_with_its_symptoms(options, tmp_path):
    decoder = nb.Decoder.from_circuit(CIRCUIT, **options)
    assert_maps(decoder, CIRCUIT.detector_error_model())
    decoder.save(tmp_path / "d")
    for copy in (nb.Decoder.load(tmp_path / "d"), pickle.loads(pickle.dumps(decoder))):
        np.testing.assert_array_equal(copy.columns, decoder.columns)
    other = surface_circuit(0.002, rounds=12).detector_error_model(decompose_errors=True)
    assert other.num_errors != len(decoder.columns)
    assert_maps(decoder.for_detector_error_model(other), other)
    rounds = {"detectors_per_round": 1} if "window" in options else {}
    assert_maps(nb.Decoder.from_circuit(ODD, **options, **rounds), ODD)


def test_columns_follow_a_decoder_into_windows():
    model, whole = CIRCUIT.detector_error_model(), nb.Decoder.from_circuit(CIRCUIT)
    longer = surface_circuit(rounds=15)
    assert_maps(whole.for_detector_error_model(longer, window=5), longer.detector_error_model())
    windows = whole.for_detector_error_model(None, window=5, detectors_per_round=8)
    assert_maps(pickle.loads(pickle.dumps(windows)), model)
    backwards = nb.Decoder.from_circuit(model, window=5, rounds=-windows.rounds)
    assert_maps(backwards, model)
    assert_maps(backwards.for_detector_error_model(None, window=5, rounds=windows.rounds), model)


def test_the_order_of_the_errors_is_no_part_of_the_fingerprint():
    lines = ["error(0.1) D3", "error(0.1) D1 D2", "error(0.05) D3"]
    models = (stim.DetectorErrorModel("\n".join(lines[k:] + lines[:k])) for k in (0, 1))
    first, second = map(nb.Decoder.from_circuit, models)
    assert (first.columns.tolist(), second.columns.tolist()) == ([1, 0, 1], [0, 1, 1])
    assert first.fingerprint == second.fingerprint


def test_none_without_a_model_or_from_an_older_file():
    assert nb.Decoder.from_check_matrix(H3, error_rate=0.1).columns is None
    assert nb.Decoder.pretrained("toric8-serial-32").columns is None
    for name in ("v5", "v5_windows", "released/relay"):
        assert nb.Decoder.load(ROOT / f"tests/data/{name}.safetensors").columns is None
    assert nb.Decoder.from_circuit(stim.DetectorErrorModel("detector D0")).columns.shape == (0,)


def test_a_long_memory_is_not_unrolled_for_its_columns(tmp_path):
    sizes = []
    for rounds in (100, 100_000):
        nb.Decoder.from_circuit(surface_circuit(rounds=rounds), window=4).save(tmp_path / "d")
        sizes.append((tmp_path / "d").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize("outline", [b"junk", outline_of(ODD), outline_of(ODD)[:-9]])
def test_an_outline_of_another_model_is_refused(outline):
    spec = engine_of(nb.Decoder.from_circuit(CIRCUIT, window=4, effort=None)).spec
    with pytest.raises(ValueError, match="errors is damaged"):
        _ = nb.Decoder(replace(spec, errors=outline)).columns
