"""The scalars of an untrained decoder, and how far tuning may take each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.problems.problem import Problem

Options = dict[str, Any]

_RANGES = {name: kind.tuning_range for name, kind in KINDS.items()}
_SHARPEST_PRIOR = 1e-4  # as a share of the error rate


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def distinct(candidates: Sequence[Options]) -> list[Options]:
    return [options for i, options in enumerate(candidates) if options not in candidates[:i]]


@dataclass(frozen=True, eq=False)
class Space:
    """The untrained decoders of a problem that share the options `frame`."""

    problem: Problem
    frame: Options

    def engine(self, options: Options) -> BPEngine:
        return BPEngine(configure(self.problem, **self.frame | options))

    @property
    def is_relay(self) -> bool:
        return bool(self.frame.get("legs", 1) > 1)

    @cached_property
    def _in_int16(self) -> bool:
        spec = self.engine({}).spec
        return any(map(spec.in_int16, range(min(len(spec.legs), 2))))

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value of each scalar."""
        ranges, problem = dict(_RANGES), self.problem
        for name, kind in KINDS.items() if self._in_int16 else ():
            low, high = kind.int16_range or kind.range
            ranges[name] = max(low, ranges[name][0]), min(high, ranges[name][1])
        # A circuit's decoder must be able to take other priors, so it has alpha_p alone.
        if problem.success != "observables":
            rate, highest = problem.error_rate, float(problem.channel.sum(axis=1).max())
            flattest = rounded((0.7 if problem.quaternary else 0.45) * rate / highest, 2)
            ranges["prior_rate"] = rounded(rate * _SHARPEST_PRIOR, 2), max(flattest, rate)
        return ranges

    def holds(self, options: Mapping[str, Any]) -> bool:
        ranges = self.ranges
        return all(ranges[k][0] <= v <= ranges[k][1] for k, v in options.items() if k in ranges)

    def limits_reached(self, options: Mapping[str, Any]) -> list[str]:
        """A phrase for each scalar at an end of its range, where a better value may lie beyond."""
        return [
            f"{name}={value:g}, the {'lowest' if value == ends[0] else 'highest'} that "
            + ("is tried" if value in _RANGES.get(name, ends) else "16 bits hold")
            for name, ends in self.ranges.items()
            if (value := options.get(name)) is not None and value in ends
        ]
