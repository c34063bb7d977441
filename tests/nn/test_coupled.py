"""`CoupledBP`, against the search's kernel and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import stim
import torch
from helpers import H3, LEGS_ALONE

import neuralbp as nb
from neuralbp.nn import CoupledBP
from neuralbp.nn.coupled.fused import FusedLeg
from neuralbp.nn.losses import early_stopping_loss
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.search.policy import Policy
from neuralbp.search.searcher import Searcher

CIRCUIT = memory_circuit("color5", rounds=2, error_rate=0.003)
FIVE, BB72 = nb.Code.named("five_qubit"), nb.Code.named("bb72")
TINY = memory_circuit("color3", rounds=1, error_rate=0.02)  # with parts that are no faults
DETECTORS, FAULTS = nb.Decoder.from_circuit(TINY).checks.shape
DECODERS = {
    "circuit": lambda **kw: nb.Decoder.from_circuit(CIRCUIT, **kw),
    "tiny": lambda **kw: nb.Decoder.from_circuit(TINY, **kw),
    "code": lambda **kw: nb.Decoder.from_code(BB72, error_rate=0.06, bias=(1, 2, 1), **kw),
    "non-CSS": lambda **kw: nb.Decoder.from_code(FIVE, error_rate=np.linspace(0.1, 0.2, 5), **kw),
    "bits": lambda **kw: nb.Decoder.from_code(
        BB72, error_rate=0.05, algorithm="bp2", overcomplete=9, **kw
    ),
    "matrix": lambda **kw: nb.Decoder.from_check_matrix(H3, error_rate=[0.1, 0.2, 0.15], **kw),
}
#: A step of int16 is an LLR of 0.022, and a belief sums the roundings of its messages.
ROUNDING = dict.fromkeys(DECODERS, 0.025) | {"code": 0.075, "bits": 0.075}
OF_A_LEG = ("check_scale", "offset", "memory", "spread", "noise", "coupling")
WEIGHTS = [f"{group}.{name}" for group in ("steady", "early", "steps") for name in OF_A_LEG]
WEIGHTS += [
    f"site.{name}"
    for name in ("check_scale", "prior_scale", "memory", "spread", "noise", "edge_scale")
]


def perturbed(kind, iterations, leg=0):
    """Every weight is well inside its range, and the leg ends on nothing but a solution."""
    spec = DECODERS[kind](effort="fast", legs=leg + 1, max_iter=iterations, seed=5)._spec
    torch.manual_seed(0)
    policy = Policy.untrained()
    values = {"offset": 0.3, "spread": 0.25, "noise": 0.7, "coupling": 0.75, "check_scale": 0.8}
    for name, value in (values | {"patience": 1000}).items():
        policy = policy.with_fixed(name, value)
    model = CoupledBP(nb.Decoder(replace(spec, policy=policy, **LEGS_ALONE)), leg=leg)
    for parameter in model.parameters():
        parameter.data.normal_(0, 0.5)
    return model


def varied_priors(model, *leading):
    priors = model.freeze().priors
    return priors * np.random.default_rng(1).uniform(0.5, 1.5, (*leading, *priors.shape))


def differences(model, decoder, syndromes, priors):
    result = decoder.decode_batch(syndromes, soft=True, priors=priors)
    with torch.no_grad():
        output = model(syndromes, priors=priors)
    last = result.iterations - 1, range(len(syndromes))
    return result, output, last, abs(output.llr[last].numpy() - result.llr)


@pytest.mark.parametrize("given", ["own", "batch", "shot"])
@pytest.mark.parametrize("kind", DECODERS)
def test_the_kernel_agrees_within_its_rounding(kind, given):
    model = perturbed(kind, 3)
    syndromes = model.syndromes(model.sample(64, seed=0))
    priors = None if given == "own" else varied_priors(model, *[64] * (given == "shot"))
    result, output, last, difference = differences(model, model.freeze(), syndromes, priors)
    assert difference.mean() < ROUNDING[kind] and np.quantile(difference, 0.95) < 4 * ROUNDING[kind]
    stop = np.where(output.converged.any(0), output.converged.byte().argmax(0), 2)
    # Rounding decides a tie, and on five qubits one syndrome is a sixteenth of the shots.
    beliefs = model._propagate(np.asarray(syndromes), model._odds(priors, 64), None)[0]
    tied = (beliefs.abs() < ROUNDING[kind]).flatten(0, 1).any(0).numpy()
    assert (stop == last[0])[~tied | (kind != "non-CSS")].mean() > 0.95 and {0, 2} <= {*stop}
    solved = output.converged[last].numpy()
    np.testing.assert_array_equal(
        (output.observables[last] < 0).numpy()[solved], result.observables[solved]
    )
    assert result.observables[solved].any() == (kind != "matrix")  # which has none
    if priors is not None:
        ignoring = abs(model(syndromes).llr[last].detach().numpy() - result.llr)
        assert ignoring.mean() > 3 * difference.mean()


@pytest.mark.parametrize("name", WEIGHTS)
def test_each_weight_moves_the_module_and_the_kernel_alike(name):
    model = perturbed("circuit", 4)
    decoder, syndromes = model.freeze(), model.syndromes(model.sample(32, seed=0))
    model.weights.get_parameter(name).data += 3
    stale, fresh = (
        differences(model, each, syndromes, None)[-1].mean() for each in (decoder, model.freeze())
    )
    assert fresh < ROUNDING["circuit"] < stale / 2


@pytest.mark.parametrize("kind", ["tiny", "non-CSS"])
def test_gradcheck(kind):
    model = perturbed(kind, 3).double()
    errors, names = model.sample(12, seed=3), [name for name, _ in model.named_parameters()]
    priors = torch.tensor(varied_priors(model, 12), requires_grad=True)

    def outputs(priors, *parameters):
        weights, syndromes = dict(zip(names, parameters, strict=True)), model.syndromes(errors)
        output = torch.func.functional_call(model, weights, syndromes, {"priors": priors})
        return output.llr, output.observables

    inputs = (priors, *model.parameters())
    assert torch.autograd.gradcheck(outputs, inputs, fast_mode=True, atol=1e-4)
    assert torch.autograd.gradcheck(lambda p: model.loss(errors, priors=p), priors, fast_mode=True)
    gradients = torch.autograd.grad(outputs(*inputs)[0].sin().sum(), inputs)
    assert all(gradient.abs().max() > 0 for gradient in gradients)


def test_a_few_steps_lower_the_loss_and_speed_up_the_frozen_decoder(tmp_path):
    start = DECODERS["code"](effort="fast", legs=1, alpha_c=3)
    model = CoupledBP(start, iterations=3)
    optimizer, held_out = torch.optim.Adam(model.parameters(), lr=0.3), model.sample(300, seed=99)
    before = model.loss(held_out).item()
    for step in range(10):
        optimizer.zero_grad()
        model.loss(model.sample(32, seed=step)).backward()
        optimizer.step()
    assert model.loss(held_out).item() < 0.8 * before
    model.freeze().save(tmp_path / "d.safetensors")
    old, new = (
        decoder.decode_batch(model.syndromes(held_out)).iterations.mean()
        for decoder in (start, nb.Decoder.load(tmp_path / "d.safetensors"))
    )
    assert new < 0.8 * old

    twin = CoupledBP(start, iterations=3)
    assert twin.freeze().fingerprint == start.fingerprint
    twin.load_state_dict(model.state_dict())
    assert twin.freeze().fingerprint == model.freeze().fingerprint


@pytest.mark.parametrize("kind", ["circuit", "code", "bits"])
def test_the_parts_of_an_error_have_its_syndrome(kind):
    model = perturbed(kind, 1)
    errors, problem = model.sample(50, seed=0).numpy(), model.start.problem
    parts = torch.from_numpy(model.faults.parts_of(problem.to_graph(errors)))
    syndromes = problem.graph_syndromes(model.syndromes(errors).numpy())
    np.testing.assert_array_equal(model.checks.odd(parts.T), syndromes.T[model._detector])


@pytest.mark.parametrize("kind", ["tiny", "code"])
def test_priors_of_zero_and_one_keep_all_finite(kind):
    model = perturbed(kind, 3)
    priors = torch.tensor(varied_priors(model), dtype=torch.float32)
    priors[:3] = 0
    priors.view(-1)[0] = 1
    priors.requires_grad_()
    output = model(model.syndromes(errors := model.sample(16, seed=0)), priors=priors)
    total = output.llr.mean() + output.observables.mean() + model.loss(errors, priors=priors)
    gradients = torch.autograd.grad(total, [priors, *model.parameters()])
    assert all(values.isfinite().all() for values in (total, *gradients))


def test_no_shots_and_no_faults():
    assert CoupledBP(TINY)(np.zeros((0, DETECTORS))).llr.shape == (6, 0, FAULTS)
    output = CoupledBP(stim.DetectorErrorModel("detector D0"), iterations=2)([[0], [1]])
    assert output.converged.tolist() == [[True, False]] * 2


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="pass a Decoder"):
        CoupledBP(FIVE)
    with pytest.raises(ValueError, match="with an effort"):
        CoupledBP(nb.Decoder.from_circuit(TINY, effort=None))
    with pytest.raises(ValueError, match="iterations can be at most 5"):
        CoupledBP(nb.Decoder.from_circuit(TINY, max_iter=5), iterations=6)
    model = CoupledBP(TINY)
    with pytest.raises(ValueError, match=f"shots, {DETECTORS}"):
        model(np.zeros((2, FAULTS)))
    with pytest.raises(ValueError, match=f"shots, {FAULTS}"):
        model.loss(np.zeros((2, DETECTORS)))
    with pytest.raises(ValueError, match="priors has shape"):
        model(np.zeros((2, DETECTORS)), priors=torch.zeros(3, FAULTS))
    with pytest.raises(ValueError, match="between 0 and 1"):
        model(np.zeros((2, DETECTORS)), priors=torch.full((FAULTS,), 1.5, requires_grad=True))
    with pytest.raises(ValueError, match="smaller batch"):
        CoupledBP(CIRCUIT)(np.zeros((100_000, CIRCUIT.num_detectors), np.uint8))


@pytest.mark.parametrize("leg", [0, 2])
@pytest.mark.parametrize("kind", DECODERS)
def test_the_compiled_gradient_is_autograds(kind, leg):
    model = perturbed(kind, 4, leg)
    errors, best = (model.sample(21, seed=seed).numpy() for seed in (0, 1))
    fused = FusedLeg(Searcher(model.start.problem))
    truth = fused.bits_of(errors)
    loss = fused.outcome(
        model.weights(*model._graph),
        model.syndromes(errors).numpy(),
        lambda shots, *_: (truth[shots], False),
        lambda costs, solved, _: early_stopping_loss(costs, solved),
        fused.bits_of(best),
    ).loss
    plain = 21 * model.loss(errors, best=best)
    assert loss.item() == pytest.approx(plain.item(), rel=2e-3)
    ours, theirs = (torch.autograd.grad(each, list(model.parameters())) for each in (loss, plain))
    largest = max(gradient.norm() for gradient in theirs)
    for (name, _), a, b in zip(model.named_parameters(), ours, theirs, strict=True):
        assert (a - b).norm() < 0.01 * b.norm() + 1e-3 * largest, name
    assert largest > 0


def test_a_released_state_dict_loads():
    model = CoupledBP(DECODERS["code"](effort="fast"))
    later = "steps", "edge_scale"
    old = {k: x + 1 for k, x in model.state_dict().items() if not any(s in k for s in later)}
    model.load_state_dict({k: x[:6] if ".site." in k else x for k, x in old.items()})
    assert model.weights.site["memory"].tolist() == [1] * 6 + [0] * 4
    assert model.weights.steady["offset"] == 1 and not model.weights.steps["offset"].any()
