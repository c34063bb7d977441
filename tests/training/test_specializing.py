"""`experiment=circuit`: its result, its verdict, and resuming."""

import signal
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from commands import run_here
from helpers import LEGS_ALONE, ROOT, counts
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from training_helpers import signal_at

import neuralbp as nb
from neuralbp.cli.launch import typed
from neuralbp.config.circuit import CircuitSettings
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.search.efforts import configure_search, shipped_weights
from neuralbp.search.policy import Policy
from neuralbp.simulation.paired import Paired
from neuralbp.training.checkpoints import read_state
from neuralbp.training.circuit.bench import Bench
from neuralbp.training.circuit.comparison import Outcome, Verdict, error_ratio, speedup
from neuralbp.training.circuit.limits import Trial
from neuralbp.training.circuit.plan import CircuitPlan
from neuralbp.training.circuit.recipe import CircuitRecipe
from neuralbp.training.recorded.outcomes import Calibration

CIRCUIT = memory_circuit("color5", rounds=2, error_rate=0.005)
QUICK = [
    "experiment=circuit",
    "specializing.core_minutes=0.1",
    "specializing.max_errors=200",
    "specializing.tolerance=0.08",
    "specializing.gradient_steps=0",  # test_rare_failures.py has those
    "trainer.steps=2",
    "trainer.epochs=1",
    "trainer.progress_bar=false",
]


def specialize(directory, *overrides, circuit=CIRCUIT, threads=1):
    circuit.to_file(path := directory.parent / "c.stim")
    files = "code=file", f"code.path={path}", f"output_dir={directory}"
    return run_here("train", *QUICK, *files, f"trainer.threads={threads}", *overrides)


def is_shipped(path, circuit=CIRCUIT):
    shipped = nb.Decoder.from_circuit(circuit, effort="accurate")
    return nb.Decoder.load(path).fingerprint == shipped.fingerprint


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("specialized") / "run"
    done = specialize(directory)
    assert done.returncode == 0, done.stderr
    return directory, done


def test_the_result_needs_fewer_iterations_for_about_as_many_errors(finished):
    directory, done = finished
    assert "Gain over effort=accurate" in (gain := (directory / "gain.txt").read_text("utf-8"))
    assert gain in done.stdout and "95% interval" in gain
    ours = nb.Decoder.load(directory / "decoder.safetensors")
    assert nb.Decoder.load(directory / "best.ckpt").fingerprint == ours.fingerprint
    events, flips = CIRCUIT.compile_detector_sampler(seed=1).sample(4000, separate_observables=True)
    start = nb.Decoder.from_circuit(CIRCUIT, effort="accurate")
    new, old = (decoder.decode_batch(events, threads=1) for decoder in (ours, start))
    assert new.iterations.sum() < 0.5 * old.iterations.sum()
    failed = [(result.observables != flips).any(axis=1) for result in (old, new)]
    assert error_ratio(Paired.of(*failed)).low < 1.08  # the tolerance
    # The report's counts are those of these two decoders.
    rows = ours.provenance["comparison"]
    [chosen] = (row for row in rows if row["chosen"])
    for row, result, wrong in zip((rows[0], chosen), (old, new), failed, strict=True):
        assert row["errors"] / row["shots"] == pytest.approx(wrong.mean(), rel=0.2)
        assert row["iterations"] / row["shots"] == pytest.approx(result.iterations.mean(), rel=0.2)
    assert "other settings" in specialize(directory, "effort=fast").stderr


def stage_from(kind, **weights):
    """A stage that has run on the shipped decoder with other `weights`, and fresh shots for it."""
    words = *QUICK, "code=bb72", "noise.error_rate=0.05", "trainer.threads=1"
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        config = compose("train", [*words, "trainer.steps=12", "specializing.core_minutes=1"])
    kept = OmegaConf.masked_copy(config, list(CircuitSettings.__annotations__))
    plan = CircuitPlan(typed(kept, CircuitSettings))
    plan.settings.specializing.max_errors = 20
    sizes = {"sizes": {"noise_factor": 1.0, "error_rate": 0.05}}
    [stage_spec] = (each for each in plan.stages if each.kind == kind)
    start = replace(plan.shipped, provenance=sizes, **weights)
    stage = CircuitRecipe(plan, None).stage(stage_spec, start)
    stage.run(mock.Mock())
    return stage, stage.bench.workload.sample(8000, np.random.SeedSequence(99))


def test_the_policy_stage_mends_poor_weights():
    poor = Policy.untrained().with_fixed("check_scale", 0.3)
    stage, shots = stage_from("policy", policy=poor)
    before, after = (
        stage.bench.workload.log(spec, shots.syndromes, 1).wrong(shots.truth)[:, 0]
        for spec in (stage.start, stage.outcome())
    )
    assert Paired.of(before, after).interval[0] > 1.05


def test_the_judge_stage_mends_a_judge_that_is_too_sure():
    shipped = shipped_weights()[1]
    too_sure = Calibration(slope=1, offset=-3, loss=0).applied_to(shipped)
    stage, shots = stage_from("judge", judge=too_sure)
    before, after = (
        stage.bench.answers(replace(spec, legs=3, least_legs=3), shots, 1)
        for spec in (stage.start, stage.outcome())
    )
    assert (1 - before.confidence).sum() < 0.65 * before.wrong.sum()
    assert (1 - after.confidence).sum() == pytest.approx(after.wrong.sum(), rel=0.2)


@pytest.mark.parametrize("with_circuit", [False, True])
def test_an_evaluation_puts_the_result_beside_its_start(finished, tmp_path, with_circuit):
    run = finished[0]
    flags = [f"checkpoint={run / 'best.ckpt'}", "max_shots=300", "max_errors=null", "figures=[]"]
    flags += ["code=file", f"code.path={run.parent / 'c.stim'}"] * with_circuit
    done = run_here("evaluate", *flags, f"output_dir={tmp_path}")
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    found = {label: stats for (label, _), stats in counts(tmp_path).items()}
    assert list(found) == ["learned", "accurate"]
    frozen = nb.Decoder.load(run / "decoder.safetensors")
    assert found["learned"] == nb.simulate(frozen, max_shots=300, max_errors=None)
    assert found["learned"].iterations < 0.5 * found["accurate"].iterations


def test_interruptions_lose_no_step_and_best_stays_the_start(
    finished, tmp_path, monkeypatch, steps_taken
):
    stops = [("policy", 0), ("comparison", 3)]
    signal_at(monkeypatch, {stop: [signal.SIGTERM] for stop in stops})
    for _ in stops:
        assert specialize(tmp_path / "run", threads=2).returncode == 143
        assert is_shipped(tmp_path / "run" / "best.ckpt")
    assert specialize(tmp_path / "run", threads=2).returncode == 0
    assert len(steps_taken) == len(set(steps_taken)) == 12

    def outcome(directory):
        provenance = nb.Decoder.load(directory / "decoder.safetensors").provenance
        rows = [(r["decoder"], r["errors"], r["iterations"]) for r in provenance["comparison"]]
        return (
            provenance["limits"],
            rows,
            nb.Decoder(read_state(directory / "last.ckpt").start).fingerprint,
        )

    assert outcome(tmp_path / "run") == outcome(finished[0])
    assert len({iterations for *_, iterations in outcome(finished[0])[1]}) == 3


def test_rare_errors_are_learned_from_at_more_noise_and_priors_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(Outcome, "objection", lambda *_, **__: None)  # the start proves nothing
    quiet = memory_circuit("color5", rounds=2, error_rate=0.001)
    less = "specializing.max_errors=100", "specializing.core_minutes=0.02"
    done = specialize(tmp_path / "run", *less, circuit=quiet)
    assert "times that noise" in done.stdout and "at the circuit's noise" in done.stdout
    ours = nb.Decoder.load(tmp_path / "run" / "decoder.safetensors")
    assert not is_shipped(tmp_path / "run" / "decoder.safetensors", quiet)
    rates = {
        row["noise_factor"]: row["errors"] / row["shots"]
        for row in ours.provenance["comparison"]
        if row["decoder"] == "start"
    }
    assert rates[max(rates)] > 3 * rates[1]
    np.testing.assert_array_equal(ours.priors, nb.Decoder.from_circuit(quiet).priors)


def test_too_little_work_gives_the_start_and_says_so(tmp_path):
    overrides = "specializing.core_minutes=1e-6", "decoder.legs=5", "optimizer.lr=1"
    done = specialize(tmp_path / "run", *overrides)
    assert "There was no gain" in done.stdout and "specializing.core_minutes" in done.stdout
    assert "decoder.legs has no effect" in done.stderr and "optimizer.lr has no" in done.stderr
    assert all(is_shipped(tmp_path / "run" / name) for name in ("decoder.safetensors", "best.ckpt"))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("specializing.tolerance=5", "as 0.01 for 1%"),
        ("trainer.devices=2", "trainer.threads"),
        ("code=gross", "needs a circuit"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(tmp_path, override, message):
    done = run_here("train", "experiment=circuit", override, f"output_dir={tmp_path / 'run'}")
    assert done.returncode and message in done.stderr and not (tmp_path / "run").exists()


def test_the_referees_agree_with_the_true_errors():
    shipped = nb.Decoder.from_circuit(CIRCUIT, effort="balanced")._spec
    bench, hasty = (
        Bench(shipped),
        replace(
            configure_search(shipped.problem, "fast", {"max_iter": 1, "legs": 1}), **LEGS_ALONE
        ),
    )
    trial = Trial(bench, [hasty], [3000], np.random.SeedSequence(0), 1)
    counted = bench.answers(hasty, trial.shots, 1).wrong.sum() / trial.errors - 1
    assert counted > 0.3 and trial.assess(hasty).excess == pytest.approx(counted, rel=0.25)
    assert trial.assess(shipped).excess == 0


def verdict(*, errors, shared, seconds):
    """Of a learned decoder beside a start that makes 100 errors in a second, eight times."""
    start = {"shots": 1000, "errors": 100, "shared": 100, "iterations": 9, "seconds": 1.0}
    learned = start | {"errors": errors, "shared": shared}
    history = [
        {"noise_factor": 1.0, "counts": {"start": start, "learned": learned | {"seconds": each}}}
        for each in seconds * np.array([0.95, 1.05] * 4)
    ]
    settings = SimpleNamespace(effort="fast", specializing=SimpleNamespace(tolerance=0.01))
    return Verdict.of(SimpleNamespace(settings=settings), history)


@pytest.mark.parametrize(
    ("errors", "shared", "seconds", "words"),
    [
        (100, 95, 0.5, "2.00× (95% interval 1.91 to 2.09) the speed"),
        (106, 98, 0.5, "learned, which makes more errors"),
        (104, 10, 0.5, "learned, which may make more errors"),
        (100, 95, 0.98, "learned, which is not clearly faster"),
    ],
)
def test_only_a_faster_decoder_with_equal_errors_replaces_the_start(errors, shared, seconds, words):
    found = verdict(errors=errors, shared=shared, seconds=seconds)
    assert words in str(found)
    assert (found.chosen == "start") == ("which" in words) == ("There was no gain" in str(found))


def test_the_intervals_cover_the_truth():
    rng = np.random.default_rng(0)
    errors = [error_ratio(Paired(*rng.poisson([80, 20, 40]))) for _ in range(400)]
    seconds = rng.lognormal(0, 0.3, (400, 1, 12)) * rng.lognormal(0, 0.1, (400, 2, 12))
    speeds = [speedup(3 * start, other) for start, other in seconds]
    for ratios, truth in ((errors, 1.2), (speeds, 3)):
        assert 0.91 < np.mean([ratio.low < truth < ratio.high for ratio in ratios]) < 0.99
