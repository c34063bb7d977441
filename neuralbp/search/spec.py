"""Everything that defines a decoder with an `effort`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from neuralbp._util.arrays import as_choice, as_count
from neuralbp._util.limits import MAX_ITERATIONS, MAX_LEGS, require_at_most
from neuralbp.engines.protocols import Spec, Summary
from neuralbp.engines.sections import Section, problem_in, problem_section
from neuralbp.problems.problem import Problem
from neuralbp.search.judge import SearchJudge
from neuralbp.search.policy import Policy
from neuralbp.search.section import weight_tensors, weights_in

EFFORTS = ("fast", "balanced", "accurate")
#: The fields that are plain numbers or names, as a file's header holds them.
SETTINGS = (
    "effort", "legs", "least_legs", "max_iter", "leg_iter", "threshold", "solutions",
    "trusted_iter", "seed",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class SearchSpec(Spec):
    """A problem, the learned weights of the search, and its limits.

    Attributes:
        effort: the name of the settings that it started from.
        legs: the most legs that a shot can take.
        least_legs: the legs before the judge is asked.
        max_iter: the cap on the first leg's iterations, and `leg_iter` on the others'.
        threshold: the log-odds of a gain, for each further leg, below which the judge stops.
        solutions: a shot also stops when so many legs have found a solution.
        trusted_iter: or when its first leg does so within this many iterations.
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

    version = 5
    adjustable = ("legs", "max_iter", "leg_iter", "solutions", "trusted_iter", "seed")

    def __post_init__(self) -> None:
        as_choice(self.effort, "effort", EFFORTS)
        most = dict.fromkeys(("legs", "least_legs", "solutions"), MAX_LEGS)
        most |= dict.fromkeys(("max_iter", "leg_iter", "trusted_iter"), MAX_ITERATIONS)
        for name in (*most, "seed"):
            least = int(name not in ("trusted_iter", "seed"))
            count = as_count(getattr(self, name), name, least=least, most=most.get(name))
            object.__setattr__(self, name, count)
        require_at_most(int(self.caps.sum()), MAX_ITERATIONS, "iterations", "Use fewer legs.")
        if not isinstance(self.threshold, float) or not math.isfinite(self.threshold):
            raise ValueError(f"threshold must be a finite number, but got {self.threshold!r}.")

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

    def template_section(self) -> Section:
        settings = {name: getattr(self, name) for name in SETTINGS}
        return Section({"search": settings}, weight_tensors(self.policy, self.judge))

    def section(self) -> Section:
        return problem_section(self.problem) | self.template_section()

    @classmethod
    def read_template(cls, section: Section) -> Self:
        return cls(Problem.placeholder(), *weights_in(section.tensors), **section.header["search"])

    @classmethod
    def read(cls, section: Section, provenance: dict[str, Any]) -> Self:
        problem = problem_in(section)
        return replace(cls.read_template(section), problem=problem, provenance=provenance)
