"""The lightest failures, checked by decoding them again."""

import numpy as np
import pytest
import stim
from helpers import pauli_syndromes, surface_circuit

import neuralbp as nb


def failures(decoder, noise=None, decodes=20_000, **options):
    return nb.failures(decoder, noise, None, max_decodes=decodes, threads=1, **options)


def test_a_circuits_failures_are_wrong_minimal_and_in_order():
    circuit = surface_circuit(0.002, distance=5)
    decoder = nb.Decoder.from_circuit(circuit, effort="fast")
    found, cost = failures(decoder, circuit, 8000, limit=20), np.log(1 / decoder.priors - 1)
    order = [(len(each.faults), round(each.cost, 6)) for each in found]
    assert order == sorted(order) and order[0][0] <= 3
    assert len({tuple(each.faults) for each in found}) == len(found) > 10
    checks, observables = decoder.checks.toarray(), decoder.observables.toarray()
    for each in found:
        sets = [each.faults, *(np.delete(each.faults, n) for n in range(len(each.faults)))]
        result = decoder.decode_batch([checks[:, x].sum(axis=1) % 2 for x in sets])
        wrong = result.observables[:, 0] != [observables[0, x].sum() % 2 for x in sets]
        assert wrong[0] and not wrong[1:].any()
        assert np.flatnonzero(result.correction[0]).tolist() == each.answer.tolist()
        assert each.excess == pytest.approx(cost[each.answer].sum() - cost[each.faults].sum())


def test_each_explanation_has_the_symptoms_of_its_fault():
    circuit = surface_circuit()
    checks = nb.Decoder.from_circuit(circuit, effort=None).checks.toarray()
    found = failures("pymatching", circuit, 300_000, limit=400)
    assert found[0].answer is None and np.isnan(found[0].excess)
    explained = {str(x): (x, n) for y in found for x, n in zip(y.explain(), y.faults, strict=True)}
    assert sum(place.gate == "DEPOLARIZE2" for place, _ in explained.values()) > 20
    for place, column in explained.values():
        if place.gate == "DEPOLARIZE2":
            quiet = circuit.flattened().without_noise()
            ticks = [at for at, entry in enumerate(quiet) if entry.name == "TICK"]
            error = stim.Circuit(f"E(1) {place.flips.removeprefix('applies ').replace('*', ' ')}")
            faulty = quiet[: ticks[place.tick]] + error + quiet[ticks[place.tick] :]
            assert (faulty.compile_detector_sampler().sample(1)[0] == checks[:, column]).all()
    with pytest.raises(ValueError, match="No fault of this circuit"):
        found[0].explain(circuit.without_noise())


def test_a_wrong_measurement_is_explained():
    circuit = stim.Circuit("R 0 1\nTICK\nM 1\nMPP(0.1) Z0*Z1\nOBSERVABLE_INCLUDE(0) rec[-1]")
    [found] = failures(nb.Decoder.from_circuit(circuit, effort=None), circuit)
    assert str(*found.explain()) == "tick 1: MPP Z0*Z1 flips measurement 1"


def test_a_codes_failures_come_with_their_paulis():
    code = nb.Code.named("hgp129")
    decoder = nb.Decoder.from_code(code, error_rate=0.003, schedule="parallel", max_iter=12)
    found = failures(decoder, limit=30)
    assert [len(each.faults) for each in found] == [1] * 30
    errors = np.zeros((30, code.n), np.uint8)
    for error, each in zip(errors, found, strict=True):
        error[each.faults] = each.paulis
    result = decoder.decode_batch(pauli_syndromes(code.checks, errors))
    assert pauli_syndromes(code.logicals, errors ^ result.correction).any(axis=1).all()
    assert min(each.excess for each in found) > 0
    assert (result.correction[0, found[0].answer] == found[0].answer_paulis).all()
    with pytest.raises(ValueError, match="Only a circuit"):
        found[0].explain()


def test_heavy_failures_are_found_and_none_without_noise():
    decoder = nb.Decoder.from_check_matrix(
        np.eye(30, 31) + np.eye(30, 31, 1), error_rate=0.01, method="min_sum"
    )
    assert {len(each.faults) for each in failures(decoder)} == {16}
    assert failures(decoder, 0) == []
