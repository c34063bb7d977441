"""Sample errors and take their parities, in time proportional to their weight."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from neuralbp._jit.compiling import inlined, kernel
from neuralbp._jit.simd import eight_bytes, item


class Columns(NamedTuple):
    """For error value v on variable n, at index (v − 1)·N + n, the rows that it flips."""

    rows: int
    start: np.ndarray
    row: np.ndarray


def columns_of(matrix: csr_array, *, quaternary: bool) -> Columns:
    planes = [matrix]
    if quaternary:
        planes = [matrix.copy() for _ in range(3)]
        for pauli, plane in enumerate(planes, start=1):
            plane.data = (plane.data != pauli).astype(np.uint8)
            plane.eliminate_zeros()
    columns = hstack(planes, format="csr").tocsc()
    return Columns(
        int(matrix.shape[0]), columns.indptr.astype(np.uint32), columns.indices.astype(np.uint32)
    )


@kernel
def _parities(columns: Columns, errors: np.ndarray, out: np.ndarray, odd: np.ndarray) -> None:
    count = errors.shape[1]
    for shot in range(len(errors)):
        error, parities = errors[shot], out[shot if len(out) == len(errors) else 0]
        weight = 0
        for base in range(0, count, 8):
            if base + 8 <= count and eight_bytes(error, base) == 0:
                continue
            for n in range(base, min(base + 8, count)):
                if item(error, n):
                    column = (item(error, n) - 1) * count + n
                    for k in range(item(columns.start, column), item(columns.start, column + 1)):
                        row = item(columns.row, k)
                        weight += 1 - 2 * parities[row]
                        parities[row] ^= 1
        odd[shot] = weight > 0
        if weight and len(out) != len(errors):
            for row in range(columns.rows):
                parities[row] = 0


def parities(columns: Columns, errors: np.ndarray) -> np.ndarray:
    """(shots, rows) uint8: the rows that each error flips."""
    out = np.zeros((len(errors), columns.rows), np.uint8)
    _parities(columns, errors, out, np.empty(len(errors), np.bool_))
    return out


def any_parity(columns: Columns, errors: np.ndarray) -> np.ndarray:
    """(shots,) bool: whether each error flips any row."""
    odd = np.empty(len(errors), np.bool_)
    _parities(columns, errors, np.zeros((1, columns.rows), np.uint8), odd)
    return odd


@inlined
def uniform(seed: np.uint64, counter: int) -> float:
    """SplitMix64's output number `counter`, in (0, 1). Unlike NumPy's streams, it never changes."""
    z = seed + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def _sample(
    hazard: np.ndarray, cumulative: np.ndarray, seed: np.uint64, errors: np.ndarray
) -> None:
    count, draws = len(hazard), 0
    for shot in range(len(errors)):
        low, passed = 0, 0.0
        while True:
            # The next error is where the accumulated hazard first exceeds an exponential variate.
            draws += 2
            target = passed - math.log(uniform(seed, draws))
            if target >= hazard[count - 1]:
                break
            span = count - low
            while span > 1:
                half = span // 2
                low += half * (item(hazard, low + half - 1) <= target)
                span -= half
            value, share = 1, uniform(seed, draws + 1)
            for plane in range(cumulative.shape[1] - 1):
                value += share >= cumulative[low, plane]
            errors[shot, low] = value
            passed = hazard[low]
            low += 1


class Sampler:
    """Draws independent errors from (variables, 1 or 3) probabilities of the values 1, 2, 3."""

    def __init__(self, channel: np.ndarray) -> None:
        total = channel.sum(axis=1)
        with np.errstate(divide="ignore"):
            # No variate exceeds 37, so a hazard of 50 is a certain error.
            self._hazard = np.cumsum(np.minimum(-np.log1p(-np.minimum(total, 1)), 50))
        shares = np.cumsum(channel, axis=1) / np.where(total > 0, total, 1)[:, None]
        self._cumulative = np.ascontiguousarray(shares)

    def __call__(self, shots: int, seed: np.random.SeedSequence) -> np.ndarray:
        errors = np.zeros((shots, len(self._hazard)), np.uint8)
        _sample(self._hazard, self._cumulative, seed.generate_state(1, np.uint64)[0], errors)
        return errors
