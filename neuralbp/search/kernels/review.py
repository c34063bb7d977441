"""After a leg: what the exhaustive search and the walks make of the best solution so far.

Legs that agree can share a blind spot. These two searches do not use BP, and have none of its.
"""

import math

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.classes import absorb, copy
from neuralbp.search.kernels.cost import append, pairing_gain
from neuralbp.search.kernels.judging import EVENTS, LEGS, record_walks
from neuralbp.search.kernels.light import ROW, SECTOR, add_event, class_of, list_light
from neuralbp.search.kernels.local import begin, finish, search_locally
from neuralbp.search.kernels.merging import BROKEN, LARGEST, OTHER_CLASS
from neuralbp.search.kernels.prices import weigh_all
from neuralbp.search.kernels.tables import Graph, Legs, Walks, Weights
from neuralbp.search.kernels.walks import flip_member

_LIGHT_MARGIN = 4.0  # light solutions that cost this much more than the best are still rivals


@routine
def _toggle(solution: Pointer, n: int) -> None:
    for i in few(solution[t.SIZE]):
        if solution[t.HEADER + i] == n:
            solution[t.SIZE] -= 1
            solution[t.HEADER + i] = solution[t.HEADER + solution[t.SIZE]]
            return
    append(solution, n)


@routine
def _add_elements(graph: Graph, solution: Pointer, row: Pointer) -> None:
    for i in few(2 * row[t.SIZE]):
        n = np.int64(graph.faults.ends[2 * graph.faults.place[row[t.HEADER + (i >> 1)]] + (i & 1)])
        if n >= 0:
            _toggle(solution, n)


@routine
def _joint_cost(graph: Graph, walks: Walks, odds: Pointer, first: Pointer, rest: Pointer) -> int:
    """Of a light solution of sector 0 with the one of sector 1 that suits it best.

    That one's number goes to `VOTES`, and their class to `CLASS`.
    """
    first[t.VOTES], first[t.CLASS], cost = 0, class_of(graph, first), 0.0
    for i in few(first[t.SIZE]):
        cost -= math.log(max(odds[graph.faults.place[first[t.HEADER + i]]], 1e-38))
    for i in few(first[t.SIZE] if rest[t.SIZE] else 0):
        n = first[t.HEADER + i]
        for k in span(graph.pair_start, n):
            walks.heard[graph.partner[k]] += min(max(pairing_gain(graph, odds, n, k), 0.0), 1e37)
    highest = 0.0 if rest[t.SIZE] else 1.0
    for number in range(1, rest[t.SIZE] + 1):
        row, product = offset(rest, ROW * number), 1.0
        for i in few(row[t.SIZE]):
            n = row[t.HEADER + i]
            product *= np.float64(odds[graph.own[n]]) * (1.0 + walks.heard[n])
        if product > highest:
            first[t.VOTES], highest = number, product
    for i in few(first[t.SIZE] if rest[t.SIZE] else 0):
        for k in span(graph.pair_start, first[t.HEADER + i]):
            walks.heard[graph.partner[k]] = 0
    return int((cost - math.log(highest)) * t.WALK_UNIT)


@routine
def _try_light(
    graph: Graph, legs: Legs, odds: Pointer, most: int, best: Pointer, syndrome: Pointer
) -> bool:
    """Absorb the likeliest light solution, and the likeliest of another class."""
    walks, stride, changed = legs.walks, legs.queue.stride, False
    cost = 1e6 if best[t.UNSOLVED] else max(best[t.COST] / t.COST_UNIT, 0.0) + _LIGHT_MARGIN
    first, rest, decision = walks.light, offset(walks.light, SECTOR), walks.solution
    for sector in few(2):
        count = np.int64(0)
        for check in range(graph.sector_check[sector], graph.sector_check[sector + 1]):
            if syndrome[check]:
                count = add_event(graph, walks, count, np.int64(check))
        kept = offset(walks.light, sector * SECTOR)
        list_light(graph, walks, odds, count, kept, most, int(cost * t.WALK_UNIT))
    if first[t.SIZE] == 0:
        first, rest = rest, first
    for number in range(1, first[t.SIZE] + 1):
        row = offset(first, ROW * number)
        row[t.COST] = _joint_cost(graph, walks, odds, row, rest)
    for _ in few(2):
        chosen = first
        first[t.COST] = t.NO_EXCESS
        for number in range(1, first[t.SIZE] + 1):
            row = offset(first, ROW * number)
            chosen = row if row[t.COST] < chosen[t.COST] else chosen
        if chosen[t.COST] == t.NO_EXCESS:
            break
        decision[t.SIZE] = 0
        _add_elements(graph, decision, chosen)
        if chosen[t.VOTES]:
            _add_elements(graph, decision, offset(rest, ROW * chosen[t.VOTES]))
        changed |= absorb(graph, legs.scratch, odds, best, stride, syndrome, decision)
        for number in range(1, first[t.SIZE] + 1):
            row = offset(first, ROW * number)
            row[t.COST] = t.NO_EXCESS if row[t.CLASS] == chosen[t.CLASS] else row[t.COST]
    return changed


@inlined
def _enter(graph: Graph, legs: Legs, best: Pointer, reviewed: Pointer) -> int:
    """Hand a solution to the walks, its new members last. Return the place of those, or −1."""
    near, old = legs.scratch.near, 0
    for i in range(reviewed[t.SIZE]):
        near[reviewed[t.HEADER + i]] = 1
    for i in few(best[t.SIZE]):
        old += near[best[t.HEADER + i]]
    for seen in few(2 if old < best[t.SIZE] else 0):
        for i in few(best[t.SIZE]):
            if near[best[t.HEADER + i]] != seen:
                flip_member(graph, legs.walks, best[t.HEADER + i])
    for i in range(reviewed[t.SIZE]):
        near[reviewed[t.HEADER + i]] = 0
    return old if old < best[t.SIZE] else -1


@routine
def _walk_around(
    graph: Graph, weights: Weights, legs: Legs, odds: Pointer, best: Pointer, syndrome: Pointer
) -> bool:
    """Walk from the members that are new since the last time, and absorb what that finds."""
    walks, scratch, stride = legs.walks, legs.scratch, legs.queue.stride
    reviewed = offset(best, (t.CLASSES + 1) * stride)
    first = _enter(graph, legs, best, reviewed)
    if first < 0:
        return False
    search_locally(graph, walks, odds, weights.near, weights.review, first)
    finish(graph, walks, walks.solution)
    changed = absorb(graph, scratch, odds, best, stride, syndrome, walks.solution)
    for k in range(t.RIVALS):
        rival = offset(walks.rivals, k * t.WALK)
        if rival[t.SIZE]:
            copy(walks.other, walks.solution)
            for i in few(rival[t.SIZE]):
                _toggle(walks.other, rival[t.HEADER + i])
            changed |= absorb(graph, scratch, odds, best, stride, syndrome, walks.other)
    copy(reviewed, best)
    return bool(changed)


@routine
def review(
    graph: Graph,
    weights: Weights,
    legs: Legs,
    odds: Pointer,
    owner: int,
    best: Pointer,
    syndrome: Pointer,
    history: Pointer,
) -> bool:
    """Say whether any class's solution changed. `owner` names the odds, which may be a shot's."""
    walks, report, changed = legs.walks, legs.scratch.report, False
    most = weights.light_faults
    # Many events and a long answer: such a shot is not light, and trying costs a quarter of a leg.
    heavy = history[EVENTS] > most * graph.faults.heaviest and best[t.SIZE] > 4 * most
    light = most > 0 and history[LEGS] == 0 and not heavy
    walk = weights.review.steps > 0 and history[EVENTS] <= weights.review.most_events
    if not (light or walk):
        return False
    if walks.counts[t.OWNER] != owner:
        weigh_all(graph, walks, odds)
        walks.counts[t.OWNER] = owner
    of_the_leg = report[OTHER_CLASS], report[BROKEN], report[LARGEST]
    if light:
        changed |= _try_light(graph, legs, odds, most, best, syndrome)
    if walk and not best[t.UNSOLVED]:
        begin(walks)
        changed |= _walk_around(graph, weights, legs, odds, best, syndrome)
        record_walks(history, walks)
    report[OTHER_CLASS], report[BROKEN], report[LARGEST] = of_the_leg
    return changed
