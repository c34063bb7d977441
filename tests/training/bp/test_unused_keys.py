import pytest
from commands import given_and_settings, run_here
from training_helpers import without_plot

from neuralbp.cli.overrides import overridden_keys
from neuralbp.training.bp.plan import BPPlan

RELAY = "decoder.legs=5 decoder.solutions=2"
BY_SCALAR = (
    "learn={alpha_c:scalar,alpha_v:fixed,beta:fixed,alpha_p:fixed,memory:fixed,inhibition:fixed}"
)


def unused(arguments):
    given, settings = given_and_settings("train", "code=five_qubit", *arguments.split())
    return set(BPPlan(settings).unused_keys(given))


@pytest.mark.parametrize(
    ("keys", "without_effect", "with_effect"),
    [
        ("search.pool=9 search.after=2", "", "search.steps=1"),
        ("search.steps=1 search.every=2", "decoder.legs=2", RELAY),
        ("search.horizon=9 search.detailed=true", "search.steps=1", f"search.steps=1 {RELAY}"),
        ("judge.steps=1 judge.units=3 stopping.thrift=0.1", "decoder.legs=5", RELAY),
        ("judge.thrift=0.1", RELAY, f"search.steps=1 {RELAY}"),
        ("tuning.max_shots=9", f"decoder.beta=0.1 {RELAY}", "decoder.beta=0.1"),
        (
            "tuning.max_shots=9",
            f"decoder.beta=0.1 {RELAY}",
            f"decoder.beta=0 stopping.thrift=0.1 {RELAY}",
        ),
        ("trainer.legs=2 decoder.solutions=2 decoder.leg_iter=3", "", "decoder.legs=2"),
        ("decoder.merge=true decoder.trusted_iter=2", "decoder.legs=5", RELAY),
        ("decoder.method=min_sum_int16", "", "decoder=bp2 decoder.schedule=serial"),
        ("sharing={phases:1,residual:1,asymmetry:1,jitter:1}", BY_SCALAR, ""),
        ("decoder=bp4", "code=surface_circuit", ""),
    ],
)
def test_keys_are_reported_only_where_they_have_no_effect(keys, without_effect, with_effect):
    assert unused(f"{keys} {without_effect}") == set(overridden_keys(keys.split()))
    assert not unused(f"{keys} {with_effect}")


def test_a_recipe_may_be_cut_down_in_silence():
    assert not unused("experiment=relay search.steps=0 judge.steps=0 decoder.merge=false")


@without_plot()
def test_the_command_warns_and_runs(tmp_path):
    brief = "code=five_qubit noise.error_rate=0.1 decoder.beta=0 trainer.steps=1 search.pool=9"
    done = run_here("train", *brief.split(), "validation.max_shots=9", f"output_dir={tmp_path}")
    assert done.returncode == 0
    assert "warning: search.pool has no effect: search.steps is 0.\n" in done.stderr
