"""From what a user asks for to a spec of the right kind.

Warnings point at the user's line, two calls above.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from neuralbp.bp.options import DecoderOptions
from neuralbp.bp.spec import DecoderSpec
from neuralbp.bp.unused_options import configure_for_user, unused_options, warn_of
from neuralbp.decoder.file import AnySpec
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.request import CircuitOptions, WindowOptions, WindowRequest
from neuralbp.windows.spec import WindowSpec

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource  # stim is slow to import


def configured(
    problem: Problem, effort: str | None, options: DecoderOptions, *, depth: int = 2
) -> AnySpec:
    if effort is None:
        return configure_for_user(problem, options, depth=depth)
    return configure_search(problem, effort, options)


def configured_for_circuit(
    source: "StimSource", effort: str | None, options: CircuitOptions
) -> AnySpec:
    request, others = WindowRequest.split_off(options)
    if request is None:
        return configured(Problem.from_detector_error_model(source), effort, others, depth=3)
    from neuralbp.windows.building import configure_windows

    spec = configure_windows(source, request, effort, others, depth=2)
    if isinstance(spec.template, DecoderSpec):
        warn_of(unused_options(spec.template, others), stacklevel=3)
    return spec


def with_noise_of(spec: AnySpec, source: "StimSource | Problem") -> AnySpec:
    """The same decoder under the priors of a circuit or model of the same structure."""
    if isinstance(spec, WindowSpec):
        from neuralbp.windows.building import windows_with_noise_of

        return windows_with_noise_of(spec, source)
    other = source if isinstance(source, Problem) else Problem.from_detector_error_model(source)
    return replace(spec, problem=spec.problem.with_noise_of(other))


def for_model(
    spec: AnySpec, source: "StimSource | Problem | None", options: WindowOptions
) -> AnySpec:
    """`with_noise_of`; or with a window, its weights on any model, and for None on its own."""
    request, others = WindowRequest.split_off(options)
    if others:
        raise TypeError(f"Unknown option {min(others)!r}. Only those of windows can be given here.")
    if request is None:
        return spec if source is None else with_noise_of(spec, source)
    from neuralbp.windows.building import carried_over

    return carried_over(spec, source, request, depth=2)


def settings_of(spec: AnySpec) -> DecoderSpec | SearchSpec:
    """The spec itself, or the one that its windows share."""
    return spec.template if isinstance(spec, WindowSpec) else spec
