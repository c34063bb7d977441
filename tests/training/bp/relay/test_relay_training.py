"""The evolution of a relay's later legs, and the training of its judge."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from commands import exit_codes, two_ranks
from helpers import ROOT
from training_helpers import copied_after, plan, trained

import neuralbp as nb
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.relay.judge import FEATURES
from neuralbp.bp.weights import Leg
from neuralbp.decoder.decoder import engine_of
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stopping import survey
from neuralbp.simulation.trials import Trials
from neuralbp.training.bp.relay.judge import JudgeStage
from neuralbp.training.bp.relay.later_legs import LaterLegs, LaterLegsStage

SMALL = """
    experiment=relay decoder.legs=20 decoder.leg_iter=6 decoder.max_iter=4 decoder.solutions=6
    trainer.steps=8 trainer.threads=1 trainer.progress_bar=false validation.max_shots=2000
    search.steps=4 search.after=8 search.pool=600 search.shots=64 search.population=8
    search.horizon=30 search.wrong_solutions=0 judge.steps=4 judge.shots=2000
"""
BRIEF = [*SMALL.split(), "code=surface_circuit", "code.distance=3", "noise.error_rate=0.008"]
STANDARD = [*SMALL.split(), "code=gb48", "noise.error_rate=0.05", "decoder.legs=40"]
STANDARD += ["judge.steps=90", "judge.shots=20000", "trainer.epochs=3"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("run")
    with copied_after("judge", 60, directory / "killed"):
        trained(directory / "whole", *STANDARD)
    return directory


def space_of(*overrides):
    settings = plan(*BRIEF, *overrides)
    return LaterLegs(settings.start(), 1, settings.sharing, settings.settings.search)


def test_the_evolved_legs_solve_more_shots_and_sooner(tmp_path):
    recipe = [*SMALL.split(), "code=gb46", "noise.error_rate=0.08", "judge.steps=0"]
    learned = engine_of(trained(tmp_path, *recipe, "search.steps=40")).spec
    start = replace(learned, legs=(learned.legs[0], *plan(*recipe).start().legs[1:]))
    after, before = (
        nb.simulate(nb.Decoder(chain), max_shots=8000, max_errors=None, seed=5)
        for chain in (learned, start)
    )
    assert after.iterations < 0.9 * before.iterations and after.interval[1] < before.interval[0]


def test_the_judge_beats_every_fixed_stopping_rule(finished):
    decoder = nb.Decoder.load(finished / "whole/best.ckpt")
    plain = replace(engine_of(decoder).spec, judge=None, trusted_iter=0)
    fixed = survey(Job(BPEngine(plain), Trials(plain.problem), 5), 20_000, None, 1)
    judged = nb.simulate(decoder, max_shots=20_000, max_errors=None, seed=5)
    merit = [stats.errors * stats.iterations**0.2 for stats in (judged, *fixed.values())]
    assert merit[0] < min(merit[1:])


def test_the_judge_resumes_to_the_same_decoder(finished, steps_taken):
    resumed = trained(finished / "killed", *STANDARD)
    whole = nb.Decoder.load(finished / "whole/best.ckpt")
    assert (resumed.fingerprint, resumed.provenance) == (whole.fingerprint, whole.provenance)
    assert steps_taken == [("judge", step) for step in range(60, 90)]


def test_a_run_that_began_with_a_version_3_judge_resumes(tmp_path, capsys):
    settings = """
        code=five_qubit noise.error_rate=0.1 decoder.max_iter=2 decoder.legs=4 decoder.solutions=3
        decoder.alpha_c=1.1 trainer.steps=2 trainer.epochs=2 trainer.progress_bar=false
        validation.max_shots=200 search.steps=2 search.after=2 search.pool=20
        judge.steps=4 judge.shots=500 judge.units=2
    """
    last = shutil.copy(ROOT / "tests" / "data" / "v3_judging.ckpt", tmp_path / "last.ckpt")
    before = nb.Decoder.load(last)
    trained(tmp_path, *settings.split())
    after = nb.Decoder.load(last)
    assert "Resuming" in capsys.readouterr().out
    assert [engine_of(each).spec.judge.features for each in (before, after)] == [20, len(FEATURES)]
    assert after.provenance["validation"][:-1] == before.provenance["validation"]


def test_two_processes_train_a_relay_together(tmp_path):
    with two_ranks(*BRIEF, f"output_dir={tmp_path}") as ranks:
        assert exit_codes(*ranks) == [0, 0]
    assert engine_of(nb.Decoder.load(tmp_path / "last.ckpt")).spec.judge.output.any()


@pytest.mark.parametrize("method", ["min_sum_int16", "sum_product"])
def test_a_point_costs_what_its_decoder_does(method, monkeypatch):
    monkeypatch.setattr(Leg, "in_half_precision", lambda leg: leg)  # evolution skips the rounding
    space = space_of(f"decoder.method={method}", "decoder.legs=2", "decoder.merge=false")
    errors = space.trials.sample(3000, np.random.SeedSequence(0))
    point = np.random.default_rng(0).normal(0, 0.1, space.shape)
    ideal = np.full(len(errors), 60)
    for legs in (2, 1):
        chain = replace(space.decoder(point).head(legs), solutions=legs)
        answer, failed = space.trials.attempt(BPEngine(chain), errors)
        ideal = np.where(answer.converged & ~failed, answer.iterations, ideal)
    cost = space.cost_on(errors, np.random.default_rng(0))(point)
    assert cost == pytest.approx(ideal.mean())


def test_the_legs_keep_to_each_weights_sharing_and_share_their_tables():
    ways = "alpha_c=iteration alpha_v=scalar beta=fixed alpha_p=edge memory=fixed"
    space = space_of(*(f"learn.{way}" for way in ways.split()))
    first, second, third, *_ = space.decoder(np.full(space.shape, 0.1)).legs
    variables, edges = space.start.problem.checks.shape[1], space.start.problem.checks.nnz
    shapes = [table.shape for table in second.weights.values()]
    assert shapes == [(6, 1), (1, 1), (1, 1), (1, variables), (1, variables), (6, edges)]
    assert first is space.start.legs[0]
    assert second.weights["inhibition"] is third.weights["inhibition"]
    np.testing.assert_array_equal(second.weights["memory"], space.start.legs[1].weights["memory"])


def test_stretches_of_evolved_legs_take_turns_with_the_untouched_ones(tmp_path):
    space = space_of("search.every=3", "search.horizon=12")
    decoder = space.decoder(np.full(space.shape, 0.1))
    evolved = [place for place, leg in enumerate(decoder.legs) if leg not in space.start.legs]
    assert evolved == [1, 2, 7, 8, 13, 14, 19]
    nb.Decoder(decoder).save(tmp_path / "relay.safetensors")
    legs = engine_of(nb.Decoder.load(tmp_path / "relay.safetensors")).spec.legs
    assert legs[1].weights["alpha_c"] is legs[19].weights["alpha_c"]


@pytest.mark.parametrize("kind", [LaterLegsStage, JudgeStage])
def test_a_relay_is_only_given_up_when_it_validates_clearly_worse(kind):
    settings = plan(*BRIEF, "judge.thrift=0.2")
    stage = kind(settings, settings.start(), settings.stages[-1])
    start = {"shots": 10_000, "errors": 100, "iterations": 100_000}
    for change, kept in [
        ({"errors": 120}, 1),
        ({"errors": 160}, 0),
        ({"errors": 160, "iterations": 20_000}, 1),
    ]:
        stage.history = [start, start | change]
        assert stage.best_entry() is stage.history[kept]


@pytest.mark.filterwarnings("ignore:Only 0 of")
def test_training_ends_even_if_nothing_ever_goes_wrong(tmp_path):
    decoder = trained(tmp_path, *BRIEF, "noise.error_rate=1e-7", "search.pool=2")
    assert decoder.provenance["validation"][-1]["judge"]
    assert all(np.isfinite(table).all() for leg in decoder.weights for table in leg.values())


@pytest.mark.parametrize(
    ("override", "stages"),
    [
        ("decoder.solutions=1", {"leg", "search"}),
        ("trainer.legs=20", {"leg", "judge"}),
        ("decoder.legs=1", {"leg"}),
        ("decoder.legs=3 judge.steps=0", {"leg", "search"}),
    ],
)
def test_a_stage_with_nothing_to_do_is_skipped(override, stages):
    assert {stage_spec.kind for stage_spec in plan(*BRIEF, *override.split()).stages} == stages


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("judge.shots=1000000000", "Lower judge.shots"),
        ("judge.units=0", "judge.units"),
        ("judge.thrift=0", "judge.thrift must be above 0"),
        ("search.horizon=0", "search.horizon"),
        ("search.every=0", "search.every"),
    ],
)
def test_mistakes_are_named_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        plan(*BRIEF, arguments)
