"""A search's spec, compiled: what `Decoder` and evaluation run when there is an `effort`."""

from functools import cached_property

import numpy as np

from neuralbp.engines.priors import ShotPriors, SparsePriors
from neuralbp.engines.protocols import USUAL, Engine, Plan, Request
from neuralbp.engines.results import Result, SparseResult, Trace
from neuralbp.search.blocks import Blocks
from neuralbp.search.choice import searcher_for
from neuralbp.search.flagged import SecondOpinion
from neuralbp.search.kernels.lanes import LANES
from neuralbp.search.kernels.tables import Weights
from neuralbp.search.searcher import Searcher
from neuralbp.search.spec import SearchSpec

_EDGE_SHOTS_PER_THREAD = 2**20  # less work than this does not pay for a thread
_SHOTS_PER_PIECE, _GAPS_PER_PIECE = 2**16, 2**11
_PIECES_PER_THREAD = 4  # so that the threads end at nearly the same time
_DENSE_BYTES = 2**21  # larger corrections are built when they are read
_DENSE_PER_PIECE = 2**25  # entries of priors or corrections, where they must be held dense


class SearchEngine(Engine, runs=SearchSpec):
    spec: SearchSpec
    takes_packed = takes_sparse_priors = True
    gives_confidence = gives_gaps = True
    _settled: int | None = None

    @cached_property
    def searcher(self) -> Searcher:
        searcher = searcher_for(self.problem)
        if self._settled is not None:
            searcher.settle_only(self._settled)
        return searcher

    @cached_property
    def weights(self) -> Weights:
        return self.searcher.weights(self.spec)

    def plan(self, shots: int, threads: int, by_shot: bool, request: Request) -> Plan:
        problem = self.problem
        work = shots * (problem.checks.nnz + 256) // _EDGE_SHOTS_PER_THREAD
        threads = max(min(threads, work, shots // LANES), 1)
        most, has_heralds = (
            _SHOTS_PER_PIECE,
            not self._blocks and self.searcher.whole is not self.searcher.problem,
        )
        if by_shot or has_heralds or problem.quaternary:
            most = min(most, max(_DENSE_PER_PIECE // max(problem.channel.size, 1), 2 * LANES))
        most = min(most, _GAPS_PER_PIECE) if request.gaps else most
        pieces = threads * (_PIECES_PER_THREAD if threads > 1 and shots > 1024 * threads else 1)
        return Plan(threads, min(most, -(-shots // pieces)), self._stays_sparse(shots))

    def decode(
        self, syndromes: np.ndarray, priors: ShotPriors | None = None, request: Request = USUAL
    ) -> Result[np.ndarray, np.ndarray]:
        problem, shots = self.problem, len(syndromes)
        if request.gaps and self._settled is not None:
            raise ValueError(
                "Windows give no gaps, since an observable can be flipped for little at a window's "
                "open end. Use confidence, or a decoder without a window."
            )
        if isinstance(priors, SparsePriors) and problem.quaternary:
            priors = priors.dense(self.own_priors)
        if self._blocks:
            events = self._unpacked(syndromes, request)
            return self._blocks.decode(
                events, priors, request._replace(packed=False), problem.split
            )
        opinion = self._second_opinion
        opinion = opinion if opinion and opinion.is_needed(priors) else None
        wanted = request._replace(corrections=True) if opinion else request
        gap_spec = self.spec if request.gaps else None
        run = self.searcher.run(self.weights, syndromes, priors, wanted, gap_spec=gap_spec)
        if opinion:
            run = opinion.revised(run, self._unpacked(syndromes, request), priors)
        iterations = np.maximum(run.iterations, 1)  # the local search alone counts as one
        outcome = run.converged, iterations, run.observables, run.llr, run.confidence, run.gaps
        if not request.corrections:
            return Result(np.empty((shots, 0), np.uint8), *outcome)
        if not self._stays_sparse(shots):
            return Result(problem.from_graph(run.dense(self._graph_columns)), *outcome)
        return SparseResult.of((shots, self.sizes.columns), run.entries >> 2, *outcome)

    def decode_one(
        self, syndrome: np.ndarray, priors: ShotPriors | None, request: Request
    ) -> Result[bool, int]:
        if priors is None and request == USUAL and self._settles_lone_shots:
            answer = self.searcher.runner.settle_one(self.weights, syndrome, self.sizes.observables)
            if answer is not None:
                return Result(answer[0], True, 1, answer[1], None, answer[2])
        return super().decode_one(syndrome, priors, request)

    def trace(self, syndrome: np.ndarray, stop_early: bool, priors: np.ndarray | None) -> Trace:
        raise ValueError(
            "An effort runs many legs side by side and keeps no trace. Use soft=True for its "
            "first leg's beliefs, or trace a decoder with effort=None."
        )

    def settle_only(self, detectors: int) -> None:
        self._settled = detectors

    @cached_property
    def _blocks(self) -> Blocks | None:
        blocks = Blocks.of(self.spec, shared=self._settled is None)
        if blocks and self._settled is not None:
            for block in blocks.blocks:
                block.engine.settle_only(int(np.searchsorted(block.rows, self._settled)))
        return blocks

    @cached_property
    def _second_opinion(self) -> SecondOpinion | None:
        applies = SecondOpinion.applies_to(self.searcher)
        return SecondOpinion(self.spec, self.searcher) if applies else None

    @cached_property
    def _settles_lone_shots(self) -> bool:
        return not (self.problem.quaternary or self._blocks) and self.searcher.settles(self.weights)

    @cached_property
    def _graph_columns(self) -> int:
        return self.sizes.columns * (1 + self.problem.split)

    def _stays_sparse(self, shots: int) -> bool:
        return shots * self.sizes.columns > _DENSE_BYTES and not self.problem.quaternary

    def _unpacked(self, syndromes: np.ndarray, request: Request) -> np.ndarray:
        if not request.packed:
            return syndromes
        return np.unpackbits(syndromes, axis=1, count=self.sizes.checks, bitorder="little")
