import numpy as np
import pytest
from commands import exit_codes, two_ranks
from helpers import QUICK_TRAINING, VARIANTS
from training_helpers import copied_after, plan, trained

import neuralbp as nb
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.problems.problem import Problem
from neuralbp.training.bp.late_iterations import LateIterations, LateIterationsStage
from neuralbp.training.evolving import towards_the_best

SMALL = "search.after=3 search.pool=600 search.shots=64 search.population=12 trainer.steps=8"
BRIEF = [*QUICK_TRAINING, *SMALL.split(), "search.steps=4", "trainer.epochs=1"]
STANDARD = [*BRIEF, "code=toric", "code.distance=6", "decoder.schedule=serial"]
STANDARD += ["decoder.max_iter=16", "search.steps=80", "trainer.epochs=4"]
STANDARD += ["optimizer.lr=1e-6"]  # which leaves all the gain to evolution


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("run")
    with copied_after("search", 60, directory / "killed"):
        trained(directory / "whole", *STANDARD)
    return directory


def test_evolution_lowers_the_error_rate_on_fresh_samples(finished, tmp_path):
    evolved = nb.Decoder.load(finished / "whole/best.ckpt")
    idle = trained(tmp_path, *STANDARD, "search.steps=1", "search.spread=1e-9")
    after, before = (nb.simulate(decoder, seed=5, max_errors=1000) for decoder in (evolved, idle))
    assert after.interval[1] < before.interval[0]
    for name, table in evolved.weights[0].items():
        np.testing.assert_array_equal(table[:3], idle.weights[0][name][:3])


def test_it_resumes_to_the_same_weights_on_more_threads(finished, steps_taken):
    trained(finished / "killed", *STANDARD, "trainer.threads=2")
    assert steps_taken == [("search", step) for step in range(60, 80)]
    resumed, whole = (
        nb.Decoder.load(finished / name / "last.ckpt") for name in ("killed", "whole")
    )
    assert (resumed.fingerprint, resumed.provenance) == (whole.fingerprint, whole.provenance)


@pytest.mark.parametrize("algorithm", ["bp4", "bp2"])
@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_a_paused_run_scores_what_the_whole_decoder_does(algorithm, schedule, method):
    settings = plan(*BRIEF)
    problem = Problem.from_code(nb.Code.named("gb46"), error_rate=0.1, algorithm=algorithm)
    # Values that half precision holds exactly, as the finished decoder is rounded to it.
    varied = {name: np.arange(12, 20)[:, None] / 16 for name in ("alpha_v", "inhibition")}
    start = configure(problem, schedule=schedule, method=method, max_iter=8, memory=0.25, **varied)
    space = LateIterations(start, settings.sharing, settings.settings.search)
    errors = space.trials.sample(500, np.random.SeedSequence(0))
    errors = space.sift(errors)[0]
    point = np.zeros(space.shape)
    point[2, 0, 0] = 0.125
    answer, failed = space.trials.attempt(BPEngine(space.decoder(point)), errors)
    assert 0 < failed.mean() < 1
    expected = np.mean(failed + 0.5 * (answer.iterations - 2) / 6)
    assert space.cost_on(errors, None)(point) == pytest.approx(expected)


def test_evolution_keeps_to_each_weights_sharing(tmp_path):
    ways = "alpha_c=iteration alpha_v=scalar beta=fixed alpha_p=edge inhibition=fixed"
    trained(tmp_path, *BRIEF, *(f"learn.{way}" for way in ways.split()))
    weights = nb.Decoder.load(tmp_path / "last.ckpt").weights[0]
    shapes = [table.shape for table in weights.values()]
    assert shapes == [(6, 1), (1, 1), (1, 1), (1, 46), (6, 46), (1, 1)]
    assert weights["beta"] == 0 and weights["inhibition"] == 1


def test_two_processes_evolve_together(tmp_path):
    with two_ranks(*BRIEF, f"output_dir={tmp_path}") as ranks:
        assert exit_codes(*ranks) == [0, 0]
    last = nb.Decoder.load(tmp_path / "last.ckpt")
    assert ["search" in entry for entry in last.provenance["validation"]] == [0, 0, 1, 1]
    assert last.weights[0]["beta"][-1].std() > 0


def test_without_hard_errors_evolution_stands_still():
    settings = plan(*BRIEF, "noise.error_rate=1e-7", "search.pool=2")
    stage = LateIterationsStage(settings, settings.start(), settings.stages[-1])
    with pytest.warns(UserWarning, match="Only 0 of .*Lower search.after"):
        stage.training_step(0, 0).backward()
    assert not stage.pools and not stage.point.grad.any()


def test_moves_follow_the_ranks_and_vanish_on_a_tie():
    draws = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
    move = towards_the_best(draws, np.array([1, 2, 3, 1e9]))
    assert move[0] > move[1] > 0 and move.sum() == pytest.approx(1)
    assert not towards_the_best(draws, np.ones(4)).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("search.after=6", "below decoder.max_iter=6"),
        ("search.population=1", "search.population"),
        ("search.pool=2000000000", "Lower search.pool"),
        ("search.period=0", "search.period"),
        ("search.steps=-1", "search.steps"),
        ("decoder.leg_method=minsum", "sum_product, min_sum"),
        ("decoder.trusted_iter=-1", "trusted_iter"),
        (
            "learn={alpha_c:edge,alpha_v:edge,beta:edge,alpha_p:edge,memory:edge,inhibition:edge}",
            "learned by iteration",
        ),
    ],
)
def test_mistakes_are_named_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        plan(*BRIEF, arguments)
