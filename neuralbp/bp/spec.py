"""Everything that defines a decoder of plain BP, or a relay."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from neuralbp._util.arrays import as_choice, as_count
from neuralbp._util.limits import MAX_ITERATIONS, MAX_LEGS
from neuralbp.bp.relay.judge import FIRST_FEATURES, Judge
from neuralbp.bp.section import legs_in, legs_section
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import Leg
from neuralbp.engines.protocols import Spec, Summary, Template
from neuralbp.engines.sections import COLUMNS_SINCE, Section, problem_in, problem_section
from neuralbp.problems.problem import Problem

SCHEDULES = ("parallel", "serial")
METHODS = ("sum_product", "min_sum", "sum_product_int16", "min_sum_int16")
LATER_OPTIONS = ("trusted_iter", "leg_method", "merge")
#: The options that no weight settles, in any decoder and in a relay.
ADJUSTABLE = ("schedule", "method", "max_iter")
_ADJUSTABLE_IN_RELAYS = ("legs", "solutions", *LATER_OPTIONS)
_OF_LATER_LEGS = ("leg_iter", "leg_method", "memory_range", "seed")
_OF_SEVERAL_SOLUTIONS = ("trusted_iter", "merge")


@dataclass(frozen=True, eq=False)
class BPSpec(Spec):
    """A problem, its legs with their weights, the rule for stopping, and where it came from."""

    problem: Problem
    schedule: str
    method: str
    legs: tuple[Leg, ...]
    solutions: int = 1
    trusted_iter: int = 0
    leg_method: str | None = None  # of the legs after the first, if it differs
    merge: bool = False
    judge: Judge | None = None
    provenance: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        as_choice(self.schedule, "schedule", SCHEDULES)
        as_choice(self.method, "method", METHODS)
        if self.leg_method is not None:
            as_choice(self.leg_method, "leg_method", METHODS)
        if not isinstance(self.merge, bool):
            raise ValueError(f"merge must be True or False, but got {self.merge!r}.")
        as_count(len(self.legs), "legs", most=MAX_LEGS)
        as_count(self.trusted_iter, "trusted_iter", least=0, most=MAX_ITERATIONS)
        if as_count(self.solutions, "solutions") > len(self.legs):
            raise ValueError(
                f"solutions={self.solutions} needs as many legs, but legs={len(self.legs)}."
            )

    def head(self, count: int) -> Self:
        """The chain of the first `count` legs."""
        return replace(self, legs=self.legs[:count], solutions=min(self.solutions, count))

    @property
    def caps(self) -> np.ndarray:
        """The most iterations of each leg."""
        return np.array([leg.max_iter for leg in self.legs])

    def method_of(self, leg: int) -> str:
        return self.leg_method if leg and self.leg_method else self.method

    def in_int16(self, leg: int) -> bool:
        """Only serial BP2 has a 16-bit kernel. Other decoders run its methods in float32."""
        serial_bits = self.schedule == "serial" and self.problem.algorithm == "bp2"
        return serial_bits and self.method_of(leg).endswith("int16")

    def is_min_sum(self, leg: int) -> bool:
        return self.method_of(leg).startswith("min_sum")

    @property
    def relay_options(self) -> dict[str, Any]:
        """Those of the options that version 1 lacks which are in use."""
        options = {name: getattr(self, name) for name in LATER_OPTIONS}
        options["trusted_iter"] = int(self.trusted_iter)
        return {name: value for name, value in options.items() if value}

    @property
    def version(self) -> int:
        """The oldest format that can hold this decoder."""
        weights = (KINDS[name].since for leg in self.legs for name in leg.stored_weights())
        columns = 1 if self.error_columns is None else COLUMNS_SINCE
        return max(self._version_of_options(), columns, *weights)

    def _version_of_options(self) -> int:
        if self.judge and self.judge.features > FIRST_FEATURES:
            return 4
        if self.merge or self.judge or any(self.method_of(leg).endswith("int16") for leg in (0, 1)):
            return 3
        return 2 if self.relay_options else 1

    def section(self, *, hashed: bool = False) -> Section:
        settings = {"schedule": self.schedule, "method": self.method, **self.relay_options}
        judge = self.judge._asdict() if self.judge else {}
        own = Section(
            settings | {"solutions": int(self.solutions)},
            {f"judge.{name}": layer for name, layer in judge.items()},
        )
        legs = legs_section(self.legs, compact=not hashed)
        return problem_section(self.problem, hashed=hashed) | legs | own

    @classmethod
    def read(cls, section: Section, provenance: dict[str, Any]) -> Self:
        (header, tensors), problem = section, problem_in(section)
        options = {key: header[key] for key in ("schedule", "method", "solutions")}
        options |= {key: header[key] for key in LATER_OPTIONS if key in header}
        if "judge.hidden" in tensors:
            options["judge"] = Judge.checked(tensors["judge.hidden"], tensors["judge.output"])
        return cls(problem, legs=legs_in(section, problem.graph), provenance=provenance, **options)

    @property
    def summary(self) -> Summary:
        return Summary(
            self.problem.algorithm, self.schedule, self.method, self.method_of(1), len(self.legs),
            int(self.caps.sum()), self.solutions, self.trusted_iter, self.merge,
        )  # fmt: skip

    @property
    def weights(self) -> list[dict[str, np.ndarray]]:
        return [leg.weights for leg in self.legs]

    @property
    def adjustable(self) -> tuple[str, ...]:
        return ADJUSTABLE + _ADJUSTABLE_IN_RELAYS * (len(self.legs) > 1)

    def adjusted(self, options: Mapping[str, Any]) -> Self:
        options = dict(options)
        first, *later = self.legs[: as_count(options.pop("legs", len(self.legs)), "legs")]
        cap = as_count(options.pop("max_iter", first.max_iter), "max_iter", most=MAX_ITERATIONS)
        legs = (first if cap == first.max_iter else first.resized(cap), *later)
        solutions = as_count(options.pop("solutions", self.solutions), "solutions")
        return replace(self, legs=legs, solutions=min(solutions, len(legs)), **options)

    def with_faults(self, problem: Problem) -> Self:
        """New faults and their edges take the mean weights of the old ones."""
        width = len(self.problem.channel)

        def widened(name: str, table: np.ndarray) -> np.ndarray:
            if table.shape[1] == 1:
                return table
            on_edges = KINDS[name].on_edges
            faults = problem.graph.checks.indices if on_edges else np.arange(len(problem.channel))
            wide = table.mean(axis=1, keepdims=True).repeat(len(faults), axis=1)
            wide[:, faults < width] = table
            return wide

        legs = tuple(
            Leg(leg.max_iter, {name: widened(name, table) for name, table in leg.weights.items()})
            for leg in self.legs
        )
        return replace(self, problem=problem, legs=legs)

    def portable(self) -> Template:
        raise ValueError(
            "This decoder's weights belong to its own graph, so it cannot take a window. One with "
            "an effort can, as from experiment=circuit."
        )

    def unused(self, options: Mapping[str, object]) -> dict[str, str]:
        reasons = {}
        for leg, name in enumerate(("method", "leg_method")):
            if self.method_of(leg).endswith("int16") and not self.in_int16(leg):
                reasons[name] = "only serial BP2 has 16-bit kernels, so this runs in float32"
        if self.solutions == 1:
            reasons |= dict.fromkeys(_OF_SEVERAL_SOLUTIONS, "it needs solutions above 1")
        if len(self.legs) == 1:
            reasons |= dict.fromkeys(
                _OF_LATER_LEGS + _OF_SEVERAL_SOLUTIONS, "it needs legs above 1"
            )
        # Passing None, 0 or False asks for nothing.
        asked = {k for k, v in options.items() if v is not None and (not isinstance(v, int) or v)}
        return {name: reason for name, reason in reasons.items() if name in asked}


def without_effort(spec: Spec) -> BPSpec:
    """For what only works on the six weights of plain BP and relays."""
    if not isinstance(spec, BPSpec):
        has = "windows" if spec.summary.window else "an effort"
        raise ValueError(f"This needs a plain decoder or a relay, but got one with {has}.")
    return spec
