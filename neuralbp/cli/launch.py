"""Running a Hydra application as a command."""

import functools
import os
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from neuralbp._util.interrupts import Interrupts
from neuralbp.cli.console import one_line_reports, spell_out_missing_characters
from neuralbp.cli.overrides import for_hydra, overridden_keys, plain_config_errors
from neuralbp.version import __version__

INSTALLED_CONFIGS = "pkg://neuralbp.conf"
Schema = TypeVar("Schema")


def typed(config: DictConfig, schema: type[Schema]) -> Schema:
    """The config as a dataclass, which checks its keys and types."""
    template, plain = OmegaConf.structured(schema), OmegaConf.to_container(config, resolve=True)
    settings: Any = OmegaConf.to_object(OmegaConf.merge(template, _with_counts(plain, schema)))
    return settings


def _with_counts(value: Any, kind: Any) -> Any:
    """`1e6` as an integer, wherever the dataclass `kind` wants one."""
    if is_dataclass(kind) and isinstance(value, dict):
        kinds = get_type_hints(kind)
        return {key: _with_counts(entry, kinds.get(key)) for key, entry in value.items()}
    whole = isinstance(value, float) and value.is_integer()
    return int(value) if whole and kind in (int, int | None) else value


def given_keys(config: DictConfig, overrides: Iterable[str] | None = None) -> dict[str, Any]:
    """The keys that the command line sets, with their values."""
    keys = overridden_keys(HydraConfig.get().overrides.task if overrides is None else overrides)
    values = {key: OmegaConf.select(config, key) for key in keys}
    return {k: list(v) if OmegaConf.is_list(v) else v for k, v in values.items()}


def is_multirun() -> bool:
    return bool(HydraConfig.initialized() and HydraConfig.get().mode == RunMode.MULTIRUN)


def output_directory(chosen: str | None, default_name: str) -> Path:
    """The default is named after the settings, so that the same command finds its own run again."""
    if chosen is None:
        return Path("outputs") / re.sub(r"[^\w.-]+", "_", default_name)
    directory = Path(os.path.expanduser(chosen))
    return directory / str(HydraConfig.get().job.num) if is_multirun() else directory


def launch(task: Callable[[DictConfig], None], name: str, configs: str) -> None:
    if "--version" in sys.argv[1:]:
        print(f"neuralbp {__version__}")
        return
    spell_out_missing_characters()
    sys.argv[1:] = for_hydra(sys.argv[1:])
    verbose = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises its own errors instead of printing

    @functools.wraps(task)
    def guarded(config: DictConfig) -> None:
        # Here too, before Hydra can add its own line.
        with one_line_reports(verbose), plain_config_errors(verbose):
            task(config)

    with one_line_reports(verbose), plain_config_errors(verbose), Interrupts().installed():
        hydra.main(config_path=configs, config_name=name, version_base="1.3")(guarded)()
