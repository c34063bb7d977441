import numpy as np
import pytest
import torch
from helpers import H3, VARIANTS, surface_circuit

import neuralbp as nb
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.nn import BP2, BP4
from neuralbp.nn.losses import ParityCost, early_stopping_loss, solution_loss

CODE = nb.Code.from_paulis(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ", "XYIYX"])


def perturbed(kind, sharing, **options):
    torch.manual_seed(0)
    rates = np.linspace(0.05, 0.12, 5)
    model = kind(CODE, error_rate=rates, beta=0.1, learn=dict.fromkeys(KINDS, sharing), **options)
    for parameter in model.parameters():
        parameter.data.normal_(0, 0.1)
    return model


@pytest.mark.parametrize("sharing", ["scalar", "iteration", "edge", "iteration_edge"])
@pytest.mark.parametrize("kind", [BP2, BP4])
@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_kernels_and_plain_autograd_agree(schedule, method, kind, sharing):
    model = perturbed(kind, sharing, schedule=schedule, method=method, max_iter=4)
    model.cost = ParityCost(model.start.problem.graph, observables=0.7, tolerance=0.6)
    model.gradient_limit = 0.05 if sharing == "edge" else 1e12
    errors, outcomes = model.sample(37, seed=0), []
    syndromes = model.syndromes(errors)
    for model.fused in (True, False):
        output, loss = model(syndromes), model.loss(errors)
        values = (output.llr.sin().mean(), loss)
        gradients = [torch.autograd.grad(value, list(model.parameters())) for value in values]
        outcomes.append((output, loss, gradients))
    torch.testing.assert_close(*outcomes, rtol=2e-3, atol=1e-4)
    assert all(gradient.abs().max() > 0 for gradient in gradients[1])

    result = model.freeze().decode_batch(syndromes, soft=True)
    stop = torch.where(output.converged.any(0), output.converged.byte().argmax(0), 3)
    np.testing.assert_array_equal(result.iterations, stop + 1)
    np.testing.assert_allclose(result.llr, output.llr[stop, range(37)].detach(), atol=2e-4)


@pytest.mark.parametrize("kind", [BP2, BP4])
@pytest.mark.parametrize("schedule", ["parallel", "serial"])
def test_a_later_leg_has_the_same_gradient_on_both_paths(kind, schedule):
    model = perturbed(kind, "iteration_edge", schedule=schedule, max_iter=3)
    carried = np.random.default_rng(0).normal(2, 2, (20, 10 if kind is BP2 else 15)).astype("f4")
    gradients = []
    for model.fused in (True, False):
        loss = early_stopping_loss(*model.costs(model.sample(20, seed=0), carried)).mean()
        gradients.append(torch.autograd.grad(loss, list(model.parameters())))
    torch.testing.assert_close(*gradients, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("kind", [BP2, BP4])
@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_gradcheck(schedule, method, kind):
    model = perturbed(kind, "iteration_edge", schedule=schedule, method=method, max_iter=2).double()
    syndromes = model.syndromes([[0, 3, 0, 0, 1], [2, 0, 0, 0, 0]])
    names, values = zip(*model.named_parameters(), strict=True)

    def beliefs(*values):
        return torch.func.functional_call(
            model, dict(zip(names, values, strict=True)), syndromes
        ).llr

    assert beliefs(*values).dtype == torch.float64
    assert torch.autograd.gradcheck(beliefs, values, fast_mode=True)


def assert_finite(model, errors):
    for model.fused in (True, False):
        model.zero_grad()
        llr = model(model.syndromes(errors)).llr
        (llr.mean() + model.loss(errors)).backward()
        assert llr.isfinite().all()
        gradient = torch.cat([parameter.grad.flatten() for parameter in model.parameters()])
        assert gradient.isfinite().all() and gradient.any()  # NaN would have been turned into 0


@pytest.mark.parametrize("method", ["sum_product", "min_sum"])
def test_a_long_run_on_a_trapping_set_stays_finite(method):
    errors = np.zeros((1, 144))
    errors[0, [0, 3, 6, 12]] = 1
    hz = nb.Code.named("gross").checks[72:] // 2
    assert_finite(
        BP2(hz, error_rate=0.001, max_iter=100, schedule="parallel", method=method), errors
    )


@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_odd_graphs_and_certain_priors_stay_finite(schedule, method):
    options = {"schedule": schedule, "method": method, "learn": dict.fromkeys(KINDS, "edge")}
    h = [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 0]]
    assert_finite(BP2(h, error_rate=[0, 1, 0.5, 0.1], **options), [[1, 0, 1, 1], [0, 0, 0, 0]])
    assert_finite(BP4(CODE, error_rate=[0, 1, 0.75, 0, 0.1], **options), [[1, 2, 3, 0, 0]])


def test_threads_give_the_same_gradient():
    model, gradients = perturbed(BP4, "iteration_edge"), []
    for threads in (3, 1):
        torch.set_num_threads(threads)
        gradients.append(
            torch.autograd.grad(model.loss(model.sample(200, seed=0)), list(model.parameters()))
        )
    torch.testing.assert_close(*gradients)


def test_the_plain_path_stays_on_the_modules_device():
    model = BP4(CODE, error_rate=0.1, max_iter=2).to("meta")
    assert model(np.zeros((3, 5))).llr.device.type == "meta"
    assert model.loss(np.zeros((3, 5))).device.type == "meta"


def test_iterations_after_the_first_solution_cost_nothing():
    costs, solved = torch.ones(3, 1, requires_grad=True), torch.tensor([[False], [True], [False]])
    early_stopping_loss(costs, solved).backward()
    assert (costs.grad[:, 0] > 0).tolist() == [True, True, False]


def test_sharing_sets_the_number_of_parameters():
    learn = {"alpha_c": "iteration_edge", "beta": "scalar", "memory": "edge", "alpha_v": "fixed"}
    model = BP2(H3, error_rate=0.1, max_iter=5, learn=learn)
    assert sorted(tuple(p.shape) for p in model.parameters()) == [(1, 1), (1, 3), (5, 4)]
    with pytest.raises(ValueError, match="iteration_edge"):
        BP2(H3, error_rate=0.1, learn={"alpha_c": "all"})


def test_a_circuit_brings_its_own_priors():
    circuit = surface_circuit()
    events = circuit.compile_detector_sampler(seed=0).sample(50)
    direct = nb.Decoder.from_detector_error_model(circuit, max_iter=1)
    found = BP2(circuit, max_iter=1)(events).llr[0].detach()
    np.testing.assert_allclose(found, direct.decode_batch(events, soft=True).llr, atol=1e-3)


def test_an_option_without_effect_is_warned_of():
    with pytest.warns(UserWarning, match="seed has no effect") as caught:
        BP4(CODE, error_rate=0.1, seed=3)
    assert caught[0].filename == __file__


def test_too_much_training_memory_is_refused():
    with pytest.raises(ValueError, match="training memory"):
        BP4(nb.Code.named("bicycle800"), error_rate=0.01, max_iter=100_000)


def test_the_solution_loss_is_the_cost_at_the_first_solution():
    costs = torch.tensor([[1.0, 2, 3], [4, 5, 6], [7, 8, 9]])
    solved = torch.tensor([[1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=torch.bool)
    torch.testing.assert_close(solution_loss(costs, solved), torch.tensor([1.0, 5, 0]).log1p())


@pytest.mark.parametrize("learned", [list(KINDS), ["alpha_c"], ["memory"]])
@pytest.mark.parametrize("kind", [BP2, BP4])
@pytest.mark.parametrize("schedule", ["parallel", "serial"])
def test_second_derivatives_through_the_kernels_are_right(schedule, kind, learned):
    learn = dict.fromkeys(learned, "iteration")
    model = kind(
        CODE, error_rate=np.linspace(0.05, 0.12, 5), schedule=schedule, max_iter=3, learn=learn
    )
    errors, found = model.sample(20, seed=0), []
    for dtype in (torch.float32, torch.float64):  # the kernels, then plain torch
        parameters = list(model.to(dtype).parameters())
        value = model.loss(errors) + model(model.syndromes(errors)).llr.mean()
        gradients = torch.autograd.grad(value, parameters, create_graph=True)
        found.append(torch.autograd.grad(sum(g.square().sum() for g in gradients), parameters))
    torch.testing.assert_close(*found, rtol=2e-3, atol=1e-3, check_dtype=False)
    assert found[0][0].abs().max() > 0.01


@pytest.mark.parametrize("fused", [True, False])
def test_a_module_first_used_for_inference_still_trains(fused):
    used, fresh = (perturbed(BP4, "edge", max_iter=2) for _ in range(2))
    used.fused = fresh.fused = fused
    with torch.inference_mode():
        errors = used.sample(20, seed=0)
        used(used.syndromes(errors))
        used.loss(errors)
    gradients = [torch.autograd.grad(m.loss(errors), list(m.parameters())) for m in (used, fresh)]
    torch.testing.assert_close(*gradients)
