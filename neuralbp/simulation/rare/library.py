"""Light logical operators that a search found, and what the methods make of them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from neuralbp.problems.distance.light import light_logicals
from neuralbp.simulation.rare.sets.drawing import Halves
from neuralbp.simulation.rare.sets.faults import Faults, Sets
from neuralbp.simulation.rare.sets.operators import LONGEST_OPERATOR, margins

#: The most by which an answer may cost more than the truth, on the operator, in a close failure.
CLOSE_MARGIN = 4.0
_CLOSE_LENGTHS = 8  # above that of the lightest operator
_MOST, _PLANTED = 10_000, 2000  # operators from one search, and those whose halves are planted


def search(faults: Faults, seconds: float | None, rounds: int, seed: int) -> list[list[int]]:
    with np.errstate(divide="ignore"):
        costs = -np.log(faults.tables.odds)
    matrices = csr_array(faults.checks), csr_array(faults.observables)
    found = light_logicals(*matrices, costs, count=_MOST, seconds=seconds, rounds=rounds, seed=seed)
    return [operator.tolist() for operator in found]


class Library:
    """The operators of two independent searches, each with the cheapest first.

    A failure is *close* if its answer missed by a light operator, and costs about as much as the
    truth or less. Those are the failures that even a good decoder makes.
    """

    def __init__(self, faults: Faults, searches: list[list[list[int]]]) -> None:
        self._faults, self._searches = faults, searches
        lightest = min((len(operator) for found in searches for operator in found), default=0)
        self.lightest, self.longest = lightest, min(lightest + _CLOSE_LENGTHS, LONGEST_OPERATOR)

    def _joined(self, searches: list[list[list[int]]]) -> list[tuple[int, ...]]:
        return list(dict.fromkeys(tuple(operator) for found in searches for operator in found))

    @cached_property
    def halves(self) -> Halves | None:
        return Halves.of(self._faults, self._joined([x[: _PLANTED // 2] for x in self._searches]))

    @cached_property
    def known(self) -> list[Sets]:
        """Those that a walk may start from: of both searches, and then of each."""
        known = []
        for searches in [self._searches, *([found] for found in self._searches)]:
            sets = Sets.of([x for x in self._joined(searches) if len(x) <= self.longest])
            known.append(sets.take(np.isfinite(margins(self._faults, sets, sets.used()))))
        return known

    @cached_property
    def can_walk(self) -> bool:
        """Whether triangles abound, as in a circuit. Otherwise a walk would get nowhere."""
        faults, keys = self._faults, self._faults.tables.key
        if len(faults.tables.site_odds) == len(keys) // 3 or not all(
            len(x.sizes) for x in self.known
        ):
            return False
        tried = self.known[0].take(np.arange(min(len(self.known[0].sizes), 3)))
        sharing = csr_array(faults.checks[:, tried.members[tried.used()]].T @ faults.checks)
        rows, neighbours = sharing.nonzero()
        thirds = keys[tried.members[tried.used()]][rows] ^ keys[neighbours]
        return len(np.unique(rows[np.isin(thirds, keys)])) >= 0.8 * sharing.shape[0]

    def is_close(self, failing: Sets, missed: Sets) -> np.ndarray:
        close = margins(self._faults, missed, failing.holds(missed)) <= CLOSE_MARGIN
        return np.asarray(close & (missed.sizes > 0) & (missed.sizes <= self.longest))
