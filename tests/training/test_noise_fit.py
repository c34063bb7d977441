"""The fit of a model to detection events, and the model that is written."""

import itertools

import numpy as np
import pymatching
import pytest
import stim
from scipy.sparse import csc_array
from scipy.special import expit

from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import shipped_weights
from neuralbp.search.judge import FEATURES, GAIN, RISK
from neuralbp.training.recorded import likelihood as windowing
from neuralbp.training.recorded.fitting import Fit, with_chances
from neuralbp.training.recorded.likelihood import (
    EMPTY,
    Likelihood,
    Patterns,
    choose_windows,
    strength_of,
    windows_within,
)
from neuralbp.training.recorded.model_file import model_text
from neuralbp.training.recorded.new_faults import Fault, faults_of, find_new_faults, with_faults
from neuralbp.training.recorded.outcomes import Calibration, Outcomes, is_no_worse
from neuralbp.training.recorded.sharing import Layout

CHANNELS = ("after_clifford_depolarization", "before_measure_flip_probability")


def circuit_of(task="surface_code:rotated_memory_z", rounds=4, distance=3):
    noise = dict.fromkeys(CHANNELS, 0.008)
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **noise)


def layout_of(block):
    return Layout.of(block.get_detector_coordinates())


def events_of(problem, shots, seed=0):
    rng = np.random.default_rng(seed)
    errors = rng.random((len(problem.channel), shots), np.float32) < problem.channel
    return np.ascontiguousarray((problem.checks @ errors.view(np.uint8)).T & 1)


def test_windows_that_hold_all_earlier_detectors_give_the_exact_likelihood_and_its_gradient():
    rng = np.random.default_rng(0)
    checks, chances = rng.random((6, 10)) < 0.4, rng.uniform(0.02, 0.3, 10)
    checks[:, :6] |= np.eye(6, dtype=bool)
    errors = np.array(list(itertools.product([0, 1], repeat=10)))
    fired = errors @ checks.T & 1
    exact = np.bincount(fired @ 2 ** np.arange(6), np.where(errors, chances, 1 - chances).prod(1))
    events = fired[rng.integers(len(fired), size=50)].astype(np.uint8)
    windows = np.array([[*range(lead, -1, -1), *[EMPTY] * (5 - lead)] for lead in range(6)])
    likelihood, patterns = Likelihood(csc_array(checks * 1), windows), Patterns(windows, events)
    total, slopes = likelihood(strengths := strength_of(chances), patterns)
    assert total == pytest.approx(np.log(exact[events @ 2 ** np.arange(6)]).sum())
    nudged = [likelihood(strengths + step, patterns)[0] for step in 1e-7 * np.eye(10)]
    assert slopes == pytest.approx((np.array(nudged) - total) / 1e-7, rel=1e-3, abs=1e-3)


def test_every_fault_lies_whole_in_a_window_and_large_models_get_a_bounded_sample(monkeypatch):
    problem = Problem.from_detector_error_model(circuit_of())
    checks, chances = csc_array(problem.checks), problem.channel[:, 0]
    windows = [set(window) for window in choose_windows(checks, chances, 8, 1000).tolist()]
    assert all(any({*fault.detectors} <= w for w in windows) for fault in faults_of(problem))
    monkeypatch.setattr(windowing, "_MOST_PATTERNS", 10 * 2**8)
    count, bits = windows_within(checks, chances).shape
    assert bits == 8
    assert 10 <= count < 16


def test_a_fault_shares_a_site_with_its_repetitions_and_a_shape_with_its_translations():
    model = stim.DetectorErrorModel(
        "\n".join(f"detector({d % 3}, {d // 3}) D{d}" for d in range(15))
        + "\nerror(.1) D3 D4\nerror(.1) D3 D6\nerror(.1) D4 D5\nerror(.1) D6 D7\nerror(.1) D12 D13"
    )
    problem = Problem.from_detector_error_model(model)
    classes = layout_of(model).classes(csc_array(problem.checks), problem.channel[:, 0])
    assert (classes["site"] == classes["site"][0]).tolist() == [True, False, False, True, False]
    assert (classes["shape"] == classes["shape"][0]).tolist() == [True, False, True, True, False]


@pytest.mark.parametrize("has_coordinates", [True, False])
def test_the_fit_finds_the_true_probabilities(has_coordinates):
    given = Problem.from_detector_error_model(circuit := circuit_of())
    degree = np.diff(csc_array(given.checks).indptr)
    true = with_chances(given, given.channel[:, 0] * np.array([0, 3, 1.5, 0.4, 0.4])[degree])
    events = events_of(true, 20_000)
    layout = layout_of(circuit) if has_coordinates else Layout.of(dict.fromkeys(range(32), ()))
    fit = Fit(given, layout, events[:16_000], events[16_000:])
    learned = fit.likeliest(1.0, seconds=600)

    def distance(problem):
        return np.average(abs(np.log(problem.channel / true.channel)), weights=true.channel)

    assert distance(learned) < 0.15 < 0.6 < distance(given)
    best, ours, theirs = map(fit.held_out_likelihood, (true, learned, given))
    assert best - ours < 0.05 * (best - theirs)


def test_gauges_and_faults_that_are_certain_or_unseen_keep_their_probabilities():
    text = "error(.5) D0 D1\nerror(1) D2\nerror(.01) L0\nerror({}) D1 L0\nerror({}) D2 D3"
    given, true = (
        Problem.from_detector_error_model(stim.DetectorErrorModel(text.format(p, p)))
        for p in (0.01, 0.05)
    )
    events = events_of(true, 8000)
    fit = Fit(given, Layout.of(dict.fromkeys(range(4), ())), events, events)
    learned = fit.likeliest(1.0, seconds=600).channel
    assert learned == pytest.approx(true.channel, rel=0.15)
    assert (learned == given.channel).sum() == 3


def test_missing_faults_are_found_with_their_observables_and_none_in_a_right_model():
    given = Problem.from_detector_error_model(circuit := circuit_of("repetition_code:memory", 8, 5))
    boundary = next(f for f in faults_of(given) if f.observables and f.detectors[0] > 12)
    crosstalk = boundary ^ Fault((boundary.detectors[0] + 5, boundary.detectors[0] + 6), ())
    long_edges = {Fault((d, d + 12), ()): 0.01 for d in range(1, 24, 4)}
    true = with_faults(given, long_edges | {crosstalk: 0.02})
    before, after = ([faults_of(each)[c] for c in each.error_columns] for each in (given, true))
    assert before == after and (given.error_columns != true.error_columns).any()
    events = events_of(true, 20_000)
    found = find_new_faults(given, layout_of(circuit), events, seconds=600)
    assert {*long_edges, crosstalk} <= found.keys()
    assert [found[edge] for edge in long_edges] == pytest.approx([0.01] * 6, rel=0.2)
    assert find_new_faults(true, layout_of(circuit), events, seconds=600) == {}


@pytest.mark.parametrize("form", ["circuit", "whole model", "colour code"])
def test_the_written_model_is_the_learned_problem_with_coordinates_and_decomposition(form):
    origin = circuit_of("color_code:memory_xyz", 3, 5) if form == "colour code" else circuit_of()
    origin = origin.detector_error_model() if form == "whole model" else origin
    given = Problem.from_detector_error_model(origin)
    first, *_, last = (fault for fault in faults_of(given) if len(fault.detectors) == 2)
    factors = np.random.default_rng(0).uniform(0.5, 2, len(given.channel))
    learned = with_faults(with_chances(given, given.channel[:, 0] * factors), {first ^ last: 0.01})
    model = stim.DetectorErrorModel(model_text(learned, origin))
    learned.require_same_structure(read := Problem.from_detector_error_model(model))
    assert read.channel == pytest.approx(learned.channel, rel=1e-12)
    assert model.get_detector_coordinates() == origin.get_detector_coordinates()
    if form != "colour code":
        pymatching.Matching.from_detector_error_model(model, enable_correlations=True)


def test_tags_are_written_as_they_came():
    origin = stim.DetectorErrorModel("error[a (b) {0} D7](0.1) D0 L0\ndetector[c](1, 2) D0")
    learned = with_chances(Problem.from_detector_error_model(origin), np.array([0.25]))
    expected = "error[a (b) {0} D7](0.25) D0 L0\ndetector[c](1, 2) D0\n"
    assert model_text(learned, origin) == expected


def test_calibration_corrects_the_risk_and_leaves_the_stopping_alone():
    rng, judge = np.random.default_rng(0), shipped_weights()[1]
    stated = rng.normal(-3, 2, 40_000)
    failed = rng.random(len(stated)) < expit(0.7 * stated + 1)
    calibrated = Calibration.of(expit(-stated), failed).applied_to(judge)
    features = rng.random((20, len(FEATURES)))
    before, after = (j.log_odds(features) for j in (judge, calibrated))
    assert expit(after[:, RISK]) == pytest.approx(expit(0.7 * before[:, RISK] + 1), abs=0.02)
    assert after[:, GAIN] == pytest.approx(before[:, GAIN])


@pytest.mark.parametrize(
    ("errors", "knows_them", "is_kept"),
    [(100, False, True), (102, True, True), (102, False, False), (130, True, False)],
)
def test_more_errors_pass_only_by_chance_and_with_a_better_confidence(errors, knows_them, is_kept):
    def outcomes(failed, sharpness):
        return Outcomes(failed, expit(2 - sharpness * failed))

    shots = np.arange(1000)
    ours = outcomes(shots < errors, 2.0 * knows_them)
    assert is_no_worse(ours, outcomes(shots < 100, 1.0)) == is_kept
