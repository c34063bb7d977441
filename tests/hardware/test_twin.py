"""The twin, the torch module and its compiled adjoint, against each other and the export."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import stim
import torch
from export_reader import Export

import neuralbp as nb
from neuralbp.hardware.classes import Classes
from neuralbp.hardware.relay import Relay
from neuralbp.hardware.spec import Arithmetic, HardwareSpec, Weights
from neuralbp.nn.hardware.module import IntegerBP
from neuralbp.nn.losses import early_stopping_loss
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Trials
from neuralbp.sinter import SinterDecoder

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.03
)
PROBLEMS = {
    "circuit": lambda: Problem.from_detector_error_model(CIRCUIT),
    "bp4": lambda: Problem.from_code(nb.Code.named("bb72"), error_rate=0.08, bias=(1, 2, 3)),
    "non_css": lambda: Problem.from_code(
        nb.Code.named("five_qubit"), error_rate=0.2, overcomplete=3
    ),
    "bp2": lambda: Problem.from_code(nb.Code.named("bb72"), error_rate=0.06, algorithm="bp2"),
    "lone_edges": lambda: Problem.from_check_matrix(
        [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 0]], error_rate=[0.3, 0.6, 0, 0.1]
    ),
}
WORDS = {"narrow": Arithmetic(3, 4, 4, 1.5), "wide": Arithmetic(9, 11, 8, 40.0)}
CASES = [(name, words) for name in PROBLEMS for words in WORDS]


def shaken(name, words="narrow", lengths=(5, 3), deadline=14):
    """Weights of every kind at random, far enough from neutral to saturate."""
    problem, arithmetic, rng = PROBLEMS[name](), WORDS[words], np.random.default_rng(1)
    classes = Classes.of(problem.graph, 6, 5)
    real = Relay().real_weights(classes, lengths)
    sizes = Weights(0.25, 0.4, 1.0, 0.2, 0.3, 0.3)
    real = Weights(*(x + rng.normal(0, size, x.shape) for x, size in zip(real, sizes, strict=True)))
    return HardwareSpec(problem, arithmetic, classes, lengths, arithmetic.rounded(real), deadline)


def shots_of(spec, count):
    trials = Trials(spec.problem)
    errors = trials.sample(count, np.random.SeedSequence(2))
    return errors, trials.syndromes(errors)


@pytest.mark.parametrize(("name", "words"), CASES)
def test_a_reader_of_the_export_alone_matches_every_vector_and_a_whole_batch(tmp_path, name, words):
    decoder = nb.Decoder(spec := shaken(name, words))
    decoder.export(tmp_path)
    export = Export(tmp_path)
    assert export.description["version"] == 1
    for vector in export.description["vectors"]:
        folder = vector["folder"]
        steps = list(export.iterations(export.read(f"{folder}/syndrome")))
        assert len(steps) == vector["iterations"] and steps[-1]["solved"] == vector["converged"]
        for field in ("to_checks", "to_variables", "beliefs", "decision"):
            assert [x for step in steps for x in step[field]] == export.read(f"{folder}/{field}")
        assert export.flips(steps[-1]["decision"]) == export.read(f"{folder}/observables")
    _, syndromes = shots_of(spec, 70)  # so that lanes take second shots
    result = decoder.decode_batch(syndromes, soft=True)
    for shot in range(0, 70, 3):
        *earlier, last = export.iterations(spec.problem.graph_syndromes(syndromes)[shot].tolist())
        assert (result.iterations[shot], result.converged[shot]) == (
            len(earlier) + 1,
            last["solved"],
        )
        assert spec.problem.to_graph(result.correction[shot]).tolist() == last["decision"]
        steps = result.llr[shot].ravel() * spec.arithmetic.resolution
        assert steps.round().tolist() == last["beliefs"]


def test_the_vectors_reach_the_repeated_legs(tmp_path):
    nb.Decoder(shaken("bp4")).export(tmp_path)
    vectors = json.loads((tmp_path / "decoder.json").read_text())["vectors"]
    assert max(vector["iterations"] for vector in vectors) > 8


@pytest.mark.parametrize(("name", "words"), CASES)
def test_the_module_equals_the_twin_bit_for_bit(name, words):
    spec = shaken(name, words, deadline=8)
    _, syndromes = shots_of(spec, 6)
    first = IntegerBP(spec)(syndromes)
    second = IntegerBP(spec, 1)(syndromes, first[-1].detach().numpy().T)
    for shot, syndrome in enumerate(syndromes):
        twin = [step.beliefs.T for step in spec.engine().iterations(syndrome, stop_early=False)]
        assert np.array_equal(torch.cat([first, second])[..., shot].detach(), twin)
    assert IntegerBP(spec, 1).freeze().fingerprint == spec.fingerprint


@pytest.mark.parametrize("leg", [0, 1])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_compiled_gradient_is_autograds(name, leg):
    spec = shaken(name)
    model, (errors, syndromes) = IntegerBP(spec, leg), shots_of(spec, 21)
    carried = IntegerBP(spec)(syndromes)[-1].detach().numpy().T if leg else None
    truth, seen = model.bits_of(errors), []

    def weigh(costs, solved, failed):
        seen.append(solved)
        return early_stopping_loss(costs, solved)

    fused = model.outcome(syndromes, lambda shots, *_: (truth[shots], False), weigh, carried).loss
    llrs = (model.shown(model(syndromes, carried))[:, :2].flatten(1, 2) + 0.5) / 1.5
    costs = model.cost(llrs[:, None], torch.from_numpy(truth))
    plain = early_stopping_loss(costs, torch.cat(seen, 1)).sum()
    assert fused.item() == pytest.approx(plain.item(), rel=1e-3)
    ours, theirs = (
        torch.cat([x.flatten() for x in torch.autograd.grad(loss, list(model.parameters()))])
        for loss in (fused, plain)
    )
    assert theirs.norm() > 0 and (ours - theirs).norm() < 2e-3 * theirs.norm()


def test_it_is_a_decoder_like_any_other(tmp_path):
    problem = PROBLEMS["circuit"]()
    spec = Relay(leg_iter=10).on(
        problem, Arithmetic(4, 6, 4, 2), Classes.of(problem.graph, 8, 8), 99
    )
    decoder, (_, events) = nb.Decoder(spec), shots_of(spec, 200)
    result = decoder.decode_batch(events)
    decoder.save(tmp_path / "d.safetensors")
    for copy in (nb.Decoder.load(tmp_path / "d.safetensors"), pickle.loads(pickle.dumps(decoder))):
        assert copy.fingerprint == decoder.fingerprint
        assert np.array_equal(copy.decode_batch(events[::-1]).correction[::-1], result.correction)
    assert len(decoder.trace(events[0]).llr) == result.iterations[0]
    compiled = SinterDecoder(tmp_path / "d.safetensors").compile_decoder_for_dem(
        dem=CIRCUIT.detector_error_model()
    )
    packed = np.packbits(events, axis=1, bitorder="little")
    flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
    assert np.array_equal(flips, result.observables)
    counted = nb.simulate(decoder, max_shots=20_000, max_errors=None).interval
    estimate = nb.estimate(decoder, seconds=None, max_decodes=20_000, seed=1)
    assert estimate.low < counted[1] and counted[0] < estimate.high < 0.2
    with pytest.raises(ValueError, match="takes none by shot"):
        decoder.decode(events[0], priors=decoder.priors)


def test_weights_by_class_carry_over_to_another_order_of_the_detectors():
    spec = shaken("circuit")
    order = np.random.default_rng(0).permutation(len(spec.problem.channel))
    problem = replace(
        spec.problem, checks=spec.problem.checks[::-1][:, order].sorted_indices(),
        observables=spec.problem.observables[:, order], channel=spec.problem.channel[order],
    )  # fmt: skip
    kinds = spec.on(spec.problem).classes.kind
    assert np.array_equal(spec.with_noise_of(problem).classes.kind, kinds[order])


def test_what_does_not_fit_is_refused(tmp_path):
    spec = shaken("circuit")
    with pytest.raises(ValueError, match="do not fit"):
        replace(spec, tables=spec.tables._replace(gain=spec.tables.gain + 16))
    with pytest.raises(ValueError, match="do not fit"):
        replace(spec, classes=spec.classes._replace(kind=spec.classes.kind + 6))
    with pytest.raises(ValueError, match="cannot hold a message"):
        Arithmetic(4, 3, 4, 2.0)
    with pytest.raises(ValueError, match="experiment=hardware"):
        nb.Decoder.from_circuit(CIRCUIT, effort=None).export(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="needs a folder"):
        nb.Decoder(spec).export(tmp_path / "file")
