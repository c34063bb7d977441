"""The three efforts, and the options that override their settings."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from neuralbp._util.arrays import as_choice, as_numbers
from neuralbp.problems.problem import Problem
from neuralbp.search.judge import SearchJudge
from neuralbp.search.policy import LEG_WEIGHTS, Policy
from neuralbp.search.section import weights_in
from neuralbp.search.spec import EFFORTS, SearchSpec

SHIPPED_WEIGHTS = Path(__file__).with_name("weights.safetensors")
_LIMITS: dict[str, dict[str, Any]] = {
    "fast": {
        "legs": 8, "least_legs": 1, "max_iter": 16, "leg_iter": 16, "threshold": -1.0,
        "settling_steps": 64, "settling_threshold": 2.0, "settling_worth": 0.8, "gap_legs": 2,
    },
    "balanced": {
        "legs": 57, "least_legs": 1, "max_iter": 30, "leg_iter": 40, "threshold": -3.4,
        "settling_steps": 128, "settling_threshold": 0.0, "settling_worth": 1.2, "gap_legs": 4,
    },
    "accurate": {
        "legs": 249, "least_legs": 3, "max_iter": 30, "leg_iter": 60, "threshold": -7.5,
        "settling_steps": 256, "settling_threshold": -2.0, "settling_worth": 4.0, "gap_legs": 16,
    },
}  # fmt: skip
_IN_EVERY_EFFORT: dict[str, Any] = {"review_steps": 48, "light_faults": 4, "by_block": True}
_COUNTS = ("legs", "max_iter", "leg_iter", "solutions", "trusted_iter", "seed")
_WEIGHTS = ("alpha_c", "alpha_p", "beta", "memory", "memory_range")
#: Options that can only say what holds anyway.
_IMPLIED = {
    "schedule": ("serial",),
    "method": ("min_sum", "min_sum_int16"),
    "leg_method": (None, "min_sum", "min_sum_int16"),
    "merge": (True,),
    "alpha_v": (1,),
    "inhibition": (1,),
}


@cache
def shipped_weights() -> tuple[Policy, SearchJudge]:
    return weights_in(safetensors.numpy.load(SHIPPED_WEIGHTS.read_bytes()))


def _number(name: str, value: Any, lowest: float, highest: float) -> float:
    array = as_numbers(value, name)
    if array.size != 1 or not lowest <= array.item() <= highest:
        raise ValueError(
            f"With an effort, {name} must be one number from {lowest:g} to {highest:g}, but got "
            f"{value!r:.60}. For other weights, use effort=None."
        )
    return float(array.item())


def _overridden(policy: Policy, options: Mapping[str, Any]) -> Policy:
    if "alpha_c" in options:
        policy = policy.with_fixed("check_scale", 1 / _number("alpha_c", options["alpha_c"], 1, 5))
    if "alpha_p" in options:
        alpha_p = _number("alpha_p", options["alpha_p"], 0.25, 50)
        policy = policy.with_fixed("prior_scale", 1 / alpha_p)
    if "beta" in options:
        beta = _number("beta", options["beta"], 0, LEG_WEIGHTS["offset"].highest)
        policy = policy.with_fixed("offset", beta)
    if "memory" in options:
        policy = policy.with_fixed("memory", _number("memory", options["memory"], -1, 1), slice(1))
        policy = policy.with_fixed("spread", 0, slice(1))
    if "memory_range" in options:
        bounds = as_numbers(given := options["memory_range"], "memory_range")
        if bounds.shape != (2,) or not -1 <= bounds[0] <= bounds[1] <= min(bounds[0] + 1, 1):
            raise ValueError(
                "With an effort, memory_range must be (lowest, highest), within ±1 and at most 1 "
                f"apart, but got {given!r}."
            )
        policy = policy.with_fixed("memory", bounds.mean(), slice(1, None))
        policy = policy.with_fixed("spread", np.ptp(bounds) / 2, slice(1, None))
    return policy


def configure_search(problem: Problem, effort: str, options: Mapping[str, Any]) -> SearchSpec:
    """The search at an effort. `options` are those that `Decoder` documents."""
    limits = _LIMITS[as_choice(effort, "effort", EFFORTS)] | _IN_EVERY_EFFORT
    for name, value in options.items():
        if name not in (*_COUNTS, *_WEIGHTS, *_IMPLIED, "prior_rate"):
            known = ", ".join((*_COUNTS, *_WEIGHTS, "prior_rate"))
            raise TypeError(f"Unknown option {name!r}. With an effort, the options are {known}.")
        if name in _IMPLIED and (np.ndim(value) or value not in _IMPLIED[name]):
            raise ValueError(
                f"An effort always has {name}={_IMPLIED[name][-1]!r}, but got {value!r:.60}. "
                "Leave it out, or use effort=None."
            )
    given = {name: options[name] for name in _COUNTS if options.get(name) is not None}
    if "max_iter" in given and "leg_iter" not in given:
        given["leg_iter"] = given["max_iter"]
    policy, judge = shipped_weights()
    problem = problem.assuming(options.get("prior_rate"))
    return SearchSpec(problem, _overridden(policy, options), judge, effort, **limits | given)
