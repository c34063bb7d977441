"""A spec with windows, compiled: what `Decoder` and evaluation run."""

from functools import cached_property
from typing import Any

import numpy as np

from neuralbp._util.threads import map_threads
from neuralbp.decoder.file import fingerprint
from neuralbp.engines.priors import require_probabilities
from neuralbp.engines.results import Answer, Result, SparseResult
from neuralbp.problems.problem import Problem
from neuralbp.windows.graphs import Compiled, Graphs
from neuralbp.windows.sliding import Slider
from neuralbp.windows.spec import WindowSpec

_BYTES_PER_PIECE = 2**24  # of the corrections that one window returns
_FEWEST_SHOTS = 128  # in a piece, to keep the lanes full


class WindowEngine:
    def __init__(self, spec: WindowSpec) -> None:
        self.spec, self.graphs, self._prepared = spec, Graphs(spec), False

    @property
    def problem(self) -> Problem:
        return self.spec.problem

    @property
    def first(self) -> Compiled:
        return self.graphs.of(next(self.spec.steps()))

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.spec)

    def prepare(self) -> None:
        """Compile every window now, so that no round of a stream waits for it."""
        if not self._prepared:
            for engine in {self.graphs.of(step).engine for step in self.spec.steps()}:
                engine.decode(np.zeros((1, engine.problem.checks.shape[0]), np.uint8))
            self._prepared = True

    def plan(
        self, shots: int, threads: int, by_shot: bool, *, windows: int | None = None
    ) -> tuple[int, int]:
        """How many of the threads a batch is worth, and the most shots to decode at a time.

        Args:
            windows: how many a thread decodes in one go; by default all.
        """
        window, engine, _, _ = self.first
        windows = windows or max(len(self.spec.history.sequence) // self.spec.commit, 1)
        threads = max(min(engine.plan(shots * windows, threads, by_shot)[0], shots), 1)
        most = min(engine.plan(shots, 1, by_shot)[1], _BYTES_PER_PIECE // (len(window.column) + 1))
        return threads, max(min(max(most, _FEWEST_SHOTS), -(-shots // threads)), 1)

    def decode(
        self,
        syndromes: np.ndarray,
        *,
        soft: bool = False,
        priors: np.ndarray | None = None,
        corrections: bool = True,
        threads: int = 1,
    ) -> Result[np.ndarray, np.ndarray]:
        """As `SearchEngine.decode`, in pieces that bound its memory and that threads take."""
        order, by_shot = self.spec.history.order, priors is not None and len(priors) > 1
        if priors is not None:
            require_probabilities(priors)
        threads, size = self.plan(len(syndromes), threads, by_shot)

        def piece(start: int) -> SparseResult:
            events = syndromes[start : start + size]
            own = priors[start : start + size] if priors is not None and by_shot else priors
            slider = Slider(
                self.spec, self.graphs, len(events), soft=soft, priors=own, corrections=corrections
            )
            if len(events):
                slider.feed(events if order is None else events[:, order])
            return slider.result()

        starts = range(0, max(len(syndromes), 1), size)
        return SparseResult.joined(map_threads(piece, starts, threads))

    def correct(self, syndromes: np.ndarray) -> Answer:
        result = self.decode(syndromes)
        return Answer(result.correction, result.converged, result.iterations, result.confidence)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec,)
