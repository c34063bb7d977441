"""Writes `docs/api.md` from the docstrings, and refuses any that leave something out."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from textwrap import dedent
from typing import Any, NamedTuple

from neuralbp.io.atomic import write_atomically

PAGE = Path(__file__).parents[1] / "api.md"
#: The public modules, with the imports that their examples assume.
_MODULES = {
    "neuralbp": [
        "import numpy as np",
        "from neuralbp import Code, Decoder, Stats, distance, estimate, failures",
        "from neuralbp import memory_circuit, read_matrix, simulate",
    ],
    "neuralbp.nn": ["import torch", "from neuralbp.nn import BP2, BP4, CoupledBP"],
    "neuralbp.sinter": [
        "import sinter",
        "import stim",
        "from neuralbp.sinter import SinterDecoder, decoders",
    ],
    "neuralbp.qldpc": ["from neuralbp.qldpc import decoder"],
}
_FOR_TRAINING_ONLY = {"Unrolled.definition", "Unrolled.leg"}  # they return internal types
_MADE_BY_METHODS = {"Decoder", "Stream"}
_HEAD = """# API reference

<!-- Written by `make reference`. Edit the docstrings, not this page. -->

Every public name, with examples that the tests run. Shapes count M checks or detectors, N qubits,
bits or error mechanisms, and L observables. An array may be given as a list, a NumPy array or a
tensor, and a matrix also as a SciPy sparse one. `neuralbp.__version__` is the release."""


class Entry(NamedTuple):
    title: str
    value: Any
    level: int

    @property
    def anchor(self) -> str:
        return "#" + self.title.replace(".", "").lower()


def _members(kind: type) -> dict[str, Any]:
    """Those that the package itself defines, in the order of the source."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("neuralbp.")]
    return {
        name: member
        for base in reversed(ours)
        for name, member in vars(base).items()
        if not name.startswith("_") and f"{base.__name__}.{name}" not in _FOR_TRAINING_ONLY
    }


def _entries(module: str) -> Iterator[Entry]:
    """The main class comes first, and has the methods that it shares with another."""
    names = [name for name in import_module(module).__all__ if not name.startswith("_")]
    values = {name: getattr(import_module(module), name) for name in names}
    seen = set()
    for name in sorted(names, key=lambda name: name not in ("Decoder", "BP4")):
        yield Entry(f"{module}.{name}", values[name], 3)
        for key, member in _members(values[name]).items() if inspect.isclass(values[name]) else ():
            if (
                inspect.isfunction(member) or isinstance(member, classmethod)
            ) and member not in seen:
                seen.add(member)
                yield Entry(f"{name}.{key}", getattr(values[name], key), 4)


def _parameters(value: Any) -> list[inspect.Parameter]:
    parameters = inspect.signature(value).parameters.values()
    return [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]


def _signature(entry: Entry) -> str:
    name = entry.title if entry.level == 4 else entry.title.rpartition(".")[2]
    text = str(inspect.Signature(_parameters(entry.value))).replace("'", '"')
    if len(name + text) > 80:
        text = "(\n    " + text[1:-1].replace(", ", ",\n    ") + ",\n)"
    return f"```text\n{name}{text}\n```"


def _sections(value: Any) -> dict[str, str]:
    """A docstring in Google's style, by heading. What precedes the first is the `summary`."""
    headings = r"^(Args|Attributes|Returns|Raises|Example):\n"
    parts = ["summary", *re.split(headings, inspect.cleandoc(value.__doc__ or ""), flags=re.M)]
    return {name: dedent(text).strip() for name, text in zip(parts[::2], parts[1::2], strict=True)}


def _items(section: str) -> dict[str, str]:
    parts = re.split(r"^([\w*]+): ", section, flags=re.M)[1:]
    return {
        name: inspect.cleandoc(text) for name, text in zip(parts[::2], parts[1::2], strict=True)
    }


def _attributes(value: Any) -> dict[str, str]:
    """Those in the docstrings of a class and its bases, and then its properties."""
    if not inspect.isclass(value):
        return {}
    bases = [base for base in value.__mro__ if base.__module__ == value.__module__]
    listed = _items("\n".join(_sections(base).get("Attributes", "") for base in bases))
    return listed | {
        name: _sections(member)["summary"]
        for name, member in _members(value).items()
        if isinstance(member, property | cached_property)
    }


def omissions(value: Any) -> list[str]:
    """What the docstring of a public class, function or method lacks."""
    sections, attributes = _sections(value), _attributes(value)
    described = {name.lstrip("*") for name in _items(sections.get("Args", ""))}
    wanted = {each.name for each in _parameters(value) if value.__name__ not in _MADE_BY_METHODS}
    lacking = [f"the argument {name}" for name in sorted(wanted - described - attributes.keys())]
    lacking += [f"an argument for the entry {name}" for name in sorted(described - wanted)]
    lacking += [f"the property {name}" for name, text in attributes.items() if not text]
    returns = not inspect.isclass(value) and inspect.signature(value).return_annotation is not None
    needed = ["summary", "Example", *["Returns"] * returns]
    return lacking + [f"its {name}" for name in needed if not sections.get(name)]


def _bullets(title: str, items: dict[str, str]) -> list[str]:
    lines = (f"- `{name}`: " + text.replace("\n", "\n  ") for name, text in items.items())
    return [f"**{title}**", re.sub(r" +\n", "\n", "\n".join(lines))] if items else []


def _blocks(entry: Entry, anchors: dict[str, str]) -> Iterator[str]:
    if lacking := omissions(entry.value):
        raise ValueError(f"The docstring of {entry.title} lacks {', '.join(lacking)}.")
    sections = _sections(entry.value)
    yield f"{'#' * entry.level} `{entry.title}`"
    if entry.level == 4 or "Args" in sections or not inspect.isclass(entry.value):
        yield _signature(entry)
    raised = _items(sections.get("Raises", ""))
    prose = [
        sections["summary"],
        *_bullets("Arguments", _items(sections.get("Args", ""))),
        *_bullets("Attributes", _attributes(entry.value)),
        *([f"**Returns:** {sections['Returns']}"] if "Returns" in sections else []),
        *(f"**Raises** `{error}` {text}" for error, text in raised.items()),
    ]
    # An argument may be called `decoder`, as a function is.
    others = {k: v for k, v in anchors.items() if v != entry.anchor and k != "decoder"}
    yield from (_linked(block, others) for block in prose)
    yield f"```python\n{sections['Example']}\n```"


def _linked(text: str, anchors: dict[str, str]) -> str:
    def link(quoted: re.Match[str]) -> str:
        if quoted[1].startswith("docs/"):
            page = quoted[1].removeprefix("docs/")
            return f"[{page}]({page})"
        return f"[{quoted[0]}]({anchors[quoted[1]]})" if quoted[1] in anchors else quoted[0]

    return re.sub(r"`([^`]+)`", link, text)


def page() -> str:
    entries = {module: list(_entries(module)) for module in _MODULES}
    anchors = {
        entry.title.removeprefix(f"{module}."): entry.anchor
        for module in entries
        for entry in entries[module]
    }
    index = ["| module | names |", "|---|---|"]
    for module in entries:
        names = [entry.title.rpartition(".")[2] for entry in entries[module] if entry.level == 3]
        index.append(
            f"| `{module}` | {', '.join(f'[`{name}`]({anchors[name]})' for name in names)} |"
        )
    blocks = [_HEAD, "\n".join(index)]
    for module, imports in _MODULES.items():
        examples = "".join(f">>> {line}\n" for line in imports)
        blocks += [
            f"## `{module}`",
            str(inspect.getdoc(import_module(module))),
            f"```python\n{examples}```",
        ]
        blocks += [block for entry in entries[module] for block in _blocks(entry, anchors)]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    write_atomically(PAGE, page().encode())
