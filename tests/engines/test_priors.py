"""Priors that come with a batch or with each shot."""

import numpy as np
import pytest
from helpers import H3, assert_same, depolarize, pauli_syndromes, surface_circuit

import neuralbp as nb
from neuralbp.bp import engine as engine_module
from neuralbp.bp.relay import chain as relay
from neuralbp.decoder.decoder import engine_of
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.simulation.trials import Trials

CODE = nb.Code.named("gb46")
SYNDROMES = pauli_syndromes(CODE.checks, depolarize(150, CODE.n, 0.09))
CIRCUIT = surface_circuit(0.02)
EVENTS = CIRCUIT.compile_detector_sampler(seed=0).sample(150)
RELAY = {"legs": 4, "solutions": 2, "merge": True}
ON_CODES = [
    {"schedule": "serial"},
    {"schedule": "parallel"},
    {"method": "min_sum", "overcomplete": 5, **RELAY},
    {"algorithm": "bp2", "schedule": "parallel"},
    {"algorithm": "bp2", "method": "min_sum_int16", "bias": (1, 2, 5)},
]
ON_CIRCUITS = [
    {"method": "sum_product"},
    {"method": "sum_product_int16", "prior_rate": 0.01},
    {"method": "min_sum", "schedule": "parallel", **RELAY},
    {"method": "sum_product", "leg_method": "min_sum_int16", **RELAY},
]
WEIGHTS = {"max_iter": 12, "alpha_c": 1.2, "alpha_p": 1.1, "memory": 0.1}


@pytest.fixture(
    params=[*((True, o) for o in ON_CODES), *((False, o) for o in ON_CIRCUITS)], ids=str
)
def case(request):
    on_code, options = request.param
    if on_code:
        return nb.Decoder.from_code(CODE, error_rate=0.09, **WEIGHTS, **options), SYNDROMES
    return nb.Decoder.from_detector_error_model(CIRCUIT, **WEIGHTS, **options), EVENTS


def scattered(priors, shots):
    return priors * np.random.default_rng(0).uniform(0.1, 3, (shots, *priors.shape))


def shot_of(result, shot):
    return nb.Result(*(None if value is None else value[shot] for value in vars(result).values()))


def test_the_decoders_own_priors_change_nothing(case):
    decoder, syndromes = case
    expected = decoder.decode_batch(syndromes, soft=True)
    assert_same(decoder.decode_batch(syndromes, soft=True, priors=decoder.priors), expected)
    priors = scattered(decoder.priors, len(syndromes))
    priors[::2] = decoder.priors
    mixed = decoder.decode_batch(syndromes, soft=True, priors=priors)
    assert_same(shot_of(mixed, slice(0, None, 2)), shot_of(expected, slice(0, None, 2)))
    assert (mixed.llr[1::2] != expected.llr[1::2]).mean() > 0.9


def test_a_shot_depends_on_its_own_priors_alone(case, monkeypatch):
    decoder, syndromes = case
    priors = scattered(decoder.priors, len(syndromes))
    batch = decoder.decode_batch(syndromes, soft=True, priors=priors)
    assert batch.iterations.max() >= 12  # so shots have changed blocks on the way
    for shot in range(len(syndromes)):
        alone = decoder.decode(syndromes[shot], soft=True, priors=priors[shot])
        assert_same(alone, shot_of(batch, shot))
    monkeypatch.setattr(relay, "_QUEUE_BYTES", 1)
    monkeypatch.setattr(engine_module, "_BYTES_PER_PIECE", 4 * priors[0].size * 37)
    monkeypatch.setattr(engine_module, "_EDGE_SHOTS_PER_THREAD", 1)
    for threads in (1, 2):
        pieces = decoder.decode_batch(syndromes, soft=True, priors=priors, threads=threads)
        assert_same(pieces, batch)


@pytest.mark.parametrize("method", ["min_sum", "min_sum_int16"])
def test_under_min_sum_they_are_exactly_those_of_a_decoder_built_on_them(method):
    options = {"method": method, **WEIGHTS, **RELAY}
    decoder = nb.Decoder.from_detector_error_model(CIRCUIT, **options)
    [priors] = scattered(decoder.priors, 1)
    priors[:3] = 0, 1, 0.5
    built = nb.Decoder.from_check_matrix(
        decoder.checks, error_rate=priors, observables=decoder.observables, **options
    )
    given = decoder.decode_batch(EVENTS, soft=True, priors=priors)
    assert_same(given, built.decode_batch(EVENTS, soft=True))


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"schedule": "serial"}, 1e-3),
        ({"schedule": "parallel", "method": "min_sum"}, 1e-3),
        ({"algorithm": "bp2", "schedule": "parallel"}, 1e-3),
        ({"algorithm": "bp2", "method": "sum_product_int16"}, 1),  # a polynomial for each edge
    ],
)
def test_otherwise_they_differ_from_those_by_rounding(options, tolerance):
    options = options | {"max_iter": 1}
    [priors] = scattered(np.full((CODE.n, 3), 0.03), 1)
    x, z, y = priors.T
    built = nb.Decoder.from_code(CODE, error_rate=x + y + z, bias=np.c_[x, y, z], **options)
    np.testing.assert_allclose(built.priors, priors)
    decoder = nb.Decoder.from_code(CODE, error_rate=0.01, **options)
    expected = built.decode_batch(SYNDROMES, soft=True).llr
    for given in (priors, priors.astype(np.float32), np.broadcast_to(priors, (150, CODE.n, 3))):
        llr = decoder.decode_batch(SYNDROMES, soft=True, priors=given).llr
        np.testing.assert_allclose(llr, expected, atol=tolerance)
    trace = decoder.trace(SYNDROMES[0], priors=priors)
    np.testing.assert_allclose(trace.llr[0], expected[0], atol=tolerance)


def test_erasures_are_corrected_where_they_are():
    random = np.random.default_rng(0)
    erased = random.random((300, CODE.n)) < 0.2
    errors = (erased * random.integers(4, size=erased.shape)).astype(np.uint8)
    syndromes, logicals = (pauli_syndromes(rows, errors) for rows in (CODE.checks, CODE.logicals))
    decoder = nb.Decoder.from_code(CODE, error_rate=0.15)
    told = decoder.decode_batch(syndromes, priors=np.repeat(erased[..., None] / 4, 3, axis=2))
    assert not told.correction[~erased & told.converged[:, None]].any()
    assert (told.observables != logicals).any(axis=1).sum() < 10
    assert (decoder.decode_batch(syndromes).observables != logicals).any(axis=1).sum() > 60


def test_wrong_priors_are_refused():
    bits = nb.Decoder.from_check_matrix(H3, error_rate=0.1)
    qubits = nb.Decoder.from_code(nb.Code.named("five_qubit"), error_rate=0.1)
    for decoder, priors, message in [
        (bits, 0.1, r"shape \(\).*\(3,\).*\(2, 3\)"),
        (bits, np.zeros((3, 3)), r"shape \(3, 3\)"),
        (bits, [0.1, np.nan, 0.1], "between 0 and 1, but got nan"),
        (bits, [[0, 0, 0], [0, 0, 2]], "between 0 and 1, but got 2"),
        (bits, ["a", "b", "c"], "real numbers"),
        (qubits, np.zeros(5), r"\(5, 3\).*X, Z, Y"),
        (qubits, np.full((5, 3), -0.1), "between 0 and 1"),
        (qubits, np.full((2, 5, 3), 0.5), "add up to 1.5"),
    ]:
        with pytest.raises(ValueError, match=message):
            decoder.decode_batch(np.zeros((2, decoder.checks.shape[0])), priors=priors)
    assert bits.decode_batch(np.zeros((0, 2)), priors=np.zeros((0, 3))).correction.shape == (0, 3)


def test_a_decoder_shows_its_problem_and_cannot_be_changed_through_it():
    decoder = nb.Decoder.from_detector_error_model(CIRCUIT)
    result = decoder.decode_batch(EVENTS)
    solved = result.correction[result.converged]
    np.testing.assert_array_equal(solved @ decoder.checks.T % 2, EVENTS[result.converged])
    np.testing.assert_array_equal(result.correction @ decoder.observables.T % 2, result.observables)
    decoder.checks.data[:] = decoder.observables.data[:] = 0
    assert decoder.checks.data.all() and decoder.observables.data.all()
    for array in (decoder.priors, *decoder.weights[0].values()):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0.5


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", ["bp4", "bp2", "circuit"])
def test_with_an_effort_a_shot_has_its_own_priors_in_any_company(kind, dtype):
    if kind == "circuit":
        decoder = nb.Decoder.from_circuit(memory_circuit("color3", error_rate=0.01))
    else:
        code = nb.Code.named("gb46")
        decoder = nb.Decoder.from_code(code, error_rate=0.1, algorithm=kind, effort="balanced")
    rng, shape = np.random.default_rng(0), (80, *decoder.priors.shape)
    priors = np.where(rng.random(shape) < 0.05, 0.3, decoder.priors * rng.random(shape))
    priors, trials = priors.astype(dtype), Trials(engine_of(decoder).problem)
    syndromes = trials.syndromes(trials.sample(80, np.random.SeedSequence(0)))
    spoiled = priors.copy()
    spoiled[70].flat[-1] = np.nan
    with pytest.raises(ValueError, match="between 0 and 1"):
        decoder.decode_batch(syndromes, priors=spoiled)
    batch = decoder.decode_batch(syndromes, priors=priors, soft=True)
    assert (batch.correction != decoder.decode_batch(syndromes).correction).any()
    for shot in range(0, 80, 3):
        alone = decoder.decode(syndromes[shot], priors=priors[shot], soft=True)
        np.testing.assert_array_equal(alone.correction, batch.correction[shot])
        np.testing.assert_allclose(alone.llr, batch.llr[shot], rtol=1e-5, atol=1e-5)
        assert alone.confidence == batch.confidence[shot]
