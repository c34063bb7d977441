"""`train.py` and `neuralbp-train`."""

from dataclasses import fields
from importlib import import_module
from typing import Any

from omegaconf import DictConfig, OmegaConf

from neuralbp._util.arrays import as_choice
from neuralbp.bp.unused_options import warn_of
from neuralbp.cli.launch import (
    INSTALLED_CONFIGS,
    given_keys,
    is_multirun,
    launch,
    output_directory,
    typed,
)
from neuralbp.config.circuit import CircuitSettings
from neuralbp.config.recorded import RecordedSettings
from neuralbp.config.training import TrainSettings

#: By the key `recipe`, which an experiment may add: the types of its settings, and a package with
#: `plan.Plan(settings)`, `unused_keys.unused_keys(plan, given)` and `run.train(plan, directory)`.
_RECIPES: dict[str, tuple[type, str]] = {
    "weights": (TrainSettings, "neuralbp.training"),
    "circuit": (CircuitSettings, "neuralbp.training.circuit"),
    "recorded": (RecordedSettings, "neuralbp.training.recorded"),
}


def recipe_of(config: DictConfig) -> tuple[Any, str, set[str]]:
    """The typed settings, the package that trains, and the groups of keys that it leaves aside."""
    schema, package = _RECIPES[as_choice(config.get("recipe", "weights"), "recipe", _RECIPES)]
    aside = {field.name for field in fields(TrainSettings)} - {f.name for f in fields(schema)}
    kept = [str(key) for key in config if key not in (*aside, "recipe")]
    return typed(OmegaConf.masked_copy(config, kept), schema), package, aside


def _task(config: DictConfig) -> None:
    settings, package, aside = recipe_of(config)
    if is_multirun() and settings.trainer.devices * settings.trainer.num_nodes > 1:
        raise ValueError("--multirun needs trainer.devices=1; start distributed runs one by one.")
    plan, given = import_module(f"{package}.plan").Plan(settings), given_keys(config)
    unused = {key: "this experiment does not use it" for key in given if key.split(".")[0] in aside}
    warn_of(import_module(f"{package}.unused_keys").unused_keys(plan, given) | unused)
    directory = output_directory(settings.output_dir, f"train-{plan.name}-{plan.identity[:8]}")
    # Lightning is slow to import, so mistakes come first.
    import_module(f"{package}.run").train(plan, directory)


def main(configs: str = INSTALLED_CONFIGS) -> None:
    launch(_task, "train", configs)
