import io
import json
import os
import pickle
import zipfile

import numpy as np
import pytest
import safetensors.numpy
import torch
from helpers import ROOT, assert_same, depolarize, pauli_syndromes

import neuralbp as nb
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.decoder.decoder import engine_of
from neuralbp.engines.sections import Section
from neuralbp.evaluation.baselines.untrained import frame_of, start_of
from neuralbp.evaluation.ledger import read_rows
from neuralbp.simulation.trials import Trials

DATA = ROOT / "tests" / "data"
CODE = nb.Code.named("gb46")
SYNDROMES = pauli_syndromes(CODE.checks, depolarize(100, 46, 0.1))
RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha_c": RANDOM.uniform(1, 2, (5, 368)), "memory": np.linspace(0, 0.3, 5)},
        {"alpha_v": np.tile(RANDOM.uniform(1, 2, (5, 8)), 46), "schedule": "parallel"},
        {"algorithm": "bp2", "overcomplete": 20, "bias": (1, 0, 5), "prior_rate": 0.2},
        {"method": "min_sum", "legs": 7, "solutions": 2, "leg_iter": 3},
        {"legs": 7, "solutions": 2, "trusted_iter": 2, "leg_method": "min_sum"},
        {"algorithm": "bp2", "method": "min_sum_int16", "legs": 7, "solutions": 3, "merge": True},
    ],
)
def test_saving_changes_nothing(tmp_path, options):
    decoder = nb.Decoder.from_code(CODE, error_rate=0.1, max_iter=5, **options)
    decoder.save(tmp_path / "d")
    loaded = nb.Decoder.load(tmp_path / "d")
    assert_same(*(d.decode_batch(SYNDROMES, soft=True) for d in (decoder, loaded)))
    assert loaded.fingerprint == decoder.fingerprint
    np.testing.assert_array_equal(loaded.code.checks, CODE.checks)


def test_a_long_chain_takes_two_bytes_per_leg_and_variable(tmp_path):
    alpha_c = RANDOM.uniform(1, 2, (10, 3584))
    decoder = nb.Decoder.from_code(
        nb.Code.named("bicycle256"), error_rate=0.1, max_iter=10, legs=300, alpha_c=alpha_c
    )
    decoder.save(tmp_path / "d")
    assert (tmp_path / "d").stat().st_size < 4 * alpha_c.size + 300 * (2 * 256 + 400)


def saved_bytes(tmp_path):
    nb.Decoder.from_code(CODE, error_rate=0.1, legs=2).save(tmp_path / "d")
    return (tmp_path / "d").read_bytes()


def rewritten(data, change):
    header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    header, tensors = json.loads(header["__metadata__"]["neuralbp"]), safetensors.numpy.load(data)
    extras = {key: header.pop(key) for key in ("version", "provenance", "checksum")}
    change(extras, tensors)
    extras["checksum"] = Section(header, tensors).digest
    return safetensors.numpy.save(tensors, {"neuralbp": json.dumps(header | extras)})


def torch_bytes(contents):
    file = io.BytesIO()
    torch.save(contents, file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "truncated"),
        (lambda data: data[:-9], "truncated"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        (lambda data: rewritten(data, lambda h, t: h.update(version=7)), "version 7.*Upgrade"),
        (lambda data: rewritten(data, lambda h, t: t["checks.indices"].fill(99)), "must be < 46"),
        (lambda data: rewritten(data, lambda h, t: t.pop("channel")), "damaged"),
        (lambda data: safetensors.numpy.save({"a": np.ones(1)}), "no neuralbp decoder"),
        (lambda data: torch_bytes({"state_dict": {}}), "no neuralbp decoder"),
        (lambda data: torch_bytes({"neuralbp": {"version": 2}}), "version 2"),
        (lambda data: (DATA / "v1.ckpt").read_bytes()[:-50], "truncated"),
    ],
)
def test_bad_files_are_explained(tmp_path, damage, message):
    (tmp_path / "bad").write_bytes(damage(saved_bytes(tmp_path)))
    with pytest.raises(ValueError, match=f"bad: .*{message}"):
        nb.Decoder.load(tmp_path / "bad")


@pytest.mark.parametrize("serialize", [torch_bytes, pickle.dumps])
def test_loading_runs_no_code(tmp_path, serialize):
    class MakesADirectory:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    (tmp_path / "x.ckpt").write_bytes(serialize({"neuralbp": MakesADirectory()}))
    with pytest.raises(ValueError, match="x.ckpt"):
        nb.Decoder.load(tmp_path / "x.ckpt")
    assert not (tmp_path / "made").exists()


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def no_space(descriptor):
        raise OSError(28, "No space left on device")

    before = saved_bytes(tmp_path)
    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(OSError, match="No space left.*intact"):
        nb.Decoder.from_code(CODE, error_rate=0.2).save(tmp_path / "d")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("name", ["v1.safetensors", "v1.ckpt"])
def test_version_1_decoders_still_open(name):
    decoder, expected = nb.Decoder.load(DATA / name), json.loads((DATA / "v1.json").read_text())
    result = decoder.decode_batch(expected["syndromes"], soft=True)
    assert decoder.fingerprint == expected["fingerprint"]
    assert decoder.provenance["code"] == "five_qubit"
    np.testing.assert_allclose(result.llr, expected["llr"], atol=1e-3)


def test_version_2_decoders_still_open():
    decoder = nb.Decoder.load(DATA / "v2.safetensors")
    expected = json.loads((DATA / "v2.json").read_text())
    result = decoder.decode_batch(expected["syndromes"], soft=True)
    assert decoder.fingerprint == expected["fingerprint"]
    assert (decoder.trusted_iter, decoder.leg_method) == (1, "min_sum")
    assert result.iterations.tolist() == expected["iterations"]
    np.testing.assert_allclose(result.llr, expected["llr"], atol=1e-3)


@pytest.mark.parametrize("version", [3, 4])
def test_judged_decoders_still_open_and_keep_their_version(tmp_path, version):
    """Their shots are ones on which the judge or the merging makes a difference."""
    decoder = nb.Decoder.load(DATA / f"v{version}.safetensors")
    expected = json.loads((DATA / f"v{version}.json").read_text())
    decoder.save(tmp_path / "d")
    with safetensors.safe_open(tmp_path / "d", "np") as file:
        assert json.loads(file.metadata()["neuralbp"])["version"] == version
    result = decoder.decode_batch(expected["syndromes"])
    assert decoder.fingerprint == expected["fingerprint"]
    assert result.iterations.tolist() == expected["iterations"]
    assert [np.flatnonzero(row).tolist() for row in result.correction] == expected["errors"]


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({}, 1),
        ({"trusted_iter": 1}, 2),
        ({"leg_method": "min_sum"}, 2),
        ({"leg_method": "min_sum_int16"}, 3),
        ({"merge": True}, 3),
    ],
)
def test_a_file_takes_the_oldest_version_that_holds_it(tmp_path, options, version):
    nb.Decoder.from_code(CODE, error_rate=0.1, legs=2, **options).save(tmp_path / "d")
    with safetensors.safe_open(tmp_path / "d", "np") as file:
        assert json.loads(file.metadata()["neuralbp"])["version"] == version


def test_version_5_decoders_still_open(tmp_path):
    """Some of its shots take several legs, so the policy and the judge both show."""
    decoder = nb.Decoder.load(DATA / "v5.safetensors")
    expected = json.loads((DATA / "v5.json").read_text())
    assert (decoder.effort, decoder.fingerprint) == ("balanced", expected["fingerprint"])
    decoder.save(tmp_path / "d")
    assert nb.Decoder.load(tmp_path / "d").fingerprint == expected["fingerprint"]
    result = decoder.decode_batch([list(map(int, shot)) for shot in expected["events"]])
    assert result.observables[:, 0].tolist() == expected["observables"]
    assert result.iterations.tolist() == expected["iterations"]
    np.testing.assert_allclose(result.confidence, expected["confidence"], atol=1e-4)


@pytest.mark.parametrize("name", ["v6", "v6_windows", "v6_circuit", "v6_hardware", "v6_led"])
def test_version_6_decoders_still_open(name):
    decoder = nb.Decoder.load(DATA / f"{name}.safetensors")
    expected = json.loads((DATA / "v6.json").read_text())[name]
    with safetensors.safe_open(DATA / f"{name}.safetensors", "np") as file:
        assert json.loads(file.metadata()["neuralbp"])["version"] == 6
    assert decoder.fingerprint == expected["fingerprint"]
    assert decoder.columns.tolist() == expected["columns"]
    result = decoder.decode_batch([list(map(int, shot)) for shot in expected["events"]])
    assert result.observables[:, 0].tolist() == expected["observables"]
    assert result.iterations.tolist() == expected["iterations"]
    assert result.confidence == pytest.approx(expected["confidence"], abs=1e-4)


def test_a_version_6_file_keeps_its_circuit_for_soft_readout():
    decoder = nb.Decoder.load(DATA / "v6_circuit.safetensors")
    assert decoder.decode([0] * 6, measurement_errors=[0.01] * 7).observables.tolist() == [0]


def test_an_export_is_still_that_of_version_1(tmp_path):
    nb.Decoder.load(DATA / "v6_hardware.safetensors").export(tmp_path)
    with zipfile.ZipFile(DATA / "v1_export.zip") as kept:
        then, now = (
            json.loads(x)
            for x in (kept.read("decoder.json"), (tmp_path / "decoder.json").read_bytes())
        )
        assert then | {"neuralbp": ""} == now | {"neuralbp": ""}
        assert all(kept.read(name) == (tmp_path / name).read_bytes() for name in then["files"])


def test_version_1_results_still_open():
    expected = json.loads((DATA / "v1.json").read_text())["counts"]
    rows = read_rows(DATA / "v1_results" / "results.csv")
    assert [[row.label, row.stats.shots, row.stats.errors] for row in rows] == expected


@pytest.mark.parametrize(
    ("name", "error_rate", "shots"),
    [
        ("bicycle256-parallel-12", 0.04, 1000),
        ("bicycle256-serial-32", 0.04, 3000),
        ("bicycle800-parallel-12", 0.021, 1500),
        ("bicycle800-serial-32", 0.026, 4000),
        ("gross-parallel-12", 0.05, 4000),
        ("toric8-serial-32", 0.07, 8000),
        ("ghp882-serial-64", 0.12, 3000),
        ("gb46-overcomplete-6", 0.1, 10_000),
    ],
)
def test_pretrained_decoders_beat_the_same_decoder_without_what_it_learned(name, error_rate, shots):
    decoder = nb.Decoder.pretrained(name)
    code, _, cap = name.split("-")
    np.testing.assert_array_equal(decoder.code.checks, nb.Code.named(code).checks)
    assert (decoder.max_iter, len(decoder.weights)) == (int(cap), 1)
    spec = engine_of(decoder).spec
    start = BPEngine(configure(spec.problem, **frame_of(spec), **start_of(spec)))
    trials = Trials(spec.problem.at_error_rate(error_rate))
    errors = trials.sample(shots, np.random.SeedSequence(7))
    learned, unlearned = (trials.attempt(d, errors)[1] for d in (engine_of(decoder), start))
    mended, broken = (unlearned & ~learned).sum(), (learned & ~unlearned).sum()
    assert mended - broken > 2.5 * np.sqrt(mended + broken)
