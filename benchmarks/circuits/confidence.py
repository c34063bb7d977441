"""How far `Result.confidence` holds: errors predicted and made, and what discarding buys."""

import argparse
from pathlib import Path

import numpy as np

import neuralbp as nb
from benchmarks.circuits.experiment import Experiment
from benchmarks.common import error_rate, print_heading, print_row, share_of_errors
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.stats import Stats


def _outcomes(experiment: Experiment, effort: str, shots: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether each shot failed, and its confidence."""
    decoder = nb.Decoder.from_circuit(experiment.circuit, effort=effort)
    failed, confidence, start = np.zeros(shots, bool), np.zeros(shots), 0
    while start < shots:
        events, flips = experiment.shots(start, shots - start)
        result, batch = decoder.decode_batch(events), slice(start, start + len(events))
        failed[batch] = (result.observables != flips).any(axis=1)
        confidence[batch], start = result.confidence, batch.stop
    return failed, confidence


def _cells(failed: np.ndarray, confidence: np.ndarray, discarded: float) -> list[str]:
    kept = failed[np.argsort(confidence, kind="stable")][int(discarded * len(failed)) :]
    share = f"{(1 - confidence).sum() / failed.sum():.2f}" if failed.any() else "unknown"
    cut = share_of_errors(*(Stats(len(each), int(each.sum())) for each in (failed, kept)))
    return [error_rate(failed), share, error_rate(kept), cut]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("circuits", type=Path, nargs="+", help="stim files")
    add("--efforts", nargs="+", choices=EFFORTS, default=EFFORTS)
    add("--shots", type=int, default=50_000)
    add("--discard", type=float, default=0.02, help="the share of least confident shots")
    add("--seed", type=int, default=0, help="of the shots")
    arguments = parser.parse_args()
    if arguments.shots < 1 or arguments.seed < 0 or not 0 <= arguments.discard < 1:
        parser.error("--shots must be positive, --seed not negative, and --discard from 0 to 1")
    try:
        experiments = [Experiment(path, arguments.seed) for path in arguments.circuits]
    except (ValueError, OSError) as error:
        raise SystemExit(str(error)) from None
    print_heading("circuit", "effort", "error rate", "predicted / made", "after discards", "cut")
    for experiment in experiments:
        for effort in arguments.efforts:
            outcomes = _outcomes(experiment, effort, arguments.shots)
            print_row(experiment.name, effort, *_cells(*outcomes, arguments.discard))


if __name__ == "__main__":
    main()
