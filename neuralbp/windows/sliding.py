"""Windows sliding along some shots. Batches and streams both run this, so they agree."""

import numpy as np

from neuralbp.engines.results import SparseResult
from neuralbp.problems.sampling import parities
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.graphs import Graphs
from neuralbp.windows.spec import Step, WindowSpec
from neuralbp.windows.window import Window


class Slider:
    """Takes detectors in the order of time, and decodes each window as soon as it is full.

    Attributes:
        rounds: how many are committed.
        observables: (shots, L) the flips by the faults that are committed.
    """

    def __init__(
        self,
        spec: WindowSpec,
        graphs: Graphs,
        shots: int,
        *,
        soft: bool = False,
        priors: np.ndarray | None = None,
        corrections: bool = False,
    ) -> None:
        self._graphs, self._priors, self._steps = graphs, priors, spec.steps()
        self._step: Step | None = next(self._steps)
        # From the window's first detector on: the events, plus the flips by committed faults.
        self._residual, self._arrived = np.zeros((shots, 0), np.uint8), 0
        self._first_fault, self._faults = 0, spec.history.shape[1]
        self._chosen: list[np.ndarray] | None = [] if corrections else None
        self._llr = np.empty((shots, self._faults), np.float32) if soft else None
        self._converged, self._iterations = np.ones(shots, np.bool_), np.zeros(shots, np.int64)
        self._confidence = np.ones(shots) if isinstance(spec.settings, SearchSpec) else None
        self._rounds, self._columns = len(spec.history.sequence), spec.history.columns
        self.rounds, self.observables = 0, np.zeros((shots, spec.history.observables), np.uint8)

    def feed(self, events: np.ndarray) -> None:
        while self._step is not None and events.shape[1]:
            wanted = self._step.detectors - self._arrived
            piece, events = events[:, :wanted], events[:, wanted:]
            self._widen(self._step.detectors)
            self._residual[:, self._arrived : self._arrived + piece.shape[1]] ^= piece
            self._arrived += piece.shape[1]
            if self._arrived == self._step.detectors:
                self._decode(self._step)
                self._step = next(self._steps, None)
                self.rounds = self._step.rounds.start if self._step else self._rounds

    def _widen(self, detectors: int) -> None:
        shots, width = self._residual.shape
        if width < detectors:
            wider = np.zeros((shots, detectors), np.uint8)
            wider[:, :width], self._residual = self._residual, wider

    def _decode(self, step: Step) -> None:
        window, engine, effects, _ = self._graphs.of(step)
        given = None if self._priors is None else self._priors[:, self._next(len(window.column))]
        answer = engine.decode(
            np.ascontiguousarray(self._residual[:, : step.detectors]),
            soft=self._llr is not None,
            priors=self._graphs.priors(step, given),
        )
        committed = np.ascontiguousarray(answer.correction[:, : len(window.likeliest)])
        flips, count = parities(effects, committed), self.observables.shape[1]
        self.observables ^= flips[:, :count]
        self._widen(effects.rows - count)
        self._residual[:, : effects.rows - count] ^= flips[:, count:]
        self._converged &= ~self._residual[:, : step.committed].any(axis=1)
        self._iterations += answer.iterations
        if self._confidence is not None:
            self._confidence *= answer.confidence
        self._record(window, committed, answer.llr)
        self._residual = self._residual[:, step.committed :]
        self._arrived -= step.committed
        self._first_fault += window.committed_faults

    def _next(self, count: int) -> slice | np.ndarray:
        """The whole model's columns for so many faults, from the window's first on."""
        faults = slice(self._first_fault, self._first_fault + count)
        return faults if self._columns is None else self._columns[faults]

    def _record(self, window: Window, committed: np.ndarray, llr: np.ndarray | None) -> None:
        first, count = self._first_fault, window.committed_faults
        if self._chosen is not None:
            shot, column = np.divmod(
                np.flatnonzero(committed.view(np.bool_)), committed.shape[1] or 1
            )
            fault = first + window.likeliest[column]
            fault = fault if self._columns is None else self._columns[fault]
            self._chosen.append(shot * self._faults + fault)
        if self._llr is not None and llr is not None:
            self._llr[:, self._next(count)] = llr[:, window.column[:count]]

    def result(self) -> SparseResult:
        """Once all is fed. Unless it was asked for, the correction has no columns."""
        shape = len(self.observables), 0 if self._chosen is None else self._faults
        ones = np.concatenate([np.empty(0, np.int64), *(self._chosen or [])])
        outcome = self._converged, self._iterations, self.observables, self._llr, self._confidence
        return SparseResult.of(shape, ones, *outcome)
