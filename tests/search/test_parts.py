import numpy as np
import pytest
from scipy.sparse import vstack

from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.problem import Problem
from neuralbp.search.parts import Parts


@pytest.mark.parametrize("code", ["surface3", "color5", "bb72", "gb46"])
def test_every_fault_is_one_part_or_the_sum_of_a_pair(code):
    problem = Problem.from_detector_error_model(memory_circuit(code, rounds=2))
    parts = Parts.of(problem)
    ours = vstack([parts.checks, parts.logicals]).toarray()
    ours = np.hstack([ours, ours[:, parts.pairs[:, 0]] ^ ours[:, parts.pairs[:, 1]]])
    theirs = vstack([problem.checks[parts.detector], problem.observables]).toarray()
    real = parts.faults[:, 1] < 0
    assert sorted(parts.faults[real, 0]) == list(range(theirs.shape[1]))
    np.testing.assert_array_equal(ours[:, real], theirs[:, parts.faults[real, 0]])
    assert parts.checks.nnz < 0.6 * problem.checks.nnz
    assert not ours[: parts.sector_checks, parts.sector_variables : parts.variables].any()
