"""Tesseract, Chromobius and belief matching give what their own users get."""

import beliefmatching
import chromobius
import numpy as np
import pytest
import stim

import neuralbp as nb
from neuralbp.evaluation.peers.binary import on_one_basis
from neuralbp.evaluation.peers.peer import PEERS, Peer, baseline_peer
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.codes.constructions import toric
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Trials

SURFACE, COLOR = (memory_circuit(name, error_rate=0.004) for name in ("surface3", "color3"))


def events_of(circuit):
    return circuit.compile_detector_sampler(seed=0).sample(300).view(np.uint8)


def predictions(name, circuit):
    peer = Peer(name, Problem.from_detector_error_model(circuit), {}, circuit)
    flips = peer.correct(events_of(circuit)).observables
    assert flips.any()
    return flips.tolist()


def through_sinter(decoder, circuit):
    compiled = decoder.compile_decoder_for_dem(dem=circuit.detector_error_model())
    packed = np.packbits(events_of(circuit), axis=1, bitorder="little")
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed).tolist()


@pytest.mark.parametrize(
    ("name", "circuit", "preset"),
    [
        ("tesseract", SURFACE, "long-beam"),
        ("tesseract_short", SURFACE, "short-beam-sparsify-surface-code-like"),
        ("tesseract_short", COLOR, "short-beam-sparsify-color-code-like"),
    ],
)
def test_tesseract(name, circuit, preset):
    tesseract_decoder = pytest.importorskip("tesseract_decoder")  # it lacks wheels for some systems
    theirs = tesseract_decoder.make_tesseract_sinter_decoders_dict()[f"tesseract-{preset}"]
    # The order of the errors differs, and with it the choice between equally likely ones.
    assert np.equal(predictions(name, circuit), through_sinter(theirs, circuit)).mean() > 0.99


@pytest.mark.parametrize(("name", "memory"), [("surface5", 0.65), ("color5", 0.9), ("bb72", 0.125)])
@pytest.mark.parametrize("peer", ["relay_bp", "relay_bp_one_basis"])
def test_relay_gets_its_authors_settings_for_the_family(monkeypatch, peer, name, memory):
    pytest.importorskip("relay_bp")
    given = []
    monkeypatch.setattr("relay_bp.RelayDecoderF32", lambda _, **options: given.append(options))
    problem = Problem.from_detector_error_model(memory_circuit(name, rounds=3))
    [variant] = PEERS[peer].variants(problem)
    baseline_peer(peer, problem, {}, variant, None).prepare()
    assert [(each["gamma0"], each["stop_nconv"]) for each in given] == [(memory, 5)]


@pytest.mark.parametrize("basis", "xz")
def test_one_basis_is_the_circuit_without_its_other_detectors(basis):
    circuit = memory_circuit("bb72", rounds=2, basis=basis).flattened()
    cut = stim.Circuit()
    for entry in circuit:
        if entry.name != "DETECTOR" or entry.gate_args_copy()[1] == "xz".index(basis):
            cut.append(entry)
    ours, kept = on_one_basis(Problem.from_detector_error_model(circuit))
    theirs = Problem.from_detector_error_model(cut)
    assert len(kept) == cut.num_detectors and ours.checks.nnz == theirs.checks.nnz
    np.testing.assert_allclose(np.sort(ours.channel[:, 0]), np.sort(theirs.channel[:, 0]))
    with pytest.raises(ValueError, match="detectors in two"):
        on_one_basis(theirs)


def test_relay_on_one_basis_predicts_the_observables():
    pytest.importorskip("relay_bp")
    problem = Problem.from_detector_error_model(SURFACE)
    events, flips = SURFACE.compile_detector_sampler(seed=0).sample(500, separate_observables=True)
    peer = baseline_peer("relay_bp_one_basis", problem, {}, {"family": "surface"}, None)
    assert (peer.correct(events.view(np.uint8)).observables != flips).sum() < flips.sum() / 2


def test_chromobius():
    theirs = chromobius.sinter_decoders()["chromobius"]
    assert predictions("chromobius", COLOR) == through_sinter(theirs, COLOR)


@pytest.mark.filterwarnings("ignore:This is the old syntax")
def test_belief_matching():
    theirs = beliefmatching.BeliefMatching(SURFACE).decode_batch(events_of(SURFACE))
    assert predictions("belief_matching", SURFACE) == theirs.tolist()


@pytest.mark.parametrize("origin", [None, SURFACE], ids=["no circuit", "no colors"])
def test_chromobius_says_what_it_needs(origin):
    with pytest.raises(ValueError, match="fourth coordinate"):
        Peer("chromobius", Problem.from_detector_error_model(SURFACE), {}, origin).prepare()


@pytest.mark.parametrize("name", ["tesseract", "tesseract_short", "belief_matching"])
def test_on_a_code_they_use_the_y_errors_that_plain_matching_ignores(name):
    pytest.importorskip(PEERS[name].package)
    problem = Problem.from_code(nb.Code(toric(5)), error_rate=0.07)
    trials = Trials(problem)
    errors = trials.sample(600, np.random.SeedSequence(0))
    answer, failed = trials.attempt(Peer(name, problem, {}), errors)
    assert answer.converged.all()
    assert failed.sum() < 0.8 * trials.attempt(Peer("pymatching", problem, {}), errors)[1].sum()


def test_correlated_matching_takes_a_decomposition_with_an_undetectable_part():
    model = stim.DetectorErrorModel("error(0.1) D0 \n error(0.2) D0 D1 ^ L0 \n error(0.1) D1")
    peer = Peer("pymatching_correlated", Problem.from_detector_error_model(model), {}, model)
    assert peer.correct(np.array([[1, 1], [1, 0]], np.uint8)).observables.tolist() == [[1], [0]]
