"""Our decoders in an evaluation: entries of `decoders`, trained ones, and those with windows."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from neuralbp.bp.options import CHAIN_OPTIONS
from neuralbp.bp.spec import without_effort
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.config.common import DecoderSettings, NoiseSettings
from neuralbp.config.sources import GENERATED, Source
from neuralbp.decoder.configuring import configure_windows
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.engines.protocols import Spec
from neuralbp.evaluation.baselines.space import Options
from neuralbp.evaluation.baselines.untrained import frame_of
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Corrector
from neuralbp.windows.request import WindowRequest

FILE_KEYS = ("checkpoint", "pretrained")
WINDOW_KEYS = ("window", "commit", "time_coordinate", "detectors_per_round")
_OPTION_NAMES = {"algorithm", "schedule", "method", "max_iter", "prior_rate", *KINDS}
_OPTION_NAMES |= {*CHAIN_OPTIONS, "seed", "effort", *WINDOW_KEYS}


class Entrant(NamedTuple):
    """A decoder at one error rate. `settings` describe it in the results."""

    label: str
    decoder: Corrector
    settings: Options


def entrant_of(label: str, spec: Spec, extra: Options) -> Entrant:
    """In the results `seed` is that of the shots, so the one in `extra` becomes `leg_seed`."""
    summary, shown = spec.summary, {"leg_seed" if k == "seed" else k: v for k, v in extra.items()}
    if summary.effort is not None:
        own: Options = {"effort": summary.effort, "legs": summary.legs}
        own |= {} if extra.get("learned") else {"leg_seed": 0}
    else:
        plain = without_effort(spec.inner)
        own = {"algorithm": summary.algorithm, **frame_of(plain)}
        if summary.legs > 1:
            shown |= {"legs": summary.legs, "solutions": summary.solutions, **plain.relay_options}
            shown |= {"judge": True} if plain.judge else {}
        else:
            shown.pop("leg_seed", None)
    windows = {"window": summary.window, "commit": summary.commit} if summary.window else {}
    return Entrant(label, spec.engine(), own | shown | windows)


def expand(entry: Any) -> list[tuple[str, Options]]:
    """An entry of `decoders`, with each list of values spread into one decoder per value."""
    known = _OPTION_NAMES | {"label", *FILE_KEYS}
    if not isinstance(entry, dict) or not entry.keys() <= known:
        raise ValueError(f"decoders: {entry} should be a mapping of {', '.join(sorted(known))}.")
    label = entry.get("label")
    grid = {
        key: value if isinstance(value, list) and key != "memory_range" else [value]
        for key, value in entry.items()
        if key != "label"
    }
    found = []
    for values in itertools.product(*grid.values()):
        options = dict(zip(grid, values, strict=True))
        words = [
            value if isinstance(value, str) else f"{key}={value}"
            for key, value in options.items()
            if label is None or len(grid[key]) > 1
        ]
        found.append(
            (" ".join(words if label is None else [str(label), *words]) or "fixed", options)
        )
    return found


def load_trained(checkpoint: str | None, pretrained: str | None) -> Spec | None:
    if checkpoint is not None:
        return engine_of(Decoder.load(str(checkpoint))).spec
    return None if pretrained is None else engine_of(Decoder.pretrained(pretrained)).spec


def generator_of(trained: Spec, decoder: DecoderSettings) -> Source | None:
    """The generated circuit that it was trained on, if its noise is still that circuit's."""
    try:
        code, own = trained.provenance["config"]["code"], trained.problem
        # A decoder's file must not lead to other files.
        if code["kind"] not in GENERATED or any(code.get(key) for key in ("path", "hx", "hz")):
            return None
        source = Source(code, NoiseSettings(None, None, None), replace(decoder, overcomplete=0))
        own.require_same_structure(again := source.problem(source.axis.rate_at(own.error_rate)))
    except (KeyError, TypeError, ValueError):
        return None
    return source if np.allclose(own.channel, again.channel, atol=0) else None


def names_trained(entry: Mapping[str, Any]) -> bool:
    """Whether an entry of `decoders` is a trained one."""
    return any(entry.get(key) is not None for key in FILE_KEYS)


def changes_to(trained: Spec, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` options, less those that only repeat what training was told."""
    config = trained.provenance.get("config")
    told = config.get("decoder", {}) if isinstance(config, dict) else {}
    return {key: value for key, value in given.items() if key not in told or told[key] != value}


def adjusted(trained: Spec, given: Mapping[str, Any]) -> Spec:
    """The same weights under those of the `given` options that it can adjust."""
    changes = changes_to(trained, given)
    return trained.adjusted({k: v for k, v in changes.items() if k in trained.adjustable})


def in_windows(
    request: WindowRequest,
    effort: str | None,
    options: Any,
    problem: Problem,
    source: Source | None,
    trained: Spec | None,
) -> Spec:
    """On `problem`, with the rounds of the source's circuit, or else of the trained decoder."""
    if trained is not None and source is None and not request.gives_rounds:
        request = WindowRequest(request.window, request.commit, rounds=trained.rounds)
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

    given = _with_rounds(problem, source) if source or trained.rounds is None else None
    return carried_over(trained, given, request).with_noise_of(problem)


def _with_rounds(problem: Problem, source: Source | None) -> Any:
    return problem if source is None or source.given is None else source.given
