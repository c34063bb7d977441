import platform

import numpy as np
import pytest
from helpers import assert_same, depolarize, pauli_syndromes, python, surface_circuit

import neuralbp as nb

CODE = nb.Code.named("gb46")
SYNDROMES = pauli_syndromes(CODE.checks, depolarize(500, 46, 0.1))
RULES = pytest.mark.parametrize("rule", ["min_sum", "sum_product"])


def both(rule):
    return rule, f"{rule}_int16"


@RULES
def test_all_six_weights_follow_the_rule_through_two_legs(rule):
    random = np.random.default_rng(0)
    checks = random.random((30, 70)) < 0.08
    checks[3], checks[:, 5] = False, False
    checks[checks.sum(axis=1) == 1] = False
    edges = checks.sum()
    options = {
        name: random.uniform(low, high, (2, sites))
        for name, low, high, sites in [
            ("alpha_c", 0.7, 2, edges),
            ("alpha_v", 0.7, 2, edges),
            ("beta", 0, 0.5, edges),
            ("inhibition", 0.5, 1.5, edges),
            ("alpha_p", 0.7, 2, 70),
            ("memory", -1.2, 1.2, 70),
        ]
    }
    options |= {"error_rate": random.uniform(0.01, 0.6, 70), "max_iter": 2, "legs": 2}
    decoders = [nb.Decoder.from_check_matrix(checks, method=m, **options) for m in both(rule)]
    for syndrome in random.integers(2, size=(5, 30)):
        exact, rounded = (d.trace(syndrome, stop_early=False).llr for d in decoders)
        assert (rounded * 64 % 1 == 0).all() and abs(exact).max() > 5
        np.testing.assert_allclose(rounded, exact, atol=0.25)


@RULES
def test_rounding_costs_no_accuracy_on_a_circuit(rule):
    options = {"max_iter": 10, "legs": 10, "solutions": 2, "alpha_c": 1.2}
    decoders = (
        nb.Decoder.from_detector_error_model(surface_circuit(0.02), method=method, **options)
        for method in both(rule)
    )
    exact, rounded = (nb.simulate(d, max_shots=30_000, max_errors=None) for d in decoders)
    assert rounded.errors == pytest.approx(exact.errors, rel=0.05)
    assert rounded.mean_iterations == pytest.approx(exact.mean_iterations, rel=0.05)


def test_a_shot_does_not_depend_on_its_batch():
    options = {"algorithm": "bp2", "max_iter": 20, "legs": 3, "solutions": 2}
    decoder = nb.Decoder.from_code(CODE, error_rate=0.1, method="min_sum_int16", **options)
    batch = decoder.decode_batch(SYNDROMES, soft=True)
    alone = [decoder.decode(syndrome, soft=True) for syndrome in SYNDROMES]
    for name, values in vars(batch).items():
        np.testing.assert_array_equal(values, [getattr(result, name) for result in alone])


@RULES
def test_certain_priors_and_lone_checks_saturate_without_wrapping_around(rule):
    checks = np.vstack([np.eye(4, dtype=int)[[0] * 9], [[1, 1, 0, 0], [0, 1, 1, 1]]])
    decoder = nb.Decoder.from_check_matrix(
        checks, error_rate=[0, 0.1, 1, 0], method=both(rule)[1], alpha_c=0.5, alpha_v=0.5
    )
    result = decoder.decode([1] * 9 + [0, 0], soft=True)
    assert result.correction.tolist() == [1, 1, 1, 0] and -512 <= result.llr[0] < -400


@pytest.mark.parametrize("options", [{}, {"algorithm": "bp2", "schedule": "parallel"}])
@RULES
def test_other_variants_run_in_float32(options, rule):
    with pytest.warns(UserWarning, match="runs in float32"):
        decoders = [
            nb.Decoder.from_code(CODE, error_rate=0.1, method=m, **options) for m in both(rule)
        ]
    assert_same(*(decoder.decode_batch(SYNDROMES, soft=True) for decoder in decoders))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha_c": 0.4}, "alpha_c must lie between 0.5 and"),
        ({"inhibition": 2.5}, "inhibition must lie between 0 and 2, but got 2.5. Use the method"),
        ({"legs": 3, "memory_range": (-9, 9)}, "memory must lie between -2 and 2"),
    ],
)
def test_weights_that_do_not_fit_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        nb.Decoder.from_code(
            CODE, error_rate=0.1, algorithm="bp2", method="min_sum_int16", **options
        )


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_without_avx2_the_results_are_the_same(tmp_path, capsys):
    source = """
import zlib, numpy as np, neuralbp as nb
options = dict(method="sum_product_int16", max_iter=20, alpha_c=1.3, beta=-0.2, memory=0.2)
decoder = nb.Decoder.from_code(nb.Code.named("gb46"), error_rate=0.1, algorithm="bp2", **options)
errors = np.random.default_rng(0).random((200, 46)) < 0.08
result = decoder.decode_batch(errors @ (decoder.code.checks.T // 2) % 2, soft=True)
print(zlib.crc32(result.llr.tobytes()), result.iterations.sum())
"""
    target = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}
    exec(source, {})
    assert python(source, NUMBA_CACHE_DIR=str(tmp_path), **target) == capsys.readouterr().out
