"""`neuralbp-decode`: predictions for recorded shots, with the flags of PyMatching and stim."""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from typing import Any

import stim

from neuralbp._util.interrupts import Interrupts
from neuralbp._util.threads import thread_count
from neuralbp.cli.console import one_line_reports, spell_out_missing_characters
from neuralbp.decoder.configuring import for_model
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.readout import readout_of
from neuralbp.io.atomic import Write, is_device, writing_atomically, writing_standard_output
from neuralbp.io.circuits.reading import CircuitOrModel, read_stim
from neuralbp.io.matrices.numpy_files import map_rows
from neuralbp.io.shots.experiment import Experiment, Recording, stream_shots
from neuralbp.io.shots.formats import (
    FORMATS,
    STANDARD_STREAM,
    Record,
    ShotFile,
    counted,
    encode_shots,
)
from neuralbp.io.shots.reading import MOST_SHOTS_PER_BATCH
from neuralbp.io.text import naming
from neuralbp.search.spec import EFFORTS
from neuralbp.version import __version__
from neuralbp.windows.request import WindowRequest

#: Flags that have an effect only beside another.
_NEEDS = {
    "obs_in_format": "obs_in",
    "sweep": "in_measurements",
    "sweep_format": "sweep",
    "in_measurements": "circuit",
    "ran_without_feedback": "in_measurements",
    "commit": "window",
    "time_coordinate": "window",
    "detectors_per_round": "window",
}
_WINDOWS = {
    "window": "decode this many rounds at a time",
    "commit": "the rounds that each window settles; by default a third",
    "time_coordinate": "the coordinate that gives a detector's round, counted from 0",
    "detectors_per_round": "or their number, if the circuit or model does not show the rounds",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="neuralbp-decode",
        description="Predict the observable flips of recorded shots.",
        epilog=f"A FORMAT is one of stim's: {', '.join(FORMATS)}. By default it is the file's "
        "suffix, or else 01.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"neuralbp {__version__}")
    parser.add_argument(
        "task",
        nargs="?",
        choices=("predict", "count_mistakes"),
        default="predict",
        help="write the predictions (the default), or only 'mistakes / shots'",
    )
    decoder, shots, results = map(parser.add_argument_group, ("decoder", "shots", "results"))

    def add_file(group: argparse._ArgumentGroup, name: str, help: str) -> None:
        group.add_argument(f"--{name}", metavar="FILE", help=help)
        group.add_argument(f"--{name}_format", metavar="FORMAT", choices=FORMATS)

    def add_switch(group: argparse._ArgumentGroup, name: str, help: str) -> None:
        group.add_argument(f"--{name}", action="store_true", help=help)

    decoder.add_argument("--circuit", metavar="FILE", help="a stim circuit, with its noise")
    decoder.add_argument("--dem", metavar="FILE", help="a detector error model")
    decoder.add_argument("--decoder", metavar="FILE", help="a saved decoder, with its own priors")
    decoder.add_argument("--effort", choices=EFFORTS, help="by default balanced")
    for name, help in _WINDOWS.items():
        decoder.add_argument(f"--{name}", type=int, metavar="N", help=help)
    decoder.add_argument("--threads", type=int, metavar="N", help="by default one per core")
    add_file(shots, "in", "detection events; by default standard input")
    add_switch(shots, "in_includes_appended_observables", "the true flips follow the detectors")
    add_file(shots, "obs_in", "the true flips, to count mistakes")
    add_switch(shots, "in_measurements", "--in holds raw measurements of --circuit")
    add_file(shots, "sweep", "the sweep bits that go with the measurements")
    add_switch(shots, "ran_without_feedback", "the device skipped the circuit's feedback")
    shots.add_argument(
        "--measurement_errors",
        metavar="FILE",
        help="a .npy array of (shots, measurements): the chance that each was misread",
    )
    add_file(results, "out", "by default standard output")
    results.add_argument(
        "--confidence_out", metavar="FILE", help="a line per shot: the chance that it is right"
    )
    results.add_argument(
        "--gaps_out",
        metavar="FILE",
        help="a line per shot: each observable's log odds of being right",
    )
    add_switch(results, "time", "report the time spent decoding")
    return parser


def _misuse(flags: argparse.Namespace) -> Iterator[str]:
    given = {
        name for name, value in vars(flags).items() if value is not None and value is not False
    }
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            yield f"--{name} needs --{needed}"
    models = given & {"circuit", "dem", "decoder"}
    if not models or len(models - ({"circuit"} if flags.in_measurements else set())) > 1:
        yield "give one of --circuit, --dem and --decoder"
    if {"effort", "decoder"} <= given:
        yield "a saved --decoder brings its own settings, so --effort has no effect"
    truths = {"obs_in", "in_includes_appended_observables", "in_measurements"}
    if flags.task == "count_mistakes" and not given & truths:
        yield f"count_mistakes needs one of --{', --'.join(sorted(truths))}"
    if flags.task == "count_mistakes" and "out_format" in given:
        yield "count_mistakes writes no shots, so --out_format has no effect"
    inputs = [
        getattr(flags, name)
        for name in given & {"in", "obs_in", "sweep", "measurement_errors", *models}
    ]
    taken = {_resolved(path) for path in inputs if path != STANDARD_STREAM}
    for path in _outputs(flags).values():
        if _resolved(path) in taken and (path == STANDARD_STREAM or not is_device(path)):
            yield f"{path} would be overwritten; give each result a file of its own"
        taken.add(_resolved(path))


def _outputs(flags: argparse.Namespace) -> dict[str, str]:
    paths = {"confidence_out": flags.confidence_out, "gaps_out": flags.gaps_out}
    paths = {"out": flags.out or STANDARD_STREAM} | paths
    return {name: path for name, path in paths.items() if path}


def _resolved(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _writing(path: str) -> AbstractContextManager[Write]:
    is_stdout = path in (STANDARD_STREAM, "/dev/stdout")
    return writing_standard_output() if is_stdout else writing_atomically(path)


def _recording(flags: argparse.Namespace) -> Recording:
    shots = ShotFile(getattr(flags, "in") or STANDARD_STREAM, flags.in_format)
    return Recording(
        detections=None if flags.in_measurements else shots,
        observables=flags.obs_in and ShotFile(flags.obs_in, flags.obs_in_format),
        appended_observables=flags.in_includes_appended_observables,
        measurements=shots if flags.in_measurements else None,
        sweep=flags.sweep and ShotFile(flags.sweep, flags.sweep_format),
    )


def _decoder(flags: argparse.Namespace, circuit: CircuitOrModel | None) -> Decoder:
    windows: Any = {name: getattr(flags, name) for name in _WINDOWS}
    request, _ = WindowRequest.split_off(windows)
    if flags.decoder:
        saved = Decoder.load(flags.decoder)
        with naming(flags.decoder):
            return Decoder(for_model(engine_of(saved).spec, None, windows))
    model = read_stim(flags.dem, folded=request is not None) if flags.dem else circuit
    with naming(flags.dem or flags.circuit):
        return Decoder.from_circuit(model, effort=flags.effort or "balanced", **windows)


def _prepare(flags: argparse.Namespace) -> tuple[Decoder, Experiment]:
    folded = flags.window is not None or flags.decoder is not None
    circuit = read_stim(flags.circuit, folded=folded) if flags.circuit else None
    if flags.ran_without_feedback and isinstance(circuit, stim.Circuit):
        circuit = circuit.with_inlined_feedback()
    decoder = _decoder(flags, circuit)
    engine, origin = engine_of(decoder), flags.decoder or flags.dem or flags.circuit
    sizes, spec = Experiment(*engine.spec.sizes[:2]), engine.spec
    if sizes.observables == 0:
        raise ValueError(f"{origin} has no observables, so there is nothing to predict.")
    if not spec.has_noise:
        raise ValueError(
            f"{origin} has no noise, so no detection event can be explained. Give the noisy "
            "circuit, or its model with --dem."
        )
    experiment = sizes if circuit is None else Experiment.of(circuit)
    if experiment[:2] != sizes[:2]:
        theirs, ours = (Record(0, *pair[:2]) for pair in (experiment, sizes))
        raise ValueError(f"{flags.circuit} has {theirs}, but {origin} has {ours}.")
    return decoder, experiment


@dataclass
class _Tally:
    shots: int = 0
    mistakes: int = 0
    unexplained: int = 0
    seconds: float = 0.0


def _as_lines(numbers: Any) -> bytes:
    """A line for each shot, with digits enough to give each number back."""
    rows = numbers.reshape(len(numbers), -1).astype(str).tolist()
    return "".join(f"{' '.join(row)}\n" for row in rows).encode()


def _require_rows(chances: Any, shots: int, *, finished: bool) -> None:
    if len(chances) < shots or (finished and len(chances) > shots):
        raise ValueError(
            f"it has {counted(len(chances), 'row')}, but there are {'at least ' * (not finished)}"
            f"{counted(shots, 'shot')}. It needs one row for each."
        )


def _decode(flags: argparse.Namespace, outputs: dict[str, Write]) -> _Tally:
    recording, threads = _recording(flags), thread_count(flags.threads)
    format = ShotFile(flags.out or STANDARD_STREAM, flags.out_format).chosen_format
    decoder, experiment = _prepare(flags)
    engine = engine_of(decoder)
    for name, is_given in [("confidence", engine.gives_confidence), ("gaps", engine.gives_gaps)]:
        if f"{name}_out" in outputs and not is_given:
            raise ValueError(
                f"{flags.decoder} gives no {name}, since it was made without an effort. Drop "
                f"--{name}_out, or use --circuit or --dem."
            )
    wanted = {"packed": True, "corrections": False, "gaps": "gaps_out" in outputs}
    tally, record = _Tally(), Record(observables=experiment.observables)
    scored = flags.task == "count_mistakes" or flags.obs_in is not None
    batches = stream_shots(experiment, recording, MOST_SHOTS_PER_BATCH, scored=scored, packed=True)
    chances = None if flags.measurement_errors is None else map_rows(flags.measurement_errors)
    with closing(batches):
        for events, flips in batches:
            start = time.perf_counter()
            if chances is None:
                result = decode_in_pieces(engine, events, threads=threads, priors=None, **wanted)
            else:
                rows = chances[tally.shots : tally.shots + len(events)]
                with naming(flags.measurement_errors):
                    _require_rows(chances, tally.shots + len(events), finished=False)
                    result = readout_of(engine).decode(events, rows, None, threads, **wanted)
            tally.seconds += time.perf_counter() - start
            tally.shots += len(events)
            tally.unexplained += int((~result.converged).sum())
            if flips is not None:
                tally.mistakes += int((result.observables != flips).any(axis=1).sum())
            for name, numbers in [("confidence_out", result.confidence), ("gaps_out", result.gaps)]:
                if name in outputs:
                    outputs[name](_as_lines(numbers))
            if flags.task == "predict":
                outputs["out"](encode_shots(result.observables, format, record))
    if chances is not None:
        with naming(flags.measurement_errors):
            _require_rows(chances, tally.shots, finished=True)
    if flags.task == "count_mistakes":
        outputs["out"](f"{tally.mistakes} / {tally.shots}\n".encode())
    return tally


def _run(flags: argparse.Namespace) -> None:
    with ExitStack() as stack:  # first, as a decoder can be slow to build
        outputs = {name: stack.enter_context(_writing(p)) for name, p in _outputs(flags).items()}
        tally = _decode(flags, outputs)
    if tally.shots == 0:
        warnings.warn(f"{getattr(flags, 'in') or 'Standard input'} holds no shots.", stacklevel=1)
    if tally.unexplained:
        warnings.warn(
            f"In {tally.unexplained:,} of {counted(tally.shots, 'shot')}, no set of faults was "
            "found that explains the detection events, so those predictions are guesses. Check "
            "that the shots belong to this model, and that it has all the device's kinds of fault.",
            stacklevel=1,
        )
    if flags.task == "predict" and flags.obs_in:
        print(f"Mistakes: {tally.mistakes} / {tally.shots}", file=sys.stderr)
    if flags.time:
        each = 1e6 * tally.seconds / max(tally.shots, 1)
        print(f"Decoding took {tally.seconds:.3g} s, or {each:,.1f} us a shot.", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    flags = parser.parse_args(arguments)
    for problem in _misuse(flags):
        parser.error(problem)
    spell_out_missing_characters()
    with one_line_reports(verbose=False, resumable=False), Interrupts().installed():
        try:
            _run(flags)
        except BrokenPipeError:  # as when `head` has had enough
            sys.exit(141)


if __name__ == "__main__":
    main()
