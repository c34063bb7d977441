"""What the learned weights are functions of: a few numbers about each check and variable."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from neuralbp.search.parts import Parts

#: Each with its centre and its scale. The first is a constant.
SITE_FEATURES = {
    "one": (0.0, 1.0),
    "check_degree": (2.8, 0.8),  # ln
    "variable_degree": (1.1, 0.5),  # ln
    "four_cycles": (0.7, 0.7),  # ln(1 + those through an edge)
    "load": (-2.0, 0.8),  # ln of the summed odds at a check
    "prior": (5.5, 1.5),  # LLR
    "paired": (0.4, 0.3),  # the share of a variable's odds that its pairs have
    "observed": (0.5, 0.5),  # whether its sector has logicals
    "one_check": (0.0, 0.5),  # whether it has so many checks
    "two_checks": (0.3, 0.5),
}
_FARTHEST = 2.5  # in scales: weights are not extrapolated beyond the graphs that taught them
_MOST_OVERLAPS = 10**8
_HEAVY = 256  # checks of a variable, on average over the edges


def _mean_over(matrix: csr_array, values: np.ndarray) -> np.ndarray:
    return np.asarray(matrix @ values / np.maximum(np.diff(matrix.indptr), 1)[:, None])


def _four_cycles(checks: csr_array, variable_degree: np.ndarray) -> np.ndarray:
    """For each check, the 4-cycles through it."""
    degree = np.diff(checks.indptr)
    if (variable_degree**2).sum() > min(_MOST_OVERLAPS, _HEAVY * checks.nnz):
        return degree.astype(np.float64) ** 2
    shared = csr_array(checks @ checks.T)
    shared.data *= (shared.data - 1) / 2
    return np.asarray(shared.sum(axis=1) - degree * (degree - 1) / 2)


class Features(NamedTuple):
    """(checks, F) and (variables, F) in the order of `SITE_FEATURES`, and those of the whole."""

    check: np.ndarray
    variable: np.ndarray
    graph: np.ndarray

    @classmethod
    def of(cls, parts: Parts, odds: np.ndarray) -> Self:
        checks = csr_array(parts.checks.astype(np.float64))
        variables, total = csr_array(checks.T), np.clip(parts.total_odds(odds), 1e-6, 1)
        degree, variable_degree = (np.maximum(np.diff(m.indptr), 1.0) for m in (checks, variables))
        cycles = np.log1p(2 * _four_cycles(checks, variable_degree) / degree)
        of_checks = np.stack([np.log(degree), cycles, np.log(checks @ total + 1e-6)], axis=1)
        paired = np.clip(1 - odds[: parts.variables] / total, 0, 1)
        marks = np.arange(len(total)) < parts.observed, variable_degree == 1, variable_degree == 2
        of_variables = np.stack([np.log(variable_degree), -np.log(total), paired, *marks], axis=1)
        centre, scale = np.array(list(SITE_FEATURES.values())).T

        def table(check: np.ndarray, variable: np.ndarray) -> np.ndarray:
            columns = [check[:, 0], variable[:, 0], check[:, 1], check[:, 2], *variable.T[1:]]
            raw = np.stack([np.ones(len(check)), *columns], axis=1)
            return np.asarray(np.clip((raw - centre) / scale, -_FARTHEST, _FARTHEST))

        check = table(of_checks, _mean_over(checks, of_variables))
        load = check[:, list(SITE_FEATURES).index("load")].sum() / max(len(check), 1)
        whole = np.array([load, np.log1p(min(total.sum(), 200))], np.float32)
        return cls(check, table(_mean_over(variables, of_checks), of_variables), whole)
