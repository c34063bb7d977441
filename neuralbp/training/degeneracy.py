"""Errors that do nothing, and an error's equivalent that lies nearest to an answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from neuralbp._jit.compiling import kernel
from neuralbp._util.arrays import binary_product
from neuralbp.bp.relay.clusters import null_triples
from neuralbp.nn.stopping import Aim
from neuralbp.problems.graph import Graph
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import any_parity, columns_of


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


class Targets:
    """For a module whose loss speaks of the `bits` of an error, which `bits_of` gives."""

    def __init__(
        self, problem: Problem, bits: Graph, bits_of: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._bits_of, self._logicals = bits_of, columns_of(bits.logicals, quaternary=False)
        if problem.success == "coset":
            self._harmless = csr_array(bits_of(problem.checks.toarray()))
        else:
            self._harmless = harmless_errors(
                replace(
                    problem, checks=bits.checks, observables=bits.logicals, error_columns=None,
                    channel=np.zeros((len(bits.prior), 1)), combinations=None,
                )
            )  # fmt: skip

    def aim_at(self, errors: np.ndarray) -> Aim:
        """A right answer is its own target."""
        truth = self._bits_of(errors)

        def aim(shots: np.ndarray, answers: np.ndarray, solved: np.ndarray) -> tuple[Any, Any]:
            away = np.ascontiguousarray(truth[shots] ^ answers)
            failed = ~solved | any_parity(self._logicals, away)
            targets = answers.copy()
            targets[failed] ^= lightened(away[failed], self._harmless)
            return targets, failed

        return aim
