"""A learned relay on a circuit, beside untrained ones, Relay-5 and BP+OSD-CS10, on one thread."""

import argparse
from dataclasses import replace
from typing import Any

import neuralbp as nb
from benchmarks.common import error_rate, print_heading, print_row
from neuralbp.decoder import engine_of
from neuralbp.engine import Engine, configure
from neuralbp.evaluation.peers import RELAY_5, Peer
from neuralbp.evaluation.shards import Job
from neuralbp.evaluation.simulation import measure
from neuralbp.evaluation.stopping import survey
from neuralbp.formats.frozen import Frozen
from neuralbp.trials import Corrector, Trials

BP_OSD = {"bp_method": "minimum_sum", "ms_scaling_factor": 0.0, "max_iter": 10_000}
BP_OSD |= {"osd_method": "osd_cs", "osd_order": 10}
REPLICA: dict[str, Any] = {"schedule": "parallel", "method": "min_sum", "max_iter": 80}
REPLICA |= {"legs": 301, "solutions": 5}


def untrained(learned: Frozen) -> Frozen:
    """The chain that training started from, before its stopping rule was tuned."""
    settings = learned.provenance["config"]["decoder"]
    chain = ("legs", "leg_iter", "leg_method", "memory_range", "solutions", "trusted_iter")
    keys = ("schedule", "method", "max_iter", *chain)
    options = learned.provenance["start"] | {key: settings[key] for key in keys if key in settings}
    return configure(learned.problem, **options)


def race(entrants: list[tuple[str, Corrector, int]], trials: Trials) -> None:
    """The first entrant's speed is the unit. Those without shots are left out."""
    print_heading("decoder", "error rate", "shots/s", "ratio", "mean iterations", "99.9% within")
    speeds = []
    for name, decoder, shots in (entrant for entrant in entrants if entrant[2]):
        job = Job(decoder, trials, seed=0)
        measure(job, 1, None, 1)  # loads the kernels
        stats = measure(job, shots, None, 1)
        speeds.append(stats.shots / stats.seconds)
        speed = f"{speeds[-1]:,.1f}", f"{speeds[-1] / speeds[0]:.1f}×"
        iterations = f"{stats.mean_iterations:.1f}", stats.iterations_within(0.999)
        print_row(name, error_rate(stats), *speed, *iterations)


def frontier(relay: Frozen, shots: int) -> None:
    """From the cheapest up, each rule with 2% fewer errors than the last, on the same shots."""
    counts = survey(Job(Engine(relay), Trials(relay.problem), seed=0), shots, None, 1)
    print_heading("untrained: S", "trusted", "error rate", "mean iterations", "99.9% within")
    fewest = 2 * shots
    for rule, stats in sorted(counts.items(), key=lambda item: item[1].iterations):
        if stats.errors < 0.98 * fewest:
            fewest, tail = stats.errors, stats.iterations_within(0.999)
            print_row(*rule, error_rate(stats), f"{stats.mean_iterations:.1f}", tail)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoder", help="a relay that train.py wrote; it holds its circuit's model")
    parser.add_argument("--shots", type=int, default=100_000, help="for the learned relay")
    parser.add_argument("--relay-shots", type=int, default=300, help="for relay_bp")
    parser.add_argument("--osd-shots", type=int, default=300, help="for BP+OSD")
    parser.add_argument("--replica-shots", type=int, default=0, help="for Relay-5 on our kernels")
    parser.add_argument("--untrained-shots", type=int, help="by default, --shots")
    parser.add_argument("--least-trust", type=int, help="of the untrained rules; else the recipe's")
    parser.add_argument(
        "--untrained", type=int, nargs="*", default=[], help="also time these numbers of solutions"
    )
    arguments = parser.parse_args()
    learned = engine_of(nb.Decoder.load(arguments.decoder)).frozen
    problem, start = learned.problem, untrained(learned)
    rule = f"S = {learned.solutions}, trusted within {learned.trusted_iter}"
    entrants: list[tuple[str, Corrector, int]] = [
        ("relay_bp, Relay-5", Peer("relay_bp", problem, RELAY_5), arguments.relay_shots),
        (f"learned, {rule}", Engine(learned), arguments.shots),
        ("ldpc, BP+OSD-CS10", Peer("bp_osd", problem, BP_OSD), arguments.osd_shots),
        ("Relay-5, our kernels", Engine(configure(problem, **REPLICA)), arguments.replica_shots),
    ]
    for count in arguments.untrained:
        chain = replace(start, solutions=count, trusted_iter=learned.trusted_iter)
        entrants.append((f"untrained, S = {count}", Engine(chain), arguments.shots))
    race(entrants, Trials(problem))
    if shots := arguments.shots if arguments.untrained_shots is None else arguments.untrained_shots:
        trust = start.trusted_iter if arguments.least_trust is None else arguments.least_trust
        frontier(replace(start, trusted_iter=trust), shots)


if __name__ == "__main__":
    main()
