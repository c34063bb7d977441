"""From a circuit or a model to a decoder with windows, without unrolling its loops."""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import stim

from neuralbp._util.arrays import as_numbers, as_probabilities
from neuralbp.bp.options import DecoderOptions, configure
from neuralbp.bp.spec import DecoderSpec
from neuralbp.io.circuits.error_model import error_model_of
from neuralbp.io.circuits.noise import noise_strength
from neuralbp.io.circuits.reading import StimSource, as_stim
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.history.faults import Faults, scrambled
from neuralbp.windows.history.folded import FoldedModel, Stretch
from neuralbp.windows.history.history import History
from neuralbp.windows.history.rounds import find_rounds
from neuralbp.windows.request import WindowRequest
from neuralbp.windows.spec import WindowSpec, placeholder, require_portable


def _visits(stretch: Stretch, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each round in which a fault of the stretch may start, with the stretch's offset there."""
    ends = (stretch.offsets + detector for detector in stretch.faults.first[[0, -1]].tolist())
    first, last = (np.searchsorted(bounds, end, side="right") - 1 for end in ends)
    counts = last - first + 1
    rounds = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
    return rounds, stretch.offsets.repeat(counts)


def history_of(model: FoldedModel, bounds: np.ndarray, order: np.ndarray | None) -> History:
    """Rounds that the same stretches meet in the same way are alike, and only one is built."""
    model = model if order is None else model.reordered(order)
    stretches = [stretch for stretch in model.stretches if len(stretch.faults.first)]
    visits = [_visits(stretch, bounds) for stretch in stretches]
    signature = scrambled(np.diff(bounds))
    signature[0] = 0  # the first round also has the faults without a detector
    for number, (rounds, offsets) in enumerate(visits):
        np.add.at(signature, rounds, scrambled(offsets - bounds[rounds] + (number + 1 << 40)))
    _, first, kind = np.unique(signature, return_index=True, return_inverse=True)
    examples, lists = np.sort(first), defaultdict(list, {0: [model.silent_faults()]})
    for stretch, (rounds, offsets) in zip(stretches, visits, strict=True):
        wanted = first[kind[rounds]] == rounds
        for at, offset in zip(rounds[wanted].tolist(), offsets[wanted].tolist(), strict=True):
            lists[at].append(stretch.starting_in(offset, *bounds[at : at + 2].tolist()))
    built = (
        (int(bounds[at + 1] - bounds[at]), Faults.joined(lists.pop(at, [])).merged())
        for at in examples.tolist()
    )
    return History.of(built, np.searchsorted(examples, first)[kind], model.observables, order)


def _read(source: StimSource | Problem) -> tuple[FoldedModel, stim.Circuit | None]:
    if isinstance(source, Problem):
        if source.success != "observables":
            raise ValueError("A code has no rounds, so a window needs a circuit or its model.")
        faults = Faults.of(source.checks, source.observables, source.channel[:, 0])
        return FoldedModel.flat(faults, source.checks.shape[0], source.observables.shape[0]), None
    given = as_stim(source, folded=True)
    model = FoldedModel.of(error_model_of(given, folded=True))
    return model, given if isinstance(given, stim.Circuit) else None


def _named_rate(source: StimSource | Problem, circuit: stim.Circuit | None) -> float | None:
    """A model alone does not say which of its channels is the strongest."""
    if isinstance(source, Problem):
        return source.error_rate
    return None if circuit is None else noise_strength(circuit)


def _settings(effort: str | None, options: Any) -> SearchSpec | dict[str, Any]:
    if effort is not None:
        return configure_search(placeholder(), effort, options)
    for name, value in options.items():
        if np.ndim(value) == 2 and np.shape(value)[1] != 1:
            raise ValueError(
                f"Windows differ in their edges and variables, so {name} cannot have a weight for "
                "each. Give one number, or one for each iteration."
            )
    configure(placeholder(), **options)
    return {
        name: (as_numbers(value, name) if np.ndim(value) else np.asarray(value)).tolist()
        for name, value in sorted(options.items())
    }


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


def _windows_for(
    source: StimSource | Problem,
    request: WindowRequest,
    settings: SearchSpec | dict[str, Any],
    prior_rate: float | None,
    depth: int,
) -> WindowSpec:
    model, circuit = _read(source)
    rounds = find_rounds(model, circuit, request, depth + 1)
    history = history_of(model, rounds.bounds, rounds.order)
    rate = _named_rate(source, circuit) or history.mean_rate
    assumed = rate if prior_rate is None else float(prior_rate)
    spec = WindowSpec(history, request.window, request.commit, settings, rate, assumed)
    _warn_of_blind_commits(spec, depth + 1)
    return spec


def configure_windows(
    source: StimSource | Problem,
    request: WindowRequest,
    effort: str | None,
    options: DecoderOptions,
    *,
    depth: int = 1,
) -> WindowSpec:
    """With warnings that point at the user's line, `depth` calls above this one's."""
    others = {name: value for name, value in options.items() if name != "prior_rate"}
    settings, prior_rate = _settings(effort, others), options.get("prior_rate")
    if prior_rate is not None and as_probabilities(prior_rate, "prior_rate").ndim:
        raise ValueError("prior_rate must be a single number.")
    return _windows_for(source, request, settings, prior_rate, depth + 1)


def carried_over(
    spec: DecoderSpec | SearchSpec | WindowSpec,
    source: StimSource | Problem | None,
    request: WindowRequest,
    *,
    depth: int = 1,
) -> WindowSpec:
    """A decoder's weights and settings in windows: on any circuit, or for None on its own model."""
    spec = require_portable(spec)
    if isinstance(spec, WindowSpec) and source is None and not request.gives_rounds:
        return replace(spec, window=request.window, commit=request.commit)
    noise = spec if isinstance(spec, WindowSpec) else spec.problem
    own = spec.settings if isinstance(spec, WindowSpec) else replace(spec, problem=placeholder())
    prior_rate = None if noise.prior_rate == noise.error_rate else noise.prior_rate
    source = spec.problem if source is None else source
    carried = _windows_for(source, request, own, prior_rate, depth + 1)
    return replace(carried, provenance=spec.provenance)


def windows_with_noise_of(spec: WindowSpec, source: StimSource | Problem) -> WindowSpec:
    """The same rounds and settings under another model's probabilities, as `Problem` does it."""
    (model, circuit), ours = _read(source), spec.history
    fits = model.detectors == ours.shape[0]
    history = history_of(model, ours.bounds, ours.order) if fits else None
    if history is None or not history.has_structure_of(ours):
        how = (
            f"{ours.shape[0]} detectors here, {model.detectors} there"
            if not fits
            else "other faults"
        )
        raise ValueError(
            f"This decoder was made for another structure: {how}. Build one for this problem with "
            f"window={spec.window}, commit={spec.commit}."
        )
    growth = history.mean_rate / ours.mean_rate if ours.mean_rate else 1.0
    rate = min(float(f"{spec.error_rate * growth:.10g}"), 1.0) or history.mean_rate
    named = _named_rate(source, circuit) or rate
    assumed = named if spec.prior_rate == spec.error_rate or not rate else spec.prior_rate
    if assumed != named and spec.error_rate == ours.mean_rate:  # it was a mean, and may be no more
        assumed = min(assumed * named / rate, 1.0)
    return replace(spec, history=history, error_rate=named, prior_rate=assumed)
