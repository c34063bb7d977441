"""Everything that defines a decoder."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from neuralbp._util.arrays import as_choice, as_count
from neuralbp._util.limits import MAX_ITERATIONS, MAX_LEGS
from neuralbp.bp.relay.judge import FIRST_FEATURES, Judge
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import Leg
from neuralbp.problems.problem import Problem

SCHEDULES = ("parallel", "serial")
METHODS = ("sum_product", "min_sum", "sum_product_int16", "min_sum_int16")
LATER_OPTIONS = ("trusted_iter", "leg_method", "merge")


@dataclass(frozen=True, eq=False)
class DecoderSpec:
    """Everything that defines a decoder, and a note of where it came from."""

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
        return max(self._version_of_options(), *weights)

    def _version_of_options(self) -> int:
        if self.judge and self.judge.features > FIRST_FEATURES:
            return 4
        if self.merge or self.judge or any(self.method_of(leg).endswith("int16") for leg in (0, 1)):
            return 3
        return 2 if self.relay_options else 1
