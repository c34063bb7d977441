"""The command line, made fit for Hydra's grammar, and its mistakes as ValueErrors of one line."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr
from io import StringIO

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import ConfigKeyError, OmegaConfBaseException
from yaml import YAMLError

_OVERRIDE = re.compile(r"(\+{0,2}\w[\w.]*)=(.*)", re.DOTALL)
_INNER_PATH = re.compile(r"(?<=[:,\[])\s*(~[^,\]}]*)")
_PATH_KEYS = re.compile(
    r".*(output_dir|checkpoint|path|predictions|\.h[xz12]"
    r"|\.(detections|observables|measurements|sweep|circuit))"
)


def _parses(override: str) -> bool:
    try:
        with redirect_stderr(StringIO()):  # the lexer prints what it then raises
            OverridesParser.create().parse_override(override)
    except HydraException:
        return False
    return True


def _quoted(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def _with_paths_quoted(argument: str) -> str:
    """`key='~/a (1).txt'` for `key=~/a (1).txt`. What Hydra can read already stays as it is."""
    found = _OVERRIDE.fullmatch(argument)
    if found is None or _parses(argument):
        return argument
    key, value = found.groups()
    if value.startswith(("[", "{")):
        return f"{key}={_INNER_PATH.sub(lambda path: _quoted(path[1].strip()), value)}"
    return f"{key}={_quoted(value)}" if _PATH_KEYS.fullmatch(key) else argument


def for_hydra(arguments: list[str]) -> list[str]:
    """With paths quoted, and `--multirun` in front, as overrides must stand together."""
    ordered = sorted(arguments, key=lambda argument: argument not in ("-m", "--multirun"))
    return [_with_paths_quoted(argument) for argument in ordered]


def _leaves(key: str, value: object) -> Iterator[str]:
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _leaves(f"{key}.{name}", entry)
    else:
        yield "decoder.algorithm" if key == "decoder" else key  # all that the group chooses


def overridden_keys(overrides: Iterable[str]) -> list[str]:
    """The dotted keys that a job's overrides set."""
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    kept = (each for each in parsed if not each.is_delete())
    return [key for each in kept for key in _leaves(each.key_or_group, each.value())]


def _hydra_line(error: HydraException, first: str) -> str:
    if isinstance(error, MissingConfigException) and error.options:
        wanted = str(error.missing_cfg_file).rsplit("/", 1)[-1]
        close = difflib.get_close_matches(wanted, error.options, 1)
        return f"{first}. " + (
            f"Did you mean {close[0]}?" if close else "--help lists the choices."
        )
    if error.__cause__ is not None and "merging" in first:
        first += f": {str(error.__cause__).splitlines()[0]}"
    if "Could not override" in first:
        return f"{first.rstrip('.')}: there is no such key. --help lists the keys."
    if "Ambiguous value" in first:
        return f"{first}. Write a list as 'key=[a,b]', or sweep over the values with --multirun."
    if "=" not in getattr(error, "override", "="):
        return f"{first}. Write each setting as KEY=VALUE; --help lists the keys."
    if type(error).__name__ == "OverrideParseException":
        return f"{first}. Quote a value with special characters twice: \"key='a (1).txt'\""
    return first


def _one_line(error: Exception) -> str:
    first = (str(error).strip().splitlines() or [type(error).__name__])[0]
    if isinstance(error, ConfigKeyError) and "not in" in first:
        return (
            f"{error.full_key}: this command has no such key. --help lists its keys, and an "
            "experiment is for either training or evaluation."
        )
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {first}" if error.full_key else first
    return _hydra_line(error, first) if isinstance(error, HydraException) else str(error)


@contextmanager
def plain_config_errors(verbose: bool) -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        if verbose:
            raise
        raise ValueError(_one_line(error)) from None
