"""Counts pool by fingerprint and by sinter's decoder name, so different decoders share neither."""

from dataclasses import fields, replace

import numpy as np
import pytest
from helpers import surface_circuit
from scipy.sparse import csr_array

import neuralbp as nb
from neuralbp.bp.options import configure
from neuralbp.bp.relay.judge import FEATURES, Judge
from neuralbp.engines.sections import problem_fingerprint
from neuralbp.problems.problem import Problem
from neuralbp.sinter import SinterDecoder

PROBLEM = Problem.from_code(nb.Code.named("five_qubit"), error_rate=0.1)
SPEC = configure(PROBLEM, legs=3, solutions=2)
OTHER_PROBLEM = {
    "checks": PROBLEM.checks[::-1],
    "observables": PROBLEM.observables[:1],
    "channel": PROBLEM.channel * [1, 1, 1 + 1e-12],
    "error_rate": 0.2,
    "prior_rate": 0.2,
    "success": "observables",
    "split": True,
    "combinations": csr_array(np.uint8([[1, 1, 0, 0]])),
}
OTHER_SPEC = {
    "problem": replace(PROBLEM, split=True),
    "schedule": "parallel",
    "method": "min_sum",
    "legs": configure(PROBLEM, legs=3, seed=1).legs,
    "solutions": 3,
    "trusted_iter": 1,
    "leg_method": "min_sum",
    "merge": True,
    "judge": Judge.checked(np.ones((1, len(FEATURES) + 1)), np.ones(2)),
}


@pytest.mark.parametrize(
    ("original", "others", "digest"),
    [(PROBLEM, OTHER_PROBLEM, problem_fingerprint), (SPEC, OTHER_SPEC, lambda s: s.fingerprint)],
    ids=["problem", "spec"],
)
def test_every_field_changes_the_fingerprint(original, others, digest):
    names = {field.name for field in fields(original)} - {"provenance", "error_columns", "circuit"}
    assert names == others.keys(), "give each new field another value above"
    changed = [replace(original, **{name: value}) for name, value in others.items()]
    assert len({digest(each) for each in [original, *changed]}) == len(names) + 1


def test_tables_are_told_apart_by_their_shape_and_their_weight():
    values = np.linspace(1, 2, 5)
    options = [{"alpha_p": values[None]}, {"alpha_p": values[:, None]}, {"memory": values[None]}]
    assert len({configure(PROBLEM, max_iter=5, **each).fingerprint for each in options}) == 3


def test_a_sinter_name_follows_the_values_of_sparse_tables():
    names = {SinterDecoder(alpha_c=csr_array([[1.0, last]])).name for last in (2, 3)}
    assert len(names) == 2


def test_a_sinter_decoder_stays_the_one_that_it_is_named_after():
    alpha_c = np.ones((3, 1))
    decoder = SinterDecoder(max_iter=3, alpha_c=alpha_c)
    model = surface_circuit(0.02).detector_error_model()
    events = model.compile_sampler(seed=0).sample(200, bit_packed=True)[0]

    def predictions():
        compiled = decoder.compile_decoder_for_dem(dem=model)
        return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)

    before = predictions()
    alpha_c[:] = 100
    np.testing.assert_array_equal(predictions(), before)


def test_released_collections_resume_under_the_same_name():
    assert SinterDecoder(legs=3, alpha_c=1.2, memory_range=(0, 0.5)).name == "neuralbp-64f23fce0b"
