"""No floor: the walks and the exhaustive search get light errors right."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import stim
from helpers import settled
from scipy.sparse import csr_array, eye_array

import neuralbp as nb
from benchmarks.circuits.floor import connected_sets, heavier_answers, heavy_code, search_failures
from neuralbp.decoder.decoder import engine_of
from neuralbp.search.efforts import shipped_weights
from neuralbp.search.judge import SearchJudge
from neuralbp.search.policy import Policy
from neuralbp.search.spec import EFFORTS
from neuralbp.training.effort.logic import logic_circuit

COLOR = nb.memory_circuit("color7", rounds=3, error_rate=0.001)


def changed(decoder, **settings):
    return nb.Decoder(replace(engine_of(decoder).spec, **settings))


def costs_of(decoder):
    return np.log((1 - decoder.priors) / decoder.priors)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("name", ["cnot3", "color_gates3", "honeycomb4", "xyz3"])
def test_no_single_fault_gets_a_costlier_answer_in_another_class(name, effort):
    circuit = logic_circuit(name, noise="si1000", error_rate=0.002)
    decoder = nb.Decoder.from_circuit(circuit, effort=effort)
    singles = csr_array(eye_array(len(decoder.priors), dtype=np.uint8))
    assert search_failures(decoder, singles, 1e-6).tolist() == []


@pytest.mark.parametrize("effort", EFFORTS)
def test_one_likelier_fault_beats_two(effort):
    model = "error(0.03) D5 L0 L1 L2\nerror(0.004) D1 D2 D4 D5 L1 L2\nerror(0.01) D1 D2 D4"
    decoder = nb.Decoder.from_circuit(stim.DetectorErrorModel(model), effort=effort)
    result = decoder.decode([0, 1, 1, 0, 1, 1])
    assert np.flatnonzero(result.correction).tolist() == [decoder.columns[1]]
    assert result.confidence < 0.97  # the other two have 7% of the odds


def test_connected_sets_that_the_legs_alone_get_wrong_are_right():
    decoder = nb.Decoder.from_circuit(COLOR, effort="fast")
    sets = connected_sets(decoder, 3, 6000, seed=0)
    legs_alone = changed(decoder, settling_steps=0, review_steps=0, light_faults=0)
    assert len(search_failures(legs_alone, sets, 3)) >= 8
    assert len(search_failures(decoder, sets, 3)) == 0
    walks_alone = changed(decoder, settling_steps=0, light_faults=0)
    assert (
        len(search_failures(walks_alone, sets, 3)) <= len(search_failures(legs_alone, sets, 3)) / 3
    )


@pytest.mark.parametrize("paulis", ["X", "XYZ"])
@pytest.mark.parametrize("name", ["golay", "reed_muller64"])
def test_codes_with_heavy_checks_get_no_heavier_answer(name, paulis):
    decoder = nb.Decoder.from_code(heavy_code(name), error_rate=0.01, effort="fast")
    assert heavier_answers(decoder, 3, paulis, 300, seed=0) == 0


@pytest.mark.parametrize("seed", range(12))
def test_the_exhaustive_search_finds_the_cheapest_set_of_up_to_four(seed):
    rng = np.random.default_rng(seed)
    checks, rates = rng.integers(2, size=(13, 22)), rng.uniform(0.005, 0.02, 22)
    decoder = nb.Decoder.from_check_matrix(
        checks, error_rate=rates, effort="fast", legs=1, max_iter=1
    )
    decoder = changed(decoder, settling_steps=0, review_steps=0)
    chosen = [each for size in range(1, 5) for each in itertools.combinations(range(22), size)]
    errors = np.array([np.isin(np.arange(22), each) for each in chosen[:: 9 + seed]])
    result = decoder.decode_batch(errors @ checks.T % 2)
    # A class with several light solutions may win by up to the logarithm of their number.
    excess = (result.correction - errors * 1.0) @ costs_of(decoder)
    assert result.converged.all() and excess.max() < 1.5 and (excess > 1e-3).mean() < 0.02


@pytest.mark.parametrize("seed", range(6))
def test_what_walks_settle_on_a_ring_is_the_cheaper_of_its_two_solutions(seed):
    rng = np.random.default_rng(seed)
    checks, rates = np.eye(12) + np.roll(np.eye(12), 1, axis=1), rng.uniform(0.003, 0.03, 12)
    decoder = nb.Decoder.from_check_matrix(
        checks, error_rate=rates, observables=np.eye(1, 12), effort="fast"
    )
    errors = np.array(list(itertools.product((0, 1), repeat=12)))[:2048]
    decoder, events = changed(decoder, settling_threshold=1e6), errors @ checks.T % 2
    result = decoder.decode_batch(events)
    lead = (1 - 2.0 * result.correction) @ costs_of(decoder)
    assert settled(decoder, events)[result.correction.sum(axis=1) <= 2].all()
    assert lead.min() > -1e-3


def test_most_shots_at_a_low_rate_need_no_leg_and_get_the_legs_prediction():
    decoder = nb.Decoder.from_circuit(COLOR)
    events = COLOR.compile_detector_sampler(seed=0).sample(4000)
    ours, theirs = (d.decode_batch(events) for d in (decoder, changed(decoder, settling_steps=0)))
    easy = settled(decoder, events)
    assert easy.mean() > 0.9 and (ours.iterations[easy] == 1).all()
    np.testing.assert_array_equal(ours.observables[easy], theirs.observables[easy])
    np.testing.assert_array_equal((decoder.checks @ ours.correction.T % 2).T, events)


def test_where_every_sector_has_observables_the_local_search_is_as_cheap_as_the_legs():
    """A sector without any is solved first and never revisited, as it changes no prediction."""
    model = nb.Decoder.from_circuit(COLOR)
    observables = np.random.default_rng(0).integers(2, size=(1, model.checks.shape[0]))
    both = np.vstack([model.observables.toarray(), observables @ model.checks % 2])
    options = {"error_rate": model.priors, "observables": both, "effort": "balanced"}
    decoder = nb.Decoder.from_check_matrix(model.checks, **options)
    events = COLOR.compile_detector_sampler(seed=0).sample(4000)
    ours, theirs = (d.decode_batch(events) for d in (decoder, changed(decoder, settling_steps=0)))
    assert settled(decoder, events).mean() > 0.8
    excess = (ours.correction - theirs.correction * 1.0) @ costs_of(decoder)
    assert excess.mean() < 0.1


def test_the_shipped_weights_beat_untrained_ones():
    """On a code that the legs were not trained on. On circuits they gain little in errors."""
    decoder = nb.Decoder.from_code(nb.Code.named("bicycle256"), error_rate=0.05, effort="fast")
    ours, theirs = (
        nb.simulate(each, max_shots=2000, max_errors=None)
        for each in (decoder, changed(decoder, policy=Policy.untrained()))
    )
    assert ours.interval[1] < theirs.interval[0] / 2 and ours.iterations < theirs.iterations / 2


def test_the_shipped_judge_beats_a_blind_one():
    circuit = nb.memory_circuit("color5", error_rate=0.003)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(8000, separate_observables=True)
    shipped = nb.Decoder.from_circuit(circuit, effort="fast")
    blind = SearchJudge(*(0 * layer for layer in shipped_weights()[1]))

    def wrong_and_risk(**settings):
        result = changed(shipped, **settings).decode_batch(events)
        return (result.observables != flips)[:, 0], 1 - result.confidence

    (wrong, risk), (blindly, guess) = wrong_and_risk(), wrong_and_risk(judge=blind)
    assert np.mean((wrong - risk) ** 2) < np.mean((blindly - guess) ** 2) / 3
