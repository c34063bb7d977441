"""Lists of independent faults, in a form that is cheap to shift in time, cut and merge."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from neuralbp._util.limits import MAX_DENSE_ENTRIES, require_at_most

NOTHING = -1  # pads the rows of targets


def _blank(faults: int, width: int) -> np.ndarray:
    fix = "A fault here flips too many detectors for windows: let each compare two rounds."
    require_at_most(faults * width, MAX_DENSE_ENTRIES // 4, "entries in a table of faults", fix)
    return np.full((faults, max(width, 1)), NOTHING, np.int32)


def as_targets(counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A row for each count, with that many of the values."""
    targets = _blank(len(counts), int(counts.max(initial=0)))
    targets[np.arange(targets.shape[1]) < counts[:, None]] = values
    return targets


def as_columns(targets: np.ndarray, rows: int) -> csr_array:
    """(rows, faults) flips."""
    real = targets != NOTHING
    parts = np.ones(real.sum(), np.uint8), targets[real], np.append(0, real.sum(axis=1).cumsum())
    return csc_array(parts, shape=(rows, len(targets))).tocsr()


def _stacked(tables: Sequence[np.ndarray]) -> np.ndarray:
    width = max((int((table != NOTHING).any(axis=0).sum()) for table in tables), default=0)
    whole, start = _blank(sum(map(len, tables)), width), 0
    for table in tables:
        whole[start : start + len(table), : table.shape[1]] = table[:, : whole.shape[1]]
        start += len(table)
    return whole


def odd_chances(probabilities: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The chance of an odd number of faults in each run of the last axis."""
    if not len(starts):
        return probabilities
    alone = np.diff(starts, append=probabilities.shape[-1]) == 1
    bias = np.multiply.reduceat(1 - 2 * probabilities.astype(np.float64), starts, axis=-1)
    return np.where(alone, probabilities[..., starts], (1 - bias) / 2)


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """A random-looking uint64 for each whole number, and 0 for `NOTHING`. Their sums name sets."""
    words = (numbers.astype(np.int64) - NOTHING).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        words = (words ^ words >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(words ^ words >> np.uint64(29))


class Faults(NamedTuple):
    """A row for each fault, with its targets in rising order and then `NOTHING`.

    Attributes:
        detectors: (faults, most detectors) int32.
        observables: (faults, most observables) int32.
        probabilities: (faults,).
    """

    detectors: np.ndarray
    observables: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, checks: csr_array, observables: csr_array, probabilities: np.ndarray) -> Self:
        columns = (csc_array(matrix).sorted_indices() for matrix in (checks, observables))
        detectors, flips = (as_targets(np.diff(m.indptr), m.indices) for m in columns)
        return cls(detectors, flips, probabilities)

    @classmethod
    def joined(cls, lists: Sequence["Faults"]) -> Self:
        return cls(
            _stacked([faults.detectors for faults in lists]),
            _stacked([faults.observables for faults in lists]),
            np.concatenate([np.empty(0), *(faults.probabilities for faults in lists)]),
        )

    @property
    def first(self) -> np.ndarray:
        """Each fault's earliest detector."""
        return self.detectors[:, 0]

    def select(self, which: np.ndarray | slice) -> Self:
        return type(self)(*(table[which] for table in self))

    def shifted(self, detectors: int) -> Self:
        moved = np.where(self.detectors == NOTHING, NOTHING, self.detectors + np.int32(detectors))
        return self._replace(detectors=moved)

    def renumbered(self, numbers: np.ndarray) -> Self:
        """With detector i as `numbers[i]`."""
        last = np.iinfo(np.int32).max
        moved = np.sort(np.append(numbers, last).astype(np.int32)[self.detectors], axis=1)
        return self._replace(detectors=np.where(moved == last, NOTHING, moved))

    def column_order(self) -> np.ndarray:
        """The faults in the order of a whole model's columns."""
        return np.lexsort(np.hstack([self.detectors, self.observables]).T[::-1])

    def merged(self) -> Self:
        """One fault for each set of symptoms, in `column_order`."""
        symptoms, order = np.hstack([self.detectors, self.observables]), self.column_order()
        starts = np.flatnonzero(np.diff(symptoms[order], axis=0, prepend=NOTHING - 1).any(axis=1))
        chances = odd_chances(self.probabilities[order], starts)
        return self.select(order[starts])._replace(probabilities=chances)
