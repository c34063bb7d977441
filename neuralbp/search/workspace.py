"""The memory in which one thread searches. Pages that no solution reaches are never touched."""

import mmap

import numpy as np

from neuralbp._jit.workspace import aligned
from neuralbp.search.judge import FEATURES
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.judging import HISTORY
from neuralbp.search.kernels.lanes import LANES
from neuralbp.search.kernels.light import SECTOR
from neuralbp.search.kernels.priors import TILE
from neuralbp.search.kernels.scheduling import FREE, PLACES, RECORD
from neuralbp.search.layout import LARGEST_CLUSTER

#: A shot is searched locally if at most so many of its priors differ, and one in 64 more.
_FEW_CHANGES = 32


def _longs(count: int, value: int | None = None) -> np.ndarray:
    return np.empty(count, np.int64) if value is None else np.full(count, value, np.int64)


def _sparsely_used(count: int) -> np.ndarray:
    """NumPy would ask for huge pages, each of which one short list makes resident."""
    return np.frombuffer(mmap.mmap(-1, 8 * count, access=mmap.ACCESS_COPY), np.int64)


def _bytes(count: int) -> np.ndarray:
    return np.zeros(count, np.uint8)


def _ints(count: int, value: int = 0) -> np.ndarray:
    return np.full(count, value, np.int32) if value else np.zeros(count, np.int32)


def _scratch(graph: t.Graph, columns: int, shots: int) -> t.Scratch:
    """For so many shots that can end at once."""
    count, checks = graph.variables + LANES, graph.checks
    return t.Scratch(
        present=_bytes(count),
        near=_bytes(count),
        place=np.full(count, -1, np.int32),
        unmatched=np.ones(count),
        closure=_longs(count),
        changed=_longs(count),
        label=_longs(count),
        following=_longs(count),
        waiting=_bytes(count),
        move=_longs(count),
        rival=_longs(t.HEADER + count),
        owner=np.full(checks, -1, np.int32),
        parity=_bytes(checks),
        residual=_bytes(checks),
        report=_longs(8, 0),
        spelled=_longs(count),
        correction=_bytes(columns + 1),
        written=_sparsely_used(t.WRITTEN_AT_A_TIME + 2 * shots * (count + columns)),
        features=np.zeros(len(FEATURES), np.float32),
    )


def _walks(graph: t.Graph, changes: int = 0) -> t.Walks:
    count, checks = graph.variables + 1, graph.checks + 1
    depths, degree = t.LONGEST_WALK + 2, int(np.diff(graph.check_start).max(initial=0)) + 1
    return t.Walks(
        total=np.zeros(count, np.float32),
        marginal=_ints(count),
        cost=_ints(count),
        heard=np.zeros(count, np.float32),
        excess=_ints(count, t.NO_EXCESS),
        member=_bytes(count),
        listed=_bytes(count),
        gain=_ints(count),
        fuel=_ints(count),
        price=_ints(checks),
        toll=_ints(checks),
        odd=_bytes(checks),
        unexplained=_bytes(checks),
        members_at=_ints(checks),
        fuel_at=_ints(checks),
        holder=_ints(checks),
        events=_longs(checks + 2 * changes * graph.heaviest),
        members=_longs(count),
        discounted=_longs(count),
        alternatives=_longs(count),
        flagged=_longs(2 * changes + 1),
        path=_longs(depths * t.STEP),
        open=_longs(depths * t.MOST_OPEN),
        stack=_longs(depths * degree),
        visited=_longs(2 * t.VISITED, 0),
        found=_longs(t.WALK),
        rivals=_longs(t.RIVALS * t.WALK),
        counts=_longs(t.COUNTERS, 0),
        solution=_longs(t.HEADER + 2 * count + t.WALK),
        other=_longs(t.HEADER + 2 * count + t.WALK),
        light=_longs(2 * SECTOR),
        light_open=_longs(t.MOST_LIGHT * ((t.MOST_LIGHT + 1) * graph.faults.heaviest + 1)),
    )


def settling_space(graph: t.Graph, columns: int, own: np.ndarray) -> t.Settling:
    """Under the probabilities `own`. Its tables are still to be filled."""
    changes, walks = _FEW_CHANGES + own.size // 64, _walks(graph, _FEW_CHANGES + own.size // 64)
    return t.Settling(
        walks=walks,
        scratch=_scratch(graph, columns, 1),
        history=_longs(HISTORY),
        odds=np.zeros(graph.variables + graph.pairs, np.float32),
        own=own.astype(np.float32).ravel(),
        most_changes=changes,
        changed=_longs(changes + 1, 0),
        chances=np.zeros(changes + 1),
        saved_odds=np.zeros(changes, np.float32),
        saved_price=np.empty_like(walks.price),
    )


def legs_space(graph: t.Graph, columns: int, *, per_shot: bool) -> t.Legs:
    # Lists are written one place beyond their end, and masks read in whole vectors.
    count, checks = graph.variables + LANES, graph.checks
    # Odds are read in whole tiles. An odd number of cache lines keeps the slots' rows apart.
    places = -(-(graph.variables + graph.pairs) // TILE) * TILE + 16
    state = t.Beliefs(
        per_shot=per_shot,
        odds_stride=places,
        odds=aligned(places * (LANES if per_shot else 1), np.float32),
        prior=aligned(places * (LANES if per_shot else 4), np.int16),
        totals=aligned(count * LANES * per_shot, np.int16),
        loaded=_longs(LANES, FREE),
        wanted=_longs(LANES, FREE),
        converted=_longs(LANES, FREE),
        arriving=_longs(2 * LANES),
        belief=aligned(count * LANES, np.int16),
        bias=aligned(count * LANES, np.int16),
        evidence=aligned(count * LANES, np.int16),
        message=aligned(len(graph.check_variable) * LANES, np.int16),
        lane=aligned((t.UNSATISFIED + 2) * LANES, np.int16),
        syndrome=aligned(checks, np.uint32),
        decision=aligned(count, np.uint32),
        nearest=aligned(count, np.uint32),
        tabu=aligned(count, np.uint32),
    )
    rows = min(checks, LARGEST_CLUSTER) + 1
    words = -(-rows // 64)
    elimination = t.Elimination(
        row=np.full(checks, -1, np.int32),
        check=_longs(rows),
        pivot=_longs(rows),
        queued=_bytes(count),
        seen=_longs(count),
        waiting=_longs(count),
        heap=_longs(count),
        transform=_longs(rows * words),
        vectors=_longs(3 * words),
        chosen=_bytes(count),
        residual=_bytes(checks),
        steps=_longs(1),
    )
    stride = t.HEADER + 2 * count
    queue = t.Queue(
        stride=stride,
        lane=_longs(LANES * RECORD, FREE),
        slot=_longs(LANES * RECORD, FREE),
        ticket=_longs(t.TICKETS * RECORD, FREE),
        ticket_of_leg=_longs(LANES * t.TICKETS),
        decisions=_sparsely_used(t.TICKETS * stride),
        solutions=_sparsely_used(LANES * PLACES * stride),
        syndromes=_bytes(LANES * checks),
        history=_longs(LANES * HISTORY, 0),
    )
    return t.Legs(state, elimination, _scratch(graph, columns, LANES), queue, _walks(graph))
