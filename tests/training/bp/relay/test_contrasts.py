"""The patterns over a graph in which the search changes a relay's legs."""

import numpy as np
import pytest
from helpers import surface_circuit

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.problems.problem import Problem
from neuralbp.training.bp.relay.contrasts import contrasts_of, four_cycles


def test_four_cycles_are_counted_for_each_edge():
    checks = (np.random.default_rng(0).random((7, 12)) < 0.4).astype(int)
    graph = Problem.from_check_matrix(checks, error_rate=0.1).graph
    edges = set(map(tuple, graph.edges))
    expected = [
        sum(d != c and w != v and (c, w) in edges and (d, v) in edges for d, w in edges)
        for c, v in graph.edges
    ]
    assert four_cycles(graph).tolist() == expected and max(expected) > 1


@pytest.mark.parametrize(("detailed", "counts"), [(False, [3, 3]), (True, [6, 8])])
def test_contrasts_are_orthogonal_and_agree_between_variables_and_edges(detailed, counts):
    decoder = nb.Decoder.from_detector_error_model(surface_circuit(0.003, 5))
    graph = engine_of(decoder).problem.graph
    variables, edges = (c.patterns[:, c.classes] for c in contrasts_of(graph, detailed=detailed))
    assert [len(variables), len(edges)] == counts
    squares = np.diag([1] + [0.36] * (len(variables) - 1))
    np.testing.assert_allclose(variables @ variables.T / variables.shape[1], squares, atol=1e-9)
    np.testing.assert_allclose(edges[: len(variables)], variables[:, graph.edges[:, 1]])


def test_sites_that_are_all_alike_differ_only_in_their_turn():
    ring = np.eye(6, dtype=int) + np.roll(np.eye(6, dtype=int), 1, axis=1)
    graph = Problem.from_check_matrix(ring, error_rate=0.1).graph
    variables, edges = contrasts_of(graph, detailed=True)
    assert variables.patterns.tolist() == [[1]]
    assert edges.patterns[1, edges.classes] == pytest.approx([-0.6, 0.6] * 6)
