"""A decoder with windows, compiled. It wraps an engine of any kind for each kind of window."""

from functools import cached_property

import numpy as np

from neuralbp.engines.priors import ShotPriors, require_probabilities
from neuralbp.engines.protocols import USUAL, Engine, Plan, Request
from neuralbp.engines.results import Result, Trace
from neuralbp.windows.sliding import Compiled, Graphs, Slider
from neuralbp.windows.spec import WindowSpec

_BYTES_PER_PIECE = 2**24  # of the corrections that one window returns
_FEWEST_SHOTS = 128  # in a piece, to keep the lanes full


class WindowEngine(Engine, runs=WindowSpec):
    spec: WindowSpec
    takes_sparse_priors = True

    def __init__(self, spec: WindowSpec) -> None:
        super().__init__(spec)
        self.graphs, self._prepared, inner = Graphs(spec), False, spec.inner.engine()
        self.gives_confidence, self.gives_gaps = inner.gives_confidence, inner.gives_gaps

    @cached_property
    def first(self) -> Compiled:
        return self.graphs.of(next(self.spec.steps()))

    def prepare(self) -> None:
        """Compile every window now, so that no round of a stream waits for it."""
        if not self._prepared:
            for engine in {self.graphs.of(step).engine for step in self.spec.steps()}:
                engine.decode(np.zeros((1, engine.sizes.checks), np.uint8))
            quiet = np.zeros((1, next(self.spec.steps()).detectors), np.uint8)
            Slider(self.graphs, 1, USUAL).feed(quiet)
            self._prepared = True

    def plan(
        self, shots: int, threads: int, by_shot: bool, request: Request, *, windows: int = 0
    ) -> Plan:
        """`windows` is how many a thread decodes in one go, if not all."""
        window, engine, _, _ = self.first
        windows = windows or max(len(self.spec.history.sequence) // self.spec.commit, 1)
        inner = request._replace(corrections=True)
        threads = max(min(engine.plan(shots * windows, threads, by_shot, inner).threads, shots), 1)
        most = engine.plan(shots, 1, by_shot, inner).size
        most = max(min(most, _BYTES_PER_PIECE // (len(window.column) + 1)), _FEWEST_SHOTS)
        return Plan(threads, max(min(most, -(-shots // threads)), 1), sparse=True)

    def decode(
        self, syndromes: np.ndarray, priors: ShotPriors | None = None, request: Request = USUAL
    ) -> Result[np.ndarray, np.ndarray]:
        if isinstance(priors, np.ndarray):
            require_probabilities(priors)
        order = self.spec.history.order
        slider = Slider(self.graphs, len(syndromes), request, priors)
        if len(syndromes):
            slider.feed(syndromes if order is None else syndromes[:, order])
        return slider.result()

    def trace(self, syndrome: np.ndarray, stop_early: bool, priors: np.ndarray | None) -> Trace:
        raise ValueError("Windows keep no trace. Use soft=True, or a decoder without a window.")
