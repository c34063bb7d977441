"""Random walks among sets of faults, which propose where a failing set may move next.

Each walk is a chain of Metropolis steps that needs no decoder and is reversible, so one decode at
its end decides the whole of it.

A *blind* walk keeps the noise's distribution, and its end is taken if it still fails. A *guided*
walk also carries the logical operator by which the decoder's answer missed. It moves that operator
and the faults on it, and favours sets whose other half costs about as much or less. Its end is
taken if the decoder misses by the operator that the walk arrived with.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp.simulation.rare.sets.faults import (
    Faults,
    Sets,
    Tables,
    any_fault,
    chance_at,
    fault_at,
    random,
    slot_of,
)

_NEAR = 0.1  # how often a guided walk changes a fault beside its operator, against one far from it


class Board(NamedTuple):
    """One walker's faults by site and its operator by fault and detector, blank between walks."""

    holder: np.ndarray
    on_operator: np.ndarray
    touched: np.ndarray
    chosen: np.ndarray  # the faults of the present step

    @classmethod
    def of(cls, faults: Faults) -> Self:
        detectors, count = faults.checks.shape
        holder = np.full(len(faults.tables.site_odds), -1, np.int32)
        return cls(holder, *(np.zeros(size, np.int32) for size in (count, detectors, 3)))


@inlined
def pick(members: np.ndarray, size: int, state: np.ndarray) -> int:
    return int(members[int(random(state) * size)])


@inlined
def _has(tables: Tables, board: Board, fault: int) -> bool:
    return bool(board.holder[tables.site[fault]] == fault)


@inlined
def toggle_in(members: np.ndarray, size: int, fault: int, present: bool) -> int:
    if not present:
        members[size] = fault
        return size + 1
    at = 0
    while members[at] != fault:
        at += 1
    members[at] = members[size - 1]
    return size - 1


@routine
def _toggle(tables: Tables, board: Board, members: np.ndarray, size: int, fault: int) -> int:
    present = _has(tables, board, fault)
    board.holder[tables.site[fault]] = -1 if present else fault
    return int(toggle_in(members, size, fault, present))


@routine
def _mark(tables: Tables, board: Board, fault: int, change: int) -> None:
    board.on_operator[fault] += change
    for place in range(tables.detectors.start[fault], tables.detectors.start[fault + 1]):
        board.touched[tables.detectors.item[place]] += change


@routine
def _odds_of_toggling(tables: Tables, board: Board, which: int, scale: float) -> float:
    """The set's chance after toggling the `chosen` faults whose bits are set, over that before."""
    ratio = 1.0
    for index in range(3):
        if which >> index & 1:
            fault = board.chosen[index]
            for other in range(index):
                if which >> other & 1 and tables.site[board.chosen[other]] == tables.site[fault]:
                    return 0.0
            if _has(tables, board, fault):
                ratio /= scale * tables.odds[fault]
            elif board.holder[tables.site[fault]] < 0:
                ratio *= scale * tables.odds[fault]
            else:
                return 0.0
    return ratio


@inlined
def _degree(tables: Tables, fault: int) -> int:
    return int(tables.detectors.start[fault + 1] - tables.detectors.start[fault])


@inlined
def _neighbour(tables: Tables, fault: int, state: np.ndarray) -> int:
    """A fault at one of this one's detectors; itself if there is none."""
    degree = _degree(tables, fault)
    if degree == 0:
        return fault
    detector = tables.detectors.item[tables.detectors.start[fault] + int(random(state) * degree)]
    return int(fault_at(tables, detector, state)) if chance_at(tables, detector) > 0 else fault


@inlined
def _neighbour_chance(tables: Tables, fault: int, other: int) -> float:
    """That `_neighbour` draws `other`."""
    start, detectors, total = tables.detectors.start, tables.detectors.item, 0.0
    for ours in range(start[fault], start[fault + 1] if tables.chance[other] > 0 else 0):
        for theirs in range(start[other], start[other + 1]):
            if detectors[ours] == detectors[theirs]:
                total += 1 / chance_at(tables, detectors[ours])
    return float(total * tables.chance[other] / max(_degree(tables, fault), 1))


@inlined
def choose_triangle(tables: Tables, board: Board, fault: int, state: np.ndarray) -> bool:
    """Tries to choose this fault, a neighbour and a third one, which add up to nothing."""
    keys, by_key, second = tables.key, tables.by_key, _neighbour(tables, fault, state)
    third = by_key[slot_of(by_key, keys, keys[fault] ^ keys[second])]
    if third < 0 or second == fault or tables.key[fault] == 0 or tables.key[second] == 0:
        return False
    board.chosen[0], board.chosen[1], board.chosen[2] = fault, second, third
    # Of faults with the same symptoms only one can be the third, so no other may be the first.
    first_is_listed = by_key[slot_of(by_key, keys, keys[fault])] == fault
    return bool(first_is_listed and by_key[slot_of(by_key, keys, keys[second])] == second)


@routine
def triangle_ratio(tables: Tables, board: Board, inside: int, size: int) -> float:
    """The chance of choosing the triangle again once it is toggled, over that of choosing it.

    It was chosen from a set of `size` faults, which holds those whose bits are set in `inside`.
    """
    forward, backward, after = 0.0, 0.0, size + 3
    for index in range(3):
        fault = board.chosen[index]
        chance = _neighbour_chance(tables, fault, board.chosen[(index + 1) % 3])
        chance += _neighbour_chance(tables, fault, board.chosen[(index + 2) % 3])
        if inside >> index & 1:
            forward, after = forward + chance, after - 2
        else:
            backward += chance
    return backward * size / (forward * after) if backward > 0 else 0.0


@routine
def _birth_or_death(
    tables: Tables, board: Board, members: np.ndarray, size: int, scale: float, state: np.ndarray
) -> int:
    """Adds or removes one fault that is not on the operator. Returns the new size."""
    if random(state) < 0.5:
        fault = any_fault(tables, state)
        if size == len(members) or board.holder[tables.site[fault]] >= 0:
            return size
        ratio = scale * (1 + tables.site_odds[tables.site[fault]]) * tables.chance_sums[-1]
        ratio /= size + 1
    elif size:
        fault = pick(members, size, state)
        ratio = size / (scale * (1 + tables.site_odds[tables.site[fault]]) * tables.chance_sums[-1])
    else:
        return size
    near = False
    for place in range(tables.detectors.start[fault], tables.detectors.start[fault + 1]):
        near |= board.touched[tables.detectors.item[place]] > 0
    if board.on_operator[fault] or random(state) >= min(ratio, 1) * (_NEAR if near else 1):
        return size
    return int(_toggle(tables, board, members, size, fault))


@routine
def _swap(tables: Tables, board: Board, members: np.ndarray, size: int, state: np.ndarray) -> None:
    """Replaces a fault by a neighbour."""
    at = int(random(state) * size)
    old = members[at]
    new = _neighbour(tables, old, state)
    holder = board.holder[tables.site[new]]
    if new == old or (holder >= 0 and holder != old):
        return
    ratio = (1 + tables.site_odds[tables.site[new]]) / (1 + tables.site_odds[tables.site[old]])
    if random(state) * _degree(tables, new) < ratio * _degree(tables, old):
        board.holder[tables.site[old]] = -1
        board.holder[tables.site[new]], members[at] = new, new


@routine
def _split_or_merge(
    tables: Tables, board: Board, members: np.ndarray, size: int, scale: float, state: np.ndarray
) -> int:
    """Trades one fault for two with the same symptoms, or two for one. Returns the new size."""
    if not choose_triangle(tables, board, pick(members, size, state), state):
        return size
    inside = 1 + 2 * _has(tables, board, board.chosen[1]) + 4 * _has(tables, board, board.chosen[2])
    ratio = _odds_of_toggling(tables, board, 7, scale)
    full = size + (inside == 1) > len(members)
    if full or random(state) >= ratio * triangle_ratio(tables, board, inside, size):
        return size
    for present in (True, False):
        for index in range(3):
            if (inside >> index & 1) == present:
                size = _toggle(tables, board, members, size, board.chosen[index])
    return size


@inlined
def _lay(tables: Tables, board: Board, members: np.ndarray, present: bool) -> None:
    for fault in members:
        board.holder[tables.site[fault]] = fault if present else -1


@kernel
def walk_blind(
    tables: Tables, board: Board, sets: Sets, scale: float, steps: float, state: np.ndarray
) -> None:
    for walker in range(len(sets.sizes)):
        members, size = sets.members[walker], np.int64(sets.sizes[walker])
        _lay(tables, board, members[:size], True)
        for _ in range(int(steps + random(state))):
            kind = random(state)
            if kind < 0.3:
                size = _birth_or_death(tables, board, members, size, scale, state)
            elif size and kind < 0.6:
                _swap(tables, board, members, size, state)
            elif size:
                size = _split_or_merge(tables, board, members, size, scale, state)
        _lay(tables, board, members[:size], False)
        sets.sizes[walker] = size


@inlined
def _favour(margin: float) -> float:
    """Roughly how often a decoder prefers a rival that costs `margin` more than the truth."""
    return 1 / (1 + math.exp(min(margin, 600)))


@routine
def _margin_change(tables: Tables, board: Board, toggled: int, moved: int) -> float:
    """When the `chosen` faults enter or leave the set (`toggled`) and the operator (`moved`)."""
    change = 0.0
    for index in range(3):
        fault = board.chosen[index]
        on, had = board.on_operator[fault], np.int64(_has(tables, board, fault))
        after = (on ^ (moved >> index & 1)) * (1 - 2 * (had ^ (toggled >> index & 1)))
        change += (after - on * (1 - 2 * had)) * tables.cost[fault]
    return change


@kernel
def walk_guided(
    tables: Tables,
    board: Board,
    sets: Sets,
    operators: Sets,
    scale: float,
    on_noise: float,
    on_operator: float,
    state: np.ndarray,
    taken: np.ndarray,
) -> None:
    """So many steps of each kind, in a random order. `taken` undoes the walk's favour."""
    for walker in range(len(sets.sizes)):
        members, size = sets.members[walker], np.int64(sets.sizes[walker])
        operator, length = operators.members[walker], np.int64(operators.sizes[walker])
        _lay(tables, board, members[:size], True)
        margin = 0.0
        for fault in operator[:length]:
            _mark(tables, board, fault, 1)
            margin += tables.cost[fault] * (1 - 2 * _has(tables, board, fault))
        favour = first = _favour(margin)
        for _ in range(int(on_noise + on_operator + random(state)) if length else 0):
            kind = random(state) * (on_noise + on_operator)
            if kind >= on_operator:
                size = _birth_or_death(tables, board, members, size, scale, state)
                continue
            fault = pick(operator, length, state)
            if kind < 0.1 * on_operator:
                board.chosen[0], board.chosen[1] = fault, pick(operator, length, state)
                toggled, moved = 1 if board.chosen[1] == fault else 3, 0
            elif choose_triangle(tables, board, fault, state):
                toggled, moved = int(8 * random(state)), 7
            else:
                continue
            ratio = _odds_of_toggling(tables, board, toggled, scale)
            change = _margin_change(tables, board, toggled, moved)
            inside, grown = 0, 0
            for index in range(3):
                inside |= board.on_operator[board.chosen[index]] << index
                grown += (toggled >> index & 1) * (1 - 2 * _has(tables, board, board.chosen[index]))
            if size + grown > len(members) or (moved and length + (inside == 1) > len(operator)):
                continue
            if moved and ratio > 0:
                ratio *= triangle_ratio(tables, board, inside, length)
            if random(state) * favour >= ratio * _favour(margin + change):
                continue
            margin += change
            favour, held = _favour(margin), 0
            for index in range(3):
                held |= _has(tables, board, board.chosen[index]) << index
            for present in (True, False):  # removals make room first
                for index in range(3):
                    fault = board.chosen[index]
                    if toggled >> index & 1 and (held >> index & 1) == present:
                        size = _toggle(tables, board, members, size, fault)
                    if moved and (inside >> index & 1) == present:
                        length = toggle_in(operator, length, fault, present)
                        _mark(tables, board, fault, -1 if present else 1)
        _lay(tables, board, members[:size], False)
        for fault in operator[:length]:
            _mark(tables, board, fault, -1)
        sets.sizes[walker], operators.sizes[walker] = size, length
        taken[walker] = random(state) * favour < first
