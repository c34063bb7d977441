"""Windows on long memories: their errors, growth and latency, and qLDPC's windows beside them."""

import argparse
import csv
import io
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import stim

import neuralbp as nb
from benchmarks.common import microseconds, multiple, print_heading, print_row
from neuralbp.io.atomic import write_atomically
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.sectors import find_sectors
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import Stats
from neuralbp.windows.history.faults import Faults

Predict = Callable[[np.ndarray], np.ndarray]
_TUNING_SEED = 1000
#: Min-sum's scale (0 adapts it), cap and schedule, of which shots of another seed choose one.
_OSD_GRID = [(0.625, 100, "parallel"), (0.0, 100, "parallel"), (0.625, 30, "serial")]


def _memories(flags: argparse.Namespace) -> Iterator[tuple[str, float, int]]:
    for memory in flags.memories:
        code, rate, shots = memory.split(":")
        yield code, float(rate), int(shots)


def _windowed(circuit: stim.Circuit, flags: argparse.Namespace, effort: str) -> nb.Decoder:
    return nb.Decoder.from_circuit(circuit, effort=effort, window=flags.window, commit=flags.commit)


def _shots(circuit: stim.Circuit, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    return circuit.compile_detector_sampler(seed=seed).sample(count, separate_observables=True)


def _timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return call(*arguments, **options), time.process_time() - began


def _rate(failed: np.ndarray) -> str:
    stats = Stats(len(failed), int(failed.sum()))
    return "{:.2%} ({:.2%} to {:.2%})".format(stats.rate, *stats.interval)


def _ratio(first: np.ndarray, second: np.ndarray) -> str:
    """Of the errors on the same shots."""
    paired = Paired.of(first, second)
    return paired.describe().replace("95% interval ", "")


def accuracy(flags: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Windows against the whole history, on the same shots."""
    print_heading(
        "memory", "p", "whole history", "windows", "ratio", "expected by `confidence`",
        "µs a shot, whole", "in windows",
    )  # fmt: skip
    for code, rate, shots in _memories(flags):
        circuit = memory_circuit(code, rounds=flags.rounds, error_rate=rate)
        events, flips = _shots(circuit, shots, flags.seed)
        failed, times = [], []
        whole = nb.Decoder.from_circuit(circuit, effort=flags.effort)
        for decoder in (whole, _windowed(circuit, flags, flags.effort)):
            decoder.decode(events[0])
            result, seconds = _timed(decoder.decode_batch, events, threads=1)
            failed.append((result.observables != flips).any(axis=1))
            times.append(microseconds(seconds / shots))
            name = f"{flags.effort}, window {decoder.window}" if decoder.window else flags.effort
            yield {"code": code, "p": rate, "decoder": name, "failed": failed[-1]}
        expected = f"{1 - result.confidence.mean():.2%}"
        print_row(f"`{code}`", rate, *map(_rate, failed), _ratio(*failed[::-1]), expected, *times)


def _streamed(circuit: stim.Circuit, flags: argparse.Namespace, events: np.ndarray) -> None:
    stream = _windowed(circuit, flags, flags.effort).stream(len(events), threads=1)
    for start in range(0, events.shape[1], 1000):
        stream.push(events[:, start : start + 1000])
    stream.finish()


def growth(flags: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Set-up and decoding together. Memory is the peak that Python and NumPy allocate for both."""
    print_heading(
        "memory", "shots", "rounds", "set-up, s", "in all, s", "growth", "peak MB", "growth"
    )
    for code, rate, shots in _memories(flags):
        _windowed(memory_circuit(code, rounds=3), flags, flags.effort).stream()  # loads the kernel
        found: list[tuple[float, float]] = []
        for rounds in (flags.rounds, 10 * flags.rounds):
            circuit = memory_circuit(code, rounds=rounds, error_rate=rate)
            events, _ = _shots(circuit, shots, flags.seed)
            decoder, reading = _timed(_windowed, circuit, flags, flags.effort)
            setting_up = reading + _timed(decoder.stream)[1]
            seconds = setting_up + _timed(decoder.decode_batch, events, threads=1)[1]
            tracemalloc.start()
            _streamed(circuit, flags, events[:4])
            found.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
            slower, larger = (multiple(a / b) for a, b in zip(found[-1], found[0], strict=True))
            cells = f"{setting_up:.2f}", f"{seconds:.2f}", slower, f"{found[-1][1]:.1f}", larger
            print_row(f"`{code}`", shots, f"{rounds:,}", *cells)
    yield from ()


def latency(flags: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Processor time for one shot, pushed round by round. Only some rounds complete a window."""
    print_heading(
        "memory", "effort", "µs a round, mean", "median", "99%",
        "µs a window, median", "99%", "longest",
    )  # fmt: skip
    for code, rate, shots in _memories(flags):
        circuit = memory_circuit(code, rounds=flags.rounds, error_rate=rate)
        events, _ = _shots(circuit, shots, flags.seed)
        for effort in dict.fromkeys(["fast", flags.effort]):
            decoder, times, decoded = _windowed(circuit, flags, effort), [], []
            assert decoder.rounds is not None
            bounds = np.flatnonzero(np.diff(decoder.rounds)) + 1
            for shot in events:
                stream = decoder.stream(threads=1)
                for piece in np.split(shot, bounds):
                    before, began = stream.committed_rounds, time.thread_time()
                    stream.push(piece)
                    times.append(time.thread_time() - began)
                    decoded.append(stream.committed_rounds > before)
            of_rounds = float(np.mean(times)), *np.percentile(times, [50, 99])
            of_windows = np.percentile(np.array(times)[decoded], [50, 99, 100])
            print_row(f"`{code}`", f"`{effort}`", *map(microseconds, (*of_rounds, *of_windows)))
    yield from ()


def _model_on(decoder: nb.Decoder, detectors: np.ndarray) -> stim.DetectorErrorModel:
    """What these detectors see of the decoder's model."""
    faults = Faults.of(decoder.checks[detectors], decoder.observables, decoder.priors).merged()
    lines = (
        " ".join([f"error({p})", *(f"D{n}" for n in fired if n >= 0)])
        + "".join(f" L{n}" for n in flipped if n >= 0)
        for fired, flipped, p in zip(*faults, strict=True)
        if fired[0] >= 0
    )
    return stim.DetectorErrorModel("\n".join(lines))


def _bp_osd(ours: nb.Decoder, detectors: np.ndarray, bp: tuple[Any, ...], order: int) -> Predict:
    from qldpc import decoders

    assert ours.rounds is not None and ours.window and ours.commit
    rounds, (scale, cap, schedule) = ours.rounds[detectors].tolist(), bp
    inner = decoders.bp_osd(
        bp_method="ms", ms_scaling_factor=scale, max_iter=cap, schedule=schedule,
        osd_method="OSD_CS" if order else "OSD_0", osd_order=order,
    )  # fmt: skip
    sliding = decoders.SlidingWindowDecoder(
        ours.window, ours.commit, detector_to_time=rounds.__getitem__, decoder=inner
    )
    compiled = sliding.compile_decoder_for_dem(_model_on(ours, detectors))
    return lambda events: compiled.decode_shots(events[:, detectors].astype(np.uint8))


def _prepared(circuit: stim.Circuit, flags: argparse.Namespace, effort: str) -> Predict:
    (decoder := _windowed(circuit, flags, effort)).stream()
    return lambda events: decoder.decode_batch(events, threads=1).observables


def qldpc(flags: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Its `SlidingWindowDecoder` with BP+OSD, on the same windows and the same first shots."""
    for code, rate, shots in _memories(flags):
        circuit = memory_circuit(code, rounds=flags.rounds, error_rate=rate)
        (ours := _windowed(circuit, flags, "fast")).stream()  # loads the kernel
        # The first detector is of the observables' basis.
        sector = find_sectors(ours.checks)
        one, both = np.flatnonzero(sector == 0), np.arange(len(sector))
        samples, truth = _shots(circuit, flags.tuning_shots, _TUNING_SEED)
        tried = (_bp_osd(ours, one, bp, 0)(samples) for bp in _OSD_GRID)
        errors = [int((flips != truth).any(axis=1).sum()) for flips in tried]
        best = _OSD_GRID[np.argmin(errors)]
        print(f"\nErrors in tuning: {dict(zip(_OSD_GRID, errors, strict=True))}")
        entrants = {
            "BP+OSD-CS10, one basis": (partial(_bp_osd, ours, one, best, 10), flags.peer_shots),
            "BP+OSD-0, one basis": (partial(_bp_osd, ours, one, best, 0), flags.peer_shots),
            "BP+OSD-0, both bases": (partial(_bp_osd, ours, both, best, 0), flags.both_bases_shots),
            "fast": (partial(_prepared, circuit, flags, "fast"), shots),
            "balanced": (partial(_prepared, circuit, flags, "balanced"), shots),
        }
        events, flips = _shots(circuit, max(n for _, n in entrants.values()), flags.seed)
        print_heading("decoder", "error rate", "set-up, s", "µs a shot", "speed")
        times = []
        for name, (build, count) in ((k, v) for k, v in entrants.items() if v[1]):
            predict, setting_up = _timed(build)
            predicted, seconds = _timed(predict, events[:count])
            failed = (predicted != flips[:count]).any(axis=1)
            times.append(seconds / count)
            speed = multiple(times[0] / times[-1])
            print_row(name, _rate(failed), f"{setting_up:.1f}", microseconds(times[-1]), speed)
            yield {"code": code, "p": rate, "decoder": name, "failed": failed}


#: With the default rounds, and memories as CODE:P:SHOTS.
_PARTS: dict[str, tuple[Callable[..., Iterator[dict[str, Any]]], int, str]] = {
    "accuracy": (
        accuracy, 30,
        "surface5:0.002:40000 surface7:0.003:12000 surface9:0.003:10000 color5:0.001:40000 "
        "color7:0.002:8000 bb72:0.002:8000",
    ),
    "growth": (growth, 200, "surface5:0.002:256 bb72:0.002:32"),
    "latency": (latency, 2000, "surface5:0.002:2 color5:0.001:2 bb72:0.002:2"),
    "qldpc": (qldpc, 30, "bb72:0.002:8000"),
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("part", choices=_PARTS)
    add("--memories", nargs="+", metavar="CODE:P:SHOTS")
    add("--rounds", type=int)
    add("--window", type=int, default=8)
    add("--commit", type=int, default=3)
    add("--effort", default="balanced")
    add("--seed", type=int, default=100)
    add("--peer-shots", type=int, default=500)
    add("--both-bases-shots", type=int, default=0, help="its set-up takes minutes")
    add("--tuning-shots", type=int, default=100)
    add("--csv", type=Path, help="for the counts of shots and errors")
    flags = parser.parse_args()
    part, rounds, memories = _PARTS[flags.part]
    flags.rounds, flags.memories = flags.rounds or rounds, flags.memories or memories.split()
    rows = [
        [
            row["code"],
            row["p"],
            flags.rounds,
            row["decoder"],
            len(row["failed"]),
            row["failed"].sum(),
        ]
        for row in part(flags)
    ]
    if flags.csv and not rows:
        sys.exit(f"{flags.part} counts no errors, so --csv has no effect.")
    if flags.csv:
        header, text = ["code", "p", "rounds", "decoder", "shots", "errors"], io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([header, *rows])
        write_atomically(flags.csv, text.getvalue().encode())


if __name__ == "__main__":
    main()
