"""What is written out for a shot: its correction, observables and confidence, and the log."""

import math

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.judge import FEATURES, RISK
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.classes import likeliest_class
from neuralbp.search.kernels.cost import mark, pairing_gain
from neuralbp.search.kernels.judging import ITERATIONS, LEGS, describe, log_odds
from neuralbp.search.kernels.tables import Batch, Graph, Queue, Scratch, Weights

_FEATURES = len(FEATURES)


@inlined
def _flip(batch: Batch, correction: Pointer, fault: int) -> None:
    for entry in (batch.faults[2 * fault], batch.faults[2 * fault + 1]):
        correction[entry >> 2] ^= entry & 3


@routine
def _write_correction(
    graph: Graph, scratch: Scratch, odds: Pointer, batch: Batch, shot: int, solution: Pointer
) -> None:
    """Two variables become the fault that is their pair, where that is likelier."""
    correction = offset(batch.correction, shot * batch.columns)
    mark(scratch, solution)
    for i in few(solution[t.SIZE]):
        n = solution[t.HEADER + i]
        if scratch.present[n]:
            fault, partner, highest = np.int64(graph.own[n]), np.int64(n), 1.0
            for k in span(graph.pair_start, n):
                if scratch.present[graph.partner[k]] and pairing_gain(graph, odds, n, k) > highest:
                    fault, partner = np.int64(graph.pair[k]), np.int64(graph.partner[k])
                    highest = pairing_gain(graph, odds, n, k)
            scratch.present[n] = scratch.present[partner] = 0
            _flip(batch, correction, fault)


@routine
def write_answer(
    graph: Graph,
    weights: Weights,
    scratch: Scratch,
    queue: Queue,
    odds: Pointer,
    batch: Batch,
    shot: int,
    best: Pointer,
    history: Pointer,
) -> None:
    chosen, gap = likeliest_class(graph, scratch, odds, best, queue.stride)
    solution, flips = (
        offset(best, chosen * queue.stride),
        offset(batch.flips, shot * batch.observables),
    )
    for i in few(solution[t.SIZE]):
        n = solution[t.HEADER + i]
        for k in span(batch.observable_start, n):
            flips[batch.observable[k]] ^= 1
    if batch.columns:
        _write_correction(graph, scratch, odds, batch, shot, solution)
    describe(weights, history, gap, queue.features)
    risk = log_odds(weights, queue.features, np.int64(RISK))
    risk = max(risk, -gap)  # whatever the judge thinks, a rival has its own odds of being right
    batch.confidence[shot] = 0.0 if best[t.UNSOLVED] else 1 / (1 + math.exp(min(risk, 30.0)))
    batch.converged[shot], batch.iterations[shot] = best[t.UNSOLVED] == 0, history[ITERATIONS]


@routine
def write_log(
    queue: Queue, batch: Batch, shot: int, best: Pointer, history: Pointer, steps: int
) -> None:
    """The state after a leg, from which training replays the search under any rule for stopping."""
    row = shot * batch.logged + history[LEGS] - 1
    log = offset(batch.log, row * t.LOG_COLUMNS)
    log[t.LOG_STEPS], log[t.LOG_ITERATIONS] = steps, history[ITERATIONS]
    log[t.LOG_UNSOLVED] = best[t.UNSOLVED]
    for k in range(t.CLASSES):
        solution = offset(best, (k if best[k * queue.stride + t.SIZE] >= 0 else 0) * queue.stride)
        log[t.LOG_CLASSES + 2 * k] = solution[t.CLASS]
        log[t.LOG_CLASSES + 2 * k + 1] = solution[t.COST]
    for i in range(_FEATURES):
        batch.feature_log[row * _FEATURES + i] = queue.features[i]
