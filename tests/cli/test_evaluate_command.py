import csv
import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import sinter
from commands import exit_codes, given_and_settings, interrupted, run_here, started, wait_for
from helpers import ROOT, counts, surface_circuit, wait_until

import neuralbp as nb
from neuralbp.evaluation.run import evaluate
from neuralbp.evaluation.study import Study
from neuralbp.io.locking import claimed

LONG = [
    "code=gb46",
    "error_rates=[0.06,0.07]",
    "baselines=[plain]",
    "max_shots=300000",
    "max_errors=null",
    "figures=[]",
]
INT16 = ["code=gb46", "error_rates=[0.07]", "baselines=[plain]", "max_shots=1000", "figures=[]"]


def study(*overrides):
    return Study(given_and_settings("evaluate", *overrides)[1])


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    directory = tmp_path_factory.mktemp("whole")
    evaluate(study(*LONG, "executor.workers=3"), directory)
    return counts(directory)


def test_a_trained_decoder_beside_its_baselines(tmp_path):
    small = "error_rates=[0.06] max_shots=30000 tuning.max_errors=40"
    output = run_here(
        "evaluate", "pretrained=gross-parallel-12", *small.split(), f"output_dir={tmp_path}"
    )
    results = {s.decoder: s for s in sinter.read_stats_from_csv_files(tmp_path / "results.csv")}
    assert set(results) == {"learned", "plain", "alpha_c", "alpha_v", "beta", "best_fixed", "tuned"}
    for stats in results.values():
        assert (
            stats.errors
            == stats.custom_counts["detected"] + stats.custom_counts["undetected"]
            >= 100
        )
        assert (stats.json_metadata["schedule"], stats.json_metadata["max_iter"]) == (
            "parallel",
            12,
        )
    rates = [
        results[name].errors / results[name].shots
        for name in ("learned", "tuned", "best_fixed", "plain")
    ]
    assert rates == sorted(rates)
    assert "Gain over best_fixed at 0.06" in output.stdout
    assert re.search("Gain over tuned at 0.06: .*, the strongest baseline", output.stdout)
    assert "Floor at 0.06" in output.stdout and results["tuned"].custom_counts["tied"] > 0
    for name in ("error_rate.png", "error_rate.pdf", "iterations.png"):
        assert (tmp_path / name).stat().st_size > 5000
    direct = nb.simulate(
        nb.Decoder.pretrained("gross-parallel-12"), error_rate=0.06, max_shots=30000
    )
    assert counts(tmp_path)["learned", 0.06] == direct
    plot = [
        "plot",
        "--in",
        "results.csv",
        "--x_func",
        "m.p",
        "--group_func",
        "decoder",
        "--out",
        "sinter.png",
    ]
    subprocess.run([Path(sys.executable).with_name("sinter"), *plot], cwd=tmp_path, check=True)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_killed_run_resumes_to_the_same_counts(tmp_path, uninterrupted, shots_run, stop):
    results = tmp_path / "results.csv"
    code = interrupted(
        *["evaluate", *LONG, "executor.workers=1", f"output_dir={tmp_path}"],
        when=lambda: results.exists() and results.read_text().count("\n") > 6,
        by=stop,
    )
    assert code == (-9 if stop == signal.SIGKILL else 128 + stop)
    assert 0 < sum(stats.shots for stats in counts(tmp_path).values()) < 600_000
    results.write_bytes(results.read_bytes()[:-25])
    kept = sum(stats.shots for stats in counts(tmp_path).values())
    evaluate(study(*LONG), tmp_path)
    assert sum(shots_run) == 600_000 - kept
    assert counts(tmp_path) == uninterrupted


def test_dask_with_a_worker_killed_gives_the_local_counts(tmp_path, uninterrupted):
    def start(*arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
        processes.append(subprocess.Popen(list(arguments), **quiet))
        return processes[-1]

    processes, contact, results = [], tmp_path / "scheduler.json", tmp_path / "results.csv"
    dask, loopback = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--no-dashboard"]
    loopback += ["--dashboard-address", "127.0.0.1:0"]
    try:
        scheduler = start(*dask, "scheduler", *loopback, "--port", "0", "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"), scheduler)
        address = json.loads(contact.read_text())["address"]
        workers = [
            start(*dask, "worker", address, *loopback, "--nthreads", "1", "--no-nanny")
            for _ in "ab"
        ]
        remote = ["executor=dask", f"executor.address={address}", f"output_dir={tmp_path}"]
        with started("evaluate", *LONG, *remote) as client:
            wait_for(lambda: results.exists() and results.read_text().count("\n") > 10, client)
            workers[0].kill()
            assert sum(stats.shots for stats in counts(tmp_path).values()) < 600_000
            assert exit_codes(client) == [0]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert counts(tmp_path) == uninterrupted


def test_a_run_can_be_extended_but_not_mixed(tmp_path, shots_run):
    evaluate(study(*INT16, "max_errors=null"), tmp_path / "a")
    for name in "ab":
        evaluate(study(*INT16, "max_errors=null", "max_shots=3000"), tmp_path / name)
    assert counts(tmp_path / "a") == counts(tmp_path / "b")
    assert sum(shots_run) == 2 * 3000
    before = (tmp_path / "a" / "results.csv").read_bytes()
    for change in ("seed=1", "decoder.max_iter=5", "noise=biased", "code=gb48"):
        with pytest.raises(ValueError, match="another output_dir"):
            evaluate(study(*INT16, change), tmp_path / "a")
    assert (tmp_path / "a" / "results.csv").read_bytes() == before


def test_version_1_results_resume_with_the_same_samples(tmp_path, shots_run):
    shutil.copytree(ROOT / "tests" / "data" / "v1_results", tmp_path / "old")
    settings = (
        "code=five_qubit error_rates=[0.1] baselines=[plain,alpha_c] max_errors=null figures=[]"
    )
    evaluate(study(*settings.split(), "max_shots=2000"), tmp_path / "old")
    assert sum(shots_run) == 1000  # the two decoders are equal, and share a run
    evaluate(study(*settings.split(), "max_shots=2000"), tmp_path / "new")
    assert counts(tmp_path / "old")["plain", 0.1] == counts(tmp_path / "new")["plain", 0.1]
    assert (tmp_path / "old" / "results.csv").read_text().count("\n") == 3
    # The old shots were never weighed, so the floor rests on the new ones alone.
    assert counts(tmp_path / "old")["plain", 0.1].weighed == 1000
    assert re.search(r"Floor at 0.1: .* in 1,000 shots", (tmp_path / "old/summary.txt").read_text())


def test_version_1_tuning_is_kept_when_the_default_baselines_join_it(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "v1_results", tmp_path, dirs_exist_ok=True)
    stored = (tmp_path / "tuning.json").read_text()
    settings = "code=five_qubit error_rates=[0.1] max_shots=1000 tuning.max_errors=10 figures=[]"
    evaluate(study(*settings.split()), tmp_path)
    [(key, old)] = json.loads(stored)["options"].items()
    new = json.loads((tmp_path / "tuning.json").read_text())["options"][key]
    assert new.items() > old.items() and "memory" in new["tuned"]
    assert counts(tmp_path)["alpha_c", 0.1].errors == 88


def test_tuning_in_16_bits_runs_and_a_limit_is_reported(tmp_path):
    settings = "code=surface_circuit code.distance=3 error_rates=[0.01] max_shots=500 figures=[]"
    int16 = "decoder.schedule=serial decoder.method=min_sum_int16 baselines=[mbp4]"
    found = study(*settings.split(), *int16.split())
    evaluate(found, tmp_path / "run")
    at_limit = {found.tuning_key(0.01): {"mbp4": {"alpha_c": 0.5, "inhibition": 0.5}}}
    (tmp_path / "tuning.json").write_text(json.dumps({"version": 1, "options": at_limit}))
    evaluate(found, tmp_path)
    note = "Tuning mbp4 at 0.01 ended on alpha_c=0.5, the lowest that 16 bits hold."
    assert note in (tmp_path / "summary.txt").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('""format"":2', '""format"":3'), "version 3"),
        (lambda text: text + "12,oops\n", "line 3 is damaged"),
        (lambda text: text.replace('""p"":', '""q"":'), "line 2 is damaged"),
        (lambda text: "my notes", "not a results file"),
    ],
)
def test_unreadable_results_are_left_alone(tmp_path, change, message):
    evaluate(study(*INT16), tmp_path)
    (tmp_path / "results.csv").write_text(text := change((tmp_path / "results.csv").read_text()))
    with pytest.raises(ValueError, match=message):
        evaluate(study(*INT16), tmp_path)
    assert (tmp_path / "results.csv").read_text() == text


def test_two_runs_cannot_share_a_directory(tmp_path):
    with claimed(tmp_path), pytest.raises(ValueError, match="Another run"):
        evaluate(study(*INT16), tmp_path)


def test_labels_stay_text(tmp_path):
    settings = [*INT16[:-1], "decoders=[{label:'=1+$x^$',beta:0.1}]"]
    evaluate(study(*settings), tmp_path)
    evaluate(study(*settings), tmp_path)
    with open(tmp_path / "results.csv") as file:
        assert [row["decoder"] for row in csv.DictReader(file)] == ["'=1+$x^$", "plain"]


def test_peers_and_mbp4_beat_plain_bp_on_the_toric_code(tmp_path):
    pytest.importorskip("relay_bp")
    settings = "code=toric code.distance=5 decoder.schedule=serial error_rates=[0.05] max_shots=600"
    baselines = "baselines=[plain,mbp4,bp_osd,relay_bp,pymatching,pymatching_correlated]"
    evaluate(study(*settings.split(), baselines, "figures=[]"), tmp_path)
    rates = {label: stats.rate for (label, _), stats in counts(tmp_path).items()}
    assert rates.pop("plain") > 1.5 * max(rates.values()) > 0


def test_a_circuits_decoder_is_evaluated_at_another_strength(tmp_path):
    surface_circuit(0.004).to_file(tmp_path / "c (1).stim")
    nb.Decoder.from_detector_error_model(surface_circuit(0.002)).save(tmp_path / "d")
    files = [f"checkpoint={tmp_path / 'd'}", "code=file", f"code.path='{tmp_path}/c (1).stim'"]
    evaluate(
        study(*files, "error_rates=[0.004,0.012]", "baselines=[plain]", "figures=[]"), tmp_path
    )
    found = counts(tmp_path)
    assert found["learned", 0.004] == found["plain", 0.004]
    assert found["learned", 0.012].rate > 3 * found["learned", 0.004].rate


def test_curves_stop_below_a_rate(tmp_path):
    evaluate(study(*INT16, "error_rates=[0.1,0.01,0.005,0.002]", "stop_below=0.05"), tmp_path)
    assert [rate for _, rate in counts(tmp_path)] == [0.1, 0.01]


@pytest.mark.parametrize(
    "name", [p.stem for p in sorted((ROOT / "conf" / "code").iterdir()) if p.stem != "file"]
)
def test_every_code_config_builds(name):
    assert study(f"code={name}", "error_rates=[0.01]").channel(0.01).graph.checks.nnz > 0


def test_biased_and_per_qubit_noise():
    rates = "noise.qubit_rates=[0.1,0.1,0.1,0.1,0.6]"
    found = study("code=five_qubit", "noise=per_qubit", rates, "noise.bias=[1,2,7]")
    assert found.channel(0.1).channel[4] == pytest.approx([0.03, 0.21, 0.06])


@pytest.mark.parametrize(
    "name", [p.stem for p in sorted((ROOT / "conf/experiment/paper").iterdir())]
)
def test_the_papers_experiments_run(tmp_path, name):
    found = study(f"experiment=paper/{name}", "max_shots=16")
    found.error_rates, found.figures = found.error_rates[:1], found.figures[:1]
    evaluate(found, tmp_path)
    assert {label for label, _ in counts(tmp_path)} == set(found.labels)
    assert (tmp_path / f"{found.figures[0].name}.pdf").exists()


def test_redrawing_simulates_nothing(tmp_path, shots_run):
    shutil.copy(ROOT / "docs" / "paper" / "hgp129" / "results.csv", tmp_path)
    before = (tmp_path / "results.csv").read_bytes()
    evaluate(study("experiment=paper/hgp129", "redraw=true", "error_rates=[0.07]"), tmp_path)
    assert not shots_run
    assert (tmp_path / "results.csv").read_bytes() == before
    assert (tmp_path / "hgp129.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Nothing to evaluate"),
        ("code=gross max_shot=5", "max_shot"),
        ("code=gros", "Did you mean gross"),
        ("code=gross max_shots=many", "max_shots"),
        ("code=gross baselines=[best]", "best_fixed"),
        ("checkpoint=missing.ckpt", "missing.ckpt: No such file"),
        ("pretrained=gross-parallel-12 code=bb72", "another structure"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = run_here("evaluate", *arguments.split())
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and message in line
    assert not list(tmp_path.iterdir())
