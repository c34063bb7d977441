"""Windows sliding along some shots. Batches and streams both run this, so they agree."""

import threading
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit

from neuralbp._jit.compiling import kernel
from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.priors import ShotPriors, SparsePriors, latest
from neuralbp.engines.protocols import Engine, Request
from neuralbp.engines.results import Result, SparseResult
from neuralbp.problems.sampling import Columns, columns_of
from neuralbp.windows.spec import Step, WindowSpec
from neuralbp.windows.window import Window


class Compiled(NamedTuple):
    """A window, ready to run.

    Attributes:
        layers: those whose probabilities it has. Others with the same faults bring their own.
    """

    window: Window
    engine: Engine
    effects: Columns
    layers: bytes


class Graphs:
    """The compiled windows of a decoder. Those with the same faults share one, as can threads."""

    def __init__(self, spec: WindowSpec) -> None:
        self.spec, self._lock = spec, threading.Lock()
        self._compiled: dict[object, Compiled] = {}

    def __len__(self) -> int:
        return len(self._compiled)

    def layers(self, step: Step) -> bytes:
        return self.spec.history.sequence[step.rounds].tobytes()

    def of(self, step: Step) -> Compiled:
        """The steps must be asked for in their order, as the first of a kind sets the weights."""
        key = self.spec.history.patterns_of(step.rounds), step.committed
        if key not in self._compiled:
            with self._lock:
                if key not in self._compiled:
                    self._compiled[key] = self._compile(step)
        return self._compiled[key]

    def _compile(self, step: Step) -> Compiled:
        window = self.spec.cut(step)
        engine = self.spec.settings.on(window.problem).engine()
        if step.committed < step.detectors:
            engine.settle_only(step.committed)
        effects = columns_of(csr_array(window.effects), quaternary=False)
        return Compiled(window, engine, effects, self.layers(step))


@kernel
def _flip(effects: Columns, shots: np.ndarray, faults: np.ndarray, flips: np.ndarray) -> None:
    for entry in range(len(shots)):
        for k in range(effects.start[faults[entry]], effects.start[faults[entry] + 1]):
            flips[shots[entry], effects.row[k]] ^= 1


class Slider:
    """Takes detectors in the order of time, and decodes each window as soon as it is full.

    Attributes:
        rounds: how many are committed, and `faults` how many start in those.
        observables: (shots, L) the flips by the faults that are committed.
    """

    def __init__(
        self, graphs: Graphs, shots: int, request: Request, priors: ShotPriors | None = None
    ) -> None:
        self._graphs, self._request, self._steps = graphs, request, graphs.spec.steps()
        self._history = history = graphs.spec.history
        self._step: Step | None = next(self._steps)
        # From the window's first detector on: the events, plus the flips by committed faults.
        self._residual, self._arrived = np.zeros((shots, 0), np.uint8), 0
        self.rounds, self.faults = 0, 0
        self.observables = np.zeros((shots, history.observables), np.uint8)
        self._chosen = [np.empty(0, np.int64)]
        self._converged, self._iterations = np.ones(shots, np.bool_), np.zeros(shots, np.int64)
        self._llr = np.empty((shots, history.shape[1]), np.float32) if request.soft else None
        self._confidence = np.ones(shots) if graphs.of(self._step).engine.gives_confidence else None
        self._wrong = np.zeros(self.observables.shape) if request.gaps else None
        self._dense = None if isinstance(priors, SparsePriors) else priors
        # Sparse priors of the faults to come, by fault × shots + shot.
        self._places, self._values = np.empty(0, np.int64), np.empty(0)
        if isinstance(priors, SparsePriors):
            self.assume(priors)

    def assume(self, priors: SparsePriors) -> None:
        """For the faults that are not committed yet, replace the priors that were given so far."""
        faults = self._history.fault_of(priors.columns)
        coming = faults >= self.faults
        places = (faults * len(priors) + priors.shots)[coming]
        self._places, self._values = latest(
            np.append(self._places, places), np.append(self._values, priors.values[coming])
        )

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
                self.rounds = self._step.rounds.start if self._step else len(self._history.sequence)

    def _widen(self, detectors: int) -> None:
        shots, width = self._residual.shape
        if width < detectors:
            wider = np.zeros((shots, detectors), np.uint8)
            wider[:, :width], self._residual = self._residual, wider

    def _take_priors(self, window: Window) -> ShotPriors | None:
        """Those that were given for the window's faults. The committed faults' are forgotten."""
        count, shots = len(window.column), len(self.observables)
        if self._dense is not None:
            return self._dense[:, self._next(count)]
        if not len(self._places):
            return None
        ends = (self.faults + np.array([window.committed_faults, count])) * shots
        committed, seen = np.searchsorted(self._places, ends)
        (fault, shot), values = np.divmod(self._places[:seen], shots), self._values[:seen]
        self._places, self._values = self._places[committed:], self._values[committed:]
        places = shot * count + fault - self.faults
        return SparsePriors.of(shots, count, places, values) if seen else None

    def _decode(self, step: Step) -> None:
        window, engine, effects, layers = self._graphs.of(step)
        given, is_usual = self._take_priors(window), layers == self._graphs.layers(step)
        priors: ShotPriors | None = None
        if given is not None or not is_usual:
            own = self._graphs.spec.assumed.probabilities(step.rounds)
            if isinstance(given, SparsePriors):
                changed = window.chances(given, own)
                priors = changed if is_usual else changed.dense(window.merger.chances(own))
            else:
                priors = window.merger.chances(own[None] if given is None else given)
        events = np.ascontiguousarray(self._residual[:, : step.detectors])
        wanted = {"soft": self._request.soft, "gaps": self._request.gaps}
        answer = decode_in_pieces(engine, events, threads=1, priors=priors, **wanted)._as_sparse()
        shots, columns = np.divmod(answer.places, engine.sizes.columns or 1)
        committed = columns < len(window.likeliest)
        shots, columns = shots[committed], columns[committed]
        if given is not None and len(window.likeliest) < window.committed_faults:
            faults = window.faults_under(given, own, shots, columns)
        else:
            faults = window.likeliest[columns]
        self._commit(step, effects, shots, faults)
        self._record(window, answer, shots, faults)
        self.faults += window.committed_faults

    def _commit(self, step: Step, effects: Columns, shots: np.ndarray, faults: np.ndarray) -> None:
        (rows, count), flips = self.observables.shape, effects.rows
        _flip(effects, shots, faults, flipped := np.zeros((rows, flips), np.uint8))
        self.observables ^= flipped[:, :count]
        self._widen(flips - count)
        self._residual[:, : flips - count] ^= flipped[:, count:]
        self._converged &= ~self._residual[:, : step.committed].any(axis=1)
        self._residual = self._residual[:, step.committed :]
        self._arrived -= step.committed

    def _next(self, count: int) -> slice | np.ndarray:
        """The whole model's columns for so many faults, from the window's first on."""
        faults, columns = slice(self.faults, self.faults + count), self._history.columns
        return faults if columns is None else columns[faults]

    def _record(
        self,
        window: Window,
        answer: Result[np.ndarray, np.ndarray],
        shots: np.ndarray,
        faults: np.ndarray,
    ) -> None:
        self._iterations += answer.iterations
        if self._confidence is not None:
            self._confidence *= answer.confidence
        if self._wrong is not None and answer.gaps is not None:
            # An observable is wrong if an odd number of windows get it wrong.
            self._wrong += expit(-answer.gaps.astype(np.float64)) * (1 - 2 * self._wrong)
        if self._request.corrections:
            faults, columns = self.faults + faults, self._history.columns
            faults = faults if columns is None else columns[faults]
            self._chosen.append(shots * self._history.shape[1] + faults)
        if self._llr is not None and answer.llr is not None:
            count = window.committed_faults
            self._llr[:, self._next(count)] = answer.llr[:, window.column[:count]]

    def result(self) -> SparseResult:
        """Once all is fed."""
        shape = len(self.observables), self._history.shape[1] * self._request.corrections
        gaps = None if self._wrong is None else -logit(self._wrong)
        return SparseResult.of(
            shape, np.concatenate(self._chosen), self._converged, self._iterations,
            self.observables, self._llr, self._confidence, gaps,
        )  # fmt: skip
