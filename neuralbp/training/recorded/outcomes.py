"""How a decoder does on recorded shots, and making its confidence true of them."""

import time
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from neuralbp.engines.batches import decode_in_pieces
from neuralbp.search.engine import SearchEngine
from neuralbp.search.judge import RISK, SearchJudge
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.paired import Paired

_FIRST_BATCH = 32
_SECONDS_PER_BATCH = 2.0
_WIDTHS = np.array([0.3, 1.0])  # how far the slope and the offset are expected to move


class Outcomes(NamedTuple):
    failed: np.ndarray
    confidence: np.ndarray

    def first(self, shots: int) -> "Outcomes":
        return Outcomes(self.failed[:shots], self.confidence[:shots])


class Decodings:
    """Decodes the shots from the first on, and no shot twice with one decoder."""

    def __init__(self, events: np.ndarray, flips: np.ndarray, threads: int) -> None:
        self._events, self._flips, self._threads = events, flips, threads
        self._known: dict[str, Outcomes] = {}

    def __call__(self, spec: SearchSpec, most: int, seconds: float) -> Outcomes:
        """Of the first `most` shots, or of fewer if more would take over `seconds`."""
        engine, size, most = SearchEngine(spec), _FIRST_BATCH, min(most, len(self._events))
        found = [self._known.get(engine.fingerprint, Outcomes(np.empty(0, bool), np.empty(0)))]
        done = len(found[0].failed)
        if done < most:
            engine.decode(self._events[:0])  # building and compiling it is not timed
        deadline = time.monotonic() + seconds
        while done < most and ((began := time.monotonic()) < deadline or not done):
            part = slice(done, done := min(done + size, most))
            result = decode_in_pieces(
                engine, self._events[part], threads=self._threads, corrections=False
            )
            failed = (result.observables != self._flips[part]).any(axis=1)
            found.append(Outcomes(failed, result.confidence))
            size *= 2 if time.monotonic() - began < _SECONDS_PER_BATCH / 2 else 1
        known = Outcomes(*map(np.concatenate, zip(*found, strict=True)))
        self._known[engine.fingerprint] = known
        return known.first(most)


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


def is_no_worse(ours: Outcomes, theirs: Outcomes) -> bool:
    """By their errors on the same shots; or where chance could reverse those, by cross-entropy."""
    paired = Paired.of(theirs.failed, ours.failed)
    if paired.other_only <= paired.baseline_only:
        return True
    ours_loss, theirs_loss = (Calibration.of(o.confidence, o.failed).loss for o in (ours, theirs))
    return paired.interval[1] > 1 and ours_loss < theirs_loss
