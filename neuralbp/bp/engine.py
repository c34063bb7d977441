"""Plain BP and relays, compiled."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from neuralbp._jit.simd import LANES
from neuralbp._jit.workspace import vectors
from neuralbp.bp.kernels.batch import HISTORY, HISTORY_TO_CAP, NO_ROWS, Run
from neuralbp.bp.kernels.blocks import AnyLayout
from neuralbp.bp.kernels.int16.layout import int16_layout_of
from neuralbp.bp.kernels.layout import layout_of
from neuralbp.bp.kernels.priors import OWN_PRIOR, Priors, fill_bit_llrs, fill_pauli_llrs
from neuralbp.bp.legs import compiled
from neuralbp.bp.relay.chain import Chain
from neuralbp.bp.relay.clusters import geometry_of
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.trees import TreeSolver
from neuralbp.engines.priors import require_probabilities
from neuralbp.engines.protocols import USUAL, Engine, Plan, Request
from neuralbp.engines.results import Answer, Result, Trace
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import Columns, columns_of, parities

_EDGE_SHOTS_PER_THREAD = 2**19  # less work than this does not pay for a thread
_BYTES_PER_PIECE = 2**26  # of corrections or priors that a thread holds at a time


@contextmanager
def _as_llrs(problem: Problem, rows: np.ndarray | None) -> Iterator[Priors]:
    """Lend the LLRs of dense rows of priors, on the slots of the problem's graph."""
    if rows is None:
        yield OWN_PRIOR
        return
    kind = np.float32 if rows.dtype == np.float32 else np.float64
    rows, slots = np.require(rows, kind, ["C", "A"]), problem.graph.prior.size
    with vectors(len(rows) * slots // LANES + 1) as memory:
        llr = memory[: len(rows) * slots].reshape(len(rows), slots)
        if not (
            fill_pauli_llrs(rows, problem.split, llr)
            if problem.quaternary
            else fill_bit_llrs(rows, llr)
        ):
            require_probabilities(rows)
        yield Priors(llr, np.arange(len(rows)))


class BPEngine(Engine, runs=BPSpec):
    spec: BPSpec

    @cached_property
    def chain(self) -> Chain:
        spec = self.spec
        layouts = [self._layout(0)] * len(spec.legs)
        if len(layouts) > 1 and spec.method_of(1) != spec.method:
            layouts[1:] = [self._layout(1)] * (len(layouts) - 1)
        geometry = cache(partial(geometry_of, self.problem.graph, with_partners=spec.merge))
        stopping = spec.solutions, spec.trusted_iter, spec.merge, spec.judge
        return Chain(compiled(layouts, spec.legs), geometry, *stopping)

    def _layout(self, leg: int) -> AnyLayout:
        spec, graph = self.spec, self.problem.graph
        min_sum = spec.is_min_sum(leg)
        if spec.in_int16(leg):
            return int16_layout_of(graph, min_sum=min_sum)
        return layout_of(graph, schedule=spec.schedule, min_sum=min_sum)

    @cached_property
    def capped(self) -> tuple[str, int] | None:
        first, *later = self.spec.legs
        varies = any(len(table) > 1 for table in first.weights.values())
        # A circuit's unsolved shot is judged by its last decision, which a longer run loses.
        if self.spec.success == "observables" or later or varies:
            return None
        return replace(self.spec, legs=(replace(first, max_iter=1),)).fingerprint, first.max_iter

    @cached_property
    def _trees(self) -> TreeSolver:
        return TreeSolver(self.problem.graph)

    def run(
        self, syndromes: np.ndarray, *, soft: bool = False, priors: np.ndarray | None = None
    ) -> Run:
        """Decode measured syndromes, with the result on the graph's variables.

        Args:
            priors: (1 or shots, N) or (1 or shots, N, 3) probabilities, if not the problem's.
        """
        syndromes = self.problem.graph_syndromes(syndromes)
        with _as_llrs(self.problem, priors) as llrs:
            run = self.chain.decode(syndromes, soft=soft, priors=llrs)
            self._trees.finish(run, syndromes, llrs)
        return run

    def plan(self, shots: int, threads: int, by_shot: bool, request: Request) -> Plan:
        layout = self.chain.layout
        worth = min(shots * len(layout.checks.slot) // _EDGE_SHOTS_PER_THREAD, shots // LANES)
        threads = max(min(threads, worth), 1)
        shot_bytes = 4 * len(layout.prior) if by_shot else layout.variables
        most = max(_BYTES_PER_PIECE // max(shot_bytes, 1), LANES)
        if threads == 1:
            return Plan(1, most if by_shot or not request.corrections else shots)
        pieces = threads * (4 if worth > 256 * threads else 1)
        return Plan(threads, min(-(-shots // pieces), most))

    def decode(
        self, syndromes: np.ndarray, priors: np.ndarray | None = None, request: Request = USUAL
    ) -> Result[np.ndarray, np.ndarray]:
        run = self.run(syndromes, soft=request.soft, priors=priors)
        correction = self.problem.from_graph(run.correction)
        observables = parities(self._observables, correction)
        llr = self._as_llr(run.beliefs) if request.soft else None
        correction = correction if request.corrections else correction[:, :0].copy()
        return Result(correction, run.converged, run.iterations, observables, llr)

    def trace(self, syndrome: np.ndarray, stop_early: bool, priors: np.ndarray | None) -> Trace:
        problem, batch = self.problem, syndrome[None]
        keep = HISTORY if stop_early else HISTORY_TO_CAP
        syndromes, chain = problem.graph_syndromes(batch), self.chain
        histories: list[np.ndarray] = []
        with _as_llrs(problem, priors) as llrs:
            left = int(self.spec.caps.sum())
            if stop_early:
                left = chain.decode(syndromes, soft=False, priors=llrs).iterations[0]
            while left:
                carried = histories[-1][-1:] if histories else NO_ROWS
                run = chain.run_leg(len(histories), syndromes, carried, keep, priors=llrs)
                histories.append(run.beliefs[: run.iterations[0]])
                left -= run.iterations[0]
        llr = self._as_llr(np.concatenate(histories))
        beliefs = np.atleast_3d(llr)
        decisions = np.where(beliefs.min(axis=-1) > 0, 0, beliefs.argmin(axis=-1) + 1)
        correction = problem.from_graph(np.ascontiguousarray(decisions, np.uint8))
        checks = columns_of(problem.checks, quaternary=problem.quaternary)
        leg = np.repeat(np.arange(len(histories)), [len(history) for history in histories])
        return Trace(llr, correction, parities(checks, correction) != batch, leg)

    @cached_property
    def _observables(self) -> Columns:
        return columns_of(self.problem.observables, quaternary=self.problem.quaternary)

    def _as_llr(self, beliefs: np.ndarray) -> np.ndarray:
        layout = self.chain.layout
        if layout.planes == 1:
            return beliefs
        return beliefs.reshape(len(beliefs), 3, layout.variables).transpose(0, 2, 1)

    def correct(self, syndromes: np.ndarray) -> Answer:
        return Answer.from_run(self.problem, self.run(syndromes))
