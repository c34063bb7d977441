"""One estimate from the outcomes of all tasks.

Enumerated sizes are exact. For the rest, sampling pools every way of drawing shots: a failure
counts as one over the exposure to it. Where that is too little, splitting and counting come in.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from neuralbp.simulation.rare.comparing import Found, Pooled, pooled
from neuralbp.simulation.rare.intervals import Figure, added, effective_count, of_runs, of_weights
from neuralbp.simulation.rare.library import Library
from neuralbp.simulation.rare.results import Estimate, Stratum
from neuralbp.simulation.rare.sets.faults import Faults
from neuralbp.simulation.rare.tasks import (
    BOOSTS,
    CLOSE,
    COLUMNS,
    EXCESS,
    SIZE,
    TIE,
    WEIGHT,
    Outcome,
    Task,
)
from neuralbp.simulation.stats import interval

_ROUNDING = 1e-9
_RUNS = {"splitting": "split", "counting": "count"}
_TELLING = 10  # failures, from which a share is reported as they give it


def source_of(task: Task) -> tuple[str, int]:
    """Tasks with one source draw alike."""
    return task.kind, task.least if task.kind == "plant" else task.most or 0


def _rows(outcomes: Sequence[Outcome], name: str, columns: int) -> np.ndarray:
    return np.vstack([np.empty((0, columns)), *(getattr(outcome, name) for outcome in outcomes)])


def _doubt(runs: Sequence[Outcome]) -> float:
    """All operators' weight over what two searches lead to, by capture and recapture."""
    reach = min(np.average([o.reach for o in runs], weights=[o.draws for o in runs]), 1)
    return float(reach**2 / (2 * reach - 1)) if reach > 0.5 else math.inf


class Evidence:
    def __init__(self, faults: Faults, outcomes: Sequence[Outcome], library: Library) -> None:
        self._outcomes, self._library = outcomes, library
        listed, drawn = self._of("enumerate"), self._of("survey", "sample", "plant")
        #: Every set with fewer faults has been decoded.
        self.frontier = max((o.task.least + 1 for o in listed), default=0)
        self._listed, failures = (
            _rows(listed, "failures", COLUMNS),
            _rows(outcomes, "failures", COLUMNS),
        )
        #: Whether the decoder gives corrections, as far as its failures show.
        self.has_answers = bool(np.isfinite(failures[:, EXCESS]).any())
        sizes = [_rows(outcomes, name, 3)[:, 0] for name in ("counts", "visits")]
        most = np.concatenate([*sizes, failures[:, SIZE]]).max(
            initial=max(faults.room(1), self.frontier)
        )
        #: Of each number of faults.
        self.chances = faults.counts(1.0, int(most))
        #: The chance of a shot that no enumeration holds.
        self.beyond = float(self.chances[self.frontier :].sum())
        self._shots, self._errors = self._by_size(listed + drawn)
        if any(outcome.knows_halves for outcome in drawn):  # then no other's exposure is known
            drawn = [outcome for outcome in drawn if outcome.knows_halves]
        self._drawn, self._pooled_shots = drawn, self._by_size(drawn)[0]
        self._draws = np.zeros(COLUMNS - BOOSTS)
        for outcome in self._of("plant"):
            self._draws[outcome.task.least] += outcome.draws * (outcome in drawn)
        self._sampled = self._found(drawn)
        self._runs = {name: self._found(self._of(kind)) for name, kind in _RUNS.items()}
        if runs := self._of("count"):
            self._runs["counting"] = replace(self._runs["counting"], doubt=_doubt(runs))
        rate = float(self._listed[:, WEIGHT].sum())
        self._exact = Figure(rate, rate * (1 - _ROUNDING), rate * (1 + _ROUNDING))

    def _of(self, *kinds: str) -> list[Outcome]:
        return [outcome for outcome in self._outcomes if outcome.task.kind in kinds]

    def _by_size(self, outcomes: Sequence[Outcome]) -> list[np.ndarray]:
        """Shots and errors. Where a size is enumerated, that alone counts."""
        kinds = [o.task.kind == "enumerate" for o in outcomes]
        listed, rows = (
            np.repeat(kinds, [len(o.counts) for o in outcomes]),
            _rows(outcomes, "counts", 3),
        )
        sizes, *counts = rows[(rows[:, 0] < self.frontier) == listed].T
        return [self._summed(sizes, each) for each in counts]

    def _summed(self, sizes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(sizes.astype(int), values, len(self.chances))

    def _found(self, outcomes: Sequence[Outcome]) -> Found:
        """Their failures that no enumeration holds."""
        rows = _rows(outcomes, "failures", COLUMNS)
        run = np.repeat(np.arange(len(outcomes)), [len(o.failures) for o in outcomes])
        sizes = rows[:, SIZE].astype(int)
        kept = (sizes >= self.frontier) & (self.chances[sizes] > 0)
        rows, sizes = rows[kept], sizes[kept]
        exposure = self._pooled_shots[sizes] / self.chances[sizes] + rows[:, BOOSTS:] @ self._draws
        close = rows[:, CLOSE] * bool(self._of("count"))
        kinds = close + 2 * (rows[:, BOOSTS] * self._draws[0] > exposure / 2)
        work = np.array([outcome.decodes + 1.0 for outcome in outcomes])
        return Found(rows, rows[:, WEIGHT], exposure, kinds, run[kept], work / max(work.sum(), 1))

    @cached_property
    def _sampling(self) -> Pooled:
        weights = 1 / self._sampled.exposure
        chances, shots = self.chances[self.frontier :], self._pooled_shots[self.frontier :]
        rate, low, high = of_weights(weights, (chances / np.maximum(shots, 1)).max(initial=0))
        high = min(high + chances[shots == 0].sum(), self.beyond * (1 + _ROUNDING))
        figure = Figure(min(rate, self.beyond), min(low, self.beyond * (1 - _ROUNDING)), high)
        return Pooled(figure, weights, {})

    @property
    def sampling(self) -> Figure:
        """By enumeration and sampling alone."""
        return added([self._exact, self._sampling.figure])

    @cached_property
    def _lightest(self) -> int | None:
        return min((len(x) for outcome in self._outcomes for x in outcome.lightest), default=None)

    def _bound(self) -> float:
        """On the far failures, from stronger noise, if they fall no slower than the lightest do."""
        power = min(self._lightest or 0, (self._library.lightest + 1) // 2)
        rungs, levels = _rows(self._outcomes, "rungs", 4), _rows(self._outcomes, "levels", 2)
        bounds = [1.0]
        for scale in np.unique(rungs[:, 0]):
            shots, errors = rungs[rungs[:, 0] == scale, 1:3].sum(axis=0)
            bounds.append(interval(int(errors), int(shots))[1] * scale**-power)
        for scale in np.unique(levels[:, 0]):
            rates = levels[levels[:, 0] == scale, 1]
            if np.count_nonzero(rates) >= 4:
                bounds.append(of_runs(rates, np.ones(len(rates)) / len(rates)).high * scale**-power)
        return float(min(bounds))

    @cached_property
    def _pooled(self) -> Pooled | None:
        if not any(found.weights.any() for found in self._runs.values()):
            return None
        both = pooled(self._sampled, **self._runs, exact=self._exact.rate, bound=self._bound())
        (rate, low, high), ceiling = both.figure, self._sampling.figure.high
        figure = Figure(rate, low, max(min(high, ceiling), rate))
        return both._replace(figure=figure, bounded=both.bounded and high < ceiling)

    @cached_property
    def _extrapolated(self) -> float:
        """With the failing share as a power of the faults, fitted to the lightest that failed."""
        first = max(self.frontier, 1)
        failing = first + np.flatnonzero(self._errors[first:])
        if len(failing) < 2:
            return 0.0
        last = failing[
            np.clip(np.searchsorted(self._errors[failing].cumsum(), 100), 1, len(failing) - 1)
        ]
        shots, errors = self._shots[first : last + 1], self._errors[first : last + 1]
        # The greatest Poisson likelihood, with the best factor for each power.
        powers, logs = np.linspace(1, 40, 157), np.log(np.arange(first, len(self.chances)) / last)
        factors = errors.sum() / (np.exp(powers[:, None] * logs[: len(shots)]) @ shots)
        best = (errors.sum() * np.log(factors) + powers * (logs[: len(shots)] @ errors)).argmax()
        return float(
            self.chances[first:] @ np.minimum(factors[best] * np.exp(powers[best] * logs), 1)
        )

    @cached_property
    def _chosen(self) -> tuple[str, Pooled]:
        sampling, whole = self._sampling, self.sampling
        if self.beyond <= 1e-3 * self._exact.rate:
            return "enumeration", sampling
        if (chosen := self._pooled) is not None:
            both = added([self._exact, chosen.figure])
            if whole.high > 1.3 * whole.low and (both.worth > whole.worth or whole.worth < 3):
                return max(chosen.runs, key=lambda name: chosen.runs[name].parts.sum()), chosen
        elif whole.high > 20 * whole.low and self._extrapolated > sampling.figure.rate:
            rate = min(self._extrapolated, sampling.figure.high)
            return "extrapolation", sampling._replace(figure=sampling.figure._replace(rate=rate))
        return "sampling", sampling

    @property
    def figure(self) -> Figure:
        return added([self._exact, self._chosen[1].figure])

    def variances(self) -> dict[tuple[str, int], float]:
        """What each source adds to the variance of the rate, as a share of its square."""
        chosen, rate = self._chosen[1], self.figure.rate or 1.0
        parts = np.bincount(self._sampled.run, (chosen.sampled / rate) ** 2, len(self._drawn))
        variances = defaultdict[tuple[str, int], float](float)
        for outcome, part in zip(self._drawn, parts.tolist(), strict=True):
            variances[source_of(outcome.task)] += part
        for name, found in chosen.runs.items():
            _, low, high = replace(found, doubt=1.0).figure()
            variances[_RUNS[name], 0] = min((high - low) / rate / 4, 1) ** 2
        return variances

    def _weighted(self) -> tuple[np.ndarray, np.ndarray]:
        """The failures that the rate is made of, and the part of each."""
        chosen = self._chosen[1]
        rows = [self._listed, self._sampled.rows, *(x.rows for x in chosen.runs.values())]
        parts = [self._listed[:, WEIGHT], chosen.sampled, *(x.parts for x in chosen.runs.values())]
        return np.vstack(rows), np.concatenate(parts)

    def typical_failure(self) -> float:
        """The faults in a failing shot, on average."""
        rows, weights = self._weighted()
        return float(rows[:, SIZE] @ weights / weights.sum()) if weights.any() else math.nan

    def _strata(self) -> tuple[Stratum, ...]:
        visits, (rows, weights) = _rows(self._of("split"), "visits", 3), self._weighted()
        seen, expected = (self._summed(visits[:, 0], visits[:, column]) for column in (1, 2))
        seen *= self._runs["splitting"].figure().worth >= 1
        method, strata = self._chosen[0], []
        for size, chance in enumerate(self.chances.tolist()):
            shots, errors = int(self._shots[size]), int(self._errors[size])
            parts = weights[rows[:, SIZE] == size]
            if size < self.frontier:
                share, source = parts.sum() / chance if chance else 0, "enumeration"
            elif effective_count(parts) >= _TELLING > errors:
                share, source = parts.sum() / chance, method if method in _RUNS else "sampling"
            elif seen[size] >= 30 and errors < min(
                _TELLING, 1 + 10 * shots * seen[size] / expected[size]
            ):
                share, source = seen[size] / expected[size], "splitting"
            elif shots:
                share, source = errors / shots, "sampling"
            else:
                continue
            strata.append(Stratum(size, chance, min(float(share), 1.0), shots, errors, source))
        return tuple(strata)

    def estimate(self, seconds: float) -> Estimate:
        method, methods = self._chosen[0], {"sampling": self.sampling}
        for name, found in self._runs.items():
            if found.weights.any():
                methods[name] = added([self._exact, found.figure()])
        if method == "extrapolation":
            methods[method] = self.figure
        rows, weights = self._weighted()
        weights = weights * ~np.isnan(rows[:, EXCESS]) * (method != "extrapolation")
        share = weights @ (rows[:, EXCESS] > TIE) / weights.sum() if weights.any() else None
        return Estimate(
            *self.figure,
            decodes=sum(outcome.decodes for outcome in self._outcomes),
            seconds=seconds,
            method=method,
            methods=methods,
            agree=self._pooled is None or self._pooled.agree,
            high_extrapolated=self._chosen[1].bounded,
            ceiling=self.sampling.high,
            search_share=None if share is None else min(float(share), 1.0),
            lightest=self._lightest,
            strata=self._strata(),
        )
