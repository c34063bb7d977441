"""Everything that defines a decoder with an `effort`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from neuralbp._util.arrays import as_choice, as_count
from neuralbp._util.limits import MAX_ITERATIONS, MAX_LEGS, require_at_most
from neuralbp.engines.protocols import Spec, Summary
from neuralbp.engines.sections import Section, problem_in, problem_section
from neuralbp.problems.problem import Problem
from neuralbp.search.judge import SearchJudge
from neuralbp.search.kernels.tables import MOST_LIGHT
from neuralbp.search.policy import Policy
from neuralbp.search.section import hashed_tensors, weight_tensors, weights_in

EFFORTS = ("fast", "balanced", "accurate")
#: The settings of version 5. Fingerprints have any other only while it differs from its default.
_RELEASED = (
    "effort", "legs", "least_legs", "max_iter", "leg_iter", "threshold", "solutions",
    "trusted_iter", "seed",
)  # fmt: skip
#: The ranges of the whole numbers. Any other is from 0 to `MAX_ITERATIONS`.
_RANGES: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(("legs", "least_legs", "solutions", "gap_legs"), (1, MAX_LEGS)),
    **dict.fromkeys(("max_iter", "leg_iter"), (1, MAX_ITERATIONS)),
    "seed": (0, None),
    "light_faults": (0, MOST_LIGHT),
}


@dataclass(frozen=True, eq=False)
class SearchSpec(Spec):
    """A problem, the learned weights of the search, and its limits.

    Each field that is an int, a float, a bool or a str is a *setting*, which files hold by name.
    A new one needs a default under which the search answers as before: older files get that.

    Attributes:
        effort: the name of the settings that it started from.
        legs: the most legs that a shot can take.
        least_legs: the legs before the judge is asked.
        max_iter: the cap on the first leg's iterations, and `leg_iter` on the others'.
        threshold: the log-odds of a gain, for each further leg, below which the judge stops.
        solutions: a shot also stops when so many legs have found a solution.
        trusted_iter: or when its first leg does so within this many iterations.
        settling_steps: the most steps of a walk that tries to settle a shot before any leg.
        settling_threshold: the log-odds of a gain from legs, below which the judge settles it.
        settling_worth: how many first legs a settled shot saves, which decides where to try.
        review_steps: the most steps of a walk after a leg.
        light_faults: so many faults or fewer are found by exhaustive search.
        by_block: whether independent parts of the problem are searched apart.
        gap_legs: the legs that look for each observable's other class, if gaps are asked for.
    """

    problem: Problem
    policy: Policy
    judge: SearchJudge
    effort: str
    legs: int
    least_legs: int
    max_iter: int
    leg_iter: int
    threshold: float
    solutions: int = MAX_LEGS
    trusted_iter: int = 0
    seed: int = 0
    provenance: dict[str, Any] = field(default_factory=dict)
    settling_steps: int = 0
    settling_threshold: float = 0.0
    settling_worth: float = 1.0
    review_steps: int = 0
    light_faults: int = 0
    by_block: bool = False
    gap_legs: int = 4

    version = 6
    adjustable = ("legs", "max_iter", "leg_iter", "solutions", "trusted_iter", "seed")

    def __post_init__(self) -> None:
        as_choice(self.effort, "effort", EFFORTS)
        for name, setting in SETTINGS.items():
            value = getattr(self, name)
            if setting.type is int:
                least, most = _RANGES.get(name, (0, MAX_ITERATIONS))
                object.__setattr__(self, name, as_count(value, name, least=least, most=most))
            elif setting.type is float and not (isinstance(value, float) and math.isfinite(value)):
                raise ValueError(f"{name} must be a finite number, but got {value!r}.")
            elif setting.type is bool and not isinstance(value, bool):
                raise ValueError(f"{name} must be True or False, but got {value!r}.")
        require_at_most(int(self.caps.sum()), MAX_ITERATIONS, "iterations", "Use fewer legs.")

    @property
    def caps(self) -> np.ndarray:
        """The most iterations of each leg."""
        return np.array([self.max_iter] + [self.leg_iter] * (self.legs - 1))

    @property
    def summary(self) -> Summary:
        return Summary(
            self.problem.algorithm, "serial", "min_sum_int16", "min_sum_int16", self.legs,
            int(self.caps.sum()), self.solutions, self.trusted_iter, True, self.effort,
        )  # fmt: skip

    @property
    def weights(self) -> list[dict[str, np.ndarray]]:
        return [self.policy._asdict()]

    def adjusted(self, options: Mapping[str, Any]) -> Self:
        return replace(self, **{name: x for name, x in options.items() if x is not None})

    def portable(self) -> Self:
        return self.on(Problem.placeholder())

    def on(self, problem: Problem) -> Self:
        return replace(self, problem=problem)

    def template_section(self, *, hashed: bool) -> Section:
        settings = {
            name: getattr(self, name)
            for name, setting in SETTINGS.items()
            if not hashed or name in _RELEASED or getattr(self, name) != setting.default
        }
        tensors = (hashed_tensors if hashed else weight_tensors)(self.policy, self.judge)
        return Section({"search": settings}, tensors)

    def section(self, *, hashed: bool = False) -> Section:
        return problem_section(self.problem, hashed=hashed) | self.template_section(hashed=hashed)

    @classmethod
    def read_template(cls, section: Section) -> Self:
        settings = section.header["search"]
        if unknown := settings.keys() - SETTINGS.keys():
            raise ValueError(f"this release has no setting {min(unknown)!r}. Upgrade neuralbp.")
        return cls(Problem.placeholder(), *weights_in(section.tensors), **settings)

    @classmethod
    def read(cls, section: Section, provenance: dict[str, Any]) -> Self:
        problem = problem_in(section)
        return replace(cls.read_template(section), problem=problem, provenance=provenance)


SETTINGS = {each.name: each for each in fields(SearchSpec) if each.type in (int, float, bool, str)}
