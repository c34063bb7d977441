"""Holding the methods against one another, and pooling them where they agree.

Splitting and counting are unbiased for the failures that they can reach, so each is more apt to be
low than high. Sampling reaches all, but seldom. Its *exposure* to a failure is the number of plain
shots that would meet that failure as often.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from neuralbp.simulation.rare.intervals import Figure, added, effective_count, of_runs, of_weights

_GROUP = math.log(8)  # the span of exposures in a group
_UNLIKELY = 0.005  # a count that has less chance contradicts the runs
_MATERIAL = 0.1  # the share of the rate from which a contradiction widens the interval
_FEW = 3  # failures, below which sampling has shown little


@dataclass(frozen=True)
class Found:
    """The failures that one method found.

    Attributes:
        rows: as in `Outcome.failures`.
        weights: what each adds to the rate of its run.
        exposure: of sampling to each.
        kinds: 1 for a close failure, plus 2 if sampling meets it mostly by planting halves.
        run: that each is from.
        shares: of each run in the mean.
        doubt: a factor on the upper end, for what the runs cannot reach.
    """

    rows: np.ndarray
    weights: np.ndarray
    exposure: np.ndarray
    kinds: np.ndarray
    run: np.ndarray
    shares: np.ndarray
    doubt: float = 1.0

    @property
    def close(self) -> np.ndarray:
        return np.asarray(self.kinds % 2 == 1)

    @property
    def parts(self) -> np.ndarray:
        """What each adds to the mean rate."""
        return np.asarray(self.weights * self.shares[self.run])

    def times(self, factors: np.ndarray | float) -> Self:
        return replace(self, weights=self.weights * factors)

    def figure(self, level: float = 0.975) -> Figure:
        values = np.bincount(self.run, self.weights, len(self.shares))
        rate, low, high = of_runs(values, self.shares, level)
        return Figure(rate, low, min(high * self.doubt, 1.0) if rate else 0.0)


class Pooled(NamedTuple):
    """A figure, and what each failure adds to it: those of sampling, and then of the runs.

    It is `bounded` if its upper end is extrapolated.
    """

    figure: Figure
    sampled: np.ndarray
    runs: dict[str, Found]
    agree: bool = True
    bounded: bool = False


class _Merged(NamedTuple):
    """The far and the close failures, and how much more their upper end must allow for."""

    figures: tuple[Figure, Figure]
    runs: dict[str, Found]
    slack: float = 0.0
    agree: bool = True
    bounded: bool = False


def _merged(splitting: Found, counting: Found, bound: float) -> _Merged:
    """Both measure the close failures, and splitting alone the far ones, which `bound` limits."""
    far, ours = (splitting.times(splitting.close == close).figure() for close in (False, True))
    whole, theirs = splitting.figure(), counting.figure()
    if not theirs.rate:
        return _Merged((far, ours), {"splitting": splitting})
    agree = not whole.rate or (ours.low <= theirs.high and theirs.low <= ours.high)
    # Close failures may be too small a part for splitting to meet.
    agree |= max(theirs.rate, ours.rate) <= _MATERIAL * whole.rate
    if agree and theirs.worth + ours.worth:
        share = theirs.worth / (theirs.worth + ours.worth)
    else:
        share = float(theirs.rate > ours.rate)
    runs = {
        "splitting": splitting.times(1 - share * splitting.close),
        "counting": counting.times(share),
    }
    close = added(
        [splitting.times((1 - share) * splitting.close).figure(), runs["counting"].figure()]
    )
    if ours.worth < 1 and share > 0.5:
        close = close._replace(high=min(close.high, theirs.high + (1 - share) * ours.rate))
    highest = far.high if whole.rate else 1.0
    if not agree and share:  # splitting may be as low on the far failures
        highest = max(far.high, _MATERIAL * whole.high) * max(theirs.rate / whole.rate, 1)
        close = close._replace(high=close.high + theirs.rate - ours.rate)
    elif not agree:
        close = close._replace(low=theirs.low)
    bound = max(bound, 2 * far.rate)
    far = far._replace(high=min(far.high, bound))
    return _Merged((far, close), runs, min(highest, bound) - far.high, agree, bound < highest)


def _contradicted(
    counts: np.ndarray, runs: Sequence[Found], groups: list[np.ndarray]
) -> np.ndarray:
    """For each group, whether sampling's count is too far from what the runs predict."""
    from scipy.special import pdtr, pdtrc  # slow to import

    contradicted = np.zeros(len(counts), bool)
    for group, count in enumerate(counts):
        predictions = [
            found.times(found.exposure * (labels == group))
            for found, labels in zip(runs, groups, strict=True)
        ]
        values = [np.bincount(x.run, x.weights, len(x.shares)) for x in predictions]
        figures = [of_runs(v, x.shares, 1 - _UNLIKELY) for v, x in zip(values, runs, strict=True)]
        mean, low, high = np.sum(figures, axis=0)
        many = count > 0 and pdtrc(count - 1, min(high, 50 * mean)) < _UNLIKELY
        contradicted[group] = many or pdtr(count, low) < _UNLIKELY
    return contradicted


def pooled(
    sampling: Found, splitting: Found, counting: Found, exact: float, bound: float
) -> Pooled:
    """Pools the runs with sampling, each by its exposure, in groups of like failures.

    Where sampling's count contradicts the runs, it alone is used. `exact` is the enumerated rate,
    and `bound` an extrapolated limit on the rate of far failures.
    """
    merged = _merged(splitting, counting, bound)
    walked, everything = added(merged.figures), [sampling, *merged.runs.values()]
    logs = [np.log(np.clip(x.exposure * walked.rate, 1e-12, 1e12)) for x in everything]
    keys = [4 * (log // _GROUP) + x.kinds for log, x in zip(logs, everything, strict=True)]
    labels = np.unique(np.concatenate(keys))
    own, *others = (np.searchsorted(labels, each) for each in keys)
    contradicted = _contradicted(np.bincount(own, minlength=len(labels)), everything[1:], others)
    # The precision of the runs is that of so many plain shots.
    worths = np.array([max(x.worth, 1) / x.rate if x.rate else 0 for x in merged.figures])
    kinds = (labels % 2).astype(int)
    worth = worths[kinds] * ~contradicted
    sampled, runs = 1 / (sampling.exposure + worth[own]), {}
    predicted, left = np.zeros((2, len(labels)))
    for (name, found), groups in zip(merged.runs.items(), others, strict=True):
        runs[name] = found.times(worth[groups] / np.maximum(found.exposure + worth[groups], 1e-300))
        predicted += np.bincount(groups, found.parts, len(labels))
        left += np.bincount(groups, runs[name].parts, len(labels))
    # What is left of each kind is no surer than its whole.
    rest = [
        Figure(*np.multiply(x, left[kinds == kind].sum() / x.rate if x.rate else 1))
        for kind, x in enumerate(merged.figures)
    ]
    rate, low, high = added([of_weights(sampled), *rest])
    if not splitting.weights.any():  # then nothing predicted the far failures
        contradicted &= kinds == 1
    surplus = (np.bincount(own, sampled, len(labels)) - predicted) * contradicted
    difference = abs(surplus.sum())
    if not (agree := bool(difference <= _MATERIAL * (rate + exact))):
        # As much again may be wrong where sampling cannot check, or sampling was lucky.
        low, high = low * rate / (rate + difference), max(high + difference, walked.high)
        if effective_count(sampled * contradicted[own]) < _FEW or surplus.sum() < 0:
            low = min(low, walked.low)
        # Runs that miss the halves of known operators may miss all others as badly.
        missed, met = (x[labels % 4 >= 2].sum() for x in (surplus, predicted))
        if missed > _MATERIAL * (rate + exact):
            high = max(high, walked.high * (1 + missed / met) if met else 1)
    figure, agree = Figure(rate, low, high + merged.slack), agree and merged.agree
    return Pooled(figure, sampled, runs, agree, merged.bounded and bound > _MATERIAL * rate)
