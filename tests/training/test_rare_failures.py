"""`train.target_error_rate` and `init`."""

import numpy as np
import pytest
from commands import run_here
from helpers import QUICK_TRAINING
from training_helpers import copied_after, plan, trained

import neuralbp as nb
from neuralbp.cli.train import _implied
from neuralbp.decoder.decoder import engine_of
from neuralbp.training.harvest import Harvest

AIMED = [
    "code=bb72",
    "noise.error_rate=0.04",
    "decoder.max_iter=10",
    "decoder.alpha_c=1.1",
    "trainer.threads=1",
    "train.target_error_rate=0.002",
    "trainer.steps=256",
    "trainer.epochs=2",
    "data.batch_size=16",
    "validation.max_shots=3000",
    "tuning.max_shots=500",
    "tuning.max_errors=10",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aimed")
    with copied_after("leg", 128, folder / "half"):
        trained(folder / "whole", *AIMED)
    return folder


def test_a_harvest_holds_failures_and_its_variants_lie_near_them():
    decoder = nb.Decoder.from_code(nb.Code.named("bb72"), error_rate=0.04, schedule="parallel")
    harvest = Harvest.of(engine_of(decoder).spec, 0.002, 20, 20_000, np.random.SeedSequence(0))
    assert len(harvest.errors) == 20 and np.count_nonzero(harvest.errors, axis=1).max() <= 3
    varied = harvest.varied(200, np.random.default_rng(0))
    distance = (varied[:, None] != harvest.errors).sum(axis=2).min(axis=1)
    assert distance.max() == 2 and 0 < (distance == 0).mean() < 0.5


def test_the_floor_falls_on_new_seeds(run):
    learned, code = nb.Decoder.load(run / "whole/decoder.safetensors"), nb.Code.named("bb72")
    start = nb.Decoder.from_code(
        code, error_rate=0.04, schedule="parallel", max_iter=10, alpha_c=1.1
    )
    before, after = (nb.estimate(x, 0.0002, None, 7, max_decodes=60_000) for x in (start, learned))
    # What is left is the code's own floor, which any decoder has.
    assert after.high < before.low / 2 and after.search_share < 0.3 < 0.7 < before.search_share


def test_the_report_shows_the_efforts_the_paper_and_the_target(run):
    text = (run / "whole/gain.txt").read_text()
    for wanted in ("effort=fast", "effort=balanced", "the paper's", "µs a shot", "rate, 0.002:"):
        assert wanted in text


def test_a_resumed_run_ends_alike(run):
    whole = nb.Decoder.load(run / "whole/decoder.safetensors")
    assert trained(run / "half", *AIMED).fingerprint == whole.fingerprint


def test_init_brings_its_weights_schedule_and_cap(run):
    path = run / "whole/decoder.safetensors"
    start = plan("code=bb72", "noise.error_rate=0.04", f"init={path}").start()
    assert start.fingerprint == nb.Decoder.load(path).fingerprint
    assert _implied([f"init={path}"]) == []
    with pytest.raises(ValueError, match="made for other checks"):
        plan(*QUICK_TRAINING, f"init={path}")


def test_init_with_an_effort_specializes_it(tmp_path):
    keys = "code=bb72 noise.error_rate=0.07 specializing.core_minutes=0.15 trainer.threads=1"
    more = "specializing.gradient_steps=6 train.target_error_rate=0.01 trainer.steps=2"
    done = run_here("train", "init=fast", *keys.split(), *more.split(), f"output_dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    assert "Gradients on leg 3" in done.stdout and "Estimated at the target" in done.stdout
    row = next(line for line in done.stdout.splitlines() if line.startswith("this decoder"))
    assert int(row.split()[-2].replace(",", "")) > 100  # its shots
    assert nb.Decoder.load(path := tmp_path / "decoder.safetensors").effort == "fast"
    assert _implied([f"init={path}"]) == ["experiment=circuit"]


@pytest.mark.parametrize(
    ("override", "message"),
    [("init=missing.safetensors", "missing.safetensors"), ("train.target_error_rate=2", "between")],
)
def test_bad_settings(tmp_path, override, message):
    done = run_here("train", *QUICK_TRAINING, override, f"output_dir={tmp_path}")
    assert done.returncode and message in done.stderr
