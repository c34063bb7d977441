"""Two decoders on the same shots, which tells them apart better than their counts of errors do."""

import math
from typing import NamedTuple, Self

import numpy as np

from neuralbp.simulation.stats import worded_ratio


class Paired(NamedTuple):
    """Errors that both made, that only the baseline made, and that only the other one made."""

    both: int
    baseline_only: int
    other_only: int

    @classmethod
    def of(cls, baseline: np.ndarray, other: np.ndarray) -> Self:
        """From whether each failed, on as many shots as both have decoded."""
        baseline, other = baseline[: len(other)], other[: len(baseline)]
        both = int((baseline & other).sum())
        return cls(both, int(baseline.sum()) - both, int(other.sum()) - both)

    @property
    def errors(self) -> tuple[int, int]:
        return self.both + self.baseline_only, self.both + self.other_only

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of the baseline's error rate over the other's.

        It is normal in the logarithm, with half an error added to each decoder's own.
        """
        baseline, other = (errors + 0.5 for errors in self.errors)
        width = 1.96 * math.sqrt((self.baseline_only + self.other_only + 1) / (baseline * other))
        low, high = (baseline / other * math.exp(side * width) for side in (-1, 1))
        return low if self.errors[0] else 0.0, high if self.errors[1] else math.inf

    def describe(self) -> str:
        baseline, other = self.errors
        return worded_ratio(self.errors, baseline / max(other, 1), *self.interval, digits=3)
