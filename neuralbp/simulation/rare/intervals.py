"""Intervals for weighted counts, and for the mean of a few skewed runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    """A rate and its 95% interval."""

    rate: float
    low: float
    high: float

    def __str__(self) -> str:
        return "{:.2e} ({:.2e} to {:.2e})".format(*self)

    @property
    def worth(self) -> float:
        """How many counted errors would be as precise."""
        if not self.rate or not self.low:
            return 0.0
        return (3.92 / max(math.log(self.high / self.low), 1e-3)) ** 2


def added(figures: Sequence[Figure]) -> Figure:
    """The sum of independent figures, whose distances to each end add in squares."""
    rate = sum(figure.rate for figure in figures)
    below = math.hypot(*(figure.rate - figure.low for figure in figures))
    above = math.hypot(*(figure.high - figure.rate for figure in figures))
    low = max(rate - below, sum(figure.low for figure in figures))  # which rounding could lose
    return Figure(*(min(float(end), 1.0) for end in (rate, low, rate + above)))


def of_weights(weights: np.ndarray, unseen: float = 0.0) -> Figure:
    """Fay and Feuer's interval for weighted counts, of which the next might weigh `unseen`."""
    from scipy.special import gammaincinv  # slow to import

    def quantile(values: np.ndarray, level: float) -> float:
        if not (largest := values.max(initial=0)):
            return 0.0
        mean, variance = (values / largest).sum(), ((values / largest) ** 2).sum()
        return float(gammaincinv(mean**2 / variance, level) * variance / mean * largest)

    further = np.append(weights, max(unseen, weights.max(initial=0)))
    return Figure(float(weights.sum()), quantile(weights, 0.025), quantile(further, 0.975))


def effective_count(weights: np.ndarray) -> float:
    """How many equal failures would be as precise."""
    return 1 / float(((weights / weights.sum()) ** 2).sum()) if weights.any() else 0.0


def of_runs(values: np.ndarray, shares: np.ndarray, level: float = 0.975) -> Figure:
    """The weighted mean of independent runs, whose logarithms are about normal.

    A few skewed values understate their own spread, so that of the logarithms counts too.
    """
    from scipy.special import stdtrit  # slow to import

    mean = float(shares @ values)
    if len(values) < 2 or not mean:
        return Figure(mean, 0.0, 1.0 if mean else 0.0)
    variance = math.log1p(shares @ (values / mean - 1) ** 2 / (len(values) - 1))
    found = (values > 0) & (shares > 0)
    logs, shares = np.log(values[found]), shares[found] / shares[found].sum()
    spread = shares @ (logs - shares @ logs) ** 2 * len(logs) / max(len(logs) - 1, 1)
    skewed = math.log1p(math.expm1(spread) / len(logs)) if spread < 100 else spread
    width = float(stdtrit(len(values) - 1, level)) * math.sqrt(max(variance, skewed, 1e-8))
    return Figure(mean, mean * math.exp(-min(width, 300)), mean * math.exp(min(width, 300)))
