import os
import re
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path
from threading import Timer

import numpy as np
import pytest
import stim
from full_disk import files_of_at_most
from helpers import surface_circuit

import neuralbp as nb
from neuralbp.cli import decode

CIRCUIT = surface_circuit(0.01)
MEASUREMENTS = CIRCUIT.compile_sampler(seed=0).sample(320)
EVENTS, FLIPS = CIRCUIT.compile_m2d_converter().convert(
    measurements=MEASUREMENTS, separate_observables=True
)
DECODER = nb.Decoder.from_detector_error_model(CIRCUIT, max_iter=5)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(decode, "MOST_SHOTS_PER_BATCH", 64)
    CIRCUIT.to_file("c.stim")
    CIRCUIT.detector_error_model().to_file("m.dem")
    DECODER.save("saved")
    write = stim.write_shot_data_file
    write(data=EVENTS, path="d.b8", format="b8", num_detectors=24)
    write(data=FLIPS, path="o.01", format="01", num_observables=1)
    write(data=np.hstack([EVENTS, FLIPS]), path="both", format="r8", num_detectors=25)
    write(data=MEASUREMENTS, path="m.b8", format="b8", num_measurements=MEASUREMENTS.shape[1])

    def call(flags, code=0):
        try:
            decode.main(flags.split())
        except SystemExit as end:
            assert end.code == code
        else:
            assert code == 0
        return capfd.readouterr()

    return call


def lines(result):
    return "".join(f"{flip}\n" for flip in result.observables[:, 0])


@pytest.mark.parametrize("format", decode.FORMATS)
def test_predictions_in_every_format(run, format):
    run(f"predict --decoder saved --in d.b8 --in_format b8 --out new/p --out_format {format}")
    found = stim.read_shot_data_file(path="new/p", format=format, num_observables=1)
    np.testing.assert_array_equal(found, DECODER.decode_batch(EVENTS).observables)


@pytest.mark.parametrize(
    "flags",
    [
        "--in d.b8 --obs_in o.01",
        "--in both --in_format r8 --in_includes_appended_observables",
        "--in m.b8 --in_measurements --circuit c.stim",
    ],
)
def test_mistakes_are_counted_wherever_the_truth_is(run, flags):
    mistakes = (DECODER.decode_batch(EVENTS).observables != FLIPS).sum()
    assert mistakes > 0
    assert run(f"count_mistakes --decoder saved {flags}").out == f"{mistakes} / 320\n"


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--in d.b8", 2, "give one of"),
        ("--circuit c.stim --dem m.dem", 2, "give one of"),
        ("--decoder saved --effort fast", 2, "--effort has no effect"),
        ("--dem m.dem --in_measurements", 2, "needs --circuit"),
        ("count_mistakes --dem m.dem --in d.b8", 2, "count_mistakes needs"),
        ("--decoder saved --in d.b8 --out ./d.b8", 2, "overwritten"),
        ("--decoder saved --in d.b8 --confidence_out c", 1, "gives no confidence"),
        ("--decoder saved --in d.b8 --gaps_out g", 1, "gives no gaps"),
        ("--decoder saved --in missing.b8", 1, "missing.b8: No such file"),
        ("--decoder saved --in m.b8", 1, "1,600 bytes, but in b8 a shot takes 3 bytes"),
        ("--circuit ideal.stim --in d.b8", 1, "ideal.stim has no noise"),
        ("--dem blind.dem --in d.b8", 1, "no observables"),
        ("--decoder saved --circuit long.stim --in_measurements", 1, "32 detectors.* 24 detectors"),
        ("--decoder saved --in d.b8 --out new/", 1, "new/: that names a directory"),
        ("--decoder saved --in d.b8 --out ..", 1, "names a directory"),
        ("--decoder saved --in o.01 --in_format b8", 1, "text in the format 01, not b8"),
    ],
)
def test_mistakes_get_a_message(run, flags, code, message):
    CIRCUIT.without_noise().to_file("ideal.stim")
    surface_circuit(rounds=4).to_file("long.stim")
    Path("blind.dem").write_text("error(0.1) D23")
    out, err = run(flags, code)
    assert out == "" and re.search(message, err.splitlines()[-1])


@pytest.mark.parametrize(
    ("flags", "effort"), [("--circuit c.stim", "balanced"), ("--dem m.dem --effort fast", "fast")]
)
def test_efforts_and_confidence(run, flags, effort):
    out = run(f"{flags} --in d.b8 --confidence_out sure.txt").out
    expected = nb.Decoder.from_circuit(flags.split()[1], effort=effort).decode_batch(EVENTS)
    assert out == lines(expected)
    found = np.loadtxt("sure.txt", expected.confidence.dtype)
    np.testing.assert_array_equal(found, expected.confidence)


def test_gaps_have_a_column_for_each_observable(run):
    model = stim.DetectorErrorModel(
        "error(0.1) D0 L0\nerror(0.01) D0\nerror(0.2) D1 L1\nerror(0.3) D1"
    )
    model.to_file("two.dem")
    Path("d.01").write_text("11\n10\n")
    run("--dem two.dem --in d.01 --gaps_out gaps.txt")
    gaps = nb.Decoder.from_circuit(model).decode_batch([[1, 1], [1, 0]], gaps=True).gaps
    np.testing.assert_array_equal(np.loadtxt("gaps.txt", gaps.dtype), gaps)
    assert gaps[0, 0] > gaps[0, 1] > 0


def test_measurements_from_a_device_that_skips_feedback(run):
    Path("f.stim").write_text(
        "X_ERROR(0.1) 0\nM 0\nCX rec[-1] 1\nM 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    Path("m.01").write_text("10\n")  # with the feedback, it would have been 11
    flags = "count_mistakes --circuit f.stim --in m.01 --in_measurements"
    assert (run(flags).out, run(f"{flags} --ran_without_feedback").out) == ("1 / 1\n", "0 / 1\n")


def test_flips_that_are_in_no_measurement_are_not_scored(run):
    Path("p.stim").write_text(
        "OBSERVABLE_INCLUDE(0) Z0\nX_ERROR(0.1) 0\nCX 0 1\nM 1\nDETECTOR rec[-1]\n"
        "OBSERVABLE_INCLUDE(0) Z0"
    )
    Path("m.01").write_text("1\n0\n")
    Path("true.01").write_text("1\n0\n")
    flags = "--circuit p.stim --in m.01 --in_measurements"
    assert "Z0` has Pauli targets" in run(f"count_mistakes {flags}", 1).err
    assert run(flags).out == "1\n0\n"
    assert run(f"count_mistakes {flags} --obs_in true.01").out == "0 / 2\n"


@pytest.mark.filterwarnings("default")
def test_unexplained_detections_are_counted(run):
    Path("pair.dem").write_text("error(0.1) D0 D1 L0")
    Path("d.01").write_text("11\n10\n00\n" * 50)
    assert "In 50 of 150 shots, no set of faults" in run("--dem pair.dem --in d.01").err
    Path("d.01").write_text("11\n00\n")
    assert run("--dem pair.dem --in d.01") == ("1\n0\n", "")
    Path("d.01").write_text("")
    assert run("--dem pair.dem --in d.01") == ("", "warning: d.01 holds no shots.\n")


@pytest.mark.parametrize("format", ["01", "hits", "b8"])
def test_a_full_disk_is_an_error_and_leaves_the_earlier_output(run, format):
    nb.Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0 L0 L99")).save("w")
    Path("d.01").write_text("1\n" * 5000)
    Path("p").write_text("earlier")
    before = set(os.listdir())
    with files_of_at_most(10_000):
        err = run(f"--decoder w --in d.01 --out p --out_format {format}", 1).err
    assert "Could not write p: File too large" in err
    assert (Path("p").read_text(), set(os.listdir())) == ("earlier", before)


@pytest.mark.parametrize(("name", "threads"), [("SIGHUP", 1), ("SIGTERM", 2), ("SIGINT", 2)])
def test_a_signal_ends_hard_shots_and_leaves_nothing(run, monkeypatch, name, threads):
    # No set of faults explains these shots, so BP would run for hours.
    ring = "".join(f"error(0.1) D{i} D{(i + 1) % 9999} L0\n" for i in range(9999))
    nb.Decoder.from_detector_error_model(stim.DetectorErrorModel(ring), max_iter=10**6).save("r")
    Path("d.hits").write_text("0\n" * 256)
    Path("p.01").write_text("earlier")
    before, number = set(os.listdir()), getattr(signal, name)
    in_pieces, timer = decode.decode_in_pieces, Timer(0.2, os.kill, (os.getpid(), number))

    def signalled(*arguments, **options):
        timer.start()
        return in_pieces(*arguments, **options)

    monkeypatch.setattr(decode, "decode_in_pieces", signalled)
    handler = signal.signal(number, signal.SIG_DFL)  # pytest may have been started with it ignored
    try:
        err = run(f"--decoder r --in d.hits --out p.01 --threads {threads}", 128 + number).err
    finally:
        timer.cancel()
        signal.signal(number, handler)
    assert f"Interrupted by {name}" in err
    assert (Path("p.01").read_text(), set(os.listdir())) == ("earlier", before)


def test_a_late_failure_leaves_the_earlier_output(run):
    Path("d.01").write_text(("0" * 24 + "\n") * 200 + "01")
    Path("p.01").write_text("earlier")
    before = set(os.listdir())
    assert "line 201 has 2 bits" in run("--decoder saved --in d.01 --out p.01", 1).err
    assert (Path("p.01").read_text(), set(os.listdir())) == ("earlier", before)


def test_links_and_pipes_are_written_through(run):
    os.symlink("target", "link")
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        for out in ("link", "pipe"):
            run(f"--decoder saved --in d.b8 --out {out}")
        assert pipe.read() == Path("target").read_text() == lines(DECODER.decode_batch(EVENTS))


def test_memory_does_not_grow_with_the_shots(run, monkeypatch):
    monkeypatch.setattr(decode, "MOST_SHOTS_PER_BATCH", 4096)
    peaks = []
    for shots in (10_000, 10_000, 200_000):  # the first run loads the kernels
        Path("d.b8").write_bytes(bytes(3 * shots))
        tracemalloc.start()
        run("--decoder saved --in d.b8 --out p.b8 --threads 1")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert Path("p.b8").stat().st_size == shots
    assert peaks[2] < 1.2 * peaks[1]


def test_a_pipeline_needs_neither_torch_nor_hydra(run):
    assert run("--version").out == f"neuralbp {nb.__version__}\n"
    source = (
        "import sys; from neuralbp.cli.decode import main; main();"
        "assert not {'torch', 'hydra', 'omegaconf', 'pytorch_lightning'} & set(sys.modules)"
    )
    flags = ["--decoder", "saved", "--in_format", "b8", "--obs_in", "o.01"]
    done = subprocess.run(
        [sys.executable, "-c", source, *flags],
        input=Path("d.b8").read_bytes(),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": str(Path(nb.__file__).parents[1])},
    )
    assert (done.returncode, done.stdout.decode()) == (0, lines(DECODER.decode_batch(EVENTS)))
    assert done.stderr.endswith(b" / 320\n")
