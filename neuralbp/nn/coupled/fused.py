"""A leg's loss and its gradient by the compiled passes, on one searcher's graph."""

import numpy as np
import torch
from torch import Tensor

from neuralbp.nn.adjoint.minima import MINIMA
from neuralbp.nn.coupled.adjoint import Tables, Tape, Wiring, record, unwind
from neuralbp.nn.coupled.faults import Faults
from neuralbp.nn.coupled.propagation import EVIDENCE_LIMIT, rough_log
from neuralbp.nn.losses import ParityCost
from neuralbp.nn.stopping import Aim, Outcome, Weigh, masks_of, stopping_loss
from neuralbp.problems.graph import Graph
from neuralbp.search.kernels.propagation import BIAS_LIMIT
from neuralbp.search.kernels.tables import UNIT
from neuralbp.search.layout import message_limit
from neuralbp.search.searcher import Searcher


class FusedLeg:
    """`bits` is the graph that the loss speaks of: the parts of the faults."""

    def __init__(self, searcher: Searcher, tolerance: float = 0.3) -> None:
        self.searcher, parts, graph = searcher, searcher.parts, searcher.graph
        self.bits = Graph(parts.checks, parts.logicals, np.zeros((parts.variables, 1)))
        self.cost, self._faults = ParityCost(self.bits, tolerance=tolerance), Faults(parts)
        own, pairs = np.split(searcher.odds[0], [parts.variables])
        variable, partner = np.append(parts.pairs, parts.pairs[:, ::-1], axis=0).T
        pair_odds = np.tile(pairs, 2)[np.lexsort((partner, variable))]
        pair_log, alone = (
            rough_log(torch.tensor(odds, dtype=torch.float32)).numpy()
            for odds in (pair_odds, parts.total_odds(searcher.odds[0]))
        )
        self._wiring = Wiring(
            graph.sector_variable.astype(np.int64), graph.sector_check.astype(np.int64),
            graph.check_start, graph.check_variable, graph.pair_start, graph.partner, pair_log,
            own.clip(2.0**-80, 2.0**39), (-alone).clip(0, EVIDENCE_LIMIT),
            message_limit(graph) / UNIT, BIAS_LIMIT / UNIT,
        )  # fmt: skip

    def bits_of(self, errors: np.ndarray) -> np.ndarray:
        return self._faults.parts_of(self.searcher.problem.to_graph(errors))

    def outcome(
        self,
        weights: dict[str, Tensor],
        syndromes: np.ndarray,
        aim: Aim,
        weigh: Weigh,
        shunned: np.ndarray | None = None,
        gradient_limit: float = 1e12,
    ) -> Outcome:
        """`shunned` is (shots, variables): the solutions that the tabu term pushes away from."""
        parts, tables = self.searcher.parts, [weights[name].contiguous() for name in Tables._fields]
        fired = self.searcher.problem.graph_syndromes(syndromes)[:, parts.detector]
        shunned = np.zeros((len(fired), parts.variables), np.uint8) if shunned is None else shunned
        shunned = shunned * (np.arange(parts.variables) < parts.observed)
        arrays = Tables(*(table.detach().numpy() for table in tables))
        recorder = _Recorder(self._wiring, arrays, fired, shunned, float(gradient_limit))
        return stopping_loss(tables, recorder, len(fired), self.cost, aim, weigh)


class _Recorder:
    def __init__(
        self, wiring: Wiring, tables: Tables, fired: np.ndarray, shunned: np.ndarray, limit: float
    ) -> None:
        self._wiring, self._tables, self._limit = wiring, tables, limit
        self._fired, self._shunned = fired, shunned
        self.iterations, self.bits = tables.memory.shape
        edges, degree = len(wiring.variable), int(np.diff(wiring.check_start).max(initial=0))
        by_row = edges, *[self.bits] * 3, MINIMA * fired.shape[1]
        self.sizes = [(self.iterations + 1) * size for size in by_row]
        self.sizes += [degree, edges, *[self.bits] * 3, edges]

    def _tape(self, arrays: list[np.ndarray]) -> Tape:
        return Tape(*(x.reshape(self.iterations + 1, -1) for x in arrays[:5]), *arrays[5:])

    def record(self, block: np.ndarray, tape: list[np.ndarray], llrs: np.ndarray) -> np.ndarray:
        solved, flipped = np.empty(self.iterations, np.int64), np.empty(self.bits, np.uint16)
        masks = masks_of(self._fired[block]), masks_of(self._shunned[block]), 2 ** len(block) - 1
        arrays = self._tape(tape), flipped, llrs, solved
        return solved[: record(self._wiring, self._tables, *masks, *arrays)]

    def unwind(
        self,
        block: np.ndarray,
        tape: list[np.ndarray],
        llrs: np.ndarray,
        seeds: np.ndarray,
        out: list[np.ndarray],
    ) -> None:
        for adjoints in tape[6:]:
            adjoints.fill(0)
        inputs = masks_of(self._shunned[block]), self._tape(tape), llrs, seeds, self._limit
        unwind(self._wiring, self._tables, *inputs, Tables(*out))
