"""Detectors that are heralds, found from a model's matrices alone, and the model without them.

An erasure appears in a model as a few columns that all fire one detector, the *herald*, and that
otherwise differ by the Paulis of a qubit. BP is poor at that: the herald's check ties both sectors
together with four-cycles. So one column is named the *pivot*, and is taken to occur whenever the
herald fires. What remains are the columns' differences from it, a small group of ordinary faults
whose chances depend on the herald. That holds for any detector with such columns, so one that only
looks like a herald does no harm.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array

from neuralbp._util.arrays import binary_product, column_hashes
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem

#: The columns of a herald of one qubit, and of one that erases two.
_DEGREES = (1, 2, 3, 4, 7, 8, 15, 16)
# From the surest sign of a herald to the weakest. Without the herald, its columns are all the
# elements of a group, equally likely or not; or they merely lie in one.
_ERASURE, _CLOSED, _OPEN = range(3)
_FEW = 4  # fewer can be most of the detectors by chance
_LEAST_BIAS = 1e-12  # of a parity, below which it counts as a coin toss


class _Candidates(NamedTuple):
    detector: np.ndarray
    sign: np.ndarray
    outcomes: np.ndarray
    noisy: np.ndarray  # whether the detector fires alone more often than with any fault


def _candidates(
    checks: csr_array, key: np.ndarray, chances: np.ndarray, degree: int
) -> _Candidates:
    """The detectors of one degree whose columns differ by a group of the least possible size."""
    detector = np.flatnonzero(np.diff(checks.indptr) == degree)
    columns = checks.indices[checks.indptr[detector][:, None] + np.arange(degree)]
    alone = column_hashes(eye_array(checks.shape[0], format="csc")[:, detector], 0)[:, None]
    p = chances[columns]
    likeliest = p >= (1 - 1e-4) * p.max(axis=1, keepdims=True)
    order = np.lexsort((key[columns] != alone, ~likeliest))
    columns = np.take_along_axis(columns, order, axis=1)
    differences = key[columns] ^ key[columns[:, :1]]
    group = np.zeros((len(detector), 1), np.int64)
    while group.shape[1] < degree:
        outside = (differences[:, :, None] != group[:, None]).all(axis=2).argmax(axis=1)
        group = np.hstack([group, group ^ np.take_along_axis(differences, outside[:, None], 1)])
    found = group[:, :, None] == differences[:, None]
    valid = (found.sum(axis=1) == 1).all(axis=1) & (found.sum(axis=2) <= 1).all(axis=1)
    outcomes = np.where(found.any(axis=2), np.take_along_axis(columns, found.argmax(axis=2), 1), -1)
    is_alone = group ^ key[columns[:, :1]] == alone
    closed = (is_alone.any(axis=1) & (is_alone | (outcomes >= 0)).all(axis=1)) | (degree == 1)
    even = likeliest.all(axis=1) & (key[columns[:, 0]] == alone[:, 0])
    sign = np.where(closed, np.where(even, _ERASURE, _CLOSED), _OPEN)
    noisy = is_alone[:, 0] & (likeliest.sum(axis=1) == 1) & (degree > 1)
    outcomes = np.pad(outcomes, [(0, 0), (0, _DEGREES[-1] - group.shape[1])], constant_values=-1)
    return _Candidates(*(field[valid] for field in (detector, sign, outcomes, noisy)))


def _without_rivals(found: _Candidates, columns: int) -> np.ndarray:
    """No column has two heralds. Of candidates that share one, only a surer one is kept."""
    which, element = np.nonzero(found.outcomes >= 0)
    column, sign = found.outcomes[which, element], found.sign[which]
    claims = np.zeros((columns, _OPEN + 1), np.int64)
    np.add.at(claims, (column, sign), 1)
    contested = claims.cumsum(axis=1)[column, sign] > 1
    return np.asarray(np.bincount(which[contested], minlength=len(found.sign)) == 0)


def find_heralds(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The first three attributes of `Heralds`, or None if the problem shows no sign of any."""
    if problem.success != "observables" or problem.quaternary:
        return None
    checks, chances = problem.checks, problem.channel[:, 0]
    key = column_hashes(checks, 0) ^ column_hashes(problem.observables, 1)
    by_degree = [_candidates(checks, key, chances, degree) for degree in _DEGREES]
    found = _Candidates(*map(np.concatenate, zip(*by_degree, strict=True)))
    kept = np.flatnonzero(_without_rivals(found, len(key)))
    if 4 * (found.sign[kept] == _OPEN).sum() < len(kept):  # such as the corners of a surface code
        kept = kept[found.sign[kept] < _OPEN]
    found = _Candidates(*(field[kept[np.argsort(found.detector[kept])]] for field in found))
    most = 2 * len(kept) > np.count_nonzero(np.diff(checks.indptr))
    if not most and not ((found.sign < _OPEN) & (found.outcomes[:, 1:] >= 0).any(axis=1)).any():
        return None
    size = 1 << int(np.flatnonzero((found.outcomes >= 0).any(axis=0))[-1]).bit_length()
    return found.detector, found.outcomes[:, :size], ~found.noisy & (most and len(kept) >= _FEW)


def _parity_signs(size: int) -> np.ndarray:
    """The Walsh-Hadamard matrix."""
    elements = np.arange(size)
    return 1 - 2.0 * (np.bitwise_count(elements[:, None] & elements) & 1)


def _as_independent(weights: np.ndarray) -> np.ndarray:
    """1 − 2p of one fault for each element, whose sum has this distribution as nearly as can be."""
    size = weights.shape[-1]
    signs, likeliest = _parity_signs(size), weights.argmax(axis=-1)
    biases = weights @ signs * signs[likeliest] / weights.sum(axis=-1, keepdims=True)
    logarithms = np.log(np.maximum(biases, _LEAST_BIAS)) @ signs * (-2 / size)
    factors = np.exp(np.minimum(logarithms, 0))
    return np.where(np.arange(size) == likeliest[..., None], -factors, factors)


@dataclass(frozen=True, eq=False)
class Heralds:
    """H heralds, with groups of at most G elements. Elements add under XOR, and 0 is the pivot's.

    Attributes:
        detector: (H,) rows of the problem.
        outcomes: (H, G) the column that differs from the pivot by each element, or −1.
        exclusive: (H,) whether a herald's columns exclude one another, as a channel's outcomes do.
            A model cannot say so. It is assumed where most detectors are heralds.
        spelling: (H, G, 3) one or three columns whose sum is that outcome, and then −1.
        faults: (H, G) the column of `reduced` that each element is, or −1.
        ordinary: the columns that fire no herald. They are the first of `reduced`.
        others: the detectors that are no heralds. They are the rows of `reduced`.
        origin: (N, columns of `reduced`) columns that add up to each fault, and fire no herald.
        reduced: the problem without heralds, with each fault's mean chance over the shots.
    """

    detector: np.ndarray
    outcomes: np.ndarray
    exclusive: np.ndarray
    spelling: np.ndarray
    faults: np.ndarray
    ordinary: np.ndarray
    others: np.ndarray
    origin: csc_array
    reduced: Problem

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        if (found := find_heralds(problem)) is None:
            return None
        detector, outcomes, exclusive = found
        (rows, count), spelling = problem.checks.shape, _spelling(outcomes)
        ordinary = np.setdiff1d(np.arange(count), outcomes)
        others = np.setdiff1d(np.arange(rows), detector)
        herald, element = np.nonzero(spelling[:, 1:, 0] >= 0)
        sums = np.vstack(
            [
                np.pad(ordinary[:, None], [(0, 0), (0, 3)], constant_values=-1),
                np.column_stack([outcomes[herald, 0], spelling[herald, element + 1]]),
            ]
        )
        key = column_hashes(problem.checks, 0) ^ column_hashes(problem.observables, 1)
        keys = np.bitwise_xor.reduce(np.append(key, 0)[sums], axis=1)
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        distinct = np.union1d(np.arange(len(ordinary)), first)
        faults = np.full(outcomes.shape, -1)
        faults[herald, element + 1] = np.searchsorted(distinct, first[same[len(ordinary) :]])
        fault, term = np.nonzero(sums[distinct] >= 0)
        entries = np.ones(len(fault), np.uint8), (sums[distinct][fault, term], fault)
        origin = csc_array(entries, shape=(count, len(distinct)))
        origin.data &= 1
        origin.eliminate_zeros()
        checks, observables = (
            binary_product(matrix, origin)
            for matrix in (problem.checks[others], problem.observables)
        )
        bare = Problem.from_check_matrix(checks, error_rate=0.0, observables=observables)
        heralds = cls(*found, spelling, faults, ordinary, others, origin, bare)
        return replace(heralds, reduced=heralds._on_average(problem))

    def given(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What (rows, N) probabilities of the problem's columns mean for the faults.

        Returns:
            (rows, faults) their chances where no herald fires, and (rows, H, G) the chance of a
            further cause of each element where its herald does.
        """
        size = self.outcomes.shape[1]
        p = np.clip(chances[:, self.outcomes], SMALLEST_PROBABILITY, 1 - 1e-15, dtype=np.float64)
        p *= self.outcomes >= 0
        silent, fired = np.zeros_like(p), np.zeros_like(p)
        silent[..., 0] = 1
        for element in range(size):
            odds = p[..., element, None] / (1 - p[..., element, None])
            moved = np.arange(size) ^ element
            silent, fired = silent + odds * fired[..., moved], fired + odds * silent[..., moved]
        silent[:, self.exclusive, 1:], fired[:, self.exclusive] = 0, p[:, self.exclusive]
        before, after = _as_independent(silent), _as_independent(fired)
        causes = np.clip(1 - after / np.where(before == 0, 1, before), 0, 2) / 2
        faults = np.zeros((len(chances), self.origin.shape[1]))
        faults[:, : len(self.ordinary)] = chances[:, self.ordinary]
        return self.added(faults, (1 - before) / 2), causes

    def added(self, faults: np.ndarray, causes: np.ndarray) -> np.ndarray:
        """(rows, faults) chances, with (rows, H, G) independent causes added."""
        real = self.faults >= 0
        factors = np.ones((faults.shape[1], len(causes)))
        np.multiply.at(factors, self.faults[real], 1 - 2 * causes[:, real].T)
        return np.asarray(np.clip(faults + (1 - 2 * faults) * (1 - factors.T) / 2, 0, 1))

    def _on_average(self, problem: Problem) -> Problem:
        chances = problem.channel_at(problem.prior_rate).T
        faults, causes = self.given(chances)
        fires = np.minimum((chances[0, self.outcomes] * (self.outcomes >= 0)).sum(axis=1), 1)
        mean = self.added(faults, causes * fires[:, None])[0]
        checks, observables = self.reduced.checks, self.reduced.observables
        return Problem.from_check_matrix(checks, error_rate=mean, observables=observables)


def _spelling(outcomes: np.ndarray) -> np.ndarray:
    """A group lacks the column of one element at most, which is the sum of three others."""
    spelling = np.pad(outcomes[:, :, None], [(0, 0), (0, 0), (0, 2)], constant_values=-1)
    degree = (outcomes >= 0).sum(axis=1)
    herald = np.flatnonzero(degree & (degree - 1))
    missing = (outcomes[herald] < 0).argmax(axis=1)
    other = 1 + (missing == 1)
    elements = np.column_stack([0 * other, other, other ^ missing])
    spelling[herald, missing] = outcomes[herald[:, None], elements]
    return spelling
