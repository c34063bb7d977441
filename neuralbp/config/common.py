"""The `noise` and `decoder` configs, which both commands share, and keys that have no effect."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, make_dataclass
from pathlib import Path
from typing import Any

from neuralbp.bp.options import CHAIN_OPTIONS
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS


@dataclass
class NoiseSettings:
    error_rate: float | None
    bias: Any
    qubit_rates: list[float] | None


def keys_of_weights(kind: object, unset: object) -> Any:
    """A base class with a field for each weight. One that the YAML files lack is `unset`."""
    return make_dataclass("Weights", [(name, kind, unset) for name in KINDS], kw_only=True)


def without_unused_weights(settings: dict[str, Any], unset: object) -> dict[str, Any]:
    """So that a run from before a weight existed is still recognized."""
    unused = [name for name, kind in KINDS.items() if kind.since > 1 and settings[name] == unset]
    return {key: value for key, value in settings.items() if key not in unused}


_WeightValues: Any = keys_of_weights(float | None, None)


@dataclass
class DecoderSettings(_WeightValues):
    algorithm: str
    schedule: str
    method: str
    max_iter: int
    overcomplete: int
    prior_rate: float | None
    legs: int
    solutions: int
    trusted_iter: int
    merge: bool
    leg_iter: int | None
    leg_method: str | None
    memory_range: list[float]

    def frame(self) -> dict[str, Any]:
        """The options of `configure` that a decoder shares with its baselines."""
        return {"schedule": self.schedule, "method": self.method, "max_iter": self.max_iter}

    def chain(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in CHAIN_OPTIONS}

    def in_use(self) -> dict[str, Any]:
        """All settings, less the relay's options that are off. Runs are recognized by these."""
        optional = ("trusted_iter", "merge", "leg_method")
        settings = without_unused_weights(asdict(self), None)
        return {key: value for key, value in settings.items() if value or key not in optional}

    def chosen_weights(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in [*KINDS, "prior_rate"]}
        return {name: value for name, value in values.items() if value is not None}


#: Keys, or groups such as `search.`; whether they have no effect; and why.
Rule = tuple[str, bool, str]


def reasons_for(given: Iterable[str], rules: list[Rule]) -> dict[str, str]:
    """For each key, the reason of the first rule that finds it without effect."""
    reasons: dict[str, str] = {}
    for key in given:
        for names, unused, reason in rules:
            if unused and {key, key.split(".")[0] + "."} & set(names.split()):
                reasons.setdefault(key, reason)
    return reasons


def decoder_options(given: Mapping[str, object]) -> dict[str, object]:
    """The keys under `decoder`, by their own names."""
    return {k.removeprefix("decoder."): v for k, v in given.items() if k.startswith("decoder.")}


def unused_shared_keys(
    code: Mapping[str, object] | None, spec: BPSpec, given: Mapping[str, object]
) -> dict[str, str]:
    """The keys under `code` and `decoder` that have no effect on the decoder `spec`."""
    suffix = Path(str((code or {}).get("path"))).suffix.lower()
    rules = [
        (
            "code.transpose",
            bool(given.get("code.transpose")) and suffix in (".stim", ".dem"),
            "a circuit or an error model is no matrix",
        ),
        (
            "code.name",
            any((code or {}).get(key) for key in ("path", "hx")),
            "the code is read from its file",
        ),
        (
            "code.error_rate",
            given.get("noise.error_rate") is not None,
            "noise.error_rate takes its place",
        ),
        (
            "decoder.algorithm",
            given.get("decoder.algorithm") == "bp4" and not spec.problem.quaternary,
            "classical codes and circuits use bp2",
        ),
    ]
    options = spec.unused(decoder_options(given))
    return reasons_for(given, rules) | {f"decoder.{k}": reason for k, reason in options.items()}
