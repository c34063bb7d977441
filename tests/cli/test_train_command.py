import csv
from types import SimpleNamespace

import numpy as np
import pytest
from commands import interrupted, run_here
from helpers import (
    QUICK_TRAINING,
    ROOT,
    assert_same,
    depolarize,
    pauli_syndromes,
    run,
    surface_circuit,
)
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from training_helpers import plan, trained, without_plot

import neuralbp as nb
from neuralbp.bp.engine import BPEngine
from neuralbp.cli.launch import typed
from neuralbp.config.evaluation import EvaluateSettings
from neuralbp.evaluation.study import Study
from neuralbp.training.bp.leg import LegStage
from neuralbp.training.bp.mining import Miner

STANDARD = [*QUICK_TRAINING, "trainer.steps=240", "trainer.epochs=6"]
BRIEF = [*QUICK_TRAINING, "trainer.steps=16", "trainer.epochs=1"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("run")
    trained(directory, *STANDARD, plot=True)
    return directory


def test_training_lowers_the_error_rate_on_fresh_samples(finished):
    learned = nb.Decoder.load(finished / "best.ckpt")
    plain = nb.Decoder.from_code(learned.code, error_rate=0.06, schedule="parallel", max_iter=6)
    after, before = (nb.simulate(decoder, seed=5, max_errors=500) for decoder in (learned, plain))
    assert after.interval[1] < before.interval[0]


def test_checkpoint_and_frozen_file_are_one_decoder(finished, tmp_path):
    best = nb.Decoder.load(finished / "best.ckpt")
    best.save(tmp_path / "again")
    syndromes = pauli_syndromes(best.code.checks, depolarize(200, 46, 0.1))
    for path in (finished / "decoder.safetensors", tmp_path / "again"):
        assert_same(*(d.decode_batch(syndromes, soft=True) for d in (best, nb.Decoder.load(path))))
    assert nb.Decoder.load(finished / "last.ckpt").weights[0]["alpha_c"].shape == (6, 368)
    assert [entry["step"] for entry in best.provenance["validation"]] == list(range(0, 241, 40))


def test_logs_and_plot(finished):
    with open(finished / "logs" / "leg_0" / "version_0" / "metrics.csv") as file:
        assert sum(bool(row["logical_error_rate"]) for row in csv.DictReader(file)) == 6
    assert (finished / "weights.png").stat().st_size > 5000


def test_a_killed_run_resumes_to_the_same_weights(finished, tmp_path, steps_taken):
    interrupted("train", *STANDARD, f"output_dir={tmp_path}", when=(tmp_path / "last.ckpt").exists)
    assert not (tmp_path / "decoder.safetensors").exists()
    resumed = trained(tmp_path, *STANDARD)
    assert min(steps_taken) >= ("leg", 40)
    assert resumed.provenance == nb.Decoder.load(finished / "best.ckpt").provenance
    last = [nb.Decoder.load(directory / "last.ckpt") for directory in (tmp_path, finished)]
    assert last[0].fingerprint == last[1].fingerprint


def test_features_that_are_off_are_no_part_of_a_runs_identity():
    config = plan().config
    assert not {"search", "stopping", "judge"} & config.keys()
    assert not {"trusted_iter", "leg_method", "merge"} & config["decoder"].keys()
    assert "wrong_solutions" not in config["loss"]
    assert "path" not in plan("code=memory_circuit", "code.name=surface3").config["code"]


def test_a_finished_run_is_never_overwritten(finished, capsys):
    before = (finished / "last.ckpt").stat().st_mtime_ns
    trained(finished, *STANDARD)
    assert "already finished" in capsys.readouterr().out
    with pytest.raises(ValueError, match="other settings"):
        trained(finished, *STANDARD, "seed=1")
    assert (finished / "last.ckpt").stat().st_mtime_ns == before


def test_ruinous_training_hands_back_the_start(tmp_path):
    decoder = trained(tmp_path, *BRIEF, "optimizer.lr=5")
    assert decoder.weights[0]["alpha_c"].tolist() == [[1]]


def test_only_the_chosen_weights_are_learned(tmp_path):
    fixed = [f"learn.{name}=fixed" for name in ("beta", "alpha_p", "inhibition")]
    trained(
        tmp_path,
        *BRIEF,
        *fixed,
        "learn.alpha_c=iteration",
        "learn.alpha_v=scalar",
        "learn.memory=edge",
    )
    weights = nb.Decoder.load(tmp_path / "last.ckpt").weights[0]
    assert [table.shape for table in weights.values()] == [
        (6, 1),
        (1, 1),
        (1, 1),
        (1, 1),
        (1, 46),
        (1, 1),
    ]
    assert weights["beta"] == 0 and weights["alpha_v"] != 1


def test_the_default_recipe_picks_a_rate_and_tunes_its_start(tmp_path):
    small = "trainer.steps=8 trainer.epochs=1 tuning.max_errors=30 validation.max_errors=30"
    decoder = trained(tmp_path, "code=surface", "code.distance=3", "decoder=bp2", *small.split())
    assert decoder.provenance["start"]
    assert 0.002 < nb.simulate(decoder).rate < 0.03


def test_a_relay_is_trained_leg_by_leg_on_a_circuit_file(tmp_path):
    surface_circuit(0.01).to_file(tmp_path / "c.stim")
    small = "trainer.steps=16 trainer.legs=2 decoder.legs=9 validation.max_shots=2000"
    circuit = [
        "experiment=relay",
        "code=file",
        f"code.path={tmp_path}/c.stim",
        *["tuning.max_shots=2000", "stopping.thrift=0.03", "search.steps=0", "judge.steps=0"],
        *["decoder.solutions=8", "decoder.trusted_iter=4"],
    ]
    best = trained(tmp_path, *circuit, *small.split())
    assert best.provenance["start"]["solutions"] == best.solutions < 8
    assert [entry["leg"] for entry in best.provenance["validation"]] == [0, 0, 1, 1]
    _, second, third, fourth, *_ = nb.Decoder.load(tmp_path / "last.ckpt").weights
    assert second["alpha_c"].std() > 0
    assert third["alpha_c"] == fourth["alpha_c"] == 1
    assert (third["memory"] != fourth["memory"]).any()
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        settings = typed(
            compose("evaluate", [f"checkpoint={tmp_path}/best.ckpt"]), EvaluateSettings
        )
    _, baseline, _ = Study(settings).entrants(0.01, {})
    assert (
        BPEngine(plan(*circuit, *small.split()).start()).fingerprint == baseline.decoder.fingerprint
    )
    settings.decoder.memory_range = [0.25, 0.25]
    _, steady, _ = Study(settings).entrants(0.01, {})
    assert (steady.decoder.spec.legs[-1].weights["memory"] == 0.25).all()
    assert nb.simulate(best.for_detector_error_model(surface_circuit(0.003))).rate < 0.01


def test_mining_keeps_hard_errors_with_equivalent_targets():
    settings = plan(*BRIEF, "code=toric8")
    start = settings.start()
    miner, engine = Miner(start.problem, settings.settings.data, 1), BPEngine(start)
    shots = miner.mine(engine, 100, np.random.SeedSequence(0))
    assert miner.trials.attempt(engine, shots.errors)[1].mean() == pytest.approx(0.5, abs=0.15)
    code = nb.Code.named("toric8")
    assert not pauli_syndromes(
        np.vstack([code.checks, code.logicals]), shots.errors ^ shots.targets
    ).any()
    assert (shots.errors != shots.targets).any()


def test_ranks_draw_different_samples():
    settings, batches = plan(*BRIEF), []
    start = settings.start()
    for rank in (0, 1, 0):
        stage = LegStage(settings, start, settings.stages[0])
        stage.trainer = SimpleNamespace(global_rank=rank, current_epoch=0)
        batches.append(stage.batch(0).errors.tobytes())
    assert batches[0] == batches[2] != batches[1]


def test_two_processes_sum_their_counts_and_write_one_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    settings = [*BRIEF, "validation.max_errors=100000", "decoder.legs=2"]
    run("train", *settings, "trainer.devices=2", "output_dir=two", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.rglob("*.ckpt")) == ["best.ckpt", "last.ckpt"]
    history = nb.Decoder.load(tmp_path / "two" / "decoder.safetensors").provenance["validation"]
    assert [entry["shots"] for entry in history] == [4000] * 4
    half = trained(tmp_path / "one", *settings, "validation.max_shots=2000").provenance[
        "validation"
    ][0]
    assert 1.5 < history[0]["iterations"] / half["iterations"] < 2.5
    assert history[0]["iterations"] != 2 * half["iterations"]


@without_plot()
def test_multirun_gives_each_job_its_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_here("train", "--multirun", *BRIEF, "seed=0,1", "output_dir=sweep")
    first, second = (nb.Decoder.load(tmp_path / "sweep" / job / "last.ckpt") for job in "01")
    assert first.fingerprint != second.fingerprint


@pytest.mark.parametrize(
    "name", [path.stem for path in sorted((ROOT / "neuralbp/pretrained").iterdir())]
)
def test_each_pretrained_decoder_comes_from_its_experiment(name):
    used = nb.Decoder.pretrained(name).provenance["config"]
    if used.get("recipe") == "hardware":
        with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
            now = OmegaConf.to_container(compose("train", [f"experiment={name}"]))
    else:
        now = plan(f"experiment={name}").config
    assert OmegaConf.merge(now, used) == now


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("decoder.max_itr=3", "decoder.max_itr"),
        ("decoder.schedule=seriall", "parallel, serial"),
        ("learn.beta=yes", "learn.beta"),
        ("optimizer.lr=-1", "optimizer.lr"),
        ("noise.error_rate=2", "at most 1"),
        ("code=file", "code.path=FILE"),
        ("decoder.max_iter=900000", "training memory"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = run_here("train", *arguments.split())
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and message in line
    assert not list(tmp_path.iterdir())
