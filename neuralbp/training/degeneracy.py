"""Errors that do nothing, by which a training target may be changed."""

import numpy as np
from scipy.sparse import csr_array, triu, vstack

from neuralbp.problem import Problem

_MOST_PAIRS = 50_000_000


def harmless_errors(problem: Problem) -> csr_array:
    """Light errors that flip neither a check nor an observable, one in each row.

    For a stabilizer code these are its checks. In a circuit, two faults often add up to a third.
    """
    count = problem.checks.shape[1]
    if problem.success == "coset":
        return problem.checks
    if (
        problem.success == "exact"
        or np.square(np.diff(problem.checks.indptr), dtype=float).sum() > _MOST_PAIRS
    ):
        return csr_array((0, count), dtype=np.uint8)
    symptoms = vstack([problem.checks, problem.observables]).tocoo()
    keys = np.random.default_rng(0).integers(2**63, size=symptoms.shape[0])
    hashes = np.zeros(count, np.int64)
    np.bitwise_xor.at(hashes, symptoms.col, keys[symptoms.row])
    meeting = problem.checks.astype(np.bool_)
    first, second = triu(meeting.T @ meeting, 1).nonzero()
    order, sums = np.argsort(hashes), hashes[first] ^ hashes[second]
    third = order[np.searchsorted(hashes, sums, sorter=order) % count]
    triples = np.sort(np.stack([first, second, third], axis=1)[hashes[third] == sums], axis=1)
    triples = np.unique(triples[(np.diff(triples) > 0).all(axis=1)], axis=0)
    starts = np.arange(0, triples.size + 1, 3)
    return csr_array(
        (np.ones(triples.size, np.uint8), triples.ravel(), starts), shape=(len(triples), count)
    )
