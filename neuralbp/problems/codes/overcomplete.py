"""The search for light stabilizers to use as extra checks."""

import numpy as np
from scipy.sparse import csr_array, hstack

from neuralbp._util.arrays import pauli_parts
from neuralbp.problems.codes import gf2
from neuralbp.problems.codes.code import Code

_ROUNDS = 200
_PATIENCE = 25  # rounds without a lighter selection


def _systematic(rows: list[int], columns: list[int]) -> list[int]:
    """A basis in which each row is the only one with a 1 in its pivot column."""
    waiting, done = list(rows), list[int]()
    for column in columns:
        bit = 1 << column
        if pivot := next((row for row in waiting if row & bit), 0):
            waiting = [row ^ pivot if row & bit else row for row in waiting if row != pivot]
            done = [row ^ pivot if row & bit else row for row in done] + [pivot]
    return done


def light_stabilizers(code: Code, count: int) -> csr_array:
    """(up to `count`, M) ones: which checks multiply to each of the lightest stabilizers found.

    Products of two overlapping checks are tried first. Then comes information-set search: a light
    stabilizer is likely to be a row, or the sum of two, in a random systematic basis.
    """
    n, checks = code.n, code.checks.shape[0]
    mask, paulis = (1 << n) - 1, (1 << 2 * n) - 1
    measured = gf2.rows_as_integers(hstack(pauli_parts(code.sparse_checks), format="csr"))
    # The bits above 2n record which checks a row is the product of.
    rows = [row | 1 << 2 * n + index for index, row in enumerate(measured)]
    known = {0, *measured}
    random = np.random.default_rng(0)

    def weight(row: int) -> int:
        return ((row | row >> n) & mask).bit_count()

    best: list[int] = []
    stale = 0
    basis = rows
    for _ in range(_ROUNDS):
        bound = weight(best[-1]) if len(best) == count else n + 1
        lightest = sorted(basis, key=weight)[:400]
        pairs = [a ^ b for index, a in enumerate(lightest) for b in lightest[:index]]
        found = {row & paulis: row for row in basis + pairs if weight(row) < bound}
        fresh = [row for operator, row in found.items() if operator not in known]
        known.update(found)
        # Shuffled, so that ties at the cut do not all fall on the same few qubits.
        fresh = [fresh[index] for index in random.permutation(len(fresh))]
        best = sorted(best + fresh, key=weight)[:count]
        stale = 0 if fresh else stale + 1
        if stale == _PATIENCE:
            break
        order = random.permutation(n)
        basis = _systematic(rows, np.stack([order, order + n], axis=1).ravel().tolist())
    return csr_array(gf2.integers_as_rows([row >> 2 * n for row in best], checks))
