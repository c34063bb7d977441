"""Three columns that add up to zero. In a circuit, two faults often act like a third."""

import numpy as np
from scipy.sparse import csr_array, triu

_MOST_PAIRS = 50_000_000


def null_triples(checks: csr_array) -> np.ndarray:
    """(triples, 3) columns of a binary matrix, in order; none if there are too many to search."""
    if np.square(np.diff(checks.indptr), dtype=float).sum() > _MOST_PAIRS or not checks.nnz:
        return np.empty((0, 3), np.int64)
    entries, count = checks.tocoo(), checks.shape[1]
    keys = np.random.default_rng(0).integers(2**63, size=checks.shape[0])
    hashes = np.zeros(count, np.int64)
    np.bitwise_xor.at(hashes, entries.col, keys[entries.row])
    meeting = checks.astype(np.bool_)
    first, second = triu(meeting.T @ meeting, 1).nonzero()
    order, sums = np.argsort(hashes, kind="stable"), hashes[first] ^ hashes[second]
    third = order[np.searchsorted(hashes, sums, sorter=order) % count]
    triples = np.sort(np.stack([first, second, third], axis=1)[hashes[third] == sums], axis=1)
    return np.unique(triples[(np.diff(triples) > 0).all(axis=1)], axis=0)
