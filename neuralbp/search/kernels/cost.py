"""The cost of a solution: −ln of its odds, summed over the ways to join its variables in pairs."""

import math

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels.tables import COST_UNIT, HEADER, SIZE, Graph, Scratch

#: A change in cost smaller than this is rounding.
TOLERANCE = 16


@inlined
def mark(scratch: Scratch, solution: Pointer) -> None:
    """Make a solution the `present` one."""
    for i in few(solution[SIZE]):
        scratch.present[solution[HEADER + i]] = 1


@inlined
def append(solution: Pointer, variable: int) -> None:
    solution[HEADER + solution[SIZE]] = variable
    solution[SIZE] += 1


@routine
def unmark(scratch: Scratch, solution: Pointer, old: int) -> int:
    """Drop what is no longer `present` from a solution. Return how many of the first `old` stay."""
    members, kept, kept_old = offset(solution, HEADER), 0, 0
    for i in few(solution[SIZE]):
        n = members[i]
        members[kept] = n
        kept += scratch.present[n]
        scratch.present[n] = 0
        if i < old:
            kept_old = kept
    solution[SIZE] = kept
    return kept_old


@inlined
def leads(graph: Graph, variable: int) -> bool:
    """Whether a variable is the first of its pairs. None is first in one and second in another."""
    first = graph.pair_start[variable]
    return bool(first < graph.pair_start[variable + 1] and graph.partner[first] > variable)


@inlined
def pairing_gain(graph: Graph, odds: Pointer, variable: int, k: int) -> float:
    """The odds of a pair over those of its two variables apart."""
    apart = np.float64(odds[graph.own[variable]]) * odds[graph.own[graph.partner[k]]]
    return float(odds[graph.pair[k]] / apart)


@routine
def _log_pairings(graph: Graph, scratch: Scratch, odds: Pointer, size: int) -> float:
    """ln of the sum over matchings in the closure, exact for stars and short paths."""
    total, product = 0.0, 1.0
    for i in few(size):
        a = scratch.closure[i]
        if not (scratch.present[a] and leads(graph, a)):
            continue
        ways = 1.0
        for k in span(graph.pair_start, a):
            if scratch.present[graph.partner[k]]:
                ways += pairing_gain(graph, odds, a, k) * scratch.unmatched[graph.partner[k]]
        if ways > 1.0:
            for k in span(graph.pair_start, a):
                b = graph.partner[k]
                if scratch.present[b]:
                    taken = pairing_gain(graph, odds, a, k) * scratch.unmatched[b] / ways
                    scratch.unmatched[b] *= max(1 - taken, 0.0)
        product *= max(ways, 1e-6)
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    for i in few(size):
        scratch.unmatched[scratch.closure[i]] = 1.0
    return total + math.log(product) if product != 1.0 else total


@routine
def cost_of_move(graph: Graph, scratch: Scratch, odds: Pointer, move: Pointer, size: int) -> int:
    """What it would cost to flip these variables in the `present` solution."""
    change, before, after, closure, reached = 0.0, 1.0, 1.0, scratch.closure, size
    for i in few(size):
        n = closure[i] = move[i]
        scratch.near[n] = 1
        before *= odds[graph.own[n]] if scratch.present[n] else 1.0
        after *= 1.0 if scratch.present[n] else odds[graph.own[n]]
        if i & 3 == 3 and not (1e-30 < before < 1e30 and 1e-30 < after < 1e30):
            change, before, after = change + math.log(before / after), 1.0, 1.0
    change += math.log(before / after)
    at, paired = 0, False
    while at < reached:
        for k in span(graph.pair_start, closure[at]):
            partner = graph.partner[k]
            if scratch.present[partner] | scratch.near[partner]:
                paired = True
                closure[reached] = partner
                reached += 1 - scratch.near[partner]
                scratch.near[partner] = 1
        at += 1
    for i in few(reached):
        scratch.near[closure[i]] = 0
    if paired:
        # Sorted, so that the approximation is the same whichever move asks for it.
        for i in range(1, reached):
            n, at = closure[i], i
            while at and closure[at - 1] > n:
                closure[at], at = closure[at - 1], at - 1
            closure[at] = n
        for sign in (1.0, -1.0):
            change += sign * _log_pairings(graph, scratch, odds, reached)
            for i in few(size):
                scratch.present[move[i]] ^= 1
    return int(change * COST_UNIT)
