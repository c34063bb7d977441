"""What learning buys: the iterations that other relays need for a learned one's error rate.

Each rival runs on the same shots under every stopping rule, and gets the best in hindsight.
"""

from dataclasses import replace

from benchmarks.common import error_rate, print_heading, print_row
from neuralbp.engine import Engine
from neuralbp.evaluation.shards import Job
from neuralbp.evaluation.simulation import measure
from neuralbp.evaluation.stats import Stats
from neuralbp.evaluation.stopping import Rule, survey
from neuralbp.formats.frozen import Frozen
from neuralbp.trials import Trials


def frontier(counts: dict[Rule, Stats]) -> dict[Rule, Stats]:
    """From the cheapest up, each rule with fewer errors than all before it."""
    best: dict[Rule, Stats] = {}
    for rule, stats in sorted(counts.items(), key=lambda item: item[1].iterations):
        if all(stats.errors < other.errors for other in best.values()):
            best[rule] = stats
    return best


def iterations_for(errors: int, rules: list[Stats]) -> float | None:
    """The fewest mean iterations of a rule, or of a random mix of two, with so few errors."""
    reaching = [stats for stats in rules if stats.errors <= errors]
    mixes = [
        a.mean_iterations
        + (b.mean_iterations - a.mean_iterations) * (errors - a.errors) / (b.errors - a.errors)
        for a in reaching
        for b in rules
        if b.errors > errors
    ]
    return min([stats.mean_iterations for stats in reaching] + mixes, default=None)


def _print(name: str, rule: str, stats: Stats) -> None:
    tail = stats.iterations_within(0.999)
    print_row(name, rule, error_rate(stats), f"{stats.mean_iterations:.1f}", tail)


def compare(
    learned: Frozen, rivals: dict[str, Frozen], widest: Rule, shots: int, threads: int
) -> None:
    """The rivals lose their judge, and take every rule that stops no later than `widest`."""
    trials = Trials(learned.problem)
    print_heading("relay", "S, K", "error rate", "mean iterations", "99.9% within")
    ours = measure(Job(Engine(learned), trials, seed=0), shots, None, threads)
    _print("learned", "its own", ours)
    needed = {}
    for name, rival in rivals.items():
        job = Job(Engine(replace(rival, judge=None, **widest._asdict())), trials, seed=0)
        best = frontier(survey(job, shots, None, threads))
        for rule, stats in best.items():
            _print(name, "{}, {}".format(*rule), stats)
        needed[name] = iterations_for(ours.errors, list(best.values()))
    print_heading("relay", "iterations for the learned one's errors", "the learned one's share")
    for name, mean in needed.items():
        cells = (f"{mean:.1f}", f"{ours.mean_iterations / mean:.2f}") if mean else ("never", "")
        print_row(name, *cells)
