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
    """A figure, and what each failure adds to it: those of sampling, and then of the runs."""

    figure: Figure
    sampled: np.ndarray
    runs: dict[str, Found]
    agree: bool = True


def merged(splitting: Found, counting: Found) -> Pooled:
    """Both measure the close failures, and splitting alone the others."""
    ours, theirs = splitting.times(splitting.close).figure(), counting.figure()
    whole = splitting.figure()
    if not theirs.rate:
        return Pooled(whole, np.empty(0), {"splitting": splitting, "counting": counting})
    agree = not whole.rate or (ours.low <= theirs.high and theirs.low <= ours.high)
    # Close failures may be too small a part for splitting to meet.
    agree |= theirs.rate <= _MATERIAL * whole.rate and ours.rate <= _MATERIAL * whole.rate
    if agree and theirs.worth + ours.worth:
        share = theirs.worth / (theirs.worth + ours.worth)
    else:
        share = float(theirs.rate > ours.rate)
    runs = {
        "splitting": splitting.times(1 - share * splitting.close),
        "counting": counting.times(share),
    }
    far = splitting.times(~splitting.close).figure()
    # The two parts of splitting err together.
    together = Figure(*(a + (1 - share) * b for a, b in zip(far, ours, strict=True)))
    together = runs["splitting"].figure() if share < 0.5 else together
    rate, low, high = added([together, runs["counting"].figure()])
    if not whole.rate:
        high = 1.0
    elif not agree and share:  # splitting may be as low on the others
        high += theirs.rate - ours.rate + far.high * theirs.rate / whole.rate
    elif not agree:
        low = min(low, far.low + theirs.low)
    return Pooled(Figure(rate, low, high), np.empty(0), runs, agree)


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


def checked(walked: Pooled, sampling: Found, rest: float) -> Pooled:
    """Pools the runs with sampling, each by its exposure, in groups of like failures.

    Where sampling's count contradicts the runs, it alone is used. `rest` is the enumerated rate.
    """
    everything = [sampling, *walked.runs.values()]
    logs = [np.log(np.clip(x.exposure * walked.figure.rate, 1e-12, 1e12)) for x in everything]
    keys = [4 * (log // _GROUP) + x.kinds for log, x in zip(logs, everything, strict=True)]
    labels = np.unique(np.concatenate(keys))
    own, *others = (np.searchsorted(labels, each) for each in keys)
    contradicted = _contradicted(np.bincount(own, minlength=len(labels)), everything[1:], others)
    # The runs' precision is that of so many plain shots.
    worth = max(walked.figure.worth, 1) / walked.figure.rate
    sampled = 1 / (sampling.exposure + worth * ~contradicted[own])
    runs, predicted = {}, np.zeros(len(labels))
    for (name, found), groups in zip(walked.runs.items(), others, strict=True):
        runs[name] = found.times(~contradicted[groups] * worth / (found.exposure + worth))
        predicted += np.bincount(groups, found.parts, len(labels)) * contradicted
    left = sum(found.parts.sum() for found in runs.values()) / walked.figure.rate
    # What is left of the runs is no surer than their whole.
    scaled = (
        walked.figure.rate * left,
        walked.figure.low * left,
        walked.figure.high * max(left, walked.figure.high >= 1),
    )
    rate, low, high = added([of_weights(sampled), Figure(*scaled)])
    seen = np.bincount(own, sampled, len(labels)) * contradicted
    difference = abs(seen.sum() - predicted.sum())
    if agree := bool(difference <= _MATERIAL * (rate + rest)):
        return Pooled(Figure(rate, low, high), sampled, runs, walked.agree)
    # As much again may be wrong where sampling cannot check, or sampling was lucky.
    low, high = low * rate / (rate + difference), max(high + difference, walked.figure.high)
    if effective_count(sampled * contradicted[own]) < _FEW or seen.sum() < predicted.sum():
        low = min(low, walked.figure.low)
    # Runs that miss the halves of known operators may miss all others as badly.
    seen_halves, predicted_halves = (x[labels % 4 >= 2].sum() for x in (seen, predicted))
    if seen_halves - predicted_halves > _MATERIAL * (rate + rest):
        high = max(
            high, walked.figure.high * seen_halves / predicted_halves if predicted_halves else 1
        )
    return Pooled(Figure(rate, low, high), sampled, runs, agree)
