"""The search's first compilation: announced, and done by one process for all that wait."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from neuralbp.search.kernels.scheduling import search


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] is search:
            then = (
                "It is then cached."
                if search.stats.cache_path
                else "Set NUMBA_CACHE_DIR to keep it."
            )
            print(f"neuralbp: compiling the search, for about 20 s. {then}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def _alone() -> Iterator[None]:
    """Where there is no cache or no flock, each process compiles for itself."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError, TypeError):
            import fcntl

            lock = stack.enter_context(Path(search.stats.cache_path, "search.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def run_search(*arguments: Any) -> bool:
    if not search.overloads:
        with _alone(), event.install_listener("numba:compile", _Announcer()):
            search.compile(tuple(numba.typeof(argument) for argument in arguments))
    return bool(search(*arguments))
