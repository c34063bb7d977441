"""What learning buys: the iterations that other relays need for a learned one's error rate.

Each rival runs on the same shots under every stopping rule, and gets the best in hindsight.
"""

import argparse
from dataclasses import replace
from typing import Any

import neuralbp as nb
from benchmarks.common import error_rate, print_heading, print_row
from neuralbp.decoder import engine_of
from neuralbp.engine import Engine, configure
from neuralbp.evaluation.shards import Job
from neuralbp.evaluation.simulation import measure
from neuralbp.evaluation.stats import Stats
from neuralbp.evaluation.stopping import Rule, survey
from neuralbp.evaluation.untrained import frame_of, untrained_chain
from neuralbp.formats.frozen import METHODS, Frozen
from neuralbp.threads import thread_count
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoder", help="a relay that train.py wrote")
    parser.add_argument("--rivals", nargs="*", default=[], help="relays to run without their judge")
    parser.add_argument(
        "--untrained", nargs="*", default=METHODS[::2], choices=METHODS, metavar="METHOD",
        help="the chain that training started from, with a first leg of each of these methods",
    )  # fmt: skip
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--solutions", type=int, help="the most for a rival; else the decoder's")
    parser.add_argument("--least-trust", type=int, help="for a rival; else the decoder's")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    learned = engine_of(nb.Decoder.load(arguments.decoder)).frozen
    trials, threads = Trials(learned.problem), thread_count(arguments.threads)
    start = frame_of(learned) | untrained_chain(learned)
    start["leg_method"] = learned.method_of(1)
    rivals: dict[str, Frozen] = {
        f"untrained, {method} first": configure(learned.problem, **start | dict[str, Any](method=method))
        for method in arguments.untrained
    }
    rivals |= {path: engine_of(nb.Decoder.load(path)).frozen for path in arguments.rivals}
    trust = learned.trusted_iter if arguments.least_trust is None else arguments.least_trust
    widest = Rule(arguments.solutions or learned.solutions, trust)._asdict()

    print_heading("relay", "S, K", "error rate", "mean iterations", "99.9% within")
    ours = measure(Job(Engine(learned), trials, seed=0), arguments.shots, None, threads)
    _print("learned", "its own", ours)
    needed = {}
    for name, rival in rivals.items():
        job = Job(Engine(replace(rival, judge=None, **widest)), trials, seed=0)
        best = frontier(survey(job, arguments.shots, None, threads))
        for rule, stats in best.items():
            _print(name, "{}, {}".format(*rule), stats)
        needed[name] = iterations_for(ours.errors, list(best.values()))
    print_heading(
        "relay", "mean iterations for the learned one's errors", "the learned one's share"
    )
    for name, mean in needed.items():
        cells = (f"{mean:.1f}", f"{ours.mean_iterations / mean:.2f}") if mean else ("never", "")
        print_row(name, *cells)


if __name__ == "__main__":
    main()
