"""How far `confidence` and `gaps` hold: errors predicted and made, and what discarding buys."""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim
from scipy.special import expit

import neuralbp as nb
from benchmarks.circuits.experiment import Experiment
from benchmarks.common import microseconds, print_heading, print_row
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.stats import Stats

_DECADES = (1, 1e-1, 1e-2, 1e-3, 1e-4, 0)


class Scores(NamedTuple):
    """`risk` is the predicted chance of each entry of `failed`: by shot, or by observable too."""

    name: str
    failed: np.ndarray
    risk: np.ndarray
    seconds: float


def _shots(experiment: Experiment, count: int) -> tuple[np.ndarray, np.ndarray]:
    parts, start = [], 0
    while start < count:
        parts.append(experiment.shots(start, count - start))
        start += len(parts[-1][0])
    events, flips = map(np.concatenate, zip(*parts, strict=True))
    return events, flips


def _ours(decoder: nb.Decoder, events: np.ndarray, flips: np.ndarray, gaps: bool) -> Scores:
    decoder.decode_batch(events[:64], gaps=gaps)
    began = time.process_time()
    result = decoder.decode_batch(events, threads=1, gaps=gaps)
    seconds, wrong = time.process_time() - began, result.observables != flips
    if result.gaps is not None:
        return Scores(f"`{decoder.effort}`, gaps", wrong, expit(-result.gaps), seconds)
    risk = 1 - result.confidence[:, None]
    return Scores(f"`{decoder.effort}`, confidence", wrong.any(axis=1)[:, None], risk, seconds)


def _matching(circuit: stim.Circuit, events: np.ndarray, flips: np.ndarray) -> Scores:
    """Correlated PyMatching's complementary gap, for one observable that lies on a boundary."""
    import pymatching

    model, forced = circuit.detector_error_model(decompose_errors=True), stim.DetectorErrorModel()
    detector = stim.target_relative_detector_id(model.num_detectors)
    for error in (entry for entry in model.flattened() if entry.type == "error"):
        targets = [detector if x.is_logical_observable_id() else x for x in error.targets_copy()]
        forced.append("error", error.args_copy(), targets)
    mode = {"enable_correlations": True}
    free, both = (pymatching.Matching.from_detector_error_model(m, **mode) for m in (model, forced))
    began = time.process_time()
    guess = free.decode_batch(events, **mode)
    ours, other = (
        both.decode_batch(np.hstack([events, guess ^ flip]), return_weights=True, **mode)[1]
        for flip in np.arange(2, dtype=np.uint8)
    )
    risk = expit(ours - other)[:, None]
    return Scores("correlated PyMatching, gap", guess != flips, risk, time.process_time() - began)


def _calibration(scores: Scores) -> list[str]:
    bins = zip(_DECADES, _DECADES[1:], strict=False)
    inside = ((low <= scores.risk) & (scores.risk < high + (high == 1)) for high, low in bins)
    return [f"{scores.failed[each].sum()} / {scores.risk[each].sum():.1f}" for each in inside]


def _left(scores: Scores, discarded: float) -> str:
    order = np.argsort(-scores.risk.sum(axis=1), kind="stable")
    kept = np.asarray(scores.failed.any(axis=1))[order[int(discarded * len(order)) :]]
    low, high = Stats(len(kept), int(kept.sum())).interval
    return f"{kept.sum()} ({low * len(kept):.0f} to {high * len(kept):.0f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("circuits", type=Path, nargs="+", help="stim files")
    add("--efforts", nargs="+", choices=EFFORTS, default=EFFORTS)
    add("--shots", type=int, default=50_000)
    add("--discard", type=float, nargs="+", default=[0.02], help="shares of the least sure shots")
    add("--gaps", action="store_true", help="also judge the gaps")
    add("--matching", action="store_true", help="and those of correlated PyMatching")
    add("--seed", type=int, default=0, help="of the shots")
    flags = parser.parse_args()
    if flags.shots < 1 or flags.seed < 0 or not all(0 <= share < 1 for share in flags.discard):
        parser.error("--shots must be positive, --seed not negative, and --discard from 0 to 1")
    try:
        experiments = [Experiment(path, flags.seed) for path in flags.circuits]
    except (ValueError, OSError) as error:
        raise SystemExit(str(error)) from None
    print(f"Of {flags.shots:,} shots: the errors left, with their 95% interval, after discarding;")
    print("and the errors made / predicted where the predicted risk is below each bound.")
    shares = [0, *flags.discard]
    bounds = (f"{bound:g}" for bound in _DECADES[:-1])
    print_heading("circuit", "by", "µs a shot", *(f"{share:.0%}" for share in shares), *bounds)
    for experiment in experiments:
        shots, rows = _shots(experiment, flags.shots), []
        for effort in flags.efforts:
            decoder = nb.Decoder.from_circuit(experiment.circuit, effort=effort)
            rows += [_ours(decoder, *shots, gaps) for gaps in (False, True)[: 1 + flags.gaps]]
        for row in [*rows, *([_matching(experiment.circuit, *shots)] if flags.matching else [])]:
            left, spent = (_left(row, x) for x in shares), microseconds(row.seconds / flags.shots)
            print_row(experiment.name, row.name, spent, *left, *_calibration(row))


if __name__ == "__main__":
    main()
