"""Small moves that keep the syndrome and the observables: a few variables for one or two others.

They polish a solution, and their sum tells how many others like it its logical class has.
"""

import math

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels.cost import TOLERANCE, append, cost_of_move, mark, unmark
from neuralbp.search.kernels.tables import CLASS, COST, COST_UNIT, HEADER, SIZE, Graph, Scratch

# With more neighbours than these, a variable is in a tangle that small moves do not undo.
_NEIGHBOURS = 6
_NEIGHBOURS_FOR_THREE = 3
_CHEAPEST, _FIRST, _SECOND = range(3)


@inlined
def _variable_with(graph: Graph, key: int) -> int:
    at = key & graph.key_mask
    while graph.by_key[at] >= 0 and graph.key[graph.by_key[at]] != key:
        at = (at + 1) & graph.key_mask
    return np.int64(graph.by_key[at])  # type: ignore[return-value]


@routine
def _replacements(graph: Graph, scratch: Scratch, odds: Pointer, size: int) -> float:
    """The summed odds of the ways to replace `move[:size]`. The cheapest goes to `report`."""
    move, report, key, odd_check, total = scratch.move, scratch.report, 0, -1, 0.0
    for i in few(size):
        key ^= graph.key[move[i]]
        for k in span(graph.variable_start, move[i]):
            scratch.parity[graph.variable_check[k]] ^= 1
    for i in few(size):
        for k in span(graph.variable_start, move[i]):
            if scratch.parity[graph.variable_check[k]]:
                odd_check = graph.variable_check[k]
                scratch.parity[odd_check] = 0
    report[_CHEAPEST], report[_FIRST], report[_SECOND] = 0, -1, -1
    if odd_check < 0:
        report[_CHEAPEST] = 0 if key else cost_of_move(graph, scratch, odds, move, size)
        return total
    for edge in span(graph.check_start, odd_check):
        first = graph.check_variable[edge]
        rest = key ^ graph.key[first]
        bit = rest >> 32 & (32 * graph.key_mask + 31)
        if not graph.key_filter[bit >> 3] >> (bit & 7) & 1 or scratch.present[first]:
            continue
        second = _variable_with(graph, rest) if rest else -1
        if rest and (second < 0 or scratch.present[second]):
            continue
        move[size], move[size + 1] = first, second
        cost = cost_of_move(graph, scratch, odds, move, size + 1 + (second >= 0))
        total += math.exp(min(-cost / COST_UNIT, 30.0))
        if cost < report[_CHEAPEST]:
            report[_CHEAPEST], report[_FIRST], report[_SECOND] = cost, first, second
    return total


@routine
def _replace(graph: Graph, scratch: Scratch, odds: Pointer, size: int, solution: Pointer) -> bool:
    _replacements(graph, scratch, odds, size)
    if scratch.report[_CHEAPEST] >= -TOLERANCE or solution[SIZE] >= 2 * graph.variables:
        return False
    solution[COST] += scratch.report[_CHEAPEST]
    for i in few(size):
        scratch.present[scratch.move[i]] = 0
        solution[CLASS] ^= graph.signature[scratch.move[i]]
    for n in (scratch.report[_FIRST], scratch.report[_SECOND]):
        if n >= 0:
            scratch.present[n] = 1
            solution[CLASS] ^= graph.signature[n]
            append(solution, n)
    return True


@routine
def polish(graph: Graph, scratch: Scratch, odds: Pointer, solution: Pointer, start: int) -> None:
    """Take the small moves that lower the cost, around the variables from place `start` on."""
    mark(scratch, solution)
    at, move, neighbour = start, scratch.move, scratch.changed
    while at < solution[SIZE]:
        n, count, at = solution[HEADER + at], 0, at + 1
        if not scratch.present[n]:
            continue
        scratch.near[n] = 1
        for k in span(graph.variable_start, n):
            check = graph.variable_check[k]
            for edge in span(graph.check_start, check):
                other = graph.check_variable[edge]
                if scratch.present[other] > scratch.near[other]:  # one branch, and a rare one
                    scratch.near[other], neighbour[count] = 1, other
                    count += 1
        scratch.near[n] = 0
        for i in few(count):
            scratch.near[neighbour[i]] = 0
        for i in range(count if count <= _NEIGHBOURS else 0):
            for j in range(i + 1 if count <= _NEIGHBOURS_FOR_THREE else 1):
                if scratch.present[n]:
                    move[0], move[1], move[2] = n, neighbour[i], neighbour[max(j - 1, 0)]
                    _replace(graph, scratch, odds, 3 if j else 2, solution)
    unmark(scratch, solution, start)


@routine
def entropy(graph: Graph, scratch: Scratch, odds: Pointer, ours: Pointer, other: Pointer) -> float:
    """ln of the odds of the solutions around ours, over its own, where it differs from `other`."""
    members, total = offset(ours, HEADER), 0.0
    mark(scratch, ours)
    for i in few(other[SIZE]):
        scratch.place[other[HEADER + i]] = 0
    for i in few(ours[SIZE]):
        if scratch.place[members[i]] < 0:
            ways = 0.0
            for j in few(ours[SIZE]):
                scratch.move[0], scratch.move[1] = members[i], members[j]
                found = _replacements(graph, scratch, odds, 1 if i == j else 2)
                counted_twice = i != j and scratch.place[members[j]] < 0
                ways += math.sqrt(1 + found) - 1 if counted_twice else found
            total += math.log1p(ways)
    for i in few(other[SIZE]):
        scratch.place[other[HEADER + i]] = -1
    unmark(scratch, ours, ours[SIZE])
    return total
