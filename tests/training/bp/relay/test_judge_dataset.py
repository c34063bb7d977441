"""The weighted searches that a judge learns from."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import surface_circuit

import neuralbp as nb
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.relay.judge import FEATURES
from neuralbp.decoder.decoder import engine_of
from neuralbp.simulation.stopping import Rule, SolutionLog, under
from neuralbp.simulation.trials import Trials
from neuralbp.training.bp.relay.judge_dataset import (
    Followed,
    Follower,
    JudgeDataset,
    avoidable_errors,
    trusted_iterations,
)

SHOTS = 100_000


@pytest.fixture(scope="module")
def relay():
    options = {"max_iter": 4, "legs": 10, "solutions": 4, "merge": True}
    decoder = nb.Decoder.from_detector_error_model(surface_circuit(0.006, 3), **options)
    return engine_of(decoder).spec


@pytest.fixture(scope="module")
def followed(relay):
    return Follower(relay)(SHOTS, np.random.SeedSequence(0))


@pytest.fixture(scope="module")
def everything(relay):
    trials = Trials(relay.problem)
    return SolutionLog.of(BPEngine(relay), trials, trials.sample(SHOTS, np.random.SeedSequence(1)))


def searches(*shots):
    """Each shot is (weight, the first solution's iterations, whether it is wrong, *changes)."""
    rows = []
    for shot, (_, iterations, wrong, *changes) in enumerate(shots):
        for solution, (margin, now_wrong) in enumerate([(30, wrong), *changes]):
            features = {"solutions": solution + 1, "iterations": iterations + solution}
            features |= {"margin": margin, "later_leg": solution > 0}
            rows.append((shot, [features.get(name, 0) for name in FEATURES], now_wrong))
    shot, features, wrong = map(np.array, zip(*rows, strict=True))
    solution_log = SolutionLog(shot, features.astype(float), wrong, None, None, None)
    return Followed(solution_log, np.array([shot[0] for shot in shots], float))


def test_the_few_shots_that_are_followed_stand_for_all(followed, everything):
    solution_log, weight = followed
    assert len(weight) < SHOTS / 4
    assert weight.sum() == pytest.approx(SHOTS, rel=0.05)
    assert weight @ solution_log.failed == pytest.approx(everything.failed.sum(), rel=0.15)
    assert weight @ solution_log.iterations == pytest.approx(everything.iterations.sum(), rel=0.05)


@pytest.mark.parametrize(("solutions", "trust"), [(1, 0), (3, 0), (3, 1), (4, 4)])
def test_the_dataset_gives_the_counts_of_a_fixed_rule(
    relay, followed, everything, solutions, trust
):
    trusting = replace(relay, trusted_iter=trust)
    dataset = JudgeDataset.of(followed, trusting, 3000, np.random.default_rng(0))
    expected = under(everything, Rule(solutions, trust))
    errors = dataset.weight @ dataset.avoidable[:, solutions - 1] + dataset.other_errors
    iterations = dataset.weight @ dataset.iterations[:, solutions - 1] + dataset.other_iterations
    assert errors == pytest.approx(expected.errors, rel=0.15)
    assert iterations == pytest.approx(expected.iterations, rel=0.05)


def test_a_sample_of_which_no_shot_is_followed_gives_an_empty_dataset(relay):
    trials = Trials(relay.problem)
    errors = trials.sample(1, np.random.SeedSequence(0))[:0]
    nothing = Followed(SolutionLog.of(BPEngine(relay), trials, errors), np.empty(0))
    dataset = JudgeDataset.of(nothing, relay, 10, np.random.default_rng(0))
    assert dataset.features.shape == (0, relay.solutions, len(FEATURES))
    assert trusted_iterations(nothing, cap=4) == 4


def test_changes_that_won_by_the_same_margin_share_their_outcomes():
    followed = searches(
        (3, 1, True, (0.5, False)),
        (1, 1, False, (0.5, True)),
        (1, 1, True, (9, False)),
        (1, 1, True, (9, True), (9, False)),
        (50, 1, False),
    )
    expected = [0.5, 0, 0.5, 0, 2 / 3, 0, 4 / 3, 2 / 3, 0, 0]
    assert avoidable_errors(followed) == pytest.approx(expected)


def test_first_solutions_are_trusted_until_avoidable_errors_begin():
    rare, hopeless, common = (1, 2, True, (5, False)), (500, 3, True), (200, 5, True, (5, False))
    assert trusted_iterations(searches(rare, hopeless, common), cap=8) == 4
    assert trusted_iterations(searches(rare, hopeless), cap=8) == 1
    assert trusted_iterations(searches(hopeless), cap=8) == 8
