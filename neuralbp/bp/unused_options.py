"""Options that a decoder was given but has no use for."""

import warnings
from collections.abc import Mapping

from neuralbp.bp.options import DecoderOptions, configure
from neuralbp.bp.spec import DecoderSpec
from neuralbp.problems.problem import Problem

_OF_LATER_LEGS = ("leg_iter", "leg_method", "memory_range", "seed")
_OF_SEVERAL_SOLUTIONS = ("trusted_iter", "merge")


def unused_options(spec: DecoderSpec, given: Mapping[str, object]) -> dict[str, str]:
    """The reason for each of the `given` options that changes nothing in `spec`."""
    reasons = {}
    for leg, name in enumerate(("method", "leg_method")):
        if spec.method_of(leg).endswith("int16") and not spec.in_int16(leg):
            reasons[name] = "only serial BP2 has 16-bit kernels, so this runs in float32"
    if spec.solutions == 1:
        reasons |= dict.fromkeys(_OF_SEVERAL_SOLUTIONS, "it needs solutions above 1")
    if len(spec.legs) == 1:
        reasons |= dict.fromkeys(_OF_LATER_LEGS + _OF_SEVERAL_SOLUTIONS, "it needs legs above 1")
    # Passing None, 0 or False asks for nothing.
    asked = {k for k, v in given.items() if v is not None and (not isinstance(v, int) or v)}
    return {name: reason for name, reason in reasons.items() if name in asked}


def warn_of(reasons: Mapping[str, str], *, stacklevel: int = 1) -> None:
    """Warn rather than fail, as a program that passes such an option must keep running."""
    for name, reason in reasons.items():
        warnings.warn(f"{name} has no effect: {reason}.", stacklevel=stacklevel + 1)


def configure_for_user(problem: Problem, options: DecoderOptions, *, depth: int = 1) -> DecoderSpec:
    """`configure`, with warnings that point at the user's line, `depth` calls above this one's."""
    spec = configure(problem, **options)
    warn_of(unused_options(spec, options), stacklevel=depth + 2)
    return spec
