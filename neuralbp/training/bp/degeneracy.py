"""Errors that do nothing, and lightening a training target by them."""

import numpy as np
from scipy.sparse import csr_array

from neuralbp._jit.compiling import kernel
from neuralbp._util.arrays import binary_product
from neuralbp.bp.relay.clusters import null_triples
from neuralbp.problems.problem import Problem


def harmless_errors(problem: Problem) -> csr_array:
    """Light errors that flip neither a check nor an observable, one in each row."""
    count = problem.checks.shape[1]
    if problem.success == "coset":
        return problem.checks
    if problem.success == "exact":
        return csr_array((0, count), dtype=np.uint8)
    triples = null_triples(problem.checks)
    starts = np.arange(0, triples.size + 1, 3)
    errors = csr_array(
        (np.ones(triples.size, np.uint8), triples.ravel(), starts), shape=(len(triples), count)
    )
    return errors[binary_product(errors, problem.observables.T).sum(axis=1) == 0]


@kernel
def _descend(errors: np.ndarray, start: np.ndarray, qubit: np.ndarray, pauli: np.ndarray) -> None:
    for error in errors:
        lighter = True
        while lighter:
            lighter = False
            for check in range(len(start) - 1):
                change = 0
                for k in range(start[check], start[check + 1]):
                    old = np.int64(error[qubit[k]])
                    new = old ^ pauli[k]
                    change += (new & 1) + (new >> 1) - (old & 1) - (old >> 1)
                if change < 0:
                    lighter = True
                    for k in range(start[check], start[check + 1]):
                        error[qubit[k]] ^= pauli[k]


def lightened(errors: np.ndarray, stabilizers: csr_array) -> np.ndarray:
    """Equivalent (shots, N) Pauli errors that no single stabilizer gives fewer X and Z parts."""
    errors = np.array(errors, np.uint8, order="C")
    start, qubit = stabilizers.indptr.astype(np.int64), stabilizers.indices.astype(np.int64)
    _descend(errors, start, qubit, stabilizers.data)
    return errors
