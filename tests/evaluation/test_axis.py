"""What the error rates of an evaluation mean, and what results say of them."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from commands import given_and_settings, run_here
from helpers import ROOT, counts

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.figures import axis_label, title_of
from neuralbp.evaluation.ledger import Row, read_rows
from neuralbp.evaluation.study import Study
from neuralbp.evaluation.table import summary
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.problem import Problem
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import describe_gain

MEMORY = "code=memory_circuit code.name=surface3"
QUICK = "baselines=[pymatching] max_errors=null figures=[]"


def study(words):
    return Study(given_and_settings("evaluate", *words.split())[1])


def evaluated(words, directory):
    done = run_here("evaluate", *QUICK.split(), *words.split(), f"output_dir={directory}")
    assert done.returncode == 0, done.stderr
    return read_rows(directory / "results.csv"), done.stdout


def channel_at(rate):
    return Problem.from_detector_error_model(memory_circuit("surface3", error_rate=rate)).channel


@pytest.mark.parametrize(
    "words", ["code.error_rate=0.003", "noise.error_rate=0.003", "error_rates=[0.003]"]
)
def test_every_way_to_give_p_gives_the_circuit_at_that_p(words):
    found = study(f"{MEMORY} {words}")
    assert found.error_rates == [0.003]
    np.testing.assert_array_equal(found.channel(0.003).channel, channel_at(0.003))
    assert found.axis.describe(found.channel(0.003)) == "p = 0.003"


def test_a_generated_circuit_is_reported_at_its_own_p(tmp_path):
    [row], text = evaluated(f"{MEMORY} error_rates=[0.001] max_shots=30000", tmp_path)
    assert row.error_rate == 0.001 and 2.5e-3 < row.stats.rate < 6e-3
    assert text.split()[0] == "p" and "scaled" not in text
    assert (axis_label(row), title_of(row)) == ("physical error rate p", "surface3, p = 0.001")


def test_a_chosen_prior_is_a_p_too():
    [entrant] = study(f"{MEMORY} decoder.prior_rate=0.001 baselines=[]").given(0.001)
    assert entrant.decoder.problem.prior_rate == entrant.decoder.problem.error_rate


@pytest.mark.parametrize(("noise", "kind"), [("si1000", "p"), ("uniform", "scale")])
def test_a_trained_decoder_brings_the_circuit_that_it_was_trained_on(tmp_path, noise, kind):
    code = given_and_settings("evaluate", *MEMORY.split(), f"code.noise={noise}")[1].code
    circuit = memory_circuit("surface3", error_rate=0.002)
    spec = engine_of(nb.Decoder.from_detector_error_model(circuit)).spec
    nb.Decoder(replace(spec, provenance={"config": {"code": code}})).save(tmp_path / "d")
    found = study(f"checkpoint={tmp_path}/d")
    assert found.axis.kind == kind
    if kind == "p":
        assert found.error_rates == [0.002]
        np.testing.assert_array_equal(found.channel(0.004).channel, channel_at(0.004))


def test_a_files_noise_is_scaled_and_the_output_says_so(tmp_path):
    memory_circuit("surface3", error_rate=0.002).to_file(tmp_path / "c.stim")
    file = f"code=file code.path={tmp_path}/c.stim max_shots=500"
    rows, text = evaluated(f"{file} noise_scales=[1,2]", tmp_path / "a")
    assert [(row.x, row.error_rate) for row in rows] == [(2, 0.02), (1, 0.01)]
    assert text.startswith("noise scale") and "can only be scaled" in text
    assert axis_label(rows[0]) == "scale of the given noise"
    evaluated(f"{file} error_rates=[0.01,0.02]", tmp_path / "b")
    assert counts(tmp_path / "a") == counts(tmp_path / "b")
    with pytest.raises(ValueError, match="give error_rates"):
        study(f"{MEMORY} noise_scales=[2]")


@pytest.mark.parametrize("version", [1, 2])
def test_results_of_each_version_resume_at_the_circuits_own_p(tmp_path, shots_run, version):
    pytest.importorskip("relay_bp")
    shutil.copytree(ROOT / "tests" / "data" / f"v{version}_memory_results", tmp_path / "old")
    words = f"{MEMORY} code.error_rate=0.004 baselines=[pymatching,relay_bp] max_shots=300"
    _, text = evaluated(f"{MEMORY} redraw=true", tmp_path / "old")
    assert text.splitlines()[1].split()[0] == "0.004"
    rows, _ = evaluated(words, tmp_path / "old")
    assert sum(shots_run) == 2 * (300 - 256)
    assert [(row.error_rate, row.stats.shots) for row in rows] == [(0.004, 300)] * 2


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ((40, 20), "2.00"),
        ((40, 1), "at least"),
        ((1, 40), "at most"),
        ((4, 1), "unknown (too few errors)"),
    ],
)
def test_too_few_errors_give_a_bound_and_no_ratio(errors, words):
    ours, theirs = (nb.Stats(10**4, count) for count in errors)
    assert describe_gain(ours, theirs).startswith(words)
    assert Paired(0, *errors).describe().startswith(words)
    place = {"code": "c", "p": 0.01}
    rows = [Row("a", "fast", place | {"effort": "fast"}, ours), Row("b", "bp_osd", place, theirs)]
    assert f"over those of bp_osd: {words}" in summary(rows, None)
