"""Timing, memory and tables for the benchmarks."""

import math
import multiprocessing
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from neuralbp._util.extras import MissingExtraError
from neuralbp.evaluation.peers.peer import Peer
from neuralbp.evaluation.peers.task import PeerOptions
from neuralbp.problems.problem import Problem
from neuralbp.simulation.stats import Stats, describe_gain


def best_times(calls: Sequence[Callable[[], Any]], rounds: int = 5) -> list[float]:
    """Each call's shortest time. They take turns, so that a slow spell hits all of them."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would report the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    try:
        import resource
    except ImportError:  # on Windows
        return math.nan
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def _measured(function: Callable[..., Any], *arguments: Any) -> float:
    function(*arguments)
    return _peak_megabytes()


def peak_megabytes(function: Callable[..., Any], *arguments: Any) -> float:
    """The peak resident memory of a new process that makes one call; NaN where it is not known."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, *arguments).result()


def installed_peer(name: str, problem: Problem, options: PeerOptions) -> Peer | None:
    """Some have no wheel for some platforms; those are reported."""
    try:
        return Peer(name, problem, options)
    except MissingExtraError as error:
        print(f"Left out {name}. {error}", file=sys.stderr)
        return None


def error_rate(failed: np.ndarray | Stats) -> str:
    stats = failed if isinstance(failed, Stats) else Stats(len(failed), int(failed.sum()))
    low, high = stats.interval
    return f"{stats.rate:.2e} ({stats.errors} in {stats.shots:,}; {low:.1e} to {high:.1e})"


def multiple(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 99.5 else f"{ratio:#.3g}×"


def microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:,.{int(seconds < 1e-4)}f}"


def share_of_errors(ours: Stats, theirs: Stats) -> str:
    """Our error rate as a multiple of theirs, with its 95% interval, or a bound."""
    return describe_gain(ours, theirs).replace("95% interval ", "")


def print_row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))
