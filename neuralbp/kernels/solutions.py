"""What a relay does with each solution: keep the likeliest, take notes, and ask the judge."""

import math
from typing import NamedTuple

import numpy as np

from neuralbp.judge import CLUES, Judge
from neuralbp.kernels.clusters import (
    NOBODY,
    TOLERANCE,
    Geometry,
    cost_of,
    label_clusters,
    list_support,
    polish,
    slot_of,
)
from neuralbp.kernels.crowding import peak_and_overlap, spread
from neuralbp.kernels.jit import kernel, routine

(
    SOLUTIONS, ITERATIONS, FIRST_ITERATIONS, LEG_ITERATIONS, LATER_LEG,
    _AGREEING, _DISAGREEING, _REPEATS, SETTLED_FOR, MARGIN, _GAIN, _EXCESS, _DISTANCE,
    _WEIGHT, _CANCELLED, _FIRED, _LARGEST, _SECOND, _CLUSTER_CANCELLED, _CLUSTER_FIRED,
    _COST, _NEAR_PEAK, _NEAR_OVERLAP, _FAR_PEAK, _FAR_OVERLAP,
) = range(len(CLUES))  # fmt: skip
_NO_RIVAL = 30.0  # the largest margin


class _Scratch(NamedTuple):
    owner: np.ndarray  # by check
    members: np.ndarray  # this and the rest: by variable, or by a cluster's label
    label: np.ndarray
    change: np.ndarray
    signature: np.ndarray
    counts: np.ndarray  # (3, labels): members, edges, checks that fire
    loads: np.ndarray  # (3, checks): the cost on each, and after spreading once and twice


@routine
def _compare(
    geometry: Geometry,
    merge: bool,
    new: np.ndarray,
    best: np.ndarray,
    clues: np.ndarray,
    s: _Scratch,
) -> None:
    """Take over the likelier parts of `new`, which is overwritten.

    Two solutions differ by clusters that flip no check, so each can be chosen by itself.
    """
    for n in range(len(new)):
        new[n] ^= best[n]
    members = s.members[: list_support(new, s.members)]
    if merge:
        label_clusters(geometry, new, members, s.owner, s.label)
    for at, n in enumerate(members):
        s.label[at], s.change[at], s.signature[at] = s.label[at] if merge else 0, 0.0, 0
        change = cost_of(geometry, n, new[n] ^ best[n]) - cost_of(geometry, n, best[n])
        s.change[s.label[at]] += change
        s.signature[s.label[at]] ^= geometry.signature[slot_of(geometry, n, new[n])]
    clues[_GAIN] = clues[_EXCESS] = 0
    refused = 0
    for at, n in enumerate(members):
        taken = s.change[s.label[at]] < -TOLERANCE
        best[n] ^= new[n] * taken
        if s.label[at] == at:
            size = abs(s.change[at])
            clues[_GAIN if taken else _EXCESS] += size
            if s.signature[at] and taken:
                clues[_DISAGREEING] += clues[_AGREEING]
                clues[_AGREEING] = clues[SETTLED_FOR] = 0
                clues[MARGIN] = min(size, _NO_RIVAL)
            elif s.signature[at]:
                refused ^= s.signature[at]
                clues[MARGIN] = min(size, clues[MARGIN])
    clues[_DISAGREEING if refused else _AGREEING] += 1
    clues[_DISTANCE] = len(members)
    clues[_REPEATS] += len(members) == 0


@routine
def _describe_crowding(
    geometry: Geometry, best: np.ndarray, members: np.ndarray, clues: np.ndarray, s: _Scratch
) -> None:
    checks, load, near, far = geometry.checks, s.loads[0], s.loads[1], s.loads[2]
    for check in range(len(load)):
        load[check] = 0.0
    for n in members:
        slot, cost = slot_of(geometry, n, best[n]), max(cost_of(geometry, n, best[n]), 0.0)
        flipped = checks.row[checks.start[slot] : checks.start[slot + 1]]
        clues[_COST] += cost
        for check in flipped:
            load[check] += cost / len(flipped)
    spread(geometry.links, load, near)
    spread(geometry.links, near, far)
    clues[_NEAR_PEAK], clues[_NEAR_OVERLAP] = peak_and_overlap(load, near)
    clues[_FAR_PEAK], clues[_FAR_OVERLAP] = peak_and_overlap(load, far)


@routine
def _describe(geometry: Geometry, best: np.ndarray, clues: np.ndarray, s: _Scratch) -> None:
    """Dense clusters, in which many flips of a check cancel, are where solutions go wrong."""
    members, checks = s.members[: list_support(best, s.members)], geometry.checks
    sizes, edges, fired = s.counts[0], s.counts[1], s.counts[2]
    label_clusters(geometry, best, members, s.owner, s.label)
    for at, n in enumerate(members):
        sizes[at] = edges[at] = fired[at] = 0
        cluster, slot = s.label[at], slot_of(geometry, n, best[n])
        sizes[cluster] += 1
        for check in checks.row[checks.start[slot] : checks.start[slot + 1]]:
            edges[cluster] += 1
            fired[cluster] += 1 if s.owner[check] == NOBODY else -1
            s.owner[check] = at if s.owner[check] == NOBODY else NOBODY
    for clue in range(_WEIGHT, len(clues)):
        clues[clue] = 0
    for at, n in enumerate(members):
        slot, cancelled = slot_of(geometry, n, best[n]), (edges[at] - fired[at]) // 2
        for check in checks.row[checks.start[slot] : checks.start[slot + 1]]:
            s.owner[check] = NOBODY
        clues[_WEIGHT] += sizes[at]
        clues[_CANCELLED] += cancelled
        clues[_FIRED] += fired[at]
        clues[_SECOND] = max(clues[_SECOND], min(sizes[at], clues[_LARGEST]))
        clues[_LARGEST] = max(sizes[at], clues[_LARGEST])
        if cancelled > clues[_CLUSTER_CANCELLED]:
            clues[_CLUSTER_CANCELLED], clues[_CLUSTER_FIRED] = cancelled, fired[at]
    _describe_crowding(geometry, best, members, clues, s)


@kernel
def _absorb(
    geometry: Geometry,
    merge: bool,
    describe: bool,
    shots: np.ndarray,
    solutions: np.ndarray,
    spent: np.ndarray,
    best: np.ndarray,
    notes: np.ndarray,
    improved: np.ndarray,
    scratch: _Scratch,
) -> None:
    for row, shot in enumerate(shots):
        new, clues = solutions[row], notes[shot]
        polish(geometry, new, scratch.members)
        clues[SETTLED_FOR] += spent[row] - clues[ITERATIONS]
        clues[ITERATIONS] = spent[row]
        clues[SOLUTIONS] += 1
        if clues[SOLUTIONS] == 1:
            clues[FIRST_ITERATIONS], clues[MARGIN] = spent[row], _NO_RIVAL
            clues[_AGREEING], clues[SETTLED_FOR] = 1, 0
            for n in range(len(new)):
                best[shot, n] = new[n]
        else:
            _compare(geometry, merge, new, best[shot], clues, scratch)
        improved[row] = clues[SOLUTIONS] == 1 or clues[_GAIN] > 0
        if describe and improved[row]:
            _describe(geometry, best[shot], clues, scratch)


@kernel
def _verdicts(judge: Judge, clues: np.ndarray, inputs: np.ndarray, enough: np.ndarray) -> None:
    for shot in range(len(clues)):
        for clue in range(len(inputs)):
            inputs[clue] = math.log1p(clues[shot, clue])
        score = np.float64(judge.output[-1])
        for unit in range(len(judge.hidden)):
            total = np.float64(judge.hidden[unit, -1])
            for clue in range(len(inputs)):
                total += judge.hidden[unit, clue] * inputs[clue]
            score += judge.output[unit] * max(total, 0.0)
        enough[shot] = score > 0


def verdicts(judge: Judge, clues: np.ndarray) -> np.ndarray:
    """(shots,) whether to stop. A matrix product's rounding could depend on the batch."""
    _verdicts(judge, clues, np.empty(judge.clues), enough := np.empty(len(clues), np.bool_))
    return enough


class Solutions:
    """The best solution of each shot so far, kept in `best`, and the `clues` about it."""

    def __init__(self, geometry: Geometry, best: np.ndarray, *, merge: bool, describe: bool):
        self._options, self.best, count = (geometry, merge, describe), best, geometry.variables
        self.clues = np.zeros((len(best), len(CLUES)))
        self._scratch = _Scratch(
            owner=np.full(geometry.checks.rows, NOBODY, np.int64),
            members=np.empty(count, np.int64),
            label=np.empty(count, np.int64),
            change=np.empty(count),
            signature=np.empty(count, np.int64),
            counts=np.empty((3, count), np.int64),
            loads=np.empty((3, geometry.checks.rows)),
        )

    def add(self, shots: np.ndarray, solutions: np.ndarray, spent: np.ndarray) -> np.ndarray:
        """Use up one solution for each of `shots`, and return whether it improved on the best."""
        improved = np.empty(len(shots), np.bool_)
        _absorb(
            *self._options, shots, solutions, spent, self.best, self.clues, improved, self._scratch
        )
        return improved
