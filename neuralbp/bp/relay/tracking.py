"""What a relay does with each solution: keep the likeliest, take notes, and ask the judge."""

import math
from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import kernel, routine
from neuralbp.bp.kernels.priors import OWN_PRIOR, Priors
from neuralbp.bp.relay.clusters import (
    NOBODY,
    TOLERANCE,
    Geometry,
    cost_of,
    label_clusters,
    list_support,
    polish,
    slot_of,
)
from neuralbp.bp.relay.crowding import peak_and_overlap, spread
from neuralbp.bp.relay.judge import FEATURES, Judge

(
    SOLUTIONS, ITERATIONS, FIRST_ITERATIONS, LEG_ITERATIONS, LATER_LEG,
    _AGREEING, _DISAGREEING, _REPEATS, SETTLED_FOR, MARGIN, _GAIN, _EXCESS, _DISTANCE,
    _WEIGHT, _CANCELLED, _FIRED, _LARGEST, _SECOND, _CLUSTER_CANCELLED, _CLUSTER_FIRED,
    _COST, _NEAR_PEAK, _NEAR_OVERLAP, _FAR_PEAK, _FAR_OVERLAP,
) = range(len(FEATURES))  # fmt: skip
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
    features: np.ndarray,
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
    features[_GAIN] = features[_EXCESS] = 0
    refused = 0
    for at, n in enumerate(members):
        taken = s.change[s.label[at]] < -TOLERANCE
        best[n] ^= new[n] * taken
        if s.label[at] == at:
            size = abs(s.change[at])
            features[_GAIN if taken else _EXCESS] += size
            if s.signature[at] and taken:
                features[_DISAGREEING] += features[_AGREEING]
                features[_AGREEING] = features[SETTLED_FOR] = 0
                features[MARGIN] = min(size, _NO_RIVAL)
            elif s.signature[at]:
                refused ^= s.signature[at]
                features[MARGIN] = min(size, features[MARGIN])
    features[_DISAGREEING if refused else _AGREEING] += 1
    features[_DISTANCE] = len(members)
    features[_REPEATS] += len(members) == 0


@routine
def _describe_crowding(
    geometry: Geometry, best: np.ndarray, members: np.ndarray, features: np.ndarray, s: _Scratch
) -> None:
    checks, load, near, far = geometry.checks, s.loads[0], s.loads[1], s.loads[2]
    for check in range(len(load)):
        load[check] = 0.0
    for n in members:
        slot, cost = slot_of(geometry, n, best[n]), max(cost_of(geometry, n, best[n]), 0.0)
        flipped = checks.row[checks.start[slot] : checks.start[slot + 1]]
        features[_COST] += cost
        for check in flipped:
            load[check] += cost / len(flipped)
    spread(geometry.links, load, near)
    spread(geometry.links, near, far)
    features[_NEAR_PEAK], features[_NEAR_OVERLAP] = peak_and_overlap(load, near)
    features[_FAR_PEAK], features[_FAR_OVERLAP] = peak_and_overlap(load, far)


@routine
def _describe(geometry: Geometry, best: np.ndarray, features: np.ndarray, s: _Scratch) -> None:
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
    for feature in range(_WEIGHT, len(features)):
        features[feature] = 0
    for at, n in enumerate(members):
        slot, cancelled = slot_of(geometry, n, best[n]), (edges[at] - fired[at]) // 2
        for check in checks.row[checks.start[slot] : checks.start[slot + 1]]:
            s.owner[check] = NOBODY
        features[_WEIGHT] += sizes[at]
        features[_CANCELLED] += cancelled
        features[_FIRED] += fired[at]
        features[_SECOND] = max(features[_SECOND], min(sizes[at], features[_LARGEST]))
        features[_LARGEST] = max(sizes[at], features[_LARGEST])
        if cancelled > features[_CLUSTER_CANCELLED]:
            features[_CLUSTER_CANCELLED], features[_CLUSTER_FIRED] = cancelled, fired[at]
    _describe_crowding(geometry, best, members, features, s)


@kernel
def _absorb(
    geometry: Geometry,
    merge: bool,
    describe: bool,
    priors: Priors,
    shots: np.ndarray,
    solutions: np.ndarray,
    spent: np.ndarray,
    best: np.ndarray,
    notes: np.ndarray,
    improved: np.ndarray,
    scratch: _Scratch,
) -> None:
    for row, shot in enumerate(shots):
        new, features = solutions[row], notes[shot]
        if len(priors.llr) > 1:
            llr, cost = priors.llr[priors.row[shot]], geometry.cost
            for slot in range(len(cost)):
                cost[slot] = llr[slot]
        polish(geometry, new, scratch.members)
        features[SETTLED_FOR] += spent[row] - features[ITERATIONS]
        features[ITERATIONS] = spent[row]
        features[SOLUTIONS] += 1
        if features[SOLUTIONS] == 1:
            features[FIRST_ITERATIONS], features[MARGIN] = spent[row], _NO_RIVAL
            features[_AGREEING], features[SETTLED_FOR] = 1, 0
            for n in range(len(new)):
                best[shot, n] = new[n]
        else:
            _compare(geometry, merge, new, best[shot], features, scratch)
        improved[row] = features[SOLUTIONS] == 1 or features[_GAIN] > 0
        if describe and improved[row]:
            _describe(geometry, best[shot], features, scratch)


@kernel
def _verdicts(judge: Judge, features: np.ndarray, inputs: np.ndarray, enough: np.ndarray) -> None:
    for shot in range(len(features)):
        for feature in range(len(inputs)):
            inputs[feature] = math.log1p(features[shot, feature])
        score = np.float64(judge.output[-1])
        for unit in range(len(judge.hidden)):
            total = np.float64(judge.hidden[unit, -1])
            for feature in range(len(inputs)):
                total += judge.hidden[unit, feature] * inputs[feature]
            score += judge.output[unit] * max(total, 0.0)
        enough[shot] = score > 0


def verdicts(judge: Judge, features: np.ndarray) -> np.ndarray:
    """(shots,) whether to stop. A matrix product's rounding could depend on the batch."""
    _verdicts(
        judge, features, np.empty(judge.features), enough := np.empty(len(features), np.bool_)
    )
    return enough


class Solutions:
    """The best solution of each shot so far, kept in `best`, and the `features` about it."""

    def __init__(
        self,
        geometry: Geometry,
        best: np.ndarray,
        *,
        merge: bool,
        describe: bool,
        priors: Priors = OWN_PRIOR,
    ) -> None:
        if len(priors.llr):  # a copy, which `_absorb` overwrites if shots differ
            geometry = geometry._replace(cost=priors.llr[0].astype(np.float64))
        self._options = geometry, merge, describe, priors
        self.best, count = best, geometry.variables
        self.features = np.zeros((len(best), len(FEATURES)))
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
            *self._options,
            shots,
            solutions,
            spent,
            self.best,
            self.features,
            improved,
            self._scratch,
        )
        return improved
