"""A decoder from `experiment=hardware` on any circuit, beside Relay-BP in the same arithmetic.

That baseline runs as its authors set it, and as the training tuned it. The package `relay_bp`
checks it in float32, and is the measure of speed. A missed deadline counts as an error.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import neuralbp as nb
from benchmarks.common import error_rate, installed_peer, multiple, print_heading, print_row
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.peers.relay_bp import RELAY_5
from neuralbp.hardware.classes import Classes
from neuralbp.hardware.relay import Relay
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.problems.problem import Problem
from neuralbp.training.hardware.counting import Bench, Outcomes

_DEADLINES = (30, 100, 300, 3000)


def _row(name: str, outcomes: Outcomes) -> None:
    rates = (error_rate(outcomes.stats(deadline)) for deadline in _DEADLINES)
    print_row(name, *rates, f"{outcomes.stats(_DEADLINES[-1]).mean_iterations:.1f}")


def _seconds_per_iteration(
    decode: Callable[[np.ndarray], Any], syndromes: np.ndarray
) -> tuple[Any, float]:
    began = time.thread_time()
    answer = decode(syndromes)
    return answer, (time.thread_time() - began) / answer.iterations.sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("circuit", type=Path, help="a stim file with the detectors that the decoder was made for")
    add("--decoder", type=Path, help="by default the pretrained one for the gross code")
    add("--scale", type=float, default=1.0, help="a factor on the circuit's noise")
    add("--shots", type=int, default=50_000)
    add("--peer-shots", type=int, default=2000)
    add("--seed", type=int, default=1)
    flags = parser.parse_args()
    load = nb.Decoder.load if flags.decoder else nb.Decoder.pretrained
    trained = engine_of(load(flags.decoder or "gross-circuit-4bit")).spec
    if not isinstance(trained, HardwareSpec):
        parser.error("--decoder must come from experiment=hardware")
    problem = Problem.from_detector_error_model(flags.circuit)
    problem = problem.at_error_rate(flags.scale * problem.error_rate)
    frame = problem, trained.arithmetic, Classes.of(problem.graph, 1, 256), _DEADLINES[-1]
    specs = {
        "learned": replace(trained.on(problem), deadline=_DEADLINES[-1]),
        f"Relay-BP, tuned for {trained.deadline}": Relay(**trained.provenance["start"]).on(*frame),
        "Relay-BP, its authors' settings": Relay().on(*frame),
    }
    bench, seed = Bench(problem, 1), np.random.SeedSequence(flags.seed)
    print_heading("decoder", *(f"errors within {each}" for each in _DEADLINES), "mean iterations")
    for name, spec in specs.items():
        _row(name, bench.count(spec, flags.shots, np.inf, seed))
    peer = installed_peer("relay_bp", problem, RELAY_5 | {"stop_nconv": 1, "num_sets": 49})
    if peer and flags.peer_shots:
        errors = bench.trials.sample(flags.peer_shots, seed)
        syndromes = bench.trials.syndromes(errors)
        answer, theirs = _seconds_per_iteration(peer.prepare(), syndromes)
        failed = bench.trials.failures(errors, answer) | ~answer.converged
        _row("relay_bp, float32", Outcomes(errors, failed, answer.converged, answer.iterations))
        engine = replace(specs["learned"], deadline=trained.deadline).engine()
        many = bench.trials.syndromes(bench.trials.sample(min(flags.shots, 8192), seed))
        engine.correct(syndromes[:1])
        ours = _seconds_per_iteration(engine.correct, many)[1]
        print(
            f"\nPer iteration and shot, the twin is {multiple(theirs / ours)} as fast as relay_bp."
        )


if __name__ == "__main__":
    main()
