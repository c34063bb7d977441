"""One window: a decoding problem whose future is open, and what committing its answer does."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from neuralbp._util.arrays import binary_product
from neuralbp.engines.priors import ShotPriors, SparsePriors
from neuralbp.problems.problem import Problem
from neuralbp.problems.sectors import find_sectors
from neuralbp.windows.history.faults import NOTHING, Faults, as_columns, odd_chances, scrambled


def _leaders(key: np.ndarray, is_cut: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """For each fault, the one whose column it shares. Only those that were cut join another."""
    order = np.lexsort((-probabilities, is_cut, key))
    leader = order[np.searchsorted(key[order], key)]
    return np.where(is_cut, leader, np.arange(len(key)))


def _additive(
    checks: csr_array, observables: csr_array, seen: np.ndarray, cut: np.ndarray
) -> csr_array:
    """The observables, with those of each cut column that is a pair as the sum of its parts'.

    Merged faults disagree on their observables. Unless a pair's add up, the search would take it
    for a new part, next to a twin with the same detectors.
    """
    words, sector = scrambled(seen), np.append(find_sectors(checks), 0)[seen]
    keys, parts = words.sum(axis=1), [(words * (sector == side)).sum(axis=1) for side in (0, 1)]
    order = np.argsort(keys, kind="stable")
    first, second = (order.take(np.searchsorted(keys[order], p), mode="clip") for p in parts)
    paired = cut & (keys[first] == parts[0]) & (keys[second] == parts[1])
    paired &= (parts[0] != 0) & (parts[1] != 0)
    pair, own = np.flatnonzero(paired), np.flatnonzero(~paired)
    entries = np.r_[own, first[pair], second[pair]], np.r_[own, pair, pair]
    sums = csr_array((np.ones(len(entries[0]), np.uint8), entries), shape=(len(keys),) * 2)
    return binary_product(observables, sums)


class Merger(NamedTuple):
    """The faults in the order of their columns, and where each column's begin."""

    members: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, column: np.ndarray) -> Self:
        members = np.argsort(column, kind="stable")
        return cls(members, np.flatnonzero(np.diff(column[members], prepend=-1)))

    def chances(self, probabilities: np.ndarray) -> np.ndarray:
        """(..., columns) probabilities from (..., faults)."""
        return odd_chances(probabilities[..., self.members], self.starts)

    def members_of(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The faults of some columns in turn, the place in `columns` of each, and each's first."""
        first = self.starts[columns]
        last = columns + 1 == len(self.starts)
        counts = np.where(last, len(self.members), self.starts[columns + ~last]) - first
        owner, starts = np.arange(len(columns)).repeat(counts), counts.cumsum() - counts
        return self.members[np.arange(len(owner)) + (first - starts)[owner]], owner, starts


class Window(NamedTuple):
    """The faults that start in some rounds, as far as those rounds' detectors can see them.

    Faults that look the same there are one column. The columns that start in the oldest rounds
    come first, and are *committed*: they become part of the answer, and later windows lack them.

    Attributes:
        column: (faults,) the column of each.
        likeliest: (committed columns,) the fault that each stands for.
        committed_faults: how many faults start in the oldest rounds.
        effects: (L + detectors, committed faults) all that they flip, also beyond the window.
    """

    problem: Problem
    column: np.ndarray
    merger: Merger
    likeliest: np.ndarray
    committed_faults: int
    effects: csc_array

    @classmethod
    def of(cls, faults: Faults, detectors: int, committed: int, observables: int) -> Self:
        """Cut `faults` off after a count of `detectors`, and commit the first `committed`."""
        seen = np.where(faults.detectors < detectors, faults.detectors, NOTHING)
        is_cut = (seen != faults.detectors).any(axis=1)
        leader = _leaders(scrambled(seen).sum(axis=1), is_cut, faults.probabilities)
        kept, column = np.unique(leader, return_inverse=True)
        checks = as_columns(seen[kept], detectors)
        flips = as_columns(faults.observables[kept], observables)
        if is_cut.any():
            flips = _additive(checks, flips, seen[kept], is_cut[kept])
        merger = Merger.of(column)
        rates = merger.chances(faults.probabilities)
        problem = Problem.from_check_matrix(checks, error_rate=rates, observables=flips)

        count = int((faults.first < committed).sum())
        order = np.lexsort((-faults.probabilities[:count], column[:count]))
        likeliest = order[np.diff(column[order], prepend=-1) > 0]
        chosen = faults.select(slice(count))
        reached = max(int(chosen.detectors.max(initial=0)) + 1, committed)
        parts = as_columns(chosen.observables, observables), as_columns(chosen.detectors, reached)
        return cls(problem, column, merger, likeliest, count, csc_array(vstack(parts)))

    def chances(self, given: SparsePriors, own: np.ndarray) -> SparsePriors:
        """From priors that replace the faults' `own`, those that replace the columns'."""
        width = len(self.merger.starts)
        places = np.unique(given.shots * width + self.column[given.columns])
        shots, columns = np.divmod(places, width)
        members, owner, starts = self.merger.members_of(columns)
        chances = odd_chances(given.at(shots[owner], members, own[members]), starts)
        return SparsePriors.of(len(given), width, places, chances)

    def faults_under(
        self, given: ShotPriors, own: np.ndarray, shots: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """As `likeliest[columns]`, but under each of these shots' priors for the faults."""
        members, owner, starts = self.merger.members_of(columns)
        if isinstance(given, SparsePriors):
            chances = given.at(shots[owner], members, own[members])
        else:
            chances = given[shots[owner] * (len(given) > 1), members].astype(np.float64)
        changed = np.bincount(owner, chances != own[members], len(columns)) > 0
        best = members[np.lexsort((-chances, owner))[starts]]
        return np.where(changed, best, self.likeliest[columns])
