"""One shot's odds. They keep the order of its probabilities, so that the long loop vectorizes."""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.search.kernels.tables import BITS, PAULIS, Graph, Noise

_LEAST = np.float32(SMALLEST_PROBABILITY)
_ONE = np.float32(1).view(np.uint32)
_LARGEST_TOTAL = 1 + 1e-6  # as float32 thirds of 1 have
#: From these odds on, a variable cancels its pairs too often for the coupling to neglect it.
LIKELY_ODDS = np.float32(0.25)


@inlined
def ratio(error: float, no_error: float) -> np.float32:
    a, b = np.float32(error), np.float32(no_error)
    return (a if a > _LEAST else _LEAST) / (b if b > _LEAST else _LEAST)


@routine
def _of_bits(chances: Pointer, count: int, odds: Pointer) -> tuple[bool, bool]:
    """Whether all are legal, and whether any may be likely."""
    # The bits of floats that are not negative sort as the floats do, and lie below all others.
    highest = signs = np.uint32(0)
    for n in range(count):
        p, rest = np.float32(chances[n]) + np.float32(0), np.float32(1 - chances[n])  # no −0
        odds[n] = ratio(p, rest)
        highest = max(highest, np.float32(p).view(np.uint32))
        signs = np.uint32(signs | np.float32(rest).view(np.uint32))
    largest = np.uint32(highest).view(np.float32)
    return bool(highest <= _ONE and signs < 2**31), bool(2 * largest >= LIKELY_ODDS)


@routine
def _of_paulis(graph: Graph, chances: Pointer, qubits: int, split: bool, odds: Pointer) -> bool:
    legal = True
    for n in few(qubits):
        x, z, y = chances[3 * n], chances[3 * n + 1], chances[3 * n + 2]
        legal &= bool((x >= 0) & (z >= 0) & (y >= 0) & (x + z + y <= _LARGEST_TOTAL))
        if split:
            odds[n], odds[qubits + n] = ratio(x + y, 1 - (x + y)), ratio(z + y, 1 - (z + y))
        else:
            none = 1 - (x + z + y)
            odds[3 * n], odds[3 * n + 1] = ratio(x, none), ratio(z, none)
            odds[3 * n + 2] = ratio(y, none)
    # A qubit's errors exclude one another, where faults are independent.
    for n in few(0 if split else graph.variables):
        k = graph.pair_start[n]
        if graph.partner[k] > n:
            apart = np.float64(odds[graph.own[n]]) * odds[graph.own[graph.partner[k]]]
            odds[graph.pair[k]] -= min(apart, 1 / SMALLEST_PROBABILITY)
    return legal


@routine
def _hear_heralds(noise: Noise, shot: int, events: Pointer, odds: Pointer) -> None:
    """A herald that fired adds a further cause to each of its faults."""
    causes = offset(noise.herald_odds, shot * noise.herald_stride)
    for herald in few(noise.heralds):
        if events[noise.herald_detector[herald]]:
            for k in span(noise.herald_start, herald):
                before, cause = np.float64(odds[noise.herald_fault[k]]), causes[k]
                odds[noise.herald_fault[k]] = (before + cause) / (1 + before * cause)


@routine
def _fold_pairs(graph: Graph, odds: Pointer) -> None:
    """Write a pair with a likely variable as the three odds that the coupling takes them for.

    An erased variable hides its half of each pair, which leaves a fault of the partner alone.
    """
    for n in few(graph.variables):
        own = graph.own[n]
        if odds[own] >= LIKELY_ODDS:
            for k in span(graph.pair_start, n):
                other, pair = graph.own[graph.partner[k]], graph.pair[k]
                a, b, both = np.float64(odds[own]), np.float64(odds[other]), odds[pair]
                if b < LIKELY_ODDS or graph.partner[k] > n:
                    none = 1 + a * b * both
                    odds[own], odds[other] = (a + b * both) / none, (b + a * both) / none
                    left = both * (1 - a * a) * (1 - b * b) / (none * none)
                    odds[pair] = min(max(left, SMALLEST_PROBABILITY), 1 / SMALLEST_PROBABILITY)


@routine
def fill_odds(
    graph: Graph, noise: Noise, shot: int, events: Pointer, odds: Pointer, fold: bool
) -> bool:
    """Write the odds of a shot with these detection events. Say if its priors are legal."""
    start, count = shot * noise.stride, noise.columns
    if noise.kind != BITS:
        given = offset(noise.doubles, start)
        legal = likely = _of_paulis(graph, given, count, noise.kind != PAULIS, odds)
    elif noise.single:
        legal, likely = _of_bits(offset(noise.singles, start), count, odds)
    else:
        legal, likely = _of_bits(offset(noise.doubles, start), count, odds)
    if noise.sparse:
        for k in range(noise.change_start[shot], noise.change_start[shot + 1]):
            p = noise.change_chance[k]
            odds[noise.change_column[k]] = ratio(p, 1 - p)
            legal, likely = legal and 0 <= p <= 1, likely or 2 * p >= LIKELY_ODDS
    _hear_heralds(noise, shot, events, odds)
    sums = offset(odds, graph.variables + graph.pairs - noise.sums)
    for i in few(noise.sums):
        product = np.float64(odds[noise.summand[2 * i]]) * odds[noise.summand[2 * i + 1]]
        sums[i] = min(max(product, SMALLEST_PROBABILITY), 1.0)
    if fold and (likely or noise.heralds) and noise.kind != PAULIS:
        _fold_pairs(graph, odds)
    return bool(legal)
