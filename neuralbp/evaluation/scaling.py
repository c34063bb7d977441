"""How the error rate falls with the distance: the rate per round, Λ and the threshold."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from neuralbp.evaluation.ledger import Rate

_Z = 1.96  # standard errors in half of a 95% interval
_DRAWS = 4000


def per_round(rate: Rate, rounds: int, observables: int) -> Rate:
    """As sinter has it: each observable flips on its own, with the same chance in every round."""

    def convert(per_shot: float) -> float:
        each = -math.expm1(math.log1p(-per_shot) / observables) if per_shot < 1 else 1.0
        each = -math.expm1(math.log1p(-2 * each) / rounds) / 2 if each < 0.5 else 0.5
        return -math.expm1(math.log1p(-each) * observables)

    if rounds == 1:
        return rate
    return Rate(convert(rate.value), convert(rate.low), convert(rate.high), rate.extrapolated)


def _in_logs(rates: Sequence[Rate]) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms, and their standard errors."""
    value, low, high = np.log([rate[:3] for rate in rates]).T
    return value, np.maximum((high - low) / (2 * _Z), 1e-6)


def suppression(points: Sequence[tuple[int, Rate]]) -> Rate | None:
    """Λ, by which the rate falls when the distance grows by two; None without two distances.

    It is a weighted fit of a line to the logarithms. Points that stray from the line by more than
    their errors widen the interval by as much.
    """
    points = [(distance, rate) for distance, rate in points if rate.low > 0]
    if len({distance for distance, _ in points}) < 2:
        return None
    logs, errors = _in_logs([rate for _, rate in points])
    weights, steps = errors**-2.0, np.array([distance / 2 for distance, _ in points])
    steps, logs = (each - np.average(each, weights=weights) for each in (steps, logs))
    slope = weights @ (steps * logs) / (weights @ steps**2)
    misfit = weights @ (logs - slope * steps) ** 2 / max(len(points) - 2, 1)
    reach = _Z * math.sqrt(max(misfit, 1) / (weights @ steps**2))
    value, low, high = np.exp([-slope, -slope - reach, -slope + reach]).tolist()
    return Rate(value, low, high, any(rate.extrapolated for _, rate in points))


def _crossing(places: np.ndarray, logs: np.ndarray) -> float:
    """Where a broken line first falls to zero. Its first and last pieces go on for ever."""
    first_below = int(np.argmax(logs <= 0)) if (logs <= 0).any() else len(logs)
    end = min(max(first_below, 1), len(logs) - 1)
    if (fall := logs[end - 1] - logs[end]) <= 0:
        return math.inf if first_below else -math.inf
    return float(places[end - 1] + logs[end - 1] / fall * (places[end] - places[end - 1]))


def threshold(factors: Mapping[float, Rate]) -> Rate | None:
    """The error rate at which Λ is 1, from Λ at each; None if it does not fall toward that.

    Between error rates Λ follows a power law. The interval comes from drawing each Λ anew.
    """
    if len(rates := sorted(factors)) < 2:
        return None
    places, (logs, errors) = np.log(rates), _in_logs([factors[rate] for rate in rates])
    if not math.isfinite(middle := _crossing(places, logs)):
        return None
    draws = np.random.default_rng(0).normal(logs, errors, (_DRAWS, len(rates)))
    ends = np.quantile([_crossing(places, d) for d in draws], [0.025, 0.975], method="nearest")
    with np.errstate(over="ignore"):
        value, low, high = np.exp([middle, *ends]).tolist()
    nearest = sorted(rates, key=lambda rate: abs(math.log(rate) - middle))[:2]
    guessed = not rates[0] <= value <= rates[-1] or any(factors[r].extrapolated for r in nearest)
    return Rate(value, min(low, value), max(high, value), guessed)
