"""The memory in which one thread searches. Pages that no solution reaches are never touched."""

import mmap
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from neuralbp.search.judge import FEATURES
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.judging import HISTORY
from neuralbp.search.kernels.lanes import LANES
from neuralbp.search.kernels.priors import TILE
from neuralbp.search.kernels.scheduling import FREE, PLACES, RECORD
from neuralbp.search.layout import LARGEST_CLUSTER


def _aligned(count: int, dtype: DTypeLike) -> np.ndarray:
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype)


def _longs(count: int, value: int | None = None) -> np.ndarray:
    return np.empty(count, np.int64) if value is None else np.full(count, value, np.int64)


def _sparsely_used(count: int) -> np.ndarray:
    """NumPy would ask for huge pages, each of which one short list makes resident."""
    return np.frombuffer(mmap.mmap(-1, 8 * count, access=mmap.ACCESS_COPY), np.int64)


def _bytes(count: int) -> np.ndarray:
    return np.zeros(count, np.uint8)


class Workspace(NamedTuple):
    state: t.Beliefs
    elimination: t.Elimination
    scratch: t.Scratch
    queue: t.Queue

    @classmethod
    def of(cls, graph: t.Graph, *, per_shot: bool) -> Self:
        # Lists are written one place beyond their end, and masks read in whole vectors.
        count, checks = graph.variables + LANES, graph.checks
        # Odds are read in whole tiles. An odd number of cache lines keeps the slots' rows apart.
        places = -(-(graph.variables + graph.pairs) // TILE) * TILE + 16
        state = t.Beliefs(
            per_shot=per_shot,
            odds_stride=places,
            odds=_aligned(places * (LANES if per_shot else 1), np.float32),
            prior=_aligned(places * (LANES if per_shot else 4), np.int16),
            totals=_aligned(count * LANES * per_shot, np.int16),
            loaded=_longs(LANES, FREE),
            wanted=_longs(LANES, FREE),
            converted=_longs(LANES, FREE),
            arriving=_longs(2 * LANES),
            belief=_aligned(count * LANES, np.int16),
            bias=_aligned(count * LANES, np.int16),
            evidence=_aligned(count * LANES, np.int16),
            message=_aligned(len(graph.check_variable) * LANES, np.int16),
            lane=_aligned((t.UNSATISFIED + 2) * LANES, np.int16),
            syndrome=_aligned(checks, np.uint32),
            decision=_aligned(count, np.uint32),
            nearest=_aligned(count, np.uint32),
            tabu=_aligned(count, np.uint32),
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
        scratch = t.Scratch(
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
            features=np.zeros(len(FEATURES), np.float32),
        )
        return cls(state, elimination, scratch, queue)
