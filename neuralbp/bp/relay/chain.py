"""A chain of BP runs, each starting from the beliefs that the one before it ended with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neuralbp._jit.simd import LANES
from neuralbp._util.threads import raise_if_cancelled
from neuralbp.bp.kernels.batch import FINAL_BELIEFS, NO_BELIEFS, NO_ROWS, Run, run_bp
from neuralbp.bp.kernels.blocks import AnyLayout
from neuralbp.bp.kernels.priors import OWN_PRIOR, Priors
from neuralbp.bp.legs import CompiledLeg
from neuralbp.bp.relay.clusters import Geometry
from neuralbp.bp.relay.judge import Judge
from neuralbp.bp.relay.tracking import (
    LATER_LEG,
    LEG_ITERATIONS,
    SOLUTIONS,
    Solutions,
    verdicts,
)

_QUEUE_BYTES = 2**25  # of beliefs that the first leg hands on at a time

#: Is shown the shots that have a new solution which is not final by itself, their best solutions
#: and their features. It returns those of them that should stop.
Watcher = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Chain:
    """Compiled legs on one graph, and the rule for stopping. Threads can share it."""

    legs: Sequence[CompiledLeg]
    geometry: Callable[[], Geometry]  # only built if solutions are compared
    solutions: int
    trusted_iter: int
    merge: bool
    judge: Judge | None
    budget: float = np.inf  # a shot starts no further leg after this many iterations

    @property
    def layout(self) -> AnyLayout:
        return self.legs[0].layout

    def final_within(self, index: int) -> int:
        """A solution that this leg finds within so many iterations ends the search by itself."""
        if self.solutions == 1:
            return self.legs[index].max_iter
        return self.trusted_iter if index == 0 else 0

    def run_leg(
        self,
        index: int,
        syndromes: np.ndarray,
        carried: np.ndarray,
        keep: int,
        skip: int = 0,
        priors: Priors = OWN_PRIOR,
    ) -> Run:
        """The beliefs of shots that are solved within `skip` iterations are left unset."""
        raise_if_cancelled()
        layout, max_iter, tables = self.legs[index]
        return run_bp(
            layout,
            tables(),
            max_iter,
            syndromes,
            priors=priors,
            carried=carried,
            keep=keep,
            trusted_iter=skip,
        )

    def decode(
        self,
        syndromes: np.ndarray,
        *,
        soft: bool,
        priors: Priors = OWN_PRIOR,
        watch: Watcher | None = None,
        first: Run | None = None,
    ) -> Run:
        """The likeliest solution of each shot, or the last leg's decision if it has none.

        `first` is the first leg's run with its beliefs, if that is at hand.
        """
        if len(self.legs) == 1:
            keep = FINAL_BELIEFS if soft else NO_BELIEFS
            return self.run_leg(0, syndromes, NO_ROWS, keep, priors=priors)
        return _Relay(self, syndromes, priors, soft, watch).finish(first)


class _Relay:
    """One batch on its way along a chain.

    Few shots reach the late legs, so they queue there until they fill the lanes.
    """

    def __init__(
        self, chain: Chain, syndromes: np.ndarray, priors: Priors, soft: bool, watch: Watcher | None
    ) -> None:
        shots, slots = len(syndromes), len(chain.layout.prior)
        self.chain, self.syndromes, self.soft, self.watch = chain, syndromes, soft, watch
        self.priors = priors
        self.result = Run(
            np.empty((shots, chain.layout.variables), np.uint8),
            np.zeros(shots, np.bool_),
            np.zeros(shots, np.int64),
            np.empty((shots if soft else 0, slots), np.float32),
        )
        if chain.solutions > 1:
            describe = watch is not None or chain.judge is not None
            self.solutions = Solutions(
                chain.geometry(),
                self.result.correction,
                merge=chain.merge,
                describe=describe,
                priors=priors,
            )
        self.queues: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in chain.legs]
        self.portion = max(_QUEUE_BYTES // (4 * LANES * max(slots, 1)), 1) * LANES

    def finish(self, first: Run | None) -> Run:
        shots = len(self.syndromes)
        for start in range(0, shots, self.portion):
            ids = np.arange(start, min(start + self.portion, shots))
            given = first and Run(*(part[start : start + self.portion] for part in first))
            self._take(0, ids, given or self._run(0, ids, NO_ROWS))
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
                    self._take(leg, ids[:taken], self._run(leg, ids[:taken], beliefs[:taken]))
        return self.result

    def _run(self, leg: int, shots: np.ndarray, carried: np.ndarray) -> Run:
        skip = 0 if self.soft else self.chain.final_within(leg)
        syndromes, priors = self.syndromes[shots], self.priors.of_shots(shots)
        return self.chain.run_leg(leg, syndromes, carried, FINAL_BELIEFS, skip, priors)

    def _take(self, leg: int, shots: np.ndarray, run: Run) -> None:
        chain, result = self.chain, self.result
        result.iterations[shots] += run.iterations
        result.converged[shots] |= run.converged
        done = run.converged & (run.iterations <= chain.final_within(leg))
        rivals = np.flatnonzero(run.converged & ~done)
        spent = (result.iterations[shots] >= chain.budget) | (leg + 1 == len(chain.legs))
        better = done | (spent & ~result.converged[shots])
        result.correction[shots[better]] = run.correction[better]
        if len(rivals):
            ids = shots[rivals]
            better[rivals] = self.solutions.add(ids, run.correction[rivals], result.iterations[ids])
            self.solutions.features[ids, LEG_ITERATIONS] = run.iterations[rivals]
            self.solutions.features[ids, LATER_LEG] = leg > 0
            done[rivals] = self._satisfied(ids)
        if self.soft:
            result.beliefs[shots[better]] = run.beliefs[better]
        if not (done := done | spent).all():
            going_on = (shots[~done], run.beliefs[~done]) if done.any() else (shots, run.beliefs)
            self.queues[leg + 1].append(going_on)

    def _satisfied(self, shots: np.ndarray) -> np.ndarray:
        features = self.solutions.features[shots]
        enough: np.ndarray = features[:, SOLUTIONS] >= self.chain.solutions
        if self.chain.judge is not None:
            enough |= verdicts(self.chain.judge, features)
        if self.watch is not None:
            enough |= self.watch(shots, self.result.correction[shots], features)
        return enough
