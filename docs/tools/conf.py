"""Sphinx's settings. The site is the repository's Markdown, so links work the same in both."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "neuralbp"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/*.md", "docs/**/*.md"]
exclude_patterns = [".*", "build", "outputs"]  # spares a walk through .venv
myst_heading_anchors = 4
smartquotes = False  # it would turn the -- of a flag into a dash
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["wide.css"]
html_copy_source = html_show_copyright = html_use_index = False


def _add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """The tables that end the README become the sidebar, so a page that they omit is a warning."""
    if name != root_doc:
        return
    groups = re.split(r"^### (.+)", source[0].partition("\n## Documentation\n")[2], flags=re.M)[1:]
    for caption, table in zip(groups[::2], groups[1::2], strict=True):
        first_cells = "".join(re.findall(r"^\|[^|]+", table, flags=re.M))
        pages = (
            f"{title} <{page}>"
            for title, page in re.findall(r"\[(.+?)\]\((.+?)\.md\)", first_cells)
        )
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"]
        )


def _mark_prompts(app: Sphinx, name: str, source: list[str]) -> None:
    """So that prompts are set apart from the code, and are not copied with it."""
    source[0] = source[0].replace("```python\n>>>", "```pycon\n>>>")


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
    app.connect("source-read", _mark_prompts)
    app.connect("build-finished", _add_index)
