"""Runs the tutorials, and writes what they print and plot back into their pages.

A `text` block holds the output of the block before it. A picture is the file of that name that the
tutorial made. `python -m docs.tools.tutorials NAME ...` renews some, and without a name all.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from neuralbp.io.atomic import write_atomically

FOLDER = Path(__file__).parents[1] / "tutorials"
NAMES = sorted(page.stem for page in FOLDER.glob("*.md"))


def _in_a_process(command: str, *arguments: str) -> str:
    program = f"from neuralbp.cli.{command.removeprefix('neuralbp-')} import main; main()"
    return subprocess.check_output([sys.executable, "-c", program, *arguments], encoding="utf-8")


def run(page: str, call: Callable[..., str] = _in_a_process) -> tuple[str, dict[str, Any]]:
    """Runs a page in the working directory. Returns it with fresh output, and its variables."""
    variables: dict[str, Any] = {}
    printed = ""

    def renewed(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == "text":
            return f"```text\n{printed.rstrip()}\n```"
        if language == "sh":
            printed = call(*shlex.split(code.replace("\\\n", "")))
        else:
            with redirect_stdout(StringIO()) as output:
                exec(code, variables)
            printed = output.getvalue()
        return block[0]

    return re.sub(r"^```(python|sh|text)\n(.*?)^```", renewed, page, flags=re.M | re.S), variables


def pictures(page: str) -> dict[Path, Path]:
    """Where each picture of a page belongs, and the file that running it made."""
    found = {}
    for target in re.findall(r"^!\[.*\]\((.+)\)", page, flags=re.M):
        [found[FOLDER / target]] = Path().rglob(Path(target).name)
    return found


def renew(name: str) -> None:
    path = FOLDER / f"{name}.md"
    with TemporaryDirectory() as folder, chdir(folder):
        page, _ = run(path.read_text(encoding="utf-8"))
        for target, made in pictures(page).items():
            write_atomically(target, made.read_bytes())
    write_atomically(path, page.encode())


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        renew(name)
