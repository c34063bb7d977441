"""The Tanner graph that BP runs on."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Graph:
    """What BP runs on. The stored order of `checks`, by check and then variable, numbers the edges.

    Attributes:
        checks: (checks, variables) of ones, or of Paulis.
        logicals: rows in the same form, on which a solution must also agree with the error.
        prior: (variables, 1 or 3) LLRs Λ, for a flip or for X, Z, Y.
    """

    checks: csr_array
    logicals: csr_array
    prior: np.ndarray

    @property
    def collapsed_prior(self) -> np.ndarray:
        """L_S(Λ) for each S, in the shape of `prior`."""
        if self.prior.shape[1] == 1:
            return self.prior
        others = (np.roll(-self.prior, shift, axis=1) for shift in (1, 2))
        return np.logaddexp(0, -self.prior) - np.logaddexp(*others)

    @property
    def edges(self) -> np.ndarray:
        """(edges, 2): the check and the variable of each edge."""
        check = np.repeat(np.arange(self.checks.shape[0]), np.diff(self.checks.indptr))
        return np.stack([check, self.checks.indices], axis=1)
