"""`measurement_errors`, against decoders that are built on each shot's own circuit."""

import pickle
import re

import numpy as np
import pytest
import stim
from helpers import assert_same
from scipy.sparse import csr_array

import neuralbp as nb
from neuralbp.cli import decode
from neuralbp.engines.readout import readout_of

CIRCUIT = nb.memory_circuit("surface3", rounds=7, error_rate=0.003)
CLEAN = stim.Circuit.generated(
    "repetition_code:memory", distance=5, rounds=9, before_round_data_depolarization=0.03
)
FEEDBACK = stim.Circuit("""
    X_ERROR(0.1) 0 1
    M(0.01) 0
    CX rec[-1] 1
    MPP(0.02) Z0*Z1 Z2
    HERALDED_ERASE(0.1) 2
    MPAD(0.03) 0
    M 1 2
    DETECTOR rec[-2]
    DETECTOR rec[-6] rec[-3]
    DETECTOR rec[-4]
    DETECTOR rec[-1] rec[-3] rec[-3]
    OBSERVABLE_INCLUDE(1) rec[-7]
""")


def misread_at(circuit, chances):
    """The same circuit, with each measurement's own probability in its `M(p)`."""
    changed, chances = stim.Circuit(), iter(chances)
    for entry in circuit.flattened():
        if not entry.num_measurements or entry.name.startswith("HERALDED"):
            changed.append(entry)
            for _ in range(entry.num_measurements):
                next(chances)
            continue
        for group in entry.target_groups():
            targets = stim.target_combined_paulis(group) if entry.name == "MPP" else group
            changed.append(entry.name, targets, next(chances))
    return changed


def by_symptoms(decoder, priors):
    columns = np.vstack([decoder.checks.toarray(), decoder.observables.toarray()]).T
    return {x.tobytes(): p for x, p in zip(columns, priors, strict=True) if p > 1e-12}


def soft_shots(circuit, shots):
    rng = np.random.default_rng(0)
    chances = 0.5 * rng.random((shots, circuit.num_measurements)) ** 12
    clean = misread_at(circuit, np.zeros(circuit.num_measurements))
    records = clean.compile_sampler(seed=0).sample(shots) ^ (rng.random(chances.shape) < chances)
    converter = circuit.compile_m2d_converter()
    return *converter.convert(measurements=records, separate_observables=True), chances


@pytest.mark.parametrize("circuit", [CIRCUIT, CLEAN, FEEDBACK], ids=["noisy", "clean", "feedback"])
def test_the_priors_are_those_of_the_circuit_with_these_misreadings(circuit):
    chances = np.random.default_rng(1).uniform(0, 0.4, circuit.num_measurements)
    chances[::3] = 0
    readout = readout_of(nb.Decoder.from_circuit(circuit)._engine)
    priors = readout.priors(chances[None], None).dense(readout.engine.own_priors)[0]
    theirs = nb.Decoder.from_circuit(misread_at(circuit, chances))
    expected = by_symptoms(theirs, theirs.priors)
    assert by_symptoms(nb.Decoder(readout.engine.spec), priors) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("effort", ["balanced", None])
@pytest.mark.parametrize("circuit", [CIRCUIT, CLEAN], ids=["noisy", "clean"])
def test_it_pays_and_every_way_in_agrees(circuit, effort, tmp_path):
    decoder = nb.Decoder.from_circuit(circuit, effort=effort)
    events, flips, chances = soft_shots(circuit, 1500)
    result = decoder.decode_batch(events, measurement_errors=chances)
    hard = decoder.decode_batch(events)
    assert (result.observables != flips).sum() < 0.8 * (hard.observables != flips).sum()
    assert result.correction.shape == hard.correction.shape
    decoder.save(tmp_path / "d.safetensors")
    for copy in (nb.Decoder.load(tmp_path / "d.safetensors"), pickle.loads(pickle.dumps(decoder))):
        assert_same(copy.decode_batch(events, measurement_errors=chances), result)
    one = decoder.decode(events[5], measurement_errors=chances[5])
    assert one.correction.tolist() == result.correction[5].tolist()
    flags = csr_array(np.eye(1500, len(decoder.priors)) * 0.4)
    dense = np.where(flags.toarray() > 0, 0.4, decoder.priors)
    both = [
        decoder.decode_batch(events, priors=x, measurement_errors=chances) for x in (flags, dense)
    ]
    assert_same(*both)
    assert not np.array_equal(both[0].correction, result.correction)


@pytest.mark.parametrize("window", [None, 4])
@pytest.mark.parametrize("circuit", [CIRCUIT, CLEAN], ids=["noisy", "clean"])
def test_a_stream_takes_the_measurements_as_they_come(circuit, window):
    decoder = nb.Decoder.from_circuit(circuit, window=window)
    events, flips, chances = soft_shots(circuit, 300)
    expected = decoder.decode_batch(events, measurement_errors=chances).observables
    assert (expected != decoder.decode_batch(events).observables).any()
    stream, given, measured, declared = decoder.stream(300), 0, 0, 0
    for entry in circuit.flattened():
        measured += entry.num_measurements
        if entry.name == "DETECTOR":
            stream.push(events[:, declared, None], measurement_errors=chances[:, given:measured])
            given, declared = measured, declared + 1
    assert np.array_equal(stream.finish().observables, expected)
    with pytest.raises(ValueError, match="up to 0"):
        stream.push(events[:, :0], measurement_errors=chances[:, :1])


def test_the_command_reads_them_from_a_file(tmp_path, capsys):
    events, flips, chances = soft_shots(CIRCUIT, 200)
    CIRCUIT.to_file(tmp_path / "c.stim")
    stim.write_shot_data_file(
        data=events, path=tmp_path / "d.b8", format="b8", num_detectors=events.shape[1]
    )
    flags = [f"--circuit={tmp_path}/c.stim", f"--in={tmp_path}/d.b8", f"--out={tmp_path}/o.01"]
    flags += [f"--measurement_errors={tmp_path}/q.npy"]
    np.save(tmp_path / "q.npy", chances)
    decode.main(flags)
    result = nb.Decoder.from_circuit(tmp_path / "c.stim").decode_batch(
        events, measurement_errors=chances
    )
    written = (tmp_path / "o.01").read_text()
    assert written.split() == result.observables[:, 0].astype(str).tolist()
    for rows, message in [
        (chances[:150], "150 rows"),
        (np.vstack([chances] * 2), "400 rows"),
        (chances[:, 1:], "has shape"),
        (chances.astype(object), "no whole .npy"),
        (chances - 1, "from 0 to 1|between 0 and 1"),
    ]:
        np.save(tmp_path / "q.npy", rows)
        with pytest.raises(SystemExit):
            decode.main(flags)
        assert re.search(f"q.npy.*({message})", capsys.readouterr().err)
        assert (tmp_path / "o.01").read_text() == written


def test_bad_input_is_named():
    decoder, (events, _, chances) = nb.Decoder.from_circuit(CIRCUIT), soft_shots(CIRCUIT, 4)
    for bad in (np.nan, -0.1, 1.5):
        with pytest.raises(ValueError, match="measurement_errors"):
            decoder.decode_batch(events, measurement_errors=np.where(chances > 0.1, bad, chances))
    with pytest.raises(ValueError, match=f"needs \\(4, {CIRCUIT.num_measurements}\\)"):
        decoder.decode_batch(events, measurement_errors=chances.T)
    from_model = nb.Decoder.from_circuit(CIRCUIT.detector_error_model())
    with pytest.raises(ValueError, match="built from a circuit"):
        from_model.decode_batch(events, measurement_errors=chances)
    assert decoder.decode_batch(events[:0], measurement_errors=chances[:0]).observables.shape == (
        0,
        1,
    )
