"""Files that hold a stim circuit or a detector error model, whatever their names."""

import os
import re
from pathlib import Path
from typing import TypeAlias

import stim

from neuralbp.io.circuits.size import require_shallow, require_small
from neuralbp.io.text import STIM_SUFFIXES, decode_lines, naming, read_file

CircuitOrModel: TypeAlias = stim.Circuit | stim.DetectorErrorModel
#: What `as_stim` takes.
StimSource: TypeAlias = CircuitOrModel | str | os.PathLike[str]

_TAG_OR_COMMENT = re.compile(r"\[[^\]]*\]?|#.*")


def _parse(kind: type[CircuitOrModel], text: str) -> CircuitOrModel:
    # Text that ends inside a tag makes stim's parser allocate until the process dies. A line feed
    # ends any tag, so this is the only place that may hand text to it.
    return kind(text + "\n")


def _braces(line: str) -> list[str]:
    return re.findall("[{}]", _TAG_OR_COMMENT.sub("", line)) if "{" in line or "}" in line else []


def _require_matching_braces(lines: list[str]) -> None:
    opened: list[int] = []
    for number, line in enumerate(lines, start=1):
        for brace in _braces(line):
            if brace == "{":
                opened.append(number)
                require_shallow(len(opened))
            elif opened:
                opened.pop()
            else:
                raise ValueError(f"line {number}: this }} closes no block. Remove it.")
    if opened:
        raise ValueError(
            f"line {opened[-1]}: this block is never closed. Check that the file was saved whole."
        )


def _first_bad_line(kind: type[CircuitOrModel], lines: list[str]) -> int:
    """Counted from 1, or 0 if each line can be read on its own."""
    depth = 0
    for number, line in enumerate(lines, start=1):
        braces = _braces(line)
        before = "REPEAT 1 {\n" * min(depth, braces.count("}"))
        depth += braces.count("{") - braces.count("}")
        after = "\n}" * (before.count("{") + braces.count("{") - braces.count("}"))
        try:
            _parse(kind, before + line + after)
        except (ValueError, IndexError):
            return number
    return 0


def _parse_either(lines: list[str], suffix: str) -> CircuitOrModel:
    kinds: list[type[CircuitOrModel]] = [stim.Circuit, stim.DetectorErrorModel]
    failures = []
    for kind in kinds[:: -1 if suffix == ".dem" else 1]:
        try:
            return _parse(kind, "\n".join(lines))
        except UnicodeDecodeError:  # stim's message quotes one byte of the character
            failures.append((kind, "Only tags and comments may hold characters outside ASCII."))
        except (ValueError, IndexError) as error:
            failures.append((kind, " ".join(str(error).split())))
    # The file is of the kind whose parser gets further.
    located = [(_first_bad_line(kind, lines), reason) for kind, reason in failures]
    number, reason = max(located, key=lambda failure: failure[0])
    raise ValueError(f"line {number}: " * (number > 0) + f"stim cannot read this. {reason}")


def parse_stim(lines: list[str], suffix: str = ".dem", *, folded: bool = False) -> CircuitOrModel:
    """The circuit or the model in some text, held to the size limits."""
    lines = [line.strip() for line in lines]
    _require_matching_braces(lines)
    require_small(block := _parse_either(lines, suffix), folded=folded)
    return block


def read_stim(path: str | os.PathLike[str], *, folded: bool = False) -> CircuitOrModel:
    """The circuit or the model in a file. The contents decide which it is."""
    with naming(path):
        block = parse_stim(decode_lines(read_file(path)), Path(path).suffix.lower(), folded=folded)
        if len(block) == 0:
            raise ValueError("the file holds no instructions. Check that it was saved whole.")
        return block


def as_stim(source: StimSource, *, folded: bool = False) -> CircuitOrModel:
    """A user's circuit or model, or the one in a file, held to the size limits."""
    if isinstance(source, CircuitOrModel):
        require_small(source, folded=folded)
        return source
    if isinstance(source, os.PathLike) or (
        isinstance(source, str)
        and (source.lower().endswith(STIM_SUFFIXES) or os.path.exists(os.path.expanduser(source)))
    ):
        return read_stim(source, folded=folded)
    raise ValueError(
        "Expected a stim.DetectorErrorModel, a stim.Circuit or the path of a file with either, "
        f"but got {source!r:.60}." + " There is no such file." * isinstance(source, str)
    )
