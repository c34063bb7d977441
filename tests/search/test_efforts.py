"""Decoders with an `effort`, against enumeration and against their own promises."""

import copy
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import neuralbp as nb
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.sinter import SinterDecoder, decoders

EFFORTS = ("fast", "balanced", "accurate")
COLOR = memory_circuit("color5", error_rate=0.003)
FIELDS = ("correction", "converged", "iterations", "observables", "confidence")


def shots_of(circuit, count, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(count, separate_observables=True)


def parities(matrix, correction):
    if matrix.data.max(initial=1) == 1 and correction.max(initial=0) <= 1:
        return (matrix @ correction.T).T % 2
    checks = matrix.toarray().astype(int)
    return ((correction & 1) @ (checks >> 1).T + (correction >> 1) @ (checks & 1).T) % 2


def assert_same(ours, theirs, part=slice(None)):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name)[part], name)


@pytest.fixture(scope="module")
def color():
    events, flips = shots_of(COLOR, 6000)
    decoders = {effort: nb.Decoder.from_circuit(COLOR, effort=effort) for effort in EFFORTS}
    return events, flips, decoders, {k: d.decode_batch(events) for k, d in decoders.items()}


@pytest.mark.parametrize("effort", EFFORTS)
def test_corrections_have_the_syndrome_and_the_observables(color, effort):
    events, _, decoders, results = color
    decoder, result = decoders[effort], results[effort]
    assert result.converged.all() and decoder.effort == effort
    np.testing.assert_array_equal(parities(decoder.checks, result.correction), events)
    np.testing.assert_array_equal(
        parities(decoder.observables, result.correction), result.observables
    )


def test_more_effort_makes_fewer_errors_and_all_beat_a_relay(color):
    events, flips, _, results = color
    relay = nb.Decoder.from_circuit(COLOR, effort=None, method="min_sum", max_iter=30, legs=5)
    errors = {k: (r.observables != flips).sum() for k, r in results.items()}
    # On that small circuit `fast` is nearly the best possible, so the efforts need a larger one.
    larger = nb.memory_circuit("color7", rounds=5, error_rate=0.003)
    shots, truth = larger.compile_detector_sampler(seed=0).sample(3000, separate_observables=True)
    fast, accurate = (
        (
            nb.Decoder.from_circuit(larger, effort=effort).decode_batch(shots).observables != truth
        ).sum()
        for effort in ("fast", "accurate")
    )
    assert accurate < 0.9 * fast
    relay_errors = (relay.decode_batch(events[:1500]).observables != flips[:1500]).sum()
    assert errors["fast"] < 0.7 * 4 * relay_errors
    work = [results[effort].iterations.mean() for effort in EFFORTS]
    assert work == sorted(work)


@pytest.mark.parametrize("effort", EFFORTS)
def test_confidence_predicts_the_errors_and_ranks_the_shots(color, effort):
    _, flips, _, results = color
    wrong, risk = (results[effort].observables != flips)[:, 0], 1 - results[effort].confidence
    assert 0.7 < risk.sum() / wrong.sum() < 1.4
    assert wrong[risk < np.quantile(risk, 0.7)].mean() < wrong.mean() / 3


def test_confidence_knows_a_short_distance_from_a_long_one():
    # Three errors look alike in both codes, but are far safer in the larger one.
    risks = []
    for name in ("bb72", "bb288"):
        decoder = nb.Decoder.from_code(nb.Code.named(name), error_rate=0.04, effort="fast")
        errors = np.zeros((1, decoder.checks.shape[1]), np.uint8)
        errors[0, [0, 1, 6]] = 1
        risks.append(1 - decoder.decode(parities(decoder.checks, errors)[0]).confidence)
    assert risks[0] > 10 * risks[1]


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_shot_does_not_depend_on_its_company(color, effort):
    events, _, decoders, results = color
    decoder, whole = decoders[effort], results[effort]
    hardest = np.argsort(-whole.iterations)[:40]
    for part in (hardest, hardest[:3], np.arange(700)[::-1]):
        assert_same(decoder.decode_batch(events[part], threads=1), whole, part)
    for shot in hardest[::10]:
        assert_same(decoder.decode(events[shot]), whole, shot)
    assert decoder.decode_batch(events[:0]).correction.shape == (0, decoder.checks.shape[1])


def test_files_and_pickles_give_the_same_decoder(color, tmp_path):
    events = color[0][:300]
    decoder = nb.Decoder.from_circuit(COLOR, effort="accurate", seed=3, legs=20)
    decoder.save(tmp_path / "d.safetensors")
    loaded = nb.Decoder.load(tmp_path / "d.safetensors")
    for twin in (loaded, pickle.loads(pickle.dumps(decoder)), copy.deepcopy(decoder)):
        assert twin.fingerprint == decoder.fingerprint
        assert_same(twin.decode_batch(events), decoder.decode_batch(events))


def test_a_circuit_and_its_models_give_the_same_answers(color):
    events, _, _, results = color
    model = COLOR.detector_error_model(decompose_errors=True, ignore_decomposition_failures=True)
    ours = nb.Decoder.from_circuit(model).decode_batch(events[:300])
    np.testing.assert_array_equal(ours.observables, results["balanced"].observables[:300])


@pytest.mark.parametrize(
    "option",
    [
        {"seed": 1}, {"legs": 2}, {"max_iter": 2}, {"leg_iter": 2}, {"solutions": 1},
        {"trusted_iter": 20}, {"alpha_c": 2}, {"alpha_p": 2}, {"beta": 1}, {"memory": -0.3},
        {"memory_range": (0.4, 0.6)}, {"prior_rate": 0.05},
    ],
    ids=str,
)  # fmt: skip
def test_options_override_the_effort(color, option):
    events, _, decoders, results = color
    changed = nb.Decoder.from_circuit(COLOR, effort="accurate", **option)
    iterations = changed.decode_batch(events[:100]).iterations
    assert changed.fingerprint != decoders["accurate"].fingerprint
    assert (iterations != results["accurate"].iterations[:100]).any()
    assert iterations.max() <= changed.max_iter


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"effort": "best"}, ValueError, "fast, balanced, accurate"),
        ({"schedule": "parallel"}, ValueError, "effort=None"),
        ({"alpha_c": [1, 2]}, ValueError, "one number"),
        ({"memory_range": (0.5, 0.1)}, ValueError, "lowest, highest"),
        ({"legs": 0}, ValueError, "legs"),
        ({"leggs": 3}, TypeError, "leggs"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        nb.Decoder.from_circuit(stim.DetectorErrorModel("error(0.1) D0"), **options)


@pytest.mark.parametrize(
    ("model", "events", "flips", "converged"),
    [
        ("", [], [], True),
        ("detector D1\nlogical_observable L0", [0, 0], [0], True),
        ("detector D1\nerror(0.1) D0 L0", [1, 1], [1], False),
        ("error(0.1) D0", [1], [], True),
        ("error(0.9) L0\nerror(0.1) D0", [0], [1], True),
        ("error(1e-30) D0 L0", [1], [1], True),
        ("error(1) D0 L0\nerror(0.1) D0", [0], [1], True),
        ("error(0.01) D0\nerror(0.001) D0 L0", [1], [0], True),
        ("error(0.1) D0 L70", [1], [0] * 70 + [1], True),
    ],
)
@pytest.mark.parametrize("effort", ["fast", "accurate"])
def test_odd_models(model, events, flips, converged, effort):
    result = nb.Decoder.from_circuit(stim.DetectorErrorModel(model), effort=effort).decode(
        np.array(events, np.uint8), soft=True
    )
    assert (result.observables.tolist(), result.converged) == (flips, converged)
    assert np.isfinite(result.llr).all() and (result.confidence == 0) != converged


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 60), st.floats(0.03, 0.6), st.integers(0, 2**32))
def test_any_syndrome_that_a_matrix_can_produce_is_solved(rows, columns, density, seed):
    rng = np.random.default_rng(seed)
    checks = (rng.random((rows, columns)) < density).astype(np.uint8)
    rates = rng.choice([0, 1e-12, 0.01, 0.1, 0.5, 0.9, 1], columns)
    observables = rng.integers(2, size=(2, columns)) if seed % 2 else None
    syndromes = rng.integers(2, size=(5, columns)) @ checks.T % 2
    decoder = nb.Decoder.from_check_matrix(
        checks, error_rate=rates, observables=observables, effort="accurate", legs=12
    )
    result = decoder.decode_batch(syndromes)
    assert result.converged.all()
    np.testing.assert_array_equal(result.correction @ checks.T % 2, syndromes)


def test_parts_that_only_occur_in_pairs_are_still_corrected():
    model = memory_circuit("surface5", error_rate=0.004).detector_error_model().flattened()
    errors = [entry for entry in model if entry.type == "error"]
    thinned = stim.DetectorErrorModel("\n".join(str(e) for i, e in enumerate(errors) if i % 9))
    decoder = nb.Decoder.from_circuit(thinned)
    assert (decoder._engine.searcher.parts.faults[:, 1] >= 0).any()
    events = thinned.compile_sampler(seed=0).sample(500)[0] ^ np.eye(500, 120, dtype=bool)
    result = decoder.decode_batch(events)
    np.testing.assert_array_equal(parities(decoder.checks, result.correction), events)
    np.testing.assert_array_equal(
        parities(decoder.observables, result.correction), result.observables
    )


@pytest.mark.parametrize("bias", [(1, 1, 1), (1, 1, 30), (1, 30, 1), (0, 0, 1)], ids=str)
@pytest.mark.parametrize(
    "paulis",
    [
        ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"],
        ["XXXXIII", "XXIIXXI", "XIXIXIX", "ZZZZIII", "ZZIIZZI", "ZIZIZIZ"],
        ["XXXXIII", "XXIIXXI", "XIXIXIX", "YYYYIII", "YYIIYYI", "YIYIYIY"],
    ],
    ids=["five_qubit", "steane", "steane_xy"],
)
def test_small_codes_are_decoded_nearly_as_by_enumeration(paulis, bias):
    code = nb.Code.from_paulis(paulis)
    decoder = nb.Decoder.from_code(code, error_rate=0.05, bias=bias, effort="accurate")
    errors = np.array(list(itertools.product(range(4), repeat=code.n)), np.uint8)
    chances = np.append(0.95, decoder.priors[0])[errors].prod(axis=1)
    syndromes, which = np.unique(parities(decoder.checks, errors), axis=0, return_inverse=True)
    joint = np.zeros((len(syndromes), 4))
    np.add.at(joint, (which.ravel(), parities(decoder.observables, errors) @ [1, 2]), chances)
    result = decoder.decode_batch(syndromes)
    np.testing.assert_array_equal(parities(decoder.checks, result.correction), syndromes)
    failure = 1 - joint[np.arange(len(joint)), result.observables @ [1, 2]].sum()
    assert failure <= 1.1 * (1 - joint.max(axis=1).sum())


def test_a_bias_to_y_is_decoded_better_than_by_a_relay():
    noise = {"code": nb.Code.named("gb48"), "error_rate": 0.1, "bias": (1, 30, 1)}
    search = nb.Decoder.from_code(**noise, effort="accurate")
    relay = nb.Decoder.from_code(**noise, max_iter=10, legs=100)
    ours, theirs = (nb.simulate(d, max_shots=600, max_errors=None) for d in (search, relay))
    assert ours.errors < 0.7 * theirs.errors


@pytest.mark.parametrize("options", [{}, {"algorithm": "bp2"}, {"overcomplete": 10}], ids=str)
def test_codes_are_simulated(options):
    code = nb.Code.named("toric8")
    plain = nb.Decoder.from_code(code, error_rate=0.06, max_iter=20, **options)
    search = nb.Decoder.from_code(code, error_rate=0.06, effort="balanced", **options)
    ours, theirs = (nb.simulate(d, max_shots=2000, max_errors=None) for d in (search, plain))
    assert ours.errors < theirs.errors / 4


def test_priors_by_shot_act_as_a_decoder_made_with_them(color):
    events, _, decoders, results = color
    decoder, events = decoders["balanced"], events[:200]
    rng = np.random.default_rng(0)
    options = np.stack([decoder.priors, decoder.priors * rng.uniform(0.1, 9, len(decoder.priors))])
    choice = rng.integers(2, size=len(events))
    mixed = decoder.decode_batch(events, priors=options[choice])
    other = decoder.decode_batch(events[choice == 1], priors=options[1])
    assert_same(other, mixed, choice == 1)
    assert_same(decoder.decode_batch(events[choice == 0]), mixed, choice == 0)
    assert (other.correction != results["balanced"].correction[:200][choice == 1]).any()
    with pytest.raises(ValueError, match="between 0 and 1"):
        decoder.decode(events[0], priors=-decoder.priors)


def test_erasures_are_corrected_where_the_decoder_is_told_them():
    decoder = nb.Decoder.from_code(nb.Code.named("toric8"), error_rate=0.2, effort="balanced")
    rng = np.random.default_rng(0)
    erased = rng.random((300, 128)) < 0.25
    errors = (erased * rng.integers(4, size=erased.shape)).astype(np.uint8)
    priors = np.repeat(erased[:, :, None] / 4, 3, axis=2)
    result = decoder.decode_batch(parities(decoder.checks, errors), priors=priors)
    assert not result.correction[~erased].any()
    assert (result.observables != parities(decoder.observables, errors)).any(axis=1).sum() < 5


def test_soft_beliefs_point_at_a_single_fault(color):
    decoder = color[2]["fast"]
    likeliest = np.argsort(-decoder.priors)[:200]
    llr = decoder.decode_batch(decoder.checks[:, likeliest].T.toarray(), soft=True).llr
    assert llr.shape == (200, len(decoder.priors))
    assert (llr.argmin(axis=1) == likeliest).mean() > 0.9


def test_sinter_gets_the_answers_and_discards(color):
    events, _, _, results = color
    model, packed = COLOR.detector_error_model(), np.packbits(events[:400], 1, bitorder="little")

    def predictions(decoder):
        compiled = pickle.loads(pickle.dumps(decoder)).compile_decoder_for_dem(dem=model)
        return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)

    for effort in EFFORTS:
        flips = predictions(decoders()[f"neuralbp-{effort}"])
        np.testing.assert_array_equal(flips, results[effort].observables[:400])
    careful = SinterDecoder(effort="balanced", min_confidence=0.9)
    discarded = predictions(careful)[:, 1]
    np.testing.assert_array_equal(discarded, results["balanced"].confidence[:400] < 0.9)
    assert discarded.any()
    assert len({careful.name, *(SinterDecoder(effort=e).name for e in (*EFFORTS, None))}) == 5
    with pytest.raises(ValueError, match="effort="):
        SinterDecoder(min_confidence=0.9)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_large_batch_keeps_its_corrections_sparse_until_they_are_read(
    color, threads, monkeypatch
):
    events, _, decoders, _ = color
    decoder = decoders["fast"]
    dense = decoder.decode_batch(events[:3000], threads=1)
    monkeypatch.setattr("neuralbp.search.engine._DENSE_BYTES", 1)
    tracemalloc.start()
    try:
        sparse = decoder.decode_batch(events[:3000], threads=threads)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < dense.correction.nbytes / 2
    assert_same(pickle.loads(pickle.dumps(sparse)), dense)


def test_sparse_corrections_follow_priors_by_shot_and_leave_paulis_alone(monkeypatch):
    code = nb.Code.named("bb72")
    rng = np.random.default_rng(0)
    for decoder in (
        nb.Decoder.from_circuit(memory_circuit("surface3", error_rate=0.01), effort="fast"),
        nb.Decoder.from_code(code, error_rate=0.1, effort="fast"),
    ):
        errors = rng.random((600, decoder.checks.shape[1])) < 0.02
        syndromes = parities(decoder.checks, errors * np.uint8(3 if decoder.priors.ndim > 1 else 1))
        priors = decoder.priors * rng.uniform(0.2, 2, (600, *decoder.priors.shape))
        dense = decoder.decode_batch(syndromes, priors=priors, soft=True)
        with monkeypatch.context() as patch:
            patch.setattr("neuralbp.search.engine._DENSE_BYTES", 1)
            sparse = decoder.decode_batch(syndromes, priors=priors, soft=True)
        assert_same(sparse, dense)
        np.testing.assert_array_equal(sparse.llr, dense.llr)
