"""Progress: a bar on a terminal, and in a log a line now and then."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

SECONDS_PER_LINE = 30


class _Lines:
    """A bar redraws itself with carriage returns, which a log would keep by the thousand."""

    def write(self, text: str) -> None:
        if text := text.strip():
            print(text, file=sys.stderr, flush=True)


def progress_bar(items: Iterable[Any] | None = None, /, **options: Any) -> Any:
    """Takes the options of `tqdm`."""
    if not sys.stderr.isatty():
        pace = dict.fromkeys(("delay", "mininterval", "maxinterval"), SECONDS_PER_LINE)
        layout = "{desc}: {percentage:.0f}% after {elapsed}"
        options |= pace | {"file": _Lines(), "bar_format": layout, "miniters": 0, "leave": False}
    return tqdm(items, **options)
