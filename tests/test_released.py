"""What earlier releases wrote, in `data/released`, still opens and resumes. Never write it anew."""

import inspect
import json
import pickle
import re
import shutil
from importlib import import_module

import numpy as np
import pytest
import stim
from commands import run_here
from helpers import H3, ROOT, assert_same, python

import neuralbp as nb
from neuralbp import _compat
from neuralbp.evaluation.ledger import read_rows
from neuralbp.sinter import SinterDecoder

DATA = ROOT / "tests" / "data" / "released"
EXPECTED = json.loads((DATA / "expected.json").read_text())
MODEL = stim.DetectorErrorModel.from_file(DATA / "model.dem")


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((DATA / "objects.pickle").read_bytes())


@pytest.fixture(scope="module")
def later():
    """One of each public class, from the first release with efforts and windows."""
    return pickle.loads((DATA / "objects_with_efforts.pickle").read_bytes())


@pytest.fixture
def directory(tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["bp4", "relay", "judged"])
def test_a_pickled_decoder_gives_its_pickled_results(objects, name):
    decoder, expected = objects["decoders"][name], objects["results"][name]
    assert type(decoder) is nb.Decoder and type(expected) is nb.Result
    assert decoder.fingerprint == objects["fingerprints"][name]
    checks = decoder.checks.shape[0]
    assert_same(
        expected, decoder.decode_batch(np.arange(2**checks)[:, None] >> np.arange(checks) & 1)
    )


@pytest.mark.parametrize("name", ["fixed", "trained"])
def test_a_pickled_sinter_decoder_keeps_its_name_and_predictions(objects, name):
    decoder, events = objects["sinter"][name], np.arange(64, dtype=np.uint8)[:, None]
    compiled = decoder.compile_decoder_for_dem(dem=MODEL)
    predictions = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    np.testing.assert_array_equal(predictions, objects["predictions"][name])
    assert decoder.name == objects["names"][name]


def test_other_pickled_objects_work(objects):
    assert nb.Decoder.from_code(objects["code"], error_rate=0.1).decode([1, 1, 1, 1]).converged
    trace = objects["decoders"]["bp4"].trace([1, 1, 1, 1])
    np.testing.assert_allclose(objects["trace"].probabilities, trace.probabilities, atol=1e-5)
    stats = nb.simulate(objects["decoders"]["relay"], max_shots=500, max_errors=None)
    assert (objects["stats"].shots, objects["stats"].rate) == (stats.shots, stats.rate)
    loss = objects["module"].loss(objects["errors"])
    loss.backward()
    assert loss.item() == pytest.approx(objects["loss"], rel=1e-4)


@pytest.mark.parametrize("name", ["relay", "effort", "plain_windows", "effort_windows"])
def test_later_pickled_decoders_give_their_pickled_results(later, name):
    decoder, expected = later["decoders"][name], later["results"][name]
    assert decoder.fingerprint == later["fingerprints"][name] and decoder.columns is None
    result = decoder.decode_batch(later["events"], soft=True)
    for field in ("correction", "converged", "iterations", "observables"):
        np.testing.assert_array_equal(getattr(result, field), getattr(expected, field))
    np.testing.assert_allclose(result.llr, expected.llr, atol=1e-3)
    assert result.confidence == pytest.approx(expected.confidence) and expected.gaps is None
    if stream := later["streams"].get(name):
        stream.push(later["events"][:, 5:])
        np.testing.assert_array_equal(stream.finish().correction, expected.correction)


def test_later_pickled_adapters_work(later):
    model, events, results = (
        stim.DetectorErrorModel(later["model"]),
        later["events"],
        later["results"],
    )
    adapters = [*later["compiled"].items()]
    for name, decoder in later["sinter"].items():
        assert decoder.name == later["sinter_names"][name]
        adapters.append((name, decoder.compile_decoder_for_dem(dem=model)))
    for name, compiled in adapters:
        packed = np.packbits(events, axis=1, bitorder="little")
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        np.testing.assert_array_equal(flips, results.get(name, results["effort"]).observables)
    for built in (later["qldpc_built"], later["qldpc"](model)):
        flips = built.decode_observables_batch(events)
        np.testing.assert_array_equal(flips, results["effort"].observables)
        assert built.decode_errors_batch(events).shape == (len(events), model.num_errors)
    assert later["qldpc_matrix"].decode([1, 0]).tolist() == [1, 0, 0]


def test_later_pickled_modules_and_other_objects_work(later):
    for name, module in later["modules"].items():
        loss = module.loss(later["errors"][name])
        loss.backward()
        assert loss.item() == pytest.approx(later["losses"][name], rel=1e-4)
        assert type(later["outputs"][name]) is type(module(module.syndromes(later["errors"][name])))
        assert module.freeze().checks.shape[0] in (4, later["events"].shape[1])
    assert later["lone"].iterations == later["results"]["effort"].iterations[0]
    trace = later["decoders"]["relay"].trace(later["events"][0])
    np.testing.assert_array_equal(later["trace"].correction, trace.correction)
    assert (later["code"].k, later["stats"].shots) == (1, 100)


def test_every_old_module_leads_somewhere():
    for old in _compat._MOVED:
        assert any(map(inspect.isclass, vars(import_module(f"neuralbp.{old}")).values())), old


def test_old_modules_are_found_before_the_package_is_imported():
    source = r"""
import pickle, sys
print(pickle.loads(b"cneuralbp.formats.frozen\nFrozen\n.").__name__, "torch" in sys.modules)
"""
    assert python(source).split() == ["BPSpec", "False"]


def test_the_imports_in_the_released_docs_work():
    from neuralbp import Code, Decoder, Result, Stats, Trace, read_matrix, simulate
    from neuralbp.nn import BP2, BP4, Output
    from neuralbp.sinter import decoders

    assert all(map(callable, [Code, Decoder, Result, Stats, Trace, read_matrix, simulate]))
    assert all(map(callable, [BP2, BP4, Output]))
    assert isinstance(decoders()["neuralbp"], SinterDecoder)


def test_fingerprints_and_names_stay(objects):
    code = nb.Code.named("five_qubit")
    decoders = {
        "code": nb.Decoder.from_code(code, error_rate=0.1),
        "bp2": nb.Decoder.from_code(code, error_rate=0.1, algorithm="bp2", bias=(1, 2, 3), legs=3),
        "matrix": nb.Decoder.from_check_matrix(H3, error_rate=0.1, prior_rate=0.2),
        "model": nb.Decoder.from_detector_error_model(MODEL),
        "gross-parallel-12": nb.Decoder.pretrained("gross-parallel-12"),
    }
    assert {name: d.fingerprint for name, d in decoders.items()} == EXPECTED["fingerprints"]
    assert SinterDecoder(DATA / "relay.safetensors").name == objects["names"]["trained"]


@pytest.mark.parametrize("name", EXPECTED["training"])
def test_a_half_finished_training_ends_as_it_would_have(directory, name):
    expected, run = EXPECTED["training"][name], directory / f"training_{name}"
    done = run_here("train", *expected["arguments"], f"output_dir={run}")
    assert done.returncode == 0 and "Resuming" in done.stdout + done.stderr, done
    [weights] = nb.Decoder.load(run / "last.ckpt").weights
    for weight, table in expected["weights"].items():
        np.testing.assert_allclose(weights[weight], table, atol=2e-3)


@pytest.mark.parametrize("name", EXPECTED["evaluation"])
def test_a_half_finished_evaluation_ends_as_it_would_have(directory, name):
    expected, results = EXPECTED["evaluation"][name], directory / f"evaluation_{name}/results.csv"
    header, first, *rest = results.read_text().splitlines(keepends=True)
    marked = re.sub(
        r"^(\d+,\d+,\d+),[^,]*", r"\1,1000", first
    )  # seconds that a new start would lose
    results.write_text("".join([header, marked, *rest]))
    done = run_here("evaluate", *expected["arguments"], f"output_dir={results.parent}")
    assert done.returncode == 0, done
    assert max(row.stats.seconds for row in read_rows(results)) >= 1000
    counts = {row.strong_id: [row.stats.shots, row.stats.errors] for row in read_rows(results)}
    assert counts == expected["counts"]
