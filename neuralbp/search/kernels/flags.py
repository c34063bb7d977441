"""A few priors of a shot that differ from the decoder's, patched into the local search's tables.

A fault that is likelier than not is taken as given. The search then looks for its absence.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.local import light_up
from neuralbp.search.kernels.odds import ratio
from neuralbp.search.kernels.prices import lower_prices, weigh_variable
from neuralbp.search.kernels.tables import Batch, Graph, Noise, Settling
from neuralbp.search.kernels.walks import retoll

#: A fault is *raised* if a shot makes it this many times as likely, or as likely as the second.
RAISED_BY, RAISED_TO = 16.0, 0.2
_FORBIDDEN = 1e-29


@inlined
def _note(space: Settling, column: int, chance: float) -> bool:
    count = space.changed[0] = space.changed[0] + 1
    space.changed[count], space.chances[count] = column, chance
    return bool(count < space.most_changes and 0 <= chance <= 1)


@routine
def _compare(space: Settling, chances: Pointer, count: int) -> bool:
    own = space.own
    for start in range(0, count, 64):
        differ = False
        for n in range(start, min(start + 64, count)):
            differ |= np.float32(chances[n]) != own[n]
        for n in range(start, min(start + 64, count) if differ else 0):
            if np.float32(chances[n]) != own[n] and not _note(space, n, chances[n]):
                return False
    return True


@routine
def list_changes(space: Settling, noise: Noise, shot: int) -> bool:
    """Say whether the shot's priors are legal, and differ in few enough places to be patched."""
    space.changed[0], start = 0, shot * noise.stride
    if noise.kind != t.BITS:
        same = _compare(space, offset(noise.doubles, start), 3 * noise.columns)
        return bool(same and space.changed[0] == 0)
    if noise.single:
        return bool(_compare(space, offset(noise.singles, start), noise.columns))
    if not noise.sparse:
        return bool(_compare(space, offset(noise.doubles, start), noise.columns))
    for k in range(noise.change_start[shot], noise.change_start[shot + 1]):
        column, chance = noise.change_column[k], noise.change_chance[k]
        if np.float32(chance) != space.own[column] and not _note(space, column, chance):
            return False
    return True


@inlined
def _end(graph: Graph, space: Settling, i: int) -> int:
    """Variable i & 1 of changed fault i >> 1, or −1."""
    return np.int64(graph.faults.ends[2 * space.changed[1 + (i >> 1)] + (i & 1)])  # type: ignore[return-value]


@routine
def take_changes(graph: Graph, space: Settling) -> None:
    walks, odds = space.walks, space.odds
    for i in few(space.changed[0]):
        column, chance = space.changed[i + 1], space.chances[i + 1]
        space.saved_odds[i] = odds[column]
        odds[column] = ratio(min(chance, 1 - chance), max(chance, 1 - chance))
    for i in few(2 * space.changed[0]):
        n = _end(graph, space, i)
        if n >= 0:
            before = walks.marginal[n]
            weigh_variable(graph, walks, odds, n)
            lower_prices(graph, walks, n)
            walks.flagged[walks.counts[t.FLAGGED]] = n
            walks.counts[t.FLAGGED] += 2 * walks.marginal[n] < before
    for i in few(2 * space.changed[0]):
        n = _end(graph, space, i)
        if n >= 0 and space.chances[1 + (i >> 1)] > 0.5:
            for k in span(graph.variable_start, n):
                light_up(walks, np.int64(graph.variable_check[k]))


@routine
def put_back(graph: Graph, space: Settling) -> None:
    walks = space.walks
    for i in few(space.changed[0]):
        space.odds[space.changed[i + 1]] = space.saved_odds[i]
    for i in few(2 * space.changed[0]):
        n = _end(graph, space, i)
        if n >= 0:
            weigh_variable(graph, walks, space.odds, n)
            for k in span(graph.variable_start, n):
                check = graph.variable_check[k]
                walks.price[check] = space.saved_price[check]
                retoll(walks, check)
    walks.counts[t.FLAGGED] = 0


@inlined
def _is_raised(space: Settling, place: int) -> bool:
    return bool(space.odds[place] >= min(RAISED_BY * space.own[place], RAISED_TO))


@routine
def is_misspelled(graph: Graph, space: Settling, count: int) -> bool:
    """Whether the faults just spelled have a forbidden one, or pass over a raised pair.

    Two faults that share a variable cancel it, which a solution of variables cannot show.
    """
    ends, marks, misspelled = graph.faults.ends, space.scratch.near, False
    for mark in (1, 0):
        for i in few(count):
            place = space.scratch.spelled[i]
            misspelled |= space.odds[place] < _FORBIDDEN
            if not _is_raised(space, place):
                marks[ends[2 * place]] = marks[max(ends[2 * place + 1], ends[2 * place])] = mark
        for i in few(space.changed[0] * mark):
            place = space.changed[i + 1]
            if ends[2 * place + 1] >= 0 and _is_raised(space, place):
                misspelled |= bool(marks[ends[2 * place]] | marks[ends[2 * place + 1]])
    return misspelled


@routine
def with_likely_faults(graph: Graph, space: Settling, batch: Batch, shot: int, first: int) -> None:
    """Add the faults that were taken as given to the answer, whose entries begin at `first`."""
    written, progress = space.scratch.written, batch.progress
    for i in few(2 * space.changed[0]):
        n = _end(graph, space, i)
        if n < 0 or space.chances[1 + (i >> 1)] <= 0.5:
            continue
        for k in span(graph.faults.observable_start, n):
            batch.flips[shot * batch.observables + graph.faults.observable[k]] ^= 1
        if batch.columns and not i & 1:
            entry, at = 4 * (shot * batch.columns + space.changed[1 + (i >> 1)]) + 1, first
            written[progress[t.WRITTEN]] = entry
            while written[at] != entry:
                at += 1
            if at == progress[t.WRITTEN]:
                progress[t.WRITTEN] += 1
            else:
                progress[t.WRITTEN] -= 1
                written[at] = written[progress[t.WRITTEN]]
