"""Config keys that change nothing in a given run: what both commands have in common."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from neuralbp.bp.spec import BPSpec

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
