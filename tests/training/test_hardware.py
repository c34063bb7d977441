import numpy as np
import pytest
from commands import run_here
from export_reader import Export

import neuralbp as nb

QUICK = [
    "experiment=hardware",
    "code=bb72",
    "noise.error_rate=0.04",
    "hardware.deadline=16",
    "hardware.leg_iter=8",
    "hardware.generations=4",
    "hardware.colours=8",
    "trainer.steps=60",
    "trainer.epochs=1",
    "trainer.threads=1",
    "tuning.max_shots=500",
    "tuning.max_errors=30",
    "validation.max_shots=4000",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hardware")
    done = run_here("train", *QUICK, f"output_dir={folder}")
    assert done.returncode == 0, done.stderr
    return folder


def test_training_through_the_rounding_lowers_the_errors(run):
    history = nb.Decoder.load(run / "decoder.safetensors").provenance["validation"]
    start, *later = (x["errors"] / x["shots"] for x in history if x["leg"] == 0)
    assert min(later) < 0.9 * start


def test_the_report_has_deadlines_bits_and_storage(run):
    text = (run / "gain.txt").read_text()
    for wanted in ("| deadline |", "| message bits |", "99.9%", "weights take", "tuned Relay-BP"):
        assert wanted in text
    assert (run / "hardware.png").exists()


def test_a_trained_decoders_export_decodes_as_it_does(run, tmp_path):
    decoder = nb.Decoder.load(run / "best.ckpt")
    decoder.export(tmp_path)
    export = Export(tmp_path)
    syndrome = export.read("vectors/2/syndrome")
    steps, result = list(export.iterations(syndrome)), decoder.decode(np.array(syndrome))
    assert len(steps) == result.iterations > 1
    assert steps[-1]["decision"] == result.correction.tolist()


@pytest.mark.parametrize(
    ("override", "message"),
    [("hardware.message_bits=1", "message_bits"), ("hardware.deadline=0", "deadline")],
)
def test_bad_settings(tmp_path, override, message):
    done = run_here("train", "experiment=hardware", override, f"output_dir={tmp_path}")
    assert done.returncode and message in done.stderr
