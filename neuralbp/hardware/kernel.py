"""The chip's twin. A lane takes a new shot when its last one ends, so each has its own weights.

Messages, beliefs and sums are stored in 8 bits where they fit, and else in 16. Products are worked
out in twice that. A *slot* is plane · N + variable.
"""

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset
from neuralbp._jit.records import Record
from neuralbp.hardware import lanes as v
from neuralbp.hardware.lanes import LANES, Ints

FREE = -1
#: The vectors of `State.flags`, which are −1 or 0.
CONTINUES_LEG, CONTINUES_SHOT, FLAGS = range(3)
_CHECK_SCALE, _OFFSET, _BY_KIND = range(3)


class Chip(Record):
    checks: int
    variables: int
    planes: int
    check_start: Pointer
    slot: Pointer  # by edge
    prior: Pointer  # by slot
    kind: Pointer
    colour: Pointer
    kinds: int
    colours: int
    weights: Pointer  # rows of all the tables side by side
    row: Pointer  # by iteration, as are the next two
    turn: Pointer
    starts_leg: Pointer
    deadline: int
    message_limit: int
    belief_limit: int
    fraction_bits: int


class State(Record):
    message: Pointer  # by edge, from its check
    belief: Pointer  # by slot, as are the next three
    shown: Pointer  # what the checks read
    total: Pointer
    flipped: Pointer  # masks
    fired: Pointer  # by check
    syndrome: Pointer  # the same as masks
    incoming: Pointer
    weights: Pointer
    flags: Pointer
    shot: Pointer  # by lane
    iteration: Pointer


class Shots(Record):
    count: int
    admitted: Pointer
    syndromes: Pointer
    carries: bool
    carried: Pointer  # by slot, the beliefs to start from
    stop_early: bool
    correction: Pointer
    converged: Pointer
    iterations: Pointer
    soft: bool
    beliefs: Pointer


@inlined
def _times(chip: Chip, value: Ints, fraction: Ints) -> Ints:
    return value * fraction + (1 << chip.fraction_bits - 1) >> chip.fraction_bits


@inlined
def _saturated(value: Ints, limit: int) -> Ints:
    return v.larger(v.smaller(value, limit), -limit)


@inlined
def _prior(chip: Chip, state: State, slot: int, n: int) -> Ints:
    shift = v.load(state.weights, _BY_KIND + chip.kind[n])
    return _saturated(shift + chip.prior[slot], chip.belief_limit)


@inlined
def _collapsed(chip: Chip, own: Ints, second: Ints, third: Ints) -> Ints:
    return _saturated(v.smaller(second, third) - v.smaller(own, 0), chip.belief_limit)


@routine
def _start_legs(chip: Chip, state: State) -> None:
    old_leg, old_shot = v.load(state.flags, CONTINUES_LEG), v.load(state.flags, CONTINUES_SHOT)
    count = chip.variables
    for plane in few(chip.planes):
        second, third = (plane + 1) % 3 * count, (plane + 2) % 3 * count
        for n in few(count):
            slot = plane * count + n
            prior = shown = _prior(chip, state, slot, n)
            if chip.planes == 3:
                others = _prior(chip, state, second + n, n), _prior(chip, state, third + n, n)
                shown = _collapsed(chip, prior, others[0], others[1])
            belief = v.if_negative(old_shot, v.load(state.belief, slot), v.narrowed(prior))
            v.store(state.belief, slot, belief)
            kept = v.if_negative(old_leg, v.load(state.shown, slot), v.narrowed(shown))
            v.store(state.shown, slot, kept)


@inlined
def _normalized(chip: Chip, state: State, least: Ints) -> Ints:
    excess = v.larger(v.widened(least) - v.load(state.weights, _OFFSET), 0)
    scaled = _times(chip, excess, v.load(state.weights, _CHECK_SCALE))
    return v.narrowed(v.smaller(scaled, chip.message_limit))


@routine
def _update_checks(chip: Chip, state: State) -> None:
    old_leg = v.load(state.flags, CONTINUES_LEG)
    for check in few(chip.checks):
        sign, first = v.load(state.fired, check), np.int64(chip.check_start[check])
        least = second = v.like(sign, chip.message_limit)
        for edge in span(chip.check_start, check):
            sent = v.load(state.message, edge) & old_leg
            incoming = v.load(state.shown, chip.slot[edge]) - sent
            v.store(state.incoming, edge - first, incoming)
            second = v.smaller(second, v.larger(least, v.size(incoming)))
            least, sign = v.smaller(least, v.size(incoming)), sign ^ incoming
        to_others, to_least = _normalized(chip, state, least), _normalized(chip, state, second)
        for edge in span(chip.check_start, check):
            incoming, slot = v.load(state.incoming, edge - first), chip.slot[edge]
            size = v.if_negative(v.equal(v.size(incoming), least), to_least, to_others)
            outgoing = v.if_negative(sign ^ incoming, v.like(size, 0) - size, size)
            v.store(state.message, edge, outgoing)
            v.store(state.total, slot, v.load(state.total, slot) + outgoing)


@inlined
def _take_total(state: State, slot: int) -> Ints:
    total = v.load(state.total, slot)
    v.store(state.total, slot, v.like(total, 0))
    return v.widened(total)


@inlined
def _renewed(chip: Chip, state: State, slot: int, n: int, total: Ints) -> Ints:
    by_kind, one = _BY_KIND + chip.kinds + chip.kind[n], 1 << chip.fraction_bits
    dither = v.load(state.weights, _BY_KIND + 3 * chip.kinds + chip.colour[n])
    memory = v.load(state.weights, by_kind + chip.kinds) + dither
    memory, prior = v.larger(v.smaller(memory, one - 1), -one), _prior(chip, state, slot, n)
    bias = prior + _times(chip, v.widened(v.load(state.belief, slot)) - prior, memory)
    belief = bias + _times(chip, total, v.load(state.weights, by_kind))
    saturated = _saturated(belief, chip.belief_limit)
    v.store(state.belief, slot, saturated)
    return saturated


@routine
def _update_bits(chip: Chip, state: State) -> None:
    for n in few(chip.variables):
        belief = v.narrowed(_renewed(chip, state, n, n, _take_total(state, n)))
        v.store(state.shown, n, belief)
        state.flipped[n] = v.negative_mask(belief)


@routine
def _update_qubits(chip: Chip, state: State) -> None:
    for n in few(chip.variables):
        at_z, at_y = chip.variables + n, 2 * chip.variables + n
        by_x, by_z, by_y = _take_total(state, n), _take_total(state, at_z), _take_total(state, at_y)
        x = _renewed(chip, state, n, n, by_z + by_y)
        z = _renewed(chip, state, at_z, n, by_x + by_y)
        y = _renewed(chip, state, at_y, n, by_x + by_z)
        v.store(state.shown, n, _collapsed(chip, x, z, y))
        v.store(state.shown, at_z, _collapsed(chip, z, x, y))
        v.store(state.shown, at_y, _collapsed(chip, y, x, z))
        is_y = v.negative_mask(y - v.smaller(v.smaller(x, z), 0))
        is_z = v.negative_mask(z - v.smaller(x, 0)) & ~is_y
        is_x = v.negative_mask(x) & ~(is_y | is_z)
        state.flipped[n], state.flipped[at_z] = is_z | is_y, is_x | is_y
        state.flipped[at_y] = is_x | is_z


@routine
def _unsolved_lanes(chip: Chip, state: State) -> int:
    unsolved = np.uint32(0)
    for check in few(chip.checks):
        parity = state.syndrome[check]
        for edge in span(chip.check_start, check):
            parity ^= state.flipped[chip.slot[edge]]
        unsolved |= parity
    return int(unsolved)


@routine
def _admit(chip: Chip, state: State, shots: Shots, lane: int) -> None:
    shot = state.shot[lane] = shots.admitted[0]
    shots.admitted[0], state.iteration[lane] = shot + 1, 0
    given, others = offset(shots.syndromes, shot * chip.checks), np.uint32(~(1 << lane))
    for check in few(chip.checks):
        state.fired[check * LANES + lane] = -np.int64(given[check])
        state.syndrome[check] = state.syndrome[check] & others | np.int64(given[check]) << lane
    for slot in few(chip.planes * chip.variables * shots.carries):
        state.belief[slot * LANES + lane] = shots.carried[
            shot * chip.planes * chip.variables + slot
        ]


@routine
def _load_weights(chip: Chip, state: State, lane: int, carries: bool) -> None:
    time, shared = state.iteration[lane], _BY_KIND + 3 * chip.kinds
    state.flags[CONTINUES_LEG * LANES + lane] = np.int64(chip.starts_leg[time]) - 1
    state.flags[CONTINUES_SHOT * LANES + lane] = -np.int64(time > 0 or carries != 0)
    row, turn = offset(chip.weights, chip.row[time] * (shared + chip.colours)), chip.turn[time]
    for column in few(shared):
        state.weights[column * LANES + lane] = row[column]
    for colour in few(chip.colours):
        turned = colour + turn - chip.colours * (colour + turn >= chip.colours)
        state.weights[(shared + colour) * LANES + lane] = row[shared + turned]


@routine
def _answer(chip: Chip, state: State, shots: Shots, lane: int, solved: bool) -> None:
    shot, count, shift = state.shot[lane], chip.variables, np.uint32(lane)
    correction, flipped = offset(shots.correction, shot * count), state.flipped
    for n in range(count):
        correction[n] = flipped[n] >> shift & 1
    for n in range(count if chip.planes == 3 else 0):  # an X check sees the Z part
        correction[n] = correction[n] << 1 | flipped[count + n] >> shift & 1
    for slot in few(chip.planes * count * shots.soft):
        shots.beliefs[shot * chip.planes * count + slot] = state.belief[slot * LANES + lane]
    shots.converged[shot], shots.iterations[shot] = solved, state.iteration[lane]
    state.shot[lane] = FREE


@kernel
def run(chip: Chip, state: State, shots: Shots, most: int) -> bool:
    """At most so many iterations. Say whether all shots are answered."""
    for _ in range(most):
        busy = starting = False
        for lane in few(LANES):
            if state.shot[lane] == FREE and shots.admitted[0] < shots.count:
                _admit(chip, state, shots, lane)
            if state.shot[lane] != FREE:
                _load_weights(chip, state, lane, shots.carries)
                busy, starting = True, starting or chip.starts_leg[state.iteration[lane]] > 0
        if not busy:
            return True
        if starting:
            _start_legs(chip, state)
        _update_checks(chip, state)
        if chip.planes == 3:
            _update_qubits(chip, state)
        else:
            _update_bits(chip, state)
        unsolved = _unsolved_lanes(chip, state)
        for lane in few(LANES):
            if state.shot[lane] != FREE:
                state.iteration[lane] += 1
                solved = unsolved >> lane & 1 == 0
                if (solved and shots.stop_early) or state.iteration[lane] == chip.deadline:
                    _answer(chip, state, shots, lane, solved)
    return False
