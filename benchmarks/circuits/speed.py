"""The speed of the three efforts on whole circuits. Every ratio is from this one run."""

import argparse
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import neuralbp as nb
from benchmarks.circuits.entrants import entrants_for, from_peer, in_batches, shot_by_shot
from benchmarks.circuits.experiment import Experiment
from benchmarks.circuits.growth import first_compilation, tenfold_rounds
from benchmarks.circuits.timing import Timing, processor, time_in_turns
from benchmarks.common import (
    best_times,
    error_rate,
    microseconds,
    multiple,
    print_heading,
    print_row,
    share_of_errors,
)
from benchmarks.decoding import peers_of
from neuralbp.evaluation.figures import pretty
from neuralbp.search.spec import EFFORTS
from neuralbp.sinter import SinterDecoder

Rows = Iterator[list[str]]

_RELAY, _ONE_BASIS = _RELAYS = "relay_bp", "relay_bp_one_basis"
_BESIDE = ["speed beside Relay-5", "beside Relay-5 on one basis"]
_MATCHERS = ["pymatching_correlated", "chromobius"]
#: The tables that are measured on each circuit file.
_HEADINGS = {
    "batches": ["shots", "µs a shot", *_BESIDE],
    "single": ["single shots", "mean µs", "median", "99%", "99.9%", *_BESIDE],
    "matching": ["peer", "peer's µs a shot", "our time", "our errors", "ours", "peer's"],
    "sinter": ["shots", "µs a shot in one batch", "in sinter's batches", "share of the throughput"],
    "threads": ["shots", "µs a shot on one thread", "on two", "speed-up"],
    "build": ["seconds to build"],
}
_PARTS = (*_HEADINGS, "rounds", "compile")
#: Shares of the time, for each decoder. Relay-5 and the tail of single shots need the most.
_SHARES = {"batches": 2, "single": 2, "sinter": 2, "threads": 1, "rounds": 3}
_SHARES |= {_RELAY: 20, _ONE_BASIS: 4}
_TIMED_SHARE = 0.75  # the rest of the budget goes into building, sampling and compiling


def _call_all(calls: Sequence[Callable[[], object]]) -> None:
    for call in calls:
        call()


def _percentile(timing: Timing, share: float) -> str:
    """It says nothing unless some shots lie beyond it."""
    if timing.shots * (1 - share) < 2:
        return "too few shots"
    return microseconds(float(np.quantile(timing.calls, share)))


class Bench:
    """One circuit with its decoders. Each public method gives the rows of one table.

    Args:
        unit: the seconds of one of the `_SHARES`.
    """

    def __init__(self, experiment: Experiment, arguments: argparse.Namespace, unit: float) -> None:
        self.experiment, self.unit, self.batch = experiment, unit, arguments.batch
        self.decoders = {
            effort: nb.Decoder.from_circuit(experiment.circuit, effort=effort)
            for effort in arguments.efforts
        }
        entrants = {effort: in_batches(decoder) for effort, decoder in self.decoders.items()}
        for entrant in entrants.values():
            entrant.predict(experiment.quiet_shot)
        parts = set(arguments.parts)
        peers = _MATCHERS * ("matching" in parts) + [*_RELAYS] * bool(parts & {"batches", "single"})
        entrants |= entrants_for(experiment, peers)
        budgets = dict.fromkeys(entrants, unit * _SHARES["batches"])
        for name in entrants.keys() & _RELAYS:  # they take shots singly, so one timing serves both
            entrants[name] = entrants[name]._replace(singly=True)
            budgets[name] = unit * _SHARES[name]
        for effort, decoder in self.decoders.items() if "single" in parts else ():
            entrants[f"single {effort}"] = shot_by_shot(decoder)
            budgets[f"single {effort}"] = unit * _SHARES["single"]
        self.timings = time_in_turns(experiment, entrants, budgets)

    def _beside(self, name: str, timing: Timing) -> str:
        """With the standard error of Relay-5's mean, which rests on few shots."""
        if (relay := self.timings.get(name)) is None or relay is timing:
            return ""
        spread = np.std(relay.calls) / relay.per_shot / np.sqrt(max(relay.shots - 1, 1))
        error = f"± {spread:.0%}" if relay.shots > 1 else "(from one shot)"
        return f"{multiple(relay.per_shot / timing.per_shot)} {error}"

    def _beside_relays(self, timing: Timing) -> list[str]:
        return [self._beside(name, timing) for name in _RELAYS]

    def _compare(
        self, part: str, effort: str, calls: Sequence[Callable[[], object]], shots: int
    ) -> list[float]:
        """Seconds per shot of each call, as the best of the repeats that the budget allows."""
        once = len(calls) * shots * self.timings[effort].per_shot
        repeats = int(np.clip(self.unit * _SHARES[part] / once, 1, 20))
        return [seconds / shots for seconds in best_times(calls, repeats)]

    def _events(self, effort: str, least: int) -> np.ndarray:
        fitting = int(self.unit / 4 / self.timings[effort].per_shot)
        return self.experiment.shots(0, max(fitting // self.batch * self.batch, least))[0]

    def batches(self) -> Rows:
        for name, timing in self.timings.items():
            if name in (*EFFORTS, *_RELAYS):
                time = microseconds(timing.per_shot)
                yield [pretty(name), f"{timing.shots:,}", time, *self._beside_relays(timing)]

    def single(self) -> Rows:
        for name, timing in self.timings.items():
            if name.startswith(("single ", _RELAY)):
                times = [microseconds(timing.per_shot)]
                times += [_percentile(timing, share) for share in (0.5, 0.99, 0.999)]
                label = pretty(name.removeprefix("single "))
                yield [label, f"{timing.shots:,}", *times, *self._beside_relays(timing)]

    def matching(self) -> Rows:
        for peer in (name for name in _MATCHERS if name in self.timings):
            for effort in self.decoders:
                ours, theirs = self.timings[effort], self.timings[peer]
                times = microseconds(theirs.per_shot), multiple(ours.per_shot / theirs.per_shot)
                errors = share_of_errors(ours.stats, theirs.stats)
                rates = error_rate(ours.stats), error_rate(theirs.stats)
                yield [effort, pretty(peer), *times, errors, *rates]

    def sinter(self) -> Rows:
        """The one batch goes through `decode_batch` or sinter's entry, whichever is faster."""
        model = self.experiment.circuit.detector_error_model(approximate_disjoint_errors=True)
        for effort, decoder in self.decoders.items():
            compiled = SinterDecoder(effort=effort).compile_decoder_for_dem(dem=model)
            events = self._events(effort, 4 * self.batch)
            packed = np.packbits(events, axis=1, bitorder="little")
            pieces = np.split(packed, range(self.batch, len(packed), self.batch))
            warm_up, whole, *calls = (
                partial(compiled.decode_shots_bit_packed, bit_packed_detection_event_data=data)
                for data in (packed[:1], packed, *pieces)
            )
            warm_up()
            sides = partial(decoder.decode_batch, events, threads=1), whole
            *large, small = self._compare(
                "sinter", effort, [*sides, partial(_call_all, calls)], len(events)
            )
            times = microseconds(min(large)), microseconds(small)
            yield [effort, f"{len(events):,}", *times, f"{min(large) / small:.2f}"]

    def threads(self) -> Rows:
        for effort, decoder in self.decoders.items():
            events = self._events(effort, self.batch)
            calls = [partial(decoder.decode_batch, events, threads=count) for count in (1, 2)]
            one, two = self._compare("threads", effort, calls, len(events))
            times = microseconds(one), microseconds(two)
            yield [effort, f"{len(events):,}", *times, multiple(one / two)]

    def build(self) -> Rows:
        """From the circuit to the first answer, with the kernels loaded."""

        def first_answer(effort: str) -> None:
            decoder = nb.Decoder.from_circuit(self.experiment.circuit, effort=effort)
            decoder.decode(self.experiment.quiet_shot[0])

        for effort in self.decoders:
            [seconds] = best_times([partial(first_answer, effort)], 1)
            yield [effort, f"{seconds:.2f}"]


def plain_min_sum(experiment: Experiment, seconds: float) -> None:
    """Parallel min-sum with a cap of 80 on every side, without an effort."""
    decoder = nb.Decoder.from_detector_error_model(
        experiment.circuit, schedule="parallel", method="min_sum", max_iter=80
    )
    try:
        peers = {name: from_peer(peer, experiment) for name, peer in peers_of(decoder).items()}
    except ImportError as error:
        print(f"{experiment.name}: left out plain min-sum. {error}")
        return
    entrants = peers | {"neuralbp": in_batches(decoder)}
    for entrant in entrants.values():
        entrant.predict(experiment.quiet_shot)
    timings = time_in_turns(experiment, entrants, dict.fromkeys(entrants, seconds))
    fastest = min(timings[name].per_shot for name in peers)
    print_heading("circuit", "plain min-sum", "µs a shot", "beside the faster peer", "error rate")
    for name, timing in timings.items():
        speed = microseconds(timing.per_shot), multiple(fastest / timing.per_shot)
        print_row(experiment.name, name, *speed, error_rate(timing.stats))


def _memory(text: str) -> tuple[str, int]:
    if not (match := re.fullmatch(r"(\w+):([1-9]\d*)", text)):
        raise argparse.ArgumentTypeError("give CODE:ROUNDS, such as bb72:6")
    return match[1], int(match[2])


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("circuits", type=Path, nargs="*", help="stim files")
    add("--one-basis", type=Path, metavar="FILE", help="a circuit to compare plain min-sum on")
    add("--minutes", type=float, default=10.0, help="for the whole run; slow shots overrun it")
    add("--efforts", nargs="+", choices=EFFORTS, default=EFFORTS)
    add("--parts", nargs="*", choices=_PARTS, default=_PARTS)
    add("--batch", type=int, default=1024, help="shots in one of sinter's batches")
    add(
        "--rounds", nargs="+", type=_memory, default=[("bb72", 6)], metavar="CODE:ROUNDS",
        help="memory circuits to generate, with these rounds and with ten times as many",
    )  # fmt: skip
    add("--error-rate", type=float, default=0.002, help="p of their SI1000 noise")
    add("--seed", type=int, default=0, help="of the files' shots")
    arguments = parser.parse_args()
    if not 0 < arguments.minutes < np.inf or arguments.batch < 1 or arguments.seed < 0:
        parser.error("--minutes and --batch must be positive, and --seed cannot be negative")
    arguments.efforts = [effort for effort in EFFORTS if effort in arguments.efforts]
    return arguments


def _unit(arguments: argparse.Namespace) -> float:
    parts, efforts = set(arguments.parts), len(arguments.efforts)
    of_effort = sum(_SHARES[p] for p in {"batches"} | parts & {"single", "sinter", "threads"})
    of_peers = sum(_SHARES[name] for name in _RELAYS) * bool(parts & {"batches", "single"})
    of_peers += _SHARES["batches"] * ("matching" in parts)
    shares = len(arguments.circuits) * (efforts * of_effort + of_peers)
    shares += ("rounds" in parts) * len(arguments.rounds) * efforts * _SHARES["rounds"]
    shares += 3 * 2 * (arguments.one_basis is not None)
    return float(60 * arguments.minutes * _TIMED_SHARE / max(shares, 1))


def _run(arguments: argparse.Namespace) -> None:
    print("{}, {}-bit vectors".format(*processor()), flush=True)
    unit, tables = _unit(arguments), [part for part in _HEADINGS if part in arguments.parts]
    one_basis = arguments.one_basis and Experiment(arguments.one_basis, arguments.seed)
    experiments = [Experiment(path, arguments.seed) for path in arguments.circuits]
    if tables and not experiments:
        print(f"Left out {', '.join(tables)}, which need circuit files.")
    rows = defaultdict[str, list[list[str]]](list)
    for experiment in experiments if tables else []:
        bench = Bench(experiment, arguments, unit)
        for part in tables:
            rows[part] += [[experiment.name, *row] for row in getattr(bench, part)()]
    for part in (part for part in tables if rows[part]):
        print_heading("circuit", "decoder", *_HEADINGS[part])
        for row in rows[part]:
            print_row(*row)
    if one_basis:
        plain_min_sum(one_basis, 2 * unit)
    if "rounds" in arguments.parts:
        seconds = unit * _SHARES["rounds"]
        tenfold_rounds(arguments.rounds, arguments.efforts, arguments.error_rate, seconds)
    if "compile" in arguments.parts:
        first_compilation()


def main() -> None:
    try:
        _run(_arguments())
    except (ValueError, OSError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
