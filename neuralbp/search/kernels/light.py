"""The exhaustive search: every way to explain a sector's events by a few faults.

It branches on the faults of an open check, and looks the last one up by its key. So a light error
is found whatever BP makes of it, also where checks are heavy and BP is of little use.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.prices import cost_of
from neuralbp.search.kernels.tables import Faults, Graph, Walks

#: A kept solution is a header and its elements. A sector's are preceded by a header with a count.
ROW = t.HEADER + t.MOST_LIGHT
SECTOR = ROW * (t.LIGHT_KEPT + 1)
_MOST_LOOK_UPS = 2**18
_ELEMENT, _EDGE, _END, _COUNT, _SPENT, _KEY = range(6)


@inlined
def first_with_key(faults: Faults, key: int) -> int:
    low, size = 0, faults.count
    while size > 1:
        half = size >> 1
        low, size = low + half * (faults.sorted_key[low + half - 1] < key), size - half
    return low


@inlined
def may_be_known(faults: Faults, key: int) -> bool:
    bit = key >> 20 & faults.filter_mask
    return bool(faults.filter[bit >> 3] >> (bit & 7) & 1)


@inlined
def _cost(graph: Graph, walks: Walks, odds: Pointer, element: int) -> int:
    if element < graph.variables:
        return np.int64(walks.marginal[element])  # type: ignore[return-value]
    return cost_of(max(odds[graph.faults.place[element]], np.float32(0)))


@routine
def _close(
    graph: Graph, walks: Walks, odds: Pointer, kept: Pointer, depth: int, key: int, limit: int
) -> None:
    """Keep the solutions that one more element, with this key, makes of the path."""
    faults, at = graph.faults, first_with_key(graph.faults, key)
    while at < faults.count and faults.sorted_key[at] == key:
        last, at = np.int64(faults.sorted_element[at]), at + 1
        cost, name, distinct = _cost(graph, walks, odds, last), last * last, last < faults.searched
        for i in few(depth):
            element = walks.path[t.STEP * i + _ELEMENT]
            cost, name = cost + _cost(graph, walks, odds, element), name + element * element
            distinct &= element != last
        place = offset(kept, ROW)
        for k in few(kept[t.SIZE]):
            row = offset(kept, ROW * (k + 1))
            distinct &= row[t.COST] != cost or row[t.VOTES] != name
            place = row if row[t.COST] > place[t.COST] else place
        full = kept[t.SIZE] == t.LIGHT_KEPT
        if distinct and cost <= limit and (not full or cost < place[t.COST]):
            kept[t.SIZE] += not full
            place = place if full else offset(kept, ROW * kept[t.SIZE])
            place[t.SIZE], place[t.COST], place[t.VOTES] = depth + 1, cost, name
            for i in few(depth):
                place[t.HEADER + i] = walks.path[t.STEP * i + _ELEMENT]
            place[t.HEADER + depth] = last


@inlined
def class_of(graph: Graph, row: Pointer) -> int:
    signature = 0
    for i in few(2 * row[t.SIZE]):
        n = graph.faults.ends[2 * graph.faults.place[row[t.HEADER + (i >> 1)]] + (i & 1)]
        signature ^= graph.signature[n] if n >= 0 else 0
    return signature


@inlined
def _flip(faults: Faults, walks: Walks, element: int) -> None:
    for k in span(faults.element_start, element):
        walks.odd[faults.element_check[k]] ^= 1


@inlined
def _branch(faults: Faults, checks: Pointer, here: Pointer) -> None:
    """On the open check with the fewest elements."""
    here[_EDGE], here[_END] = 0, 1 << 40
    for i in few(here[_COUNT]):
        start, end = faults.check_start[checks[i]], faults.check_start[checks[i] + 1]
        if end - start < here[_END] - here[_EDGE]:
            here[_EDGE], here[_END] = start, end


@inlined
def add_event(graph: Graph, walks: Walks, count: int, check: int) -> int:
    """List an event for `list_light`. Return their number, which stops once it is too large."""
    walks.light_open[count] = check
    return min(count + 1, t.MOST_LIGHT * graph.faults.heaviest + 1)


@routine
def list_light(
    graph: Graph, walks: Walks, odds: Pointer, count: int, kept: Pointer, most: int, limit: int
) -> None:
    """Keep the cheapest ways to explain the listed events by at most so many elements."""
    faults, here, room = graph.faults, walks.path, (t.MOST_LIGHT + 1) * graph.faults.heaviest + 1
    kept[t.SIZE] = key = 0
    if not 0 < count <= most * faults.heaviest:
        return
    for i in few(count):
        key ^= faults.check_key[walks.light_open[i]]
    for i in few(count):
        walks.odd[walks.light_open[i]] = 1
    depth, look_ups, here[_COUNT], here[_SPENT], here[_KEY] = np.int64(0), 0, count, 0, key
    if may_be_known(faults, key):
        _close(graph, walks, odds, kept, depth, key, limit)
    _branch(faults, walks.light_open, here)
    while True:
        here = offset(walks.path, t.STEP * depth)
        if here[_EDGE] == here[_END] or look_ups > _MOST_LOOK_UPS or most < 2:
            if depth == 0:
                break
            depth -= 1
            _flip(faults, walks, walks.path[t.STEP * depth + _ELEMENT])
            continue
        if depth == most - 2:
            for edge in range(here[_EDGE], here[_END]):
                key = here[_KEY] ^ faults.key[faults.check_element[edge]]
                if may_be_known(faults, key):
                    here[_ELEMENT] = faults.check_element[edge]
                    _close(graph, walks, odds, kept, depth + 1, key, limit)
            look_ups, here[_EDGE] = look_ups + here[_END] - here[_EDGE], here[_END]
            continue
        element = here[_ELEMENT] = np.int64(faults.check_element[here[_EDGE]])
        here[_EDGE], count, there = here[_EDGE] + 1, here[_COUNT], offset(here, t.STEP)
        for k in span(faults.element_start, element):
            count += 1 - 2 * np.int64(walks.odd[faults.element_check[k]])
        spent, key = (
            here[_SPENT] + _cost(graph, walks, odds, element),
            here[_KEY] ^ faults.key[element],
        )
        look_ups += 1
        if not 0 < count <= (most - 1 - depth) * faults.heaviest or spent > limit:
            continue
        if may_be_known(faults, key):
            _close(graph, walks, odds, kept, depth + 1, key, limit)
        _flip(faults, walks, element)
        before, count = offset(walks.light_open, depth * room), 0
        after = offset(before, room)
        for i in few(here[_COUNT]):
            after[count] = before[i]
            count += walks.odd[before[i]]
        for k in span(faults.element_start, element):
            after[count] = faults.element_check[k]
            count += walks.odd[faults.element_check[k]]
        depth, there[_COUNT], there[_SPENT], there[_KEY] = depth + 1, count, spent, key
        _branch(faults, after, there)
    for i in few(walks.path[_COUNT]):
        walks.odd[walks.light_open[i]] = 0
