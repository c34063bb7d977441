"""Decode a batch with one BP run, keeping the lanes full.

The lanes of a block are always at the same iteration, so a weight is one broadcast however it is
shared. To keep them from idling, some iterations have a *station*, where a thinned-out block leaves
its unfinished shots. A later block that finds enough of them there to fill its lanes takes them on.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from neuralbp._jit.compiling import kernel, routine
from neuralbp._jit.simd import LANES, choose_lanes, item, load, permute_lanes, store
from neuralbp._jit.workspace import vectors
from neuralbp._util.threads import raise_if_cancelled
from neuralbp.bp.kernels.blocks import (
    AnyLayout,
    block_size,
    iterate,
    move_lanes,
    start,
    write_beliefs,
)
from neuralbp.bp.kernels.float32.blocks import Scratch
from neuralbp.bp.kernels.float32.serial import GROUP_SCRATCH
from neuralbp.bp.kernels.float32.variables import satisfied_lanes
from neuralbp.bp.kernels.layout import Tables
from neuralbp.bp.kernels.priors import OWN_PRIOR, Priors, gather_priors

_EMPTY = -1
_WORTH_MOVING = 13  # with more lanes in use, a move costs more than the idle ones do
_STATION_BYTES = 2**28
_UPDATES_PER_CALL = 2**23  # about 0.1 s, after which Python gets to see a signal

# Which beliefs a run returns. The last two take one shot and give one row per iteration.
NO_BELIEFS, FINAL_BELIEFS, HISTORY, HISTORY_TO_CAP = range(4)
NO_ROWS = np.empty((0, 0), np.float32)


class Run(NamedTuple):
    """The outcome for each shot. `beliefs` is (shots, slots), or has no rows if not asked for."""

    correction: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    beliefs: np.ndarray


class _Work(NamedTuple):
    blocks: np.ndarray  # (1 + stations, floats); the first one runs
    priors: np.ndarray  # (1 + stations, floats): each block's, if they differ by shot
    shots: np.ndarray  # (1 + stations, LANES): the shot in each lane
    stops: np.ndarray  # the iteration before which each of these blocks waits
    syndrome: np.ndarray  # lane masks by check
    flips: np.ndarray  # lane masks by slot
    sources: np.ndarray
    scratch: Scratch
    place: np.ndarray  # where `_decode` left off: next shot, drained, station, iteration


@routine
def _occupied(shots: np.ndarray) -> tuple[int, int]:
    mask = count = 0
    for lane in range(LANES):
        if shots[lane] != _EMPTY:
            mask |= 1 << lane
            count += 1
    return mask, count


@routine
def gather_masks(bits: np.ndarray, shots: np.ndarray, masks: np.ndarray) -> None:
    """Transpose the rows `shots` of a 0/1 array into one lane mask per column."""
    for column in range(len(masks)):
        masks[column] = 0
    for lane in range(len(shots)):
        if shots[lane] != _EMPTY:
            row = bits[shots[lane]]
            for column in range(len(masks)):
                masks[column] |= np.uint16(item(row, column)) << np.uint16(lane)


@routine
def _move(layout: AnyLayout, work: _Work, source: int, target: int) -> None:
    """Move as many shots as fit from one block to another."""
    moved = lane = 0
    for origin in range(LANES):
        if work.shots[source, origin] == _EMPTY:
            continue
        while lane < LANES and work.shots[target, lane] != _EMPTY:
            lane += 1
        if lane == LANES:
            break
        work.shots[target, lane], work.shots[source, origin] = work.shots[source, origin], _EMPTY
        work.sources[lane] = origin
        moved |= 1 << lane
    move_lanes(layout, work.blocks[source], work.blocks[target], moved, work.sources)
    old, new, origins = work.priors[source], work.priors[target], load(work.sources, 0)
    for slot in range(len(new) // LANES):
        arriving = permute_lanes(load(old, slot), origins)
        store(new, slot, choose_lanes(moved, arriving, load(new, slot)))


@routine
def _write_correction(
    layout: AnyLayout, flips: np.ndarray, lane: int, correction: np.ndarray
) -> None:
    count, shift = layout.variables, np.uint16(lane)
    if layout.planes == 1:
        for n in range(count):
            correction[n] = item(flips, n) >> shift & 1
    else:
        for n in range(count):
            correction[n] = (item(flips, count + n) >> shift & 1) | (
                item(flips, n) >> shift & 1
            ) << 1


@kernel
def _decode(
    layout: AnyLayout,
    tables: Tables,
    max_iter: int,
    syndromes: np.ndarray,
    priors: Priors,
    carried: np.ndarray,
    paused: np.ndarray,
    keep: int,
    trusted_iter: int,
    work: _Work,
    run: Run,
    steps: int,
) -> bool:
    """Go on for at most so many iterations, and say whether the batch is done."""
    block, shots, syndrome, flips = work.blocks[0], work.shots[0], work.syndrome, work.flips
    next_shot, drained, station, first = work.place[0], work.place[1], work.place[2], work.place[3]
    resuming = next_shot > 0
    if not resuming:
        for slot in range(len(work.scratch.sums) // LANES):
            store(work.scratch.sums, slot, 0.0)
    is_own, by_shot = len(priors.llr) == 0, len(priors.llr) > 1
    prior = layout.prior if is_own else work.priors[0] if by_shot else priors.llr[0]
    while True:
        if resuming:
            resuming = False
        elif next_shot < len(syndromes):
            for lane in range(LANES):
                shots[lane] = next_shot + lane if next_shot + lane < len(syndromes) else _EMPTY
            if by_shot:
                gather_priors(priors, shots, prior, work.scratch.rest)
            if len(paused):
                for row in range(len(block) // LANES):
                    store(block, row, load(paused[next_shot // LANES], row))
            else:
                start(layout, prior, is_own, carried, shots, block)
            next_shot += LANES
            station, first = 0, work.stops[0]
        else:
            station = drained = drained + 1
            if station == len(work.stops):
                return True
            if _occupied(work.shots[station])[1] == 0:
                continue
            _move(layout, work, station, 0)
            first = work.stops[station]
        gather_masks(syndromes, shots, syndrome)
        live, count = _occupied(shots)
        for iteration in range(first, max_iter):
            if steps == 0:
                work.place[0], work.place[1] = next_shot, drained
                work.place[2], work.place[3] = station, iteration
                return False
            steps -= 1
            if station + 1 < len(work.stops) and iteration == work.stops[station + 1]:
                station += 1
                if count <= _WORTH_MOVING:
                    if count + _occupied(work.shots[station])[1] < LANES:
                        _move(layout, work, 0, station)
                        break
                    _move(layout, work, station, 0)
                    gather_masks(syndromes, shots, syndrome)
                    live, count = _occupied(shots)
            iterate(layout, prior, tables, iteration, syndrome, block, flips, work.scratch)
            solved = satisfied_lanes(layout.checks, flips, syndrome, live)
            finished = live if iteration + 1 == max_iter else solved * (keep != HISTORY_TO_CAP)
            if keep >= HISTORY:
                write_beliefs(layout, block, 0, run.beliefs[iteration])
            for lane in range(LANES):
                if finished >> lane & 1:
                    shot, converged = shots[lane], solved >> lane & 1 == 1
                    shots[lane] = _EMPTY
                    count -= 1
                    run.converged[shot], run.iterations[shot] = converged, iteration + 1
                    _write_correction(layout, flips, lane, run.correction[shot])
                    if keep == FINAL_BELIEFS and not (converged and iteration < trusted_iter):
                        write_beliefs(layout, block, lane, run.beliefs[shot])
            live &= ~finished
            if live == 0:
                break


def _decode_all(layout: AnyLayout, *arguments: Any) -> None:
    steps = _UPDATES_PER_CALL // (block_size(layout) + len(layout.checks.slot) + LANES) + 1
    while not _decode(layout, *arguments, steps):
        raise_if_cancelled()


def _stops(first: int, max_iter: int, most: int) -> np.ndarray:
    stops, iteration = [first], first + 1
    while iteration < max_iter:
        stops.append(iteration)
        iteration += 1 + iteration // 3
    if len(stops) > most + 1:
        stops = [stops[index * len(stops) // (most + 1)] for index in range(most + 1)]
    return np.array(stops, np.int64)


@contextmanager
def _workspace(layout: AnyLayout, stops: np.ndarray, prior_size: int = 0) -> Iterator[_Work]:
    slots, checks = len(layout.prior), len(layout.checks.start) - 1
    priors = len(stops) * block_size(layout) * LANES
    sums = priors + len(stops) * prior_size * LANES
    running = sums + (0 if layout.serial else slots) * LANES
    scratch = running + checks * LANES
    with vectors(scratch // LANES + GROUP_SCRATCH + 2 * layout.widest) as memory:
        yield _Work(
            blocks=memory[:priors].reshape(len(stops), -1),
            priors=memory[priors:sums].reshape(len(stops), prior_size * LANES),
            shots=np.full((len(stops), LANES), _EMPTY, np.int64),
            stops=stops,
            syndrome=np.empty(checks, np.uint16),
            flips=np.empty(slots, np.uint16),
            sources=np.zeros(LANES, np.int32),
            scratch=Scratch(memory[sums:running], memory[running:scratch], memory[scratch:]),
            place=np.zeros(4, np.int64),
        )


def _empty_run(layout: AnyLayout, shots: int, belief_rows: int) -> Run:
    return Run(
        np.empty((shots, layout.variables), np.uint8),
        np.empty(shots, np.bool_),
        np.empty(shots, np.int64),
        np.empty((belief_rows, len(layout.prior)), np.float32),
    )


def run_bp(
    layout: AnyLayout,
    tables: Tables,
    max_iter: int,
    syndromes: np.ndarray,
    *,
    priors: Priors = OWN_PRIOR,
    carried: np.ndarray = NO_ROWS,
    paused: np.ndarray = NO_ROWS,
    keep: int = NO_BELIEFS,
    trusted_iter: int = 0,
) -> Run:
    """Decode C-contiguous uint8 `syndromes` on the calling thread.

    Args:
        carried: (shots, slots) beliefs to start from, in place of the prior.
        paused: what `pause_bp` returned for these syndromes. The iteration that it ran last is
            the first row of `tables`, and the only one of its iterations that counts.
        keep: which beliefs to return.
        trusted_iter: the beliefs of shots that are solved this soon are left unset.
    """
    shots = len(syndromes)
    run = _empty_run(layout, shots, max_iter if keep >= HISTORY else shots * (keep != NO_BELIEFS))
    if shots:
        prior_size = len(layout.prior) * priors.by_shot
        room = _STATION_BYTES // (4 * LANES * (block_size(layout) + prior_size))
        stops = _stops(min(len(paused), 1), max_iter, min((shots - 1) // LANES * 4, room))
        with _workspace(layout, stops, prior_size) as work:
            inputs = syndromes, priors, carried, paused
            _decode_all(layout, tables, max_iter, *inputs, keep, trusted_iter, work, run)
    return run


def pause_bp(
    layout: AnyLayout, tables: Tables, iterations: int, syndromes: np.ndarray
) -> np.ndarray:
    """The whole state after `iterations`, of shots that are still unsolved by then."""
    starts = range(0, len(syndromes), LANES)
    paused = np.empty((len(starts), block_size(layout) * LANES), np.float32)
    run = _empty_run(layout, LANES, 0)
    with _workspace(layout, np.zeros(1, np.int64)) as work:
        for block, first in zip(paused, starts, strict=True):
            inputs = syndromes[first : first + LANES], OWN_PRIOR, NO_ROWS, NO_ROWS
            work.place[:] = 0
            _decode_all(layout, tables, iterations, *inputs, NO_BELIEFS, 0, work, run)
            block[:] = work.blocks[0]
    return paused
