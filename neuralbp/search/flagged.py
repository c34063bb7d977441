"""A second opinion for shots whose priors the graph of sectors cannot do justice to.

That graph takes a fault with two parts for a pair of variables, and so cannot show two faults that
share a part and cancel it. At the usual rates that hardly matters. It does when a shot's priors
raise such faults, or forbid those that stand in for them. Those shots are searched again with
every fault as a variable of its own, and the answer that costs less is kept.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from neuralbp.engines.priors import ShotPriors, SparsePriors
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem
from neuralbp.search.gaps import LARGEST_GAP
from neuralbp.search.kernels.flags import RAISED_BY, RAISED_TO
from neuralbp.search.kernels.tables import Weights
from neuralbp.search.parts import Parts, fault_columns
from neuralbp.search.searcher import Outcome, Searcher
from neuralbp.search.spec import SearchSpec

_PRIORS_AT_A_TIME = 2**22
_ROUNDING = 1e-6


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """NumPy's own hashes the entries, which takes many times as long."""
    both = np.sort(np.concatenate([first, second]))
    return both[np.diff(both, prepend=-1) > 0]


class SecondOpinion:
    """Faults are numbered as the flattened priors are."""

    def __init__(self, spec: SearchSpec, searcher: Searcher) -> None:
        self._spec, self._own, self._planes = spec, spec.priors, searcher.parts.planes
        ends = searcher.graph.faults.ends.reshape(-1, 2)
        self._ends, self._variables = (
            ends[: self._own.size].astype(np.int64),
            searcher.graph.variables,
        )
        self._place_of = searcher.graph.faults.place[: self._variables].astype(np.int64)
        self._bar = np.minimum(RAISED_BY * self._own.ravel(), RAISED_TO)
        self._bar = self._bar.clip(SMALLEST_PROBABILITY)
        self._always_raised = np.flatnonzero(self._own.ravel() >= self._bar)
        self._own_is_plain = not len(self._always_raised) and bool(self._own.all())

    @staticmethod
    def applies_to(searcher: Searcher) -> bool:
        return searcher.graph.pairs > 0 and searcher.whole is searcher.problem

    def revised(self, found: Outcome, syndromes: np.ndarray, priors: ShotPriors | None) -> Outcome:
        """For the shots that the legs answered. `syndromes` are not packed."""
        shots = np.flatnonzero(found.iterations)
        if not len(shots):
            return found
        answers, step = self._as_faults(found.entries, len(syndromes)), _PRIORS_AT_A_TIME
        step, replaced, added = max(step // self._own.size, 1), [], []
        doubtful = shots[self._suspect(answers[shots], priors, shots)]
        for part in (doubtful[start : start + step] for start in range(0, len(doubtful), step)):
            costs = self._costs(self._rows(priors, part))
            searcher, weights = self._plain
            second = searcher.run(weights, syndromes[part], 1 / (1 + np.exp(costs)))
            theirs = self._as_corrections(second, len(part))
            lead = (answers[part] - self._as_faults(theirs, len(part))).multiply(costs).sum(axis=1)
            better = second.converged & ((lead > _ROUNDING) | ~found.converged[part])
            differ = (second.observables != found.observables[part]).any(axis=1) & second.converged
            sure = np.where(better, second.confidence, found.confidence[part])
            found.confidence[part] = np.minimum(sure, 1 / (1 + differ * np.exp(-abs(lead))))
            if found.gaps is not None:
                rivals = (second.observables != found.observables[part]) & second.converged[:, None]
                # The first answer's gaps, which were measured from its cost; and the two as rivals.
                gaps = found.gaps[part] + (lead * better)[:, None]
                gaps = np.where(rivals, np.minimum(abs(gaps), abs(lead)[:, None]), gaps)
                found.gaps[part] = gaps.clip(-LARGEST_GAP, LARGEST_GAP)
            found.observables[part[better]] = second.observables[better]
            found.converged[part[better]] = True
            found.iterations[part] += second.iterations
            row, entry = np.divmod(theirs, 4 * len(self._own))
            replaced.append(part[better])
            added.append((4 * len(self._own) * part[row] + entry)[better[row]])
        if not replaced:
            return found
        kept = ~np.isin(found.entries // (4 * len(self._own)), np.concatenate(replaced))
        return found._replace(entries=np.concatenate([found.entries[kept], *added]))

    def is_needed(self, priors: ShotPriors | None) -> bool:
        return priors is not None or not self._own_is_plain

    @cached_property
    def _plain(self) -> tuple[Searcher, Weights]:
        problem, count = self._spec.problem, len(self._own)
        order = np.arange(self._own.size).reshape(self._planes, count).T.ravel()
        checks, observables = (
            fault_columns(matrix, problem.quaternary)[:, order]
            for matrix in (problem.checks, problem.observables)
        )
        plain = Problem.from_check_matrix(
            checks,
            error_rate=self._own.ravel(),
            observables=None if problem.success == "exact" else observables,
        )
        searcher = Searcher(plain, Parts.of(plain, split=False))
        return searcher, searcher.weights(self._spec.on(plain))

    def _as_faults(self, entries: np.ndarray, shots: int) -> csr_array:
        shot, column = np.divmod(entries >> 2, len(self._own))
        ones = np.ones(len(shot)), (shot, self._planes * column + (entries & 3) - 1)
        return csr_array(ones, shape=(shots, self._own.size))

    def _as_corrections(self, plain: Outcome, shots: int) -> np.ndarray:
        """Entries on the problem's columns, where two Paulis on a qubit are their product."""
        if self._planes == 1:
            return plain.entries
        bits = plain.dense(self._own.size).reshape(-1, 3)
        paulis = np.bitwise_xor.reduce(bits * np.array([1, 2, 3], np.uint8), axis=1)
        return np.asarray(4 * np.flatnonzero(paulis) + paulis[paulis > 0])

    def _rows(self, priors: ShotPriors | None, shots: np.ndarray) -> np.ndarray:
        if isinstance(priors, SparsePriors):
            return np.vstack([priors[shot : shot + 1].dense(self._own) for shot in shots])
        rows = self._own[None] if priors is None else priors
        return np.asarray(rows[shots * (len(rows) > 1)], np.float64)

    def _costs(self, rows: np.ndarray) -> np.ndarray:
        spared = 1 - (rows if self._planes == 1 else rows.sum(axis=2, keepdims=True))
        least = SMALLEST_PROBABILITY
        return np.log(spared.clip(least) / rows.clip(least)).reshape(len(rows), -1)

    def _chances(
        self, priors: ShotPriors | None, shots: np.ndarray, faults: np.ndarray
    ) -> np.ndarray:
        if isinstance(priors, SparsePriors):
            return priors.at(shots, faults, self._own[faults])
        rows = self._own[None] if priors is None else priors
        return np.asarray(rows.reshape(len(rows), -1)[shots * (len(rows) > 1), faults])

    def _raised(self, priors: ShotPriors | None, shots: np.ndarray) -> np.ndarray:
        """The sorted flat places, row · faults + fault, where the rows are those of `shots`."""
        size = self._own.size
        if isinstance(priors, np.ndarray) and len(priors) > 1:
            step, rows = max(_PRIORS_AT_A_TIME // size, 1), priors.reshape(len(priors), -1)
            starts = range(0, len(shots), step)
            parts = (
                np.flatnonzero(rows[shots[i : i + step]] >= self._bar) + i * size for i in starts
            )
            return np.concatenate(list(parts))
        shared = self._always_raised
        if isinstance(priors, np.ndarray):
            shared = np.flatnonzero(priors.ravel() >= self._bar)
        places = (np.arange(len(shots))[:, None] * size + shared).ravel()
        if isinstance(priors, SparsePriors):
            row_of = np.full(len(priors), -1)
            row_of[shots] = np.arange(len(shots))
            rows = row_of[priors.shots]
            high = (rows >= 0) & (priors.values >= self._bar[priors.columns])
            places = _union(places, rows[high] * size + priors.columns[high])
            row, fault = np.divmod(places, size)
            places = places[self._chances(priors, shots[row], fault) >= self._bar[fault]]
        return places

    def _suspect(
        self, answers: csr_array, priors: ShotPriors | None, shots: np.ndarray
    ) -> np.ndarray:
        """Which answers have a forbidden fault, or lack a raised one that may have been misjudged.

        That is one which is likelier than not, or a pair that shares a part with another raised or
        chosen fault. A pair whose parts are both raised is exact, as in an erasure.
        """
        size, suspect = self._own.size, np.zeros(len(shots), np.bool_)
        row, fault = answers.nonzero()
        chosen, raised = row.astype(np.int64) * size + fault, self._raised(priors, shots)
        suspect[row[self._chances(priors, shots[row], fault) == 0]] = True
        row, fault = np.divmod(np.setdiff1d(raised, chosen, assume_unique=True), size)
        suspect[row[self._chances(priors, shots[row], fault) > 0.5]] = True
        row, ends = (x[self._ends[fault, 1] >= 0, ...] for x in (row[:, None], self._ends[fault]))
        weak = self._place_of[ends] >= size
        weak |= ~np.isin(row * size + self._place_of[ends], raised)
        row, ends = row[weak.any(axis=1)], ends[weak.any(axis=1)]
        if len(row):
            rows, faults = np.divmod(_union(raised, chosen), size)
            parts = (rows[:, None] * self._variables + self._ends[faults])[self._ends[faults] >= 0]
            parts, counts = np.unique(parts, return_counts=True)
            shared = np.isin(row * self._variables + ends, parts[counts > 1]).any(axis=1)
            suspect[row[shared, 0]] = True
        return suspect
