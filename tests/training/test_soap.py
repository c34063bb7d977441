"""The default optimizer, the terms that it learns, and the defaults that it replaced."""

import io

import numpy as np
import pytest
import torch
from helpers import QUICK_TRAINING
from training_helpers import plan

import neuralbp as nb
from neuralbp.bp.options import configure
from neuralbp.problems.problem import Problem
from neuralbp.training.bp.leg import LegStage
from neuralbp.training.bp.recipe import CHANGED_DEFAULTS, as_begun
from neuralbp.training.bp.sharing import build_model, like_terms
from neuralbp.training.soap import Soap

RELEASED = ["optimizer.method=adam", "sharing.few_classes=null", "loss.lateness=1"]


def descend(optimizer, a, b, steps):
    """Down a valley between two tensors, with noise as steep as its sides."""
    for step in steps:
        noise = torch.randn(2, *a.shape, generator=torch.Generator().manual_seed(step))
        optimizer.zero_grad()
        ((30 * (a + b) + noise[0]) ** 2 + (a - b - 2 + noise[1] / 3) ** 2 / 10).sum().backward()
        optimizer.step()


def pair(shape=(3, 2)):
    return [torch.nn.Parameter(torch.zeros(shape)) for _ in range(2)]


@pytest.mark.parametrize("shape", [(3, 2), (1, 1), (1, 300)])
def test_soap_follows_a_valley_in_which_adam_creeps(shape):
    left = []
    for build in (lambda p: Soap([p], lr=0.03), lambda p: torch.optim.Adam(p, lr=0.03)):
        a, b = parameters = pair(shape)
        descend(build(parameters), a, b, range(150))
        left.append((a - b - 2).abs().mean().item())
    assert left[0] < 0.3 and left[1] > 1


def test_soap_goes_on_exactly_from_a_state_of_plain_data():
    whole, parted, file = pair(), pair(), io.BytesIO()
    descend(Soap([whole]), *whole, range(25))
    descend(first := Soap([parted]), *parted, range(13))
    torch.save(first.state_dict(), file)
    second = Soap([parted])
    second.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    descend(second, *parted, range(13, 25))
    assert all(map(torch.equal, whole, parted))


@pytest.mark.parametrize("gradient", [None, 0.0, float("nan")])
def test_soap_stays_put_without_a_gradient(gradient):
    parameters = pair()
    parameters[0].grad = None if gradient is None else torch.full((3, 2), gradient)
    Soap([parameters]).step()
    assert not any(parameter.any() for parameter in parameters)


def model_of(code, *overrides):
    settings = plan(*QUICK_TRAINING, *overrides)
    start = configure(Problem.from_code(code, error_rate=0.01), max_iter=4)
    return build_model(
        start, settings.sharing, settings.settings.sharing, np.random.SeedSequence(0)
    )


def rates_by_classes(model):
    terms = model.weights["alpha_c"].summands
    return {term.values.shape[1]: term.scale for term in terms if term.labels is not None}


def test_many_classes_learn_slower_and_start_closer():
    code = nb.Code.named("bicycle800")
    present, released = model_of(code), model_of(code, "sharing.few_classes=null")
    assert rates_by_classes(released) == {60: 0.7, 26: 0.7}
    assert rates_by_classes(present) == pytest.approx({60: 0.313, 26: 0.476}, abs=1e-3)
    spreads = [np.log(model.leg().weights["alpha_c"]).std() for model in (present, released)]
    assert spreads == pytest.approx([0.02, 0.1], rel=0.15)
    assert rates_by_classes(model_of(nb.Code.named("gross"))) == {12: 0.7}


def test_many_orbits_also_share_a_term_by_degree():
    random = np.random.default_rng(0)
    shifts = [[np.roll(np.eye(7), random.integers(7), 1) for _ in range(3)] for _ in range(2)]
    hx = np.block(shifts).astype(int)
    hx[:7, :7] = 0
    zero = np.zeros_like(hx)
    model = model_of(
        nb.Code.from_css(np.hstack([hx, zero]), np.hstack([zero, hx])), "sharing.few_classes=2"
    )
    assert list(rates_by_classes(model)) == [10, 6]
    grouped = [id(values) for group in like_terms(model) for values in group]
    assert sorted(grouped) == sorted(map(id, model.parameters()))
    assert len(like_terms(model)[1]) == 6


@pytest.mark.parametrize(
    ("errors", "method", "kept"),
    [
        ([500, 400, 380, 390], "soap", 3),
        ([500, 400, 380, 390], "adam", 2),
        ([500, 400, 410], "soap", 1),
        ([500, 300, 380, 390], "soap", 1),
        ([400, 420, 410, 405], "soap", 0),
    ],
)
def test_the_final_weights_win_a_near_tie_but_not_against_the_start(errors, method, kept):
    run = plan(*QUICK_TRAINING, "trainer.steps=3", f"optimizer.method={method}")
    stage = LegStage(run, run.start(), run.stages[0])
    stage.history = [
        {"step": step, "shots": 10**5, "errors": count, "iterations": 1}
        for step, count in enumerate(errors)
    ]
    assert stage.best_entry()["step"] == kept


def test_the_changed_defaults_are_those_of_the_config():
    for settings, column in [(plan(*RELEASED).settings, 0), (plan().settings, 1)]:
        for (group, key), values in CHANGED_DEFAULTS.items():
            assert getattr(getattr(settings, group), key) == values[column]


@pytest.mark.parametrize(
    ("begun", "now", "resumes"),
    [
        (RELEASED, [], True),
        ([*RELEASED, "loss.lateness=3"], ["loss.lateness=3"], True),
        (RELEASED, ["loss.lateness=2"], False),
        (["loss.lateness=1"], [], False),
    ],
)
def test_only_a_released_run_gets_its_earlier_defaults(tmp_path, begun, now, resumes):
    first = plan(*QUICK_TRAINING, *begun)
    nb.Decoder(first.start()).save(tmp_path / "last.ckpt")
    assert (as_begun(plan(*QUICK_TRAINING, *now), tmp_path).identity == first.identity) == resumes
