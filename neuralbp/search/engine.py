"""A search's spec, compiled: what `Decoder` and evaluation run when there is an `effort`."""

from functools import cached_property

import numpy as np

from neuralbp.engines.protocols import USUAL, Engine, Plan, Request
from neuralbp.engines.results import Result, Trace
from neuralbp.search.choice import searcher_for
from neuralbp.search.kernels.lanes import LANES
from neuralbp.search.kernels.tables import Weights
from neuralbp.search.searcher import Searcher
from neuralbp.search.spec import SearchSpec

_EDGE_SHOTS_PER_THREAD = 2**18  # less work than this does not pay for a thread
_EDGE_SHOTS_PER_PIECE = 2**27  # a few seconds at most, as Ctrl-C waits for the kernel
_PRIORS_PER_PIECE = 2**25  # as they may have to be copied
# Of dense corrections. Below 32 MiB the C allocator reuses a block, which spares its page faults.
_BYTES_PER_PIECE = 30 * 2**20
_FEWEST_SHOTS = 256  # in such a piece, to keep the lanes full


class SearchEngine(Engine, runs=SearchSpec):
    spec: SearchSpec
    gives_confidence = True

    @cached_property
    def searcher(self) -> Searcher:
        return searcher_for(self.problem)

    @cached_property
    def weights(self) -> Weights:
        return self.searcher.weights(self.spec)

    def plan(self, shots: int, threads: int, by_shot: bool, request: Request) -> Plan:
        edges = len(self.searcher.graph.check_variable) + 64
        threads = max(min(threads, shots * edges // _EDGE_SHOTS_PER_THREAD, shots // LANES), 1)
        most = _EDGE_SHOTS_PER_PIECE // edges
        if by_shot:
            most = min(most, _PRIORS_PER_PIECE // max(self.problem.channel.size, 1))
        pieces = threads * (4 if threads > 1 and shots > 4096 * threads else 1)
        size, columns = min(max(most, 8 * LANES), -(-shots // pieces)), self.sizes.columns
        is_large = request.corrections and shots * columns > _BYTES_PER_PIECE
        if not is_large or self.problem.quaternary:
            return Plan(threads, size)
        return Plan(threads, min(size, max(_BYTES_PER_PIECE // columns, _FEWEST_SHOTS)), True)

    def decode(
        self, syndromes: np.ndarray, priors: np.ndarray | None = None, request: Request = USUAL
    ) -> Result[np.ndarray, np.ndarray]:
        corrections, soft = request.corrections, request.soft
        run = self.searcher.run(self.weights, syndromes, priors, corrections=corrections, soft=soft)
        correction = self.problem.from_graph(run.correction) if corrections else run.correction
        outcome = run.converged, run.iterations, run.observables, run.llr, run.confidence
        return Result(correction, *outcome)

    def trace(self, syndrome: np.ndarray, stop_early: bool, priors: np.ndarray | None) -> Trace:
        raise ValueError(
            "An effort runs many legs side by side and keeps no trace. Use soft=True for its "
            "first leg's beliefs, or trace a decoder with effort=None."
        )

    def settle_only(self, detectors: int) -> None:
        self.searcher.settle_only(detectors)
