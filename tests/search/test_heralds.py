import itertools
import pickle

import numpy as np
import pytest
import stim

import neuralbp as nb
from benchmarks.heralds import CHANNELS, Erasures, told_matching, told_search
from neuralbp.cli.decode import main
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.problem import Problem
from neuralbp.search.heralds import Heralds, find_heralds
from neuralbp.simulation.trials import Trials
from neuralbp.sinter import SinterDecoder

BASE = memory_circuit("surface3", rounds=2, noise="uniform", error_rate=0.002)
ALL_CHANNELS = CHANNELS | {"never_idle": (0, 0.5, 0.2, 0.3), "flip": (0, 1, 0, 0)}


def flips_of(matrix, correction):
    return (matrix.astype(int) @ correction.T).T % 2


def sampled(circuit, shots):
    return circuit.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)


def assert_consistent(decoder, events, result):
    np.testing.assert_array_equal(flips_of(decoder.checks, result.correction), events)
    observables = flips_of(decoder.observables, result.correction)
    np.testing.assert_array_equal(observables, result.observables)


@pytest.fixture(scope="module")
def erased():
    erasures = Erasures(BASE, 0.04, CHANNELS["erasure"])
    events, flips = sampled(erasures.heralded, 4000)
    decoder = nb.Decoder.from_circuit(erasures.heralded)
    return erasures, events, flips, decoder, decoder.decode_batch(events)


def test_heralds_serve_as_well_as_being_told(erased):
    pytest.importorskip("pymatching")
    erasures, events, flips, _, result = erased
    blind, shots = nb.Decoder.from_circuit(BASE), 500
    told = list(erasures.told(events[:shots]))
    ours = (result.observables != flips)[:shots].sum()
    for decode in (told_matching, lambda *shot: told_search(blind, *shot)):
        assert ours <= 1.25 * (np.array([decode(*shot) for shot in told]) != flips[:shots]).sum()
    guesses = blind.decode_batch(events[:shots, : BASE.num_detectors]).observables
    assert ours < (guesses != flips[:shots]).sum() / 3


@pytest.mark.parametrize("code", ["surface5", "color5"])
def test_pure_erasure_is_decoded_by_maximum_likelihood(code):
    """All corrections that keep to the erased qubits are equally likely."""
    quiet = memory_circuit(code, rounds=2, noise="uniform", error_rate=0)
    circuit = Erasures(quiet, 0.04, CHANNELS["erasure"]).heralded
    decoder, (events, _) = nb.Decoder.from_circuit(circuit, effort="fast"), sampled(circuit, 300)
    result = decoder.decode_batch(events)
    assert_consistent(decoder, events, result)
    assert (decoder.checks[quiet.num_detectors :].astype(int) @ result.correction.T).max() == 1


def test_confidence_knows_that_an_erased_logical_is_a_coin_toss(erased):
    _, _, flips, _, result = erased
    assert 0.5 < (1 - result.confidence).sum() / (result.observables != flips).sum() < 1.5


@pytest.mark.parametrize("channel", ALL_CHANNELS)
def test_all_heralds_are_found_and_corrections_keep_to_them(channel):
    circuit = Erasures(BASE, 0.03, ALL_CHANNELS[channel]).heralded
    decoder, (events, flips) = nb.Decoder.from_circuit(circuit), sampled(circuit, 1000)
    found = find_heralds(Problem.from_detector_error_model(circuit))[0]
    assert found.tolist() == list(range(BASE.num_detectors, circuit.num_detectors))
    result = decoder.decode_batch(events, soft=True)
    assert_consistent(decoder, events, result)
    assert (result.observables != flips).mean() < 0.06
    outcomes = decoder.checks[found].astype(int) @ result.correction.T
    assert (events[:, found] == outcomes.T).mean() > 0.999
    assert np.isfinite(result.llr).all()
    assert result.llr[result.correction == 1].mean() < 2 < result.llr[result.correction == 0].mean()


def test_every_way_in_gives_the_same_answers(erased, tmp_path):
    erasures, events, _, decoder, result = erased
    events, expected = events[:300], result.observables[:300]
    model = erasures.heralded.detector_error_model(
        decompose_errors=True, approximate_disjoint_errors=True
    )
    decoder.save(saved := tmp_path / "decoder.safetensors")
    for other in (nb.Decoder.load(saved), pickle.loads(pickle.dumps(decoder))):
        np.testing.assert_array_equal(other.decode_batch(events).observables, expected)
    np.testing.assert_array_equal(decoder.decode(events[7]).correction, result.correction[7])
    packed = np.packbits(events, axis=1, bitorder="little")
    for ours in (SinterDecoder(effort="balanced"), SinterDecoder(saved)):
        compiled = ours.compile_decoder_for_dem(dem=model)
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        np.testing.assert_array_equal(flips, expected)
    erasures.heralded.to_file(circuit := tmp_path / "circuit.stim")
    packed.tofile(shots := tmp_path / "events.b8")
    out = tmp_path / "flips.01"
    main(["--circuit", str(circuit), "--in", str(shots), "--in_format", "b8", "--out", str(out)])
    assert out.read_text().split() == [str(flip) for flip in expected[:, 0]]


def test_priors_work_beside_heralds(erased):
    _, events, _, decoder, result = erased
    other = decoder.priors * np.random.default_rng(0).uniform(0.01, 20, len(decoder.priors))
    mixed = decoder.decode_batch(events[:200], priors=[decoder.priors, other] * 100)
    alone = decoder.decode_batch(events[1:200:2], priors=other)
    np.testing.assert_array_equal(mixed.correction[::2], result.correction[:200:2])
    np.testing.assert_array_equal(mixed.correction[1::2], alone.correction)
    assert (alone.correction != result.correction[1:200:2]).any()
    assert_consistent(decoder, events[:200], mixed)
    with pytest.raises(ValueError, match="between 0 and 1"):
        decoder.decode(events[0], priors=other + 1)


def test_simulation_samples_erasures_as_the_circuit_does():
    quiet = memory_circuit("surface3", rounds=2, noise="uniform", error_rate=0)
    circuit = Erasures(quiet, 0.3, CHANNELS["erasure"]).heralded
    trials = Trials(Problem.from_detector_error_model(circuit))
    ours = trials.syndromes(trials.sample(20_000, np.random.SeedSequence(0)))
    np.testing.assert_allclose(ours.mean(axis=0), sampled(circuit, 20_000)[0].mean(0), atol=0.02)


def test_a_pair_of_qubits_can_share_a_herald():
    paulis = ["".join(f" D{k + 1}" * (g >> k & 1) for k in range(4)) for g in range(16)]
    lines = [f"error(0.01) D0{pauli}" for pauli in paulis] + ["error(0.2) D1 D2 D3 D4 L0"]
    model = stim.DetectorErrorModel("\n".join(lines))
    assert Heralds.of(Problem.from_detector_error_model(model)).outcomes.shape == (1, 16)
    decoder, events = nb.Decoder.from_circuit(model), [[0, 1, 1, 1, 1], [1, 0, 1, 1, 0]]
    result = decoder.decode_batch(events)
    assert_consistent(decoder, events, result)
    assert result.observables.tolist() == [[1], [0]]


@pytest.mark.parametrize("code", ["surface3", "color3", "surface5"])
def test_ordinary_circuits_have_no_heralds(code):
    circuit = memory_circuit(code, noise="si1000", error_rate=0.002)
    assert find_heralds(Problem.from_detector_error_model(circuit)) is None


def test_detectors_that_only_look_like_heralds_do_no_harm():
    rng, ours, least, heralded = np.random.default_rng(0), 0, 0, 0
    errors = np.array(list(itertools.product(range(2), repeat=8)))
    for _ in range(60):
        checks, observables = rng.random((4, 8)) < 0.25, rng.random((1, 8)) < 0.3
        rates = rng.choice([0.02, 0.1, 0.3], 8)
        options = {"error_rate": rates, "observables": observables}
        if find_heralds(Problem.from_check_matrix(checks, **options)) is None:
            continue
        decoder = nb.Decoder.from_check_matrix(checks, effort="accurate", **options)
        events, which = np.unique(flips_of(checks, errors), axis=0, return_inverse=True)
        joint = np.zeros((len(events), 2))
        chances = np.where(errors, rates, 1 - rates).prod(axis=1)
        np.add.at(joint, (which.ravel(), flips_of(observables, errors)[:, 0]), chances)
        result = decoder.decode_batch(events, soft=True)
        assert_consistent(decoder, events, result)
        ours += 1 - joint[np.arange(len(joint)), result.observables[:, 0]].sum()
        least, heralded = least + 1 - joint.max(axis=1).sum(), heralded + 1
    assert heralded >= 10 and ours <= 1.05 * least
