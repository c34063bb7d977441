"""From files of shots to a learned model and a comparison."""

import signal
from types import SimpleNamespace

import numpy as np
import pymatching
import pytest
import sinter
import stim
from commands import run_here

import neuralbp as nb
from neuralbp.evaluation.ledger import Ledger, read_rows
from neuralbp.io.shots import selection
from neuralbp.simulation.paired import Paired
from neuralbp.training.recorded import plan, recipe

SHOTS = 8000


def repetition(data, measurement):
    return stim.Circuit.generated(
        "repetition_code:memory",
        distance=5,
        rounds=5,
        before_round_data_depolarization=data,
        before_measure_flip_probability=measurement,
    )


def record(folder, given, device):
    given.to_file(folder / "given.stim")
    device.compile_sampler(seed=0).sample_write(
        SHOTS, det_out_file=folder / "d.b8", det_out_format="b8", obs_out_file=folder / "o.01"
    )
    files = f"shots.detections={folder}/d.b8", f"shots.observables={folder}/o.01"
    return files, ("code=file", f"code.path={folder}/given.stim")


def train(lab, directory, *more):
    words = "experiment=recorded effort=balanced trainer.threads=1 shots.select=even"
    return run_here(
        "train", *words.split(), *lab.code, *lab.files, f"output_dir={directory}", *more
    )


def evaluate(directory, *words):
    done = run_here("evaluate", *words, f"output_dir={directory}")
    assert done.returncode == 0, done.stderr
    return done, {row.label: row for row in read_rows(directory / "results.csv")}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A device with other rates than its model's, and leakage that the model lacks."""
    folder, given = tmp_path_factory.mktemp("lab"), repetition(0.002, 0.15)
    leakage = "\n".join(f"error(0.06) D{d} D{d + 12}" for d in range(12))
    device = stim.DetectorErrorModel(f"{leakage}\n{repetition(0.07, 0.01).detector_error_model()}")
    files, code = record(folder, given, device)
    lab = SimpleNamespace(folder=folder, given=given, device=device, files=files, code=code)
    lab.run, lab.checkpoint = folder / "run", f"checkpoint={folder}/run/best.ckpt"
    lab.training = train(lab, lab.run)
    assert lab.training.returncode == 0, lab.training.stderr
    lab.events = stim.read_shot_data_file(path=folder / "d.b8", format="b8", num_detectors=24)
    lab.flips = stim.read_shot_data_file(path=folder / "o.01", format="01", num_observables=1)
    return lab


def test_a_wrong_model_recovers_the_error_rate_of_the_true_one(lab):
    events, flips, _ = lab.device.compile_sampler(seed=1).sample(30_000)
    result = nb.Decoder.load(lab.run / "decoder.safetensors").decode_batch(events)
    learned = (result.observables != flips).sum()
    given, true = (
        (
            nb.Decoder.from_circuit(m, effort="balanced").decode_batch(events).observables != flips
        ).sum()
        for m in (lab.given, lab.device)
    )
    assert learned < 1.1 * true < 0.6 * given
    assert (1 - result.confidence).sum() == pytest.approx(learned, rel=0.3)
    assert "faults that the model lacks: " in lab.training.stdout
    assert "Gain over the given model" in (lab.run / "gain.txt").read_text()

    def matching_errors(model):
        return (pymatching.Matching(model).decode_batch(events) != flips).sum()

    written = stim.DetectorErrorModel.from_file(lab.run / "learned.dem")
    assert matching_errors(written) < 1.1 * matching_errors(lab.device)


def test_events_alone_give_as_good_a_decoder_and_name_the_worst_detectors(lab, tmp_path):
    done = train(SimpleNamespace(files=lab.files[:1], code=lab.code), tmp_path)
    assert done.returncode == 0, done.stderr
    events, flips, _ = lab.device.compile_sampler(seed=1).sample(30_000)
    blind, labelled = (
        (nb.Decoder.load(run / "best.ckpt").decode_batch(events).observables != flips).sum()
        for run in (tmp_path, lab.run)
    )
    assert blind < 1.05 * labelled
    report = (tmp_path / "gain.txt").read_text()
    assert "explains worst" in report and "log-likelihood" in report and "  D" in report


def test_a_right_model_is_handed_back(tmp_path):
    given = repetition(0.07, 0.02)
    files, code = record(tmp_path, given, given.detector_error_model())
    done = train(SimpleNamespace(files=files, code=code), tmp_path / "run")
    assert "There was no gain" in done.stdout
    ours = nb.Decoder.load(tmp_path / "run/best.ckpt")
    assert np.array_equal(ours.priors, nb.Decoder.from_circuit(given).priors)


def test_a_likelier_model_that_makes_more_errors_is_not_kept(lab, tmp_path):
    answers = nb.Decoder.from_circuit(lab.given, effort="balanced").decode_batch(lab.events)
    np.savetxt(tmp_path / "o.01", answers.observables, "%d")
    done = train(lab, tmp_path / "run", f"shots.observables={tmp_path}/o.01")
    assert done.stdout.count("not kept") == 3
    written = nb.Decoder.from_circuit(tmp_path / "run/learned.dem")
    assert written.priors == pytest.approx(nb.Decoder.from_circuit(lab.given).priors)


@pytest.mark.parametrize(("stage", "number"), [(recipe.Priors, 2), (recipe.Faults, 0)])
def test_an_interrupted_training_resumes_where_it_was(lab, tmp_path, monkeypatch, stage, number):
    step, taken = stage.work, []

    def interrupted(self, at):
        taken.append(at)
        if taken == list(range(number + 2)):
            signal.raise_signal(signal.SIGTERM)
        return step(self, at)

    monkeypatch.setattr(stage, "work", interrupted)
    assert train(lab, tmp_path).returncode == 128 + signal.SIGTERM
    assert "other settings" in train(lab, tmp_path, "shots.select=odd").stderr
    assert "Resuming" in train(lab, tmp_path).stdout
    assert taken[: number + 3] == [*range(number + 2), number + 1]
    for name in ("learned.dem", "decoder.safetensors", "gain.txt"):
        assert (tmp_path / name).read_bytes() == (lab.run / name).read_bytes()


def test_training_keeps_to_its_time_and_memory(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_MOST_EVENTS", 24 * 1000)
    done = train(lab, tmp_path, "fit.minutes=1e-9", "fit.new_faults=false", "decoder.legs=3")
    assert "Only the first 1,000 of the 4,000 shots" in done.stderr
    assert "decoder.legs has no effect" in done.stderr
    assert "errors in 32 shots" in done.stdout
    assert (tmp_path / "decoder.safetensors").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("shots.detections=null", "Give shots.detections=FILE"),
        ("shots.select=first", "must be all, even, odd"),
        ("shots.select=9000:", "8,000 shots, and none is selected"),
        ("shots.select=:50", "at least 100 shots, but got 50"),
        ("shots.detections=-", "can be read only once"),
        ("fit.held_out=1", "between 0 and 1"),
        ("trainer.devices=2", "one process"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(lab, tmp_path, words, message):
    done = train(lab, tmp_path / "run", *words.split())
    assert done.returncode == 1
    assert message in done.stderr
    assert not (tmp_path / "run").exists()


def test_decoders_and_files_are_compared_shot_by_shot(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "batch_size", lambda bits: 1024)
    matched = pymatching.Matching(lab.given.detector_error_model()).decode_batch(lab.events)
    np.savetxt(tmp_path / "all.01", matched, "%d")
    np.savetxt(tmp_path / "=odd.01", matched[1::2], "%d")
    files = f"predictions=['{tmp_path}/all.01','{tmp_path}/=odd.01']"
    words = lab.checkpoint, *lab.code, *lab.files, files, "baselines=[balanced,pymatching]"
    done, rows = evaluate(tmp_path, *words, "shots.select=odd", "max_errors=5")
    ours = nb.Decoder.load(lab.run / "best.ckpt").decode_batch(lab.events).observables
    failed, theirs = ((flips != lab.flips)[1::2, 0] for flips in (ours, matched))
    assert list(rows) == ["learned", "balanced", "pymatching", "all", "'=odd"]
    assert (rows["learned"].stats.shots, rows["learned"].stats.errors) == (4000, failed.sum())
    assert rows["all"].paired == rows["'=odd"].paired == Paired.of(theirs, failed)
    assert rows["pymatching"].stats.errors == pytest.approx(theirs.sum(), rel=0.05)
    assert rows["balanced"].paired.interval[0] > 1.3
    assert "max_errors has no effect" in done.stderr
    assert "Training saw" not in done.stdout
    assert (tmp_path / "discards.png").exists()
    assert len(sinter.read_stats_from_csv_files(tmp_path / "results.csv")) == 5
    assert (
        "other weights, settings, shots"
        in run_here("evaluate", *words, "shots.select=even", f"output_dir={tmp_path}").stderr
    )


def test_an_interrupted_evaluation_resumes_and_tells_of_shots_seen(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "batch_size", lambda bits: 1024)
    monkeypatch.setattr("neuralbp.evaluation.recorded.run.draw_discards", lambda *_: None)
    words = lab.checkpoint, *lab.files, "baselines=[pymatching]", "shots.select=1000:4000:3"
    done, whole = evaluate(tmp_path / "whole", *words)
    assert "Training saw 500 of these 1,000 shots" in done.stdout
    append, shots = Ledger.append, []

    def interrupted(book, row, counts, paired):
        append(book, row, counts, paired)
        shots.append(counts.shots)
        if len(shots) == 7:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Ledger, "append", interrupted)
    assert (
        run_here("evaluate", *words, f"output_dir={tmp_path}/cut").returncode
        == 128 + signal.SIGTERM
    )
    assert evaluate(tmp_path / "cut", *words)[1] == whole
    assert sum(shots) == 2000


def test_raw_measurements_give_the_counts_of_their_events(lab, tmp_path):
    device = repetition(0.07, 0.01)
    measurements = device.compile_sampler(seed=0).sample(500)
    np.savetxt(tmp_path / "m.01", measurements, "%d", delimiter="")
    events, flips = device.compile_m2d_converter().convert(
        measurements=measurements, separate_observables=True
    )
    words = lab.checkpoint, f"shots.measurements={tmp_path}/m.01"
    assert "Give shots.circuit=FILE" in run_here("evaluate", *words).stderr
    _, rows = evaluate(tmp_path, *words, f"shots.circuit={lab.folder}/given.stim")
    ours = nb.Decoder.load(lab.run / "best.ckpt").decode_batch(events).observables
    assert rows["learned"].stats.errors == (ours != flips).sum() > 0


def test_files_and_circuits_that_do_not_fit_are_named(lab, tmp_path):
    (tmp_path / "short.01").write_text("0\n" * 10)
    for words, message in [
        ([*lab.files, f"predictions={tmp_path}/short.01"], "10 shots, but the recording has 8,000"),
        (
            [*lab.files, "code=surface_circuit", "code.rounds=2"],
            "The trained decoder has 24 detectors",
        ),
        ([f"predictions={tmp_path}/short.01"], "predictions need their shots"),
    ]:
        assert message in run_here("evaluate", lab.checkpoint, *words).stderr
    assert "need a circuit" in run_here("evaluate", "code=five_qubit", *lab.files).stderr
