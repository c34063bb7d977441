"""Faults as binary columns, and smaller problems that bound their distance from either side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from neuralbp._util.arrays import binary_product


class Tanner(NamedTuple):
    """For kernels: each column's detectors in order, each detector's columns, and the flips."""

    column_start: np.ndarray
    detectors: np.ndarray
    row_start: np.ndarray
    columns: np.ndarray
    flips: np.ndarray  # (N, words) of observables


@dataclass(frozen=True, eq=False)
class Faults:
    """(M, N) checks and (L, N) observables, taken from a larger problem.

    Attributes:
        origin: (N,) the column of the whole problem that each stands for.
        images: for each column of the matrices that these were made of, its column here, or -1.
    """

    checks: csc_array
    observables: csc_array
    origin: np.ndarray
    images: np.ndarray

    @classmethod
    def of(cls, checks: csr_array, observables: csr_array, order: np.ndarray) -> Self:
        """The columns in `order`. Of those that are alike the first stays; idle ones do not."""
        both = csc_array(vstack([checks, observables]))[:, order].sorted_indices()
        data, size = both.indices.tobytes(), both.indices.itemsize
        first: dict[bytes, int] = {b"": -1}
        images = np.full(checks.shape[1], -1)
        images[order] = [
            first.setdefault(data[start * size : stop * size], column)
            for column, (start, stop) in zip(
                order.tolist(), pairwise(both.indptr.tolist()), strict=True
            )
        ]
        kept = np.unique(images[images >= 0])
        rows = csr_array(checks[:, kept])
        places = np.where(images >= 0, np.searchsorted(kept, images), -1)
        return cls(
            rows[np.diff(rows.indptr) > 0].tocsc(), csc_array(observables[:, kept]), kept, places
        )

    def part(self, columns: np.ndarray, checks: csr_array | None = None) -> Self:
        """Some of the columns, perhaps under other checks."""
        found = self.of(self.checks if checks is None else checks, self.observables, columns)
        return replace(found, origin=self.origin[found.origin])

    @property
    def count(self) -> int:
        return len(self.origin)

    @cached_property
    def weights(self) -> np.ndarray:
        """The number of detectors of each column."""
        return np.diff(self.checks.indptr)

    @cached_property
    def flipping(self) -> np.ndarray:
        """The columns that flip an observable. Every logical has one."""
        return np.flatnonzero(np.diff(self.observables.indptr))

    @property
    def is_graph(self) -> bool:
        return bool(self.weights.max(initial=0) <= 2)

    @cached_property
    def tanner(self) -> Tanner:
        by_column, by_row = self.checks.sorted_indices(), self.checks.tocsr()
        observable, column = self.observables.nonzero()
        flips = np.zeros((self.count, -(-self.observables.shape[0] // 64)), np.int64)
        np.bitwise_or.at(flips, (column, observable // 64), np.int64(1) << observable % 64)
        lists = by_column.indptr, by_column.indices, by_row.indptr, by_row.indices
        column_start, detectors, row_start, columns = (each.astype(np.int32) for each in lists)
        return Tanner(column_start, detectors, row_start, columns, flips)


def is_logical(checks: csr_array, observables: csr_array, columns: np.ndarray) -> bool:
    chosen = np.bincount(columns, minlength=checks.shape[1])
    return not (checks @ chosen % 2).any() and bool((observables @ chosen % 2).any())


def _groupings(faults: Faults, coordinates: np.ndarray) -> Iterator[np.ndarray]:
    """Guesses at which detectors are one check in different rounds."""
    is_link = faults.weights == 2  # as a wrong measurement is
    is_link[faults.flipping] = False
    links = faults.checks[:, is_link].astype(bool)
    yield connected_components(links @ links.T, directed=False)[1]
    for axis in range(coordinates.shape[1]):
        yield np.unique(np.delete(coordinates, axis, axis=1), axis=0, return_inverse=True)[
            1
        ].ravel()


def collapsed(faults: Faults, coordinates: np.ndarray) -> list[Faults]:
    """Far smaller problems, smallest first, whose detectors are sums of these.

    A logical stays a logical, so whatever the sums are, the distance can only fall. Summed over
    its rounds, a memory is its code with the hook errors, and mostly keeps its distance.

    Args:
        coordinates: (M, any) of the detectors of `faults`.
    """
    smaller: dict[tuple[int, int], Faults] = {}
    for groups in _groupings(faults, coordinates):
        if 2 * (groups.max() + 1) <= len(groups):
            sums = csr_array((np.ones(len(groups), np.uint8), (groups, np.arange(len(groups)))))
            found = faults.part(np.arange(faults.count), binary_product(sums, faults.checks))
            smaller[found.count, found.checks.nnz] = found
    return [smaller[size] for size in sorted(smaller)]


class Sector(NamedTuple):
    """Some observables, with the detectors that guard them.

    Attributes:
        detectors: the numbers of those that `relaxed` has.
        observables: their rows, over all columns.
        relaxed: all faults, without the other detectors. No logical is lighter than its lightest.
        pure: the faults that fire no other detector. Its logicals are logicals of the whole.
    """

    detectors: np.ndarray
    observables: csr_array
    relaxed: Faults
    pure: Faults

    @property
    def is_tight(self) -> bool:
        """Whether the two are one problem, so that the other detectors do not matter."""
        return self.relaxed.count == self.pure.count


def sectors_of(
    checks: csr_array, observables: csr_array, sides: np.ndarray, order: np.ndarray
) -> Iterator[Sector]:
    """Each observable in one sector: a side of the detectors that sees all its flips, or else all.

    Args:
        sides: (M,) zeros and ones, such as the detectors' bases. Any split gives true bounds.
        order: the columns that can occur, with the preferred ones first.
    """
    left = np.ones(observables.shape[0], bool)
    for inside in (sides == 0, sides == 1, np.ones(len(sides), bool)):
        own, outside = checks[inside], checks[~inside].sum(axis=0)[order] > 0
        unseen = order[own.sum(axis=0)[order] == 0]
        guarded = left & (inside.all() | (observables[:, unseen].sum(axis=1) == 0))
        if guarded.any():
            left, rows = left & ~guarded, observables[guarded]
            detectors = np.flatnonzero(inside)[np.diff(own[:, order].indptr) > 0]
            pure = Faults.of(own, rows, order[~outside])
            all_of_them = np.concatenate([order[~outside], order[outside]])
            yield Sector(detectors, rows, Faults.of(own, rows, all_of_them), pure)
