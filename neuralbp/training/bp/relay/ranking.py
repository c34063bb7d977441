"""Comparing relays. They trade errors for iterations, so neither count decides alone."""

from neuralbp.simulation.shards import Job
from neuralbp.simulation.stats import Stats, interval
from neuralbp.simulation.stopping import survey


def newest_unless_worse(history: list[dict[str, int]], thrift: float) -> dict[str, int]:
    """A whole relay makes too few errors for validation to rank its epochs.

    So the newest is kept, unless it is clearly worse than the start in errors × iterations^thrift.
    """
    start, newest = history[0], history[-1]
    hoped, feared = (
        interval(entry["errors"], entry["shots"])[end]
        * (entry["iterations"] / entry["shots"]) ** thrift
        for entry, end in [(newest, 0), (start, 1)]
    )
    return newest if hoped <= feared else start


def at_equal_errors(baseline: Job, learned: Stats, threads: int) -> tuple[Stats, str]:
    """A baseline relay's counts, and its iterations under the stopping rule that suits it best."""
    counts = survey(baseline, learned.shots, None, threads)
    own = max(counts.values(), key=lambda stats: stats.iterations)
    wanted = max(learned.errors, min(stats.errors for stats in counts.values()))
    needed = min(stats.mean_iterations for stats in counts.values() if stats.errors <= wanted)
    return own, (
        f"Under the best stopping rule in hindsight, it needs {needed:.2f} iterations for {wanted} "
        f"errors or fewer. The learned relay takes {learned.mean_iterations / needed:.2f} times as "
        "many."
    )
