"""The log odds of an answer against a solution that was forced into another class."""

import numpy as np

from neuralbp._jit.compiling import kernel, routine
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.classes import ENTROPY_WEIGHT
from neuralbp.search.kernels.cost import append, cost_of_move, mark, unmark
from neuralbp.search.kernels.merging import merge
from neuralbp.search.kernels.moves import entropy
from neuralbp.search.kernels.odds import fill_odds
from neuralbp.search.kernels.tables import Batch, Graph, Legs, Noise, Scratch


@routine
def _read(graph: Graph, scratch: Scratch, places: np.ndarray, solution: Pointer) -> None:
    for i in range(t.HEADER):
        solution[i] = 0
    for place in places:
        for n in (graph.faults.ends[2 * place], graph.faults.ends[2 * place + 1]):
            if n >= 0:
                scratch.present[n] ^= np.uint8(1)
                solution[t.HEADER + solution[t.SIZE]] = n
                solution[t.SIZE] += 1 - scratch.near[n]
                scratch.near[n] = 1
    for i in range(solution[t.SIZE]):
        scratch.near[solution[t.HEADER + i]] = 0
    unmark(scratch, solution, np.int64(0))


@routine
def _difference(scratch: Scratch, ours: Pointer, theirs: Pointer, out: Pointer) -> None:
    out[t.SIZE] = 0
    for one, other in ((ours, theirs), (theirs, ours)):
        mark(scratch, other)
        for i in range(one[t.SIZE]):
            if not scratch.present[one[t.HEADER + i]]:
                append(out, one[t.HEADER + i])
        unmark(scratch, other, np.int64(0))


@kernel
def weigh_rivals(
    graph: Graph,
    legs: Legs,
    noise: Noise,
    batch: Batch,
    our_start: np.ndarray,
    our_places: np.ndarray,
    their_start: np.ndarray,
    their_places: np.ndarray,
    gaps: np.ndarray,
) -> int:
    scratch, odds, same_class = legs.scratch, legs.state.odds, np.bool_(False)
    ours, theirs, changed = legs.walks.solution, legs.walks.other, scratch.rival
    for shot in range(batch.shots):
        if shot == 0 or legs.state.per_shot:
            events = offset(batch.syndromes, shot * batch.width)
            fill_odds(graph, noise, shot, events, odds, np.bool_(True))
        _read(graph, scratch, our_places[our_start[shot] : our_start[shot + 1]], ours)
        _read(graph, scratch, their_places[their_start[shot] : their_start[shot + 1]], theirs)
        # What either search gained far from their difference holds for both.
        merge(graph, scratch, odds, theirs, ours, same_class)
        merge(graph, scratch, odds, ours, theirs, same_class)
        _difference(scratch, ours, theirs, changed)
        mark(scratch, ours)
        cost = cost_of_move(graph, scratch, odds, offset(changed, t.HEADER), changed[t.SIZE])
        unmark(scratch, ours, np.int64(0))
        around = entropy(graph, scratch, odds, ours, theirs)
        around -= entropy(graph, scratch, odds, theirs, ours)
        gaps[shot] = cost / t.COST_UNIT + ENTROPY_WEIGHT * around
    return t.FINISHED
