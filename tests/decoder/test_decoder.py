import copy
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import H3, VARIANTS, assert_same, depolarize, pauli_syndromes, python
from scipy import sparse

import neuralbp as nb

GROSS = nb.Code.named("gross")
SYNDROMES = pauli_syndromes(GROSS.checks, depolarize(1500, 144, 0.08))


@pytest.mark.parametrize("chain", [{}, {"legs": 4}, {"legs": 4, "solutions": 2}])
@pytest.mark.parametrize("algorithm", ["bp4", "bp2"])
@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_a_shot_does_not_depend_on_its_batch_or_threads(schedule, method, algorithm, chain):
    options = {"schedule": schedule, "method": method, "algorithm": algorithm, "max_iter": 9}
    decoder = nb.Decoder.from_code(
        GROSS, error_rate=0.08, alpha_c=np.linspace(1, 1.5, 9), **options, **chain
    )
    whole = decoder.decode_batch(SYNDROMES, threads=1, soft=True)
    assert len(set(whole.iterations)) > 5
    assert_same(whole, decoder.decode_batch(SYNDROMES, threads=3, soft=True))
    backwards = decoder.decode_batch(SYNDROMES[::-1], threads=1)
    np.testing.assert_array_equal(backwards.correction[::-1], whole.correction)
    for shot in np.argsort(whole.iterations)[::-100]:
        for name, value in vars(decoder.decode(SYNDROMES[shot], soft=True)).items():
            if value is not None:
                np.testing.assert_array_equal(value, getattr(whole, name)[shot])
    matches = (pauli_syndromes(GROSS.checks, whole.correction) == SYNDROMES).all(axis=1)
    np.testing.assert_array_equal(whole.converged, matches)
    np.testing.assert_array_equal(
        whole.observables, pauli_syndromes(GROSS.logicals, whole.correction)
    )


def test_zero_shots_give_empty_arrays():
    result = nb.Decoder.from_code(GROSS, error_rate=0.1, legs=2).decode_batch(
        SYNDROMES[:0], soft=True
    )
    shapes = [value.shape for value in vars(result).values() if value is not None]
    assert shapes == [(0, 144), (0,), (0,), (0, 24), (0, 144, 3)]


def test_copies_other_processes_and_threads_agree():
    decoder = nb.Decoder.from_code(GROSS, error_rate=0.08, max_iter=10, legs=2)
    expected = decoder.decode_batch(SYNDROMES)
    for clone in (pickle.loads(pickle.dumps(decoder)), copy.deepcopy(decoder)):
        assert_same(expected, clone.decode_batch(SYNDROMES))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(decoder.decode_batch, [SYNDROMES] * 8):
            assert_same(expected, result)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_same(expected, pool.apply(decoder.decode_batch, [SYNDROMES]))


def read_only(array):
    array = np.array(array, np.uint8)
    array.flags.writeable = False
    return array


def shuffled_coo(array):
    rows, columns = np.nonzero(array)
    return sparse.coo_array((np.ones(len(rows)), (rows[::-1], columns[::-1])), shape=array.shape)


FORMS = [
    *(
        lambda a, kind=kind: a.astype(kind)
        for kind in (bool, np.int8, np.uint64, np.float16, float)
    ),
    *(
        getattr(sparse, f"{kind}_array")
        for kind in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    ),
    sparse.csr_matrix,
    np.ndarray.tolist,
    np.asfortranarray,
    torch.tensor,
    read_only,
    shuffled_coo,
    lambda a: np.repeat(a, 2, axis=1)[:, ::2],
]


@pytest.mark.parametrize("form", FORMS)
def test_every_array_form_gives_one_answer_and_is_left_alone(form):
    syndromes, options = (
        np.array([[1, 0], [1, 1], [0, 1]]),
        {"error_rate": 0.1, "alpha_c": [[1, 2, 3, 4]]},
    )
    expected = nb.Decoder.from_check_matrix(H3, **options).decode_batch(syndromes, soft=True)
    inputs = form(H3), form(syndromes)
    before = copy.deepcopy(inputs)
    decoder = nb.Decoder.from_check_matrix(inputs[0], **options)
    assert_same(expected, decoder.decode_batch(inputs[1], soft=True))
    assert decoder.edges.tolist() == [[0, 0], [0, 1], [1, 1], [1, 2]]
    for now, then in zip(inputs, before, strict=True):
        assert repr(now) == repr(then)
        assert str(now) == str(then)  # of a sparse matrix, its entries in stored order


def test_stored_zeros_are_no_edges():
    matrix = sparse.csr_array(([1, 0, 1], [0, 1, 2], [0, 3]), shape=(1, 3))
    assert nb.Decoder.from_check_matrix(matrix, error_rate=0.1).edges.tolist() == [[0, 0], [0, 2]]
    assert matrix.nnz == 3


def test_a_zero_syndrome_is_no_short_cut():
    result = nb.Decoder.from_check_matrix(H3, error_rate=0.9).decode([0, 0])
    assert (result.correction.tolist(), result.iterations) == ([1, 1, 1], 1)


@pytest.mark.parametrize(("schedule", "method"), VARIANTS)
def test_odd_graphs_and_certain_priors_stay_finite(schedule, method):
    h = [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 0]]
    for rates in (0.1, 0, 1, [0, 1, 0.5, 0]):
        decoder = nb.Decoder.from_check_matrix(
            h, error_rate=rates, schedule=schedule, method=method
        )
        assert np.isfinite(decoder.decode_batch([[1, 0, 0], [0, 1, 1]], soft=True).llr).all()
    decoder = nb.Decoder.from_check_matrix(h, error_rate=0.1, schedule=schedule, method=method)
    assert decoder.decode_batch([[1, 0, 0], [0, 1, 0]]).converged.tolist() == [False, True]
    wild = {"alpha_c": 1e-4, "alpha_v": 1e-4, "memory": -50, "schedule": schedule, "method": method}
    result = nb.Decoder.from_code(GROSS, error_rate=1, **wild).decode_batch(
        SYNDROMES[:20], soft=True
    )
    assert np.isfinite(result.llr).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_rate": -0.1}, "between 0 and 1, but got -0.1"),
        ({"error_rate": 1.5}, "1.5"),
        ({"error_rate": float("nan")}, "nan"),
        ({"error_rate": [0.1, 0.1]}, r"\(2,\).*3"),
        ({"schedule": "flooding"}, "parallel, serial"),
        ({"method": "ms"}, "sum_product, min_sum"),
        ({"max_iter": 0}, "max_iter"),
        ({"alpha_c": 0}, "alpha_c must lie"),
        ({"beta": float("inf")}, "beta must lie"),
        ({"alpha_v": np.ones((3, 3))}, r"\(100, 4\)"),
        ({"solutions": 2}, "needs as many legs"),
        ({"legs": 2, "memory_range": (1, 0)}, "memory_range"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        nb.Decoder.from_check_matrix(H3, **{"error_rate": 0.1} | options)


def test_bad_matrices_and_syndromes_are_named():
    with pytest.raises(ValueError, match="0.5"):
        nb.Decoder.from_check_matrix(0.5 * H3, error_rate=0.1)
    with pytest.raises(TypeError, match="Unknown option 'alpha'"):
        nb.Decoder.from_check_matrix(H3, error_rate=0.1, alpha=2)
    decoder = nb.Decoder.from_check_matrix(H3, error_rate=0.1)
    for syndrome, message in [([2, 0], "value 2"), ([256, 0], "256"), ([1], r"\(1,\).*\(2, 3\)")]:
        with pytest.raises(ValueError, match=message):
            decoder.decode(syndrome)


def test_a_trace_ends_where_decoding_does():
    decoder = nb.Decoder.from_code(GROSS, error_rate=0.08, max_iter=3, legs=5)
    for syndrome in SYNDROMES[:30]:
        trace, result = decoder.trace(syndrome), decoder.decode(syndrome, soft=True)
        assert len(trace.llr) == result.iterations
        assert trace.leg[-1] == (result.iterations - 1) // 3
        np.testing.assert_array_equal(trace.llr[-1], result.llr)
        np.testing.assert_array_equal(trace.correction[-1], result.correction)
        assert trace.unsatisfied[-1].any() != result.converged


def test_two_million_edges_decode():
    count = 1_000_001
    chain = sparse.diags_array([1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))
    error = np.zeros(count, np.uint8)
    error[5::1000] = 1
    decoder = nb.Decoder.from_check_matrix(chain, error_rate=0.001, schedule="parallel")
    np.testing.assert_array_equal(decoder.decode(chain @ error % 2).correction, error)


def test_decoding_imports_no_training_library():
    source = """
import sys, neuralbp, neuralbp.sinter
neuralbp.Decoder.pretrained("gross-parallel-12").decode([0] * 144)
print([name for name in ("torch", "pytorch_lightning", "hydra") if name in sys.modules])
"""
    assert python(source).strip() == "[]"
