import numpy as np
import pytest
from helpers import depolarize, pauli_syndromes

import neuralbp as nb
from neuralbp.problems.codes import constructions
from neuralbp.problems.codes.overcomplete import light_stabilizers
from neuralbp.problems.problem import Problem
from neuralbp.training.bp.symmetry import classes_of

PARAMETERS = {
    "five_qubit": (5, 1), "hgp129": (129, 28), "bicycle256": (256, 32), "bicycle800": (800, 400),
    "gb46": (46, 2), "gb48": (48, 6), "gb126": (126, 28), "gb254": (254, 28), "bb72": (72, 12),
    "gross": (144, 12), "bb288": (288, 12), "ghp882": (882, 24), "toric8": (128, 2),
}  # fmt: skip


@pytest.mark.parametrize("name", PARAMETERS)
def test_catalogue_parameters_and_logicals(name):
    code = nb.Code.named(name)
    assert (code.n, code.k) == PARAMETERS[name]
    assert not pauli_syndromes(code.checks, code.logicals).any()
    pairing = np.roll(np.eye(2 * code.k), code.k, axis=1)
    np.testing.assert_array_equal(pauli_syndromes(code.logicals, code.logicals), pairing)


def test_redundant_rows_and_y_entries():
    code = nb.Code.from_paulis(["XXXX", "YYYY", "ZZZZ", "IIII"])
    assert (code.k, code.checks[:, 0].tolist()) == (2, [1, 3, 2, 0])
    assert nb.Code.from_paulis(["XX", "ZZ"]).k == 0


def test_planar_and_toric_codes():
    codes = [nb.Code(build(4)) for build in (constructions.surface, constructions.toric)]
    assert [(code.n, code.k) for code in codes] == [(25, 1), (32, 2)]


def test_mackay_matrix_is_regular_without_four_cycles():
    h = constructions.mackay(400, 301).astype(int)
    assert set(h.sum(axis=0)) == {3}
    assert set(h.sum(axis=1)) == {3, 4}
    assert np.triu((h.T @ h).toarray(), 1).max() == 1
    with pytest.raises(ValueError, match="four-cycles"):
        constructions.mackay(100, 6)


def test_checks_that_do_not_commute_are_named():
    with pytest.raises(ValueError, match="Checks 1 and 2 .* do not commute"):
        nb.Code.from_paulis(["IIX", "XII", "ZII"])


def test_a_pair_that_fits_only_transposed_says_so():
    checks = nb.Code(constructions.surface(3)).checks
    with pytest.raises(ValueError, match="transpose"):
        nb.Code.from_css(checks[:6].T, checks[6:].T // 2)


def test_the_search_finds_the_lightest_stabilizers():
    code = nb.Code(constructions.toric(4))
    combinations = light_stabilizers(code, 64).toarray().astype(int)
    x, z = (combinations @ part % 2 for part in (code.checks & 1, code.checks >> 1))
    assert set((x | z).sum(axis=1)) == {6}
    assert len(np.unique(x + 2 * z, axis=0)) == 64


@pytest.mark.parametrize("algorithm", ["bp4", "bp2"])
def test_overcomplete_decoders_take_measured_syndromes_and_fail_less(algorithm):
    code = nb.Code.named("gb46")
    options = {"error_rate": 0.06, "schedule": "parallel", "max_iter": 6, "algorithm": algorithm}
    plain = nb.Decoder.from_code(code, **options)
    extended = nb.Decoder.from_code(code, overcomplete=300, prior_rate=0.3, **options)
    syndromes = pauli_syndromes(code.checks, depolarize(200, 46, 0.06))
    result = extended.decode_batch(syndromes)
    assert (pauli_syndromes(code.checks, result.correction) == syndromes)[result.converged].all()
    assert nb.simulate(extended).interval[1] < nb.simulate(plain).interval[0]


@pytest.mark.parametrize(("name", "classes"), [("gross", 12), ("toric8", 8), ("bicycle256", 32)])
def test_edges_are_grouped_by_the_codes_shifts(name, classes):
    graph = Problem.from_code(nb.Code.named(name), error_rate=0.1).graph
    assert len(np.unique(classes_of(graph)[0].edges)) == classes
