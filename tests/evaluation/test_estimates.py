"""`method=rare`, and how its results are shown."""

from dataclasses import replace

import pytest
import sinter
from commands import run_here
from scipy.stats import binom

from neuralbp.evaluation import estimates
from neuralbp.evaluation.figures import notes_on_markers
from neuralbp.evaluation.ledger import read_rows

WORDS = "code=file method=rare baselines=[plain,pymatching] error_rates=[1e-5]"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "h.txt").write_text("1 1 0 0 0\n0 1 1 0 0\n0 0 1 1 0\n0 0 0 1 1\n")

    def run(*more):
        places = f"code.path={tmp_path}/h.txt", f"output_dir={tmp_path}"
        done = run_here("evaluate", *WORDS.split(), *places, "rare.max_decodes=5000", *more)
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_rates_far_below_sampling_are_right_and_sinter_reads_them(run, tmp_path):
    done = run("max_shots=5")
    assert "max_shots has no effect" in done.stderr and "enumeration" in done.stdout
    truth = pytest.approx(binom.sf(2, 5, 1e-5), rel=1e-3, abs=0)
    assert [row.rate.value for row in read_rows(tmp_path / "estimates.csv")] == [truth] * 2
    for stats in sinter.read_stats_from_csv_files(tmp_path / "estimates.csv"):
        assert stats.errors / stats.shots == truth
    assert (tmp_path / "error_rate.png").exists() and not (tmp_path / "iterations.png").exists()
    journals = {path: path.read_bytes() for path in (tmp_path / "estimates").iterdir()}
    assert run("figures=[]").stdout == run("figures=[]", "redraw=true").stdout == done.stdout
    assert len(journals) == 2 and journals == {path: path.read_bytes() for path in journals}


def test_an_extrapolated_rate_is_labelled_everywhere(run, tmp_path, monkeypatch):
    real = estimates.estimate
    guess = {"method": "extrapolation", "low": 0.0, "high": 1e-6}
    monkeypatch.setattr(estimates, "estimate", lambda *a, **k: replace(real(*a, **k), **guess))
    text = run("figures=[]").stdout
    table = [line for line in text.splitlines() if line.split()[:1] == ["1e-05"]]
    assert len(table) == 2 and all(" extrapolated " in line for line in table)
    assert "pymatching at 1e-05: " in text
    rows = read_rows(tmp_path / "estimates.csv")
    assert [row.label for row in rows] == ["plain", "pymatching"]
    assert [note.get_label() for note in notes_on_markers(rows, 100)] == ["extrapolated"]
    names = {each.decoder for each in sinter.read_stats_from_csv_files(tmp_path / "estimates.csv")}
    assert names == {"plain (extrapolated)", "pymatching (extrapolated)"}
