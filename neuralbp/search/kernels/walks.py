"""Walks: a depth-first search for a few variables whose flip improves a solution, or rivals it.

A walk flips one variable after another, each at a check that those before it have left open. It
*closes* when no check is open. A member of the solution that it drops pays for the variables that
it adds, and an open check is charged its price in advance, so a walk that costs more than its
limit ends at once. The work therefore follows the faults, and not the size of the graph.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.tables import Graph, Walks

#: Added to the cost of a variable that a walk cannot add: a member, or one that it has flipped.
BLOCKED = 1 << 28
#: Below every cost, so that a walk under this limit only unwinds.
_NEVER = -(1 << 30)
#: A gain smaller than this is rounding.
_LEAST_GAIN = 16
_LOW = 0xFFFFFFFF


@inlined
def retoll(walks: Walks, check: int) -> None:
    """What opening a check costs: its price, unless a member or an unexplained event is there."""
    price = np.int64(walks.price[check])
    with_member = min(price, -price - walks.fuel_at[check]) if walks.members_at[check] else price
    toll = -price - (price >> 1) if walks.unexplained[check] else with_member
    walks.toll[check] = -toll if walks.odd[check] else toll


@routine
def count_member(graph: Graph, walks: Walks, n: int, sign: int) -> None:
    """Let the checks of a variable know that it has become a member, or with −1 that it is none."""
    fuel = sign * walks.fuel[n]
    for k in span(graph.variable_start, n):
        check = graph.variable_check[k]
        walks.members_at[check] += sign
        walks.fuel_at[check] += fuel
        walks.holder[check] ^= n
        retoll(walks, check)


@inlined
def prices_of(graph: Graph, walks: Walks, n: int) -> int:
    total = 0
    for k in span(graph.variable_start, n):
        total += walks.price[graph.variable_check[k]]
    return total


@routine
def flip_member(graph: Graph, walks: Walks, n: int) -> None:
    """Add a variable to the solution, or drop it."""
    if not walks.member[n]:
        walks.gain[n] = walks.cost[n]
        walks.fuel[n] = walks.cost[n] - prices_of(graph, walks, n)
        walks.members[walks.counts[t.LISTED]] = n
        walks.counts[t.LISTED] += 1 - walks.listed[n]
        walks.listed[n] = 1
    walks.member[n] ^= 1
    walks.cost[n] ^= BLOCKED
    count_member(graph, walks, n, 2 * np.int64(walks.member[n]) - 1)


@inlined
def _insert(stack: Pointer, floor: int, top: int, cost: int, n: int) -> int:
    """The cheapest step lies on top."""
    entry, at = (cost << 32) + n, top
    while at > floor and stack[at - 1] < entry:
        stack[at], at = stack[at - 1], at - 1
    stack[at] = entry
    return top + 1


@inlined
def _tolls(toll: Pointer, row: Pointer, first: int) -> int:
    return np.int64(toll[row[first]]) + toll[row[first + 1]]


@routine
def _push_steps(graph: Graph, walks: Walks, check: int, spent: int, limit: int, floor: int) -> int:
    """List the ways to close a check within the limit. Return the new top of the stack."""
    toll, cost, stack, width, top = walks.toll, walks.cost, walks.stack, graph.row_width, floor
    for edge in span(graph.check_start, check):
        n = np.int64(graph.check_variable[edge])
        row = offset(graph.rows, n * width)
        total = spent + cost[n] + _tolls(toll, row, 0)
        if width > 2:
            total += _tolls(toll, row, 2)
            if width > 4:
                total += _tolls(toll, row, 4)
                if graph.heaviest > width:
                    for k in range(graph.variable_start[n] + width, graph.variable_start[n + 1]):
                        total += toll[graph.variable_check[k]]
        if total <= limit:
            top = _insert(stack, floor, top, total, n)
    if walks.members_at[check] == 1:
        top = _insert(stack, floor, top, spent, np.int64(walks.holder[check]))
    elif walks.members_at[check]:
        for edge in span(graph.check_start, check):
            if walks.member[graph.check_variable[edge]] == 1:
                top = _insert(stack, floor, top, spent, np.int64(graph.check_variable[edge]))
    return top


@inlined
def _flip_checks(graph: Graph, walks: Walks, n: int) -> int:
    change = 0
    for k in span(graph.variable_start, n):
        check = graph.variable_check[k]
        change += walks.toll[check]
        walks.toll[check] = -walks.toll[check]
        walks.odd[check] ^= 1
    return change


@inlined
def _odd_tolls(graph: Graph, walks: Walks, n: int) -> int:
    total = 0
    for k in span(graph.variable_start, n):
        total += walks.toll[graph.variable_check[k]] * walks.odd[graph.variable_check[k]]
    return total


@inlined
def _step(graph: Graph, walks: Walks, n: int) -> int:
    """Flip a variable, and return what that adds to the cost of the walk."""
    if walks.member[n]:
        change = _odd_tolls(graph, walks, n) - walks.gain[n]
        walks.member[n] = 2
        count_member(graph, walks, n, np.int64(-1))
        change -= _odd_tolls(graph, walks, n)
    else:
        change = np.int64(walks.cost[n])
        walks.cost[n] ^= BLOCKED
    return change + _flip_checks(graph, walks, n)


@inlined
def _step_back(graph: Graph, walks: Walks, n: int) -> None:
    _flip_checks(graph, walks, n)
    if walks.member[n]:
        walks.member[n] = 1
        count_member(graph, walks, n, np.int64(1))
    else:
        walks.cost[n] ^= BLOCKED


@inlined
def _list_open(graph: Graph, walks: Walks, depth: int, n: int) -> int:
    before, after = (
        offset(walks.open, (depth - 1) * t.MOST_OPEN),
        offset(walks.open, depth * t.MOST_OPEN),
    )
    count = 0
    for i in few(walks.path[t.STEP * (depth - 1) + t.OPEN]):
        after[count] = before[i]
        count += walks.odd[before[i]]
    for k in span(graph.variable_start, n):
        check = after[count] = graph.variable_check[k]
        count = min(count + (walks.odd[check] > walks.unexplained[check]), t.MOST_OPEN)
    return count


@inlined
def _next_check(walks: Walks, depth: int, count: int) -> int:
    """One where a member can be dropped, or else the one that was opened last."""
    checks, best = offset(walks.open, depth * t.MOST_OPEN), 0
    for i in few(count):
        best = max(best, i + t.MOST_OPEN * (walks.members_at[checks[i]] > 0))
    return np.int64(checks[best & t.MOST_OPEN - 1])  # type: ignore[return-value]


@inlined
def _is_new(walks: Walks, key: int, spent: int) -> bool:
    """Whether no walk has reached these open checks, in this class, for as little."""
    entry = offset(walks.visited, 2 * (key >> 8 & t.VISITED - 1))
    key += walks.counts[t.EPOCH]
    if entry[0] == key and entry[1] <= spent:
        return False
    entry[0], entry[1] = key, spent
    return True


@inlined
def _keep(walks: Walks, depth: int, kept: Pointer) -> None:
    kept[t.SIZE] = depth
    for i in few(depth):
        kept[t.HEADER + i] = walks.path[t.STEP * (i + 1) + t.VARIABLE]


@routine
def _note_loop(graph: Graph, walks: Walks, depth: int) -> bool:
    """Say if a closed walk improves the solution. If not, it is a rival or an alternative."""
    change, signature, final = 0, 0, 0
    for i in few(depth):
        n = walks.path[t.STEP * (i + 1) + t.VARIABLE]
        change += (walks.cost[n] ^ BLOCKED) * (-1 if walks.member[n] else 1)
        signature, final = signature ^ graph.signature[n], final | graph.final[n]
    if change < -_LEAST_GAIN:
        return True
    if signature and final:
        place = walks.rivals
        for k in few(t.RIVALS):
            rival = offset(walks.rivals, k * t.WALK)
            if rival[t.SIZE] and rival[t.CLASS] == signature:
                place = rival
                break
            place = rival if rival[t.COST] > place[t.COST] else place
        if change < place[t.COST]:
            place[t.CLASS], place[t.COST] = signature, change
            _keep(walks, depth, place)
    elif graph.pairs:
        for i in few(depth):
            n = walks.path[t.STEP * (i + 1) + t.VARIABLE]
            if not walks.member[n] and change < walks.excess[n]:
                walks.alternatives[walks.counts[t.ALTERNATIVES]] = n
                walks.counts[t.ALTERNATIVES] += walks.excess[n] == t.NO_EXCESS
                walks.excess[n] = max(change, 0)
    return False


@routine
def walk(graph: Graph, walks: Walks, start: int, from_check: bool, limit: int, most: int) -> int:
    """Walk from a variable, or from an unexplained check, for at most so many steps.

    A walk that explains the check, or that lowers the cost, is made part of the solution.

    Returns:
        `CHANGED` if one was, else `CUT_SHORT` if steps ran out, else `EXHAUSTED`.
    """
    path, stack, found, counts = walks.path, walks.stack, walks.found, walks.counts
    depth, top, steps, outcome, found[t.SIZE] = 0, 1, 0, t.EXHAUSTED, 0
    path[t.SPENT] = path[t.HASH] = path[t.DROPPED] = path[t.FLOOR] = 0
    path[t.OPEN], stack[0] = from_check, (_NEVER << 32) + start
    if from_check:
        walks.open[0], walks.odd[start], walks.unexplained[start] = start, 1, 0
        counts[t.EPOCH] += 1
        top = _push_steps(graph, walks, start, np.int64(0), limit, np.int64(0))
    while True:
        here = offset(path, t.STEP * depth)
        if top == here[t.FLOOR] or stack[top - 1] >> 32 > limit:
            if depth == 0:
                break
            top, depth = here[t.FLOOR], depth - 1
            _step_back(graph, walks, here[t.VARIABLE])
            continue
        top, depth, n = top - 1, depth + 1, stack[top - 1] & _LOW
        spent = here[t.SPENT] + _step(graph, walks, n)
        count, there = _list_open(graph, walks, depth, n), offset(here, t.STEP)
        there[t.VARIABLE], there[t.SPENT], there[t.OPEN], there[t.FLOOR] = n, spent, count, top
        there[t.HASH] = here[t.HASH] ^ graph.key[n]
        there[t.DROPPED] = here[t.DROPPED] + (walks.marginal[n] if walks.member[n] else 0)
        if spent > limit and (from_check or depth > 1):
            continue
        if count == 0:
            if from_check or _note_loop(graph, walks, depth):
                _keep(walks, depth, found)
                limit = spent - 1 if from_check else _NEVER
        elif steps == most or count == t.MOST_OPEN or depth == t.LONGEST_WALK:
            outcome, limit = t.CUT_SHORT, _NEVER if steps == most else limit
        elif depth == 1 or _is_new(walks, there[t.HASH], spent):
            steps += 1
            counts[t.REACH] = max(counts[t.REACH], there[t.DROPPED])
            counts[t.SLACK] = max(counts[t.SLACK], -spent)
            top = _push_steps(graph, walks, _next_check(walks, depth, count), spent, limit, top)
    counts[t.STEPS] += steps
    if from_check:
        walks.odd[start], walks.unexplained[start] = 0, 1
        retoll(walks, start)
    for i in few(found[t.SIZE]):
        n = found[t.HEADER + i]
        for k in span(graph.variable_start, n):
            walks.unexplained[graph.variable_check[k]] ^= 1
        flip_member(graph, walks, n)
    return t.CHANGED if found[t.SIZE] else outcome
