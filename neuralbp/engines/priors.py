"""Priors that a user gives with some shots, checked: dense rows, or the entries that differ."""

from dataclasses import dataclass
from math import prod
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from neuralbp._util.arrays import MatrixLike, as_numbers, as_probabilities

_PAULIS = 3


def latest(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys in rising order, each once and with the last of its values."""
    order = np.argsort(keys, kind="stable")
    order = order[np.diff(keys[order], append=-1) != 0]
    return keys[order], values[order]


@dataclass(frozen=True, eq=False)
class SparsePriors:
    """For each shot, the probabilities that replace a decoder's own, as the rows of a CSR matrix.

    The arrays may be a user's own. A slice, which is what engines get, has the types given here.

    Attributes:
        width: N, or for a code 3N.
        starts: (shots + 1,) int64, from 0.
        columns: int32 places in the flattened priors, rising within a shot.
        values: float64, from 0 to 1.
    """

    width: int
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, shots: int, width: int, places: np.ndarray, values: np.ndarray) -> Self:
        """From values at the flat places shot × width + column. At equal places the last counts."""
        places, values = latest(places, values)
        starts = np.searchsorted(places, np.arange(shots + 1) * width)
        return cls(width, starts, (places % max(width, 1)).astype(np.int32), values.astype(float))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, shots: slice) -> Self:
        first, stop, _ = shots.indices(len(self))
        starts = self.starts[first : stop + 1].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        columns = np.require(self.columns[entries], np.int32, ["C", "W"])
        values = np.require(self.values[entries], np.float64, ["C", "W"])
        return type(self)(self.width, starts - starts[0], columns, values)

    @property
    def shots(self) -> np.ndarray:
        """The shot of each entry."""
        return np.arange(len(self)).repeat(np.diff(self.starts))

    @property
    def places(self) -> np.ndarray:
        """The flat place of each entry, rising."""
        return np.asarray(self.shots * self.width + self.columns)

    def at(self, shots: np.ndarray, columns: np.ndarray, otherwise: ArrayLike) -> np.ndarray:
        """The values at some places, and `otherwise` where none is stored."""
        places, wanted = np.append(self.places, -1), shots * self.width + columns
        found = np.searchsorted(places[:-1], wanted)
        return np.where(places[found] == wanted, np.append(self.values, 0)[found], otherwise)

    def joined(self, later: "SparsePriors") -> Self:
        """With the `later` entries, which replace any at the same places."""
        places, values = np.append(self.places, later.places), np.append(self.values, later.values)
        return self.of(len(self), self.width, places, values)

    def dense(self, own: np.ndarray) -> np.ndarray:
        """(shots, *own.shape) float64."""
        rows = np.empty((len(self), *own.shape))
        rows[:] = own
        rows.reshape(-1)[self.places] = self.values
        return rows


#: Dense ones are (1 or shots, N) or (1 or shots, N, 3).
ShotPriors: TypeAlias = np.ndarray | SparsePriors


class _Owner(Protocol):
    @property
    def prior_shape(self) -> tuple[int, ...]: ...

    @property
    def priors(self) -> np.ndarray: ...


def as_priors(owner: _Owner, priors: MatrixLike, shots: int | None) -> ShotPriors:
    """A user's `priors=` for a spec. Dense values are checked later, as they are converted.

    Args:
        shots: the size of the batch, or None for a single syndrome.
    """
    shape, given = owner.prior_shape, priors
    if not issparse(given):
        return _rows_shaped(shape, priors, shots)
    matrix: Any = given
    width, count = prod(shape), 1 if shots is None else shots
    for_all = matrix.shape in (shape, (width,))
    if not for_all and matrix.shape not in ((count, width), (count, *shape)):
        raise ValueError(
            f"The sparse priors have shape {matrix.shape}, but need a row for each shot, "
            f"{(count, width)}."
            + " Columns 3n, 3n + 1 and 3n + 2 are X, Z and Y on qubit n."
            * (len(shape) == 2)
        )
    sparse = _as_sparse(matrix, (1 if for_all else count, width))
    if len(shape) == 2:
        qubit = sparse.columns.astype(np.int64) // _PAULIS
        columns = _PAULIS * qubit[:, None] + np.arange(_PAULIS)
        require_probabilities(sparse.at(sparse.shots[:, None], columns, owner.priors[qubit])[None])
    return sparse.dense(owner.priors) if len(sparse) != count else sparse[:] if for_all else sparse


def _as_sparse(matrix: Any, shape: tuple[int, int]) -> SparsePriors:
    """It shares the arrays of a tidy CSR matrix, which may be large, and changes none."""
    try:
        if hasattr(matrix, "indptr"):  # SciPy converts without testing bounds
            arrays = matrix.data, matrix.indices, matrix.indptr
            matrix = type(matrix)(arrays, shape=matrix.shape)
            matrix.check_format(full_check=True)
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
                raise ValueError("its index pointers decrease")
    except ValueError as error:
        raise ValueError(f"priors is a damaged sparse matrix: {error}.") from None
    rows = csr_array(matrix if matrix.shape == shape else matrix.tocoo().reshape(shape))
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    require_probabilities(values := as_numbers(rows.data, "priors"))
    return SparsePriors(shape[1], rows.indptr, rows.indices, values)


def as_rows(owner: _Owner, priors: MatrixLike, shots: int | None) -> np.ndarray:
    """As `as_priors`, for what takes only dense rows."""
    given = as_priors(owner, priors, shots)
    return given.dense(owner.priors) if isinstance(given, SparsePriors) else given


def _rows_shaped(shape: tuple[int, ...], priors: Any, shots: int | None) -> np.ndarray:
    array = as_numbers(priors, "priors")
    if array.shape == shape:
        return array[None]
    if array.shape != (shots, *shape):
        raise ValueError(
            f"priors has shape {array.shape}. Give probabilities shaped as decoder.priors, {shape}"
            + ("" if shots is None else f", or one such for each shot, {(shots, *shape)}")
            + (". The last axis is X, Z, Y." if len(shape) == 2 else ".")
        )
    return array


def require_probabilities(rows: np.ndarray) -> None:
    """Raise a ValueError unless dense rows of priors are legal."""
    if rows.size and not 0 <= rows.min() <= rows.max() <= 1:
        as_probabilities(rows, "priors")
    if rows.ndim == 3 and (total := rows.sum(axis=-1).max(initial=0)) > 1 + 1e-6:
        raise ValueError(
            f"A qubit's priors for X, Z and Y add up to {total:g}, which is above 1. "
            "An erased qubit has 0.25 for each."
        )
