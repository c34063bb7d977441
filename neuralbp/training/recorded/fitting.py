"""The likeliest probabilities of a model's faults, under a prior that ties similar faults."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csc_array, csr_array, diags_array, vstack
from scipy.sparse.linalg import splu

from neuralbp.problems.noise import mean_rate
from neuralbp.problems.problem import Problem
from neuralbp.training.recorded.likelihood import (
    Likelihood,
    Patterns,
    chance_of,
    strength_of,
    windows_within,
)
from neuralbp.training.recorded.sharing import Layout, terms_of

_SEEN = 0.3  # about the share of a fault's occurrences that the events give away
_RANGE = (1e-12, 0.499)  # of the probabilities that are fitted
_TOLERANCE = 3e-4  # the gain in log-likelihood, for each window, below which an iteration is last
_MOST_ITERATIONS = 150


def with_chances(problem: Problem, chances: np.ndarray) -> Problem:
    rate = mean_rate(channel := chances[:, None])
    return replace(problem, channel=channel, error_rate=rate, prior_rate=rate)


def strengths_in(problem: Problem) -> np.ndarray:
    """A fault that is likelier than not counts as its absence."""
    chances = problem.channel[:, 0]
    return strength_of(np.clip(np.minimum(chances, 1 - chances), *_RANGE))


def unexpected(problem: Problem, events: np.ndarray) -> np.ndarray:
    """The events, less those of the faults that are likelier than not."""
    usual = (problem.checks @ (problem.channel[:, 0] > 0.5).astype(np.uint8)) & 1
    return events ^ usual if usual.any() else events


class Fit:
    """A model's faults, and the counts of the fitted and of the held-out events on its windows."""

    def __init__(
        self, model: Problem, layout: Layout, fitted: np.ndarray, held_out: np.ndarray
    ) -> None:
        self.model, self._layout = model, layout
        self._checks = csc_array(model.checks).sorted_indices()
        windows = windows_within(self._checks, chance_of(strengths_in(model)))
        self._likelihood = Likelihood(self._checks, windows)
        self._fitted, self._held_out = (
            Patterns(windows, unexpected(model, events)) for events in (fitted, held_out)
        )
        # Gauges are no noise, and the events say nothing of a fault that fires no detector.
        self._free = (model.channel[:, 0] <= _RANGE[1]) & (np.diff(self._checks.indptr) > 0)

    def held_out_likelihood(self, problem: Problem) -> float:
        """Its logarithm, for a problem with the model's faults."""
        return float(self._likelihood(strengths_in(problem), self._held_out)[0])

    @cached_property
    def _terms(self) -> tuple[csr_array, np.ndarray]:
        return terms_of(self._layout.classes(self._checks, self.model.channel[:, 0]), self._free)

    def likeliest(self, freedom: float, seconds: float) -> Problem:
        """ln(strength) is the model's plus normal terms, whose widths `freedom` scales."""
        deadline, (terms, widths) = time.monotonic() + seconds, self._terms
        widths = np.append(freedom * widths[:-1], widths[-1])  # the overall rate is always free
        given = strengths_in(self.model)
        lowest, highest = np.log(strength_of(np.array(_RANGE)))
        # Terms overlap, and their counts span many decades. L-BFGS runs in coordinates in which a
        # guess at the Hessian, rootᵀ root, is the identity.
        counts = _SEEN * self._fitted.shots * np.minimum(given, 0.1) / 2
        root = csr_array(vstack([diags_array(np.sqrt(counts)) @ terms, diags_array(1 / widths)]))
        solve = splu(csc_array(root.T @ root), "NATURAL", diag_pivot_thresh=0).solve

        def strengths_at(values: np.ndarray) -> np.ndarray:
            return np.asarray(np.exp(np.clip(np.log(given) + terms @ values, lowest, highest)))

        def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
            strengths = strengths_at(values := solve(root.T @ point))
            total, slopes = self._likelihood(strengths, self._fitted)
            slopes *= strengths * (strengths < np.exp(highest))
            pull = values / widths**2
            return values @ pull / 2 - total, root @ solve(pull - terms.T @ slopes)

        def stop_in_time(_: np.ndarray) -> None:
            if time.monotonic() > deadline:
                raise StopIteration

        origin = np.zeros(root.shape[0])
        least = _TOLERANCE * len(self._likelihood.windows) / max(cost(origin)[0], 1)
        limits = {"maxiter": _MOST_ITERATIONS, "ftol": least}
        point = minimize(
            cost, origin, jac=True, method="L-BFGS-B", callback=stop_in_time, options=limits
        ).x
        chances = chance_of(strengths_at(solve(root.T @ point)))
        return with_chances(self.model, np.where(self._free, chances, self.model.channel[:, 0]))
