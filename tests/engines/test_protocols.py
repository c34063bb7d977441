"""What the shared code does for any kind of engine, shown on one that tries every error."""

import itertools
import pickle
import signal
import threading
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import stim
from helpers import H3, surface_circuit
from scipy.sparse import csr_array

import neuralbp as nb
from neuralbp.bp.kernels import batch
from neuralbp.decoder.decoder import engine_of
from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.priors import SparsePriors
from neuralbp.engines.protocols import USUAL, Engine, Plan, Spec, Summary
from neuralbp.engines.results import SparseResult
from neuralbp.engines.sections import Section, problem_section
from neuralbp.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class ExactSpec(Spec):
    problem: Problem
    provenance: dict = field(default_factory=dict)
    calls: list = field(default_factory=list)

    version, weights, adjustable, adjusted = 6, (), (), None
    summary = Summary("exact", "none", "none", "none", 1, 1, 1, 0, False)

    def section(self, *, hashed=False):
        return problem_section(self.problem, hashed=hashed)

    def portable(self):
        return self

    def on(self, problem):
        return replace(self, problem=problem)

    def template_section(self, *, hashed):
        return Section({}, {})


class ExactEngine(Engine, runs=ExactSpec):
    takes_packed = takes_sparse_priors = gives_confidence = gives_gaps = True
    trace = None

    def plan(self, shots, threads, by_shot, request):
        return Plan(threads, 3, sparse=True)

    def decode(self, syndromes, priors=None, request=USUAL):
        self.spec.calls.append((len(syndromes), type(priors), request))
        (checks, _, columns), shots = self.sizes, len(syndromes)
        if request.packed:
            syndromes = np.unpackbits(syndromes, axis=1, count=checks, bitorder="little")
        if isinstance(priors, SparsePriors):
            priors = priors.dense(self.own_priors)
        p = np.atleast_2d(self.own_priors if priors is None else priors)[:, None]
        errors = np.array(list(itertools.product([0, 1], repeat=columns)))
        fits = (errors @ self.problem.checks.T % 2 == syndromes[:, None]).all(axis=2)
        chances = np.where(errors, p, 1 - p).prod(axis=2) * fits
        best, flips = chances.argmax(axis=1), errors @ self.problem.observables.T % 2
        right = (chances * (flips[:, 0] == flips[best])).sum(axis=1) / chances.sum(axis=1)
        gaps = np.log(right / (1 - right))[:, None] if request.gaps else None
        # In no order, and with a pair of entries that cancel.
        places = np.append(np.flatnonzero(errors[best])[::-1], [0, 0] * bool(shots)).astype(int)
        outcome = fits.any(axis=1), np.ones(shots, int), flips[best].astype(np.uint8)
        return SparseResult.of((shots, columns), places, *outcome, None, right, gaps)


# Each round is a problem of its own: a detection is wrongly explained with a chance of WRONG.
MODEL = stim.DetectorErrorModel("repeat 4 {\nerror(0.1) D0\nerror(0.2) D0 L0\nshift_detectors 1\n}")
WRONG = np.array([0.1 * 0.2 / (0.1 * 0.2 + 0.9 * 0.8), 0.1 * 0.8 / (0.1 * 0.8 + 0.9 * 0.2)])
EVENTS = np.array(list(itertools.product([0, 1], repeat=4)), np.uint8)


@pytest.fixture
def exact():
    return nb.Decoder(ExactSpec(Problem.from_detector_error_model(MODEL)))


def expected_gaps():
    wrong = (1 - (1 - 2 * WRONG[EVENTS]).prod(axis=1)) / 2
    return np.log((1 - wrong) / wrong)[:, None]


@pytest.mark.parametrize("threads", [1, 2])
def test_pieces_are_joined_and_corrections_stay_sparse_until_they_are_read(exact, threads):
    result = exact.decode_batch(EVENTS, gaps=True, threads=threads)
    assert sorted(call[0] for call in engine_of(exact).spec.calls) == [1] + [3] * 5
    assert "correction" not in vars(result)
    np.testing.assert_allclose(result.gaps, expected_gaps())
    for each in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_array_equal(each.correction, np.kron(EVENTS, [0, 1]))
    assert exact.decode_batch(EVENTS).gaps is None


def test_a_lone_shot_has_plain_numbers_and_a_sparse_correction(exact):
    result = exact.decode(EVENTS[6], gaps=True)
    assert "correction" not in vars(result) and exact.decode(EVENTS[6]).gaps is None
    assert [type(x) for x in (result.converged, result.iterations)] == [bool, int]
    assert type(result.confidence) is float and result.observables.tolist() == [0]
    assert result.correction.tolist() == [0, 0, 0, 1, 0, 1, 0, 0]
    np.testing.assert_allclose(result.gaps, expected_gaps()[6])


def test_a_lone_shot_is_checked_in_any_form():
    decoder = nb.Decoder.from_check_matrix(H3, error_rate=0.1)
    frozen = np.array([1, 0], np.uint8)
    frozen.flags.writeable = False
    for shot in (np.array([True, False]), frozen.copy(), frozen, np.uint8([1, 1, 0])[::2]):
        assert decoder.decode(shot).correction.tolist() == [1, 0, 0]
    with pytest.raises(ValueError, match="holds the value 2"):
        decoder.decode(np.uint8([2, 0]))


def test_windows_wrap_any_engine(exact):
    windows = exact.for_detector_error_model(MODEL, window=1, commit=1, detectors_per_round=1)
    result = windows.decode_batch(EVENTS[:, :4], gaps=True)
    np.testing.assert_array_equal(result.correction, np.kron(EVENTS, [0, 1]))
    np.testing.assert_allclose(result.gaps, expected_gaps())
    # The last window has two rounds, and its two errors can cancel.
    last = (1 + (1 - 2 * WRONG[EVENTS[:, 2:]]).prod(axis=1)) / 2
    np.testing.assert_allclose(result.confidence, (1 - WRONG[EVENTS[:, :2]]).prod(axis=1) * last)


@pytest.mark.parametrize("window", [None, 1])
def test_an_engine_that_takes_sparse_priors_gets_them(exact, window):
    rounds = {"window": window, "detectors_per_round": window}
    decoder = exact.for_detector_error_model(MODEL, **rounds)
    flags = csr_array(np.tile([0.4, 0, 0, 0, 0, 0, 0.4, 0], (len(EVENTS), 1)))
    correction = decoder.decode_batch(EVENTS, priors=flags).correction
    np.testing.assert_array_equal(correction, EVENTS.repeat(2, axis=1) * [1, 0, 0, 1, 0, 1, 1, 0])
    assert {call[1] for call in engine_of(exact).spec.calls} - {type(None)} == {SparsePriors}


def test_packed_shots_are_unpacked_only_for_an_engine_that_needs_it(exact):
    packed = np.packbits(EVENTS, axis=1, bitorder="little") | 0xF0  # padding may be anything
    for decoder in (exact, nb.Decoder.from_circuit(MODEL, effort=None)):
        result = decode_in_pieces(engine_of(decoder), packed, threads=1, packed=True)
        np.testing.assert_array_equal(result.correction, np.kron(EVENTS, [0, 1]))
    assert all(request.packed for *_, request in engine_of(exact).spec.calls)


@pytest.mark.parametrize("options", [{}, {"legs": 2}, {"window": 1, "detectors_per_round": 1}])
def test_plain_bp_says_that_it_has_no_gaps(options):
    decoder = nb.Decoder.from_circuit(MODEL, effort=None, **options)
    for decode, events in [(decoder.decode, EVENTS[0]), (decoder.decode_batch, EVENTS)]:
        with pytest.raises(ValueError, match="no gaps.*effort="):
            decode(events, gaps=True)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals for threads")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "options",
    [{"max_iter": 10**6}, {"max_iter": 50, "legs": 2000}, {"max_iter": 50, "window": 3}],
    ids=["plain", "relay", "windows"],
)
def test_ctrl_c_ends_a_hard_batch(options, threads, monkeypatch):
    """A call of the kernel is short. After the signal, each thread may only finish its own."""
    rounds = 200 if "window" in options else 3
    decoder = nb.Decoder.from_circuit(surface_circuit(rounds=rounds), effort=None, **options)
    events = np.random.default_rng(0).random((4000, 8 * rounds)) < 0.5
    calls, decode, noticed = itertools.count(), batch._decode, threading.Event()

    def interrupting(*arguments):
        number = next(calls)
        if number == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        if number >= 2:
            noticed.wait(10)  # however busy the machine is
        assert number < 30, "the batch went on"
        return decode(*arguments)

    def handle(*_):
        noticed.set()
        raise KeyboardInterrupt

    monkeypatch.setattr(batch, "_decode", interrupting)
    before = signal.signal(signal.SIGINT, handle)
    try:
        with pytest.raises(KeyboardInterrupt):
            decoder.decode_batch(events, threads=threads)
    finally:
        signal.signal(signal.SIGINT, before)
    assert next(calls) < 20
