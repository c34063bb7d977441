"""`experiment=circuit`: its result, its verdict, and resuming."""

import signal
from types import SimpleNamespace

import numpy as np
import pytest
from commands import run_here
from helpers import counts
from training_helpers import signal_at

import neuralbp as nb
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.search.efforts import configure_search
from neuralbp.simulation.paired import Paired
from neuralbp.training.circuit.bench import Bench
from neuralbp.training.circuit.comparison import Verdict, error_ratio, speedup
from neuralbp.training.circuit.limits import Trial

CIRCUIT = memory_circuit("color5", rounds=2, error_rate=0.005)
QUICK = [
    "experiment=circuit",
    "specializing.core_minutes=0.1",
    "specializing.max_errors=200",
    "specializing.tolerance=0.08",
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
    events, flips = CIRCUIT.compile_detector_sampler(seed=1).sample(3000, separate_observables=True)
    start = nb.Decoder.from_circuit(CIRCUIT, effort="accurate")
    new, old = (decoder.decode_batch(events, threads=1) for decoder in (ours, start))
    assert new.iterations.sum() < 0.5 * old.iterations.sum()
    assert (new.observables != flips).sum() < 1.35 * (old.observables != flips).sum()
    assert "other settings" in specialize(directory, "effort=fast").stderr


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
        return provenance["limits"], rows

    assert outcome(tmp_path / "run") == outcome(finished[0])
    assert len({iterations for *_, iterations in outcome(finished[0])[1]}) == 3


def test_rare_errors_are_learned_from_at_more_noise_and_priors_stay(tmp_path):
    quiet = memory_circuit("color5", rounds=2, error_rate=0.001)
    less = "specializing.max_errors=100", "specializing.core_minutes=0.02"
    done = specialize(tmp_path / "run", *less, circuit=quiet)
    assert "times that noise" in done.stdout and "at the circuit's noise" in done.stdout
    ours = nb.Decoder.load(tmp_path / "run" / "decoder.safetensors")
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
        configure_search(shipped.problem, "fast", {"max_iter": 1, "legs": 1}),
    )
    trial = Trial(bench, [hasty], [3000], np.random.SeedSequence(0), 1)
    counted = bench.answers(hasty, trial.shots, 1).wrong.sum() / trial.errors - 1
    assert counted > 0.3 and trial.assess(hasty).excess == pytest.approx(counted, rel=0.4)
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
