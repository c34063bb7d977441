"""Trained decoders in an evaluation, and the settings that may be changed in them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from neuralbp.config.common import DecoderSettings, NoiseSettings
from neuralbp.config.sources import GENERATED, Source
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.engines.protocols import Spec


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
    return entry.get("checkpoint") is not None or entry.get("pretrained") is not None


def changes_to(trained: Spec, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` options, less those that only repeat what training was told."""
    config = trained.provenance.get("config")
    told = config.get("decoder", {}) if isinstance(config, dict) else {}
    return {key: value for key, value in given.items() if key not in told or told[key] != value}


def adjusted(trained: Spec, given: Mapping[str, Any]) -> Spec:
    """The same weights under those of the `given` options that it can adjust."""
    changes = changes_to(trained, given)
    return trained.adjusted({k: v for k, v in changes.items() if k in trained.adjustable})
