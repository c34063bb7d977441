"""Priors that a user gives with a batch, checked and turned into the kernels' LLRs."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._jit.simd import LANES
from neuralbp._jit.workspace import vectors
from neuralbp._util.arrays import as_numbers, as_probabilities
from neuralbp.bp.kernels.priors import OWN_PRIOR, Priors, fill_bit_llrs, fill_pauli_llrs
from neuralbp.problems.problem import Problem


def as_rows(problem: Problem, priors: ArrayLike, shots: int | None) -> np.ndarray:
    """(1 or shots, N) or (1 or shots, N, 3). The values are checked as they are converted.

    Args:
        shots: the size of the batch, or None for a single syndrome.
    """
    count = len(problem.channel)
    return rows_shaped((count, 3) if problem.quaternary else (count,), priors, shots)


def rows_shaped(shape: tuple[int, ...], priors: ArrayLike, shots: int | None) -> np.ndarray:
    """`as_rows`, given the shape of a decoder's own priors."""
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
    """Raise a ValueError unless what `as_rows` returned is legal."""
    if rows.size and not 0 <= rows.min() <= rows.max() <= 1:
        as_probabilities(rows, "priors")
    if rows.ndim == 3 and (total := rows.sum(axis=-1).max(initial=0)) > 1 + 1e-6:
        raise ValueError(
            f"A qubit's priors for X, Z and Y add up to {total:g}, which is above 1. "
            "An erased qubit has 0.25 for each."
        )


@contextmanager
def as_llrs(problem: Problem, rows: np.ndarray | None) -> Iterator[Priors]:
    """Lend the LLRs of what `as_rows` returned, on the slots of the problem's graph."""
    if rows is None:
        yield OWN_PRIOR
        return
    kind = np.float32 if rows.dtype == np.float32 else np.float64
    rows, slots = np.require(rows, kind, ["C", "A"]), problem.graph.prior.size
    with vectors(len(rows) * slots // LANES + 1) as memory:
        llr = memory[: len(rows) * slots].reshape(len(rows), slots)
        if not (
            fill_pauli_llrs(rows, problem.split, llr)
            if problem.quaternary
            else fill_bit_llrs(rows, llr)
        ):
            require_probabilities(rows)
        yield Priors(llr, np.arange(len(rows)))
