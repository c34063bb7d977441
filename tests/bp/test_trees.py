"""Trees, on which the bound on messages must not keep a syndrome from being solved."""

import itertools

import numpy as np
import pytest
from helpers import VARIANTS, pauli_syndromes
from scipy.linalg import block_diag

import neuralbp as nb

ALL_VARIANTS = [*VARIANTS, ("serial", "min_sum_int16"), ("serial", "sum_product_int16")]


def random_tree(random, count):
    rows, joined = [], 1
    while joined < count:
        new = min(random.integers(3), count - joined)
        rows.append(np.isin(range(count), [random.integers(joined), *range(joined, joined + new)]))
        joined += new
    return np.array(rows, np.uint8)


@pytest.mark.parametrize(("schedule", "method"), ALL_VARIANTS)
def test_forced_errors_are_found_at_any_prior(schedule, method):
    chain = np.eye(12, dtype=int) + np.eye(12, k=-1, dtype=int)
    for checks, rate in itertools.product([chain[:1, :1], chain], [0, 1e-30, 1e-12, 0.01, 1]):
        decoder = nb.Decoder.from_check_matrix(
            checks, error_rate=rate, schedule=schedule, method=method
        )
        for error in (np.ones(len(checks), int), np.zeros(len(checks), int)):
            result = decoder.decode(checks @ error % 2, soft=True)
            assert result.converged and result.correction.tolist() == error.tolist()
            assert ((result.llr <= 0) == error).all()


@pytest.mark.parametrize("seed", range(12))
def test_every_syndrome_of_a_tree_is_solved(seed):
    random = np.random.default_rng(seed)
    checks = random_tree(random, 7)
    errors = np.array(list(itertools.product((0, 1), repeat=7)))
    syndromes = errors @ checks.T % 2
    priors = 10 ** random.uniform(-30, -14, errors.shape)
    decoder = nb.Decoder.from_check_matrix(checks, error_rate=0.1, max_iter=1 + seed % 2 * 20)
    result = decoder.decode_batch(syndromes, priors=priors)
    assert result.converged.all()
    np.testing.assert_array_equal(result.correction @ checks.T % 2, syndromes)
    for shot in np.flatnonzero(result.iterations == 21):
        rivals, costs = errors[(syndromes == syndromes[shot]).all(axis=1)], -np.log(priors[shot])
        assert result.correction[shot] @ costs == pytest.approx((rivals @ costs).min())


@pytest.mark.parametrize("algorithm", ["bp4", "bp2"])
def test_so_is_every_syndrome_of_a_code_whose_graph_is_a_tree(algorithm):
    code = nb.Code.from_paulis(["XZIII", "IZXII", "IIXYI", "IIIIZ"])
    decoder = nb.Decoder.from_code(code, error_rate=1e-30, algorithm=algorithm, legs=2)
    syndromes = np.array(list(itertools.product((0, 1), repeat=4)))
    result = decoder.decode_batch(syndromes)
    assert result.converged.all()
    np.testing.assert_array_equal(pauli_syndromes(code.checks, result.correction), syndromes)


def test_other_failures_stay_failures():
    ring = np.eye(3) + np.roll(np.eye(3), 1, axis=1)
    decoder = nb.Decoder.from_check_matrix(block_diag([[1], [1]], ring), error_rate=1e-30)
    result = decoder.decode_batch([[1, 1, 0, 0, 0], [1, 0, 0, 0, 0], [1, 1, 1, 0, 0]])
    assert result.converged.tolist() == [True, False, False]
    # At an ordinary prior, a tie is the update rule's own result.
    assert not nb.Decoder.from_check_matrix([[1, 1]], error_rate=0.1).decode([1]).converged
