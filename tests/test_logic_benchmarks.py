"""The comparison with Tesseract on the same shots, and the writer of lattice-surgery circuits."""

import sys

import numpy as np
import pytest

import neuralbp as nb
from benchmarks.circuits import logic, surgery
from benchmarks.circuits.entrants import entrants_for
from benchmarks.circuits.experiment import Experiment
from neuralbp.training.effort.logic import logic_circuit

CIRCUIT = logic_circuit("cnot2", noise="uniform", error_rate=0.004)


@pytest.fixture
def path(tmp_path):
    CIRCUIT.to_file(path := tmp_path / "cnot.stim")
    return path


@pytest.fixture
def compare(path, monkeypatch, capsys):
    pytest.importorskip("tesseract_decoder")

    def run(flags):
        cache = str(path.parent / "cache")
        monkeypatch.setattr("sys.argv", ["", str(path), "--cache", cache, *flags.split()])
        logic.main()
        return [line.split(" | ") for line in capsys.readouterr().out.splitlines()[4:]]

    return run


def test_resumed_counts_are_those_of_both_decoders_on_the_same_shots(compare, path):
    compare("--efforts --max-shots 70")
    theirs, ours = compare("--efforts fast --max-shots 300")
    experiment = Experiment(path, 0)
    events, flips = experiment.shots(0, 300)
    peer = entrants_for(experiment, ["tesseract"])["tesseract"].predict(events)
    own = nb.Decoder.from_circuit(CIRCUIT, effort="fast").decode_batch(events).observables
    peer, own = ((predicted != flips).any(axis=1) for predicted in (peer, own))
    assert peer.sum() > 10
    assert f"({peer.sum()} in 300;" in theirs[2]
    assert f"({own.sum()} in 300;" in ours[2]
    assert ours[4] == f"{(own & ~peer).sum()} : {(peer & ~own).sum()}"


def test_a_rerun_takes_shots_and_answers_from_the_cache(compare, monkeypatch):
    first = compare("--efforts fast --max-errors 5")
    assert "(5 in " in first[0][2]
    monkeypatch.delattr(Experiment, "shots")
    again = compare("--efforts fast --max-seconds 0")
    assert (again[0], again[1][:5]) == (first[0], first[1][:5])
    assert " in 3;" in compare("--efforts --max-shots 3")[0][2]


def test_another_circuit_seed_or_setting_has_its_own_cache(compare, path):
    compare("--efforts --max-shots 5")
    for flags in ["--seed 1", "--peer tesseract_short"]:
        assert "no shots" in compare(f"--max-seconds 0 {flags}")[0][2]
    logic_circuit("cnot2", noise="uniform", error_rate=0.005).to_file(path)
    assert "no shots" in compare("--max-seconds 0")[0][2]


def test_a_damaged_or_newer_cache_is_named_and_kept(compare, path):
    compare("--efforts --max-shots 5")
    (file,) = (path.parent / "cache").iterdir()
    with np.load(file) as stored:
        arrays = dict(stored)
    np.savez(file, **arrays | {"version": 2})
    newer = file.read_bytes()
    for data, message in [(newer, "version 2"), (newer[:100], "Delete it"), (b"", "Delete it")]:
        file.write_bytes(data)
        with pytest.raises(SystemExit, match=f"{file.name}.*{message}"):
            compare("--efforts")
        assert file.read_bytes() == data


@pytest.mark.parametrize(
    ("flags", "message"),
    [("", "pip install tqec"), ("--distances 4", "odd"), ("--error-rates 0", "above 0")],
)
def test_surgery_says_what_it_needs(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tqec", None)
    monkeypatch.setattr("sys.argv", ["", "--output", str(tmp_path / "out"), *flags.split()])
    with pytest.raises(SystemExit) as stop:
        surgery.main()
    assert message in f"{stop.value} {capsys.readouterr().err}"
    assert not (tmp_path / "out").exists()
