"""`propagation.py` in float32 lanes, with a tape, and its adjoint."""

import math
from typing import NamedTuple

import numpy as np

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.simd import (
    Vec,
    bits_as_number,
    choose_lanes,
    fma,
    if_less,
    item,
    load,
    maximum,
    minimum,
    negative_lanes,
    number_as_bits,
    octave,
    sign_bit,
    splat,
    square_root,
    store,
    sum_lanes,
)
from neuralbp.nn.adjoint import minima as m
from neuralbp.nn.adjoint.minima import accumulate, find_minima, on_edge, saturated, up_to

_LN2 = math.log(2)
_BITS_PER_LLR, _BITS_OF_ONE = 2**23 / _LN2, 127.0 * 2**23


class Wiring(NamedTuple):
    """As the search's `Graph`, with the odds of variables and the rough logarithms of pairs'."""

    sector_variable: np.ndarray
    sector_check: np.ndarray
    check_start: np.ndarray
    variable: np.ndarray
    pair_start: np.ndarray
    partner: np.ndarray
    pair_log: np.ndarray
    own: np.ndarray
    evidence_limit: np.ndarray
    message_limit: float
    bias_limit: float


class Tables(NamedTuple):
    """As `CoupledWeights` gives them."""

    check_scale: np.ndarray
    edge_scale: np.ndarray
    offset: np.ndarray
    coupling: np.ndarray
    prior_scale: np.ndarray
    memory: np.ndarray
    noise: np.ndarray
    tabu: np.ndarray


class Tape(NamedTuple):
    """The first five have a row before the first iteration, and one for each."""

    messages: np.ndarray
    heard: np.ndarray
    evidence: np.ndarray
    odds: np.ndarray
    minima: np.ndarray
    incoming: np.ndarray
    to_messages: np.ndarray
    to_beliefs: np.ndarray
    to_heard: np.ndarray
    to_evidence: np.ndarray
    to_edges: np.ndarray


@inlined
def _rough_log(odds: Vec) -> Vec:
    return (bits_as_number(odds) - _BITS_OF_ONE) * (1 / _BITS_PER_LLR)


@inlined
def _paired(wiring: Wiring, tape: Tape, t: int, first: int, k: int) -> Vec:
    """A partner in an earlier sector, before variable `first`, has had its turn."""
    partner = np.int64(item(wiring.partner, k))
    row = t + (partner < first)
    said = load(tape.evidence, row * len(wiring.own) + partner) + item(wiring.pair_log, k)
    return number_as_bits(fma(maximum(said, -85.0), _BITS_PER_LLR, _BITS_OF_ONE))


@inlined
def _prior(w: Tables, shunned: np.ndarray, at: int, n: int, odds: Vec) -> Vec:
    push = choose_lanes(item(shunned, n), item(w.tabu, at), 0.0) + item(w.noise, at)
    return push - _rough_log(odds) * item(w.prior_scale, at)


@routine
def _renew_priors(
    wiring: Wiring,
    w: Tables,
    shunned: np.ndarray,
    tape: Tape,
    llrs: np.ndarray,
    t: int,
    sector: int,
) -> None:
    first, count = np.int64(wiring.sector_variable[sector]), len(wiring.own)
    for n in range(first, wiring.sector_variable[sector + 1]):
        odds, at = splat(item(wiring.own, n)), t * count + n
        for k in range(item(wiring.pair_start, n), item(wiring.pair_start, n + 1)):
            odds = odds + _paired(wiring, tape, t, first, k)
        store(tape.odds, at, odds)
        bias = _prior(w, shunned, at, n, odds)
        if t:
            bias = fma(load(llrs, at - count) - bias, item(w.memory, at), bias)
        bias = saturated(bias, wiring.bias_limit)
        store(llrs, at, bias + load(tape.heard, at))
        store(tape.heard, at + count, bias)


@inlined
def _excess(wiring: Wiring, w: Tables, t: int, size: Vec) -> Vec:
    return minimum(size, wiring.message_limit) - item(w.offset, t)


@routine
def _update_checks(
    wiring: Wiring,
    w: Tables,
    fired: np.ndarray,
    tape: Tape,
    belief: np.ndarray,
    t: int,
    sector: int,
) -> None:
    old, new, minima = tape.messages[t], tape.messages[t + 1], tape.minima[t]
    for check in range(wiring.sector_check[sector], wiring.sector_check[sector + 1]):
        first, at = np.int64(item(wiring.check_start, check)), m.MINIMA * check
        degree = np.int64(item(wiring.check_start, check + 1)) - first
        for k in range(degree):
            held = load(belief, item(wiring.variable, first + k))
            store(tape.incoming, k, held - load(old, first + k) + 0.0)
        find_minima(tape.incoming, degree, choose_lanes(item(fired, check), -1.0, 1.0), minima, at)
        scale, least_at = w.check_scale[t, check], load(minima, at + m.LEAST_AT)
        to_others = maximum(_excess(wiring, w, t, load(minima, at + m.LEAST)), 0.0) * scale
        to_least = maximum(_excess(wiring, w, t, load(minima, at + m.SECOND)), 0.0) * scale
        for k in range(degree):
            size = on_edge(least_at, k, to_least, to_others) * item(w.edge_scale, first + k)
            outgoing = size ^ sign_bit(load(minima, at + m.SIGN) ^ load(tape.incoming, k))
            store(new, first + k, outgoing)
            store(belief, item(wiring.variable, first + k), load(tape.incoming, k) + outgoing)


@kernel
def record(
    wiring: Wiring,
    w: Tables,
    fired: np.ndarray,
    shunned: np.ndarray,
    lanes: int,
    tape: Tape,
    flipped: np.ndarray,
    llrs: np.ndarray,
    solved: np.ndarray,
) -> int:
    """Until all `lanes` are solved."""
    for edge in range(len(wiring.variable)):
        store(tape.messages, edge, 0.0)
    for n in range(len(wiring.own)):
        store(tape.heard, n, 0.0)
        store(tape.evidence, n, 0.0)
    for t in range(len(solved)):
        belief, heard, evidence = llrs[t], tape.heard[t + 1], tape.evidence[t + 1]
        for sector in range(2):
            _renew_priors(wiring, w, shunned, tape, llrs, t, sector)
            _update_checks(wiring, w, fired, tape, belief, t, sector)
            for n in range(wiring.sector_variable[sector], wiring.sector_variable[sector + 1]):
                store(heard, n, load(belief, n) - load(heard, n))
                said = load(heard, n) * -item(w.coupling, t)
                store(evidence, n, saturated(said, item(wiring.evidence_limit, n)))
                flipped[n] = negative_lanes(load(belief, n))
        unsolved = m.unsolved_lanes(wiring.check_start, wiring.variable, fired, flipped)
        solved[t], lanes = ~unsolved, lanes & unsolved
        if not lanes:
            return t + 1
    return len(solved)


@routine
def _through_checks(wiring: Wiring, w: Tables, out: Tables, tape: Tape, t: int, sector: int) -> Vec:
    """Returns the squared norm of the adjoints of the minima."""
    sent, minima, squares, to_offset = tape.messages[t + 1], tape.minima[t], splat(0.0), splat(0.0)
    for check in range(wiring.sector_check[sector + 1] - 1, wiring.sector_check[sector] - 1, -1):
        first, at = np.int64(item(wiring.check_start, check)), m.MINIMA * check
        degree = np.int64(item(wiring.check_start, check + 1)) - first
        least_at, second_at = load(minima, at + m.LEAST_AT), load(minima, at + m.SECOND_AT)
        least, second = load(minima, at + m.LEAST), load(minima, at + m.SECOND)
        to_all, to_second, scale = splat(0.0), splat(0.0), w.check_scale[t, check]
        for k in range(degree):
            slope = load(tape.to_beliefs, item(wiring.variable, first + k))
            slope, outgoing = slope + load(tape.to_messages, first + k), load(sent, first + k)
            accumulate(tape.to_edges, first + k, slope * outgoing)
            slope = (slope ^ sign_bit(outgoing)) * item(w.edge_scale, first + k)
            to_all, to_second = to_all + slope, on_edge(least_at, k, slope, to_second)
        low, high = _excess(wiring, w, t, least), _excess(wiring, w, t, second)
        to_least, to_second = (
            if_less(low, 0.0, 0.0, to_all - to_second),
            if_less(high, 0.0, 0.0, to_second),
        )
        out.check_scale[t, check] += sum_lanes(fma(to_least, low, to_second * high))
        to_offset = to_offset - (to_least + to_second) * scale
        to_least = up_to(least, wiring.message_limit, to_least * scale)
        to_second = up_to(second, wiring.message_limit, to_second * scale)
        squares = fma(to_least, to_least, fma(to_second, to_second, squares))
        for k in range(degree):
            n = item(wiring.variable, first + k)
            slope = on_edge(least_at, k, to_least, on_edge(second_at, k, to_second, splat(0.0)))
            slope = slope ^ sign_bit(load(minima, at + m.SIGN) ^ load(sent, first + k))
            accumulate(tape.to_beliefs, n, slope)
            store(tape.to_messages, first + k, load(tape.to_beliefs, n) ^ -0.0)
    out.offset[t, 0] += sum_lanes(to_offset)
    return squares


@routine
def _through_priors(
    wiring: Wiring,
    w: Tables,
    out: Tables,
    shunned: np.ndarray,
    tape: Tape,
    llrs: np.ndarray,
    t: int,
    sector: int,
) -> None:
    first, count = np.int64(wiring.sector_variable[sector]), len(wiring.own)
    for n in range(first, wiring.sector_variable[sector + 1]):
        at, to_belief = t * count + n, load(tape.to_beliefs, n)
        odds, memory = load(tape.odds, at), item(w.memory, at) * (t > 0)
        prior = _prior(w, shunned, at, n, odds)
        change = load(llrs, at - count) - prior if t else splat(0.0)
        slope = up_to(
            fma(change, memory, prior), wiring.bias_limit, to_belief - load(tape.to_heard, n)
        )
        store(tape.to_heard, n, to_belief)
        store(tape.to_beliefs, n, slope * memory)
        out.memory[t, n] += sum_lanes(slope * change)
        slope = slope * (1 - memory)
        out.noise[t, n] += sum_lanes(slope)
        if item(shunned, n):
            out.tabu[t, n] += sum_lanes(choose_lanes(item(shunned, n), slope, 0.0))
        out.prior_scale[t, n] -= sum_lanes(slope * _rough_log(odds))
        slope = slope * -item(w.prior_scale, at) / octave(odds)
        for k in range(item(wiring.pair_start, n), item(wiring.pair_start, n + 1)):
            to_said = slope * octave(_paired(wiring, tape, t, first, k))
            accumulate(tape.to_evidence, item(wiring.partner, k), to_said)


@routine
def _rescale(array: np.ndarray, count: int, factor: Vec) -> None:
    for at in range(count):
        store(array, at, load(array, at) * factor)


@kernel
def unwind(
    wiring: Wiring,
    w: Tables,
    shunned: np.ndarray,
    tape: Tape,
    llrs: np.ndarray,
    seeds: np.ndarray,
    limit: float,
    out: Tables,
) -> None:
    """The adjoints on the tape start at zero. Each shot's are kept to a norm of about `limit`."""
    count = len(wiring.own)
    for t in range(len(seeds) - 1, -1, -1):
        squares, to_coupling, heard, seed = splat(1e-30), splat(0.0), tape.heard[t + 1], seeds[t]
        for sector in range(1, -1, -1):
            for n in range(wiring.sector_variable[sector], wiring.sector_variable[sector + 1]):
                said = load(heard, n) * -item(w.coupling, t)
                to_said = up_to(said, item(wiring.evidence_limit, n), load(tape.to_evidence, n))
                store(tape.to_evidence, n, 0.0)
                to_coupling = to_coupling - to_said * load(heard, n)
                accumulate(tape.to_heard, n, to_said * -item(w.coupling, t))
                accumulate(tape.to_beliefs, n, load(seed, n) + load(tape.to_heard, n))
            squares = squares + _through_checks(wiring, w, out, tape, t, sector)
            _through_priors(wiring, w, out, shunned, tape, llrs, t, sector)
        out.coupling[t, 0] += sum_lanes(to_coupling)
        shrink = minimum(limit / square_root(squares), 1.0)
        _rescale(tape.to_messages, len(wiring.variable), shrink)
        for adjoints in (tape.to_beliefs, tape.to_heard, tape.to_evidence):
            _rescale(adjoints, count, shrink)
    for edge in range(len(wiring.variable)):
        out.edge_scale[edge] += sum_lanes(load(tape.to_edges, edge)) / item(w.edge_scale, edge)
