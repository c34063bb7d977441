"""From a circuit or a model, and any decoder's template, to a decoder with windows.

Warnings point at the user's line, `depth` calls above the caller's.
"""

import warnings
from dataclasses import replace

from neuralbp.engines.protocols import Spec, Template
from neuralbp.io.circuits.reading import StimSource
from neuralbp.problems.problem import Problem
from neuralbp.windows.history.reading import Reading, history_of
from neuralbp.windows.history.rounds import find_rounds
from neuralbp.windows.request import WindowRequest
from neuralbp.windows.spec import WindowSpec


def _warn_of_blind_commits(spec: WindowSpec, depth: int) -> None:
    step = next(spec.steps())
    faults = spec.history.faults(slice(spec.commit))
    unseen = faults.probabilities[faults.detectors.max(axis=1) >= step.detectors]
    if unseen.sum() > 0.01 * faults.probabilities.sum():
        warnings.warn(
            f"With window={spec.window} and commit={spec.commit}, faults are committed before all "
            "their detectors are seen, which costs many errors. Let the window exceed commit by "
            "about the code's distance.",
            stacklevel=depth + 2,
        )


def windows_for(
    source: StimSource | Problem,
    request: WindowRequest,
    settings: Template,
    prior_rate: float | None,
    depth: int,
) -> WindowSpec:
    reading = Reading.of(source)
    rounds = find_rounds(reading.model, reading.circuit, request, depth + 1)
    history = history_of(reading.model, rounds.bounds, rounds.order)
    rate = reading.rate or history.mean_rate
    assumed = rate if prior_rate is None else float(prior_rate)
    sizes = request.window, request.commit
    spec = WindowSpec(
        history,
        *sizes,
        settings,
        rate,
        assumed,
        errors=reading.errors,
        circuit=reading.packed_circuit,
    )
    _warn_of_blind_commits(spec, depth + 1)
    return spec


def carried_over(
    spec: Spec, source: StimSource | Problem | None, request: WindowRequest, *, depth: int = 1
) -> WindowSpec:
    """A decoder's weights and settings in windows: on any circuit, or for None on its own model."""
    settings, (error_rate, prior_rate) = spec.portable(), spec.rates
    assumed = None if prior_rate == error_rate else prior_rate
    if isinstance(spec, WindowSpec) and source is None:
        if not request.gives_rounds:
            return replace(spec, window=request.window, commit=request.commit)
        carried = windows_for(spec.problem, request, settings, assumed, depth + 1)
        return replace(carried, provenance=spec.provenance, errors=spec.errors)
    given = spec.problem if source is None else source
    carried = windows_for(given, request, settings, assumed, depth + 1)
    return replace(carried, provenance=spec.provenance)
