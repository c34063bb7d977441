"""The public `Decoder`, and its file."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Released pickles name `neuralbp.decoder.Decoder`."""
    if name != "Decoder":
        raise AttributeError(name)
    return import_module("neuralbp.decoder.decoder").Decoder
