"""Work shared among threads. The kernels release the interpreter lock."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from neuralbp._util.arrays import as_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.2  # on Windows, no signal ends a wait


class _Cancelled(BaseException):
    pass


class _Worker(threading.local):
    #: One for each `map_threads` that this thread works for, directly or not.
    cancellations: tuple[threading.Event, ...] = ()


_worker = _Worker()


def raise_if_cancelled() -> None:
    """End a piece of `map_threads` whose outcome nobody waits for any more.

    Signals reach the main thread alone, so a long piece calls this between its kernels.
    """
    for cancellation in _worker.cancellations:
        if cancellation.is_set():
            raise _Cancelled


def thread_count(threads: int | None) -> int:
    """`threads`, or for None the number of cores that this process may use."""
    if threads is not None:
        return as_count(threads, "threads")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(
    function: Callable[[Item], Outcome], items: Sequence[Item], threads: int
) -> list[Outcome]:
    """The outcomes in order. A signal, or a failure of one item, cancels the others."""
    if threads == 1 or len(items) <= 1:
        return [function(item) for item in items]
    cancellations = (*_worker.cancellations, threading.Event())

    def work(item: Item) -> Outcome:
        _worker.cancellations = cancellations
        raise_if_cancelled()
        return function(item)

    # A pool per call, since a lasting one would not survive a fork.
    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        try:
            futures = [pool.submit(work, item) for item in items]
            while True:
                done, running = wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)
                outcomes = [future.result() for future in futures if future in done]
                if not running:
                    return outcomes
        finally:
            cancellations[-1].set()
