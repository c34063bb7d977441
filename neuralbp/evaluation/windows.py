"""Decoders with windows in an evaluation."""

from collections.abc import Mapping
from typing import Any

from neuralbp.config.sources import Source
from neuralbp.decoder.configuring import configure_windows
from neuralbp.engines.protocols import Spec
from neuralbp.problems.problem import Problem
from neuralbp.windows.request import WindowRequest
from neuralbp.windows.spec import WindowSpec

#: The keys that an entry of `decoders` may have for them.
WINDOW_KEYS = ("window", "commit", "time_coordinate", "detectors_per_round")


def in_windows(
    request: WindowRequest,
    effort: str | None,
    options: Any,
    problem: Problem,
    source: Source | None,
    trained: Spec | None,
) -> Spec:
    """On `problem`, with the rounds of the source's circuit, or else of the trained decoder."""
    if isinstance(trained, WindowSpec) and source is None and not request.gives_rounds:
        request = WindowRequest(request.window, request.commit, rounds=trained.history.rounds)
    given = _with_rounds(problem, source)
    return configure_windows(given, request, effort, options).with_noise_of(problem)


def trained_in_windows(
    trained: Spec, entry: Mapping[str, Any], problem: Problem, source: Source | None
) -> Spec | None:
    """Its weights on `problem`, which may be any circuit, if the entry has a window."""
    request, _ = WindowRequest.split_off(entry)
    if request is None:
        return None
    from neuralbp.windows.building import carried_over

    given = _with_rounds(problem, source) if source or not isinstance(trained, WindowSpec) else None
    return carried_over(trained, given, request).with_noise_of(problem)


def _with_rounds(problem: Problem, source: Source | None) -> Any:
    return problem if source is None or source.given is None else source.given
