"""Decoders beside the start on the same fresh shots: counts, intervals, and who may replace it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import Stats
from neuralbp.training.circuit.bench import Answers
from neuralbp.training.circuit.plan import CircuitPlan
from neuralbp.training.circuit.sizes import FEWEST_ERRORS
from neuralbp.training.effort.workload import Shots

#: Beyond the tolerance, the shots must rule out this share of further errors, or this many.
_RULED_OUT, _RULED_OUT_ERRORS = 0.1, 6
_LABELS = {
    "start": "the start",
    "tuned": "the shipped weights with tuned limits",
    "learned": "the learned weights",
}
_HEADER = f"{'errors':>17}  {'rate':31}{'µs a shot':>10}  {'errors / start':22}  speedup"


class Ratio(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f}× (95% interval {self.low:.2f} to {self.high:.2f})"


def error_ratio(paired: Paired) -> Ratio:
    """The other decoder's errors over the start's."""
    mirrored = Paired(paired.both, paired.other_only, paired.baseline_only)
    (start, other), interval = paired.errors, mirrored.interval
    return Ratio(other / start if start else math.inf if other else 1.0, *interval)


def speedup(start: np.ndarray, other: np.ndarray) -> Ratio:
    """Of the seconds on two or more batches, with an interval from their scatter."""
    ratio, count = start.sum() / other.sum(), len(start)
    scatter = np.std(start / start.mean() - other / other.mean(), ddof=1) / math.sqrt(count)
    width = math.exp(stdtrit(count - 1, 0.975) * scatter)
    return Ratio(float(ratio), float(ratio / width), float(ratio * width))


def compare(
    decoders: Mapping[str, Callable[[Shots], Answers]], shots: Shots, turn: int
) -> dict[str, dict[str, Any]]:
    """Each decoder's counts on one batch. They take turns to go first, which costs a little."""
    names = list(decoders)
    names = names[turn % len(names) :] + names[: turn % len(names)]
    answers = {name: decoders[name](shots) for name in names}
    return {
        name: {
            "shots": len(each.wrong),
            "errors": int(each.wrong.sum()),
            "shared": int((each.wrong & answers["start"].wrong).sum()),
            "iterations": int(each.iterations.sum()),
            "seconds": each.seconds,
        }
        for name, each in answers.items()
    }


class Outcome(NamedTuple):
    """One decoder over all batches, with its errors and speed relative to the start's."""

    stats: Stats
    errors: Ratio
    speedup: Ratio

    @classmethod
    def of(cls, name: str, batches: Sequence[Mapping[str, Mapping[str, Any]]]) -> Self:
        start, ours = (
            {key: np.array([batch[each][key] for batch in batches]) for key in batches[0][each]}
            for each in ("start", name)
        )
        totals = {key: values.sum().item() for key, values in ours.items()}
        both = totals.pop("shared")
        errors = error_ratio(
            Paired(both, int(start["errors"].sum()) - both, totals["errors"] - both)
        )
        return cls(Stats(**totals), errors, speedup(start["seconds"], ours["seconds"]))

    def objection(self, tolerance: float, *, conclusive: bool) -> str | None:
        """Why it may not replace the start. Rare errors need not be `conclusive`."""
        if self.errors.low > 1 + tolerance:
            return "makes more errors"
        ruled_out = max(_RULED_OUT, _RULED_OUT_ERRORS / max(self.stats.errors, FEWEST_ERRORS))
        if conclusive and self.errors.high > 1 + tolerance + ruled_out:
            return "may make more errors"
        return None if self.speedup.low > 1 else "is not clearly faster"


def _line(name: str, outcome: Outcome) -> str:
    stats, (low, high) = outcome.stats, outcome.stats.interval
    return (
        f"  {name:8}{stats.errors:>7,}  {stats.rate:.2e} ({low:.2e} to {high:.2e})"
        f"{1e6 * stats.seconds / stats.shots:>10.1f}"
    ) + (name != "start") * (
        "  {:.3f} ({:.3f} to {:.3f})".format(*outcome.errors)
        + "  {:.2f} ({:.2f} to {:.2f})".format(*outcome.speedup)
    )


@dataclass(frozen=True)
class Verdict:
    """`outcomes` are by the factor on the noise, and then by decoder."""

    plan: CircuitPlan
    outcomes: dict[float, dict[str, Outcome]]

    @classmethod
    def of(cls, plan: CircuitPlan, history: Sequence[Mapping[str, Any]]) -> Self:
        outcomes = {}
        for factor in sorted({entry["noise_factor"] for entry in history}):
            batches = [entry["counts"] for entry in history if entry["noise_factor"] == factor]
            outcomes[factor] = {n: Outcome.of(n, batches) for n in _LABELS if n in batches[0]}
        return cls(plan, outcomes)

    def objection(self, name: str) -> str | None:
        """Why a contender may not replace the start."""
        tolerance = self.plan.settings.specializing.tolerance
        for factor, outcomes in self.outcomes.items():
            if name not in outcomes:
                return "made more errors at every threshold"
            conclusive = factor == max(self.outcomes)
            if reason := outcomes[name].objection(tolerance, conclusive=conclusive):
                return reason
        return None

    @property
    def chosen(self) -> str:
        """The fastest at the circuit's own noise, of those that nothing speaks against."""
        own = self.outcomes.get(1.0, {})
        fit = [name for name in own if name != "start" and self.objection(name) is None]
        return max(fit, key=lambda name: own[name].speedup.value, default="start")

    def totals(self) -> list[dict[str, Any]]:
        """The counts, as plain values for the provenance."""
        return [
            {"noise_factor": factor, "decoder": name, "chosen": name == self.chosen}
            | {
                key: getattr(each.stats, key)
                for key in ("shots", "errors", "iterations", "seconds")
            }
            for factor, outcomes in self.outcomes.items()
            for name, each in outcomes.items()
        ]

    def __str__(self) -> str:
        effort = f"effort={self.plan.settings.effort}"
        unchanged = f"There was no gain, so the decoder is {effort} as it ships."
        if not self.outcomes:
            return (
                f"At no strength of noise would this much work show the {FEWEST_ERRORS} errors "
                f"that a comparison needs. Raise specializing.core_minutes.\n{unchanged}\n"
            )
        lines = [f"The start is {effort}; tuned has its weights, and limits chosen as for learned."]
        for factor, outcomes in self.outcomes.items():
            noise = "the circuit's noise" if factor == 1 else f"{factor:g} times that noise"
            lines += [
                f"On {outcomes['start'].stats.shots:,} fresh shots at {noise}, with 95% intervals:",
                _HEADER,
                *(_line(name, outcome) for name, outcome in outcomes.items()),
            ]
        for name in ("tuned", "learned"):
            if reason := self.objection(name):
                lines.append(f"Not used: {name}, which {reason}.")
        if self.chosen == "start":
            return "\n".join([*lines, unchanged, ""])
        factor, own = max(self.outcomes), self.outcomes[1.0][self.chosen]
        errors = f"{self.outcomes[factor][self.chosen].errors} the errors"
        if factor != 1:
            errors += f" at {factor:g} times the noise, as they are too rare at its own"
        lines.append(f"Gain over {effort}, by {_LABELS[self.chosen]}: {own.speedup} the speed,")
        return "\n".join([*lines, f"with {errors}.", ""])
