"""Decoding recorded shots with each contender, and counting errors beside those of the first."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.protocols import Engine
from neuralbp.evaluation.ledger import Row
from neuralbp.problems.problem import Problem
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import Stats, counts_of, with_confidence
from neuralbp.simulation.trials import Corrector, Prediction

_SECONDS_PER_PIECE = 2.0

#: From some of the selected shots' events, and which they are: predictions and any confidence.
Predict = Callable[[np.ndarray, slice], tuple[Prediction, np.ndarray | None]]


def from_file(flips: np.ndarray) -> Predict:
    def predict(events: np.ndarray, shots: slice) -> tuple[Prediction, None]:
        solved = np.ones(len(events), np.bool_)
        return Prediction(flips[shots], solved, np.zeros(len(events), np.int64)), None

    return predict


def from_decoder(decoder: Corrector, problem: Problem, threads: int) -> Predict:
    def predict(events: np.ndarray, shots: slice) -> tuple[Prediction, np.ndarray | None]:
        events = np.ascontiguousarray(events)
        if isinstance(decoder, Engine):
            ours = decode_in_pieces(decoder, events, threads=threads, corrections=False)
            return Prediction(ours.observables, ours.converged, ours.iterations), ours.confidence
        answer = decoder.correct(events)
        if isinstance(answer, Prediction):
            return answer, None
        flips = (problem.observables @ answer.correction.T).T & 1
        return Prediction(flips, answer.converged, answer.iterations), answer.confidence

    return predict


@dataclass
class Contender:
    """Its `row` counts the first so many of the selected shots."""

    row: Row
    predict: Predict
    max_seconds: float = math.inf
    piece: int = 1

    @property
    def done(self) -> int:
        return self.row.stats.shots

    def wants(self, stop: int) -> bool:
        return self.done < stop and self.row.stats.seconds < self.max_seconds

    def pieces(
        self, events: np.ndarray, flips: np.ndarray, first: int, stop: int
    ) -> Iterator[tuple[slice, np.ndarray, Stats]]:
        """Where in a batch that begins with shot `first`, which shots failed, and their counts."""
        while self.wants(stop):
            shots = slice(self.done, min(self.done + self.piece, stop))
            part, began = slice(shots.start - first, shots.stop - first), time.perf_counter()
            answer, confidence = self.predict(events[part], shots)
            seconds, failed = time.perf_counter() - began, (answer[0] != flips[part]).any(axis=1)
            stats = replace(counts_of(failed, answer.converged, answer.iterations), seconds=seconds)
            if seconds < min(_SECONDS_PER_PIECE, self.max_seconds) / 4:
                self.piece = min(4 * self.piece, 2**20)
            if confidence is not None:
                stats = with_confidence(stats, confidence, failed)
            yield part, failed, stats


def count(
    contenders: list[Contender],
    batches: Iterable[tuple[np.ndarray, np.ndarray]],
    record: Callable[[Row, Stats, Paired], None],
) -> None:
    """`record` must add to the row. No contender gets further than the first."""
    (reference, *others), first = contenders, 0
    for events, flips in batches:
        stop, failures = first + len(events), np.zeros(len(events), np.bool_)
        # A resumed run needs the first's answers again, wherever another is behind it.
        behind = min((other.done for other in others if other.wants(stop)), default=stop)
        if behind < (known := min(reference.done, stop)):
            again = Contender(replace(reference.row, stats=Stats(behind)), reference.predict)
            for part, failed, stats in again.pieces(events, flips, first, known):
                failures[part] = failed
                again.row.stats += stats
        for part, failed, stats in reference.pieces(events, flips, first, stop):
            failures[part] = failed
            record(reference.row, stats, Paired(0, 0, 0))
        for other in others:
            for part, failed, stats in other.pieces(
                events, flips, first, min(reference.done, stop)
            ):
                record(other.row, stats, Paired.of(failed, failures[part]))
        if reference.done < (first := stop):
            return
