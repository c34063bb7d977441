"""What is written out for a shot: its correction, observables and confidence, and the log."""

import math

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.judge import FEATURES, RISK
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.cost import append, cost_of_move, mark, pairing_gain, unmark
from neuralbp.search.kernels.judging import ITERATIONS, log_odds
from neuralbp.search.kernels.light import first_with_key, may_be_known
from neuralbp.search.kernels.tables import Batch, Graph, Scratch, Weights

_FEATURES = len(FEATURES)
_FEW_VARIABLES = 8  # a solution with more is not looked up among the single faults


@inlined
def has_room(batch: Batch) -> bool:
    return bool(batch.progress[t.WRITTEN] < t.WRITTEN_AT_A_TIME)


@routine
def spell(graph: Graph, scratch: Scratch, odds: Pointer, solution: Pointer) -> int:
    """List a solution's faults. Two variables become their pair, where that is likelier."""
    mark(scratch, solution)
    count = 0
    for i in few(solution[t.SIZE]):
        n = solution[t.HEADER + i]
        if scratch.present[n]:
            fault, partner, highest = np.int64(graph.own[n]), np.int64(n), 1.0
            for k in span(graph.pair_start, n):
                if scratch.present[graph.partner[k]] and pairing_gain(graph, odds, n, k) > highest:
                    fault, partner = np.int64(graph.pair[k]), np.int64(graph.partner[k])
                    highest = pairing_gain(graph, odds, n, k)
            scratch.present[n] = scratch.present[partner] = 0
            scratch.spelled[count], count = fault, count + 1
    return count


@routine
def _prefer_one_fault(
    graph: Graph, scratch: Scratch, odds: Pointer, solution: Pointer, count: int
) -> tuple[int, bool]:
    """Answer with a single fault that has the syndrome, if it is likelier than those spelled.

    Returns:
        The number of faults, and whether the class has changed.
    """
    faults, key, signature, highest, chosen = graph.faults, 0, 0, 1.0 + 1e-6, np.int64(-1)
    for i in few(solution[t.SIZE]):
        key ^= faults.key[solution[t.HEADER + i]]
        signature ^= graph.signature[solution[t.HEADER + i]]
    for i in few(count):
        highest *= odds[scratch.spelled[i]]
    is_known = key != 0 and (count > 1 or faults.twins) and may_be_known(faults, key)
    at = first_with_key(faults, key) if is_known else faults.count
    while at < faults.count and faults.sorted_key[at] == key:
        place, at = np.int64(faults.place[faults.sorted_element[at]]), at + 1
        if odds[place] > highest:
            chosen, highest = place, odds[place]
    if chosen < 0:
        return count, False
    solution[t.SIZE], scratch.spelled[0] = 0, chosen
    for n in (faults.ends[2 * chosen], faults.ends[2 * chosen + 1]):
        if n >= 0:
            append(solution, n)
            signature ^= graph.signature[n]
    return 1, signature != 0


@routine
def _settle_silent(graph: Graph, scratch: Scratch, odds: Pointer, solution: Pointer) -> float:
    """Give the variables that no check sees their likelier values. Return the chance of those."""
    mark(scratch, solution)
    chance = 1.0
    for i in few(graph.faults.silent_count):
        n = scratch.move[0] = graph.faults.silent[i]
        cost = cost_of_move(graph, scratch, odds, scratch.move, np.int64(1)) / t.COST_UNIT
        chance /= 1 + math.exp(-abs(cost))
        if cost < -1e-4:
            scratch.present[n] ^= np.uint8(1)
            append(solution, n)
    unmark(scratch, solution, np.int64(0))
    return chance


@routine
def _write_faults(graph: Graph, scratch: Scratch, batch: Batch, shot: int, count: int) -> None:
    correction, entries, written = (
        scratch.correction,
        graph.faults.entries,
        batch.progress[t.WRITTEN],
    )
    for i in few(2 * count):
        entry = entries[2 * scratch.spelled[i >> 1] + (i & 1)]
        correction[entry >> 2] ^= entry & 3
    for i in few(2 * count):
        column = entries[2 * scratch.spelled[i >> 1] + (i & 1)] >> 2
        scratch.written[written] = 4 * (shot * batch.columns + column) + correction[column]
        written += correction[column] > 0
        correction[column] = 0
    batch.progress[t.WRITTEN] = written


@routine
def write_answer(
    graph: Graph,
    weights: Weights,
    scratch: Scratch,
    odds: Pointer,
    batch: Batch,
    shot: int,
    solution: Pointer,
    gap: float,
    solved: bool,
) -> int:
    """The scratch must hold the judge's features. Returns the number of faults `spelled`."""
    # Whatever the judge thinks, a rival has its own odds of being right.
    risk = max(log_odds(weights, scratch.features, np.int64(RISK)), -gap)
    confidence = solved / (1 + math.exp(min(risk, 30.0)))
    unseen = _settle_silent(graph, scratch, odds, solution) if graph.faults.silent_count else 1.0
    count = spell(graph, scratch, odds, solution)
    if solved and weights.light_faults and solution[t.SIZE] <= _FEW_VARIABLES:
        count, other_class = _prefer_one_fault(graph, scratch, odds, solution, count)
        confidence = min(confidence, 0.5) if other_class else confidence
    flips = offset(batch.flips, shot * batch.observables)
    for i in few(batch.observables):
        flips[i] = 0
    for i in few(solution[t.SIZE]):
        for k in span(graph.faults.observable_start, solution[t.HEADER + i]):
            flips[graph.faults.observable[k]] ^= 1
    if batch.columns:
        _write_faults(graph, scratch, batch, shot, count)
    batch.confidence[shot], batch.converged[shot] = confidence * unseen, solved
    return count


@routine
def write_log(
    scratch: Scratch,
    batch: Batch,
    shot: int,
    legs: int,
    best: Pointer,
    stride: int,
    history: Pointer,
    steps: int,
) -> None:
    """The state after so many legs, from which training replays any rule for stopping."""
    row = shot * batch.logged + legs
    log = offset(batch.log, row * t.LOG_COLUMNS)
    log[t.LOG_STEPS], log[t.LOG_ITERATIONS] = steps, history[ITERATIONS]
    log[t.LOG_UNSOLVED] = best[t.UNSOLVED]
    for k in range(t.CLASSES):
        solution = offset(best, (k if best[k * stride + t.SIZE] >= 0 else 0) * stride)
        log[t.LOG_CLASSES + 2 * k] = solution[t.CLASS]
        log[t.LOG_CLASSES + 2 * k + 1] = solution[t.COST]
    for i in range(_FEATURES):
        batch.feature_log[row * _FEATURES + i] = scratch.features[i]
