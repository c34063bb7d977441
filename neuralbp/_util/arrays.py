"""Users' matrices, syndromes and numbers, checked and brought to one form."""

from collections.abc import Collection, Iterator
from math import prod
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csc_array, csr_array, hstack, issparse, sparray, spmatrix

from neuralbp._util.limits import MAX_DENSE_ENTRIES, MAX_EDGES, require_at_most, require_shape

MatrixLike: TypeAlias = ArrayLike | sparray | spmatrix

_PRODUCT_ENTRIES = 2**24  # that are held at a time


def _entries_to_allocate(values: Any) -> int:
    """The size as a dense array of what takes less room than that; else 0."""
    if isinstance(values, list | tuple | range):
        size = 1
        for _ in range(4):  # a list may repeat one row, or hold itself
            if isinstance(values, list | tuple | range) and (size := size * len(values)):
                values = values[0]
        return size * values.size if isinstance(values, np.ndarray) else size
    if hasattr(values, "detach"):
        is_compact = "sparse" in str(values.layout) or 0 in values.stride()
    else:
        is_compact = issparse(values) or (isinstance(values, np.ndarray) and 0 in values.strides)
    return prod(map(int, values.shape)) if is_compact else 0


def as_numbers(values: Any, what: str) -> np.ndarray:
    require_at_most(_entries_to_allocate(values), MAX_DENSE_ENTRIES, f"entries ({what})")
    if issparse(values):
        values = values.toarray()
    elif hasattr(values, "detach"):
        values = values.detach().cpu().to_dense()
        values = values.double() if values.is_floating_point() else values
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{what} must be a rectangular array: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} must hold real numbers, not {values!r:.60} ({array.dtype}).")
    return array


def _require_entries(array: np.ndarray, largest: int, what: str) -> None:
    if array.size == 0 or array.dtype.kind == "b":
        return
    never_negative = array.dtype.kind == "u" or (array.dtype.kind == "i" and array.min() >= 0)
    if never_negative and array.max() <= largest:
        return
    wrong = ~np.isin(array, range(largest + 1))
    if wrong.any():
        allowed = "0 and 1" if largest == 1 else "0 (I), 1 (X), 2 (Z) and 3 (Y)"
        raise ValueError(
            f"{what} holds the value {array[wrong][0]}, but only {allowed} are allowed."
        )


def as_symbols(values: ArrayLike, what: str, *, largest: int = 1) -> np.ndarray:
    """A C-contiguous uint8 array of entries up to `largest`; the caller's own, if it is one."""
    array = as_numbers(values, what)
    _require_entries(array, largest, what)
    # One array type means one compiled kernel, and Numba counts read-only as another type.
    return np.require(array, np.uint8, ["C", "W"])


def as_matrix(matrix: Any, what: str, *, largest: int = 1) -> csr_array:
    """A new uint8 CSR matrix with sorted indices and no stored zeros: the canonical edge order."""
    if not issparse(matrix):
        matrix = as_numbers(matrix, what)
    if matrix.ndim != 2:
        raise ValueError(f"{what} must have two dimensions, but its shape is {matrix.shape}.")
    require_shape(*matrix.shape)
    if issparse(matrix):
        require_at_most(matrix.nnz, MAX_EDGES, "edges")
        # SciPy's own check misses this where the last pointer is 0, and then writes out of bounds.
        if hasattr(matrix, "indptr") and (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError(f"{what} is a damaged sparse matrix: its index pointers decrease.")
        entries = coo_array(matrix)
        # Widened first, so that repeated entries cannot wrap around to a legal value.
        data = as_numbers(entries.data, what).astype(np.float64)
        matrix = csr_array((data, (entries.row, entries.col)), shape=matrix.shape)
        _require_entries(matrix.data, largest, what)
    else:
        require_at_most(matrix.size, MAX_DENSE_ENTRIES, "matrix entries", "Pass a sparse matrix.")
        require_at_most(int(np.count_nonzero(matrix)), MAX_EDGES, "edges")
        _require_entries(matrix, largest, what)
    result = csr_array(matrix.astype(np.uint8))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def as_syndromes(syndromes: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    """A user's (shots, M) syndromes as uint8, for checks of a `shape`."""
    if isinstance(syndromes, np.ndarray) and syndromes.dtype == np.bool_:
        syndromes = syndromes.view(np.uint8)  # stim's samples, which may be too large to copy
    array, rows = as_symbols(syndromes, "The syndrome"), shape[0]
    if array.shape == (0,):
        array = array.reshape(0, rows)
    if array.ndim != 2 or array.shape[1] != rows:
        raise ValueError(
            f"The syndromes have shape {array.shape}, but checks of shape {shape} need "
            f"(shots, {rows})."
        )
    return array


def narrowest(indices: Any) -> np.ndarray:
    """Counts in the smallest unsigned type that holds them."""
    return np.asarray(indices).astype(np.min_scalar_type(int(np.max(indices, initial=0))))


def binary_product(a: csr_array, b: csr_array) -> csr_array:
    """a · b over GF(2)."""
    product = csr_array(a.astype(np.uint8) @ b.astype(np.uint8))  # overflow keeps the parity
    product.data &= 1
    product.eliminate_zeros()
    product.sort_indices()
    return product


def pauli_parts(paulis: csr_array) -> tuple[csr_array, csr_array]:
    """The binary X and Z parts of a matrix of Paulis."""
    parts = paulis.copy(), paulis.copy()
    for bit, part in enumerate(parts):
        part.data = part.data >> bit & 1
        part.eliminate_zeros()
    return parts


def clashes(x: csr_array, z: csr_array) -> Iterator[tuple[int, int]]:
    """The pairs of rows that anticommute, in order, for Paulis with these X and Z parts."""
    rows, swapped = hstack([x, z], format="csr"), hstack([z, x], format="csr").T.tocsr()
    # In pieces, since the product of many rows that share a qubit is dense.
    step = max(_PRODUCT_ENTRIES // max(rows.shape[0], 1), 1)
    for start in range(0, rows.shape[0], step):
        firsts, seconds = binary_product(rows[start : start + step], swapped).nonzero()
        yield from zip(map(int, start + firsts), map(int, seconds), strict=True)


def row_keys(count: int, seed: int) -> np.ndarray:
    return np.random.PCG64(seed).random_raw(count).view(np.int64)


def column_hashes(matrix: csr_array | csc_array, seed: int) -> np.ndarray:
    """An int64 for each column that adds under XOR, as the columns do."""
    columns = csc_array(matrix)
    keys = row_keys(matrix.shape[0], seed)
    sums = np.append(0, np.bitwise_xor.accumulate(keys[columns.indices]))[columns.indptr]
    return np.asarray(sums[1:] ^ sums[:-1])


def as_probabilities(values: ArrayLike, what: str) -> np.ndarray:
    array = as_numbers(values, what).astype(np.float64)
    wrong = ~((array >= 0) & (array <= 1))
    if wrong.any():
        raise ValueError(f"{what} must lie between 0 and 1, but got {array[wrong][0]}.")
    return array


def as_count(value: Any, what: str, *, least: int = 1, most: int | None = None) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{what} must be a whole number of at least {least}, but got {value!r}.")
    if most is not None and value > most:
        raise ValueError(f"{what} can be at most {most:,}, but got {int(value):,}.")
    return int(value)


def as_choice(value: Any, what: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{what} must be one of {', '.join(choices)}, but got {value!r}.")
    return value
