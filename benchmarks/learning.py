"""What learning buys: the iterations that other relays need for a learned one's error rate.

Each rival runs on the same shots under every stopping rule, and gets the best in hindsight.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import error_rate, print_heading, print_row
from neuralbp._util.threads import map_threads
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.spec import BPSpec
from neuralbp.simulation.shards import Job, Shard, run_shard, shards_of
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.stopping import Rule, survey_shard
from neuralbp.simulation.trials import Trials

_RESAMPLES = 2000


def counts_by_shard(job: Job, shards: list[Shard], threads: int) -> list[Stats]:
    return map_threads(lambda shard: run_shard(job, shard, [math.inf])[0], shards, threads)


def frontier(counts: dict[Rule, Stats]) -> dict[Rule, Stats]:
    """From the cheapest up, each rule with fewer errors than all before it."""
    best: dict[Rule, Stats] = {}
    for rule, stats in sorted(counts.items(), key=lambda item: item[1].iterations):
        if all(stats.errors < other.errors for other in best.values()):
            best[rule] = stats
    return best


def iterations_for(wanted: float, errors: np.ndarray, iterations: np.ndarray) -> float:
    """The fewest iterations of a rule, or of a random mix of two, with only `wanted` errors."""
    reaching = errors <= wanted
    a, spent_a = errors[reaching, None], iterations[reaching, None]
    b, spent_b = errors[~reaching], iterations[~reaching]
    mixes = spent_a + (spent_b - spent_a) * (wanted - a) / (b - a)
    return float(np.column_stack([spent_a, mixes]).min(initial=math.inf))


def _table(shards: list[Stats]) -> np.ndarray:
    return np.array([(stats.errors, stats.iterations) for stats in shards], np.float64)


def shares(ours: list[Stats], theirs: dict[Rule, list[Stats]]) -> tuple[float, float, float]:
    """Our iterations over those that the rival needs, with a 95% interval from resampled shards.

    A rival that never gets there is charged its cheapest rule with the most solutions, since
    seeking more would cost more. The share is then an upper bound.
    """
    own, rival = _table(ours), np.array([_table(shards) for shards in theirs.values()])
    longest = [rule.solutions == max(theirs).solutions for rule in theirs]

    def share(repeats: np.ndarray) -> float:
        (wanted, spent), (errors, iterations) = repeats @ own, (repeats @ rival).T
        needed = iterations_for(wanted, errors, iterations)
        return float(spent / (needed if needed < math.inf else iterations[longest].min()))

    even = np.full(len(ours), 1 / len(ours))
    draws = np.random.default_rng(0).multinomial(len(ours), even, _RESAMPLES)
    low, high = np.quantile([share(repeats) for repeats in draws], [0.025, 0.975])
    return share(np.ones(len(ours))), low, high


def _print(name: str, rule: str, stats: Stats) -> None:
    tail = stats.iterations_within(0.999)
    print_row(name, rule, error_rate(stats), f"{stats.mean_iterations:.1f}", tail)


def compare(
    learned: BPSpec,
    rivals: dict[str, BPSpec],
    widest: Rule,
    shots: int,
    seed: int,
    threads: int,
) -> None:
    """The rivals lose their judge, and take every rule that stops no later than `widest`."""
    job = Job(BPEngine(learned), Trials(learned.problem), seed)
    shards = shards_of(learned.problem, shots)
    print_heading("relay", "S, K", "error rate", "mean iterations", "99.9% within")
    ours = counts_by_shard(job, shards, threads)
    _print("learned", "its own", total := sum(ours, Stats()))
    summary = []
    for name, rival in rivals.items():
        job = replace(job, decoder=BPEngine(replace(rival, judge=None, **widest._asdict())))
        surveys = map_threads(partial(survey_shard, job), shards, threads)
        theirs = {rule: [counts[rule] for counts in surveys] for rule in surveys[0]}
        best = frontier({rule: sum(parts, Stats()) for rule, parts in theirs.items()})
        for rule, stats in best.items():
            _print(name, "{}, {}".format(*rule), stats)
        share, low, high = shares(ours, theirs)
        reached = any(stats.errors <= total.errors for stats in best.values())
        over, under = ("", "") if reached else ("over ", "under ")
        needed = f"{over}{total.mean_iterations / share:.1f}"
        summary.append((name, needed, f"{under}{share:.2f} ({low:.2f} to {high:.2f})"))
    print_heading("relay", "iterations for the learned one's errors", "the learned one's share")
    for cells in summary:
        print_row(*cells)
