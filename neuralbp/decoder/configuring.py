"""From what a user asks for to a spec of the right kind.

Warnings point at the user's line, two calls above, or as many as `depth` says.
"""

from typing import TYPE_CHECKING

# Importing an engine is what lets its kind of spec build one.
import neuralbp.bp.engine
import neuralbp.hardware.engine
import neuralbp.search.engine
import neuralbp.windows.engine  # noqa: F401
from neuralbp._util.arrays import as_probabilities
from neuralbp.bp.options import BPTemplate, DecoderOptions, configure_for_user, warn_of
from neuralbp.bp.spec import BPSpec
from neuralbp.engines.protocols import Spec, Template
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.search.led import LedSpec
from neuralbp.windows.request import CircuitOptions, WindowOptions, WindowRequest

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource  # stim is slow to import


def configured(
    problem: Problem, effort: str | None, options: DecoderOptions, *, depth: int = 2
) -> Spec:
    if effort is None:
        return configure_for_user(problem, options, depth=depth)
    return configure_search(problem, effort, options)


def configure_windows(
    source: "StimSource | Problem",
    request: WindowRequest,
    effort: str | None,
    options: DecoderOptions,
    *,
    depth: int = 1,
) -> Spec:
    from neuralbp.windows.building import windows_for  # stim is slow to import

    others = {name: value for name, value in options.items() if name != "prior_rate"}
    settings: Template = (
        BPTemplate.of(others)
        if effort is None
        else configure_search(Problem.placeholder(), effort, others)
    )
    prior_rate = options.get("prior_rate")
    if prior_rate is not None and as_probabilities(prior_rate, "prior_rate").ndim:
        raise ValueError("prior_rate must be a single number.")
    return windows_for(source, request, settings, prior_rate, depth + 1)


def configured_for_circuit(
    source: "StimSource", effort: str | None, options: CircuitOptions
) -> Spec:
    request, others = WindowRequest.split_off(options)
    if request is None:
        return configured(Problem.from_detector_error_model(source), effort, others, depth=3)
    spec = configure_windows(source, request, effort, others, depth=2)
    warn_of(spec.unused(others), stacklevel=3)
    return spec


def led_by(spec: Spec, effort: str) -> Spec:
    if not isinstance(spec, BPSpec):
        raise ValueError(
            "Only plain BP or a relay, without windows, can lead an effort. For another effort, "
            "build the decoder again."
        )
    return LedSpec.of(spec, effort)


def for_model(spec: Spec, source: "StimSource | Problem | None", options: WindowOptions) -> Spec:
    """`with_noise_of`; or with a window, its weights on any model, and for None on its own."""
    request, others = WindowRequest.split_off(options)
    if others:
        raise TypeError(f"Unknown option {min(others)!r}. Only those of windows can be given here.")
    if request is None:
        return spec if source is None else spec.with_noise_of(source)
    from neuralbp.windows.building import carried_over

    return carried_over(spec, source, request, depth=2)
