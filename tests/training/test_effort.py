"""The training of the weights that ship behind `effort`."""

from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
from scipy.sparse import csc_array

from neuralbp._util.arrays import column_hashes
from neuralbp.search.efforts import configure_search
from neuralbp.search.engine import SearchEngine
from neuralbp.search.judge import RISK
from neuralbp.search.policy import Policy
from neuralbp.search.section import weights_in
from neuralbp.training.effort import __main__ as command
from neuralbp.training.effort import evolution, recipe
from neuralbp.training.effort.judge import Evidence, fit_judge, gather, replay
from neuralbp.training.effort.suite import JUDGE_SUITE, Member
from neuralbp.training.effort.workload import Workload

SMALL = Member("toric6", "code", 0.1)


def seed(number):
    return np.random.SeedSequence(number)


@pytest.fixture(scope="module")
def workload():
    return Workload(configure_search(SMALL.problem(), "accurate", {}))


def test_a_replay_of_the_log_stops_where_the_kernel_does(workload):
    spec, shots = replace(workload.spec, legs=9, least_legs=2), workload.sample(2000, seed(0))
    spec = replace(spec, threshold=-3.0, settling_steps=0)
    log = workload.log(spec, shots.syndromes, 9)
    rate, work = replay(Evidence(log, shots.truth, np.ones(2000)), spec)
    run = workload.searcher.run(workload.searcher.weights(spec), shots.syndromes, log=True)
    legs = (run.features[:, 1:, 0] > 0).sum(axis=1)
    assert 2 < legs.mean() < 8
    assert work == pytest.approx(log.work[np.arange(2000), legs - 1].mean(), rel=1e-3)
    flips = SearchEngine(spec).decode(shots.syndromes).observables
    # The log holds the cheapest class, and the answer is the one with the most odds in all.
    wrong = column_hashes(csc_array(flips.T), 1) != shots.truth
    assert rate == pytest.approx(wrong.mean(), rel=0.2)


def test_a_judge_fitted_to_a_biased_sample_is_calibrated_on_a_fair_one(workload):
    evidence = gather(workload, workload.spec, 10000, 1500, 9, seed(1))
    judge, shots = fit_judge([evidence], 150, 0), workload.sample(6000, seed(2))
    log = workload.log(workload.spec, shots.syndromes, 3)
    risk = 1 / (1 + np.exp(-judge.log_odds(log.features[:, -1])[:, RISK]))
    wrong = log.wrong(shots.truth)[:, -1]
    assert evidence.log.wrong(evidence.truth)[:, 2].mean() > 3 * wrong.mean()
    assert risk.mean() == pytest.approx(wrong.mean(), rel=0.25)
    assert wrong[risk < np.median(risk)].mean() < wrong.mean() / 5


def test_evolution_mends_a_poor_policy():
    poor = Policy.untrained().with_fixed("check_scale", 0.3)
    spec = configure_search(Member("bb72", "code", 0.05).problem(), "accurate", {})
    workload, policy = Workload(replace(spec, policy=poor)), poor
    sources = [(workload, evolution.mine(workload, 100, 4000, seed(0)))]
    for number in range(10):
        policy = evolution.generation(
            policy, evolution.directions("scalars"), sources, 1e6, seed(number)
        )
    shots = workload.sample(2000, seed(99))
    before, after = (
        workload.log(replace(spec, policy=p), shots.syndromes, 1).wrong(shots.truth).sum()
        for p in (poor, policy)
    )
    assert after < 0.85 * before


def test_the_command_resumes_to_the_same_weights(tmp_path, monkeypatch, capsys, steps_taken):
    for suite in ("POLICY_SUITE", "JUDGE_SUITE"):
        monkeypatch.setattr(recipe, suite, (SMALL,))

    def run(name, generations):
        command.main([str(tmp_path / name), f"--generations={generations}", "--work=0.002"])
        return (tmp_path / name / "weights.safetensors").read_bytes()

    assert (first := run("resumed", 1)) != run("resumed", 2) == (whole := run("whole", 2))
    assert run("resumed", 1) == first
    assert [kind for kind, _ in steps_taken].count("policy") == 4
    with pytest.raises(SystemExit):
        command.main([str(tmp_path / "whole"), "--generations=2", "--work=0.003"])
    policy, _ = weights_in(safetensors.numpy.load(whole))
    out, err = capsys.readouterr()
    assert (policy.site != 0).any() and "toric6 code 0.1" in out and "other settings" in err


def test_the_codes_with_published_figures_are_not_trained_on():
    codes = {member.code for member in JUDGE_SUITE if member.noise == "code"}
    assert codes and not codes & {"gross", "bb144", "bicycle256", "toric8", "ghp882"}
