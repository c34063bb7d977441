"""Making the judge's confidence true of a device's shots."""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from neuralbp.search.judge import RISK, SearchJudge

_WIDTHS = np.array([0.3, 1.0])  # how far the slope and the offset are expected to move


class Calibration(NamedTuple):
    """Platt's scaling of the log-odds of an error, and the cross-entropy that is left.

    That `loss` tells two decoders apart with far fewer shots than their counts of errors do.
    """

    slope: float
    offset: float
    loss: float

    @classmethod
    def of(cls, confidence: np.ndarray, failed: np.ndarray) -> Self:
        judged = confidence > 0  # an unsolved shot has none, and counts as a coin toss
        risk, wrong = -logit(np.clip(confidence[judged], 1e-12, 1 - 1e-12)), failed[judged]
        inputs = np.stack([risk, np.ones(len(risk))], axis=1)

        def cost(change: np.ndarray) -> tuple[float, np.ndarray]:
            odds, pull = risk + inputs @ change, change / _WIDTHS**2
            total = np.logaddexp(0, np.where(wrong, -odds, odds)).sum() + change @ pull / 2
            return total, inputs.T @ (expit(odds) - wrong) + pull

        best = minimize(cost, np.zeros(2), jac=True, bounds=[(-0.9, 3), (-20, 20)])
        return cls(1 + best.x[0], best.x[1], float(best.fun + np.log(2) * (~judged).sum()))

    def applied_to(self, judge: SearchJudge) -> SearchJudge:
        """No prediction changes, and no decision to stop."""
        output = judge.output.copy()
        output[RISK] *= self.slope
        output[RISK, -1] += self.offset
        return SearchJudge.checked(judge.hidden, output)
