"""The efforts beside Tesseract on the same shots of any circuits. Tesseract's side is cached."""

import argparse
import hashlib
import io
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.circuits.entrants import Entrant, entrants_for, fingerprint
from benchmarks.circuits.experiment import Experiment
from benchmarks.circuits.timing import processor
from benchmarks.common import error_rate, microseconds, multiple, print_heading, print_row
from neuralbp.evaluation.figures import pretty
from neuralbp.io.atomic import write_atomically
from neuralbp.io.text import naming
from neuralbp.io.versions import require_version
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.paired import Paired

_VERSION = 1
_SAVE_SECONDS = 10


def _packed(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, axis=1, bitorder="little")


@dataclass
class Record:
    """Shots and the peer's answers, as rows of packed bits, with its processor time on each.

    The shots are kept too, since stim draws others on another processor or in another version.
    """

    events: np.ndarray
    flips: np.ndarray
    predicted: np.ndarray
    seconds: np.ndarray

    @classmethod
    def read(cls, path: Path, experiment: Experiment) -> "Record":
        """An empty one if there is no such file."""
        if not path.exists():
            events, flips = map(_packed, experiment.shots(0, 0))
            return cls(events, flips, flips, np.zeros(0))
        with naming(path):
            try:
                with np.load(io.BytesIO(path.read_bytes())) as file:
                    arrays = dict(file)
                version = arrays.pop("version").item()
                record = cls(**arrays)
            except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
                raise ValueError("This is no whole cache file. Delete it to start anew.") from None
            require_version(version, _VERSION, "cache")
        return record

    def write(self, path: Path) -> None:
        np.savez_compressed(file := io.BytesIO(), version=_VERSION, **vars(self))
        write_atomically(path, file.getvalue())

    @property
    def failed(self) -> np.ndarray:
        return np.asarray((self.predicted != self.flips).any(axis=1))

    def extend(self, experiment: Experiment, peer: Entrant, left: np.ndarray) -> None:
        """Decodes further shots, until the (shots, errors, seconds) `left` run out of one."""
        events, flips = experiment.shots(len(self.events), int(min(left[0], 2**31)))
        answers, seconds = [], []
        for shot, flipped in zip(events, flips, strict=True):
            began = time.process_time()
            answers.append(peer.predict(shot[None])[0])
            seconds.append(time.process_time() - began)
            left = left - [1, (answers[-1] != flipped).any(), seconds[-1]]
            if left.min() <= 0:
                break
        done = len(answers)
        new = _packed(events[:done]), _packed(flips[:done]), _packed(np.array(answers)), seconds
        for (name, old), rows in zip(vars(self).items(), new, strict=True):
            setattr(self, name, np.concatenate([old, rows]))


def peer_record(experiment: Experiment, arguments: argparse.Namespace) -> Record:
    """What the cache holds, after the peer has run until it reaches one of the limits."""
    name = arguments.peer
    if (settings := fingerprint(name)) is None:
        raise ValueError("Tesseract is not installed. Run: pip install 'neuralbp[peers]'")
    key = hashlib.sha256(f"{settings} {experiment.seed} {experiment.circuit}".encode()).hexdigest()
    path = arguments.cache / f"{experiment.name}-{name}-{key[:12]}.npz"
    record, peer = Record.read(path, experiment), None
    limits = np.array([arguments.max_shots, arguments.max_errors, arguments.max_seconds])
    while (
        left := limits - [len(record.events), record.failed.sum(), record.seconds.sum()]
    ).min() > 0:
        if not (peer := peer or entrants_for(experiment, [name]).get(name)):
            break
        arguments.cache.mkdir(parents=True, exist_ok=True)
        record.extend(experiment, peer, np.minimum(left, [np.inf, np.inf, _SAVE_SECONDS]))
        record.write(path)
    return Record(*(rows[: arguments.max_shots] for rows in vars(record).values()))


def _decode(experiment: Experiment, effort: str, record: Record) -> tuple[np.ndarray, float]:
    """The shots that it fails on, and its processor time for each."""
    predict, detectors = (
        entrants_for(experiment, [effort])[effort].predict,
        experiment.quiet_shot.size,
    )
    predicted, seconds, size = [], 0.0, experiment.largest_batch
    for rows in np.split(record.events, range(size, len(record.events), size)):
        events = np.unpackbits(rows, axis=1, count=detectors, bitorder="little")
        began = time.process_time()
        predicted.append(predict(events))
        seconds += time.process_time() - began
    failed = (_packed(np.vstack(predicted)) != record.flips).any(axis=1)
    return np.asarray(failed), seconds / len(record.events)


def _compare(experiment: Experiment, arguments: argparse.Namespace) -> None:
    record = peer_record(experiment, arguments)
    if not len(record.events):
        print_row(experiment.name, pretty(arguments.peer), "no shots; raise --max-seconds")
        return
    theirs = record.seconds.mean()
    cells = error_rate(record.failed), "", "", microseconds(theirs), ""
    print_row(experiment.name, pretty(arguments.peer), *cells)
    for effort in dict.fromkeys(arguments.efforts):
        failed, ours = _decode(experiment, effort, record)
        pair = Paired.of(failed, record.failed)
        print_row(
            experiment.name,
            effort,
            error_rate(failed),
            pair.describe().replace("95% interval ", ""),
            f"{pair.baseline_only} : {pair.other_only}",
            microseconds(ours),
            multiple(theirs / max(ours, 1e-12)),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("circuits", type=Path, nargs="+", help="stim files")
    add("--cache", type=Path, required=True, help="the folder for Tesseract's shots and answers")
    add("--efforts", nargs="*", choices=EFFORTS, default=EFFORTS, help="none only fills the cache")
    add("--peer", choices=("tesseract", "tesseract_short"), default="tesseract")
    add("--max-seconds", type=float, default=60, help="Tesseract's on a circuit, cached or new")
    add("--max-errors", type=int, default=1000, help="Tesseract's on a circuit, cached or new")
    add("--max-shots", type=int, default=10**6, help="to compare on, even if more are cached")
    add("--seed", type=int, default=0, help="of the shots")
    arguments = parser.parse_args()
    if min(arguments.max_errors, arguments.max_shots) < 1:
        parser.error("--max-errors and --max-shots must be positive")
    if not arguments.max_seconds >= 0 or arguments.seed < 0:
        parser.error("--max-seconds and --seed cannot be negative")
    print("{}, {}-bit vectors".format(*processor()))
    errors = "error rate", "beside Tesseract's", "only ours wrong : only Tesseract"
    print_heading("circuit", "decoder", *errors, "µs a shot", "speed beside Tesseract")
    try:
        for path in arguments.circuits:
            _compare(Experiment(path, arguments.seed), arguments)
    except (ValueError, OSError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
