"""A learned relay on a circuit, beside Relay-5 and BP+OSD-CS10, and beside untrained relays."""

import argparse
from dataclasses import replace
from typing import Any

import neuralbp as nb
from benchmarks.common import error_rate, installed_peer, print_heading, print_row
from benchmarks.learning import compare, counts_by_shard
from neuralbp._util.threads import thread_count
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.bp.spec import without_effort
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.baselines.untrained import frame_of, untrained_chain
from neuralbp.evaluation.peers.relay_bp import RELAY_5
from neuralbp.simulation.shards import Job, Shard, shards_of
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.stopping import Rule
from neuralbp.simulation.trials import Corrector, Trials

BP_OSD = {"bp_method": "minimum_sum", "ms_scaling_factor": 0.0, "max_iter": 10_000}
BP_OSD |= {"osd_method": "osd_cs", "osd_order": 10}
REPLICA: dict[str, Any] = {"schedule": "parallel", "method": "min_sum", "max_iter": 80}
REPLICA |= {"legs": 301, "solutions": 5}


def race(entrants: list[tuple[str, Corrector, list[Shard]]], trials: Trials, seed: int) -> None:
    """On one thread. The first entrant's speed is the unit; those without shots are left out."""
    print_heading("decoder", "error rate", "shots/s", "ratio", "mean iterations", "99.9% within")
    speeds = []
    for name, decoder, batches in (entrant for entrant in entrants if entrant[2]):
        job = Job(decoder, trials, seed)
        counts_by_shard(job, [Shard(0, 0, 1)], threads=1)  # loads the kernels
        stats = sum(counts_by_shard(job, batches, threads=1), Stats())
        speeds.append(stats.shots / stats.seconds)
        speed = f"{speeds[-1]:,.1f}", f"{speeds[-1] / speeds[0]:.1f}×"
        iterations = f"{stats.mean_iterations:.1f}", stats.iterations_within(0.999)
        print_row(name, error_rate(stats), *speed, *iterations)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("decoder", help="a relay that train.py wrote; it holds its circuit's model")
    add("--shots", type=int, default=100_000, help="to time the learned relay on")
    add(
        "--batches", type=int, nargs=2, action="append", default=[], metavar=("COUNT", "SIZE"),
        help="also time it on batches of another size than a simulation's",
    )  # fmt: skip
    add("--relay-shots", type=int, default=300, help="for relay_bp")
    add("--osd-shots", type=int, default=300, help="for BP+OSD")
    add("--replica-shots", type=int, default=0, help="for Relay-5 on our kernels")
    add("--untrained", type=int, nargs="*", default=[], help="also time these numbers of solutions")
    add("--untrained-shots", type=int, help="to compare iterations on; by default, --shots")
    add("--rivals", nargs="*", default=[], help="files of further relays for that comparison")
    add("--solutions", type=int, help="the most that a rival may seek; else the decoder's")
    add("--least-trust", type=int, help="a rival's lowest trusted_iter; else the decoder's")
    add("--seed", type=int, default=0, help="of the errors")
    return parser.parse_args()


def main() -> None:
    arguments = _arguments()
    learned = without_effort(engine_of(nb.Decoder.load(arguments.decoder)).spec)
    problem = learned.problem
    start = configure(problem, **frame_of(learned), **untrained_chain(learned))
    entrants: list[tuple[str, Corrector | None, int]] = [
        ("relay_bp, Relay-5", installed_peer("relay_bp", problem, RELAY_5), arguments.relay_shots),
        ("learned", BPEngine(learned), arguments.shots),
        ("ldpc, BP+OSD-CS10", installed_peer("bp_osd", problem, BP_OSD), arguments.osd_shots),
        ("Relay-5, our kernels", BPEngine(configure(problem, **REPLICA)), arguments.replica_shots),
    ]
    for count in arguments.untrained:
        chain = BPEngine(replace(start, solutions=count))
        entrants.append((f"untrained, S = {count}", chain, arguments.shots))
    timed = [
        (name, decoder, shards_of(problem, shots)) for name, decoder, shots in entrants if decoder
    ]
    for count, size in arguments.batches:
        batches = [Shard(number, 0, size) for number in range(count)]
        timed.append((f"learned, {size:,} at a time", BPEngine(learned), batches))
    race(timed, Trials(problem), arguments.seed)
    if shots := arguments.shots if arguments.untrained_shots is None else arguments.untrained_shots:
        rivals = {
            path: without_effort(engine_of(nb.Decoder.load(path)).spec) for path in arguments.rivals
        }
        trust = learned.trusted_iter if arguments.least_trust is None else arguments.least_trust
        widest = Rule(arguments.solutions or learned.solutions, trust)
        rivals = {"untrained": start} | rivals
        compare(learned, rivals, widest, shots, arguments.seed, thread_count(None))


if __name__ == "__main__":
    main()
