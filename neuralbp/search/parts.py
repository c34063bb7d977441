"""The graph that the search runs on: a problem's faults as parts in two sectors, and pairs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from neuralbp._util.arrays import column_hashes, pauli_parts
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem
from neuralbp.problems.sectors import find_sectors

_BLOCK = 512  # variables that are sorted among themselves, which keeps neighbours close in memory


def fault_columns(matrix: csr_array, quaternary: bool) -> csr_array:
    """A column for each fault: for Paulis the X errors, then the Z and the Y errors."""
    if not quaternary:
        return matrix
    x, z = pauli_parts(matrix)
    return csr_array(hstack([z, x, x != z], dtype=np.uint8))


def _rows_where(matrix: csr_array, kept: np.ndarray) -> csr_array:
    masked = csr_array(diags_array(kept, dtype=np.uint8) @ matrix)
    masked.eliminate_zeros()
    return masked


def _find(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The first place of each wanted value, or −1."""
    values, first = np.unique(among, return_index=True)
    at = np.minimum(np.searchsorted(values, wanted), len(values) - 1)
    return np.where(values[at] == wanted, first[at], -1)


def _fault_pairs(
    checks: csr_array, observables: csr_array, sector: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (fault, part, other part), and rows of two faults whose sum is a part.

    The latter are the parts that are no fault themselves. They are numbered after the faults.
    """
    count, flips = checks.shape[1], column_hashes(observables, 1)
    first, second = (column_hashes(_rows_where(checks, sector == s), 0) for s in (0, 1))
    whole, spanning = first ^ second, np.flatnonzero((first != 0) & (second != 0))
    if len(spanning) == 0:
        return np.empty((0, 3), np.int64), np.empty((0, 2), np.int64)
    part = _find(first[spanning], whole)
    part = np.where(part < 0, _find(second[spanning], whole), part)
    fault, part, symptoms = spanning[part >= 0], part[part >= 0], whole ^ flips
    rest = symptoms[fault] ^ symptoms[part]
    other = _find(rest, symptoms)
    missing = np.flatnonzero(other < 0)
    _, example, which = np.unique(rest[missing], return_index=True, return_inverse=True)
    other[missing] = count + which
    return np.stack([fault, part, other], 1), np.stack([fault, part], 1)[missing[example]]


def _pauli_pairs(checks: csr_array, eligible: np.ndarray) -> np.ndarray:
    """Of a qubit's `eligible` errors, the one that fires the most checks is the others' pair."""
    count = checks.shape[1] // 3
    degree = np.bincount(checks.indices, minlength=3 * count).reshape(3, count)
    degree = np.where(eligible, degree, -1)
    plane = 2 - degree[::-1].argmax(axis=0)
    return np.asarray((plane[:, None] + range(3)) % 3 * count + np.arange(count)[:, None])


@dataclass(frozen=True, eq=False)
class Parts:
    """Variables, and pairs of them. A *fault* is a column of the problem, or a Pauli on a qubit.

    Attributes:
        checks: (checks, variables), with those of sector 0 first, in the order of updating.
        logicals: (L, variables), which tell the logical classes apart.
        detector: (checks,) the row of the problem's graph that each check is.
        sector_checks: how many checks sector 0 has.
        sector_variables: how many variables it has.
        pairs: (P, 2) variables, the lower first.
        faults: (variables + P, 2) the fault that each variable and each pair is, and then −1. A
            part that only occurs in pairs is the sum of two faults.
        planes: 3 if the faults are Paulis, and else 1.
    """

    checks: csr_array
    logicals: csr_array
    detector: np.ndarray
    sector_checks: int
    sector_variables: int
    pairs: np.ndarray
    faults: np.ndarray
    planes: int

    @classmethod
    def of(cls, problem: Problem, *, rare_pairs: bool = False, split: bool = True) -> Self:
        """With `rare_pairs`, no Pauli is a pair if it is over twice as likely as another.

        Unless `split`, there is one sector, and of a binary problem every fault is a variable.
        """
        planes = problem.graph.prior.shape[1]
        checks, logicals = (
            fault_columns(matrix, planes == 3)
            for matrix in (problem.graph.checks, problem.graph.logicals)
        )
        sector = find_sectors(checks) if split else np.zeros(checks.shape[0], np.uint8)
        count = checks.shape[1]
        if planes == 3:
            chances = problem.channel_at(problem.prior_rate).T
            eligible = (chances <= 2 * chances.min(axis=0)) | (not rare_pairs)
            pairs, sums = _pauli_pairs(checks, eligible), np.empty((0, 2), np.int64)
        else:
            observables = logicals[:0] if problem.success == "exact" else logicals
            pairs, sums = _fault_pairs(checks, observables, sector)
        faults = np.vstack([np.stack([np.arange(count), np.full(count, -1)], 1), sums])
        checks, logicals = (
            csr_array(hstack([m, m[:, sums[:, 0]] != m[:, sums[:, 1]]], dtype=np.uint8))
            if len(sums)
            else m
            for m in (checks, logicals)
        )
        variables = np.setdiff1d(np.arange(len(faults)), pairs[:, 0])
        side = np.bincount(checks[sector == 1].indices, minlength=len(faults)) > 0
        if (side[pairs[:, 1]] == side[pairs[:, 2]]).any():  # sectors must take turns
            sector, side = np.zeros_like(sector), np.zeros_like(side)
        flips = np.bincount(logicals.indices, minlength=len(faults))[variables]
        if flips[side[variables]].any() and not flips[~side[variables]].any():
            sector, side = 1 - sector, ~side
        # Loops of equal length in a row spare the processor wrong guesses.
        partners = np.bincount(pairs[:, 1:].ravel(), minlength=len(faults))[variables]
        block = np.arange(len(variables)) // _BLOCK
        variables = variables[np.lexsort((partners, block, side[variables]))]
        place = np.zeros(len(faults), np.int64)
        place[variables] = np.arange(len(variables))
        detector = np.lexsort((np.random.PCG64(2).random_raw(len(sector)), sector))
        ordered = csr_array(checks[detector][:, variables])
        ordered.sort_indices()
        return cls(
            ordered,
            csr_array(logicals[:, variables]),
            detector,
            int((sector == 0).sum()),
            int((~side[variables]).sum()),
            np.sort(place[pairs[:, 1:]], axis=1),
            faults[np.append(variables, pairs[:, 0])],
            planes,
        )

    @property
    def variables(self) -> int:
        return int(self.checks.shape[1])

    @property
    def columns(self) -> int:
        """Those of the problem's graph."""
        return int((self.faults[:, 1] < 0).sum()) // self.planes

    def with_check(self, row: csr_array, detector: int) -> tuple[Self, int]:
        """With one more check on the variables, and its number: the last of its sector."""
        in_first = 2 * (row.indices < self.sector_variables).sum() >= row.nnz
        at = self.sector_checks if in_first else len(self.detector)
        checks = csr_array(vstack([self.checks[:at], row, self.checks[at:]], dtype=np.uint8))
        detectors = np.insert(self.detector, at, detector)
        sector_checks = self.sector_checks + int(in_first)
        return replace(self, checks=checks, detector=detectors, sector_checks=sector_checks), at

    @cached_property
    def observed(self) -> int:
        """The variables before this lie in the sectors that have logicals."""
        everywhere = (self.logicals.indices >= self.sector_variables).any() or not self.logicals.nnz
        return self.variables if everywhere else self.sector_variables

    def odds(self, chances: np.ndarray) -> np.ndarray:
        """(rows, variables + P) float32 odds, from (rows, N, planes) probabilities of faults."""
        flat = chances.transpose(0, 2, 1).reshape(len(chances), chances[:1].size)
        odds = flat.take(self.faults[:, 0], axis=1)
        if self.planes == 1:
            spared = 1 - odds
        else:
            spared = (1 - chances.sum(axis=2)).take(self.faults[:, 0] % chances.shape[1], axis=1)
        least = np.float32(SMALLEST_PROBABILITY)
        odds = np.maximum(odds, least, dtype=np.float32) / np.maximum(spared, least, dtype="f4")
        if len(sums := np.flatnonzero(self.faults[:, 1] >= 0)):
            other = flat[:, self.faults[sums, 1]]
            odds[:, sums] = np.clip(odds[:, sums] * other / np.maximum(1 - other, least), least, 1)
        if self.planes == 3:  # a qubit's errors exclude one another, where faults are independent
            apart = odds[:, self.pairs[:, 0]].astype(np.float64) * odds[:, self.pairs[:, 1]]
            odds[:, self.variables :] -= np.minimum(apart, 1 / least)
        return np.asarray(odds)

    def total_odds(self, odds: np.ndarray) -> np.ndarray:
        """(variables,) each variable's odds together with its pairs', from one row of `odds`."""
        paired = np.maximum(odds[self.variables :], 0).repeat(2)
        return odds[: self.variables] + np.bincount(self.pairs.ravel(), paired, self.variables)
