"""What sinter hands to a decoder, and what it times."""

import tomllib

import numpy as np
import pytest
import sinter
from helpers import ROOT
from packaging.requirements import Requirement

import neuralbp as nb
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.search import engine
from neuralbp.sinter import SinterDecoder

CIRCUIT = memory_circuit("surface3", error_rate=0.005)


def compiled_as_by_sinter():
    model = CIRCUIT.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    return SinterDecoder(effort="balanced").compile_decoder_for_dem(dem=model)


def test_the_decomposition_for_matching_changes_no_answer():
    events = CIRCUIT.compile_detector_sampler(seed=0).sample(2000)
    packed = np.packbits(events, axis=1, bitorder="little")
    flips = compiled_as_by_sinter().decode_shots_bit_packed(bit_packed_detection_event_data=packed)
    assert flips.any()
    own = nb.Decoder.from_circuit(CIRCUIT).decode_batch(events).observables
    np.testing.assert_array_equal(flips, own)


def test_the_search_is_built_before_sinter_starts_its_clock(monkeypatch):
    compiled = compiled_as_by_sinter()
    monkeypatch.setattr(engine, "Searcher", None)
    for shots in (3, 0):  # post-selection can leave none
        packed = np.zeros((shots, -(-CIRCUIT.num_detectors // 8)), np.uint8)
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        assert flips.tolist() == [[0]] * shots


def test_predictions_with_min_confidence_count_the_shots_that_they_cannot_discard():
    model = CIRCUIT.detector_error_model()
    events = CIRCUIT.compile_detector_sampler(seed=0).sample(2000)
    own = nb.Decoder.from_circuit(model).decode_batch(events)
    decoders = {"ours": SinterDecoder(effort="balanced", min_confidence=0.99)}
    with pytest.warns(UserWarning, match=f"^{(own.confidence < 0.99).sum():,} of 2,000 shots"):
        flips = sinter.predict_observables(
            dem=model, dets=events, decoder="ours", custom_decoders=decoders
        )
    np.testing.assert_array_equal(flips, own.observables)


def test_no_sinter_is_allowed_that_fails_on_discards():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    [line] = [line for line in listed if line.startswith("sinter")]
    assert "1.15.0" not in Requirement(line).specifier
    assert line in (ROOT / "docs" / "install.md").read_text()


def test_discards_by_gaps():
    model = CIRCUIT.detector_error_model()
    events = CIRCUIT.compile_detector_sampler(seed=0).sample(500)
    own = nb.Decoder.from_circuit(model).decode_batch(events, gaps=True)
    decoder = SinterDecoder(effort="balanced", min_confidence=0.9, gaps=True)
    flips, discards = (
        decoder.compile_decoder_for_dem(dem=model)
        .decode_shots_bit_packed(
            bit_packed_detection_event_data=np.packbits(events, axis=1, bitorder="little")
        )
        .T
    )
    np.testing.assert_array_equal(flips, own.observables[:, 0])
    np.testing.assert_array_equal(discards, own.gaps[:, 0] < np.log(9))
    assert 0 < discards.sum() < 500
    assert decoder.name != SinterDecoder(effort="balanced", min_confidence=0.9).name
    with pytest.raises(ValueError, match="min_confidence"):
        SinterDecoder(effort="balanced", gaps=True)
