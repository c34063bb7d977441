"""What all recipes share: released runs resume, writes fail loudly, and progress is brief.

The runs in `data/interrupted` were stopped part-way by a release. Never write them anew.
"""

import csv
import errno
import io
import os
import shutil
import signal
from dataclasses import replace
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import safetensors.numpy
from commands import run_here
from full_disk import files_of_at_most
from helpers import ROOT, python
from training_helpers import signal_at, without_plot

import neuralbp as nb
from neuralbp.search.policy import Policy
from neuralbp.training import logs
from neuralbp.training.checkpoints import read_contents, read_state
from neuralbp.training.circuit import plan as circuit_plan
from neuralbp.training.effort import __main__ as effort_command
from neuralbp.training.effort import evolution
from neuralbp.training.effort import recipe as effort_recipe
from neuralbp.training.effort.suite import Member
from neuralbp.training.plan import StageSpec

CIRCUIT = """
    experiment=circuit code=file code.path=c.stim specializing.core_minutes=0.05
    specializing.max_errors=100 specializing.tolerance=0.08 trainer.steps=3 trainer.epochs=1
"""
COMMANDS = {
    "evolution": """
        code=gb46 noise.error_rate=0.07 decoder.schedule=serial decoder.max_iter=8
        tuning.max_shots=500 validation.max_shots=2000 trainer.steps=40 trainer.epochs=2
        data.batch_size=16 search.steps=6 search.after=3 search.pool=100 search.shots=32
        search.population=6
    """,
    "policy": CIRCUIT,
    "comparison": CIRCUIT,
    "priors": """
        experiment=recorded effort=balanced code=file code.path=given.stim shots.detections=d.b8
        shots.observables=o.01
    """,
}


@pytest.fixture(autouse=True)
def interrupted_runs(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "data" / "interrupted", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for suite in ("POLICY_SUITE", "JUDGE_SUITE"):
        monkeypatch.setattr(effort_recipe, suite, (Member("toric6", "code", 0.1),))


@pytest.fixture
def resume(capsys):
    def resume(name, *more):
        if name != "effort":
            words = *COMMANDS[name].split(), "trainer.threads=1", f"output_dir={name}"
            return run_here("train", *words, *more)
        code = 0
        try:
            effort_command.main([name, "--generations=3", "--work=0.002", "--threads=1", *more])
        except SystemExit as end:
            code = end.code
        out, err = capsys.readouterr()
        return SimpleNamespace(returncode=code, stdout=out, stderr=err)

    return resume


def steps(**ranges):
    return [(kind, step) for kind, ends in ranges.items() for step in range(*ends)]


def files_in(name):
    return {p: p.read_bytes() for p in Path(name).rglob("*") if p.is_file() and p.name != ".lock"}


@pytest.mark.parametrize(
    ("name", "left"),
    [
        ("evolution", steps(search=(2, 6))),
        ("policy", steps(policy=(1, 3), judge=(0, 1), limits=(0, 1), comparison=(0, 8))),
        ("comparison", steps(comparison=(3, 8))),
        ("priors", steps(priors=(2, 6), counts=(0, 3), faults=(0, 2), judge=(0, 1))),
        ("effort", steps(policy=(2, 3), judge=(0, 1))),
    ],
)
@without_plot()
def test_a_released_run_goes_on_and_writes_each_file_atomically(
    name, left, resume, steps_taken, monkeypatch
):
    before, written, move = files_in(name), set(), os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: (written.add(Path(b).resolve()), move(a, b)))
    done = resume(name)
    assert done.returncode == 0 and f"Resuming from step {left[0][1]} of" in done.stdout, done
    assert steps_taken == left
    changed = {path for path, data in files_in(name).items() if before.get(path) != data}
    assert {path.resolve() for path in changed} <= written
    assert {"metrics.csv", "best.ckpt", "last.ckpt"} <= {path.name for path in changed}
    assert Path(name, "gain.txt").read_text("utf-8") in done.stdout
    with open(Path(name, "logs", left[0][0], "version_0", "metrics.csv")) as file:
        assert int(next(csv.DictReader(file))["step"]) == left[0][1]
    assert nb.Decoder.load(Path(name, "best.ckpt")).provenance["config"]


def test_released_generations_are_kept_and_moved_on_from(resume):
    released = safetensors.numpy.load_file("effort/generations.safetensors")["changes"]
    assert resume("effort").returncode == 0
    state = read_state(Path("effort/last.ckpt"))
    *kept, new = evolution.changes_in(state.history, state.start.policy)
    for ours, theirs in zip(kept, released, strict=True):
        np.testing.assert_array_equal(ours[ours != 0], theirs[theirs != 0])
    assert 0 < np.linalg.norm(new - kept[-1]) < np.linalg.norm(new)


def test_generations_fit_a_policy_that_has_gained_a_weight():
    narrow, wide = Policy.untrained(), Policy.untrained()._asdict()
    wide = Policy(**wide | {"leg": np.pad(wide["leg"], [(0, 0), (0, 1)])})
    change = evolution.flattened(narrow) + 1
    history = [{"change": change.tolist(), "shapes": [table.shape for table in narrow]}]
    [found] = evolution.changes_in(history, wide)
    leg, rest = np.split(found, [wide.leg.size])
    np.testing.assert_array_equal(
        leg.reshape(wide.leg.shape), np.pad(narrow.leg + 1, [(0, 0), (0, 1)])
    )
    np.testing.assert_array_equal(rest, change[narrow.leg.size :])


def test_a_run_keeps_its_start_when_the_shipped_weights_have_changed(resume, monkeypatch):
    began_with, configure = read_state(Path("comparison/last.ckpt")), circuit_plan.configure_search

    def later_release(*arguments):
        spec = configure(*arguments)
        return replace(spec, policy=spec.policy.with_fixed("check_scale", 0.2))

    monkeypatch.setattr(circuit_plan, "configure_search", later_release)
    signal_at(monkeypatch, {("comparison", 5): [signal.SIGTERM]})
    assert resume("comparison").returncode == 143
    now = read_state(Path("comparison/last.ckpt"))
    tables = read_contents(Path("comparison/best.ckpt"))["state_dict"]
    np.testing.assert_array_equal(tables["policy.leg"], began_with.best.policy.leg)
    assert now.step == 6 and now.history[: len(began_with.history)] == began_with.history
    assert nb.Decoder.load("comparison/best.ckpt").fingerprint == began_with.best.fingerprint


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("evolution", "metrics.csv last.ckpt weights.png"),
        ("priors", "best.ckpt learned.dem gain.txt decoder.safetensors"),
        ("effort", "last.ckpt evidence-3-0.safetensors weights.safetensors"),
    ],
)
def test_a_failed_write_is_an_error_and_leaves_the_old_file(name, files, resume, monkeypatch):
    move = os.replace
    for failing in files.split():

        def refuse(source, target, failing=failing):
            if Path(target).name == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            move(source, target)

        monkeypatch.setattr(os, "replace", refuse)
        before, done = files_in(name), resume(name)
        assert done.returncode == 1 and f"{failing}: No space left" in done.stderr
        old, new = (
            {path: data for path, data in found.items() if failing in path.name}
            for found in (before, files_in(name))
        )
        assert old == new
    assert not list(Path(name).glob("[dw]e*.safetensors"))  # which would mark it as finished


def test_a_run_goes_on_once_the_disk_has_room_again(resume):
    before = files_in("comparison")
    with files_of_at_most(20_000):
        done = resume("comparison")
    assert done.returncode == 1 and ".ckpt: File too large" in done.stderr
    assert files_in("comparison").items() >= before.items()
    assert resume("comparison").returncode == 0


@pytest.mark.parametrize(
    ("name", "other"),
    [("policy", "seed=1"), ("policy", "code.path=given.stim"), ("priors", "seed=1")],
)
def test_a_run_with_other_settings_is_refused_and_untouched(name, other, resume):
    before, done = files_in(name), resume(name, other)
    assert done.returncode == 1 and "holds a run with other settings" in done.stderr
    assert files_in(name) == before


def test_files_that_hold_no_run_are_named(resume):
    shutil.copy(ROOT / "tests/data/released/training_code/best.ckpt", "policy/last.ckpt")
    assert "last.ckpt: this checkpoint holds no run to resume" in resume("policy").stderr
    Path("effort/generations.safetensors").write_bytes(b"cut off")
    assert "generations.safetensors is damaged" in resume("effort").stderr
    assert "--generations must be" in resume("effort", "--generations=0").stderr


def test_a_recipe_without_gradients_does_not_import_lightning():
    modules = "neuralbp.training.recorded.recipe, neuralbp.cli.train"
    assert python(f"import sys, {modules}; print('pytorch_lightning' in sys.modules)") == "False\n"


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize("shown", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_else_a_line_now_and_then(terminal, shown, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(logs, "time", SimpleNamespace(monotonic=count(step=1 / 16).__next__))
    progress = logs.Progress(StageSpec("leg", 2, 1000), 0, shown=shown)
    for step in range(1, 2001):  # about two minutes
        progress.show(step, {"loss": 1 / step, "failed_in_batch": 0.5})
    progress.close()
    assert ("\r" in stream.getvalue()) == (terminal and shown)
    lines = stream.getvalue().split("\n")[:-1]
    assert len(lines) == (4 if shown and not terminal else 0)
    assert lines[:1] in ([], ["leg_0: step 480 of 2,000, loss 0.00208"])
