"""Logical operators: the one that a wrong answer missed by, and a walk among the light ones."""

import math
from typing import NamedTuple, Self

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp.simulation.rare.sets.drawing import label_clusters
from neuralbp.simulation.rare.sets.faults import (
    Faults,
    Sets,
    Tables,
    fill_slots,
    first_above,
    random,
    slot_of,
)
from neuralbp.simulation.rare.sets.walking import (
    Board,
    choose_triangle,
    pick,
    toggle_in,
    triangle_ratio,
)

LONGEST_OPERATOR = 48  # among more faults, 64-bit hashes would add up to nothing by chance


@routine
def _null_subset(tables: Tables, faults: np.ndarray, work: np.ndarray) -> int:
    """As bits, some of at most 63 faults that add up to nothing; or 0 if none do."""
    sums, parts = work[0], work[1]
    for index in range(len(faults)):
        total, part = tables.key[faults[index]], 1 << index
        for earlier in range(index):
            if total & sums[earlier] & -sums[earlier]:
                total, part = total ^ sums[earlier], part ^ parts[earlier]
        if total == 0:
            return part
        sums[index], parts[index] = total, part
    return 0


@kernel
def _missed(
    tables: Tables, truths: Sets, answers: Sets, work: np.ndarray, hashes: np.ndarray, out: Sets
) -> None:
    owner, label, differing, flips = work[0], work[1], work[2], hashes[0]
    for shot in range(len(out.sizes)):
        size = 0
        for sets in (truths, answers):
            for fault in sets.members[shot, : sets.sizes[shot]]:
                present = False
                for other in differing[:size]:
                    present |= other == fault
                size = toggle_in(differing, size, fault, present)
        label_clusters(tables, differing[:size], owner, label)
        flips[:size], length = 0, 0
        for index in range(size):
            flips[label[index]] ^= tables.flips[differing[index]]
        for index in range(size):
            if flips[label[index]]:
                # In order, so that the result does not depend on that of the truth.
                fault, at = differing[index], np.int64(length)
                while at and differing[at - 1] > fault:
                    differing[at], at = differing[at - 1], at - 1
                differing[at], length = fault, length + 1
        if length > LONGEST_OPERATOR:
            length = 0
        part = 1
        while part:
            part = _null_subset(tables, differing[:length], hashes)
            size, length = length, 0
            for index in range(size):
                differing[length] = differing[index]
                length += 1 - (part >> index & 1)
        for index in range(length):
            out.members[shot, index] = differing[index]
        out.sizes[shot] = length


def missed_operators(faults: Faults, truths: Sets, answers: Sets) -> Sets:
    """Of each difference, the clusters that flip an observable, less any loops in them."""
    width = truths.members.shape[1] + answers.members.shape[1]
    work = np.full((3, max(faults.checks.shape[0], width)), -1, np.int32)
    out = Sets.empty(len(truths.sizes), LONGEST_OPERATOR)
    _missed(faults.tables, truths, answers, work, np.empty((2, width), np.int64), out)
    return out


@kernel
def _margins(
    tables: Tables, operators: Sets, held: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        operator, margin = operators.members[row, : operators.sizes[row]], 0.0
        for index, fault in enumerate(operator):
            margin += -tables.cost[fault] if held[row, index] else tables.cost[fault]
            for earlier in range(0 if held[row, index] else index):
                if not held[row, earlier]:
                    other = operator[earlier]
                    key = tables.key[fault] ^ tables.key[other]
                    one = tables.by_key[slot_of(tables.by_key, tables.key, key)]
                    if one >= 0 and tables.cost[one] < tables.cost[fault] + tables.cost[other]:
                        margin = math.inf
        out[row] = math.inf if _null_subset(tables, operator, work) else margin


def margins(faults: Faults, operators: Sets, held: np.ndarray) -> np.ndarray:
    """What the faults of each operator that are not `held` cost more than those that are.

    It is infinite where no good decoder would miss by this operator: if it has a loop, or if two
    faults of the answer could be one cheaper fault.
    """
    out, work = np.empty(len(held)), np.empty((2, operators.members.shape[1]), np.int64)
    _margins(faults.tables, operators, held, work, out)
    return out


class Tour(NamedTuple):
    """A walk among operators without loops, by adding triangles: three faults that cancel.

    It stays at each in proportion to the product of its faults' `weight`. Whenever it is at one of
    the `known` operators it starts afresh from any of them. By Kac's lemma, the weight of all that
    it can reach is then that of the known ones, times the steps for each start.
    """

    known: Sets
    known_names: np.ndarray
    known_sums: np.ndarray  # running sums of their weights
    by_name: np.ndarray
    weight: np.ndarray
    longest: int
    operator: np.ndarray  # the present one, and a proposal
    counters: np.ndarray  # its length or 0 for a fresh start, and the starts so far
    work: np.ndarray

    @classmethod
    def of(cls, faults: Faults, known: Sets, weight: np.ndarray, longest: int) -> Self:
        names, sums = faults.names(known), np.exp(known.total(np.log(weight))).cumsum()
        operator, work = (np.zeros((2, longest + 3), kind) for kind in (np.int32, np.int64))
        return cls(
            known,
            names,
            sums,
            fill_slots(names),
            weight,
            longest,
            operator,
            np.zeros(2, np.int64),
            work,
        )

    def walk(self, faults: Faults, count: int, steps: int, state: np.ndarray) -> Sets:
        """The next `count` operators, with `steps` between them."""
        out = Sets.empty(count, self.longest)
        _walk(faults.tables, Board.of(faults), self, steps, state, out)
        return out

    def weight_of(self, steps: int) -> float:
        """Of all the operators that it reaches, if it has made so many steps."""
        return float(self.known_sums[-1] * steps / self.counters[1])


@inlined
def _replace(board: Board, operator: np.ndarray, length: int, new: np.ndarray) -> int:
    for index in range(length):
        board.on_operator[operator[index]] = 0
    for index in range(len(new)):
        operator[index], board.on_operator[new[index]] = new[index], 1
    return len(new)


@kernel
def _walk(
    tables: Tables, board: Board, tour: Tour, steps: int, state: np.ndarray, out: Sets
) -> None:
    operator, trial, known, sums = tour.operator[0], tour.operator[1], tour.known, tour.known_sums
    length = _replace(board, operator, 0, operator[: tour.counters[0]])
    is_known = length == 0
    for step in range(len(out.sizes) * steps):
        if is_known:
            start = first_above(sums, 0, len(sums), random(state) * sums[-1])
            length = _replace(board, operator, length, known.members[start, : known.sizes[start]])
            tour.counters[1] += 1
        if step % steps == steps - 1:
            out.sizes[step // steps] = length
            for index in range(length):
                out.members[step // steps, index] = operator[index]
        if not choose_triangle(tables, board, pick(operator, length, state), state):
            continue
        inside, ratio, after = 0, 1.0, length
        for index in range(3):
            fault = board.chosen[index]
            on = board.on_operator[fault]
            inside, after = inside | on << index, after + 1 - 2 * on
            ratio *= 1 / tour.weight[fault] if on else tour.weight[fault]
        if after > tour.longest or random(state) >= ratio * triangle_ratio(
            tables, board, inside, length
        ):
            continue
        for index in range(length):
            trial[index] = operator[index]
        after, name = length, 0
        for index in range(3):
            after = toggle_in(trial, after, board.chosen[index], inside >> index & 1 == 1)
        if not _null_subset(tables, trial[:after], tour.work):
            length = _replace(board, operator, length, trial[:after])
            for index in range(length):
                name ^= tables.name[operator[index]]
            is_known = tour.by_name[slot_of(tour.by_name, tour.known_names, name)] >= 0
    tour.counters[0] = 0 if is_known else length
