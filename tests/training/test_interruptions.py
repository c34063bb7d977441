"""Signals, Slurm and several processes."""

import shutil
import signal

import pytest
from commands import exit_codes, run_here, two_ranks, wait_for
from pytorch_lightning.utilities.rank_zero import rank_zero_only
from training_helpers import plan, signal_at, trained, without_plot

import neuralbp as nb
from neuralbp.training import lightning, runner
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.checkpoints import read_state

ALL_STAGES = """
    code=five_qubit noise.error_rate=0.1 decoder.max_iter=2 decoder.legs=4 decoder.solutions=3
    decoder.alpha_c=1.1 trainer.steps=40 trainer.epochs=2 trainer.legs=1 trainer.threads=1
    trainer.progress_bar=false validation.max_shots=200 data.batch_size=8 search.steps=6
    search.after=1 search.pool=20 search.population=4 judge.steps=6 judge.shots=500 judge.units=2
""".split()  # noqa: SIM905
ONE_STAGE = [*ALL_STAGES[:3], *ALL_STAGES[5:13], "trainer.steps=2"]
SECOND_TASK = {"NTASKS": 2, "PROCID": 1, "LOCALID": 1, "NODEID": 0, "JOB_ID": 77, "JOB_NAME": "bp"}


@pytest.fixture(autouse=True)
def no_plots():
    with without_plot():
        yield


@pytest.fixture(autouse=True)
def default_handlers():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    trained(directory := tmp_path_factory.mktemp("whole"), *ALL_STAGES)
    return directory


def under_slurm(monkeypatch, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(rank_zero_only, "rank", variables.get("PROCID", 0))  # read on import


def assert_same_run(directory, other):
    for name in ("last.ckpt", "decoder.safetensors"):
        a, b = (nb.Decoder.load(place / name) for place in (directory, other))
        assert (a.fingerprint, a.provenance) == (b.fingerprint, b.provenance)


def test_signals_save_within_an_epoch_and_change_no_result(
    whole, tmp_path, monkeypatch, steps_taken
):
    stops = [
        ("leg", 2, signal.SIGTERM, 8),
        ("leg", 17, signal.SIGINT, 20),
        ("leg", 29, signal.SIGTERM, 36),
        ("search", 1, signal.SIGINT, 2),
        ("judge", 4, signal.SIGTERM, 5),
    ]
    signal_at(monkeypatch, {(kind, step): [number] for kind, step, number, _ in stops})
    last = tmp_path / "last.ckpt"
    for _, _, number, steps_saved in stops:
        done = run_here("train", *ALL_STAGES, f"output_dir={tmp_path}")
        assert done.returncode == 128 + number
        assert f"saved in {last}. Run the same command again" in done.stderr
        assert "warning" not in done.stderr
        assert read_state(last).step == steps_saved
    assert run_here("train", *ALL_STAGES, f"output_dir={tmp_path}").returncode == 0
    assert_same_run(tmp_path, whole)
    assert len(steps_taken) == len(set(steps_taken)) == 40 + 6 + 6
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_second_ctrl_c_does_not_wait(tmp_path, monkeypatch):
    signal_at(monkeypatch, {("leg", 2): [signal.SIGINT] * 2})
    done = run_here("train", *ALL_STAGES, f"output_dir={tmp_path}")
    assert done.returncode == 130 and "saved in" not in done.stderr
    assert not (tmp_path / "last.ckpt").exists()


def test_a_signal_before_the_first_step_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(BPPlan, "start", lambda plan: signal.raise_signal(signal.SIGTERM))
    done = run_here("train", *ONE_STAGE, f"output_dir={tmp_path}")
    assert done.returncode == 143 and "Run the same command again" in done.stderr


def test_under_slurm_last_ckpt_alone_decides(whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stray = shutil.copy(whole / "last.ckpt", tmp_path / "hpc_ckpt_1.ckpt")
    under_slurm(monkeypatch, **SECOND_TASK, ARRAY_JOB_ID=70, ARRAY_TASK_ID=3)
    calls = []
    monkeypatch.setattr(runner.subprocess, "run", lambda words, check: calls.append(words))
    signal_at(monkeypatch, {("search", 1): [signal.SIGUSR1]})
    codes = [run_here("train", *ALL_STAGES, "output_dir=.").returncode for _ in range(2)]
    assert codes == [128 + signal.SIGUSR1, 0]
    assert calls == [["scontrol", "requeue", "70_3"]]
    assert list(tmp_path.rglob("hpc_*")) == [stray]
    assert_same_run(tmp_path, whole)


@pytest.mark.parametrize(
    ("variables", "starts_them"),
    [({"NTASKS": 1}, True), ({"NTASKS": 2, "NTASKS_PER_NODE": 2}, False)],
)
def test_slurm_starts_the_processes_if_it_has_a_task_for_each(monkeypatch, variables, starts_them):
    under_slurm(monkeypatch, **variables)
    found = lightning.environment(plan(*ONE_STAGE, "trainer.devices=2").settings.trainer)
    assert found.creates_processes_externally != starts_them
    assert not getattr(found, "auto_requeue", False)


@pytest.mark.parametrize("variables", [{"NTASKS": 2}, {"NTASKS": 3, "NTASKS_PER_NODE": 3}])
def test_tasks_that_do_not_match_the_processes_are_refused(tmp_path, monkeypatch, variables):
    under_slurm(monkeypatch, **variables)
    done = run_here("train", *ONE_STAGE, "trainer.devices=2", f"output_dir={tmp_path}/run")
    assert done.returncode == 1 and "--ntasks-per-node=2" in done.stderr
    assert not list(tmp_path.iterdir())


def test_two_processes_stop_together_when_one_gets_a_signal(tmp_path):
    long = ["trainer.steps=100000", "trainer.epochs=5000", f"output_dir={tmp_path}"]
    with two_ranks(*ONE_STAGE, *long) as (first, second):
        wait_for((tmp_path / "last.ckpt").exists, first)
        second.terminate()
        assert exit_codes(first, second) == [143, 0]
