"""Windows through `neuralbp-decode` and `evaluate.py`."""

import pytest
import stim
from commands import given_and_settings, run_here
from helpers import counts

import neuralbp as nb
from neuralbp.cli import decode
from neuralbp.evaluation.study import Study
from neuralbp.problems.circuits.memory import memory_circuit

CIRCUIT = memory_circuit("surface3", rounds=12, error_rate=0.004)
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=0).sample(300, separate_observables=True)
DECODER = nb.Decoder.from_circuit(CIRCUIT, window=3, commit=2, effort="fast")
RESULT = DECODER.decode_batch(EVENTS)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("c.stim")
    CIRCUIT.detector_error_model().to_file("m.dem")
    DECODER.save("saved")
    nb.Decoder.from_circuit(CIRCUIT, effort="fast").save("whole")
    nb.Decoder.from_circuit(CIRCUIT, effort=None).save("plain")
    stim.write_shot_data_file(data=EVENTS, path="d.b8", format="b8", num_detectors=96)
    stim.write_shot_data_file(data=FLIPS, path="o.01", format="01", num_observables=1)


@pytest.mark.parametrize(
    "flags",
    [
        "--decoder saved",
        "--decoder whole --window 3 --commit 2 --detectors_per_round 8",
        "--circuit c.stim --effort fast --window 3 --commit 2",
        "--dem m.dem --effort fast --window 3 --commit 2 --time_coordinate 2",
        "--dem m.dem --effort fast --window 3 --commit 2 --detectors_per_round 8",
    ],
)
def test_decoding(flags, capfd):
    decode.main(f"{flags} --in d.b8".split())
    assert capfd.readouterr().out.split() == list(map(str, RESULT.observables[:, 0]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--circuit c.stim --time_coordinate 0", "--time_coordinate needs --window"),
        ("--decoder plain --window 3", "cannot take a window"),
        ("--circuit c.stim --window 0", "at least 1"),
    ],
)
def test_misuse(flags, message, capfd):
    with pytest.raises(SystemExit):
        decode.main(f"{flags} --in d.b8".split())
    assert message in capfd.readouterr().err


def evaluated(flags):
    done = run_here("evaluate", *flags.split(), "output_dir=out")
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    return done


def test_an_evaluation_counts_what_simulate_does(tmp_path):
    entries = "[{label:w,effort:fast,window:3,commit:2},{label:bp,window:4,max_iter:3},"
    entries += "{label:carried,checkpoint:whole,window:3,commit:2,detectors_per_round:8}]"
    evaluated(f"checkpoint=saved decoders={entries} max_shots=500 max_errors=null figures=[]")
    found = {label: stats for (label, _), stats in counts(tmp_path / "out").items()}
    assert list(found) == ["learned", "w", "bp", "carried", "fast"]
    expected = nb.simulate(DECODER, max_shots=500, max_errors=None)
    assert found["learned"] == found["w"] == found["carried"] == expected != found["fast"]


@pytest.mark.parametrize("file", ["c.stim", "m.dem"])
def test_windows_follow_the_error_rate(file):
    flags = f"code=file code.path={file} baselines=[] error_rates=[0.001]"
    _, settings = given_and_settings("evaluate", *flags.split(), "decoders=[{window:[3,5]}]")
    study = Study(settings)
    for window, entrant in zip((3, 5), study.given(0.001), strict=True):
        assert entrant.settings["window"] == window
        assert entrant.decoder.spec.priors == pytest.approx(study.channel(0.001).channel[:, 0])
    with pytest.raises(ValueError, match="no rounds"):
        Study(given_and_settings("evaluate", "code=five_qubit", "decoders=[{window:3}]")[1])


def test_recorded_shots(tmp_path):
    shots = "shots.detections=d.b8 shots.observables=o.01 baselines=[]"
    evaluated(f"code=file code.path=c.stim {shots} decoders=[{{effort:fast,window:3,commit:2}}]")
    [stats] = counts(tmp_path / "out").values()
    assert (stats.shots, stats.errors) == (300, (RESULT.observables != FLIPS).sum())
