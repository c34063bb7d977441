"""A learned relay on a circuit, beside Relay-5 and BP+OSD-CS10, on one thread."""

import argparse
from typing import Any

import neuralbp as nb
from benchmarks.common import error_rate, print_heading, print_row
from neuralbp.decoder import engine_of
from neuralbp.engine import Engine, configure
from neuralbp.evaluation.peers import RELAY_5, Peer
from neuralbp.evaluation.shards import Job
from neuralbp.evaluation.simulation import measure
from neuralbp.trials import Corrector, Trials

BP_OSD = {"bp_method": "minimum_sum", "ms_scaling_factor": 0.0, "max_iter": 10_000}
BP_OSD |= {"osd_method": "osd_cs", "osd_order": 10}
REPLICA: dict[str, Any] = {"schedule": "parallel", "method": "min_sum", "max_iter": 80}
REPLICA |= {"legs": 301, "solutions": 5}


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoder", help="a relay that train.py wrote; it holds its circuit's model")
    parser.add_argument("--shots", type=int, default=100_000, help="for the learned relay")
    parser.add_argument("--relay-shots", type=int, default=300, help="for relay_bp")
    parser.add_argument("--osd-shots", type=int, default=300, help="for BP+OSD")
    parser.add_argument("--replica-shots", type=int, default=0, help="for Relay-5 on our kernels")
    arguments = parser.parse_args()
    learned = engine_of(nb.Decoder.load(arguments.decoder))
    problem = learned.problem
    entrants: list[tuple[str, Corrector, int]] = [
        ("relay_bp, Relay-5", Peer("relay_bp", problem, RELAY_5), arguments.relay_shots),
        ("learned", learned, arguments.shots),
        ("ldpc, BP+OSD-CS10", Peer("bp_osd", problem, BP_OSD), arguments.osd_shots),
        ("Relay-5, our kernels", Engine(configure(problem, **REPLICA)), arguments.replica_shots),
    ]
    race(entrants, Trials(problem))


if __name__ == "__main__":
    main()
