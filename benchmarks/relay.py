"""Relays on a circuit, beside `relay_bp`'s Relay-5 and BP+OSD-CS10, on one thread."""

import argparse
from dataclasses import replace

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoder", help="a relay that train.py wrote; it holds its circuit's model")
    parser.add_argument("--shots", type=int, default=100_000, help="for our decoders")
    parser.add_argument("--relay-shots", type=int, default=300, help="for relay_bp")
    parser.add_argument("--osd-shots", type=int, default=300, help="for BP+OSD")
    parser.add_argument(
        "--untrained", type=int, nargs="*", default=[1, 2, 3], help="numbers of solutions"
    )
    arguments = parser.parse_args()
    learned = engine_of(nb.Decoder.load(arguments.decoder)).frozen
    problem, settings = learned.problem, learned.provenance["config"]["decoder"]
    options = {
        key: settings[key]
        for key in ("schedule", "method", "max_iter", "legs", "leg_iter", "memory_range")
    }
    untrained = configure(problem, **options, **learned.provenance["start"])
    entrants: list[tuple[str, Corrector, int]] = [
        ("relay_bp, Relay-5", Peer("relay_bp", problem, RELAY_5), arguments.relay_shots),
        ("ldpc, BP+OSD-CS10", Peer("bp_osd", problem, BP_OSD), arguments.osd_shots),
        (f"learned, S = {learned.solutions}", Engine(learned), arguments.shots),
    ]
    for count in arguments.untrained:
        entrants.append(
            (
                f"untrained, S = {count}",
                Engine(replace(untrained, solutions=count)),
                arguments.shots,
            )
        )
    print_heading("decoder", "error rate", "shots/s", "ratio", "mean iterations", "99.9% within")
    speeds = []
    for name, decoder, shots in entrants:
        job = Job(decoder, Trials(problem), seed=0)
        measure(job, 1, None, 1)  # loads the kernels
        stats = measure(job, shots, None, 1)
        speeds.append(stats.shots / stats.seconds)
        iterations = (f"{stats.mean_iterations:.1f}", stats.iterations_within(0.999))
        print_row(
            name,
            error_rate(stats),
            f"{speeds[-1]:,.1f}",
            f"{speeds[-1] / speeds[0]:.1f}×",
            *iterations,
        )


if __name__ == "__main__":
    main()
