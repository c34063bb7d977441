"""Improving a solution with the parts of another that are better.

Two decisions differ in clusters that share no check, so each can be taken or left on its own.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels.cost import TOLERANCE, append, cost_of_move, leads, mark, unmark
from neuralbp.search.kernels.moves import polish
from neuralbp.search.kernels.tables import CLASS, COST, HEADER, SIZE, UNSOLVED, Graph, Scratch

# Entries of `Scratch.report` after a merge. Polishing uses those before them.
OTHER_CLASS, BROKEN, LARGEST = range(3, 6)
_REFUSED, _JOINED = 1, 2


@inlined
def _root(label: Pointer, at: int) -> int:
    while label[at] != at:
        label[at] = label[label[at]]
        at = label[at]
    return at


@inlined
def _join(scratch: Scratch, a: int, b: int) -> None:
    """Unite two clusters. `following` leads round each cluster in a ring."""
    a, b = _root(scratch.label, a), _root(scratch.label, b)
    if a != b:
        scratch.label[max(a, b)] = min(a, b)
        scratch.following[a], scratch.following[b] = scratch.following[b], scratch.following[a]


@routine
def _find_clusters(graph: Graph, scratch: Scratch, target: Pointer, source: Pointer) -> int:
    """List the variables on which two solutions differ, joined by their checks."""
    count = 0
    for i in few(source[SIZE]):
        n = scratch.changed[count] = source[HEADER + i]
        scratch.near[n] = 1
        count += 1 - scratch.present[n]
    for i in few(target[SIZE]):
        n = scratch.changed[count] = target[HEADER + i]
        count += 1 - scratch.near[n]
    for i in few(source[SIZE]):
        scratch.near[source[HEADER + i]] = 0
    for i in few(count):
        n = scratch.changed[i]
        scratch.label[i] = scratch.following[i] = scratch.place[n] = i
        scratch.waiting[i] = 0
        for k in span(graph.variable_start, n):
            check = graph.variable_check[k]
            if scratch.owner[check] >= 0:
                _join(scratch, i, scratch.owner[check])
            scratch.owner[check] = i
            scratch.parity[check] ^= 1
    return count


@routine
def _join_by_pairs(graph: Graph, scratch: Scratch, count: int) -> None:
    """Clusters that are too costly alone may pay together, if pairs lie across them."""
    for i in few(count):
        n = scratch.changed[i]
        if scratch.waiting[_root(scratch.label, i)] and leads(graph, n):
            for k in span(graph.pair_start, n):
                j = scratch.place[graph.partner[k]]
                if j >= 0 and scratch.present[n] == scratch.present[graph.partner[k]]:
                    ours, theirs = _root(scratch.label, i), _root(scratch.label, j)
                    if ours != theirs and scratch.waiting[theirs]:
                        _join(scratch, ours, theirs)
                        scratch.waiting[min(ours, theirs)] = _JOINED


@routine
def _try_cluster(
    graph: Graph, scratch: Scratch, odds: Pointer, target: Pointer, first: int, any_class: bool
) -> bool:
    at, size, signature, final, odd, solved = first, 0, 0, 0, 0, 0
    while size == 0 or at != first:
        n = scratch.move[size] = scratch.changed[at]
        at, size, signature = scratch.following[at], size + 1, signature ^ graph.signature[n]
        final |= graph.final[n]
        for k in span(graph.variable_start, n):
            check = graph.variable_check[k]
            scratch.owner[check] = -1
            if scratch.parity[check]:
                scratch.parity[check], odd = 0, odd + 1
                solved += 1 if target[UNSOLVED] and scratch.residual[check] else -1
    if any_class:
        scratch.report[BROKEN] |= solved < 0
        scratch.report[LARGEST] = max(scratch.report[LARGEST], size)
    # Near a window's open end, small clusters flip observables, and none of them is a rival.
    other_class = signature != 0 and final != 0
    if solved < 0 or (other_class and not any_class):
        return False
    cost, rival = cost_of_move(graph, scratch, odds, scratch.move, size), scratch.rival
    if other_class and not odd:
        scratch.report[OTHER_CLASS] = 1
        if rival[SIZE] == 0 or abs(cost) < rival[COST]:
            rival[SIZE], rival[COST] = size, abs(cost)
            for i in few(size):
                rival[HEADER + i] = scratch.move[i]
    if solved == 0 and cost >= -TOLERANCE:
        scratch.waiting[first] = 0 if odd else _REFUSED
        return False
    target[COST] += cost
    target[CLASS] ^= signature
    target[UNSOLVED] -= solved
    for i in few(size):
        scratch.present[scratch.move[i]] ^= 1
    return True


@routine
def merge(
    graph: Graph, scratch: Scratch, odds: Pointer, target: Pointer, source: Pointer, any_class: bool
) -> bool:
    """Take the clusters of `source` that satisfy more checks or cost less; say if there were any.

    While `target` leaves checks unsatisfied, `scratch.residual` must hold them. With `any_class`,
    clusters may change the logical class, and the scratch's `report` and `rival` are renewed.
    """
    mark(scratch, target)
    count, old, improved = _find_clusters(graph, scratch, target, source), target[SIZE], False
    if any_class:
        scratch.rival[SIZE] = 0
        scratch.report[OTHER_CLASS] = scratch.report[BROKEN] = scratch.report[LARGEST] = 0
    for joined in range(2):
        for i in few(count):
            if scratch.label[i] == i and (not joined or scratch.waiting[i] == _JOINED):
                improved |= _try_cluster(graph, scratch, odds, target, i, any_class)
        if not joined:
            _join_by_pairs(graph, scratch, count)
    for i in few(count):
        n = scratch.changed[i]
        scratch.place[n] = -1
        if scratch.present[n]:
            append(target, n)
    new = unmark(scratch, target, old)
    if improved:
        polish(graph, scratch, odds, target, new)
    return improved


@routine
def apply_rival(graph: Graph, scratch: Scratch, odds: Pointer, solution: Pointer) -> None:
    """Move a solution to the other class that the last merge came across."""
    move, size, old = offset(scratch.rival, HEADER), scratch.rival[SIZE], solution[SIZE]
    mark(scratch, solution)
    solution[COST] += cost_of_move(graph, scratch, odds, move, size)
    for i in few(size):
        scratch.present[move[i]] ^= np.uint8(1)
        solution[CLASS] ^= graph.signature[move[i]]
        append(solution, move[i])
    polish(graph, scratch, odds, solution, unmark(scratch, solution, old))
