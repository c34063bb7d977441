"""Every setting of an evaluation works, or is reported."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from commands import given_and_settings, run_here
from helpers import ROOT, counts

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.study import Study

CODE = "code=five_qubit error_rates=[0.1]"
GROSS = "pretrained=gross-parallel-12"


def study_and_unused(arguments):
    given, settings = given_and_settings("evaluate", *arguments.split())
    study = Study(settings, given)
    return study, list(study.unused_keys(given))


def decoders(arguments):
    study, unused = study_and_unused(arguments)
    assert not unused
    return {each.label: nb.Decoder(each.decoder.spec) for each in study.entrants(0.1, {})}


def relay(seed):
    options = {"schedule": "parallel", "max_iter": 12, "legs": 3, "seed": seed}
    return nb.Decoder.from_code(nb.Code.named("five_qubit"), error_rate=0.1, **options)


@pytest.fixture
def trained_relay(tmp_path):
    """A file that says it was trained with seed 7, and with two solutions on offer."""
    provenance = {"config": {"seed": 7, "decoder": {"solutions": 2}}}
    nb.Decoder(replace(engine_of(relay(7)).spec, provenance=provenance)).save(tmp_path / "relay")
    return f"checkpoint={tmp_path}/relay baselines=[relay]"


def test_the_seed_draws_the_legs_of_untrained_relays():
    entries = "decoders=[{label:same},{label:own,seed:5}]"
    found = decoders(f"{CODE} decoder.legs=3 seed=2 baselines=[relay] {entries}")
    fingerprints = [found[label].fingerprint for label in ("relay", "same", "own")]
    assert fingerprints == [relay(seed).fingerprint for seed in (2, 2, 5)]
    assert relay(2).fingerprint != relay(0).fingerprint


def test_a_trained_relays_baseline_has_the_legs_that_training_started_from(trained_relay):
    assert decoders(f"{trained_relay} seed=2")["relay"].fingerprint == relay(7).fingerprint


def test_released_counts_of_relays_resume_with_their_own_legs(tmp_path):
    old = shutil.copytree(ROOT / "tests" / "data" / "v1_relay_results", tmp_path / "old")
    common = f"{CODE} decoder.legs=3 seed=2 max_shots=3000 max_errors=null figures=[]"
    for directory, entries in [
        (old, "baselines=[relay] decoders=[{beta:0.1}]"),
        (
            tmp_path,
            "baselines=[] decoders=[{label:relay,seed:0},{label:'beta=0.1',beta:0.1,seed:0}]",
        ),
    ]:
        done = run_here("evaluate", *f"{common} {entries} output_dir={directory}".split())
        assert done.returncode == 0, done.stderr
    assert counts(old) == counts(tmp_path)
    assert (old / "results.csv").read_text().count("\n") == 3


def test_keys_under_decoder_apply_to_a_trained_decoder_and_its_baselines():
    changes = "decoder.max_iter=5 decoder.method=min_sum decoder.schedule=serial"
    found = decoders(f"{GROSS} baselines=[plain] {changes}")
    assert [(d.max_iter, d.method, d.schedule) for d in found.values()] == [
        (5, "min_sum", "serial")
    ] * 2
    whole = nb.Decoder.pretrained("gross-parallel-12").weights[0]["alpha_c"]
    np.testing.assert_array_equal(found["learned"].weights[0]["alpha_c"], whole[:5])
    entry = "decoders=[{label:a,pretrained:gross-parallel-12,max_iter:[3,20]}]"
    found = decoders(f"code=gross error_rates=[0.1] baselines=[] {entry}")
    assert [decoder.max_iter for decoder in found.values()] == [3, 20]


@pytest.mark.parametrize(
    ("changes", "legs", "solutions"),
    [("decoder.solutions=3", 3, 3), ("decoder.legs=2", 2, 1), ("decoder.solutions=2", 3, 1)],
)
def test_a_trained_relay_can_be_cut_or_stop_later(trained_relay, changes, legs, solutions):
    found = decoders(f"{trained_relay} {changes}").values()
    assert [(len(each.weights), each.solutions) for each in found] == [(legs, solutions)] * 2


@pytest.mark.parametrize(
    ("key", "without_effect", "with_effect"),
    [
        ("noise.error_rate=0.1", CODE, "code=five_qubit"),
        ("tuning.max_shots=9", f"{CODE} baselines=[plain,pymatching] code=toric", CODE),
        ("stop_below=0.1", CODE, GROSS),
        ("max_shots=9", f"{GROSS} redraw=true", GROSS),
        ("executor.workers=2", f"{CODE} executor=dask executor.address=127.0.0.1:1", CODE),
        ("decoder.leg_iter=3", CODE, f"{CODE} decoder.legs=2"),
        ("decoder.leg_iter=3", CODE, f"{CODE} decoders=[{{legs:2}}]"),
        ("decoder.legs=3", f"{CODE} baselines=[plain]", CODE),
        ("decoder.max_iter=3", f"{CODE} baselines=[relay_bp]", f"{CODE} baselines=[bp_osd]"),
        ("decoder.overcomplete=3", GROSS, CODE),
        ("decoder.algorithm=bp2", GROSS, CODE),
    ],
)
def test_keys_are_reported_only_where_they_have_no_effect(key, without_effect, with_effect):
    if "relay_bp" in without_effect:
        pytest.importorskip("relay_bp")
    assert study_and_unused(f"{without_effect} {key}")[1] == [key.split("=")[0]]
    assert not study_and_unused(f"{with_effect} {key}")[1]


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ("decoders=[{label:a,seed:3}]", "seed of the decoder 'a'"),
        ("decoders=[{label:a,pretrained:gross-parallel-12,beta:1}]", "beta of the decoder 'a'"),
        ("figures=[{name:f,select:plian}]", "select of the figure 'f'"),
        ("figures=[{name:f,rows:serial}]", "rows of the figure 'f'"),
        ("figures=[{name:f,iterations:3}]", "iterations of the figure 'f'"),
        ("figures=[{name:f,error:X,bounded_distance:[3]}]", "bounded_distance of the figure 'f'"),
    ],
)
def test_so_are_the_keys_of_decoders_and_figures(arguments, name):
    assert study_and_unused(f"{GROSS} {arguments}")[1] == [name]


def test_the_command_warns_and_runs(trained_relay, tmp_path):
    brief = f"{trained_relay} decoder.leg_iter=3 max_shots=9 figures=[] output_dir={tmp_path}"
    done = run_here("evaluate", *brief.split())
    assert done.returncode == 0
    assert done.stderr.startswith("warning: decoder.leg_iter has no effect: the trained decoder")
