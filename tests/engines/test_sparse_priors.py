"""Sparse priors mean the decoder's own with some entries replaced, in batches and in streams."""

import pickle
import tracemalloc
from functools import cache

import numpy as np
import pytest
import stim
from helpers import H3, surface_circuit
from scipy import sparse

import neuralbp as nb
from neuralbp.engines import batches

CIRCUIT = surface_circuit(0.01, rounds=9)
CODE = nb.Code.named("five_qubit")
WINDOWS = {"window": 4, "commit": 2}
PLAIN = {"effort": None, "max_iter": 8}
SHOTS = 70


def drifting():
    chances = np.random.default_rng(0).uniform(0.01, 0.1, (20, 2))
    lines = [f"error({a}) D{r} D{r + 1}\nerror({b}) D{r} L0" for r, (a, b) in enumerate(chances)]
    return stim.DetectorErrorModel("\n".join(lines))


BUILDERS = {
    "plain": lambda: nb.Decoder.from_circuit(CIRCUIT, **PLAIN),
    "relay": lambda: nb.Decoder.from_circuit(CIRCUIT, legs=3, solutions=2, **PLAIN),
    "effort": lambda: nb.Decoder.from_circuit(CIRCUIT, effort="fast"),
    "code": lambda: nb.Decoder.from_code(CODE, error_rate=0.1, max_iter=8),
    "code, effort": lambda: nb.Decoder.from_code(CODE, error_rate=0.1, effort="fast"),
    "windows": lambda: nb.Decoder.from_circuit(CIRCUIT, **PLAIN, **WINDOWS),
    "windows, effort": lambda: nb.Decoder.from_circuit(CIRCUIT, effort="fast", **WINDOWS),
    "windows, drifting": lambda: nb.Decoder.from_circuit(
        drifting(), detectors_per_round=1, **PLAIN, **WINDOWS
    ),
    "windows, out of order": lambda: nb.Decoder.from_circuit(
        CIRCUIT, rounds=-case("windows")[0].rounds, **PLAIN, **WINDOWS
    ),
}


@cache
def case(name):
    """A decoder, shots, sparse priors with stored zeros, and the dense ones that they mean."""
    decoder, random = BUILDERS[name](), np.random.default_rng(1)
    dense = np.tile(decoder.priors.ravel(), (SHOTS, 1))
    shot, column = np.nonzero(random.random(dense.shape) < 0.1)
    dense[shot, column] = values = random.choice([0, 0.125, 0.3125], len(shot))
    flags = sparse.csr_array((values, (shot, column)), dense.shape)
    assert (flags.data == 0).any()
    events = random.random((SHOTS, decoder.checks.shape[0])) < (0.5 if decoder.code else 0.1)
    return decoder, events, flags, dense.reshape(SHOTS, *decoder.priors.shape)


def assert_same(ours, theirs, fields=("correction", "observables", "converged", "iterations")):
    for name in fields:
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
    assert ours.confidence == pytest.approx(theirs.confidence)


@pytest.mark.parametrize("name", BUILDERS)
def test_stored_entries_replace_the_decoders_own(name, monkeypatch):
    decoder, events, flags, dense = case(name)
    expected, plain = decoder.decode_batch(events, priors=dense), decoder.decode_batch(events)
    assert (expected.correction != plain.correction).any(axis=1).sum() > 3
    assert_same(decoder.decode_batch(events, priors=flags), expected)
    assert_same(decoder.decode_batch(events, priors=sparse.csr_array(flags.shape)), plain)
    assert_same(
        decoder.decode(events[5], priors=flags[[5]]), decoder.decode(events[5], priors=dense[5])
    )
    assert len(decoder.decode_batch(events[:0], priors=flags[:0]).converged) == 0
    monkeypatch.setattr(batches, "_WIDENED_BYTES", 1)
    assert_same(decoder.decode_batch(events, priors=flags, threads=2), expected)


@pytest.mark.parametrize(
    "form",
    [
        sparse.coo_array,
        sparse.csc_array,
        sparse.csr_matrix,
        lambda flags: flags.astype(np.float32),
        lambda f: sparse.coo_array(
            (np.tile((c := f.tocoo()).data / 2, 2), (np.tile(c.row, 2), np.tile(c.col, 2))), f.shape
        ),
        lambda f: sparse.csr_array(
            ((r := f[:, ::-1]).data, f.shape[1] - 1 - r.indices, r.indptr), f.shape
        ),
    ],
    ids=["coo", "csc", "matrix", "float32", "duplicates", "unsorted"],
)
def test_any_format_gives_one_answer_and_stays_as_it_is(form):
    decoder, events, flags, dense = case("windows")
    given = form(flags)
    before = pickle.dumps(given.data)
    assert_same(*(decoder.decode_batch(events, priors=each) for each in (given, dense)))
    assert pickle.dumps(given.data) == before


def test_sparse_priors_in_the_decoders_own_shape_serve_all_shots():
    decoder, events, _, _ = case("code")
    dense, erased = decoder.priors.copy(), np.zeros((5, 3))
    dense[3] = erased[3] = 0.25
    given = sparse.csr_array(erased)
    assert_same(*(decoder.decode_batch(events, priors=each) for each in (given, dense)))
    traces = (decoder.trace(events[0], priors=each).llr for each in (given, dense))
    np.testing.assert_array_equal(*traces)


def test_no_more_than_a_piece_is_made_dense(monkeypatch):
    decoder, events, flags, dense = case("plain")
    events, flags = np.tile(events, (20, 1)), sparse.vstack([flags] * 20, format="csr")
    monkeypatch.setattr(batches, "_WIDENED_BYTES", dense.nbytes)
    decoder.decode_batch(events[:SHOTS], priors=dense)  # compiling takes memory too
    tracemalloc.start()
    try:
        result = decoder.decode_batch(events, priors=flags, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - result.correction.nbytes < 20 * dense.nbytes / 4


def stray_index():
    flags = sparse.csr_array([[0, 0.5, 0]])
    flags.indices[0] = 7
    return flags


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (sparse.csr_array([[0, 1.5, 0]]), "between 0 and 1, but got 1.5"),
        (sparse.csr_array([[0, np.nan, 0]]), "between 0 and 1, but got nan"),
        (sparse.coo_array(([0.6, 0.6], ([0, 0], [1, 1])), (1, 3)), "but got 1.2"),
        (sparse.csr_array([[0, 0.5j, 0]]), "real numbers"),
        (sparse.csr_array((2, 3)), r"shape \(2, 3\), but need a row for each shot, \(1, 3\)"),
        (stray_index(), "damaged sparse matrix"),
    ],
)
def test_bad_priors_are_named_and_cost_a_stream_nothing(flags, message):
    decoder = nb.Decoder.from_check_matrix(H3, error_rate=0.1)
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch([[1, 0]], priors=flags)
    stream = decoder.stream()
    with pytest.raises(ValueError, match=message):
        stream.push([1, 0], priors=flags)
    stream.push([1, 0])
    assert stream.finish().correction.tolist() == [[1, 0, 0]]


def test_a_code_takes_three_columns_for_each_qubit():
    decoder = case("code")[0]
    with pytest.raises(ValueError, match=r"\(1, 15\). Columns 3n"):
        decoder.decode_batch([[0] * 4], priors=sparse.csr_array((1, 5)))
    with pytest.raises(ValueError, match="add up to 1.05"):
        decoder.stream().push([0], priors=sparse.csr_array(0.99 * np.eye(15)[[7]]))


def part_of(flags, columns):
    entries = flags.tocoo()
    kept = columns[entries.col]
    return sparse.coo_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), flags.shape
    )


@pytest.mark.parametrize("way", ["at once", "every time", "as they come", "dense"])
@pytest.mark.parametrize("name", ["effort", "windows", "windows, effort", "windows, out of order"])
def test_a_stream_gives_the_answers_of_the_batch(name, way):
    decoder, events, flags, dense = case(name)
    first_detector, stream = decoder.checks.toarray().argmax(axis=0), decoder.stream(SHOTS)
    for start in range(0, events.shape[1], 7):
        now = first_detector // 7 == start // 7
        priors = {
            "at once": None if start else flags.copy(),
            "every time": flags.copy(),
            "as they come": part_of(flags, now),
            "dense": np.where(now, dense, decoder.priors),
        }[way]
        stream.push(events[:, start : start + 7], priors=priors)
        if sparse.issparse(priors):
            priors.data[:] = 1  # the caller may reuse their buffer
    expected = decoder.decode_batch(events, priors=dense)
    assert_same(stream.finish(), expected, ("observables", "converged", "iterations"))


@pytest.mark.parametrize("name", ["plain", "windows"])
def test_in_a_stream_the_later_prior_counts(name):
    decoder, events, flags, dense = case(name)
    stream, wrong = decoder.stream(SHOTS), flags.copy()
    wrong.data[:] = 0.9
    stream.push(events[:, :1], priors=wrong)
    stream.push(events[:, 1:], priors=flags)
    assert_same(stream.finish(), decoder.decode_batch(events, priors=dense), ["iterations"])


def test_a_prior_for_a_settled_round_is_refused():
    decoder, events, flags, _ = case("windows")
    stream = decoder.stream(SHOTS)
    stream.push(events[:, :40])
    with pytest.raises(ValueError, match="comes too late: its fault starts in the 2 rounds"):
        stream.push(events[:, 40:], priors=flags)
    stream.push(events[:, 40:])
    assert_same(stream.finish(), decoder.decode_batch(events), ["iterations"])
