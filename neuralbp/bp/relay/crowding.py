"""How closely an error's faults crowd together, whether or not they share a check.

A solution can only be wrong where its faults lie along one logical operator, and so close by.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from neuralbp._jit.compiling import routine

_MOST_LINKS = 50_000_000


class Links(NamedTuple):
    """For each check, the others that it meets in a variable, and their share of those meetings."""

    start: np.ndarray
    other: np.ndarray
    share: np.ndarray


def links_of(checks: csr_array) -> Links:
    """A graph with too many links to list gets none."""
    support = checks.astype(np.bool_).astype(np.float64)
    if np.square(support.sum(axis=0)).sum() > _MOST_LINKS:
        support = csr_array(checks.shape)
    meetings = (support @ support.T).tocoo()
    meetings.data[meetings.row == meetings.col] = 0
    links = meetings.tocsr()
    links.eliminate_zeros()
    links.sort_indices()  # the order of a sum decides its rounding
    share = links.data / np.repeat(links.sum(axis=1), np.diff(links.indptr))
    return Links(links.indptr.astype(np.uint32), links.indices.astype(np.uint32), share)


@routine
def spread(links: Links, load: np.ndarray, passed: np.ndarray) -> None:
    """Each check passes its load on along its links."""
    for check in range(len(passed)):
        passed[check] = 0.0
    for check in range(len(load)):
        amount = load[check]
        if amount > 0:
            for k in range(links.start[check], links.start[check + 1]):
                passed[links.other[k]] += amount * links.share[k]


@routine
def peak_and_overlap(load: np.ndarray, passed: np.ndarray) -> tuple[float, float]:
    peak = overlap = 0.0
    for check in range(len(load)):
        peak = max(peak, passed[check])
        overlap += load[check] * passed[check]
    return peak, overlap
