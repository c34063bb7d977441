"""The benchmarks of the efforts, at a tiny size."""

import csv
import math
import runpy
import sys

import numpy as np
import pymatching
import pytest
from helpers import ROOT

import neuralbp as nb
from benchmarks import codes, common
from benchmarks.circuits import confidence, scoreboard, speed, untrained
from benchmarks.circuits.experiment import Experiment
from benchmarks.circuits.scores import PUBLISHED, read_published, read_scores
from neuralbp.problems.circuits.memory import memory_circuit

CIRCUIT = memory_circuit("surface3", error_rate=0.004)
DECODERS = "--decoders fast pymatching_correlated chromobius"


@pytest.fixture
def path(tmp_path):
    CIRCUIT.to_file(path := tmp_path / "=memory.stim")
    return path


@pytest.fixture
def board(path, monkeypatch):
    def run(flags, draw=False):
        output = path.parent / "board"
        with monkeypatch.context() as patch:
            patch.setattr("sys.argv", ["", str(path), "--output", str(output), *flags.split()])
            if not draw:
                patch.setattr(scoreboard, "draw", lambda *_: None)
            scoreboard.main()
        rows = csv.DictReader((output / "scoreboard.csv").read_text().splitlines())
        return {row["decoder"]: row for row in rows}

    return run


def test_resumed_counts_are_those_of_the_decoders_themselves(board, path, capsys):
    flags = f"{DECODERS} --only errors --max-errors inf --max-shots"
    board(f"{flags} 300")
    rows = board(f"{flags} 2000 fast=1000")
    assert "left out chromobius" in capsys.readouterr().out
    events, flips = Experiment(path, 0).shots(0, 2000)
    matching = pymatching.Matching.from_stim_circuit(CIRCUIT, enable_correlations=True)
    predictions = {
        "fast": nb.Decoder.from_circuit(CIRCUIT, effort="fast")
        .decode_batch(events[:1000])
        .observables,
        "pymatching_correlated": matching.decode_batch(events, enable_correlations=True),
    }
    assert rows.keys() == predictions.keys()
    for name, predicted in predictions.items():
        row, errors = rows[name], (predicted != flips[: len(predicted)]).sum()
        assert (int(row["shots"]), int(row["errors"])) == (len(predicted), errors)
        assert 0 < float(row["rate_low"]) < errors / len(predicted) < float(row["rate_high"])
        assert (row["circuit"], row["seconds_per_shot"]) == ("'=memory", "")


def test_timing_keeps_the_counts_and_published_figures_are_marked(board, path):
    counted = board(f"{DECODERS} --only errors --max-errors 5 --max-seconds fast=1e-9")
    assert counted["fast"]["shots"] == "1" and int(counted["pymatching_correlated"]["errors"]) >= 5
    published = path.with_name("published.csv")
    published.write_text(
        "model,decoder,rate,seconds_per_shot,source\n"
        f"{counted['fast']['model']},x|y,0.05,0.002,a paper\nanother,other,0.01,,a paper\n"
    )
    timed = board(
        f"{DECODERS} --only time --timing-seconds 0.05 --published {published}", draw=True
    )
    for name, row in timed.items():
        assert row["shots"] == counted[name]["shots"] and float(row["timed_seconds"]) > 0
        assert row["cpu"] and row["vector_bits"] in ("128", "256", "512")
    table = (path.parent / "board" / "scoreboard.md").read_text()
    assert r"| published: x\|y (a paper) | 5.00e-02 |  | 2 ms |" in table and "other" not in table
    assert (path.parent / "board" / "scoreboard.png").exists()


def test_counts_from_another_seed_are_dropped_only_on_request(board):
    flags = "--decoders pymatching_correlated --only errors --max-shots"
    board(f"{flags} 50")
    with pytest.raises(SystemExit, match="--restart"):
        board(f"{flags} 20 --seed 1")
    assert board(f"{flags} 20")["pymatching_correlated"]["shots"] == "50"
    assert board(f"{flags} 20 --seed 1 --restart")["pymatching_correlated"]["shots"] == "20"


def test_a_changed_decoder_loses_its_counts_on_every_circuit(board, path, monkeypatch):
    flags = f"{DECODERS} --only errors --max-shots"
    board(f"{flags} 50")
    memory_circuit("surface3", error_rate=0.003).to_file(path)
    real = scoreboard.fingerprint
    monkeypatch.setattr(scoreboard, "fingerprint", lambda n: "new" if n == "fast" else real(n))
    board(f"{flags} 20 pymatching_correlated=0")
    kept, dropped = (
        [(score.decoder, score.shots) for score in read_scores(path.parent / "board" / name)]
        for name in ("scoreboard.csv", "dropped.csv")
    )
    assert (kept, dropped) == ([("pymatching_correlated", 50), ("fast", 20)], [("fast", 50)])


def test_one_budget_covers_generated_circuits_at_each_error_rate(tmp_path, monkeypatch):
    # With no other limit, only the budget ends this.
    flags = f"surface3 --error-rates 0.004 0.001 --output {tmp_path} --minutes 0.01"
    flags += " --decoders fast pymatching bp_osd --max-errors inf --max-shots inf"
    monkeypatch.setattr("sys.argv", ["", *flags.split()])
    scoreboard.main()
    scores = read_scores(tmp_path / "scoreboard.csv")
    assert {score.circuit for score in scores} == {"surface3, p = 0.004", "surface3, p = 0.001"}
    assert len(scores) == 6 and all(score.shots for score in scores)
    assert scores[0].model == Experiment(tmp_path / "c", 0, CIRCUIT).digest


def test_errors_that_are_too_rare_to_count_are_estimated(tmp_path, monkeypatch):
    flags = f"surface3 --error-rates 1e-5 --output {tmp_path} --decoders pymatching --only errors"
    monkeypatch.setattr(scoreboard, "_FEWEST_DECODES", 0)
    monkeypatch.setattr("sys.argv", ["", *flags.split(), "--max-shots=99", "--estimate-seconds=1"])
    scoreboard.main()
    [score] = read_scores(tmp_path / "scoreboard.csv")
    assert score.errors == 0 and 2e-7 < score.rate.value < 1e-6  # p² times about 4,000
    assert "(estimated)" in (tmp_path / "scoreboard.md").read_text()


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_of_the_scoreboard_opens(version):
    first, *_ = read_scores(ROOT / "tests" / "data" / f"v{version}_scoreboard.csv")
    assert (first.decoder, first.errors, first.is_estimated) == ("fast", 1506, False)


def test_the_benchmarks_run_where_there_is_no_resource_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr("pathlib.Path.exists", lambda _: False)
    assert math.isnan(runpy.run_path(common.__file__)["_peak_megabytes"]())


def test_a_circuit_is_recognized_by_its_model(tmp_path):
    def digest(circuit):
        circuit.to_file(tmp_path / "c.stim")
        return Experiment(tmp_path / "c.stim", 0).digest

    assert digest(CIRCUIT.flattened()) == digest(CIRCUIT)
    assert digest(memory_circuit("surface3", error_rate=0.003)) != digest(CIRCUIT)
    assert digest(memory_circuit("surface3", error_rate=0.004, basis="x")) != digest(CIRCUIT)
    figures = read_published(PUBLISHED)
    assert len({(f.model, f.decoder) for f in figures if f.source}) == len(figures) > 0


def printed_rows(module, flags, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["", *flags.split()])
    module.main()
    return [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]


def number(cell):
    return float(cell.split("×")[0].replace(",", ""))


def test_the_speed_benchmark_fills_its_tables(path, monkeypatch, capsys):
    pytest.importorskip("relay_bp")
    parts = "--parts batches single matching sinter threads build"
    flags = f"{path} --one-basis {path} --minutes 0.01 --batch 16 --efforts fast {parts}"
    rows = printed_rows(speed, flags, monkeypatch, capsys)
    relay, _ = (row for row in rows if row[1:2] == ["Relay-5"])
    one_basis, _ = (row for row in rows if row[1:2] == ["Relay-5, one basis"])
    batches, single, matching, *others = (row for row in rows if row[1:2] == ["fast"])
    for row in (batches, single):
        for cell, peer in zip(row[-2:], (relay, one_basis), strict=True):
            assert number(cell) == pytest.approx(number(peer[3]) / number(row[3]), rel=0.2)
    assert number(matching[4]) == pytest.approx(number(batches[3]) / number(matching[3]), rel=0.4)
    assert len(others) == 3
    assert [row[1] for row in rows[-3:]] == ["ldpc", "relay_bp", "neuralbp"]


def test_ten_times_the_rounds_take_more_memory(monkeypatch, capsys):
    flags = "--minutes 0.001 --efforts fast --parts rounds --rounds surface3:3"
    few, many = printed_rows(speed, flags, monkeypatch, capsys)[-2:]
    assert (few[2], many[2]) == ("3", "30") and 1.5 < number(many[-1]) < 30


def test_on_codes_the_counts_are_those_of_a_simulation(monkeypatch, capsys):
    flags = "toric8:0.14 --efforts balanced --max-shots 200 --seed 3"
    ours, *peers = printed_rows(codes, flags, monkeypatch, capsys)[-3:]
    decoder = nb.Decoder.from_code(nb.Code.named("toric8"), error_rate=0.14, effort="balanced")
    errors = nb.simulate(decoder, max_shots=200, seed=3).errors
    assert f"({errors} in 200;" in ours[3]
    fewest = min(float(row[3].split()[0]) for row in peers)
    assert number(ours[6]) == pytest.approx(errors / 200 / fewest, rel=0.06)


def test_the_gain_over_the_untrained_search_is_that_of_the_counts(monkeypatch, capsys):
    [fast, balanced] = printed_rows(untrained, "color3:0.004 --size 0.02", monkeypatch, capsys)[-2:]
    assert (fast[1], balanced[1]) == ("fast", "balanced")
    theirs, ours = (float(cell.split()[0]) for cell in balanced[2:4])
    assert float(balanced[4].split("×")[0]) == pytest.approx(theirs / ours, rel=0.02)


def test_discarding_keeps_the_confident_shots(path, monkeypatch, capsys):
    # Below the threshold, where few shots are in doubt. At twice this noise, one shot in 22 fails.
    memory_circuit("surface3", error_rate=0.002).to_file(path)
    flags = f"{path} --efforts fast --shots 20000 --discard 0.1"
    _, _, _, before, after, *decades = printed_rows(confidence, flags, monkeypatch, capsys)[-1]
    made, predicted = np.sum([[*map(float, cell.split(" / "))] for cell in decades], axis=0)
    assert made == int(before.split()[0]) > 2 * int(after.split()[0]) / 0.9
    assert 0.5 < predicted / made < 2
