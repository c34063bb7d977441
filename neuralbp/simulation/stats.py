"""Counts from a simulation, and their intervals."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

TELLING_ERRORS = 5  # fewer leave a rate uncertain by more than a factor of seven
_LEVELS = (-8, 48)  # of confidence: odds from 1 in 16 to 16 million
_TIE = 1e-6  # log-odds that differ by less are equal but for rounding


def interval(errors: int, shots: int) -> tuple[float, float]:
    """The 95% Clopper–Pearson interval of a rate."""
    from scipy.special import betaincinv  # slow to import

    low = betaincinv(errors, shots - errors + 1, 0.025) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 0.975) if errors < shots else 1.0
    return float(low), float(high)


def surely_below(errors: int, shots: int, rate: float) -> bool:
    """Whether the true rate is below `rate`, by a test that may be repeated as the counts grow.

    The evidence is the likelihood of the counts, averaged over all lower rates, over that under
    `rate`. If the true rate is no lower, Ville's inequality lets it ever reach 40 in at most 2.5%
    of runs: as often as the upper end of `interval` is wrong on a single look.
    """
    from scipy.special import betainc, betaln, xlog1py  # slow to import

    if not errors < rate * shots:
        return False
    a, b = errors + 1, shots - errors + 1
    lower = betaln(a, b) + math.log(betainc(a, b, rate) / rate)
    return bool(lower - errors * math.log(rate) - xlog1py(shots - errors, -rate) >= math.log(40))


def iteration_histogram(iterations: np.ndarray) -> dict[int, int]:
    """Shots by their iterations, rounded up to three significant bits: 1 to 8, 10, 12, ..."""
    histogram: Counter[int] = Counter()
    counts = np.bincount(iterations)
    for value in np.flatnonzero(counts).tolist():
        step = 1 << max(value.bit_length() - 3, 0)
        histogram[-(-value // step) * step] += int(counts[value])
    return dict(histogram)


@dataclass(frozen=True)
class Stats:
    """What `simulate` counted. Adding two pools their counts.

    Attributes:
        shots: errors sampled.
        errors: logical errors.
        undetected: those logical errors whose correction had the right syndrome.
        iterations: the total over all shots.
        seconds: time spent, summed over threads. Equality ignores it.
        histogram: shots by their iterations, rounded up by at most a quarter.
        likelier: those undetected errors whose correction is likelier than the true error, and so
            would mislead a minimum-weight decoder too.
        tied: those whose correction is exactly as likely.
        weighed: the shots among which those two were counted. Results of a release without them
            and decoders that give no correction leave shots out. Equality ignores all three.
        shots_by_confidence: shots by the odds of `Result.confidence`, where key k means odds from
            2^(k/2) to 2^((k+1)/2). Empty for a decoder that gives no confidence.
        errors_by_confidence: logical errors, by the same keys.
        timed_shots: the shots that an evaluation timed.
        timed_seconds: the processor time of the decoder alone on them. Equality ignores both.

    Example:
        >>> stats = Stats(shots=400, errors=3) + Stats(shots=600, errors=7)
        >>> stats.rate, [round(bound, 4) for bound in stats.interval]
        (0.01, [0.0048, 0.0183])
    """

    shots: int = 0
    errors: int = 0
    undetected: int = 0
    iterations: int = 0
    seconds: float = field(default=0.0, compare=False)
    histogram: dict[int, int] = field(default_factory=dict, repr=False)
    likelier: int = field(default=0, compare=False)
    tied: int = field(default=0, compare=False)
    weighed: int = field(default=0, compare=False, repr=False)
    shots_by_confidence: dict[int, int] = field(default_factory=dict, repr=False)
    errors_by_confidence: dict[int, int] = field(default_factory=dict, repr=False)
    timed_shots: int = field(default=0, compare=False, repr=False)
    timed_seconds: float = field(default=0.0, compare=False, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Pickles of release 0.1 lack the later fields."""
        self.__dict__.update(vars(Stats()) | state)

    def __add__(self, other: "Stats") -> "Stats":
        return Stats(
            self.shots + other.shots,
            self.errors + other.errors,
            self.undetected + other.undetected,
            self.iterations + other.iterations,
            self.seconds + other.seconds,
            dict(Counter(self.histogram) + Counter(other.histogram)),
            self.likelier + other.likelier,
            self.tied + other.tied,
            self.weighed + other.weighed,
            dict(Counter(self.shots_by_confidence) + Counter(other.shots_by_confidence)),
            dict(Counter(self.errors_by_confidence) + Counter(other.errors_by_confidence)),
            self.timed_shots + other.timed_shots,
            self.timed_seconds + other.timed_seconds,
        )

    @property
    def detected(self) -> int:
        """Logical errors on which the decoder did not converge."""
        return self.errors - self.undetected

    @property
    def rate(self) -> float:
        """Logical errors per shot."""
        return self.errors / self.shots if self.shots else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Clopper–Pearson interval of `rate`."""
        return interval(self.errors, self.shots)

    @property
    def mean_iterations(self) -> float:
        """Iterations per shot."""
        return self.iterations / self.shots if self.shots else math.nan

    def iterations_within(self, share: float) -> int:
        """A percentile of the iterations.

        Args:
            share: of the shots, from 0 to 1.

        Returns:
            A number of iterations that this share of the shots does not exceed.

        Example:
            >>> Stats(shots=100, histogram={1: 90, 2: 9, 12: 1}).iterations_within(0.95)
            2
        """
        seen = 0
        for bound, count in sorted(self.histogram.items()):
            seen += count
            if seen >= share * self.shots:
                return bound
        return 0


def seconds_per_shot(stats: Stats) -> float:
    """Of decoding alone, or 0 if no shot was timed."""
    return stats.timed_seconds / max(stats.timed_shots, 1)


def counts_of(failed: np.ndarray, converged: np.ndarray, iterations: np.ndarray) -> Stats:
    return Stats(
        shots=len(failed),
        errors=int(np.count_nonzero(failed)),
        undetected=int(np.count_nonzero(failed & converged)),
        iterations=int(iterations.sum()),
        histogram=iteration_histogram(iterations),
    )


def with_floor(stats: Stats, log_odds: np.ndarray) -> Stats:
    """Given, for each undetected error, the log-odds of its correction against the true error."""
    likelier, tied = int((log_odds > _TIE).sum()), int((abs(log_odds) <= _TIE).sum())
    return replace(stats, likelier=likelier, tied=tied, weighed=stats.shots)


def with_confidence(stats: Stats, confidence: np.ndarray, failed: np.ndarray) -> Stats:
    with np.errstate(divide="ignore"):
        levels = 2 * (np.log2(confidence, dtype=float) - np.log2(1 - confidence, dtype=float))
    levels = np.floor(np.clip(levels, *_LEVELS)).astype(int)
    shots, errors = (dict(Counter(chosen.tolist())) for chosen in (levels, levels[failed]))
    return replace(stats, shots_by_confidence=shots, errors_by_confidence=errors)


def after_discards(stats: Stats) -> list[tuple[float, Stats]]:
    """The share discarded and the counts of the rest, as the least confidence to keep rises."""
    total = shots = sum(stats.shots_by_confidence.values())
    errors, points = sum(stats.errors_by_confidence.values()), []
    for level, count in sorted(stats.shots_by_confidence.items()):
        points.append((1 - shots / total, Stats(shots, errors)))
        shots, errors = shots - count, errors - stats.errors_by_confidence.get(level, 0)
    return points


def gain(baseline: Stats, other: Stats) -> tuple[float, float, float]:
    """The ratio of two error rates, with its 95% interval.

    Given their total, two Poisson counts split binomially. Decoders that see the same errors tend
    to fail together, which only makes this interval cautious.
    """
    total = baseline.errors + other.errors
    shares = (baseline.errors / total if total else math.nan, *interval(baseline.errors, total))
    ratio, low, high = (
        math.inf if share == 1 else share / (1 - share) * other.shots / baseline.shots
        for share in shares
    )
    return ratio, low, high


def worded_ratio(
    errors: tuple[int, int], ratio: float, low: float, high: float, digits: int = 2
) -> str:
    """A ratio of two counts of `errors` with its interval, or as much as too few errors show."""
    over, under = (count >= TELLING_ERRORS for count in errors)
    ratio_text, low_text, high_text = (
        f"{value:.{digits}f}" if value >= 0.1 else f"{value:.2g}" for value in (ratio, low, high)
    )
    if over and under:
        return f"{ratio_text}× (95% interval {low_text} to {high_text})"
    if over or under:
        bound = f"at least {low_text}" if over else f"at most {high_text}"
        return f"{bound}× (too few errors for a ratio)"
    return "unknown (too few errors)"


def describe_gain(baseline: Stats, other: Stats) -> str:
    """The first error rate over the second."""
    return worded_ratio((baseline.errors, other.errors), *gain(baseline, other))
