"""Some of an experiment's shots, such as the odd ones."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neuralbp.io.shots.experiment import Experiment, Recording, stream_shots
from neuralbp.io.shots.formats import GROUP, STANDARD_STREAM, Record, ShotFile, counted
from neuralbp.io.shots.reading import batch_size, reading_shots

_SHOTS_IN_A_MARK = 1024


def _part(numbers: range, first: int) -> slice:
    """Where the `numbers` are among shots that begin with number `first`."""
    start, stop = numbers.start - first, max(numbers.stop - first, 0)
    return slice(start if start >= 0 else start % numbers.step, stop, numbers.step)


def _chosen(batches: Iterable[np.ndarray], numbers: range) -> Iterator[np.ndarray]:
    first = 0
    for batch in batches:
        if len(chosen := batch[_part(numbers, first)]):
            yield chosen
        if (first := first + len(batch)) >= numbers.stop:
            return


class Survey(NamedTuple):
    """The shots in the files, the numbers of the chosen ones, and a hash of those."""

    total: int
    numbers: range
    digest: str


class Selection(NamedTuple):
    """The shots with these `numbers`, counted from 0, of a recording."""

    experiment: Experiment
    recording: Recording
    numbers: range

    def _rows(self, most: int) -> Iterator[np.ndarray]:
        for file in self.recording.files.values():
            path = os.path.expanduser(file.path)
            if path == STANDARD_STREAM or Path(path).is_fifo():
                raise ValueError(f"{path} can be read only once. Save the shots in a file.")
        for events, flips in stream_shots(self.experiment, self.recording, most):
            yield events if flips is None else np.hstack([events, flips])

    @property
    def _batch(self) -> int:
        return batch_size(self.experiment.detectors)

    def batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(shots, detectors) events and (shots, observables) flips, or (shots, 0) without any."""
        for rows in _chosen(self._rows(self._batch), self.numbers):
            yield rows[:, : self.experiment.detectors], rows[:, self.experiment.detectors :]

    def mark(self) -> str:
        """A hash of the recording's first shots, by which it is known again in any format."""
        first = _chosen(self._rows(GROUP), range(_SHOTS_IN_A_MARK))
        return hashlib.sha256(b"".join(rows.tobytes() for rows in first)).hexdigest()

    def survey(self) -> Survey:
        """Read the files to their end, which shows any that do not fit."""
        total, digest = 0, hashlib.sha256()
        for rows in self._rows(self._batch):
            digest.update(np.packbits(rows[_part(self.numbers, total)], axis=1).data)
            total += len(rows)
        numbers = range(self.numbers.start, min(self.numbers.stop, total), self.numbers.step)
        if not numbers:
            raise ValueError(f"The files hold {counted(total, 'shot')}, and none is selected.")
        return Survey(total, numbers, digest.hexdigest())

    def predictions(self, file: ShotFile, survey: Survey) -> np.ndarray:
        """(chosen shots, observables) from a file of flips for all shots, or for those alone."""
        record = Record(observables=self.experiment.observables)
        with reading_shots(file, record) as reader:
            pieces = [reader.read(batch_size(record.bits))]
            while len(pieces[-1]):
                pieces.append(reader.read(batch_size(record.bits)))
        flips, chosen = np.concatenate(pieces), len(survey.numbers)
        if len(flips) not in (survey.total, chosen):
            some = f", of which {chosen:,} are selected" * (chosen < survey.total)
            raise ValueError(
                f"{reader.name} has predictions for {counted(len(flips), 'shot')}, but the "
                f"recording has {survey.total:,}{some}. Check its format, and that it is whole."
            )
        return flips if len(flips) == chosen else flips[_part(survey.numbers, 0)]
