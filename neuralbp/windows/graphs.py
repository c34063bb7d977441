"""The compiled windows of a decoder. Those with the same faults share one graph."""

import threading
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from neuralbp.bp.engine import Engine
from neuralbp.problems.sampling import Columns, columns_of
from neuralbp.search.engine import SearchEngine
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.spec import Step, WindowSpec
from neuralbp.windows.window import Window


class Compiled(NamedTuple):
    """A window, ready to run.

    Attributes:
        layers: those whose probabilities it has. Others with the same faults bring their own.
    """

    window: Window
    engine: Engine | SearchEngine
    effects: Columns
    layers: bytes


class Graphs:
    """Threads can share it."""

    def __init__(self, spec: WindowSpec) -> None:
        self._spec, self._lock = spec, threading.Lock()
        self._compiled: dict[object, Compiled] = {}

    def __len__(self) -> int:
        return len(self._compiled)

    def _layers(self, step: Step) -> bytes:
        return self._spec.history.sequence[step.rounds].tobytes()

    def of(self, step: Step) -> Compiled:
        """The steps must be asked for in their order, as the first of a kind sets the weights."""
        key = self._spec.history.patterns_of(step.rounds), step.committed
        if key not in self._compiled:
            with self._lock:
                if key not in self._compiled:
                    self._compiled[key] = self._compile(step)
        return self._compiled[key]

    def _compile(self, step: Step) -> Compiled:
        window = self._spec.cut(step)
        spec = self._spec.on(window.problem)
        engine = SearchEngine(spec) if isinstance(spec, SearchSpec) else Engine(spec)
        if isinstance(engine, SearchEngine) and step.committed < step.detectors:
            engine.searcher.settle_only(step.committed)
        effects = columns_of(csr_array(window.effects), quaternary=False)
        return Compiled(window, engine, effects, self._layers(step))

    def priors(self, step: Step, given: np.ndarray | None) -> np.ndarray | None:
        """Of a window's columns, unless they are its graph's own.

        Args:
            given: a user's (1 or shots, faults) probabilities for the window's faults.
        """
        window, _, _, layers = self.of(step)
        if given is None:
            if layers == self._layers(step):
                return None
            given = self._spec.assumed.probabilities(step.rounds)[None]
        return window.merger.chances(given)
