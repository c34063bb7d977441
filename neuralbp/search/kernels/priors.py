"""The table from which BP reads its priors, as logarithms of odds.

If all shots share them it has a pair of lanes in a row, and rows in the order of reading: own and
total odds by variable, then odds by partner. Otherwise it has all lanes, and rows in the order of
the odds; each iteration then adds up the totals anew.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset, prefetch
from neuralbp.search.kernels import lanes as v
from neuralbp.search.kernels.lanes import LANES, Lanes
from neuralbp.search.kernels.odds import fill_odds
from neuralbp.search.kernels.tables import Batch, Beliefs, Graph, Noise

_LOWEST, _HIGHEST = (127 - 80) * 128, (127 + 40) * 128
#: Rows that take all their new lanes together, while they are in the first-level cache.
TILE = 32
#: `Graph.own` and `Graph.pair` have so many entries beyond their ends.
LOOK_AHEAD = 24


@inlined
def expect_row(state: Beliefs, places: Pointer, at: int) -> None:
    """Rows with all lanes outgrow the cache, and are read in an order that it cannot guess."""
    prefetch(offset(state.prior, LANES * np.int64(places[at + LOOK_AHEAD])))


@inlined
def own_prior(graph: Graph, state: Beliefs, n: int) -> Lanes:
    return v.load(state.prior, graph.own[n]) if state.per_shot else v.splat_pair(state.prior, 2 * n)


@inlined
def total_prior(state: Beliefs, n: int) -> Lanes:
    if state.per_shot:
        return v.load(state.totals, n)
    return v.splat_pair(state.prior, 2 * n + 1)


@inlined
def odds_in(state: Beliefs, slot: int) -> Pointer:
    return offset(state.odds, slot * state.per_shot * state.odds_stride)


@inlined
def _logarithm(odds: float) -> int:
    return np.float32(odds).view(np.int32) >> 16  # type: ignore[return-value]


@inlined
def _write_shared(state: Beliefs, row: int, odds: float) -> np.float32:
    """Returns the odds as BP will read them."""
    logarithm = min(max(_logarithm(odds), _LOWEST), _HIGHEST)
    state.prior[2 * row] = state.prior[2 * row + 1] = logarithm
    return np.int32(logarithm << 16).view(np.float32)


@routine
def load_shared(graph: Graph, noise: Noise, state: Beliefs, batch: Batch) -> bool:
    """Fill the table that all shots share. Say if the priors are legal."""
    legal = fill_odds(graph, noise, np.int64(0), batch.syndromes, state.odds, np.bool_(True))
    for n in few(graph.variables):
        total = _write_shared(state, 2 * n, state.odds[graph.own[n]])
        for k in span(graph.pair_start, n):
            total += _write_shared(state, 2 * graph.variables + k, state.odds[graph.pair[k]])
        state.prior[4 * n + 2] = state.prior[4 * n + 3] = _logarithm(total)
    return bool(legal)


@routine
def load_lanes(graph: Graph, noise: Noise, state: Beliefs, batch: Batch) -> bool:
    """Give the lanes that have a new shot its priors. Say if they are legal."""
    count, legal = 0, True
    for lane in few(LANES):
        shot, slot = state.loaded[lane], state.wanted[lane]
        if slot >= 0:
            if state.converted[slot] != shot:
                events = offset(batch.syndromes, shot * batch.width)
                legal &= fill_odds(graph, noise, shot, events, odds_in(state, slot), np.bool_(True))
            state.converted[slot], state.wanted[lane] = shot, -1
            state.arriving[2 * count], state.arriving[2 * count + 1] = lane, slot
            count += 1
    for tile in few((graph.variables + graph.pairs + TILE - 1) // TILE if count else 0):
        rows = offset(state.prior, tile * TILE * LANES)
        for row in range(TILE):
            prefetch(offset(rows, (TILE + row) * LANES))
        for i in few(count):
            odds = offset(odds_in(state, state.arriving[2 * i + 1]), tile * TILE)
            for line in range(TILE // 16):
                prefetch(offset(odds, 2 * TILE + 16 * line))
            column = offset(rows, state.arriving[2 * i])
            for row in range(TILE):
                column[row * LANES] = _logarithm(odds[row])
        for row in range(TILE):
            within = v.smaller(v.larger(v.load(rows, row), v.splat(_LOWEST)), v.splat(_HIGHEST))
            v.store(rows, row, within)
    return legal
