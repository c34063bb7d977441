"""A search's spec, compiled: what `Decoder` and evaluation run when there is an `effort`."""

from functools import cached_property
from typing import Any

import numpy as np

from neuralbp.decoder.file import fingerprint
from neuralbp.engines.results import Answer, Result
from neuralbp.search.choice import searcher_for
from neuralbp.search.kernels.lanes import LANES
from neuralbp.search.kernels.tables import Weights
from neuralbp.search.searcher import Searcher
from neuralbp.search.spec import SearchSpec

_EDGE_SHOTS_PER_THREAD = 2**18  # less work than this does not pay for a thread
_EDGE_SHOTS_PER_PIECE = 2**27  # a few seconds at most, as Ctrl-C waits for the kernel
_PRIORS_PER_PIECE = 2**25  # as they may have to be copied


class SearchEngine:
    def __init__(self, spec: SearchSpec) -> None:
        self.spec, self.problem = spec, spec.problem

    @cached_property
    def searcher(self) -> Searcher:
        return searcher_for(self.problem)

    @cached_property
    def weights(self) -> Weights:
        return self.searcher.weights(self.spec)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.spec)

    def plan(self, shots: int, threads: int, by_shot: bool) -> tuple[int, int]:
        """How many of the threads a batch is worth, and the most shots to decode at a time."""
        edges = len(self.searcher.graph.check_variable) + 64
        threads = max(min(threads, shots * edges // _EDGE_SHOTS_PER_THREAD, shots // LANES), 1)
        most = _EDGE_SHOTS_PER_PIECE // edges
        if by_shot:
            most = min(most, _PRIORS_PER_PIECE // max(self.problem.channel.size, 1))
        pieces = threads * (4 if threads > 1 and shots > 4096 * threads else 1)
        return threads, min(max(most, 8 * LANES), -(-shots // pieces))

    def decode(
        self,
        syndromes: np.ndarray,
        *,
        soft: bool = False,
        priors: np.ndarray | None = None,
        corrections: bool = True,
    ) -> Result[np.ndarray, np.ndarray]:
        """As `Engine.decode`. Without `corrections`, which can be large, they have no columns."""
        run = self.searcher.run(self.weights, syndromes, priors, corrections=corrections, soft=soft)
        correction = self.problem.from_graph(run.correction) if corrections else run.correction
        outcome = run.converged, run.iterations, run.observables, run.llr, run.confidence
        return Result(correction, *outcome)

    def correct(self, syndromes: np.ndarray) -> Answer:
        result = self.decode(syndromes)
        return Answer(result.correction, result.converged, result.iterations, result.confidence)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec,)
