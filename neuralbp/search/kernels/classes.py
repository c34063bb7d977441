"""A shot's best solution in each of its likeliest logical classes."""

import numpy as np

from neuralbp._jit.compiling import routine
from neuralbp._jit.loops import span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels.cost import TOLERANCE
from neuralbp.search.kernels.merging import apply_rival, merge
from neuralbp.search.kernels.moves import entropy
from neuralbp.search.kernels.tables import (
    CLASS,
    CLASSES,
    COST,
    COST_UNIT,
    HEADER,
    SIZE,
    UNSOLVED,
    VOTES,
    Graph,
    Scratch,
)

#: Rivals that cost this much more than the best are not followed up.
FAR = 30.0
_CLOSE = 4.0  # a gap that the number of solutions in a class can overturn
ENTROPY_WEIGHT = 0.85  # small moves overlap, so their first-order sum is a little too large


@routine
def copy(target: Pointer, source: Pointer) -> None:
    for i in range(HEADER + source[SIZE]):
        target[i] = source[i]


@routine
def _file_rival(graph: Graph, scratch: Scratch, odds: Pointer, best: Pointer, stride: int) -> bool:
    """Merge the spare solution into its class, or give it the worst place. Say if it counted."""
    spare, worst = offset(best, CLASSES * stride), offset(best, stride)
    for k in range(1, CLASSES):
        rival = offset(best, k * stride)
        if rival[SIZE] >= 0 and rival[CLASS] == spare[CLASS]:
            rival[VOTES] += 1
            return bool(merge(graph, scratch, odds, rival, spare, np.bool_(False)))
        if worst[SIZE] >= 0 and (rival[SIZE] < 0 or rival[COST] > worst[COST]):
            worst = rival
    if worst[SIZE] >= 0 and spare[COST] >= worst[COST]:
        return False
    copy(worst, spare)
    return True


@routine
def absorb(
    graph: Graph,
    scratch: Scratch,
    odds: Pointer,
    best: Pointer,
    stride: int,
    syndrome: Pointer,
    decision: Pointer,
) -> bool:
    """Take what is good in a leg's decision, and say whether any class's solution changed."""
    if best[UNSOLVED]:
        for check in range(graph.checks):
            scratch.residual[check] = syndrome[check]
        for i in range(best[SIZE]):
            n = best[HEADER + i]
            for k in span(graph.variable_start, n):
                scratch.residual[graph.variable_check[k]] ^= 1
    changed = bool(merge(graph, scratch, odds, best, decision, np.bool_(True)))
    if best[UNSOLVED]:
        return changed
    spare, same_class = offset(best, CLASSES * stride), np.bool_(False)
    if scratch.rival[SIZE] and scratch.rival[COST] < FAR * COST_UNIT:
        copy(spare, best)
        spare[VOTES] = 1
        apply_rival(graph, scratch, odds, spare)
        merge(graph, scratch, odds, spare, decision, same_class)
        changed |= _file_rival(graph, scratch, odds, best, stride)
    for k in range(1, CLASSES if changed else 0):
        rival = offset(best, k * stride)
        if rival[SIZE] < 0:
            continue
        # What was gained far from their difference holds for both.
        merge(graph, scratch, odds, best, rival, same_class)
        merge(graph, scratch, odds, rival, best, same_class)
        if rival[COST] < best[COST] - TOLERANCE:
            copy(spare, best)
            copy(best, rival)
            copy(rival, spare)
        if rival[CLASS] == best[CLASS]:
            rival[SIZE] = -1
    return changed


@routine
def likeliest_class(
    graph: Graph, scratch: Scratch, odds: Pointer, best: Pointer, stride: int
) -> tuple[int, float]:
    """The class whose solutions have the most odds together, and its lead over the next."""
    chosen, lowest, second = 0, 0.0, FAR
    for k in range(1, CLASSES):
        rival = offset(best, k * stride)
        if rival[SIZE] < 0 or rival[CLASS] == best[CLASS]:
            continue
        gap = (rival[COST] - best[COST]) / COST_UNIT
        if gap < _CLOSE:
            ours = entropy(graph, scratch, odds, best, rival)
            gap += ENTROPY_WEIGHT * (ours - entropy(graph, scratch, odds, rival, best))
        if gap < lowest:
            chosen, lowest, second = k, gap, lowest
        else:
            second = min(second, gap)
    return chosen, min(second - lowest, FAR)
