"""Tesseract, Chromobius and belief matching give what their own users get."""

import beliefmatching
import chromobius
import numpy as np
import pytest
import stim
import tesseract_decoder

import neuralbp as nb
from neuralbp.evaluation.peers.peer import Peer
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
    theirs = tesseract_decoder.make_tesseract_sinter_decoders_dict()[f"tesseract-{preset}"]
    # The order of the errors differs, and with it the choice between equally likely ones.
    assert np.equal(predictions(name, circuit), through_sinter(theirs, circuit)).mean() > 0.99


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
