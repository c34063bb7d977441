"""`train.py` and `neuralbp-train`."""

import sys
from dataclasses import fields
from pkgutil import resolve_name
from typing import Any, NamedTuple

from omegaconf import DictConfig, OmegaConf

from neuralbp._util.arrays import as_choice
from neuralbp.bp.options import warn_of
from neuralbp.cli.launch import (
    INSTALLED_CONFIGS,
    given_keys,
    is_multirun,
    launch,
    output_directory,
    typed,
)
from neuralbp.config.circuit import CircuitSettings, EffortsSettings
from neuralbp.config.hardware import HardwareSettings
from neuralbp.config.recorded import RecordedSettings
from neuralbp.config.training import TrainSettings


class _Kind(NamedTuple):
    """A kind of training. Its plan and its recipe are named, as torch is slow to import."""

    settings: type
    plan: str
    recipe: str


#: By the key `recipe`, which an experiment may add.
_KINDS = {
    "weights": _Kind(TrainSettings, "bp.plan:BPPlan", "bp.recipe:BPRecipe"),
    "circuit": _Kind(CircuitSettings, "circuit.plan:CircuitPlan", "circuit.recipe:CircuitRecipe"),
    "efforts": _Kind(EffortsSettings, "effort.plan:plan_of", "effort.recipe:EffortRecipe"),
    "hardware": _Kind(
        HardwareSettings, "hardware.plan:HardwarePlan", "hardware.recipe:HardwareRecipe"
    ),
    "recorded": _Kind(
        RecordedSettings, "recorded.plan:RecordedPlan", "recorded.recipe:RecordedRecipe"
    ),
}


def _imported(name: str) -> Any:
    return resolve_name(f"neuralbp.training.{name}")


def _task(config: DictConfig) -> None:
    kind = _KINDS[as_choice(config.get("recipe", "weights"), "recipe", _KINDS)]
    aside = {f.name for f in fields(TrainSettings)} - {f.name for f in fields(kind.settings)}
    kept = [str(key) for key in config if key not in (*aside, "recipe")]
    settings: Any = typed(OmegaConf.masked_copy(config, kept), kind.settings)
    if is_multirun() and settings.trainer.processes > 1:
        raise ValueError("--multirun needs trainer.devices=1; start distributed runs one by one.")
    plan, given = _imported(kind.plan)(settings), given_keys(config)
    unused = {key: "this experiment does not use it" for key in given if key.split(".")[0] in aside}
    warn_of(plan.unused_keys(given) | unused)
    directory = output_directory(settings.output_dir, f"train-{plan.name}-{plan.identity[:8]}")
    _imported("runner:follow")(_imported(kind.recipe)(plan, directory))


def _implied(arguments: list[str]) -> list[str]:
    """`init` with an effort chooses its experiment."""
    given = dict(each.partition("=")[::2] for each in arguments)
    init = given.get("init", "null").strip("'\"")
    if "experiment" in given or init == "null":
        return []
    try:
        return ["experiment=circuit"] * _imported("starting:has_effort")(init)
    except (OSError, ValueError):  # the plan reads it again, and says what is wrong
        return []


def main(configs: str = INSTALLED_CONFIGS) -> None:
    sys.argv[1:1] = _implied(sys.argv[1:])
    launch(_task, "train", configs)
