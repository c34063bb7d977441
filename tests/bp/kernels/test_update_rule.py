import itertools

import ldpc
import numpy as np
import pytest
from helpers import VARIANTS, pauli_syndromes
from textbook import four_valued_bp, weighted_bp4

import neuralbp as nb
from neuralbp.bp.weight_kinds import KINDS

# The five-qubit code with a redundant check that has Y entries.
CODE = nb.Code.from_paulis(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ", "XYIYX"])
RATES = np.array([0.05, 0.1, 0.15, 0.08, 0.2])
PRIOR = np.column_stack([1 - RATES, RATES * 1 / 6, RATES * 3 / 6, RATES * 2 / 6])
NOISE = {"error_rate": RATES, "bias": (1, 2, 3)}


@pytest.mark.parametrize("schedule", ["parallel", "serial"])
def test_scalar_bp4_equals_four_valued_bp4(schedule):
    decoder = nb.Decoder.from_code(CODE, schedule=schedule, max_iter=3, **NOISE)
    for syndrome in pauli_syndromes(CODE.checks, np.array([[0, 3, 0, 0, 1], [2, 0, 0, 0, 0]])):
        expected = four_valued_bp(CODE.checks, syndrome, PRIOR, 3, schedule == "serial")
        found = decoder.trace(syndrome, stop_early=False).probabilities[-1]
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("leg_method", [None, "sum_product", "min_sum"])
@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_all_six_weights_follow_the_rule_through_two_legs(schedule, method, leg_method):
    random, edges = np.random.default_rng(1), np.count_nonzero(CODE.checks)
    weights = {
        name: kind.neutral + random.uniform(-0.1, 0.4, (3, edges if kind.on_edges else 5))
        for name, kind in KINDS.items()
    }
    options = {"schedule": schedule, "method": method, "max_iter": 3, "legs": 2}
    decoder = nb.Decoder.from_code(CODE, leg_method=leg_method, **options, **NOISE, **weights)
    syndrome = pauli_syndromes(CODE.checks, np.array([[0, 3, 0, 0, 1]]))[0]
    rule = (CODE.checks, syndrome, np.log(PRIOR[:, :1] / PRIOR[:, 1:]))
    flags = (schedule == "serial", method == "min_sum")
    first = weighted_bp4(*rule, weights, *flags)
    later = weights | {"memory": np.repeat(decoder.weights[1]["memory"], 3, axis=0)}
    second = weighted_bp4(*rule, later, flags[0], (leg_method or method) == "min_sum", first)
    trace = decoder.trace(syndrome, stop_early=False)
    np.testing.assert_allclose(trace.llr[[2, 5]], [first, second], atol=2e-4)


@pytest.mark.parametrize("schedule", ["parallel", "serial"])
def test_bp_is_exact_on_a_tree(schedule):
    h = np.array([[1, 1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1, 1]])
    rates = np.linspace(0.05, 0.4, 7)
    decoder = nb.Decoder.from_check_matrix(h, error_rate=rates, schedule=schedule, max_iter=6)
    errors = np.array(list(itertools.product((0, 1), repeat=7)))
    for syndrome in itertools.product((0, 1), repeat=3):
        fitting = errors[(errors @ h.T % 2 == syndrome).all(axis=1)]
        chances = np.where(fitting, rates, 1 - rates).prod(axis=1)
        found = decoder.trace(syndrome, stop_early=False).probabilities[-1, :, 1]
        np.testing.assert_allclose(found, chances @ fitting / chances.sum(), rtol=1e-4)


@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_bp2_agrees_with_ldpc(schedule, method):
    h, random = nb.Code.named("gb46").checks[:23].copy(), np.random.default_rng(0)
    rates = random.uniform(0.04, 0.12, 46)
    ours = nb.Decoder.from_check_matrix(
        h, error_rate=rates, schedule=schedule, method=method, max_iter=3
    )
    theirs = ldpc.BpDecoder(
        h,
        error_channel=rates.tolist(),
        schedule=schedule,
        max_iter=3,
        bp_method="product_sum" if method == "sum_product" else "minimum_sum",
        ms_scaling_factor=1.0,
    )
    syndromes = ((random.random((60, 46)) < rates) @ h.T % 2).astype(np.uint8)
    for syndrome in syndromes[syndromes.any(axis=1)]:
        result = ours.decode(syndrome, soft=True)
        np.testing.assert_array_equal(result.correction, theirs.decode(syndrome))
        np.testing.assert_allclose(result.llr, theirs.log_prob_ratios, atol=1e-3)
        assert (result.converged, result.iterations) == (theirs.converge, theirs.iter)


def failed_single_errors(name, **options):
    code = nb.Code.named(name)
    errors = np.concatenate([pauli * np.eye(code.n, dtype=np.uint8) for pauli in (1, 2, 3)])
    result = nb.Decoder.from_code(code, **options).decode_batch(
        pauli_syndromes(code.checks, errors)
    )
    wrong = pauli_syndromes(code.logicals, errors ^ result.correction).any(axis=1)
    return errors[wrong | ~result.converged].tolist()


def test_five_qubit_code_needs_the_serial_schedule_for_one_error():
    assert failed_single_errors("five_qubit", error_rate=0.1, schedule="parallel") == [
        [0, 0, 0, 3, 0]
    ]
    assert failed_single_errors("five_qubit", error_rate=0.1, schedule="serial") == []


def test_hgp129_needs_the_serial_schedule_for_thirty_errors():
    assert len(failed_single_errors("hgp129", error_rate=0.003, schedule="parallel")) == 30
    assert failed_single_errors("hgp129", error_rate=0.003, schedule="serial") == []


@pytest.mark.parametrize(
    ("rate", "published", "shots"), [(0.1, 0.4385, 1500), (0.08, 1.47e-2, 12000)]
)
def test_published_ghp882_rates(rate, published, shots):
    """The figures are those of the repository gongaa/Feedback-GNN."""
    code = nb.Code.named("ghp882")
    decoder = nb.Decoder.from_code(
        code, error_rate=0.3, schedule="parallel", max_iter=64, alpha_c=1.25
    )
    low, high = nb.simulate(decoder, error_rate=rate, max_shots=shots, max_errors=None).interval
    assert low < published < high


def test_bp2_on_a_code_is_the_binary_matrix_with_two_thirds_of_the_rate():
    x, z = CODE.checks & 1, CODE.checks >> 1
    bits = nb.Decoder.from_check_matrix(np.hstack([z, x]), error_rate=0.06)
    paulis = nb.Decoder.from_code(CODE, error_rate=0.09, algorithm="bp2")
    syndromes = pauli_syndromes(CODE.checks, np.random.default_rng(0).integers(4, size=(20, 5)))
    expected, found = (d.decode_batch(syndromes, soft=True) for d in (bits, paulis))
    np.testing.assert_allclose(found.llr, expected.llr, atol=1e-4)
    assert (found.correction == expected.correction[:, :5] + 2 * expected.correction[:, 5:]).all()
