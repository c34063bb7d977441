"""A chain of BP runs, each starting from the beliefs that the one before it ended with."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from neuralbp.kernels.decoding import FINAL_BELIEFS, NO_BELIEFS, NO_ROWS, Run, run_bp
from neuralbp.kernels.layout import Layout, Tables, edge_table, variable_table
from neuralbp.kernels.simd import LANES
from neuralbp.weights import KINDS, Leg

_QUEUE_BYTES = 2**25  # of beliefs that the first leg hands on at a time

#: Is shown each leg's number, the shots that it ran on, and their outcome.
Watcher = Callable[[int, np.ndarray, Run], None]


class Chain:
    """Compiled legs on one graph, each with the layout of its method. Threads can share it."""

    def __init__(
        self, layouts: Sequence[Layout], legs: Sequence[Leg], solutions: int, trusted_iter: int
    ) -> None:
        self.layout, self.layouts, self.legs = layouts[0], layouts, legs
        self.solutions, self.trusted_iter = solutions, trusted_iter
        self._tables = cache(self._build_tables)  # late legs may never run
        self._edge_tables: dict[tuple[int, ...], np.ndarray] = {}

    def _build_tables(self, index: int) -> Tables:
        """The legs of a long chain share their weights on edges, and so one large table."""
        leg = self.legs[index]
        key = tuple(id(leg.weights[name]) for name, kind in KINDS.items() if kind.on_edges)
        if key not in self._edge_tables:
            self._edge_tables[key] = edge_table(leg.weights)
        return Tables(self._edge_tables[key], variable_table(leg.weights))

    def final_within(self, index: int) -> int:
        """A solution that this leg finds within so many iterations ends the search by itself."""
        if self.solutions == 1:
            return self.legs[index].max_iter
        return self.trusted_iter if index == 0 else 0

    def run_leg(
        self, index: int, syndromes: np.ndarray, carried: np.ndarray, keep: int, skip: int = 0
    ) -> Run:
        """The beliefs of shots that are solved within `skip` iterations are left unset."""
        leg = self.layouts[index], self._tables(index), self.legs[index].max_iter
        return run_bp(*leg, syndromes, carried=carried, keep=keep, trusted_iter=skip)

    def decode(self, syndromes: np.ndarray, *, soft: bool, watch: Watcher | None = None) -> Run:
        """The likeliest solution of each shot, or the last leg's decision if it has none."""
        if len(self.legs) == 1 and watch is None:
            return self.run_leg(0, syndromes, NO_ROWS, FINAL_BELIEFS if soft else NO_BELIEFS)
        return _Relay(self, syndromes, soft, watch).finish()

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

    def __init__(
        self, chain: Chain, syndromes: np.ndarray, soft: bool, watch: Watcher | None
    ) -> None:
        shots, slots = len(syndromes), len(chain.layout.prior)
        self.chain, self.syndromes, self.soft, self.watch = chain, syndromes, soft, watch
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
            self._run(0, np.arange(start, min(start + self.portion, shots)), NO_ROWS)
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

    def _run(self, leg: int, shots: np.ndarray, carried: np.ndarray) -> None:
        chain, result, quick = self.chain, self.result, self.chain.final_within(leg)
        skip = 0 if self.soft else quick
        run = chain.run_leg(leg, self.syndromes[shots], carried, FINAL_BELIEFS, skip)
        if self.watch:
            self.watch(leg, shots, run)
        result.iterations[shots] += run.iterations
        result.converged[shots] |= run.converged
        better = run.converged & (run.iterations <= quick)
        self.found[shots] += np.where(better, chain.solutions, run.converged)
        if len(rivals := np.flatnonzero(run.converged & ~better)):
            cost = chain.costs(run.correction[rivals])
            better[rivals] = cost < self.cost[shots[rivals]]
            self.cost[shots[rivals]] = np.minimum(cost, self.cost[shots[rivals]])
        if leg + 1 == len(chain.legs):
            better |= ~result.converged[shots]
        elif (going_on := self.found[shots] < chain.solutions).all():
            self.queues[leg + 1].append((shots, run.beliefs))
        elif going_on.any():
            self.queues[leg + 1].append((shots[going_on], run.beliefs[going_on]))
        result.correction[shots[better]] = run.correction[better]
        if self.soft:
            result.beliefs[shots[better]] = run.beliefs[better]
