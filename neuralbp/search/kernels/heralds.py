"""A correction of a problem without heralds, written on the columns that it had with them."""

from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import kernel
from neuralbp._jit.simd import eight_bytes


class Spelling(NamedTuple):
    """As in `model.search.heralds`. `claims` has only the faults that a herald explains best."""

    detector: np.ndarray
    claims: np.ndarray
    outcomes: np.ndarray
    origin_start: np.ndarray
    origin: np.ndarray


@kernel
def restore(spelling: Spelling, events: np.ndarray, faults: np.ndarray, out: np.ndarray) -> None:
    """Add (shots, faults) bits to the (shots, N) `out`. The faults are used up."""
    count = faults.shape[1]
    for shot in range(len(events)):
        left, correction = faults[shot], out[shot]
        for herald in range(len(spelling.detector)):
            if events[shot, spelling.detector[herald]]:
                outcome = 0
                for element in range(1, spelling.claims.shape[1]):
                    fault = spelling.claims[herald, element]
                    if fault >= 0 and left[fault]:
                        left[fault], outcome = 0, outcome ^ element
                for term in range(3):
                    if spelling.outcomes[herald, outcome, term] >= 0:
                        correction[spelling.outcomes[herald, outcome, term]] ^= 1
        for base in range(0, count, 8):
            if base + 8 <= count and eight_bytes(left, base) == 0:
                continue
            for fault in range(base, min(base + 8, count)):
                if left[fault]:
                    for k in range(spelling.origin_start[fault], spelling.origin_start[fault + 1]):
                        correction[spelling.origin[k]] ^= 1
