"""The likelihood of detection events, as a product over windows (Vecchia's approximation).

A window is a set of detectors so small that the model's distribution on it can be computed exactly.
Each gives the probability of its lead, given its other detectors. A fault of probability p
has the *strength* −ln(1 − 2p). The mean of (−1)^parity over a set of detectors is exp(−s), where s
sums the strengths of the faults that change that parity. One Walsh–Hadamard transform gives s for
all subsets of a window, and another turns those means into the probabilities of its patterns.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.linalg import hadamard
from scipy.sparse import csc_array, csr_array, diags_array

EMPTY = -1
_MOST_PER_DETECTOR = 6
_BITS = (12, 10, 8)  # wider windows fit no better
_MOST_PATTERNS = 2**22
_CELLS_PER_BLOCK = 2**15  # stay in the processor's cache
_FLOOR = 1e-11  # above rounding; also the most that a pattern outside the model can cost


def _affinity(checks: csc_array, chances: np.ndarray) -> csr_array:
    """About the correlation of each two detectors."""
    shared = checks @ diags_array(chances) @ checks.T
    scale = diags_array(1 / np.sqrt(shared.diagonal() + 1e-12))
    return csr_array(scale @ shared @ scale)


def _packed(lead: int, faults: list[list[int]], bits: int) -> list[set[int]]:
    """Each fault goes whole into the window that it enlarges least."""
    windows = [{lead}]
    for fault in faults:
        growth = [len(set(fault) - window) for window in windows]
        fitting = [i for i, window in enumerate(windows) if len(window) + growth[i] <= bits]
        if fitting:
            windows[min(fitting, key=growth.__getitem__)].update(fault)
        elif len(windows) < _MOST_PER_DETECTOR and len(fault) <= bits:
            windows.append(set(fault))
    return windows


def choose_windows(checks: csc_array, chances: np.ndarray, bits: int, most: int) -> np.ndarray:
    """(windows, bits) detectors: a *lead*, and then earlier ones that tell most about it.

    A lead has as many windows as it takes to hold the likeliest faults that end on it. Places that
    are left over are `EMPTY`. If there would be more than `most` windows, the leads are a sample.
    """
    affinity, sizes = _affinity(checks, chances), np.diff(checks.indptr)
    seen = np.flatnonzero(sizes)
    last = checks.indices[checks.indptr[seen + 1] - 1]
    order = np.lexsort((-chances[seen], last))
    starts = np.searchsorted(last[order], np.arange(checks.shape[0] + 1))
    rows: list[list[int]] = []
    for lead in np.random.default_rng(0).permutation(np.unique(checks.indices)).tolist():
        if len(rows) >= most:
            break
        ending = seen[order[starts[lead] : starts[lead + 1]]]
        faults = [checks.indices[checks.indptr[f] : checks.indptr[f + 1]].tolist() for f in ending]
        near = affinity[[lead]] @ affinity
        ranked = near.indices[np.argsort(-near.data, kind="stable")]
        earlier = ranked[ranked < lead][:bits].tolist()
        for window in _packed(lead, faults, bits):
            filled = [lead, *sorted(window - {lead}), *(d for d in earlier if d not in window)]
            rows.append((filled + [EMPTY] * bits)[:bits])
    return np.array(sorted(rows), np.int64).reshape(-1, bits)


def windows_within(checks: csc_array, chances: np.ndarray) -> np.ndarray:
    """The widest windows that cover the model within a fixed number of patterns."""
    for bits in _BITS:
        most = _MOST_PATTERNS >> bits
        if bits == _BITS[-1] or checks.shape[0] < most:
            windows = choose_windows(checks, chances, min(bits, checks.shape[0]), most)
            if len(windows) < most:
                break
    return windows


def strength_of(chances: np.ndarray) -> np.ndarray:
    return np.asarray(-np.log1p(-2 * chances))


def chance_of(strengths: np.ndarray) -> np.ndarray:
    return np.asarray(-np.expm1(-strengths) / 2)


@cache
def _hadamard(bits: int) -> np.ndarray:
    return np.asarray(hadamard(2**bits, dtype=np.float64))


def _transform(cells: np.ndarray, bits: int) -> np.ndarray:
    """Of each run of 2^bits cells, a few bits at a time, as matrix products."""
    done = min(bits, 4)
    cells = cells.reshape(-1, 2**done) @ _hadamard(done)
    while done < bits:
        step = min(bits - done, 3)
        cells, done = _hadamard(step) @ cells.reshape(-1, 2**step, 2**done), done + step
    return cells.reshape(-1, 2**bits)


class Patterns:
    """How often each pattern of each window occurs in (shots, detectors) events."""

    def __init__(self, windows: np.ndarray, events: np.ndarray) -> None:
        self.shots, bits = len(events), windows.shape[1]
        by_detector, cells, counts = np.ascontiguousarray(events.T), [], []
        for index, window in enumerate(windows):
            pattern = np.zeros(self.shots, np.uint16)
            for bit, detector in enumerate(window[window != EMPTY]):
                pattern |= by_detector[detector].astype(np.uint16) << bit
            histogram = np.bincount(pattern)
            cells.append((index << bits) + np.flatnonzero(histogram))
            counts.append(histogram[histogram > 0])
        self.cells, self.counts = np.concatenate(cells), np.concatenate(counts)


class Likelihood:
    def __init__(self, checks: csc_array, windows: np.ndarray) -> None:
        self.windows, self.bits = windows, windows.shape[1]
        window, bit = np.nonzero(windows != EMPTY)
        entries = 1 << bit, (window, windows[window, bit])
        patterns = (csr_array(entries, shape=(len(windows), checks.shape[0])) @ checks).tocoo()
        cells = (patterns.row.astype(np.int64) << self.bits) + patterns.data
        order = np.argsort(cells, kind="stable")
        self._cells, self._faults = cells[order], patterns.col[order]
        total = len(windows) << self.bits
        self._bounds = np.append(np.arange(0, total, max(_CELLS_PER_BLOCK, 1 << self.bits)), total)

    def __call__(self, strengths: np.ndarray, patterns: Patterns) -> tuple[float, np.ndarray]:
        """The log-likelihood, and its gradient in the strengths."""
        total, slopes, bits = 0.0, np.empty(len(self._cells)), self.bits
        edges = (np.searchsorted(cells, self._bounds) for cells in (self._cells, patterns.cells))
        for (start, stop), ours, theirs in zip(*map(pairwise, (self._bounds, *edges)), strict=True):
            faults, data, size = slice(*ours), slice(*theirs), stop - start
            cells, seen = self._cells[faults] - start, patterns.cells[data] - start
            sums = _transform(np.bincount(cells, strengths[self._faults[faults]] / 2, size), bits)
            means = np.exp(sums - sums[:, :1])
            chances, counts = _transform(means, bits).ravel(), patterns.counts[data]
            joint = chances[seen] + _FLOOR * 2**bits
            given = joint + chances[seen ^ 1] + _FLOOR * 2**bits
            total += counts @ np.log(joint / given)
            back = np.zeros(size)
            back[seen] = counts / joint - counts / given
            back[seen ^ 1] -= counts / given
            back = _transform(_transform(back, bits) * means, bits).ravel()
            slopes[faults] = (back[cells] - back[cells >> bits << bits]) / 2
        return total, np.bincount(self._faults, slopes, len(strengths))
