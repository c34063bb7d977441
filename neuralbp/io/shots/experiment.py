"""The detection events and observable flips of an experiment, from the files that a lab keeps."""

import os
import warnings
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import stim

from neuralbp.io.circuits.reading import StimSource, as_stim
from neuralbp.io.shots.formats import STANDARD_STREAM, Record, ShotFile, counted
from neuralbp.io.shots.reading import MOST_SHOTS_PER_BATCH, ShotReader, batch_size, reading_shots

ShotSource: TypeAlias = ShotFile | str | os.PathLike[str]

# In a memory of distance d, about one fault in 3d flips the observable.
_MOST_EVENTS_WITHOUT_A_FLIP = 2000


class Shots(NamedTuple):
    """(shots, detectors) events and, if recorded, (shots, observables) flips, as uint8."""

    detections: np.ndarray
    observables: np.ndarray | None


class Experiment(NamedTuple):
    """What shots must fit. Only raw measurements need the `circuit` itself."""

    detectors: int
    observables: int
    circuit: stim.Circuit | None = None

    @classmethod
    def of(cls, source: StimSource) -> Self:
        block = as_stim(source)
        circuit = block if isinstance(block, stim.Circuit) else None
        return cls(block.num_detectors, block.num_observables, circuit)


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The files of one experiment, each a path or a `ShotFile`.

    Attributes:
        detections: detection events. Give these or `measurements`.
        observables: the true flips, if they are in a file of their own.
        appended_observables: whether they follow the detectors of each shot instead.
        measurements: raw measurements, from which the circuit gives events, and flips unless
            `observables` has them.
        sweep: the sweep bits of each shot, for measurements of a circuit that has any.
    """

    detections: ShotSource | None = None
    observables: ShotSource | None = None
    appended_observables: bool = False
    measurements: ShotSource | None = None
    sweep: ShotSource | None = None

    def __post_init__(self) -> None:
        if (self.detections is None) == (self.measurements is None):
            raise ValueError("Give a file of detection events, or else one of raw measurements.")
        if self.sweep is not None and self.measurements is None:
            raise ValueError("Sweep bits belong to raw measurements. Detection events need none.")
        if self.appended_observables and (self.observables or self.measurements):
            raise ValueError(
                "The observables are in their own file, or appended to the detection events, or "
                "computed from raw measurements. Choose one of these."
            )
        if sum(file.path == STANDARD_STREAM for file in self.files.values()) > 1:
            raise ValueError("Only one file of shots can be standard input. Name the others.")

    @property
    def files(self) -> dict[str, ShotFile]:
        """Those that are given, by the name of their attribute."""
        names = ("detections", "measurements", "observables", "sweep")
        given = {name: file for name in names if (file := getattr(self, name)) is not None}
        return {name: f if isinstance(f, ShotFile) else ShotFile(f) for name, f in given.items()}

    @property
    def has_observables(self) -> bool:
        return self.appended_observables or bool({"observables", "measurements"} & set(self.files))


def _records(recording: Recording, experiment: Experiment) -> dict[str, Record]:
    detectors, observables, circuit = experiment
    if recording.detections is not None:
        # Stim writes observables into a dets file unasked, and there they shift nothing.
        is_named = recording.files["detections"].chosen_format == "dets"
        appended = observables * (recording.appended_observables or is_named)
        return {
            "detections": Record(detectors=detectors, observables=appended),
            "observables": Record(observables=observables),
        }
    if circuit is None:
        raise ValueError(
            "Raw measurements need their circuit. A detector error model is too little."
        )
    if (circuit.num_sweep_bits > 0) != (recording.sweep is not None):
        raise ValueError(
            f"The circuit has {counted(circuit.num_sweep_bits, 'sweep bit')}, "
            + (
                "without which its measurements give wrong events. Give their file too."
                if recording.sweep is None
                else "so a file of them does not belong to it. Leave it out."
            )
        )
    return {
        "measurements": Record(measurements=circuit.num_measurements),
        "sweep": Record(sweep_bits=circuit.num_sweep_bits),
        "observables": Record(observables=observables),
    }


def _pauli_observable(circuit: stim.Circuit) -> stim.CircuitInstruction | None:
    for entry in circuit:
        if isinstance(entry, stim.CircuitRepeatBlock):
            if (found := _pauli_observable(entry.body_copy())) is not None:
                return found
        elif entry.name == "OBSERVABLE_INCLUDE" and any(
            target.pauli_type != "I" for target in entry.targets_copy()
        ):
            return entry
    return None


def _require_measured_observables(circuit: stim.Circuit) -> None:
    if (entry := _pauli_observable(circuit)) is not None:
        raise ValueError(
            f"The circuit's `{entry!s:.60}` has Pauli targets, whose flips are in no measurement, "
            "so raw measurements cannot give the true flips. Give those in a file of their own."
        )


def _doubt_absent_flips(reader: ShotReader, format: str, events: int) -> None:
    """In these formats, shots without their observables look like shots in which none flipped."""
    sign = {"dets": "no L entry", "hits": "no hit past the detectors", "b8": "only zeros there"}
    if format not in sign or events == 0:
        return
    message = (
        f"{reader.name} should have the observables after the detectors, but has {sign[format]} "
        f"beside {counted(events, 'detection event')}. If it was written without them, give the "
        "true flips in a file of their own."
    )
    if events > _MOST_EVENTS_WITHOUT_A_FLIP:
        raise ValueError(message)
    warnings.warn(f"{message} They are now all taken as 0.", stacklevel=1)


def _require_as_many(readers: list[ShotReader], counts: list[int | None]) -> None:
    if len(set(counts) - {None}) > 1:
        sizes = ", but ".join(f"{r.name} has {counted(r.count(), 'shot')}" for r in readers)
        raise ValueError(
            f"{sizes}. Check their formats, and that both are whole and belong to this circuit."
        )


def _unpacked(rows: np.ndarray, start: int, count: int) -> np.ndarray:
    """Some of the bits of packed rows."""
    skipped = start % 8
    bits = np.unpackbits(rows[:, start // 8 :], axis=1, count=skipped + count, bitorder="little")
    return bits[:, skipped:]


def stream_shots(
    experiment: Experiment,
    recording: Recording,
    most: int = MOST_SHOTS_PER_BATCH,
    *,
    scored: bool = True,
    packed: bool = False,
) -> Generator[Shots, None, None]:
    """The shots in order, in batches of bounded size, and of at most `most`, a multiple of 64.

    Shots that are not `scored` come without their true flips. If `packed`, the events are rows of
    bytes as in b8, in which the bits past the detectors may be anything.
    """
    records, (detectors, observables, circuit) = _records(recording, experiment), experiment
    size = min(batch_size(detectors + sum(r.bits for r in records.values())), most)
    with ExitStack() as stack:
        files = recording.files.items()
        readers = {name: stack.enter_context(reading_shots(f, records[name])) for name, f in files}
        for name, file in files:
            if name in ("observables", "sweep") and file.can_be_read_again:
                # They are small, and a mismatch should show before hours of decoding.
                with reading_shots(file, records[name]) as again:
                    readers[name].total = again.count()
        _require_as_many(list(readers.values()), [reader.total for reader in readers.values()])
        if circuit is not None and "measurements" in readers:
            if scored and "observables" not in readers:
                _require_measured_observables(circuit)
            converter = circuit.compile_m2d_converter()
        fired, doubtful = (
            0,
            scored and recording.appended_observables and observables > 0,
        )
        while True:
            rows = {name: reader.read_packed(size) for name, reader in readers.items()}
            _require_as_many(list(readers.values()), [len(batch) for batch in rows.values()])
            if not any(map(len, rows.values())):
                break
            events, flips = rows.pop("detections", None), None
            bits = {name: _unpacked(rows[name], 0, records[name].bits) for name in rows}
            if events is None:
                events, flips = converter.convert(
                    measurements=bits["measurements"].view(bool),
                    sweep_bits=bits["sweep"].view(bool) if "sweep" in bits else None,
                    separate_observables=True,
                    bit_packed=True,
                )
                flips = _unpacked(flips, 0, observables)
            elif recording.appended_observables:
                flips = _unpacked(events, detectors, observables)
                if doubtful := doubtful and not flips.any():
                    fired += int(np.bitwise_count(events).sum())
            yield Shots(
                events[:, : -(-detectors // 8)].copy()
                if packed
                else _unpacked(events, 0, detectors),
                bits.get("observables", flips) if scored else None,
            )
        if doubtful:
            format = recording.files["detections"].chosen_format
            _doubt_absent_flips(readers["detections"], format, fired)


def load_shots(experiment: Experiment | StimSource, recording: Recording) -> Shots:
    """All shots of an experiment.

    Args:
        experiment: its circuit or model, a file with either, or its sizes.
        recording: its files.

    Returns:
        (shots, detectors) events, and (shots, observables) flips or None, as uint8.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2)
        >>> with TemporaryDirectory() as folder:
        ...     path = f"{folder}/shots.b8"
        ...     circuit.compile_sampler().sample_write(5, filepath=path, format="b8")
        ...     events, flips = load_shots(circuit, Recording(measurements=path))
        >>> events.shape, flips.shape
        ((5, 6), (5, 1))
    """
    if not isinstance(experiment, Experiment):
        experiment = Experiment.of(experiment)
    events = [np.empty((0, experiment.detectors), np.uint8)]
    flips = [np.empty((0, experiment.observables), np.uint8)]
    for batch in stream_shots(experiment, recording):
        events.append(batch.detections)
        if batch.observables is not None:
            flips.append(batch.observables)
    return Shots(
        np.concatenate(events), np.concatenate(flips) if recording.has_observables else None
    )
