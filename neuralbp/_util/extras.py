"""Optional dependencies."""

import importlib
import platform
import sys
from typing import Any

#: Where two of the peers have wheels. pyproject.toml leaves them out elsewhere.
_WHEELS = {
    "relay_bp": [("linux", "x86_64")],
    "tesseract_decoder": [("linux", "x86_64"), ("darwin", "arm64")],
}


class MissingExtraError(ImportError):
    pass


def _fix(module: str, extra: str) -> str:
    has_wheels = (sys.platform, platform.machine()) in _WHEELS.get(module, [])
    if module == "relay_bp" and (sys.version_info[:2] == (3, 12) or not has_wheels):
        return (
            "It has no wheel for this Python and platform. With a Rust compiler, run: pip install "
            "relay-bp==0.2.1"
        )
    if module == "tesseract_decoder" and not has_wheels:
        return "It has wheels only for x86-64 Linux and ARM macOS. Choose another decoder."
    return f'In neuralbp\'s source directory, run: pip install ".[{extra}]"'


def require_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise MissingExtraError(f"This needs the package {module}. {_fix(module, extra)}") from None
