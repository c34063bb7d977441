"""Families of codes. Quantum ones return a sparse matrix of Paulis, X checks first."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from neuralbp._util.arrays import as_count, as_matrix, as_numbers
from neuralbp._util.limits import MAX_EDGES, MAX_QUBITS, require_at_most, require_shape

_TOO_LARGE = "Choose smaller parameters."


def _as_list(values: Sequence[int], what: str) -> list[int]:
    if not isinstance(values, Iterable):
        raise ValueError(f"{what} must be a list, such as [0, 3], but got {values!r}.")
    return list(values)


def circulant(size: int, exponents: Sequence[int]) -> csr_array:
    """The matrix whose row i has ones at (i + e) mod size for each exponent e."""
    monomials = [(exponent, 0) for exponent in _as_list(exponents, "The exponents")]
    return _bivariate(as_count(size, "size"), 1, monomials)


def _bivariate(x_order: int, y_order: int, monomials: Sequence[Sequence[int]]) -> csr_array:
    size = as_count(x_order, "x_order") * as_count(y_order, "y_order")
    require_at_most(2 * size, MAX_QUBITS, "qubits", _TOO_LARGE)
    powers = as_numbers(monomials, "The exponents")
    if powers.ndim != 2 or powers.shape[1] != 2 or powers.dtype.kind != "i":
        raise ValueError(f"Expected whole exponents (pairs, if bivariate), but got {monomials}.")
    if len(np.unique(powers % [x_order, y_order], axis=0)) < len(powers):
        raise ValueError(f"The exponents {monomials} repeat a term; give each once.")
    rows = np.repeat(np.arange(size), len(powers))
    x, y = np.tile(powers, (size, 1)).T
    columns = (rows // y_order + x) % x_order * y_order + (rows + y) % y_order
    return csr_array((np.ones(len(rows), np.uint8), (rows, columns)), shape=(size, size))


def _css(hx: Any, hz: Any) -> csr_array:
    return as_matrix(sparse.vstack([hx, 2 * hz]), "The construction", largest=3)


def two_block(a: Any, b: Any) -> csr_array:
    """Hx = [A, B] and Hz = [Bᵀ, Aᵀ], for commuting A and B."""
    return _css(sparse.hstack([a, b]), sparse.hstack([b.T, a.T]))


def bicycle(size: int, exponents: Sequence[int], deleted_rows: Sequence[int] = ()) -> csr_array:
    """Hx = Hz = [C, Cᵀ] for a circulant C, less some rows (counted from 0)."""
    c = circulant(size, exponents)
    rows = _as_list(deleted_rows, "deleted_rows")
    deleted = [as_count(row, "A deleted row", least=0, most=size - 1) for row in rows]
    h = sparse.hstack([c, c.T], format="csr")[np.setdiff1d(np.arange(size), deleted)]
    return _css(h, h)


def generalized_bicycle(size: int, a: Sequence[int], b: Sequence[int]) -> csr_array:
    return two_block(circulant(size, a), circulant(size, b))


def bivariate_bicycle(
    x_order: int, y_order: int, a: Sequence[Sequence[int]], b: Sequence[Sequence[int]]
) -> csr_array:
    """A and B are sums of monomials, each given as (power of x, power of y)."""
    return two_block(_bivariate(x_order, y_order, a), _bivariate(x_order, y_order, b))


def hypergraph_product(h1: Any, h2: Any) -> csr_array:
    """Hx = [H1⊗I, I⊗H2ᵀ] and Hz = [I⊗H2, H1ᵀ⊗I]."""
    h1, h2 = as_matrix(h1, "h1"), as_matrix(h2, "h2")
    (m1, n1), (m2, n2) = h1.shape, h2.shape
    require_at_most(n1 * n2 + m1 * m2, MAX_QUBITS, "qubits", _TOO_LARGE)
    eye, kron = sparse.identity, sparse.kron
    return _css(
        sparse.hstack([kron(h1, eye(n2)), kron(eye(m1), h2.T)]),
        sparse.hstack([kron(eye(n1), h2), kron(h1.T, eye(m2))]),
    )


def toric(distance: int) -> csr_array:
    """The [[2d², 2, d]] toric code."""
    ring = circulant(as_count(distance, "distance", least=2), [0, 1])
    return hypergraph_product(ring, ring)


def surface(distance: int) -> csr_array:
    """The [[d² + (d−1)², 1, d]] planar surface code."""
    chain = circulant(as_count(distance, "distance", least=2), [0, 1])[:-1]
    return hypergraph_product(chain, chain)


def mackay(bits: int, checks: int, column_weight: int = 3, seed: int = 0) -> csr_array:
    """A random binary matrix with no four-cycles and rows of nearly equal weight."""
    bits, checks = as_count(bits, "bits"), as_count(checks, "checks")
    column_weight = as_count(column_weight, "column_weight", most=checks)
    require_shape(checks, bits)
    require_at_most(bits * column_weight, MAX_EDGES, "edges", _TOO_LARGE)
    random = np.random.default_rng(as_count(seed, "seed", least=0))
    linked: list[set[int]] = [{row} for row in range(checks)]
    queue: list[int] = []  # every row once per round, so that their weights stay level
    rows: list[int] = []
    for _ in range(bits):
        chosen: list[int] = []
        while len(chosen) < column_weight:
            if len(queue) < checks:
                queue[:0] = random.permutation(checks).tolist()
            free = (i for i in reversed(range(len(queue))) if linked[queue[i]].isdisjoint(chosen))
            if (position := next(free, None)) is None:
                raise ValueError("Found no such matrix without four-cycles; use more checks.")
            chosen.append(queue.pop(position))
        for row in chosen:
            linked[row].update(chosen)
        rows += chosen
    columns = np.repeat(np.arange(bits), column_weight)
    return csr_array((np.ones(len(rows), np.uint8), (rows, columns)), shape=(checks, bits))
