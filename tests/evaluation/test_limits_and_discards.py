"""Slow peers under a limit on time, and post-selection by confidence."""

import pickle
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from commands import run_here
from helpers import H3

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.ledger import Ledger, Row, read_rows
from neuralbp.evaluation.table import summary
from neuralbp.evaluation.tradeoffs import draw_discards
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job, Threads, run_shard
from neuralbp.simulation.stats import Stats, after_discards, with_confidence
from neuralbp.simulation.tally import Tally, collect
from neuralbp.simulation.trials import Trials


class Slow(Threads):
    """Reports that each shot took a second."""

    def submit(self, job, shard, caps):
        def run():
            return [replace(stats, seconds=stats.shots) for stats in run_shard(job, shard, caps)]

        return self._pool.submit(run)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(("seconds", "shots"), [(0.1, 1), (20, 20), (1000, 1000)])
def test_a_limit_on_time_cuts_shards_short_and_keeps_the_sequence_of_shots(workers, seconds, shots):
    engine = engine_of(nb.Decoder.from_check_matrix(H3, error_rate=0.3))
    job = Job(engine, Trials(engine.problem), seed=0)
    tally = Tally(job, 10**6, None, max_seconds=seconds)
    with closing(Slow(workers)) as pool:
        collect([tally], pool)
    assert tally.stats == measure(job, shots, None, threads=1)


def test_peers_stands_for_those_that_are_installed_and_apply(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "relay_bp", None)
    monkeypatch.setitem(sys.modules, "tesseract_decoder", None)
    words = "code=memory_circuit code.name=surface3 code.rounds=2 baselines=[peers] figures=[]"
    limits = "max_seconds=0.05 max_errors=null max_shots=1e12"
    done = run_here("evaluate", *words.split(), *limits.split(), f"output_dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    assert {row.label for row in read_rows(tmp_path / "results.csv")} == {
        "bp_osd", "pymatching", "pymatching_correlated", "belief_matching",
    }  # fmt: skip
    assert "µs a shot" in done.stdout
    assert "Left out relay_bp: This needs the package" in done.stdout
    assert "Left out tesseract: This needs the package" in done.stdout
    assert "Left out chromobius: Chromobius needs" in done.stdout


def confident_stats():
    confidence = np.repeat(np.float32([0, 0.6, 0.99, 1]), [5, 10, 285, 700])
    failed = np.isin(np.arange(1000), [0, 1, 2, 3, 5, 6, 7, 20, 21, 999])
    return with_confidence(Stats(1000, 10, seconds=1), confidence, failed)


def test_the_least_confident_shots_are_discarded_first():
    shares, kept = zip(*after_discards(confident_stats() + confident_stats()), strict=True)
    assert shares == pytest.approx([0, 0.005, 0.015, 0.3])
    assert kept == (Stats(2000, 20), Stats(1990, 12), Stats(1970, 6), Stats(1400, 2))


def test_confidence_survives_the_results_file_and_reaches_the_table_and_the_plot(tmp_path):
    book = Ledger(tmp_path / "results.csv")
    row = book.enter(Row("id", "accurate", {"format": 1, "code": "c", "p": 0.01}, Stats()))
    book.compact()
    book.append(row, confident_stats())
    [read] = read_rows(book.path)
    assert read.stats == confident_stats()
    assert "1.50%, accurate at 0.01 fails at 3.05e-03 (3 in 985;" in summary([read], None)
    draw_discards([replace(read, stats=Stats(1000, 10))], tmp_path / "discards")
    assert not (tmp_path / "discards.png").exists()
    draw_discards([read], tmp_path / "discards")
    assert (tmp_path / "discards.png").exists()


def test_stats_that_were_pickled_without_confidence_still_add_up():
    old = Stats(10, 1)
    del vars(old)["shots_by_confidence"], vars(old)["errors_by_confidence"]
    assert pickle.loads(pickle.dumps(old)) + Stats(5, 1) == Stats(15, 2)
