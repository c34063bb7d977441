"""What walks pay: a cost for each variable, and a price for each check.

A variable's *marginal* cost counts all the faults that contain it. Its cost is less where the other
sector's solution has a partner of it. A check's price is the share of a variable's cost that
usually falls to it. The least share would miss less, but lets walks wander where variables are
heavy. All are in steps of 1/128 of a factor of two in the odds.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.odds import LIKELY_ODDS
from neuralbp.search.kernels.tables import Graph, Walks
from neuralbp.search.kernels.walks import BLOCKED

_EVEN_ODDS = 127 * 128
_LEAST_COST = 8  # without one, a walk among likely variables would never end


@inlined
def cost_of(odds: float) -> int:
    """The upper half of a float32 is nearly a logarithm of it."""
    return max(_EVEN_ODDS - (np.float32(odds).view(np.int32) >> 16), _LEAST_COST)  # type: ignore[return-value]


@inlined
def odds_of(cost: int) -> np.float32:
    return np.int32(max(_EVEN_ODDS - cost, 0) << 16).view(np.float32)


@inlined
def weigh_variable(graph: Graph, walks: Walks, odds: Pointer, n: int) -> None:
    total = odds[graph.own[n]]
    for k in span(graph.pair_start, n):
        total += max(odds[graph.pair[k]], np.float32(0))
    walks.total[n] = total
    walks.cost[n] = walks.marginal[n] = cost_of(total)


@inlined
def _share(graph: Graph, walks: Walks, n: int) -> np.int32:
    weight = graph.variable_start[n + 1] - graph.variable_start[n]
    return np.int32(np.float32(walks.marginal[n]) / np.float32(max(weight, np.uint32(1))))


@inlined
def lower_prices(graph: Graph, walks: Walks, n: int) -> None:
    share = _share(graph, walks, n)
    for k in span(graph.variable_start, n):
        check = graph.variable_check[k]
        walks.toll[check] = walks.price[check] = min(walks.price[check], share)


@routine
def weigh_all(graph: Graph, walks: Walks, odds: Pointer) -> None:
    """Fill the costs and prices, while there is no solution in `walks`."""
    mass, weighted, walks.counts[t.LIKELY] = 1e-300, 0.0, 0
    for n in few(graph.variables):
        weigh_variable(graph, walks, odds, n)
        walks.gain[n] = _share(graph, walks, n)
        rare = np.float64(walks.total[n]) * (walks.total[n] < LIKELY_ODDS)
        walks.counts[t.LIKELY] += walks.total[n] >= LIKELY_ODDS
        mass, weighted = mass + rare, weighted + rare * walks.marginal[n]
    walks.counts[t.USUAL_COST] = max(int(weighted / mass), 256)
    for check in few(graph.checks):
        mass, weighted = 1e-300, 0.0
        for edge in span(graph.check_start, check):
            chance = min(np.float64(walks.total[graph.check_variable[edge]]), 1.0)
            mass += chance
            weighted += chance * walks.gain[graph.check_variable[edge]]
        walks.toll[check] = walks.price[check] = int(weighted / mass)


@inlined
def _hear(graph: Graph, walks: Walks, odds: Pointer, n: int, chance: np.float32) -> None:
    share = chance / walks.total[n]
    for k in span(graph.pair_start, n):
        partner = graph.partner[k]
        walks.discounted[walks.counts[t.DISCOUNTED]] = partner
        walks.counts[t.DISCOUNTED] += walks.heard[partner] == 0
        walks.heard[partner] += max(share * odds[graph.pair[k]], np.float32(1e-35))
        cost = cost_of(walks.total[partner] + walks.heard[partner])
        walks.cost[partner] = cost | walks.cost[partner] & BLOCKED


@routine
def forget_discounts(walks: Walks) -> None:
    for i in few(walks.counts[t.DISCOUNTED]):
        n = walks.discounted[i]
        walks.heard[n], walks.cost[n] = 0, walks.marginal[n] | walks.cost[n] & BLOCKED
    for i in few(walks.counts[t.ALTERNATIVES]):
        walks.excess[walks.alternatives[i]] = t.NO_EXCESS
    walks.counts[t.DISCOUNTED] = walks.counts[t.ALTERNATIVES] = 0


@routine
def discount(graph: Graph, walks: Walks, odds: Pointer, sector: int) -> None:
    """Cheapen a sector's partners of the other's members, and of their likely alternatives."""
    low, high = graph.sector_variable[1 - sector], graph.sector_variable[2 - sector]
    for i in few(walks.counts[t.LISTED]):
        n = walks.members[i]
        if walks.member[n] and low <= n < high:
            _hear(graph, walks, odds, n, np.float32(1))
    for i in few(walks.counts[t.ALTERNATIVES]):
        n = walks.alternatives[i]
        if not walks.member[n] and low <= n < high:
            ratio = odds_of(walks.excess[n])
            _hear(graph, walks, odds, n, ratio / (np.float32(1) + ratio))
