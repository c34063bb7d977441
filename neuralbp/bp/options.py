"""From the options that users give to a decoder's spec."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_count, as_numbers
from neuralbp._util.limits import MAX_LEGS
from neuralbp.bp.spec import ADJUSTABLE, BPSpec
from neuralbp.bp.weight_kinds import WeightOptions
from neuralbp.bp.weights import Leg, random_legs, require_int16_range
from neuralbp.engines.sections import Section
from neuralbp.problems.problem import Problem

RELAY_FIRST_MEMORY = 0.125
RELAY_MEMORY_RANGE = (-0.24, 0.66)
_RELAY_LEG_ITER = 60
#: The options of `configure` that only relays use.
CHAIN_OPTIONS = (
    "legs", "solutions", "trusted_iter", "merge", "leg_iter", "leg_method", "memory_range",
)  # fmt: skip


class DecoderOptions(WeightOptions, total=False):
    """The keywords of `configure`, which `Decoder` documents."""

    schedule: str
    method: str
    max_iter: int
    prior_rate: float | None
    legs: int
    solutions: int
    trusted_iter: int
    merge: bool
    leg_iter: int | None
    leg_method: str | None
    memory_range: ArrayLike
    seed: int


def configure(
    problem: Problem,
    *,
    schedule: str = "serial",
    method: str = "sum_product",
    max_iter: int = 100,
    prior_rate: float | None = None,
    legs: int = 1,
    solutions: int = 1,
    trusted_iter: int = 0,
    merge: bool = False,
    leg_iter: int | None = None,
    leg_method: str | None = None,
    memory_range: ArrayLike = RELAY_MEMORY_RANGE,
    seed: int = 0,
    **weights: Unpack[WeightOptions],
) -> BPSpec:
    """A fixed decoder from the options that `Decoder` documents."""
    problem = problem.assuming(prior_rate)
    if (legs := as_count(legs, "legs", most=MAX_LEGS)) > 1:
        weights.setdefault("memory", RELAY_FIRST_MEMORY)
    first = Leg.checked(problem.graph, max_iter, weights)
    leg_iter = min(first.max_iter, _RELAY_LEG_ITER) if leg_iter is None else leg_iter
    later = random_legs(problem.graph, first, legs - 1, leg_iter, memory_range, seed)
    stopping = as_count(solutions, "solutions"), as_count(trusted_iter, "trusted_iter", least=0)
    spec = BPSpec(problem, schedule, method, (first, *later), *stopping, leg_method, merge)
    for index, leg in enumerate(spec.legs):
        if spec.in_int16(index):
            require_int16_range(leg.weights, ["memory"] if index > 1 else list(leg.weights))
    return spec


def warn_of(reasons: Mapping[str, str], *, stacklevel: int = 1) -> None:
    """Warn rather than fail, as a program that passes such an option must keep running."""
    for name, reason in reasons.items():
        warnings.warn(f"{name} has no effect: {reason}.", stacklevel=stacklevel + 1)


def configure_for_user(problem: Problem, options: DecoderOptions, *, depth: int = 1) -> BPSpec:
    """`configure`, with warnings that point at the user's line, `depth` calls above this one's."""
    spec = configure(problem, **options)
    warn_of(spec.unused(options), stacklevel=depth + 2)
    return spec


@dataclass(frozen=True)
class BPTemplate:
    """Options of `configure` that fit any graph, as plain values."""

    options: dict[str, Any]

    adjustable = ADJUSTABLE

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        for name, value in options.items():
            if np.ndim(value) == 2 and np.shape(value)[1] != 1:
                raise ValueError(
                    f"Windows differ in their edges and variables, so {name} cannot have a weight "
                    "for each. Give one number, or one for each iteration."
                )
        configure(Problem.placeholder(), **options)
        return cls(
            {
                name: (as_numbers(value, name) if np.ndim(value) else np.asarray(value)).tolist()
                for name, value in sorted(options.items())
            }
        )

    def adjusted(self, options: Mapping[str, Any]) -> Self:
        return type(self)(self.options | {k: v for k, v in options.items() if v is not None})

    def on(self, problem: Problem) -> BPSpec:
        return configure(problem, **self.options)

    def template_section(self, *, hashed: bool) -> Section:
        return Section({"options": self.options}, {})

    @classmethod
    def read(cls, section: Section) -> Self:
        return cls(dict(section.header["options"]))
