"""Errors that do nothing, by which a training target may be changed."""

import numpy as np
from scipy.sparse import csr_array

from neuralbp._util.arrays import binary_product
from neuralbp.bp.relay.triples import null_triples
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
