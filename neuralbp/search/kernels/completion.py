"""Completing a decision that misses some checks, by localized statistics decoding (LSD).

A cluster grows from an unsatisfied check along the variables that BP is least sure of, with
Gaussian elimination on the way, until flipping some of them satisfies all of its checks.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels.lanes import LANES, lowest_bit
from neuralbp.search.kernels.tables import Elimination, Graph

_FAILURES = 2  # clusters that may outgrow the limit before the rest is left as it is
_BAR = 128 << 32  # the first bar on the keys in the heap, about an LLR of 3


@inlined
def _push(heap: Pointer, at: int, key: int) -> None:
    while at and heap[(at - 1) >> 1] > key:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at] = key


@inlined
def _pop(heap: Pointer, left: int) -> int:
    top, key, at = heap[0], heap[left], 0
    while 2 * at + 1 < left:
        child = 2 * at + 1
        child += heap[child + 1] < heap[child]
        if heap[child] >= key:
            break
        heap[at], at = heap[child], child
    heap[at] = key
    return np.int64(top)  # type: ignore[return-value]


@routine
def _eliminate(graph: Graph, space: Elimination, variable: int, rows: int, words: int) -> bool:
    """Add a column to the cluster, and say whether that brings its syndrome into the span.

    `transform` maps the cluster's checks to coordinates in which each pivot is a unit vector.
    """
    target, free = space.vectors, offset(space.vectors, words)
    column, used, pivot = offset(space.vectors, 2 * words), (rows + 63) >> 6, -1
    for i in few(used):
        word = 0
        for k in span(graph.variable_start, variable):
            word ^= space.transform[space.row[graph.variable_check[k]] * words + i]
        column[i] = word
        if word & free[i]:
            pivot = 64 * i + lowest_bit(word & free[i])
    space.steps[0] += 8
    if pivot < 0:
        return False
    at, bit = pivot >> 6, 1 << (pivot & 63)
    space.pivot[pivot] = variable
    free[at] ^= bit
    column[at] ^= bit
    for row in few(rows):
        if space.transform[row * words + at] & bit:
            for i in few(used):
                space.transform[row * words + i] ^= column[i]
    space.steps[0] += rows >> 2
    hit, outside = -np.int64(target[at] & bit != 0), 0
    for i in few(used):
        target[i] ^= column[i] & hit
        outside |= target[i] & free[i]
    return outside == 0


@routine
def _grow(graph: Graph, space: Elimination, beliefs: Pointer, seed: int, limit: int) -> int:
    """The number of checks in the cluster, negated if it could not be solved within `limit`."""
    words = (limit + 63) >> 6
    target, free = space.vectors, offset(space.vectors, words)
    for i in few(2 * words):
        space.vectors[i] = 0
    space.row[seed], space.check[0] = 0, seed
    rows, opened, queued, seen, variable, solved, full = 1, 0, 0, 0, -1, False, False
    priced, waiting, bar = 0, 0, _BAR
    while not full:
        for row in range(opened, rows):
            check, at, bit = space.check[row], row >> 6, 1 << (row & 63)
            for i in few(words):
                space.transform[row * words + i] = 0
            space.transform[row * words + at] = bit
            free[at] |= bit
            target[at] |= bit * space.residual[check]
            for edge in span(graph.check_start, check):
                n = space.seen[seen] = graph.check_variable[edge]
                seen += 1 - space.queued[n]
                space.queued[n] = 1
        opened = rows
        solved = variable >= 0 and _eliminate(graph, space, variable, rows, words)
        if solved:
            break
        # Most variables are too sure ever to be taken, and wait outside the heap.
        for i in range(priced, seen):
            n = space.seen[i]
            cost = np.int64(beliefs[LANES * n]) * (1 - 2 * space.chosen[n])
            space.waiting[waiting + i - priced] = (cost << 32) + n
        first, waiting, priced = waiting, waiting + seen - priced, seen
        while waiting and (first < waiting or not queued):
            if first == waiting:
                first, bar = 0, bar + max(_BAR, bar >> 1)
            kept = first
            for i in range(first, waiting):
                key = space.waiting[kept] = space.waiting[i]
                if key < bar:
                    _push(space.heap, queued, key)
                    queued += 1
                else:
                    kept += 1
            first = waiting = kept
        if not queued:
            break
        queued -= 1
        variable = _pop(space.heap, queued) & 0xFFFFFFFF
        for k in span(graph.variable_start, variable):
            check = graph.variable_check[k]
            full |= space.row[check] < 0 and rows == limit
            if space.row[check] < 0 and not full:
                space.row[check], space.check[rows] = rows, check
                rows += 1
    for i in few(seen):
        space.queued[space.seen[i]] = 0
    space.steps[0] += seen
    return rows if solved else -rows


@routine
def complete(
    graph: Graph,
    space: Elimination,
    beliefs: Pointer,
    syndrome: Pointer,
    limit: int,
    members: Pointer,
    size: int,
) -> int:
    """Change a list of variables so that it satisfies more checks, and return its new size."""
    residual, failures = space.residual, 0
    for check in range(graph.checks):
        residual[check] = syndrome[check]
    for i in few(size):
        n = members[i]
        space.chosen[n] = 1
        for k in span(graph.variable_start, n):
            residual[graph.variable_check[k]] ^= 1
    for seed in range(graph.checks):
        if not residual[seed] or failures == _FAILURES:
            continue
        rows = _grow(graph, space, beliefs, seed, limit)
        failures += rows < 0
        for row in few(abs(rows)):
            space.row[space.check[row]] = -1
            residual[space.check[row]] &= rows < 0
            if rows > 0 and space.vectors[row >> 6] >> (row & 63) & 1:
                n = space.pivot[row]
                space.chosen[n] ^= 1
                members[size] = n
                size += space.chosen[n]
        if size > graph.variables:  # the list must not fill up with stale entries
            size = _chosen_once(space, members, size, np.int64(1))
    return _chosen_once(space, members, size, np.int64(0))


@routine
def _chosen_once(space: Elimination, members: Pointer, size: int, mark: int) -> int:
    kept = 0
    for i in few(size):
        n = members[i]
        members[kept] = n
        kept += space.chosen[n]
        space.chosen[n] = 0
    for i in range(kept):
        space.chosen[members[i]] = mark
    return kept
