"""The efforts on stabilizer codes under depolarizing noise, beside BP+OSD in errors and speed.

BP+OSD is `ldpc`'s min-sum with OSD-CS10, on the X and Z parts apart. Under each schedule its
scaling and cap are tuned on other shots. Times are those of one thread, without sampling.
"""

import argparse
import math
from contextlib import closing, suppress
from pathlib import Path

import neuralbp as nb
from benchmarks.circuits.timing import processor
from benchmarks.common import (
    error_rate,
    microseconds,
    multiple,
    print_heading,
    print_row,
    share_of_errors,
)
from neuralbp.bp.spec import SCHEDULES
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.baselines.racing import race, shots_within
from neuralbp.evaluation.baselines.samples import Budget, Noise
from neuralbp.evaluation.ledger import floor_rate
from neuralbp.evaluation.peers.ldpc import osd_variants
from neuralbp.evaluation.peers.peer import baseline_peer
from neuralbp.problems.problem import Problem
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.shards import Job, Threads
from neuralbp.simulation.stats import Stats, seconds_per_shot
from neuralbp.simulation.tally import Tally, collect
from neuralbp.simulation.trials import Corrector, Trials

_CODES = [("bicycle256", 0.03), ("gross", 0.04), ("toric8", 0.06), ("ghp882", 0.1)]
_OSD_CAPS = (12, 100)
_OSD = "BP+OSD"


def _tuned_osd(
    problem: Problem, schedule: str, arguments: argparse.Namespace
) -> dict[str, Corrector]:
    peers = {}
    for cap in _OSD_CAPS:
        for variant in osd_variants(problem):
            scaling = variant["ms_scaling_factor"] or "adaptive"
            name = f"{_OSD}, {schedule}, cap {cap}, scaling {scaling}"
            frame = {"schedule": schedule, "max_iter": cap}
            peers[name] = baseline_peer("bp_osd", problem, frame, variant, None)
    rivals, noise = list(peers.values()), Noise(problem)
    shots = shots_within(arguments.osd_seconds, rivals[::-1], noise, int(arguments.max_shots))
    best = race(rivals, noise, Budget(shots, arguments.max_errors, arguments.seed, threads=1))
    return {list(peers)[best]: rivals[best]}


def _counts(code: nb.Code, rate: float, arguments: argparse.Namespace) -> dict[str, Stats]:
    """All decoders take turns on the same sequence of errors."""
    decoders: dict[str, Corrector] = {
        effort: engine_of(nb.Decoder.from_code(code, error_rate=rate, effort=effort))
        for effort in arguments.efforts
    }
    problem = Problem.from_code(code, error_rate=rate)
    for schedule in SCHEDULES if arguments.osd_seconds else ():
        decoders |= _tuned_osd(problem, schedule, arguments)
    trials, tallies = Trials(problem), {}
    for name, decoder in decoders.items():
        job = Job(decoder, trials, arguments.seed, timed=True)
        seconds = arguments.seconds if name in EFFORTS else arguments.osd_seconds
        limits = int(arguments.max_shots), arguments.max_errors
        tallies[name] = Tally(job, *limits, max_seconds=seconds)
    with closing(Threads(1)) as workers:
        collect(list(tallies.values()), workers)
    return {name: tally.stats for name, tally in tallies.items()}


def _print(code: str, rate: float, counts: dict[str, Stats]) -> None:
    """Errors are beside the more accurate BP+OSD, and speed beside each."""
    peers = [stats for name, stats in counts.items() if name not in EFFORTS]
    strongest = min(peers, key=lambda stats: stats.interval[1], default=None)
    for name, stats in counts.items():
        time, beside = seconds_per_shot(stats), ["", ""]
        if name in EFFORTS and strongest is not None:
            speeds = ", ".join(multiple(seconds_per_shot(peer) / time) for peer in peers)
            beside = [share_of_errors(stats, strongest), speeds]
        floor = f"{floor_rate(stats):.1e}"
        print_row(code, f"{rate:g}", name, error_rate(stats), floor, microseconds(time), *beside)


def _point(text: str) -> tuple[str, float]:
    name, _, rate = text.rpartition(":")
    with suppress(ValueError):
        if name and 0 < float(rate) < 1:
            return name, float(rate)
    raise argparse.ArgumentTypeError("give CODE:RATE, such as gross:0.04")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "codes", nargs="*", type=_point, default=_CODES, metavar="CODE:RATE",
        help="a name from the catalogue or a file with a whole code, and the error rate",
    )  # fmt: skip
    add("--efforts", nargs="+", choices=EFFORTS, default=EFFORTS)
    add("--seconds", type=float, default=30.0, help="for each effort on each code")
    add("--osd-seconds", type=float, default=15.0, help="to tune, and to count; 0 leaves it out")
    add("--max-errors", type=int, default=300)
    add("--max-shots", type=float, default=1e9)
    add("--seed", type=int, default=0, help="of the shots")
    arguments = parser.parse_args()
    counts = arguments.max_errors, arguments.max_shots
    if not (arguments.seconds > 0 and all(1 <= count < math.inf for count in counts)):
        parser.error("--seconds, --max-errors and --max-shots must be positive")
    if not arguments.osd_seconds >= 0 or arguments.seed < 0:
        parser.error("--osd-seconds and --seed cannot be negative")
    return arguments


def main() -> None:
    arguments = _arguments()
    try:
        codes = [
            nb.Code.from_file(name) if Path(name).is_file() else nb.Code.named(name)
            for name, _ in arguments.codes
        ]
        print("{}, {}-bit vectors".format(*processor()))
        print_heading(
            "code", "ε", "decoder", "logical errors per shot", "floor", "µs a shot",
            f"errors beside the better {_OSD}", f"speed beside {_OSD}: {', '.join(SCHEDULES)}",
        )  # fmt: skip
        for code, (name, rate) in zip(codes, arguments.codes, strict=True):
            _print(Path(name).name, rate, _counts(code, rate, arguments))
    except (ValueError, OSError, ImportError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
