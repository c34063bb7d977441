"""The local search: walks explain a shot's events, improve the solution, and look for rivals."""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.prices import discount, forget_discounts
from neuralbp.search.kernels.tables import Graph, Reach, Walks
from neuralbp.search.kernels.walks import BLOCKED, flip_member, retoll, walk

#: The limits of the walks that explain events, in eighths of the usual cost of a variable.
_ROUNDS = (4, 8, 13, 19, 26)


@inlined
def light_up(walks: Walks, check: int) -> None:
    """Add a detection event that is still to be explained, or take one away."""
    walks.unexplained[check] ^= 1
    walks.events[walks.counts[t.EVENTS]] = check
    walks.counts[t.EVENTS] += 1
    retoll(walks, check)


@routine
def begin(walks: Walks) -> None:
    for i in range(t.EVENTS, t.COUNTERS):
        walks.counts[i] = 0
    for k in range(t.RIVALS):
        walks.rivals[k * t.WALK + t.SIZE], walks.rivals[k * t.WALK + t.COST] = 0, t.NO_EXCESS


@routine
def finish(graph: Graph, walks: Walks, solution: Pointer) -> None:
    """Write out the members, and leave `walks` as it was before `begin`."""
    forget_discounts(walks)
    size = 0
    for i in few(walks.counts[t.LISTED]):
        n = solution[t.HEADER + size] = walks.members[i]
        if walks.member[n]:
            flip_member(graph, walks, n)
            size += 1
        walks.listed[n] = 0
    solution[t.SIZE] = size
    for i in few(walks.counts[t.EVENTS]):
        if walks.unexplained[walks.events[i]]:
            walks.unexplained[walks.events[i]] = 0
            retoll(walks, walks.events[i])


@routine
def _explain(graph: Graph, walks: Walks, sector: int, most: int) -> bool:
    """Explain a sector's events by ever longer walks, and say whether that was enough."""
    low, high = graph.sector_check[sector], graph.sector_check[sector + 1]
    for eighths in _ROUNDS:
        limit, left = eighths * walks.counts[t.USUAL_COST] >> 3, False
        for i in few(walks.counts[t.EVENTS]):
            check = np.int64(walks.events[i])
            if walks.unexplained[check] and low <= check < high:
                outcome = walk(graph, walks, check, np.bool_(True), limit, most)
                if outcome == t.CUT_SHORT:
                    return False
                left |= outcome != t.CHANGED
        if not left:
            return True
    return False


@routine
def _value_members(
    graph: Graph, walks: Walks, reach: Reach, first: int, low: int, high: int
) -> None:
    """Let walks spend more than a member costs, so that they also reach rivals that cost more."""
    for i in range(first, walks.counts[t.LISTED]):
        n = walks.members[i]
        if walks.member[n] and low <= n < high:
            cost, prices, lit = int(walks.cost[n] ^ BLOCKED), 0, 0
            for k in span(graph.variable_start, n):
                check = graph.variable_check[k]
                prices += walks.price[check]
                lit += walks.price[check] * (walks.members_at[check] & 1)
            marginal = walks.marginal[n]
            extra = reach.by_cost * marginal + reach.by_discount * (marginal - cost)
            gain = cost + (extra + reach.by_slack * max(cost - lit, 0) >> 8)
            more = gain - prices - walks.fuel[n]
            walks.gain[n], walks.fuel[n] = gain, gain - prices
            for k in span(graph.variable_start, n if more else 0):
                walks.fuel_at[graph.variable_check[k]] += more
                retoll(walks, graph.variable_check[k])


@routine
def _improve(graph: Graph, walks: Walks, reach: Reach, sector: int, first: int) -> None:
    """Walk from each of a sector's members, from place `first` of their list on."""
    low, high = np.int64(graph.sector_variable[sector]), np.int64(graph.sector_variable[sector + 1])
    counts, at, slack = walks.counts, first, walks.counts[t.SLACK]
    _value_members(graph, walks, reach, np.int64(0), low, high)
    counts[t.EPOCH] += 1
    while at < counts[t.LISTED] + counts[t.FLAGGED] and counts[t.CUTS] < reach.cuts:
        is_member = at >= first + counts[t.FLAGGED]
        n = np.int64(walks.members[at - counts[t.FLAGGED]] if is_member else walks.flagged[at])
        at += 1
        if walks.member[n] != is_member or not low <= n < high:
            continue
        listed, counts[t.SLACK] = counts[t.LISTED], 0
        outcome = walk(graph, walks, n, np.bool_(False), reach.margin, reach.steps)
        if outcome == t.CHANGED:
            _value_members(graph, walks, reach, listed, low, high)
            counts[t.EPOCH] += 1
        elif reach.for_rivals:
            counts[t.CUTS] += outcome == t.CUT_SHORT
            counts[t.SECOND_SLACK] = max(counts[t.SECOND_SLACK], min(slack, counts[t.SLACK]))
            slack = max(slack, counts[t.SLACK])
    counts[t.SLACK] = slack


@routine
def search_locally(
    graph: Graph, walks: Walks, odds: Pointer, near: Reach, far: Reach, first: int
) -> bool:
    """Solve each sector in the light of the other, and say whether all events are explained.

    Walks look `far` for rivals in the sectors that have logicals, and stay `near` otherwise.
    """
    counts, split = walks.counts, graph.sector_variable[1] < graph.variables
    both = split and graph.observed > graph.sector_variable[1]
    for turn in few(1 + split + both):
        sector, reach, slack = (turn + split) & 1, counts[t.REACH], counts[t.SLACK]
        if split and (turn or not both):
            discount(graph, walks, odds, sector)
        if not _explain(graph, walks, sector, far.steps):
            return False
        counts[t.SLACK] = slack
        if turn >= split:
            counts[t.REACH] = reach
        _improve(graph, walks, far if turn >= split else near, sector, first)
        if turn < split:
            counts[t.REACH] = reach
        if counts[t.CUTS] >= far.cuts:
            break
    return True


@inlined
def nearest_rival(walks: Walks) -> float:
    gap = t.NO_EXCESS
    for k in range(t.RIVALS):
        gap = min(gap, offset(walks.rivals, k * t.WALK)[t.COST])
    return gap / t.WALK_UNIT
