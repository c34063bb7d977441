"""A chain of BP runs, each starting from the beliefs that the one before it ended with."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from neuralbp.kernels.decoding import FAILED_BELIEFS, FINAL_BELIEFS, NO_BELIEFS, Run, run_bp
from neuralbp.kernels.layout import Layout, Tables, tables_of
from neuralbp.kernels.simd import LANES
from neuralbp.weights import KINDS, Leg

_QUEUE_BYTES = 2**25  # of beliefs that the first leg hands on at a time


class Chain:
    """Compiled legs on one graph. Safe to call from several threads."""

    def __init__(self, layout: Layout, legs: Sequence[Leg], solutions: int) -> None:
        self.layout, self.legs, self.solutions = layout, legs, solutions
        self._tables = cache(self._build_tables)  # late legs may never run
        self._edge_tables: dict[tuple[int, ...], np.ndarray] = {}

    def _build_tables(self, index: int) -> Tables:
        """The legs of a long chain share their weights on edges, and so one large table."""
        leg = self.legs[index]
        key = tuple(id(leg.weights[name]) for name, kind in KINDS.items() if kind.on_edges)
        tables = tables_of(leg)
        return tables._replace(edge=self._edge_tables.setdefault(key, tables.edge))

    def run_leg(
        self, index: int, syndromes: np.ndarray, carried: np.ndarray | None, keep: int
    ) -> Run:
        tables: Tables = self._tables(index)
        return run_bp(self.layout, tables, self.legs[index].max_iter, syndromes, carried, keep)

    def decode(self, syndromes: np.ndarray, *, soft: bool) -> Run:
        """The likeliest solution of each shot, or the last leg's decision if it has none."""
        if len(self.legs) == 1:
            return self.run_leg(0, syndromes, None, FINAL_BELIEFS if soft else NO_BELIEFS)
        return _Relay(self, syndromes, soft).finish()

    def costs(self, corrections: np.ndarray) -> np.ndarray:
        """The negative log-likelihood of each correction under the prior, up to a constant."""
        count = self.layout.variables
        shot, variable = np.divmod(np.flatnonzero(corrections != 0), max(count, 1))
        slot = (corrections[shot, variable].astype(np.int64) - 1) * count + variable
        return np.bincount(shot, self.layout.prior[slot], minlength=len(corrections))


class _Relay:
    """One batch on its way along a chain.

    Few shots reach the late legs, so they queue there until they fill the lanes.
    """

    def __init__(self, chain: Chain, syndromes: np.ndarray, soft: bool) -> None:
        shots, slots = len(syndromes), len(chain.layout.prior)
        self.chain, self.syndromes, self.soft = chain, syndromes, soft
        self.result = Run(
            np.empty((shots, chain.layout.variables), np.uint8),
            np.zeros(shots, np.bool_),
            np.zeros(shots, np.int64),
            np.empty((shots if soft else 0, slots), np.float32),
        )
        self.found = np.zeros(shots, np.int64)
        self.cost = np.full(shots, np.inf)
        self.queues: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in chain.legs]
        self.portion = max(_QUEUE_BYTES // (4 * LANES * max(slots, 1)), 1) * LANES

    def finish(self) -> Run:
        shots = len(self.syndromes)
        for start in range(0, shots, self.portion):
            self._run(0, np.arange(start, min(start + self.portion, shots)), None)
            last = start + self.portion >= shots
            for leg, queue in enumerate(self.queues[1:], start=1):
                waiting = sum(len(ids) for ids, _ in queue)
                if waiting and (last or waiting >= max(self.portion // (2 * leg), LANES)):
                    ids, beliefs = (
                        queue[0]
                        if len(queue) == 1
                        else map(np.concatenate, zip(*queue, strict=True))
                    )
                    taken = waiting if last else waiting - waiting % LANES
                    queue[:] = [(ids[taken:], beliefs[taken:].copy())] if taken < waiting else []
                    self._run(leg, ids[:taken], beliefs[:taken])
        return self.result

    def _run(self, leg: int, shots: np.ndarray, carried: np.ndarray | None) -> None:
        chain, result = self.chain, self.result
        keep = FINAL_BELIEFS if self.soft or chain.solutions > 1 else FAILED_BELIEFS
        run = chain.run_leg(leg, self.syndromes[shots], carried, keep)
        result.iterations[shots] += run.iterations
        self.found[shots] += run.converged
        result.converged[shots] |= run.converged
        better = run.converged.copy()
        if chain.solutions > 1:
            cost = chain.costs(run.correction)
            better &= cost < self.cost[shots]
            self.cost[shots[better]] = cost[better]
        if leg + 1 == len(chain.legs):
            better |= ~result.converged[shots]
        elif (going_on := self.found[shots] < chain.solutions).all():
            self.queues[leg + 1].append((shots, run.beliefs))
        elif going_on.any():
            self.queues[leg + 1].append((shots[going_on], run.beliefs[going_on]))
        result.correction[shots[better]] = run.correction[better]
        if self.soft:
            result.beliefs[shots[better]] = run.beliefs[better]
