import gzip
import tempfile

import numpy as np
import pytest
import stim
from helpers import surface_circuit
from hypothesis import given, settings
from hypothesis import strategies as st

from neuralbp.io.shots import reading
from neuralbp.io.shots.experiment import Experiment, Recording, load_shots, stream_shots
from neuralbp.io.shots.formats import FORMATS, Record, ShotFile, encode_shots

SWEPT = stim.Circuit("""
    CX sweep[0] 0 sweep[9] 1
    X_ERROR(0.3) 0 1
    M 0 1
    DETECTOR rec[-1] rec[-2]
    OBSERVABLE_INCLUDE(0) rec[-1]
""")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("shots")


def saved(path, bits, **sizes):
    stim.write_shot_data_file(data=bits.astype(bool), path=path, format=path.suffix[1:], **sizes)
    return path


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=12)
@given(
    shots=st.sampled_from([0, 1, 64, 150, 192]),
    detectors=st.sampled_from([1, 7, 8, 254, 255, 600]),
    density=st.sampled_from([0, 0.002, 0.5]),
    appended=st.booleans(),
)
@pytest.mark.filterwarnings("ignore:.*should have the observables")
def test_batches_add_up_to_what_stim_wrote(folder, format, shots, detectors, density, appended):
    shots -= shots % 64 * (format == "ptb64")
    bits = np.random.default_rng(shots).random((shots, detectors + 9)) < density
    events, flips = np.hsplit(bits, [detectors])
    path, apart = folder / f"d.{format}", folder / f"o.{format}"
    if appended:
        saved(path, bits, num_detectors=detectors, num_observables=9)
        recording = Recording(detections=path, appended_observables=True)
    else:
        saved(path, events, num_detectors=detectors), saved(apart, flips, num_observables=9)
        recording = Recording(detections=path, observables=apart)
        pieces = (
            encode_shots(part, format, Record(observables=9)) for part in np.split(flips, [64])
        )
        assert b"".join(pieces) == apart.read_bytes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "_RUN_BYTES", 100)
        batches = list(stream_shots(Experiment(detectors, 9), recording, most=64))
    assert [len(batch.detections) for batch in batches[:-1]] == [64] * ((shots - 1) // 64)
    for found in (load_shots(Experiment(detectors, 9), recording), *batches[1:2]):
        rows = slice(None) if len(found.detections) == shots else slice(64, 128)
        np.testing.assert_array_equal(found.detections, events[rows])
        np.testing.assert_array_equal(found.observables, flips[rows])


@pytest.mark.parametrize("format", FORMATS)
def test_shots_are_written_as_stim_writes_them_without_a_temporary_file(
    folder, format, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "missing"))
    density = np.linspace(0, 1, 128)[:, None] ** 8
    bits = np.random.default_rng(0).random((128, 765)) < density
    path = saved(folder / f"w.{format}", bits, num_detectors=700, num_observables=65)
    assert encode_shots(bits, format, Record(0, 700, 65)) == path.read_bytes()
    found = load_shots(Experiment(700, 65), Recording(detections=path, appended_observables=True))
    np.testing.assert_array_equal(np.hstack(found), bits)


def test_quiet_shots_in_r8_are_not_taken_for_text(folder):
    path = saved(folder / "d.r8", np.zeros((100, 48)), num_detectors=48)
    assert path.read_bytes() == b"0" * 100
    assert load_shots(Experiment(48, 1), Recording(detections=path)).detections.shape == (100, 48)


@pytest.mark.parametrize(
    ("format", "sign"), [("dets", "no L entry"), ("hits", "no hit past"), ("b8", "only zeros")]
)
def test_absent_observables_are_not_taken_for_zeros_in_silence(folder, format, sign):
    path = saved(folder / f"d.{format}", np.ones((1000, 3)), num_detectors=3)
    recording = Recording(detections=path, appended_observables=True)
    with pytest.raises(ValueError, match=f"{sign}.*3,000 detection events"):
        load_shots(Experiment(3, 1), recording)
    assert next(stream_shots(Experiment(3, 1), recording, scored=False)).observables is None
    saved(path, np.ones((5, 3)), num_detectors=3)  # so few may well have no flip
    with pytest.warns(UserWarning, match=sign):
        assert load_shots(Experiment(3, 1), recording).observables.tolist() == [[0]] * 5


def test_measurements_with_sweep_bits(folder):
    sweep, errors = np.hsplit(np.random.default_rng(0).random((100, 12)) < 0.5, [10])
    measurements = saved(folder / "m.r8", errors ^ sweep[:, [0, 9]], num_measurements=2)
    recording = Recording(
        measurements=measurements, sweep=saved(folder / "s.b8", sweep, num_measurements=10)
    )
    events, flips = load_shots(SWEPT, recording)
    np.testing.assert_array_equal(events[:, 0], errors[:, 0] ^ errors[:, 1])
    np.testing.assert_array_equal(flips[:, 0], errors[:, 1])
    with pytest.raises(ValueError, match="10 sweep bits"):
        load_shots(SWEPT, Recording(measurements=measurements))
    with pytest.raises(ValueError, match="need their circuit"):
        load_shots(SWEPT.detector_error_model(), recording)


@pytest.mark.parametrize(
    ("format", "contents"),
    [
        ("01", b"101\r\n000\r\n\r\n"),
        ("01", b"\xef\xbb\xbf101 \n000"),
        ("01", "101\r\n000\r\n".encode("utf-16")),
        ("hits", b"0,2\r\n\r\n"),
        ("dets", b"shot D0 D2 L0\n\nshot"),
    ],
)
def test_text_as_editors_and_shells_save_it(folder, format, contents):
    (folder / "d").write_bytes(contents)
    found = load_shots(Experiment(3, 1), Recording(detections=ShotFile(folder / "d", format)))
    assert (found.detections.tolist(), found.observables) == ([[1, 0, 1], [0, 0, 0]], None)


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("d.b8", bytes(10), "10 bytes, but in b8 a shot takes 3 bytes for 24 detectors"),
        ("d.ptb64", bytes(200), "200 bytes, but in ptb64 64 shots take 192 bytes"),
        ("d.01", b"0" * 24 + b"\n" + b"0" * 25, "line 2 has 25 bits, but a shot has 24.*appended"),
        ("d.dat", bytes(range(1, 99)), "line 1 is not in the format 01"),
        ("d.b8", (b"0" * 23 + b"\n") * 3, "text in the format 01"),
        ("d.r8", bytes([24, 30]), "r8 with 24 detectors"),
        ("d.hits", b"3\n24\n", "hits with 24 detectors"),
        ("d.dets", b"shot D30\n", "24 detectors.*D30"),
        ("d.b8", bytes(15), "d.b8 has 5 shots, but .*o.01 has 200 shots"),
        ("d.hits", b"\n" * 64, "d.hits has 64 shots, but .*o.01 has 200 shots"),
        ("d.b8", b"shot D1\nshot\n", "text in the format dets, not b8"),
        ("d.b8", b"shot D10 D2", "text in the format dets, not b8"),
        ("d.b8", b"0\n1\n0\n", "text in the format 01, not b8"),
        ("d.b8", b"0" * 6000 + b"\n" + b"1" * 5, "text in the format 01, not b8"),
        ("d.b8", "010\r\n110\r\n".encode("utf-16"), "text in the format 01, not b8"),
        ("d.ptb64", b"\n3,17\n" * 32, "text in the format hits, not ptb64"),
        ("d.r8", b"shot D1\nshot\n", "text in the format dets, not r8"),
        ("d.b8", b"error(0.1) D0 L0\n" * 6, "this is text, not b8"),
        ("d.b8", gzip.compress(bytes(600)), "compressed with gzip"),
        ("d.hits", b"0" * 22 + b"11\n", "line 1 is not in the format hits"),
        ("d.hits", b"3\n  \n", "line 2 is not in the format hits"),
        ("d.dets", b"shot\n\nshot D1 M0\n", "no M0, but line 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_do_not_fit_give_both_sizes(folder, name, contents, message):
    (folder / name).write_bytes(contents)
    (folder / "o.01").write_text("0\n" * 200)
    recording = Recording(detections=folder / name, observables=folder / "o.01")
    with pytest.raises(ValueError, match=message) as caught:
        list(stream_shots(Experiment.of(surface_circuit()), recording, most=64))
    assert name in str(caught.value)


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=30)
@given(start=st.integers(0, 99), lost=st.integers(0, 99), stray=st.binary(max_size=3))
@pytest.mark.filterwarnings("ignore:.*bits are set beyond")
def test_any_damage_gives_shots_or_an_error_with_the_path(folder, format, start, lost, stray):
    bits = np.random.default_rng(0).random((64, 12)) < 0.2
    whole, path = encode_shots(bits, format, Record(detectors=12)), folder / f"d.{format}"
    path.write_bytes(whole[:start] + stray + whole[start + lost :])
    try:
        events, _ = load_shots(Experiment(12, 1), Recording(detections=path))
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert events.shape[1] == 12 and set(events.flat) <= {0, 1}


def test_a_mismatch_shows_before_the_first_batch(folder):
    (folder / "d.b8").write_bytes(bytes(300))
    (folder / "o.01").write_text("0\n" * 200)
    recording = Recording(detections=folder / "d.b8", observables=folder / "o.01")
    with pytest.raises(ValueError, match="300 shots, but .* 200 shots"):
        next(stream_shots(Experiment(8, 1), recording, most=64))


def test_padding_is_ignored_with_a_warning(folder):
    (folder / "d.b8").write_bytes(bytes([0b1101]))
    with pytest.warns(UserWarning, match="beyond the 3 detectors"):
        events, _ = load_shots(Experiment(3, 1), Recording(detections=folder / "d.b8"))
    assert events.tolist() == [[1, 0, 1]]


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"detections": "a", "measurements": "b"},
        {"detections": "a", "sweep": "b"},
        {"detections": "a", "observables": "b", "appended_observables": True},
        {"detections": "-", "observables": "-"},
    ],
)
def test_files_that_contradict_each_other(files):
    with pytest.raises(ValueError):
        Recording(**files)
