"""Noise as a list of faults, and sets of them.

A *site* holds faults that exclude one another: the three Paulis of a qubit, the outcomes of a
herald, or else a single column. Sites are independent. Noise at a *scale* has every fault's odds
multiplied by it. That changes how many faults a shot has, but not which ones, given their number.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array

from neuralbp._jit.compiling import inlined, kernel
from neuralbp._util.arrays import column_hashes
from neuralbp.problems.sampling import uniform

_LEAST_QUIET = 1e-12  # the chance that a site has no fault, so that odds stay finite


class Sets(NamedTuple):
    """Set i is `members[i, : sizes[i]]`."""

    members: np.ndarray
    sizes: np.ndarray

    @classmethod
    def empty(cls, count: int, width: int) -> Self:
        return cls(np.zeros((count, max(width, 1)), np.int32), np.zeros(count, np.int32))

    @classmethod
    def of(cls, rows: Sequence[Sequence[int]], width: int = 0) -> Self:
        sets = cls.empty(len(rows), max([width, *map(len, rows)]))
        sets.sizes[:] = [len(row) for row in rows]
        sets.members[sets.used()] = [fault for row in rows for fault in row]
        return sets

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        sizes = np.concatenate([part.sizes for part in parts])
        sets = cls.empty(len(sizes), max(part.members.shape[1] for part in parts))
        sets.sizes[:] = sizes
        sets.members[sets.used()] = np.concatenate([part.members[part.used()] for part in parts])
        return sets

    def used(self) -> np.ndarray:
        return np.asarray(np.arange(self.members.shape[1]) < self.sizes[:, None])

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.members[rows], self.sizes[rows])

    def put(self, rows: np.ndarray, other: Self) -> None:
        self.members[rows], self.sizes[rows] = other

    def row(self, index: int) -> list[int]:
        return sorted(self.members[index, : self.sizes[index]].tolist())

    def holds(self, other: "Sets") -> np.ndarray:
        """In the shape of `other.members`: whether each is in our set of the same row."""
        _holds(self, other, out := np.zeros(other.members.shape, np.bool_))
        return out

    def total(self, values: np.ndarray) -> np.ndarray:
        """Of each set, the sum of a value for each fault."""
        _total(self, values, out := np.zeros(len(self.sizes)))
        return out

    def hashed(self, keys: np.ndarray) -> np.ndarray:
        """The same under XOR."""
        _hashed(self, keys, out := np.zeros(len(self.sizes), np.int64))
        return out


@kernel
def _holds(sets: Sets, others: Sets, out: np.ndarray) -> None:
    for row in range(len(out)):
        for index in range(others.sizes[row]):
            for fault in sets.members[row, : sets.sizes[row]]:
                out[row, index] |= fault == others.members[row, index]


@kernel
def _total(sets: Sets, values: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        for fault in sets.members[row, : sets.sizes[row]]:
            out[row] += values[fault]


@kernel
def _hashed(sets: Sets, keys: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        for fault in sets.members[row, : sets.sizes[row]]:
            out[row] ^= keys[fault]


class Lists(NamedTuple):
    """List i is `item[start[i] : start[i + 1]]`."""

    start: np.ndarray
    item: np.ndarray

    @classmethod
    def of_columns(cls, matrix: csc_array) -> Self:
        matrix = csc_array(matrix).sorted_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))


class Tables(NamedTuple):
    """What the kernels read. Hashes add under XOR, as the columns do."""

    detectors: Lists  # of each fault
    nearby: Lists  # the faults at each detector
    nearby_sums: np.ndarray  # running sums of their chances, within each detector
    at_site: Lists
    site: np.ndarray
    chance: np.ndarray
    chance_sums: np.ndarray
    odds: np.ndarray
    site_odds: np.ndarray
    cost: np.ndarray  # under the decoder's priors
    flips: np.ndarray  # a hash of the observables
    key: np.ndarray  # a hash of the detectors and observables
    by_key: np.ndarray
    name: np.ndarray  # a hash of the fault itself


@inlined
def random(state: np.ndarray) -> float:
    """The next uniform number from a seed and a counter."""
    state[1] += np.uint64(1)
    return float(uniform(state[0], state[1]))


def random_state(rng: np.random.Generator) -> np.ndarray:
    return np.array([rng.bit_generator.random_raw(), 0], np.uint64)


@inlined
def first_above(sums: np.ndarray, low: int, high: int, value: float) -> int:
    """The first place from `low` whose sum exceeds `value`, or at the latest `high` − 1."""
    span = high - low
    while span > 1:
        half = span // 2
        low += half * (sums[low + half - 1] <= value)
        span -= half
    return low


@inlined
def any_fault(tables: Tables, state: np.ndarray) -> int:
    """A fault, drawn in proportion to its chance."""
    sums = tables.chance_sums
    return int(first_above(sums, 0, len(sums), random(state) * sums[-1]))


@inlined
def chance_at(tables: Tables, detector: int) -> float:
    return float(tables.nearby_sums[tables.nearby.start[detector + 1] - 1])


@inlined
def fault_at(tables: Tables, detector: int, state: np.ndarray) -> int:
    """One of a detector's faults, drawn in proportion to its chance."""
    low, high = tables.nearby.start[detector], tables.nearby.start[detector + 1]
    value = random(state) * tables.nearby_sums[high - 1]
    return int(tables.nearby.item[first_above(tables.nearby_sums, low, high, value)])


@inlined
def slot_of(by_key: np.ndarray, keys: np.ndarray, key: int) -> int:
    slot = key & (len(by_key) - 1)
    while by_key[slot] >= 0 and keys[by_key[slot]] != key:
        slot = (slot + 1) & (len(by_key) - 1)
    return slot


@kernel
def _fill_slots(slots: np.ndarray, keys: np.ndarray) -> None:
    for index in range(len(keys)):
        slots[slot_of(slots, keys, keys[index])] = index


def fill_slots(keys: np.ndarray) -> np.ndarray:
    """A table in which `slot_of` finds a place of each key, and −1 for any other."""
    _fill_slots(slots := np.full(4 << len(keys).bit_length(), -1, np.int32), keys)
    return slots


@kernel
def _sum_nearby(tables: Tables) -> None:
    for detector in range(len(tables.nearby.start) - 1):
        total = 0.0
        for place in range(tables.nearby.start[detector], tables.nearby.start[detector + 1]):
            total += tables.chance[tables.nearby.item[place]]
            tables.nearby_sums[place] = total


@kernel
def _flip(rows: Lists, sets: Sets, out: np.ndarray) -> None:
    for shot in range(len(out)):
        for fault in sets.members[shot, : sets.sizes[shot]]:
            for place in range(rows.start[fault], rows.start[fault + 1]):
                out[shot, rows.item[place]] ^= 1


@kernel
def _count_faults(odds: np.ndarray, out: np.ndarray) -> None:
    out[0] = 1.0
    for each in odds:
        quiet = 1 / (1 + each)
        for count in range(len(out) - 1, 0, -1):
            value = (out[count] + each * out[count - 1]) * quiet
            out[count] = value if value > 1e-290 else 0.0  # subnormal numbers are slow
        out[0] *= quiet


class Faults:
    """F faults: their (M, F) `checks` and (L, F) `observables`, and for each a chance and a site.

    `cost` is ln((1 − p) / p) under the decoder's priors, which need not be the chances.
    """

    def __init__(
        self,
        checks: csc_array,
        observables: csc_array,
        chances: np.ndarray,
        sites: np.ndarray,
        cost: np.ndarray,
    ) -> None:
        self.checks, self.observables = checks, observables
        site = np.unique(sites, return_inverse=True)[1].astype(np.int32)
        odds = chances / np.maximum(1 - np.bincount(site, chances), _LEAST_QUIET)[site]
        site_odds = np.bincount(site, odds)
        chance, flips = odds / (1 + site_odds[site]), column_hashes(observables, 1)
        at_site = np.append(0, np.bincount(site).cumsum()), np.argsort(site).astype(np.int32)
        self.tables = Tables(
            Lists.of_columns(checks),
            Lists.of_columns(checks.T),
            np.empty(checks.nnz),
            Lists(*at_site),
            site,
            chance,
            chance.cumsum(),
            odds,
            site_odds,
            cost,
            flips,
            key := column_hashes(checks, 0) ^ flips,
            fill_slots(key),
            np.random.PCG64(2).random_raw(len(site)).view(np.int64),
        )
        _sum_nearby(self.tables)
        self._observables = Lists.of_columns(observables)
        #: The faults that can happen, and the most that can at once.
        self.possible, self.most = np.flatnonzero(odds), int(np.count_nonzero(site_odds))
        # Few sites differ in their odds, as a rule, which makes sums over them quick.
        self._levels, self._repeats = np.unique(site_odds, return_counts=True)

    def syndromes(self, sets: Sets) -> np.ndarray:
        out = np.zeros((len(sets.sizes), self.checks.shape[0]), np.uint8)
        _flip(self.tables.detectors, sets, out)
        return out

    def flips(self, sets: Sets) -> np.ndarray:
        out = np.zeros((len(sets.sizes), self.observables.shape[0]), np.uint8)
        _flip(self._observables, sets, out)
        return out

    def names(self, sets: Sets) -> np.ndarray:
        """Equal for equal sets."""
        return sets.hashed(self.tables.name)

    def are_possible(self, sets: Sets) -> np.ndarray:
        """Whether each has at most one fault at every site."""
        sites = np.where(
            sets.used(), self.tables.site[sets.members], ~np.arange(sets.members.shape[1])
        )
        return np.asarray((np.diff(np.sort(sites), axis=1) > 0).all(axis=1))

    def mean(self, scale: float = 1.0) -> float:
        """The number of faults in a shot."""
        return float(self._repeats @ (scale * self._levels / (1 + scale * self._levels)))

    def variance(self, scale: float) -> float:
        return float(self._repeats @ (scale * self._levels / (1 + scale * self._levels) ** 2))

    def log_quiet(self, scale: float) -> float:
        """ln of the chance of no fault. That of a set is this times its scaled odds."""
        return -float(self._repeats @ np.log1p(scale * self._levels))

    def scale_for(self, mean: float) -> float:
        """The scale at which a shot has so many faults, or as nearly as it can."""
        low, high = -100.0, 100.0
        for _ in range(40):
            middle = (low + high) / 2
            below = self.mean(math.exp(middle)) < min(mean, self.most - 0.5)
            low, high = (middle, high) if below else (low, middle)
        return math.exp(high)

    def room(self, scale: float) -> int:
        """More faults than a shot ever has."""
        return min(int(self.mean(scale) + 10 * math.sqrt(self.variance(scale))) + 24, self.most)

    def counts(self, scale: float, most: int) -> np.ndarray:
        """The chances of 0 to `most` faults."""
        out = np.zeros(most + 1)
        _count_faults(scale * self.tables.site_odds, out)
        return out

    @cached_property
    def crowding(self) -> float:
        """How many other faults of a shot share a detector with a given one, on average."""
        at_detectors = self.checks @ self.tables.chance
        return float(at_detectors @ at_detectors / max(self.mean(), 1e-300))
