"""The search of a batch: every lane takes a new leg as soon as its last one ends.

In a large batch each shot has one lane. When shots run out, free lanes run the later legs of those
that remain. A shot's legs are absorbed in their own order, and whatever ran beyond its last is
dropped, so its answer does not depend on the company that it had.
"""

import numpy as np

from neuralbp._jit.compiling import kernel, routine
from neuralbp._jit.pointers import offset
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.answers import has_room, write_answer, write_log
from neuralbp.search.kernels.classes import absorb, copy, likeliest_class
from neuralbp.search.kernels.completion import complete
from neuralbp.search.kernels.judging import (
    EVENTS,
    HISTORY,
    ITERATIONS,
    LEGS,
    describe,
    record,
    satisfied,
)
from neuralbp.search.kernels.lanes import LANES, lowest_bit, masks_holding
from neuralbp.search.kernels.priors import load_lanes, load_shared, odds_in
from neuralbp.search.kernels.propagation import iterate
from neuralbp.search.kernels.review import review
from neuralbp.search.kernels.tables import (
    CLASSES,
    TICKETS,
    Batch,
    Beliefs,
    Elimination,
    Graph,
    Legs,
    Noise,
    Queue,
    Weights,
)

FREE = -1
#: The width of the records of lanes, slots and tickets, each of which starts with `FREE` if it is.
RECORD = 8
#: Solutions in a slot: the classes, a spare, the last that was reviewed, and the tabu list.
PLACES = CLASSES + 3
#: The kernel returns after so many updates of an edge or a pair, so that a signal can stop it.
_WORK_AT_A_TIME = 2**24
_TICKET, _ROW, _FEWEST = range(3)
_SHOT, _LAUNCHED = range(2)
_SLOT, _LEG, _DONE, _ITERATIONS, _STEPS, _UNSATISFIED = range(6)


@routine
def _admit(graph: Graph, queue: Queue, batch: Batch, slot: int, shot: int) -> None:
    queue.slot[RECORD * slot + _SHOT], queue.slot[RECORD * slot + _LAUNCHED] = shot, 0
    for i in range(HISTORY):
        queue.history[HISTORY * slot + i] = 0
    best = offset(queue.solutions, slot * PLACES * queue.stride)
    for k in range(1, PLACES):
        best[k * queue.stride + t.SIZE] = -1
    for i in range(t.HEADER):
        best[i] = 0
    given, fired = offset(batch.syndromes, shot * batch.width), 0
    for check in range(graph.checks):
        at = graph.detector[check]
        event = given[at >> 3] >> (at & 7) & 1 if batch.packed else given[at]
        queue.syndromes[slot * graph.checks + check] = event
        fired += event
    best[t.UNSOLVED] = queue.history[HISTORY * slot + EVENTS] = fired


@routine
def _neediest_slot(weights: Weights, queue: Queue, shots_left: bool) -> int:
    """A shot without a running leg, else a free slot, else the shot with the fewest running."""
    chosen, fewest = FREE, 2 * TICKETS
    for slot in range(LANES):
        launched, absorbed = (
            queue.slot[RECORD * slot + _LAUNCHED],
            queue.history[HISTORY * slot + LEGS],
        )
        if queue.slot[RECORD * slot + _SHOT] == FREE:
            rank = 1 if shots_left else fewest
        elif (
            launched < weights.legs and weights.leg[t.LEG_COLUMNS * launched + t.AFTER] <= absorbed
        ):
            rank = 2 * (launched - absorbed)
        else:
            continue
        if rank < fewest:
            chosen, fewest = slot, rank
    return chosen


@routine
def _lane_for(state: Beliefs, queue: Queue, slot: int, first_free: int) -> int:
    """A free lane that already has the shot's priors, if there is one."""
    for lane in range(first_free, LANES * (queue.slot[RECORD * slot + _LAUNCHED] > 0)):
        is_free = queue.lane[RECORD * lane + _TICKET] == FREE
        if is_free and state.loaded[lane] == queue.slot[RECORD * slot + _SHOT]:
            return lane
    return first_free


@routine
def _launch(
    graph: Graph,
    weights: Weights,
    state: Beliefs,
    queue: Queue,
    lane: int,
    slot: int,
    ticket: int,
) -> None:
    shot, leg = queue.slot[RECORD * slot + _SHOT], queue.slot[RECORD * slot + _LAUNCHED]
    queue.slot[RECORD * slot + _LAUNCHED] += 1
    queue.ticket_of_leg[slot * TICKETS + leg % TICKETS] = ticket
    issued, running = offset(queue.ticket, RECORD * ticket), offset(queue.lane, RECORD * lane)
    issued[_SLOT], issued[_LEG], issued[_DONE] = slot, leg, 0
    running[_TICKET], running[_ROW] = ticket, weights.leg[t.LEG_COLUMNS * leg + t.FIRST_ROW]
    running[_FEWEST] = running[_FEWEST + 1] = graph.checks

    others, shift = np.uint32(~(1 << lane)), np.uint32(lane)
    syndrome, given, tabu = state.syndrome, offset(queue.syndromes, slot * graph.checks), state.tabu
    for check in range(graph.checks):
        syndrome[check] = syndrome[check] & others | np.uint32(given[check]) << shift
    for n in range(graph.observed):
        tabu[n] &= others
    listed = offset(queue.solutions, (slot * PLACES + PLACES - 1) * queue.stride)
    for i in range(listed[t.SIZE]):
        if listed[t.HEADER + i] < graph.observed:
            tabu[listed[t.HEADER + i]] |= 1 << lane
    if state.per_shot and state.loaded[lane] != shot:
        state.loaded[lane], state.wanted[lane] = shot, slot


@routine
def _keep_nearest(graph: Graph, state: Beliefs, queue: Queue) -> None:
    """A sector that is solved counts, though the other is not."""
    nearest, decision = state.nearest, state.decision
    for sector in range(2):
        better = 0
        for lane in range(LANES):
            count = state.lane[(t.UNSATISFIED + sector) * LANES + lane]
            fewest = offset(queue.lane, RECORD * lane + _FEWEST + sector)
            better |= int(count <= fewest[0]) << lane
            fewest[0] = min(fewest[0], count)
        mask = np.uint32(better)
        for n in range(graph.sector_variable[sector], graph.sector_variable[sector + 1]):
            nearest[n] ^= (nearest[n] ^ decision[n]) & mask


@routine
def _end_leg(
    graph: Graph,
    weights: Weights,
    state: Beliefs,
    space: Elimination,
    queue: Queue,
    batch: Batch,
    lane: int,
) -> None:
    """Hand the lane's decision, completed if need be, to its ticket."""
    running = offset(queue.lane, RECORD * lane)
    ticket = offset(queue.ticket, RECORD * running[_TICKET])
    leg, slot = offset(weights.leg, t.LEG_COLUMNS * ticket[_LEG]), ticket[_SLOT]
    decision, size = offset(queue.decisions, running[_TICKET] * queue.stride), 0
    members = offset(decision, t.HEADER)
    for block in range((graph.variables + LANES - 1) // LANES):
        hits = masks_holding(state.nearest, block, 1 << lane)
        while hits:
            members[size], size, hits = LANES * block + lowest_bit(hits), size + 1, hits & hits - 1
    space.steps[0] = 0
    if running[_FEWEST] + running[_FEWEST + 1]:
        beliefs, syndrome = offset(state.belief, lane), offset(queue.syndromes, slot * graph.checks)
        size = complete(graph, space, beliefs, syndrome, leg[t.CLUSTER_LIMIT], members, size)
    if batch.soft and ticket[_LEG] == 0:
        messages = offset(batch.messages, queue.slot[RECORD * slot + _SHOT] * graph.variables)
        for n in range(graph.variables):
            messages[n] = state.belief[LANES * n + lane] - state.bias[LANES * n + lane]
    decision[t.SIZE], ticket[_DONE], ticket[_STEPS] = size, 1, space.steps[0]
    ticket[_ITERATIONS] = running[_ROW] - leg[t.FIRST_ROW]
    ticket[_UNSATISFIED], ticket[_UNSATISFIED + 1] = running[_FEWEST], running[_FEWEST + 1]
    running[_TICKET] = FREE


@routine
def _release(queue: Queue, slot: int) -> None:
    queue.slot[RECORD * slot + _SHOT] = FREE
    if queue.slot[RECORD * slot + _LAUNCHED] > queue.history[HISTORY * slot + LEGS]:
        for lane in range(LANES):
            ticket = queue.lane[RECORD * lane + _TICKET]
            if ticket != FREE and queue.ticket[RECORD * ticket + _SLOT] == slot:
                queue.lane[RECORD * lane + _TICKET] = FREE
        for ticket in range(TICKETS):
            if queue.ticket[RECORD * ticket + _SLOT] == slot:
                queue.ticket[RECORD * ticket + _SLOT] = FREE


@routine
def _absorb_legs(graph: Graph, weights: Weights, legs: Legs, batch: Batch, slot: int) -> None:
    """Absorb a shot's finished legs in their order, until the judge is satisfied."""
    state, scratch, queue = legs.state, legs.scratch, legs.queue
    shot, history = queue.slot[RECORD * slot + _SHOT], offset(queue.history, HISTORY * slot)
    stride, odds = queue.stride, odds_in(state, slot)
    best = offset(queue.solutions, slot * PLACES * stride)
    syndrome = offset(queue.syndromes, slot * graph.checks)
    while history[LEGS] < queue.slot[RECORD * slot + _LAUNCHED]:
        number = queue.ticket_of_leg[slot * TICKETS + history[LEGS] % TICKETS]
        ticket, decision = (
            offset(queue.ticket, RECORD * number),
            offset(queue.decisions, number * stride),
        )
        if not ticket[_DONE]:
            return
        ticket[_SLOT] = FREE
        changed = absorb(graph, scratch, odds, best, stride, syndrome, decision)
        owner = shot if state.per_shot else 0
        changed |= review(graph, weights, legs, odds, owner, best, syndrome, history)
        unsatisfied = offset(ticket, _UNSATISFIED)
        gap = record(history, scratch, best, stride, changed, ticket[_ITERATIONS], unsatisfied)
        describe(weights, history, gap, scratch.features)
        if batch.logged:
            write_log(scratch, batch, shot, history[LEGS], best, stride, history, ticket[_STEPS])
        solved = best[t.UNSOLVED] == 0
        if history[LEGS] == weights.legs or (
            solved and satisfied(weights, history, scratch.features)
        ):
            chosen, gap = likeliest_class(graph, scratch, odds, best, stride)
            describe(weights, history, gap, scratch.features)
            answer = offset(best, chosen * stride)
            write_answer(graph, weights, scratch, odds, batch, shot, answer, gap, solved)
            batch.iterations[shot] = history[ITERATIONS]
            _release(queue, slot)
            return
        if solved and weights.leg[t.LEG_COLUMNS * history[LEGS] + t.AFTER] == history[LEGS]:
            copy(offset(best, (PLACES - 1) * stride), best)


@routine
def _fill_lanes(graph: Graph, weights: Weights, state: Beliefs, queue: Queue, batch: Batch) -> None:
    """Give each free lane a leg, and every lane its weights."""
    ticket, slot, progress = 0, 0, batch.progress
    for lane in range(LANES):
        running = offset(queue.lane, RECORD * lane)
        while running[_TICKET] == FREE and slot != FREE:
            while ticket < TICKETS and queue.ticket[RECORD * ticket + _SLOT] != FREE:
                ticket += 1
            slot = FREE
            if ticket < TICKETS:
                slot = _neediest_slot(weights, queue, progress[t.ADMITTED] < progress[t.DOUBTFUL])
            if slot != FREE:
                if queue.slot[RECORD * slot + _SHOT] == FREE:
                    _admit(graph, queue, batch, slot, batch.doubtful[progress[t.ADMITTED]])
                    progress[t.ADMITTED] += 1
                taker = _lane_for(state, queue, slot, lane) if state.per_shot else lane
                _launch(graph, weights, state, queue, taker, slot, ticket)
        if running[_TICKET] != FREE:
            row = offset(weights.iteration, t.ITERATION_COLUMNS * running[_ROW])
            for column in range(t.ITERATION_COLUMNS):
                state.lane[column * LANES + lane] = row[column]
            running[_ROW] += 1


@kernel
def run_legs(graph: Graph, weights: Weights, legs: Legs, noise: Noise, batch: Batch) -> int:
    """Search the doubtful shots for a while. After `ILLEGAL_PRIOR` its memory is unfit for use."""
    state, queue = legs.state, legs.queue
    if state.per_shot and batch.progress[t.ADMITTED] == 0:
        for lane in range(LANES):
            state.loaded[lane] = state.converted[lane] = legs.walks.counts[t.OWNER] = FREE
    elif not state.per_shot and state.loaded[0] == FREE:
        if not load_shared(graph, noise, state, batch):
            return t.ILLEGAL_PRIOR
        state.loaded[0], legs.walks.counts[t.OWNER] = 0, FREE
    work = 0
    while work < _WORK_AT_A_TIME and has_room(batch):
        work += graph.check_start[graph.checks] + graph.pairs + 4096
        _fill_lanes(graph, weights, state, queue, batch)
        idle = True
        for lane in range(LANES):
            idle &= queue.lane[RECORD * lane + _TICKET] == FREE
        if idle:
            return t.FINISHED
        if state.per_shot and not load_lanes(graph, noise, state, batch):
            return t.ILLEGAL_PRIOR
        iterate(graph, weights, state)
        _keep_nearest(graph, state, queue)
        for lane in range(LANES):
            running = offset(queue.lane, RECORD * lane)
            left = min(running[_FEWEST] + running[_FEWEST + 1], 2**15 - 1)
            if running[_TICKET] != FREE and left <= state.lane[t.TOLERATED * LANES + lane]:
                slot = queue.ticket[RECORD * running[_TICKET] + _SLOT]
                _end_leg(graph, weights, state, legs.elimination, queue, batch, lane)
                _absorb_legs(graph, weights, legs, batch, slot)
                work += 4 * legs.elimination.steps[0] + graph.variables
    return t.PAUSED
