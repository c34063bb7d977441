"""Windows and streams."""

import gc
import json
import pickle
import re
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
import stim
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array

import neuralbp as nb
from benchmarks import windows as benchmark
from neuralbp.decoder.decoder import engine_of
from neuralbp.engines.sections import Section
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.simulation.shards import Job
from neuralbp.sinter import SinterDecoder
from neuralbp.windows import engine as window_engine

CIRCUIT = memory_circuit("surface3", rounds=25, error_rate=0.003)
MODEL = CIRCUIT.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
FEW = EVENTS[:40]
DECODER = nb.Decoder.from_circuit(CIRCUIT, window=8, commit=3)
PLAIN = nb.Decoder.from_circuit(CIRCUIT, window=5, commit=2, effort=None, max_iter=8, legs=3)
WHOLE = nb.Decoder.from_circuit(CIRCUIT)


def assert_same(ours, theirs, fields=("observables", "converged", "iterations", "confidence")):
    for name in fields:
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)


def failures(decoder, events=EVENTS, flips=FLIPS, **options):
    return (decoder.decode_batch(events, **options).observables != flips).any(axis=1)


@pytest.mark.parametrize(
    ("code", "rate", "shots"), [("surface3", 0.003, 2000), ("color5", 0.002, 1500)]
)
def test_windows_are_as_accurate_as_the_whole_history(code, rate, shots):
    circuit = memory_circuit(code, rounds=25, error_rate=rate)
    data = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    whole = failures(nb.Decoder.from_circuit(circuit), *data)
    ours = failures(nb.Decoder.from_circuit(circuit, window=8, commit=3), *data)
    # Three standard errors of the paired difference, which must be tight enough to mean something.
    allowance = 3 * np.sqrt((ours != whole).sum())
    assert ours.sum() - whole.sum() <= allowance < 0.25 * whole.sum()


def test_windows_without_overlap_are_worse_and_say_so():
    with pytest.warns(UserWarning, match="committed before all their detectors") as caught:
        blind = nb.Decoder.from_circuit(CIRCUIT, window=2, commit=2)
    assert caught[0].filename == __file__
    assert failures(blind).sum() > 1.3 * failures(DECODER).sum()
    result = blind.decode_batch(FEW)
    np.testing.assert_array_equal(result.correction @ blind.checks.T % 2, FEW)


def test_one_window_over_everything_is_the_whole_decoder():
    ours = nb.Decoder.from_circuit(CIRCUIT, window=30).decode_batch(FEW)
    assert_same(ours, WHOLE.decode_batch(FEW), ("correction", "iterations", "confidence"))


@pytest.mark.parametrize("decoder", [DECODER, PLAIN])
def test_corrections_are_on_the_columns_of_the_whole_model(decoder):
    result = decoder.decode_batch(EVENTS[:200], soft=True)
    assert (decoder.checks != WHOLE.checks).nnz == 0 and "read" in repr(result)
    assert "correction" not in vars(result)
    explained = (result.correction @ decoder.checks.T % 2 == EVENTS[:200]).all(axis=1)
    np.testing.assert_array_equal(result.converged, explained)
    assert explained.all() if decoder.effort else 0 < explained.sum() < 200
    np.testing.assert_array_equal(result.correction @ decoder.observables.T % 2, result.observables)
    assert (result.confidence is None) == (decoder.effort is None)
    assert_same(pickle.loads(pickle.dumps(replace(result, llr=None))), result, ["correction"])
    np.testing.assert_array_equal(decoder.decode(EVENTS[7]).correction, result.correction[7])
    assert decoder.decode_batch([]).correction.shape == (0, len(decoder.priors))


def test_beliefs_are_those_of_the_window_that_committed_each_fault():
    decoder = nb.Decoder.from_circuit(CIRCUIT, window=5, commit=2, effort=None, max_iter=8)
    result = decoder.decode_batch(FEW, soft=True)
    assert result.correction.sum() > 5 * len(FEW)
    np.testing.assert_array_equal(result.llr <= 0, result.correction)
    whole = nb.Decoder.from_circuit(CIRCUIT, window=30).decode_batch(FEW, soft=True)
    np.testing.assert_allclose(whole.llr, WHOLE.decode_batch(FEW, soft=True).llr, atol=1e-4)


def test_confidence_follows_the_errors():
    wrong, confidence = failures(DECODER), DECODER.decode_batch(EVENTS).confidence
    assert wrong.sum() > 200 and 2 / 3 < (1 - confidence).sum() / wrong.sum() < 3 / 2
    doubtful = confidence < np.median(confidence)
    assert wrong[doubtful].sum() > 2.5 * wrong[~doubtful].sum()


def test_cut_windows_keep_their_sectors_and_pairs():
    engine = engine_of(nb.Decoder.from_circuit(memory_circuit("bb72", rounds=9), window=3))
    problem, parts = engine.first.window.problem, engine.first.engine.searcher.parts
    columns = problem.checks.tocsc()
    supports = {tuple(each) for each in np.split(columns.indices, columns.indptr[1:-1])}
    assert len(supports) == columns.shape[1] == len(parts.faults)  # and no part had to be made up
    assert parts.sector_checks == 3 * 36 and len(parts.pairs) > 2 * parts.variables


def test_threads_and_pieces_change_nothing(monkeypatch):
    expected = DECODER.decode_batch(FEW, threads=1, soft=True)
    monkeypatch.setattr(window_engine.WindowEngine, "plan", lambda *_, **__: (2, 7, True))
    fresh = pickle.loads(pickle.dumps(DECODER))
    assert_same(fresh.decode_batch(FEW, soft=True), expected, ("correction", "llr", "confidence"))
    stream = fresh.stream(len(FEW))
    stream.push(FEW)
    assert_same(stream.finish(), expected)


def test_priors_reach_every_window():
    assert_same(DECODER.decode_batch(FEW, priors=DECODER.priors), DECODER.decode_batch(FEW))
    faults = np.random.default_rng(0).random((300, len(DECODER.priors))) < 3 * DECODER.priors
    events, flips = (faults @ m.T % 2 for m in (DECODER.checks, DECODER.observables))
    hints = np.where(faults, 0.5, DECODER.priors)
    assert failures(DECODER, events, flips, priors=hints).sum() <= 2
    assert failures(DECODER, events, flips).sum() > 50
    with pytest.raises(ValueError, match="shaped as decoder.priors"):
        DECODER.decode_batch(FEW, priors=hints)
    with pytest.raises(ValueError, match="between 0 and 1"):
        DECODER.decode_batch(FEW, priors=DECODER.priors + 1)


@pytest.mark.parametrize("form", [np.array, coo_array])
def test_a_prior_of_0_forbids_and_one_of_1_demands(form):
    faults = np.random.default_rng(1).random((100, len(DECODER.priors))) < DECODER.priors
    events, shots = faults @ DECODER.checks.T % 2, np.indices(faults.shape).reshape(2, -1)
    priors = faults * 1.0 if form is np.array else coo_array((faults.ravel() * 1.0, shots))
    np.testing.assert_array_equal(DECODER.decode_batch(events, priors=priors).correction, faults)


def test_faults_that_no_detector_sees_count_once_in_the_confidence():
    seen = "repeat 12 {\nerror(1e-4) D0 L0\nerror(1e-4) D0 D1\nerror(1e-4) D1\nshift_detectors 2\n}"
    model = stim.DetectorErrorModel(f"{seen}\nerror(0.3) L0")
    decoder = nb.Decoder.from_circuit(model, window=3, commit=1, detectors_per_round=2)
    assert decoder.decode(np.zeros(24)).confidence == pytest.approx(0.7, abs=0.01)
    flags = coo_array(([0.1], ([1], [decoder.columns[-1]])), (2, len(decoder.priors)))
    result = decoder.decode_batch(np.zeros((2, 24)), priors=flags)
    np.testing.assert_allclose(result.confidence, [0.7, 0.9], atol=0.01)


@pytest.mark.filterwarnings("ignore:.*committed before")
@pytest.mark.parametrize("form", [np.array, coo_array])
def test_a_shots_priors_choose_among_faults_that_a_window_cannot_tell_apart(form):
    model = stim.DetectorErrorModel("""
        error(0.1) D0 D2
        error(0.01) D0 D3 L0
        error(0.1) D1
        error(0.1) D2
        error(0.1) D3
    """)
    decoder = nb.Decoder.from_circuit(model, effort=None, window=1, commit=1, rounds=range(4))
    priors = form([[0.1, 0.01, 0.1, 0.1, 0.1], [1e-9, 0.4, 0.1, 0.1, 0.1]])
    result = decoder.decode_batch([[1, 0, 0, 1]] * 2, priors=priors)
    assert result.correction.tolist() == [[1, 0, 0, 1, 1], [0, 1, 0, 0, 0]]
    assert result.observables.tolist() == [[0], [1]] and result.converged.all()


def test_rounds_with_their_own_noise_share_their_graphs():
    # Each round has two faults for the same detector, and which is the likelier keeps changing.
    random = np.random.default_rng(0)
    odds = random.permuted(random.uniform([0.01, 0.1], [0.05, 0.2], (60, 2)), axis=1)
    lines = [f"error({a}) D{r}\nerror({b}) D{r} L0" for r, (a, b) in enumerate(odds)]
    model = stim.DetectorErrorModel("\n".join(lines))
    decoder = nb.Decoder.from_circuit(model, window=4, commit=2, detectors_per_round=1)
    flips = decoder.decode_batch(np.eye(60)).observables[:, 0]
    np.testing.assert_array_equal(flips, odds.argmax(axis=1))
    assert len(engine_of(decoder).graphs) == 2


def test_another_noise_strength():
    weaker = memory_circuit("surface3", rounds=25, error_rate=0.001)
    expected = nb.Decoder.from_circuit(weaker, window=8, commit=3)
    assert DECODER.for_detector_error_model(weaker).fingerprint == expected.fingerprint
    assuming = nb.Decoder.from_circuit(CIRCUIT, window=8, prior_rate=0.03)
    whole = nb.Decoder.from_circuit(CIRCUIT, prior_rate=0.03)
    np.testing.assert_allclose(assuming.priors, whole.priors)
    for source in (weaker, weaker.detector_error_model()):
        ours, theirs = (d.for_detector_error_model(source).priors for d in (assuming, whole))
        np.testing.assert_allclose(ours, theirs)
    for other in ({"rounds": 24}, {"rounds": 25, "basis": "x"}):
        with pytest.raises(ValueError, match="another structure"):
            DECODER.for_detector_error_model(memory_circuit("surface3", **other))


def test_the_weights_of_a_short_memory_serve_a_long_one(tmp_path):
    short = memory_circuit("surface3", error_rate=0.001)
    (tuned := nb.Decoder.from_circuit(short, beta=0.5, legs=5)).save(tmp_path / "d")
    expected = nb.Decoder.from_circuit(CIRCUIT, beta=0.5, legs=5, window=6)
    assert tuned.for_detector_error_model(CIRCUIT, window=6).fingerprint == expected.fingerprint
    adapter = SinterDecoder(tmp_path / "d", window=6)
    assert adapter.name != SinterDecoder(tmp_path / "d").name
    flips = adapter.compile_decoder_for_dem(dem=MODEL).decode_shots_bit_packed(
        bit_packed_detection_event_data=np.packbits(FEW, axis=1, bitorder="little")
    )
    np.testing.assert_array_equal(flips, expected.decode_batch(FEW).observables)
    with pytest.raises(ValueError, match="cannot take a window"):
        nb.Decoder.from_circuit(short, effort=None).for_detector_error_model(CIRCUIT, window=6)
    with pytest.raises(TypeError, match="Unknown option 'legs'"):
        tuned.for_detector_error_model(CIRCUIT, window=6, legs=3)


def test_what_a_decoder_with_windows_tells():
    assert (DECODER.window, DECODER.commit, DECODER.effort) == (8, 3, "balanced")
    assert (WHOLE.window, WHOLE.commit, WHOLE.rounds, DECODER.code) == (None,) * 4
    assert (PLAIN.max_iter, len(PLAIN.weights), PLAIN.method) == (24, 3, "sum_product")
    assert PLAIN.edges[:, 0].max() == 4 + 4 * 8 - 1
    with pytest.raises(ValueError, match="no trace"):
        PLAIN.trace(EVENTS[0])
    with pytest.warns(UserWarning, match="seed has no effect") as caught:
        nb.Decoder.from_detector_error_model(MODEL, window=8, seed=1)
    assert caught[0].filename == __file__


def test_simulation_counts_the_errors_of_the_batch(monkeypatch):
    drawn, errors = [], Job.errors
    monkeypatch.setattr(Job, "errors", lambda *given: drawn.append(errors(*given)) or drawn[-1])
    stats, faults = nb.simulate(DECODER, max_shots=300, max_errors=None), np.vstack(drawn)
    events, flips = (faults @ m.T % 2 for m in (DECODER.checks, DECODER.observables))
    assert (stats.shots, stats.errors) == (300, failures(DECODER, events, flips).sum())
    assert stats.errors > 20


@settings(max_examples=15)
@given(st.sampled_from([DECODER, PLAIN, WHOLE]), st.lists(st.integers(0, 200), max_size=12))
def test_a_stream_in_any_pieces_gives_the_answers_of_the_batch(decoder, cuts):
    stream = decoder.stream(len(FEW))
    for piece in np.split(FEW, sorted(cuts), axis=1):
        buffer = piece.astype(np.uint8)
        stream.push(buffer)
        buffer[:] = 1
    assert_same(stream.finish(), decoder.decode_batch(FEW))


def test_a_streams_frame_is_that_of_the_committed_faults():
    stream, correction = DECODER.stream(200), DECODER.decode_batch(EVENTS[:200]).correction
    stream.push(EVENTS[:200, :100])
    faults = DECODER.checks[DECODER.rounds < stream.committed_rounds].sum(axis=0) > 0
    frame, final = (c @ DECODER.observables.T % 2 for c in (correction * faults, correction))
    assert frame.sum() > 10 and (frame != final).sum() > 10
    np.testing.assert_array_equal(stream.observables, frame)


def test_a_stream_commits_as_it_goes_and_survives_bad_pieces():
    stream, expected = DECODER.stream(), DECODER.decode(EVENTS[3])
    stream.push(EVENTS[3, :59])
    assert (stream.committed_rounds, stream.missing) == (0, 141)
    stream.push(EVENTS[3, 59:100])
    assert stream.committed_rounds == 6
    with pytest.raises(ValueError, match="Too few detectors: 100 of a shot's 200"):
        stream.finish()
    for piece, message in [
        (EVENTS[3, 99:], "Too many detectors: these 101 would make 201"),
        (EVENTS[:2, :5], r"needs \(1, any"),
        ([0, 2], "only 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            stream.push(piece)
    stream.push(EVENTS[3, 100:])
    assert stream.committed_rounds == 25 and stream.finish().iterations == expected.iterations
    with pytest.raises(ValueError, match="Start a new stream"):
        stream.push([0])


def test_an_interrupted_stream_gives_no_answer(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    stream = DECODER.stream()
    monkeypatch.setattr(engine_of(DECODER).first.engine, "decode", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stream.push(EVENTS[0])
    with pytest.raises(ValueError, match="interrupted"):
        stream.push(EVENTS[0])


def test_a_long_stream_has_three_graphs_and_does_not_grow():
    circuit = memory_circuit("surface3", rounds=1000, error_rate=0.003)
    decoder = nb.Decoder.from_circuit(circuit, window=8, commit=3, effort="fast")
    pieces = np.split(circuit.compile_detector_sampler(seed=0).sample(8), 5, axis=1)
    stream, held, faults = decoder.stream(8), [], len(decoder.priors)
    assert len(engine_of(decoder).graphs) == 3
    tracemalloc.start()
    try:
        for number, piece in enumerate(pieces):
            flagged = np.arange(200) + (10 * number + 1) * faults // 50
            flags = coo_array((np.full(200, 0.2), (np.arange(200) % 8, flagged)), (8, faults))
            stream.push(piece, priors=flags)
            # The interpreter keeps spare objects, and the last 4,096 names that were looked up.
            gc.collect()
            sys._clear_type_cache()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    # The detectors in between would take 25,600 bytes, and the priors 6,400.
    assert held[3] - held[1] < 3000 and stream.finish().converged.all()


@pytest.mark.parametrize("decoder", [DECODER, PLAIN])
def test_files_pickles_and_sinter(decoder, tmp_path):
    expected = decoder.decode_batch(FEW)
    decoder.save(tmp_path / "d")
    for copy in (nb.Decoder.load(tmp_path / "d"), pickle.loads(pickle.dumps(decoder))):
        assert copy.fingerprint == decoder.fingerprint
        assert_same(copy.decode_batch(FEW), expected)
    options = {"effort": "balanced"} if decoder.effort else {"max_iter": 8, "legs": 3}
    fixed = SinterDecoder(window=decoder.window, commit=decoder.commit, **options)
    assert fixed.name != SinterDecoder(window=9, commit=decoder.commit, **options).name
    packed = np.packbits(FEW, axis=1, bitorder="little")
    for adapter in (SinterDecoder(tmp_path / "d"), pickle.loads(pickle.dumps(fixed))):
        compiled = adapter.compile_decoder_for_dem(dem=MODEL)
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        np.testing.assert_array_equal(flips, expected.observables)
    with pytest.raises(ValueError, match="exceeds window"):
        SinterDecoder(window=2, commit=3)


STORED = ROOT / "tests/data/v5_windows.safetensors"


def test_the_stored_file_opens():
    decoder = nb.Decoder.load(STORED)
    assert (decoder.window, decoder.commit, decoder.max_iter) == (4, 2, 9)
    assert decoder.rounds.tolist() == [n // 2 for n in range(24)] + [11, 11]
    # The first data qubit flips in round 5, and the observable is on the last.
    for detector, flip in [(10, 0), (11, 1)]:
        assert decoder.decode(np.arange(26) == detector).observables.tolist() == [flip]


@settings(max_examples=40)
@given(st.data())
def test_any_file_with_windows_decodes_or_is_refused(tmp_path_factory, data):
    raw, path = STORED.read_bytes(), tmp_path_factory.getbasetemp() / "damaged"
    outer = json.loads(raw[8 : 8 + int.from_bytes(raw[:8], "little")])
    header, tensors = json.loads(outer["__metadata__"]["neuralbp"]), safetensors.numpy.load(raw)
    name = data.draw(st.sampled_from(sorted([*tensors, *header["windows"], "options", "order"])))
    odd = st.sampled_from([None, -1, 0, 0.5, 3, 10**30, "x", [], {"legs": "x"}])
    if name in tensors:
        tensors[name] = tensors[name].copy()
        tensors[name][data.draw(st.sampled_from([0, -1]))] = data.draw(st.integers(0, 9))
    elif name == "order":
        tensors[name] = np.uint8(data.draw(st.permutations(range(data.draw(st.integers(25, 27))))))
    else:
        (header if name == "options" else header["windows"])[name] = data.draw(odd)
    signed = {k: v for k, v in header.items() if k not in ("checksum", "version", "provenance")}
    metadata = {"neuralbp": json.dumps(header | {"checksum": Section(signed, tensors).digest})}
    path.write_bytes(safetensors.numpy.save(tensors, metadata=metadata))
    try:
        decoder = nb.Decoder.load(path)
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert decoder.decode(decoder.rounds % 2).correction.shape == decoder.priors.shape


@pytest.mark.parametrize("heralds_first", [True, False])
def test_heralds_count_in_windows(heralds_first):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=20, before_measure_flip_probability=0.01
    )
    [at] = [n for n, entry in enumerate(circuit) if entry.name == "REPEAT"]
    # Nine heralds come before each round's eight results, which moves the previous round's.
    body = re.sub(
        r"rec\[-(9|1\d)\]", lambda m: f"rec[-{int(m[1]) + 9}]", str(circuit[at].body_copy())
    )
    heralds = "".join(f"DETECTOR rec[-{n + 8 * (not heralds_first)}]\n" for n in range(9, 0, -1))
    body = f"{heralds}{body}\n" if heralds_first else f"{body}\n{heralds}"
    loop = f"REPEAT 19 {{\nHERALDED_ERASE(0.08) 1 3 5 8 10 12 15 17 19\n{body}}}"
    circuit = circuit[:at] + stim.Circuit(loop) + circuit[at + 1 :]
    decoder = nb.Decoder.from_circuit(circuit, window=6, commit=2)
    assert np.bincount(decoder.rounds).tolist() == [4] + [17] * 18 + [21]
    data = circuit.compile_detector_sampler(seed=0).sample(8000, separate_observables=True)
    whole = failures(nb.Decoder.from_circuit(circuit), *data).sum()
    assert whole > 100 and failures(decoder, *data).sum() < 1.2 * whole
    assert engine_of(decoder).first.engine.searcher.graph.checks <= 4 + 5 * 8  # and no herald


@pytest.mark.parametrize(
    ("part", "rows"), [("accuracy", 1), ("growth", 2), ("latency", 2), ("qldpc", 5)]
)
def test_the_benchmark(part, rows, monkeypatch, capsys, tmp_path):
    counts = part in ("accuracy", "qldpc")
    flags = f"{part} --memories surface3:0.003:{100 if counts else 1} --rounds 12"
    if part == "qldpc":
        pytest.importorskip("qldpc")
        flags += " --peer-shots 100 --tuning-shots 2 --both-bases-shots 100 --rounds 3"
    if counts:
        flags += f" --csv {tmp_path / 'counts.csv'}"
    monkeypatch.setattr("sys.argv", ["windows", *flags.split()])
    benchmark.main()
    assert sum(line.startswith("| ") for line in capsys.readouterr().out.splitlines()) == rows + 1
    if counts:
        errors = np.loadtxt(tmp_path / "counts.csv", str, delimiter=",", quotechar='"')[1:, -1]
        assert 0 < errors.astype(int).max() < 20
