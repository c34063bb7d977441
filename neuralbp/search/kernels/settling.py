"""A shot's first stop: the local search alone, which settles most shots at a low error rate.

A shot is settled if walks explain all its events, every walk from its solution runs out without
finding a close rival, and the judge is content. The others are listed for the legs.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.loops import few
from neuralbp._jit.pointers import Pointer, offset, word_at
from neuralbp.search.judge import GAIN
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.answers import has_room, spell, write_answer, write_log
from neuralbp.search.kernels.classes import FAR
from neuralbp.search.kernels.flags import (
    is_misspelled,
    list_changes,
    put_back,
    take_changes,
    with_likely_faults,
)
from neuralbp.search.kernels.judging import HISTORY, WEIGHT, describe, log_odds, record_walks
from neuralbp.search.kernels.lanes import lowest_bit
from neuralbp.search.kernels.light import ROW, add_event, class_of, list_light
from neuralbp.search.kernels.local import begin, finish, light_up, nearest_rival, search_locally
from neuralbp.search.kernels.odds import fill_odds
from neuralbp.search.kernels.prices import weigh_all
from neuralbp.search.kernels.tables import Batch, Graph, Noise, Settling, Walks, Weights

#: The kernel returns after so many steps of walks, so that a signal can stop it.
_STEPS_AT_A_TIME = 2**19
_CLOSE_RIVAL = 3.0


@inlined
def _read_events(graph: Graph, walks: Walks, batch: Batch, shot: int) -> None:
    given, width = offset(batch.syndromes, shot * batch.width), batch.width
    shift = 0 if batch.packed else 3
    for base in range(0, width, 8):
        word = 0
        if base + 8 <= width:
            word = word_at(given, base)
        else:
            for i in few(width - base):
                word |= np.int64(given[base + i]) << 8 * i
        while word:
            detector, word = 8 * base + lowest_bit(word) >> shift, word & word - 1
            if detector < graph.detectors:
                light_up(walks, np.int64(graph.check_of[detector]))


@routine
def _has_lighter(graph: Graph, walks: Walks, odds: Pointer, solution: Pointer, most: int) -> bool:
    """Whether fewer variables explain a sector's events for less, or rival the solution."""
    for sector in few(1 + (graph.observed > graph.sector_variable[1])):
        size, cost, signature, count = 0, 0, 0, np.int64(0)
        for i in few(solution[t.SIZE]):
            n = solution[t.HEADER + i]
            if graph.sector_variable[sector] <= n < graph.sector_variable[sector + 1]:
                size, cost = size + 1, cost + walks.marginal[n]
                signature ^= graph.signature[n]
        for i in few(walks.counts[t.EVENTS] if 2 < size <= 2 * most else 0):
            if graph.sector_check[sector] <= walks.events[i] < graph.sector_check[sector + 1]:
                count = add_event(graph, walks, count, walks.events[i])
        if count:
            limit = cost + int(_CLOSE_RIVAL * t.WALK_UNIT)
            list_light(graph, walks, odds, count, walks.light, min(size - 1, most), limit)
            for number in few(walks.light[t.SIZE]):
                row = offset(walks.light, ROW * (number + 1))
                if row[t.COST] < cost - t.WALK_UNIT or class_of(graph, row) != signature:
                    return True
    return False


@routine
def _settle_shot(graph: Graph, weights: Weights, space: Settling, batch: Batch, shot: int) -> bool:
    walks, history, scratch, solution = (
        space.walks,
        space.history,
        space.scratch,
        space.walks.solution,
    )
    _read_events(graph, walks, batch, shot)
    solved = walks.counts[t.EVENTS] <= weights.settling.most_events and search_locally(
        graph, walks, space.odds, weights.near, weights.settling, np.int64(0)
    )
    finish(graph, walks, solution)
    gap = min(max(nearest_rival(walks), 0.0), FAR)
    clear = solved and walks.counts[t.CUTS] < weights.settling.cuts and gap >= _CLOSE_RIVAL
    if clear and space.changed[0]:
        clear = not is_misspelled(graph, space, spell(graph, scratch, space.odds, solution))
    elif clear:
        clear = not _has_lighter(graph, walks, space.odds, solution, weights.light_faults)
    if not (clear or batch.logged):
        return False
    for i in range(HISTORY):
        history[i] = 0
    history[WEIGHT] = solution[t.SIZE]
    record_walks(history, walks)
    describe(weights, history, gap, scratch.features)
    if batch.logged:
        solution[t.CLASS], solution[t.COST], solution[t.UNSOLVED] = 0, 0, not clear
        for i in few(solution[t.SIZE]):
            solution[t.CLASS] ^= graph.signature[solution[t.HEADER + i]]
        none = np.int64(0)
        write_log(scratch, batch, shot, none, solution, none, history, walks.counts[t.STEPS])
        return False
    if log_odds(weights, scratch.features, np.int64(GAIN)) >= weights.settling_threshold:
        return False
    written = batch.progress[t.WRITTEN]
    write_answer(graph, weights, scratch, space.odds, batch, shot, solution, gap, clear)
    with_likely_faults(graph, space, batch, shot, written)
    batch.iterations[shot] = 0
    return True


@kernel
def weigh(graph: Graph, space: Settling, noise: Noise) -> int:
    """Fill the tables for the decoder's own priors, once."""
    fill_odds(graph, noise, np.int64(0), space.scratch.near, space.odds, np.bool_(False))
    weigh_all(graph, space.walks, space.odds)
    for check in range(graph.checks):
        space.saved_price[check] = space.walks.price[check]
    return t.FINISHED


@kernel
def settle(
    graph: Graph, weights: Weights, space: Settling, noise: Noise, batch: Batch, own: bool
) -> int:
    """Settle shots for a while, under `noise` unless the priors are the decoder's `own`."""
    progress, steps, few_changes, space.changed[0] = batch.progress, 0, True, 0
    while progress[t.NEXT_SHOT] < batch.shots:
        if steps > _STEPS_AT_A_TIME or not has_room(batch):
            return t.PAUSED
        shot, settled = progress[t.NEXT_SHOT], False
        if not own and (noise.stride or noise.sparse or steps == 0):
            few_changes = list_changes(space, noise, shot)
            steps += noise.stride >> 7
        if few_changes:
            begin(space.walks)
            take_changes(graph, space)
            settled = _settle_shot(graph, weights, space, batch, shot)
            put_back(graph, space)
            steps += space.walks.counts[t.STEPS]
        batch.doubtful[progress[t.DOUBTFUL]] = shot
        progress[t.DOUBTFUL] += not settled
        progress[t.NEXT_SHOT], steps = shot + 1, steps + 4 + (batch.width >> 8)
    return t.FINISHED
