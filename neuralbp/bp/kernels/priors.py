"""The prior as an input of a run: the layout's own, another for the batch, or one for each shot.

A step on a block takes its `prior` as a flat array of LLRs: a number for each slot if the lanes
share them, and otherwise a vector.
"""

import math
from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.simd import (
    LANES,
    Vec,
    item,
    lanes_less,
    load,
    splat,
    store,
    zip_high,
    zip_low,
)
from neuralbp.problems.constants import SMALLEST_PROBABILITY

_LN2 = math.log(2)
#: Three probabilities may add up to this, as float32 thirds of 1 do.
_LARGEST_TOTAL = 1 + 1e-6


class Priors(NamedTuple):
    """The priors of a batch.

    Attributes:
        llr: (rows, slots) float32. With one row, every shot has it; with none, the layout's own.
        row: (shots,) the row of each shot, if there are several.
    """

    llr: np.ndarray
    row: np.ndarray

    @property
    def by_shot(self) -> bool:
        return len(self.llr) > 1

    def of_shots(self, shots: np.ndarray) -> "Priors":
        return Priors(self.llr, self.row[shots]) if self.by_shot else self


OWN_PRIOR = Priors(np.empty((0, 0), np.float32), np.empty(0, np.int64))


@inlined
def prior_at(prior: np.ndarray, slots: int, slot: int) -> Vec:
    return load(prior, slot) if len(prior) > slots else splat(item(prior, slot))


@inlined
def changed_lanes(prior: np.ndarray, own: np.ndarray, slot: int) -> int:
    """The lanes in which a slot's prior is not the layout's `own`."""
    given, usual = prior_at(prior, len(own), slot), item(own, slot)
    return int(lanes_less(given, usual) | lanes_less(usual, given))


@inlined
def _shuffle(old: np.ndarray, new: np.ndarray) -> None:
    """Four of these transpose sixteen vectors."""
    for k in range(LANES // 2):
        a, b = load(old, k), load(old, k + LANES // 2)
        store(new, 2 * k, zip_low(a, b))
        store(new, 2 * k + 1, zip_high(a, b))


@routine
def gather_priors(priors: Priors, shots: np.ndarray, prior: np.ndarray, spare: np.ndarray) -> None:
    """Transpose the rows of `shots` into lanes. Empty lanes repeat the first."""
    slots = priors.llr.shape[1]
    tiles = slots // LANES
    for lane in range(LANES):
        row = priors.llr[priors.row[shots[lane if shots[lane] >= 0 else 0]]]
        for tile in range(tiles):
            store(prior, tile * LANES + lane, load(row, tile))
        for slot in range(tiles * LANES, slots):
            prior[slot * LANES + lane] = row[slot]
    for tile in range(tiles):
        square = prior[tile * LANES * LANES :]
        for _ in range(2):
            _shuffle(square, spare)
            _shuffle(spare, square)


@inlined
def _llr(no_error: float, error: float) -> float:
    """ln(no_error / error) to 1e-14. A loop over this vectorizes; one over `math.log` does not."""
    a = np.float64(no_error if no_error > SMALLEST_PROBABILITY else SMALLEST_PROBABILITY)
    b = np.float64(error if error > SMALLEST_PROBABILITY else SMALLEST_PROBABILITY)
    exponent = (np.float64(a).view(np.int64) - np.float64(b).view(np.int64) + (1 << 51)) >> 52
    b = np.int64(np.float64(b).view(np.int64) + (exponent << 52)).view(np.float64)
    s = (a - b) / (a + b)  # at most 0.2, as b is now within a factor of 1.5 of a
    s2 = s * s
    s4 = s2 * s2
    low = (2 + 2 / 3 * s2) + (2 / 5 + 2 / 7 * s2) * s4
    high = (2 / 9 + 2 / 11 * s2) + (2 / 13 + 2 / 15 * s2 + 2 / 17 * s4) * s4
    return float((low + high * (s4 * s4)) * s + np.int32(exponent) * _LN2)


@kernel
def fill_bit_llrs(probabilities: np.ndarray, llr: np.ndarray) -> bool:
    """From (rows, N) probabilities. Returns whether all of them are legal."""
    legal = True
    for row in range(len(llr)):
        given, out = probabilities[row], llr[row]
        for n in range(len(out)):
            p = np.float64(given[n])
            legal &= bool((p >= 0) & (p <= 1))
            out[n] = _llr(1 - p, p)
    return legal


@kernel
def _fill_planes(
    probabilities: np.ndarray, split: bool, spare: np.ndarray, llr: np.ndarray
) -> bool:
    """The planes are first pulled apart into `spare`, as logarithms vectorize best on those."""
    legal, count = True, probabilities.shape[1]
    of_x, of_z, of_y, no_error = spare[0], spare[1], spare[2], spare[3]
    for row in range(len(llr)):
        given = probabilities[row]
        for n in range(count):
            x, z = np.float64(item(given, 3 * n)), np.float64(item(given, 3 * n + 1))
            y = np.float64(item(given, 3 * n + 2))
            legal &= bool((x >= 0) & (z >= 0) & (y >= 0) & (x + z + y <= _LARGEST_TOTAL))
            of_x[n], of_z[n], of_y[n], no_error[n] = x, z, y, 1 - (x + z + y)
        for plane in range(2 if split else 3):
            error, out = spare[plane], llr[row, plane * count :]
            for n in range(count):
                p = error[n] + of_y[n] * split
                out[n] = _llr(1 - p if split else no_error[n], p)
    return legal


def fill_pauli_llrs(probabilities: np.ndarray, split: bool, llr: np.ndarray) -> bool:
    """As `fill_bit_llrs` from (rows, N, 3), for three planes of slots or, if `split`, 2N bits."""
    return bool(_fill_planes(probabilities, split, np.empty((4, probabilities.shape[1])), llr))
