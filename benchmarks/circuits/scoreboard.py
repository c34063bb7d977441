"""Logical errors against time per shot, for our three efforts and every peer that applies.

Errors are counted first, which a busy machine does not disturb, and the same command resumes the
count or extends it to higher limits. Then all decoders are timed in turn, which needs an idle one.
Writes scoreboard.csv, .md, .png and .pdf. The counts of a decoder that has changed since are moved
to dropped.csv. --minutes shares one budget out among all circuits, decoders and both passes.
"""

import argparse
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import neuralbp as nb
from benchmarks.circuits.chart import draw
from benchmarks.circuits.entrants import DECODERS, Entrant, entrants_for, fingerprint
from benchmarks.circuits.experiment import Experiment
from benchmarks.circuits.scores import (
    ENOUGH_ERRORS,
    PUBLISHED,
    Score,
    read_published,
    read_scores,
    write_scores,
)
from benchmarks.circuits.table import markdown
from benchmarks.circuits.timing import Timing, processor, time_in_turns
from benchmarks.common import error_rate
from neuralbp.io.atomic import write_atomically
from neuralbp.io.locking import claimed
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.search.spec import EFFORTS

_SECONDS_BETWEEN_SAVES = 2.0
_FEWEST_DECODES = 50_000  # that an estimate is worth starting with
_TIMING_SHARE = 0.2  # of a decoder's part of a budget


class Limits(NamedTuple):
    """Counting ends at the first of these that a decoder reaches on a circuit."""

    seconds: float
    errors: float
    shots: float


def _limit(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    with suppress(ValueError):
        if name in ("", *DECODERS) and float(value) >= 0:
            return name, float(value)
    raise argparse.ArgumentTypeError(f"give N or DECODER=N, for one of {', '.join(DECODERS)}")


def _for_decoder(limits: list[tuple[str, float]], name: str) -> float:
    return dict(limits).get(name, dict(limits)[""])


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "circuits", type=Path, nargs="*",
        help="stim files, or codes such as surface7 to generate; with none, it is only redrawn",
    )  # fmt: skip
    add(
        "--error-rates", type=float, nargs="+", default=[0.002, 0.001, 0.0001], metavar="P",
        help="at which each code's memory is generated, under SI1000 noise",
    )  # fmt: skip
    add("--minutes", type=float, help="for the whole run; a shot under way overruns it")
    add("--output", type=Path, required=True, help="a directory")
    add("--decoders", nargs="+", choices=DECODERS, default=DECODERS)
    add("--only", choices=["errors", "time"], help="run one of the two passes")
    for flag, default, meaning in [
        ("--max-seconds", 60, "of processor time to count for"),
        ("--max-errors", 200, "to count"),
        ("--max-shots", 10**7, "to count"),
        ("--estimate-seconds", 0, "to estimate for, where errors are too rare to count"),
        ("--timing-seconds", 3, "to time for"),
    ]:
        add(
            flag, type=_limit, nargs="+", action="extend", default=[("", default)],
            metavar="[DECODER=]N", help=f"{meaning}, by decoder and circuit ({default}); 0 skips",
        )  # fmt: skip
    add("--published", type=Path, default=PUBLISHED, help="figures to mark, by a circuit's model")
    add("--panels", nargs="+", metavar="NAME", help="draw only these circuits, in this order")
    add("--restart", action="store_true", help="drop these decoders' counts on these circuits")
    add("--seed", type=int, default=0, help="of the shots")
    arguments = parser.parse_args()
    if arguments.minutes is not None:
        if not 0 < arguments.minutes < math.inf:
            parser.error("--minutes must be positive")
        # The budget takes the place of these defaults.
        arguments.max_seconds[0] = arguments.estimate_seconds[0] = ("", math.inf)
    if arguments.seed < 0:
        parser.error("--seed cannot be negative")
    if arguments.restart and not arguments.circuits:
        parser.error("--restart needs the circuits whose counts to drop")
    return arguments


class Board:
    """The scores in a directory."""

    def __init__(self, directory: Path) -> None:
        self.path, self._dropped = directory / "scoreboard.csv", directory / "dropped.csv"
        self.scores = read_scores(self.path)
        if unknown := {score.decoder for score in self.scores} - set(DECODERS):
            raise ValueError(f"{self.path} has the unknown decoder {min(unknown)!r}. Delete it.")

    def save(self) -> None:
        write_scores(self.path, self.scores)

    def drop(self, is_stale: Callable[[Score], bool], reason: str) -> None:
        if stale := [score for score in self.scores if is_stale(score)]:
            write_scores(self._dropped, read_scores(self._dropped) + stale)
            self.scores = [score for score in self.scores if score not in stale]
            self.save()
        for score in stale:
            print(f"{score.circuit}: moved {score.decoder} to {self._dropped}, {reason}.")

    def score_of(self, experiment: Experiment, name: str) -> Score:
        for score in self.scores:
            if (score.model, score.decoder) == (experiment.digest, name):
                if score.seed != experiment.seed:
                    raise ValueError(
                        f"The board has {name} on {score.circuit} with --seed {score.seed}. Use "
                        "that, choose another --output, or drop those counts with --restart."
                    )
                return score
        new = Score(
            experiment.name, name, experiment.digest, str(fingerprint(name)), experiment.seed
        )
        new.cpu, new.vector_bits = processor()
        self.scores.append(new)
        return new


def _count(
    experiment: Experiment, entrant: Entrant, score: Score, limits: Limits, board: Board, end: float
) -> None:
    """Until a limit, or the `end` on the clock; but one shot at least."""
    seconds, errors, shots = limits
    while score.counting_seconds < seconds and score.errors < errors and score.shots < shots:
        left = min(seconds - score.counting_seconds, end - time.monotonic(), _SECONDS_BETWEEN_SAVES)
        if score.shots and end - time.monotonic() < score.counting_seconds / score.shots:
            return
        size = Timing(score.shots, score.counting_seconds).next_batch(left)
        events, flips = experiment.shots(score.shots, max(int(min(size, shots - score.shots)), 1))
        began = time.process_time()
        predicted = entrant.predict(events)
        score.counting_seconds += time.process_time() - began
        score.shots += len(events)
        score.errors += int((predicted != flips).any(axis=1).sum())
        board.save()


def _estimate(experiment: Experiment, entrant: Entrant, score: Score, seconds: float) -> None:
    """Where counting for as long would not do, and the decoder is quick enough for splitting."""
    shots = seconds / score.seconds_per_shot if score.seconds_per_shot else 0
    if score.stats.rate * (score.shots + shots) >= ENOUGH_ERRORS or shots < _FEWEST_DECODES:
        return
    found = nb.estimate(entrant.decoder, experiment.problem, seconds, score.seed, threads=1)
    narrower = found.high * score.estimate_low <= found.low * score.estimate_high
    if found.low and not found.extrapolated and narrower:
        score.estimate, score.estimate_low, score.estimate_high = found.rate, found.low, found.high


def _share_until(end: float, parts: int) -> float:
    """When the first of so many even parts of the time until `end` is over."""
    now = time.monotonic()
    return now + (end - now) / parts


def _measure(
    experiment: Experiment, board: Board, arguments: argparse.Namespace, end: float
) -> None:
    if arguments.restart:
        chosen = [(experiment.digest, name) for name in arguments.decoders]
        board.drop(lambda score: (score.model, score.decoder) in chosen, "as --restart asks")
    caps = arguments.max_seconds, arguments.max_errors, arguments.max_shots
    limits = {n: Limits(*(_for_decoder(cap, n) for cap in caps)) for n in arguments.decoders}
    budgets = {name: _for_decoder(arguments.timing_seconds, name) for name in limits}
    counted = [name for name in limits if all(limits[name]) and arguments.only != "time"]
    # A time is of use only beside counts, and a single shot may take minutes.
    known = {s.decoder for s in board.scores if s.model == experiment.digest and s.shots}
    timed = [name for name in limits if budgets[name] and arguments.only != "errors"]
    timed = [name for name in timed if name in counted or name in known]
    if not counted + timed:
        print(f"{experiment.name}: nothing to count, and no counts to time.", flush=True)
    entrants = entrants_for(experiment, counted + timed)
    own = {name: board.score_of(experiment, name) for name in entrants}
    counted, timed = ([name for name in names if name in entrants] for names in (counted, timed))
    for_timing = (end - time.monotonic()) * (_TIMING_SHARE if counted else 1) if timed else 0
    counting_end = end - for_timing if end < math.inf else end
    # The peers go first: the fast ones soon have their errors, and leave their time to the rest.
    counted.sort(key=lambda name: name in EFFORTS)
    for done, name in enumerate(counted):
        own_end = _share_until(counting_end, len(counted) - done)
        count = partial(_count, experiment, entrants[name], own[name], limits[name], board)
        if seconds := _for_decoder(arguments.estimate_seconds, name):
            count(_share_until(own_end, 4))
            _estimate(
                experiment, entrants[name], own[name], min(seconds, own_end - time.monotonic())
            )
        count(own_end)
        print(f"{experiment.name}: {name} {error_rate(own[name].stats)}", flush=True)
    budgets = {name: min(budgets[name], for_timing / len(timed)) for name in timed}
    if end < math.inf:  # a decoder that cannot finish a shot keeps its rough time
        timed = [name for name in timed if own[name].seconds_per_shot < budgets[name]]
    entrants = {name: entrants[name] for name in timed}
    for name, timing in time_in_turns(experiment, entrants, budgets).items():
        own[name].timed_shots, own[name].timed_seconds = timing.shots, timing.seconds
        own[name].cpu, own[name].vector_bits = processor()
    board.save()


def _in_panels(scores: list[Score], names: list[str] | None) -> list[Score]:
    if names is None:
        return scores
    known = dict.fromkeys(score.circuit for score in scores)
    if missing := [name for name in names if name not in known]:
        raise ValueError(f"--panels: the board has no {missing[0]!r}, but {', '.join(known)}.")
    return [score for name in dict.fromkeys(names) for score in scores if score.circuit == name]


def _experiments(path: Path, arguments: argparse.Namespace) -> list[Experiment]:
    if path.exists() or not path.name.isalnum() or path.parent != Path():
        return [Experiment(path, arguments.seed)]
    circuits = {p: memory_circuit(path.name, error_rate=p) for p in arguments.error_rates}
    return [
        Experiment(Path(f"{path}, p = {p:g}.stim"), arguments.seed, circuit)
        for p, circuit in circuits.items()
    ]


def _run(arguments: argparse.Namespace) -> None:
    def has_changed(score: Score) -> bool:
        name = score.decoder
        return name in arguments.decoders and fingerprint(name) not in (None, score.fingerprint)

    end = time.monotonic() + 60 * (arguments.minutes or math.inf)
    published = read_published(arguments.published)
    experiments = [each for path in arguments.circuits for each in _experiments(path, arguments)]
    with claimed(arguments.output):
        board = Board(arguments.output)
        if experiments:  # on all circuits, so that no board mixes two versions of a decoder
            board.drop(has_changed, "as the decoder has changed")
        while experiments:  # each is let go in turn, with its shots
            own_end = _share_until(end, len(experiments))
            _measure(experiments.pop(0), board, arguments, own_end)
        if not board.scores:
            raise ValueError(f"{board.path} has no scores. Give circuits to count errors on.")
        text = markdown(board.scores, published)
        write_atomically(arguments.output / "scoreboard.md", text.encode())
        print(f"\n{text}")
        draw(_in_panels(board.scores, arguments.panels), published, arguments.output / "scoreboard")


def main() -> None:
    try:
        _run(_arguments())
    except (ValueError, OSError) as error:
        raise SystemExit(str(error)) from None
    except KeyboardInterrupt:
        raise SystemExit("The counts so far are kept; the same command resumes.") from None


if __name__ == "__main__":
    main()
