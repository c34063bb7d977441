"""Sets of faults drawn with known probability: plain shots, and shots with faults planted in them.

Planting a set C with chance q(C) in a plain shot makes a shot E likelier by the *boost*
Σ q(C) / p(C), over all C in E, where p(C) is the chance that a plain shot contains C.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp.simulation.rare.sets.faults import (
    Faults,
    Lists,
    Sets,
    Tables,
    any_fault,
    chance_at,
    fault_at,
    first_above,
    random,
    random_state,
)

#: The largest connected set whose boost is summed.
LARGEST_CONNECTED = 6
_LARGEST_CLUSTER = 12  # whose subsets are summed over. A shot with a larger one has no boost.
_VOID = -1  # the size of a draw that came to nothing


@inlined
def _holds_site(tables: Tables, members: np.ndarray, size: int, site: int) -> bool:
    found = False
    for fault in members[:size]:
        found |= tables.site[fault] == site
    return found


@kernel
def _add_noise(
    tables: Tables, hazard: np.ndarray, least: int, most: int, sets: Sets, state: np.ndarray
) -> None:
    """Draws the sites that each set leaves free, again until it has `least` to `most` faults."""
    for shot in range(len(sets.sizes)):
        members, planted, size = sets.members[shot], sets.sizes[shot], -1
        while not least <= size <= most:
            size, site, passed = planted, 0, 0.0
            while size <= most:
                # The next fault is where the summed hazard first exceeds an exponential variate.
                target = passed - math.log(random(state))
                if target >= hazard[-1]:
                    break
                site = first_above(hazard, site, len(hazard), target)
                place, last = tables.at_site.start[site], tables.at_site.start[site + 1] - 1
                left = random(state) * tables.site_odds[site] if place < last else 0.0
                while place < last and left >= tables.odds[tables.at_site.item[place]]:
                    left -= tables.odds[tables.at_site.item[place]]
                    place += 1
                if not _holds_site(tables, members, planted, site):
                    if size < most:
                        members[size] = tables.at_site.item[place]
                    size += 1
                passed = hazard[site]
        sets.sizes[shot] = size


class Noise:
    """Shots at a scale, given that they have `least` to `most` faults."""

    def __init__(self, faults: Faults, scale: float, least: int = 0, most: int | None = None):
        self._tables, self._least = faults.tables, least
        self._hazard = np.log1p(scale * faults.tables.site_odds).cumsum()
        self.room = max(faults.room(scale), least) if most is None else most

    def draw(self, shots: int, rng: np.random.Generator) -> Sets:
        sets = Sets.empty(shots, self.room)
        _add_noise(self._tables, self._hazard, self._least, self.room, sets, random_state(rng))
        return sets

    def around(self, planted: Sets, rng: np.random.Generator) -> Sets:
        sets = Sets(np.pad(planted.members, [(0, 0), (0, self.room)]), planted.sizes.copy())
        _add_noise(self._tables, self._hazard, 0, sets.members.shape[1], sets, random_state(rng))
        return sets


def sets_of_size(faults: Faults, size: int, start: int, stop: int) -> Sets:
    """Those with numbers `start` to `stop` among all choices of faults, if they can happen."""
    ranks, count = np.arange(start, stop), len(faults.possible)
    sets, ways = Sets.empty(len(ranks), size), [np.ones(count)]
    for _ in range(size):  # binomial coefficients, which are exact as far as ranks reach
        ways.append(np.append(0, ways[-1].cumsum()[:-1]))
    for place in range(size, 0, -1):
        chosen = np.searchsorted(ways[place], ranks, side="right") - 1
        sets.members[:, place - 1], ranks = (
            faults.possible[chosen],
            ranks - ways[place][chosen].astype(np.int64),
        )
    sets.sizes[:] = size
    return sets.take(faults.are_possible(sets))


@inlined
def _toggle_lit(tables: Tables, fault: int, lit: np.ndarray, count: int) -> int:
    """Adds a fault's detectors to the list `lit[:count]`, modulo two. Returns the new count."""
    for place in range(tables.detectors.start[fault], tables.detectors.start[fault + 1]):
        detector, at = tables.detectors.item[place], 0
        while at < count and lit[at] != detector:
            at += 1
        if at == count:
            lit[at], count = detector, count + 1
        else:
            lit[at], count = lit[count - 1], count - 1
    return count


@kernel
def _grow(tables: Tables, sets: Sets, lit: np.ndarray, state: np.ndarray) -> None:
    for shot in range(len(sets.sizes)):
        members, count, size = sets.members[shot], 0, 0
        while size < len(members) and (count or not size):
            if size:
                fault = fault_at(tables, lit[int(random(state) * count)], state)
            else:
                fault = any_fault(tables, state)
            if _holds_site(tables, members, size, tables.site[fault]):
                break
            members[size] = fault
            count, size = _toggle_lit(tables, fault, lit, count), size + 1
        sets.sizes[shot] = size if size == len(members) else _VOID


def connected_sets(faults: Faults, size: int, draws: int, rng: np.random.Generator) -> Sets:
    """Each starts with a fault, and grows by a fault at one of its lit detectors.

    A draw that lights no detector or meets a site twice is left out.
    """
    sets, lit = Sets.empty(draws, size), np.empty(faults.checks.shape[0] + 1, np.int32)
    _grow(faults.tables, sets, lit, random_state(rng))
    return sets.take(sets.sizes != _VOID)


@routine
def label_clusters(
    tables: Tables, members: np.ndarray, owner: np.ndarray, label: np.ndarray
) -> None:
    """Labels each member with the first of those that detectors link it to.

    `owner` holds −1 for each detector, before and after.
    """
    for index in range(len(members)):
        label[index], fault = index, members[index]
        for place in range(tables.detectors.start[fault], tables.detectors.start[fault + 1]):
            detector = tables.detectors.item[place]
            ours, theirs = index, owner[detector] if owner[detector] >= 0 else index
            while label[ours] != ours:
                ours = label[ours]
            while label[theirs] != theirs:
                theirs = label[theirs]
            label[max(ours, theirs)], owner[detector] = min(ours, theirs), index
    for index in range(len(members)):
        label[index], fault = label[label[index]], members[index]
        for place in range(tables.detectors.start[fault], tables.detectors.start[fault + 1]):
            owner[tables.detectors.item[place]] = -1


@routine
def _sum_growths(
    tables: Tables, cluster: np.ndarray, ways: np.ndarray, lit: np.ndarray, out: np.ndarray
) -> None:
    """Adds q(C) / p(C) of every subset C of a cluster to `out`, by its size."""
    ways[: 1 << len(cluster)] = 0
    for index in range(len(cluster)):
        ways[1 << index] = 1 / tables.chance_sums[-1]
    for subset in range(1, 1 << len(cluster)):
        if ways[subset] == 0:
            continue
        count, size = 0, 0
        for index in range(len(cluster)):
            if subset >> index & 1:
                count, size = _toggle_lit(tables, cluster[index], lit, count), size + 1
        out[size - 1] += ways[subset]
        for index in range(len(cluster) if size < len(out) else 0):
            if not subset >> index & 1:
                fault, step = cluster[index], 0.0
                for at in range(tables.detectors.start[fault], tables.detectors.start[fault + 1]):
                    for detector in lit[:count]:
                        if detector == tables.detectors.item[at]:
                            step += 1 / (count * chance_at(tables, detector))
                ways[subset | 1 << index] += ways[subset] * step


@kernel
def _connected_boosts(
    tables: Tables, sets: Sets, work: np.ndarray, ways: np.ndarray, out: np.ndarray
) -> None:
    owner, label, cluster, lit = work[0], work[1], work[2], work[3]
    for shot in range(len(out)):
        members = sets.members[shot, : sets.sizes[shot]]
        label_clusters(tables, members, owner, label)
        for first in range(len(members)):
            size = 0
            for index in range(first, len(members) if label[first] == first else 0):
                if label[index] == first:
                    cluster[size] = members[index]
                    size += 1
            if size > _LARGEST_CLUSTER:
                out[shot] = 0
                break
            _sum_growths(tables, cluster[:size], ways, lit, out[shot])


def connected_boosts(faults: Faults, sets: Sets) -> np.ndarray:
    """(sets, `LARGEST_CONNECTED`): the boost from planting `connected_sets` of each size from 1."""
    out = np.zeros((len(sets.sizes), LARGEST_CONNECTED))
    work = np.full((4, max(faults.checks.shape[0] + 1, sets.members.shape[1])), -1, np.int32)
    _connected_boosts(faults.tables, sets, work, np.empty(1 << _LARGEST_CLUSTER), out)
    return out


@kernel
def _halves_boosts(
    tables: Tables,
    halves: "Halves",
    sets: Sets,
    met: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    holders = halves.holders
    for shot in range(len(out)):
        members = sets.members[shot, : sets.sizes[shot]]
        for fault in members:
            for operator in holders.item[holders.start[fault] : holders.start[fault + 1]]:
                # The sums of 1 / p(C) over the subsets C of each size that it shares with the shot.
                met[operator] += 1
                for size in range(min(met[operator], halves.half[operator]), 0, -1):
                    sums[operator, size] += sums[operator, size - 1] / tables.chance[fault]
        for fault in members:
            for operator in holders.item[holders.start[fault] : holders.start[fault + 1]]:
                if met[operator]:
                    out[shot] += halves.each[operator] * sums[operator, halves.half[operator]]
                    met[operator], sums[operator, 1:] = 0, 0


class Halves(NamedTuple):
    """Plants half of one of some logical operators, which leaves a decoder to guess which half."""

    operators: Sets
    holders: Lists  # the operators that hold each fault
    half: np.ndarray
    share: np.ndarray  # of the draws, for each operator
    each: np.ndarray  # the chance of drawing one of its halves

    @classmethod
    def of(cls, faults: Faults, operators: Sequence[Sequence[int]]) -> Self | None:
        chance = faults.tables.chance
        sets = Sets.of([row for row in operators if len(row) <= 1000 and chance[list(row)].all()])
        if not len(sets.sizes):
            return None
        half = (sets.sizes + 1) // 2
        ways = np.array([float(math.comb(size, size // 2)) for size in sets.sizes.tolist()])
        logs = sets.total(np.log(np.where(chance > 0, chance, 1))) * half / sets.sizes
        share = ways * np.exp(logs - logs.max())
        share /= share.sum()
        entries = np.ones(sets.sizes.sum()), (np.nonzero(sets.used())[0], sets.members[sets.used()])
        holders = Lists.of_columns(csc_array(entries, shape=(len(half), len(chance))))
        return cls(sets, holders, half, share, share / ways)

    def draw(self, faults: Faults, draws: int, rng: np.random.Generator) -> Sets:
        """A draw that meets a site twice is left out."""
        which = rng.choice(len(self.half), draws, p=self.share)
        whole = self.operators.take(which)
        order = np.argsort(rng.random(whole.members.shape) - whole.used())[:, : self.half.max()]
        sets = Sets(np.take_along_axis(whole.members, order, axis=1), self.half[which])
        return sets.take(faults.are_possible(sets))

    def boosts(self, faults: Faults, sets: Sets) -> np.ndarray:
        out, sums = np.zeros(len(sets.sizes)), np.zeros((len(self.half), self.half.max() + 1))
        sums[:, 0] = 1
        _halves_boosts(faults.tables, self, sets, np.zeros_like(self.half), sums, out)
        return out
