"""`hardware/kernel.py` on whole numbers in float32 lanes, with a tape, and its adjoint."""

from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.simd import (
    Vec,
    choose_lanes,
    fma,
    if_less,
    item,
    lanes_less,
    load,
    maximum,
    minimum,
    sign_bit,
    splat,
    square_root,
    store,
    sum_lanes,
)
from neuralbp.nn.adjoint import minima as m
from neuralbp.nn.adjoint.minima import accumulate, find_minima, on_edge, saturated, up_to

_CHECK_SCALE, _OFFSET, _BY_KIND = range(3)
_NO_FRACTION = 1.5 * 2**23  # a float32 of this size has none
_BELOW_A_STEP = 2.0**-9


class Wiring(NamedTuple):
    """As `Chip`. `highest` is the largest memory strength, and `unit` the LLR of one step."""

    variables: int
    planes: int
    check_start: np.ndarray
    slot: np.ndarray
    prior: np.ndarray
    kind: np.ndarray
    colour: np.ndarray
    kinds: int
    message_limit: float
    belief_limit: float
    highest: float
    unit: float


class Tape(NamedTuple):
    """The first four have a row for each iteration, and the first two one before those."""

    messages: np.ndarray
    beliefs: np.ndarray
    totals: np.ndarray
    minima: np.ndarray
    shown: np.ndarray
    incoming: np.ndarray
    to_messages: np.ndarray
    to_beliefs: np.ndarray
    to_totals: np.ndarray
    to_weights: np.ndarray


@inlined
def _rounded(value: Vec) -> Vec:
    """Halves go up."""
    return value + _BELOW_A_STEP + _NO_FRACTION - _NO_FRACTION


@inlined
def _raw_prior(wiring: Wiring, row: np.ndarray, slot: int, n: int) -> Vec:
    return splat(item(wiring.prior, slot) + item(row, _BY_KIND + item(wiring.kind, n)))


@inlined
def _others(wiring: Wiring, plane: int, n: int) -> tuple[int, int]:
    return (plane + 1) % 3 * wiring.variables + n, (plane + 2) % 3 * wiring.variables + n


@inlined
def _collapsed(beliefs: np.ndarray, slot: int, second: int, third: int) -> Vec:
    return minimum(load(beliefs, second), load(beliefs, third)) - minimum(load(beliefs, slot), 0.0)


@routine
def _show(wiring: Wiring, beliefs: np.ndarray, shown: np.ndarray) -> None:
    for plane in range(wiring.planes):
        for n in range(wiring.variables):
            slot = plane * wiring.variables + n
            value = load(beliefs, slot)
            if wiring.planes == 3:
                second, third = _others(wiring, plane, n)
                value = saturated(_collapsed(beliefs, slot, second, third), wiring.belief_limit)
            store(shown, slot, value)


@routine
def _fill_priors(wiring: Wiring, row: np.ndarray, priors: np.ndarray) -> None:
    for slot in range(len(wiring.prior)):
        raw = _raw_prior(wiring, row, slot, slot % wiring.variables)
        store(priors, slot, saturated(raw, wiring.belief_limit))


@inlined
def _excess(wiring: Wiring, row: np.ndarray, size: Vec) -> Vec:
    return minimum(size, wiring.message_limit) - item(row, _OFFSET)


@inlined
def _scaled(wiring: Wiring, row: np.ndarray, size: Vec) -> Vec:
    return _rounded(maximum(_excess(wiring, row, size), 0.0) * item(row, _CHECK_SCALE))


@routine
def _update_checks(wiring: Wiring, row: np.ndarray, fired: np.ndarray, tape: Tape, t: int) -> None:
    old, new, totals, minima = (
        tape.messages[t],
        tape.messages[t + 1],
        tape.totals[t],
        tape.minima[t],
    )
    for slot in range(len(wiring.prior)):
        store(totals, slot, 0.0)
    for check in range(len(fired)):
        first, at = np.int64(item(wiring.check_start, check)), m.MINIMA * check
        degree = np.int64(item(wiring.check_start, check + 1)) - first
        for k in range(degree):
            shown = load(tape.shown, item(wiring.slot, first + k))
            store(tape.incoming, k, shown - load(old, first + k) + 0.0)
        find_minima(tape.incoming, degree, choose_lanes(item(fired, check), -1.0, 1.0), minima, at)
        to_others = minimum(_scaled(wiring, row, load(minima, at + m.LEAST)), wiring.message_limit)
        to_least = minimum(_scaled(wiring, row, load(minima, at + m.SECOND)), wiring.message_limit)
        least_at, sign = load(minima, at + m.LEAST_AT), load(minima, at + m.SIGN)
        for k in range(degree):
            size = on_edge(least_at, k, to_least, to_others)
            store(new, first + k, size ^ sign_bit(sign ^ load(tape.incoming, k)))
            accumulate(totals, item(wiring.slot, first + k), load(new, first + k))


class _Terms(NamedTuple):
    prior: Vec
    memory: Vec
    gain: Vec
    total: Vec
    raw: Vec


@inlined
def _raw_memory(wiring: Wiring, row: np.ndarray, n: int) -> float:
    by_kind = item(row, _BY_KIND + 2 * wiring.kinds + item(wiring.kind, n))
    return float(by_kind + item(row, _BY_KIND + 3 * wiring.kinds + item(wiring.colour, n)))


@inlined
def _terms(
    wiring: Wiring, row: np.ndarray, old: np.ndarray, totals: np.ndarray, plane: int, n: int
) -> _Terms:
    slot = plane * wiring.variables + n
    prior = saturated(_raw_prior(wiring, row, slot, n), wiring.belief_limit)
    memory = splat(min(max(_raw_memory(wiring, row, n), -1.0), wiring.highest))
    gain, total = (
        splat(item(row, _BY_KIND + wiring.kinds + item(wiring.kind, n))),
        load(totals, slot),
    )
    if wiring.planes == 3:
        second, third = _others(wiring, plane, n)
        total = load(totals, second) + load(totals, third)
    raw = prior + _rounded(memory * (load(old, slot) - prior)) + _rounded(gain * total)
    return _Terms(prior, memory, gain, total, raw)


@routine
def _decide(wiring: Wiring, beliefs: np.ndarray, flipped: np.ndarray) -> None:
    count = wiring.variables
    for n in range(count):
        x = load(beliefs, n)
        flipped[n] = is_x = lanes_less(x, 0.0)
        if wiring.planes == 3:
            z, y = load(beliefs, count + n), load(beliefs, 2 * count + n)
            is_y = lanes_less(y, minimum(minimum(x, z), 0.0))
            is_z = lanes_less(z, minimum(x, 0.0)) & ~is_y
            is_x &= ~(is_y | is_z)
            flipped[n], flipped[count + n] = is_z | is_y, is_x | is_y
            flipped[2 * count + n] = is_x | is_z


@kernel
def record(
    wiring: Wiring,
    weights: np.ndarray,
    fired: np.ndarray,
    lanes: int,
    carried: bool,
    tape: Tape,
    flipped: np.ndarray,
    llrs: np.ndarray,
    solved: np.ndarray,
) -> int:
    """Until all `lanes` are solved. If beliefs are `carried`, the tape starts with them."""
    _fill_priors(wiring, weights[0], tape.to_beliefs)
    _show(wiring, tape.to_beliefs, tape.shown)
    if not carried:
        _fill_priors(wiring, weights[0], tape.beliefs[0])
    for edge in range(len(wiring.slot)):
        store(tape.messages, edge, 0.0)
    for t in range(len(weights)):
        row, old, new, totals = weights[t], tape.beliefs[t], tape.beliefs[t + 1], tape.totals[t]
        _update_checks(wiring, row, fired, tape, t)
        for plane in range(wiring.planes):
            for n in range(wiring.variables):
                raw = _terms(wiring, row, old, totals, plane, n).raw
                store(new, plane * wiring.variables + n, saturated(raw, wiring.belief_limit))
        _show(wiring, new, tape.shown)
        out = llrs[t]
        for bit in range(min(wiring.planes, 2) * wiring.variables):
            store(out, bit, (load(tape.shown, bit) + 0.5) * wiring.unit)
        _decide(wiring, new, flipped)
        unsolved = m.unsolved_lanes(wiring.check_start, wiring.slot, fired, flipped)
        solved[t], lanes = ~unsolved, lanes & unsolved
        if not lanes:
            return t + 1
    return len(weights)


@routine
def _through_shown(wiring: Wiring, beliefs: np.ndarray, tape: Tape) -> None:
    """Move the adjoints of what the checks read, in `shown`, to those of the beliefs."""
    for plane in range(wiring.planes):
        for n in range(wiring.variables):
            slot = plane * wiring.variables + n
            slope = load(tape.shown, slot)
            if wiring.planes == 3:
                second, third = _others(wiring, plane, n)
                slope = up_to(_collapsed(beliefs, slot, second, third), wiring.belief_limit, slope)
                to_second = if_less(load(beliefs, second), load(beliefs, third), slope, 0.0)
                accumulate(tape.to_beliefs, second, to_second)
                accumulate(tape.to_beliefs, third, slope - to_second)
                slope = if_less(load(beliefs, slot), 0.0, slope ^ -0.0, 0.0)
            accumulate(tape.to_beliefs, slot, slope)
            store(tape.shown, slot, 0.0)


@routine
def _through_variables(wiring: Wiring, row: np.ndarray, tape: Tape, t: int) -> None:
    old, totals, gradient, limit = (
        tape.beliefs[t],
        tape.totals[t],
        tape.to_weights,
        wiring.belief_limit,
    )
    for slot in range(len(wiring.prior)):
        store(tape.to_totals, slot, 0.0)
    for plane in range(wiring.planes):
        for n in range(wiring.variables):
            slot, kind = plane * wiring.variables + n, _BY_KIND + item(wiring.kind, n)
            prior, memory, gain, total, raw = _terms(wiring, row, old, totals, plane, n)
            slope = up_to(raw, limit, load(tape.to_beliefs, slot))
            store(tape.to_beliefs, slot, slope * memory)
            to_prior = up_to(_raw_prior(wiring, row, slot, n), limit, slope * (1.0 - memory))
            accumulate(gradient, kind, to_prior)
            accumulate(gradient, kind + wiring.kinds, slope * total)
            if -1 <= _raw_memory(wiring, row, n) <= wiring.highest:
                to_memory = slope * (load(old, slot) - prior)
                accumulate(gradient, kind + 2 * wiring.kinds, to_memory)
                accumulate(
                    gradient, _BY_KIND + 3 * wiring.kinds + item(wiring.colour, n), to_memory
                )
            if wiring.planes == 3:
                for other in _others(wiring, plane, n):
                    accumulate(tape.to_totals, other, slope * gain)
            else:
                store(tape.to_totals, slot, slope * gain)


@inlined
def _through_scaling(wiring: Wiring, row: np.ndarray, tape: Tape, size: Vec, slope: Vec) -> Vec:
    slope, excess = (
        up_to(_scaled(wiring, row, size), wiring.message_limit, slope),
        _excess(wiring, row, size),
    )
    accumulate(tape.to_weights, _CHECK_SCALE, slope * maximum(excess, 0.0))
    slope = if_less(excess, 0.0, 0.0, slope * item(row, _CHECK_SCALE))
    accumulate(tape.to_weights, _OFFSET, slope ^ -0.0)
    return up_to(size, wiring.message_limit, slope)


@routine
def _through_checks(wiring: Wiring, row: np.ndarray, tape: Tape, t: int, shrink: Vec) -> Vec:
    """Returns the squared norm of the adjoints that it leaves in `to_messages`."""
    sent, minima, squares = tape.messages[t + 1], tape.minima[t], splat(1e-30)
    for check in range(len(wiring.check_start) - 1):
        first, at = np.int64(item(wiring.check_start, check)), m.MINIMA * check
        degree = np.int64(item(wiring.check_start, check + 1)) - first
        least_at, second_at = load(minima, at + m.LEAST_AT), load(minima, at + m.SECOND_AT)
        to_all, to_second = splat(0.0), splat(0.0)
        for k in range(degree):
            slope = load(tape.to_totals, item(wiring.slot, first + k))
            slope = fma(load(tape.to_messages, first + k), shrink, slope)
            slope = slope ^ sign_bit(load(sent, first + k))
            to_all, to_second = to_all + slope, on_edge(least_at, k, slope, to_second)
        to_least = _through_scaling(
            wiring, row, tape, load(minima, at + m.LEAST), to_all - to_second
        )
        to_second = _through_scaling(wiring, row, tape, load(minima, at + m.SECOND), to_second)
        squares = fma(to_least, to_least, fma(to_second, to_second, squares))
        for k in range(degree):
            slope = on_edge(least_at, k, to_least, on_edge(second_at, k, to_second, splat(0.0)))
            slope = slope ^ sign_bit(load(minima, at + m.SIGN) ^ load(sent, first + k))
            store(tape.to_messages, first + k, slope ^ -0.0)
            accumulate(tape.shown, item(wiring.slot, first + k), slope)
    return squares


@routine
def _credit_priors(wiring: Wiring, row: np.ndarray, tape: Tape) -> None:
    for slot in range(len(wiring.prior)):
        n = slot % wiring.variables
        raw, slope = _raw_prior(wiring, row, slot, n), load(tape.to_beliefs, slot)
        kind = _BY_KIND + item(wiring.kind, n)
        accumulate(tape.to_weights, kind, up_to(raw, wiring.belief_limit, slope))


@kernel
def unwind(
    wiring: Wiring,
    weights: np.ndarray,
    carried: bool,
    tape: Tape,
    seeds: np.ndarray,
    limit: float,
    gradient: np.ndarray,
) -> None:
    """Between iterations, each shot's adjoint is shrunk to a norm of about `limit` at most."""
    slots, shrink = len(wiring.prior), splat(0.0)
    for edge in range(len(wiring.slot)):
        store(tape.to_messages, edge, 0.0)
    for slot in range(slots):
        store(tape.shown, slot, 0.0)
        store(tape.to_beliefs, slot, 0.0)
    for t in range(len(seeds) - 1, -1, -1):
        row, seed = weights[t], seeds[t]
        for column in range(len(row)):
            store(tape.to_weights, column, 0.0)
        for slot in range(slots):
            store(tape.shown, slot, load(tape.shown, slot) * shrink)
            store(tape.to_beliefs, slot, load(tape.to_beliefs, slot) * shrink)
        for bit in range(min(wiring.planes, 2) * wiring.variables):
            accumulate(tape.shown, bit, load(seed, bit) * wiring.unit)
        _through_shown(wiring, tape.beliefs[t + 1], tape)
        _through_variables(wiring, row, tape, t)
        shrink = minimum(limit / square_root(_through_checks(wiring, row, tape, t, shrink)), 1.0)
        if t == 0:
            for slot in range(slots if carried else 0):
                store(tape.to_beliefs, slot, 0.0)
            _fill_priors(wiring, row, tape.to_totals)
            _through_shown(wiring, tape.to_totals, tape)
            _credit_priors(wiring, row, tape)
        for column in range(len(row)):
            gradient[t, column] += sum_lanes(load(tape.to_weights, column))
