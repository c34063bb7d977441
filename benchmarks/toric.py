"""An untrained BP4 relay beside PyMatching on toric codes, and where the curves cross."""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logit

import neuralbp as nb
from benchmarks.common import print_heading, print_row
from neuralbp._util.threads import thread_count
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.evaluation.ledger import VERSION, Ledger, Row
from neuralbp.evaluation.peers.peer import Peer
from neuralbp.evaluation.plotting import COLOURS, MARKERS, plot
from neuralbp.problems.codes.constructions import toric
from neuralbp.problems.problem import Problem
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.trials import Corrector, Trials

PEERS = {"correlated PyMatching": "pymatching_correlated", "PyMatching": "pymatching"}
DISTANCES = (6, 8, 10, 12, 14)
RATES = (0.13, 0.145, 0.16, 0.175, 0.19)
RELAY: dict[str, Any] = {"max_iter": 20, "legs": 1000, "solutions": 50, "memory": 0}
RELAY |= {"alpha_c": 0.9, "inhibition": 0.9, "merge": True}


def _count(label: str, distance: int, rate: float, shots: int, ledger: Ledger) -> Stats:
    name = f"{label} d={distance}"
    row = ledger.enter(
        Row(
            f"{name} {rate} {shots} {RELAY}",
            name,
            {"format": VERSION, "code": "toric", "p": rate},
            Stats(),
        )
    )
    if not row.stats.shots:
        problem = Problem.from_code(nb.Code(toric(distance)), error_rate=rate)
        decoder: Corrector = (
            Peer(PEERS[label], problem, {})
            if label in PEERS
            else BPEngine(configure(problem, **RELAY))
        )
        ledger.append(
            row, measure(Job(decoder, Trials(problem), 0), shots, None, thread_count(None))
        )
    return row.stats


def _crossing(small: list[Stats], large: list[Stats]) -> str:
    """Where a line through the differences in log-odds is zero, with a resampled 95% interval."""
    random = np.random.default_rng(0)
    a, b = (
        logit([(random.binomial(s.shots, s.rate, 2000) + 0.5) / (s.shots + 1) for s in curve])
        for curve in (small, large)
    )
    slope, offset = np.polyfit(RATES, b - a, 1)
    return "{1:.3f} ({0:.3f} to {2:.3f})".format(*np.quantile(-offset / slope, [0.025, 0.5, 0.975]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "directory", type=Path, help="for the counts and the plot; a run resumes there"
    )
    parser.add_argument("--shots", type=int, default=2000)
    arguments = parser.parse_args()
    ledger = Ledger(arguments.directory / "results.csv")
    ledger.compact()
    pairs = [*itertools.pairwise(DISTANCES), (DISTANCES[0], DISTANCES[-1])]
    print_heading("decoder", *(f"d = {a} and {b}" for a, b in pairs))
    with plot(arguments.directory / "toric", 11, 3.8) as canvas:
        for axes, label in zip(
            canvas.subplots(1, 3, sharey=True), ("BP4 relay", *PEERS), strict=True
        ):
            curves = {
                d: [_count(label, d, p, arguments.shots, ledger) for p in RATES] for d in DISTANCES
            }
            for (distance, curve), colour, marker in zip(
                curves.items(), COLOURS, MARKERS, strict=False
            ):
                rates = np.array([stats.rate for stats in curve])
                bars = abs(np.transpose([stats.interval for stats in curve]) - rates)
                axes.errorbar(
                    RATES,
                    rates,
                    bars,
                    color=colour,
                    marker=marker,
                    capsize=2,
                    label=f"d = {distance}",
                )
            axes.set(title=label, xlabel="physical error rate ε", ylabel="logical error rate")
            axes.legend(loc="upper left")
            print_row(label, *(_crossing(curves[a], curves[b]) for a, b in pairs))


if __name__ == "__main__":
    main()
