"""Trained decoders in an evaluation, and the settings that may be changed in them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from neuralbp._util.arrays import as_count
from neuralbp._util.limits import MAX_ITERATIONS
from neuralbp.config.common import DecoderSettings, NoiseSettings
from neuralbp.config.sources import GENERATED, Source
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.decoder.file import AnySpec
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.spec import WindowSpec

_OF_ANY = ("schedule", "method", "max_iter")
_OF_RELAYS = ("legs", "solutions", "trusted_iter", "merge", "leg_method")
_OF_SEARCHES = ("legs", "max_iter", "leg_iter", "solutions", "trusted_iter", "seed")


def load_trained(checkpoint: str | None, pretrained: str | None) -> AnySpec | None:
    if checkpoint is not None:
        return engine_of(Decoder.load(str(checkpoint))).spec
    return None if pretrained is None else engine_of(Decoder.pretrained(pretrained)).spec


def generator_of(trained: AnySpec, decoder: DecoderSettings) -> Source | None:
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
    return entry.get("checkpoint") is not None or entry.get("pretrained") is not None


def changes_to(trained: AnySpec, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` options, less those that only repeat what training was told."""
    config = trained.provenance.get("config")
    told = config.get("decoder", {}) if isinstance(config, dict) else {}
    return {key: value for key, value in given.items() if key not in told or told[key] != value}


def adjustable(trained: AnySpec) -> tuple[str, ...]:
    """The options that its weights do not settle."""
    if isinstance(trained, WindowSpec):
        is_search = isinstance(trained.settings, SearchSpec)
        return _OF_SEARCHES if is_search else _OF_ANY
    if isinstance(trained, SearchSpec):
        return _OF_SEARCHES
    return _OF_ANY + _OF_RELAYS * (len(trained.legs) > 1)


def adjusted(trained: AnySpec, given: Mapping[str, Any]) -> AnySpec:
    """The same weights under those of the `given` options that are `adjustable`."""
    options = {k: v for k, v in changes_to(trained, given).items() if k in adjustable(trained)}
    if isinstance(trained, WindowSpec):
        own, options = trained.settings, {k: v for k, v in options.items() if v is not None}
        settings = replace(own, **options) if isinstance(own, SearchSpec) else own | options
        return replace(trained, settings=settings)
    if isinstance(trained, SearchSpec):
        return replace(trained, **{k: v for k, v in options.items() if v is not None})
    first, *later = trained.legs[: as_count(options.pop("legs", len(trained.legs)), "legs")]
    cap = as_count(options.pop("max_iter", first.max_iter), "max_iter", most=MAX_ITERATIONS)
    legs = (first if cap == first.max_iter else first.resized(cap), *later)
    solutions = as_count(options.pop("solutions", trained.solutions), "solutions")
    return replace(trained, legs=legs, solutions=min(solutions, len(legs)), **options)
