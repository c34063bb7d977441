"""Several codes in one evaluation: rates per round, Λ and the threshold."""

import csv
import math

import numpy as np
import pytest
import sinter
from commands import run_here

from neuralbp.evaluation.ledger import Rate
from neuralbp.evaluation.scaling import per_round, suppression, threshold
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.simulation.stats import interval

QUICK = "baselines=[pymatching] figures=[] max_errors=null"


def evaluated(words, directory):
    return run_here("evaluate", *QUICK.split(), *words.split(), f"output_dir={directory}")


@pytest.mark.parametrize("rate", [1e-15, 1e-3, 0.4])
@pytest.mark.parametrize(("rounds", "observables"), [(1, 1), (7, 1), (12, 12)])
def test_the_rate_per_round_is_sinters(rate, rounds, observables):
    ours = per_round(Rate(rate, 0, 1), rounds, observables)
    theirs = sinter.shot_error_rate_to_piece_error_rate(rate, pieces=rounds, values=observables)
    expected = theirs if rate > 1e-9 else rate / rounds  # sinter loses digits there
    assert ours.value == pytest.approx(expected, rel=1e-6, abs=0) and ours.low == 0


def counted(random, rate, shots):
    errors = int(random.binomial(shots, rate))
    return Rate(errors / shots, *interval(errors, shots))


def test_the_intervals_cover_a_known_lambda_and_threshold():
    random, covered = np.random.default_rng(0), []
    for _ in range(60):
        factors = {
            p: suppression(
                [(d, counted(random, 0.02 * (p / 0.01) ** (d / 2), 30_000)) for d in (3, 5, 7)]
            )
            for p in (0.005, 0.008, 0.012)
        }
        (_, low, high, _), found = factors[0.005], threshold(factors)
        covered.append([low < 2 < high, found.low < 0.01 < found.high])
        assert high / low < 2 and found.high / found.low < 1.4 and not found.extrapolated
    assert np.mean(covered, axis=0).min() > 0.9


def around(value, extrapolated=False):
    return Rate(value, value / 1.05, value * 1.05, extrapolated)


def test_points_off_the_line_widen_the_interval_and_extrapolation_is_passed_on():
    straight, bent = (
        suppression([(3, around(1e-3)), (5, around(middle)), (7, around(1e-5, True))])
        for middle in (1e-4, 2e-4)
    )
    assert straight.value == pytest.approx(10) == bent.value and straight.extrapolated
    assert bent.low < 7 < 9.5 < straight.low
    assert suppression([(3, around(1e-3)), (3, around(1e-4)), (5, Rate(0, 0, 1e-3))]) is None


def test_a_threshold_outside_the_rates_is_marked_and_none_is_made_up():
    found = threshold({0.001: around(10), 0.002: around(5)})
    assert found.value == pytest.approx(0.01) and found.extrapolated
    assert threshold({0.001: around(5), 0.002: around(6)}) is None
    assert threshold({0.001: around(5.1), 0.002: around(5)}).high == math.inf
    assert threshold({0.001: around(5)}) is None


def test_one_command_gives_the_figure_the_fits_and_a_file_for_sinter(tmp_path, shots_run):
    words = "code=memory_circuit code.name=[surface3,surface5] code.noise=phenomenological "
    words += "error_rates=[0.02,0.06] max_shots=4000"
    done = evaluated(words, tmp_path)
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    rates = {
        (s.json_metadata["d"], s.json_metadata["p"]): sinter.shot_error_rate_to_piece_error_rate(
            s.errors / s.shots, pieces=s.json_metadata["rounds"]
        )
        for s in sinter.read_stats_from_csv_files(tmp_path / "results.csv")
    }
    low, high, crossing = csv.DictReader((tmp_path / "scaling.csv").read_text().splitlines())
    assert float(low["value"]) == pytest.approx(rates[3, 0.02] / rates[5, 0.02], rel=1e-4)
    assert float(high["value"]) < float(low["value"]) and 0.03 < float(crossing["value"]) < 0.1
    text = (tmp_path / "summary.txt").read_text()
    for words_in_text in ("errors per round", "Threshold of pymatching", "surface5 has distance 5"):
        assert words_in_text in text
    assert (tmp_path / "scaling.png").exists() and sum(shots_run) == 16_000


def test_files_get_their_distance_found_and_stay_per_shot_without_rounds(tmp_path):
    for name in ("surface2", "surface4"):
        memory_circuit(name, rounds=2, error_rate=0.004).to_file(tmp_path / f"{name}.stim")
    files = f"code=file code.path=[{tmp_path}/surface2.stim,{tmp_path}/surface4.stim]"
    done = evaluated(f"{files} max_shots=1", tmp_path / "run")
    assert "surface4.stim, d = 4" in done.stdout and "errors per shot" in done.stdout
    assert "unknown: it needs two distances" in done.stdout and "only be scaled" in done.stdout
    done = evaluated(f"{files} scaling.rounds=[2]", tmp_path / "run")
    assert "one value for every code" in done.stderr


def test_the_results_of_one_code_are_not_written_over(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    done = evaluated("code=toric code.distance=[3,4] error_rates=[0.1]", tmp_path)
    assert "other results" in done.stderr and (tmp_path / "results.csv").read_text() == "mine"
