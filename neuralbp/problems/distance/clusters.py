"""A proof that no logical has a given weight, by trying every connected cluster of faults.

A lightest logical has a column that flips an observable, and no part of it is without a syndrome.
So it is reached from that column by adding, again and again, a column of any one lit detector. A
column that has been tried is left out of the later branches, which meets each set at most once.
The bounds that cut branches are in integers, and a hash only ever proposes what is then checked.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset, pointers
from neuralbp.problems.distance.faults import Faults

_UNIT = 720_720  # the cost of a column, which 1 to 16 divide
_WORK_PER_CALL = 2**23  # entries visited: some hundredths of a second
_MOST_PAIRS = 2**24  # of columns that share a detector, to look for rivals among
_NEAR_BITS = 2**26
_GOING, _EXHAUSTED, _FOUND = range(3)


class _Tables(NamedTuple):
    column_start: np.ndarray
    detectors: np.ndarray
    row_start: np.ndarray
    columns: np.ndarray
    flips: np.ndarray
    rival_start: np.ndarray
    rivals: np.ndarray
    hashes: np.ndarray  # of each column's syndrome
    bucket_start: np.ndarray  # by a hash's top bits
    by_hash: np.ndarray
    near: np.ndarray  # a row of bits for each detector: those that share a column, and some others
    near_words: int
    hash_shift: int
    flip_words: int
    widest: int


class _Stack(NamedTuple):
    """Level k has k chosen columns, their syndrome, and the options for the next."""

    chosen: np.ndarray
    lit: np.ndarray  # `room` entries for each level
    lit_count: np.ndarray
    hashes: np.ndarray
    options: np.ndarray
    option_start: np.ndarray
    next_option: np.ndarray
    level: np.ndarray
    blocked: np.ndarray  # by column: the number of reasons to leave it out
    load: np.ndarray  # by column, zero between uses
    open_start: np.ndarray  # by lit detector, into `open_columns`
    open_columns: np.ndarray
    shares: np.ndarray
    room: int
    weight: int


@inlined
def _add_column(t: Any, column: int, lit: Pointer, size: int, out: Pointer) -> int:
    """The sum of a sorted syndrome and a column's."""
    i, j, stop, total = 0, np.int64(t.column_start[column]), t.column_start[column + 1], 0
    while i < size and j < stop:
        a, b = lit[i], t.detectors[j]
        out[total] = min(a, b)
        total += a != b
        i += a <= b
        j += b <= a
    for rest in few(size - i):
        out[total + rest] = lit[i + rest]
    total += size - i
    for rest in few(stop - j):
        out[total + rest] = t.detectors[j + rest]
    return total + stop - j


@routine
def _closes(t: Any, s: Any, level: int, last: int) -> bool:
    """Whether the columns chosen up to this level, and one more, are a logical."""
    flipped = 0
    for word in few(t.flip_words):
        flips = t.flips[last * t.flip_words + word]
        for earlier in few(level + 1):
            flips ^= t.flips[s.chosen[earlier] * t.flip_words + word]
        flipped |= flips
    if flipped == 0:
        return False
    lit = offset(s.lit, level * s.room)
    more = offset(lit, s.room)
    size = _add_column(t, s.chosen[level], lit, s.lit_count[level], more)
    return bool(_add_column(t, last, more, size, offset(more, s.room)) == 0)


@inlined
def _too_scattered(t: Any, lit: Pointer, size: int, left: int, apart: Pointer) -> bool:
    """Whether more than `left` lit detectors are found of which no two share a column."""
    found = 0
    for i in few(size):
        row, is_near = offset(t.near, lit[i] * t.near_words), 0
        for j in few(found):
            is_near |= row[apart[j] >> 6 & t.near_words - 1] >> (apart[j] & 63)
        apart[found] = lit[i]
        found += ~is_near & 1
        if found > left:
            return True
    return False


@inlined
def _block_rivals(t: Any, s: Any, column: int, change: int) -> None:
    for entry in span(t.rival_start, column):
        s.blocked[t.rivals[entry]] += change


@inlined
def _list_open(t: Any, s: Any, detector: int, out: Pointer, end: int) -> int:
    for entry in span(t.row_start, detector):
        out[end] = t.columns[entry]
        end += s.blocked[t.columns[entry]] == 0
    return end


@routine
def _share_out(s: Any, size: int, budget: int) -> int:
    """A lower bound on the cost of the columns that are still needed.

    Each lit detector gets a share, such that no open column's `load` of them exceeds its cost. The
    bound is their sum, and a solution with a column costs more by what that one's load falls short.
    """
    entries, total = s.open_start[size], 0
    for entry in few(entries):
        s.load[s.open_columns[entry]] += 1
    for i in few(size):
        most = 0
        for entry in span(s.open_start, i):
            most = max(most, s.load[s.open_columns[entry]])
        s.shares[i] = _UNIT // most if most else 0
        total += s.shares[i] if most else budget + 1
    if total > budget:
        return total
    for entry in few(entries):
        s.load[s.open_columns[entry]] = 0
    for i in few(size):
        for entry in span(s.open_start, i):
            s.load[s.open_columns[entry]] += s.shares[i]
    for i in few(size):
        most = 0
        for entry in span(s.open_start, i):
            most = max(most, s.load[s.open_columns[entry]])
        if most < _UNIT:
            total += _UNIT - most
            for entry in span(s.open_start, i):
                s.load[s.open_columns[entry]] += _UNIT - most
    return total


@routine
def _list_options(t: Any, s: Any, lit: Pointer, size: int, left: int, end: int) -> int:
    """Append the columns that the bound allows, of the lit detector that has the fewest."""
    for i in few(size):
        s.open_start[i + 1] = _list_open(t, s, lit[i], s.open_columns, s.open_start[i])
    least_load = _share_out(s, size, left * _UNIT) - (left - 1) * _UNIT
    if least_load <= _UNIT:
        best, fewest = 0, s.open_start[size] + 1
        for i in few(size):
            allowed = 0
            for entry in span(s.open_start, i):
                allowed += s.load[s.open_columns[entry]] >= least_load
            if allowed < fewest:
                best, fewest = i, allowed
        for entry in span(s.open_start, best):
            s.options[end] = s.open_columns[entry]
            end += s.load[s.open_columns[entry]] >= least_load
    for entry in few(s.open_start[size]):
        s.load[s.open_columns[entry]] = 0
    return end


@kernel
def _advance(tables: _Tables, stack: _Stack, work: int) -> int:
    """Go on with the search for a logical of `stack.weight`, given that none is lighter."""
    t, s = pointers(tables), pointers(stack)
    level = s.level[0]
    while work > 0:
        end, left = s.option_start[level + 1], s.weight - level - 1
        if s.next_option[level] == end:
            for entry in span(s.option_start, level):
                s.blocked[s.options[entry]] -= 1
            if level == 0:
                return _EXHAUSTED
            level -= 1
            if left > 1:
                _block_rivals(t, s, s.chosen[level], -1)
            continue
        column = s.chosen[level] = s.options[s.next_option[level]]
        s.next_option[level] += 1
        s.blocked[column] += 1
        hashed = s.hashes[level] ^ t.hashes[column]
        work -= 4
        if left == 1:
            for entry in span(t.bucket_start, hashed >> t.hash_shift):
                last = t.by_hash[entry]
                if t.hashes[last] == hashed and _closes(t, s, level, last):
                    s.chosen[level + 1], s.level[0] = last, level
                    return _FOUND
            continue
        lit = offset(s.lit, (level + 1) * s.room)
        size = _add_column(t, column, offset(lit, -s.room), s.lit_count[level], lit)
        work -= 2 * size
        if size == 0 or size > left * t.widest or _too_scattered(t, lit, size, left, s.shares):
            continue
        level += 1
        s.lit_count[level], s.hashes[level], s.next_option[level] = size, hashed, end
        if left == 2:  # looking the last column up is cheaper than a bound
            s.option_start[level + 1] = _list_open(t, s, lit[0], s.options, end)
        else:
            _block_rivals(t, s, column, 1)
            s.option_start[level + 1] = _list_options(t, s, lit, size, left, end)
            work -= 4 * s.open_start[size]
    s.level[0] = level
    return _GOING


@kernel
def _mark_near(start: np.ndarray, detectors: np.ndarray, near: np.ndarray) -> None:
    for column in range(len(start) - 1):
        for one in range(start[column], start[column + 1]):
            for other in range(start[column], start[column + 1]):
                word = detectors[other] >> 6 & near.shape[1] - 1
                near[detectors[one], word] |= 1 << (detectors[other] & 63)


def _rivals(faults: Faults, hashes: np.ndarray, by_hash: np.ndarray) -> csr_array:
    """Pairs of columns that a third one can replace. No lightest logical has both."""
    checks, shape = faults.checks.astype(np.int32), (faults.count,) * 2
    if (np.diff(faults.tanner.row_start).astype(np.int64) ** 2).sum() > _MOST_PAIRS:
        return csr_array(shape, dtype=bool)
    one, other = (checks.T @ checks).nonzero()
    sums = hashes[one] ^ hashes[other]
    third = by_hash.take(np.searchsorted(hashes[by_hash], sums), mode="clip")
    triples = np.array([one, other, third])[:, hashes[third] == sums]
    for matrix in (checks, faults.observables.astype(np.int32)):
        total = matrix[:, triples[0]] + matrix[:, triples[1]] + matrix[:, triples[2]]
        total.data %= 2
        triples = triples[:, total.sum(axis=0) == 0]
    pairs = np.tile(triples[0], 2), triples[1:].ravel()
    return csr_array((np.ones(len(pairs[0]), bool), pairs), shape=shape)


def _tables(faults: Faults) -> _Tables:
    tanner, rows = faults.tanner, faults.checks.shape[0]
    words = np.random.default_rng(0).integers(2**63, size=rows)
    hashes = np.bitwise_xor.reduceat(words[tanner.detectors], tanner.column_start[:-1])
    by_hash, bits = np.argsort(hashes).astype(np.int32), faults.count.bit_length() + 3
    buckets = np.searchsorted(hashes[by_hash] >> 63 - bits, np.arange(2**bits + 1))
    near_words = 1 << (min(2 * rows, _NEAR_BITS // rows) // 128).bit_length()
    near = np.zeros((rows, near_words), np.int64)
    _mark_near(tanner.column_start, tanner.detectors, near)
    rivals = _rivals(faults, hashes, by_hash)
    return _Tables(
        *tanner,
        rival_start=rivals.indptr.astype(np.int32),
        rivals=rivals.indices.astype(np.int32),
        hashes=hashes,
        bucket_start=buckets.astype(np.int32),
        by_hash=by_hash,
        near=near,
        near_words=near_words,
        hash_shift=63 - bits,
        flip_words=tanner.flips.shape[1],
        widest=int(faults.weights.max()),
    )


def _stack(faults: Faults, weight: int) -> _Stack:
    room, levels = weight * int(faults.weights.max()) + 1, weight + 2
    degree, firsts = int(np.diff(faults.tanner.row_start).max()), faults.flipping
    return _Stack(
        chosen=np.zeros(weight, np.int32),
        lit=np.zeros(levels * room, np.int32),
        lit_count=np.zeros(levels, np.int64),
        hashes=np.zeros(levels, np.int64),
        options=np.pad(firsts, (0, levels * degree)).astype(np.int32),
        option_start=np.pad([len(firsts)], (1, levels)).astype(np.int32),
        next_option=np.zeros(levels, np.int32),
        level=np.zeros(1, np.int64),
        blocked=np.zeros(faults.count, np.int32),
        load=np.zeros(faults.count, np.int32),
        open_start=np.zeros(room + 1, np.int32),
        open_columns=np.zeros(min(room * degree, faults.checks.nnz) + 1, np.int32),
        shares=np.zeros(room, np.int32),
        room=room,
        weight=weight,
    )


def rising_bounds(faults: Faults) -> Iterator[tuple[int, np.ndarray | None]]:
    """After each bit of work, a proven lower bound and perhaps a logical of that weight.

    If the distance is 3 or more, every lightest logical comes before the end.
    """
    if not faults.weights.all():  # a column without detectors is there for its observables
        yield 1, np.flatnonzero(faults.weights == 0)[:1]
        return
    if not len(faults.flipping):
        return
    yield 2, None
    tables = _tables(faults)
    # An odd number of odd columns leaves a detector lit, and over M + 1 have a part that does not.
    for weight in range(2, faults.checks.shape[0] + 2, 2 if (faults.weights % 2).all() else 1):
        stack, is_reached = _stack(faults, weight), False
        yield weight, None
        while (state := _advance(tables, stack, _WORK_PER_CALL)) != _EXHAUSTED:
            is_reached |= state == _FOUND
            yield weight, np.sort(stack.chosen) if state == _FOUND else None
        if is_reached:
            return
