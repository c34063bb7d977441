"""A hash of all the source that a module's kernels can depend on, to name their cache by."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Parsing the files would slow every start. The linter bans the relative imports that this misses.
_IMPORT = re.compile(
    r"^ *(?:from|import) (neuralbp[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


@cache
def _source(module: str) -> str | None:
    stem = _ROOT.joinpath(*module.split("."))
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if path.is_file():
            return path.read_text(encoding="utf-8")
    return None


@cache
def _imports(module: str) -> set[str]:
    found = set()
    for parent, names in _IMPORT.findall(re.sub("#.*", "", _source(module) or "")):
        found |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\b[a-z_]\w*", names))}
    return {name for name in found if _source(name) is not None}


def dependencies(module: str) -> set[str]:
    """`module` and the package's modules that it imports, directly or through others."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting.extend(_imports(name))
    return found


@cache
def source_digest(module: str) -> str:
    sources = (_source(name) or "" for name in sorted(dependencies(module)))
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:12]
