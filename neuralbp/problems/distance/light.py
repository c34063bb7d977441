"""Light logicals, by a random walk over information sets.

Elimination in some order of the columns gives a basis, and each other column then closes one cycle
with it. A random order seldom puts a light logical's columns first, since a circuit has ten times
as many faults as detectors. So each order begins with the last logical and the columns around it.
"""

import time
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from neuralbp._jit.compiling import inlined, kernel, routine
from neuralbp._jit.loops import few, span
from neuralbp._jit.pointers import Pointer, offset, pointers
from neuralbp._jit.simd import intrinsic
from neuralbp._util.threads import raise_if_cancelled
from neuralbp.problems.distance.faults import Faults, Tanner, sectors_of
from neuralbp.problems.sectors import find_sectors

# Of one elimination, which takes their square in bits. More are taken only if fewer find nothing.
_FIRST_ROWS, _MOST_ROWS = 2**12, 2**15
_WORDS_PER_CALL = 2**25  # some hundredths of a second
_KEPT_WORDS = 2**20  # of cycles that wait to be paired
_KEPT = 8  # logicals from each order
_LEAST_COST = 1e-3
_PATIENCE = 30  # the mean number of steps without a gain, after which a walk starts afresh
_STEPS_IN_VAIN = 1000
# In columns: how far an order strays from the nearest first, and a step from the cheapest.
_ORDER_NOISE, _STEP_NOISE = 1.5, 0.5


class _Basis(NamedTuple):
    """A vector has a bit for each slot, and then the observables. Slot i is at first row i."""

    order: np.ndarray
    costs: np.ndarray
    row_of: np.ndarray  # by detector
    rows: np.ndarray  # each row's detector, as a vector
    free: np.ndarray  # the slots that hold no column yet
    pivots: np.ndarray  # the column in each slot
    cycles: np.ndarray  # vectors. The last is written over once there is no more room
    closers: np.ndarray  # the column that closes each
    best: np.ndarray  # the cheapest logicals, as vectors
    best_closers: np.ndarray  # two for each; -1 is none
    best_costs: np.ndarray
    progress: np.ndarray  # columns done, and cycles kept
    row_count: int
    words: int  # of slots
    size: int  # of a vector
    room: int  # for cycles
    least_cost: float


@intrinsic
def _ones(typing: Any, word: Any) -> Any:
    return word(word), lambda context, builder, _, values: builder.ctpop(values[0])


@inlined
def _lowest_bit(word: int) -> int:
    return _ones(~word & word - 1)


@inlined
def _add(target: Pointer, source: Pointer, size: int) -> None:
    for word in range(size):
        target[word] ^= source[word]


@inlined
def _flips(b: Any, vector: Pointer) -> bool:
    flips = 0
    for word in few(b.size - b.words):
        flips |= vector[b.words + word]
    return flips != 0


@routine
def _offer(b: Any, vector: Pointer, one: int, other: int) -> None:
    """Keep a logical in the place of the dearest one, if it is cheaper."""
    worst = 0
    for place in few(_KEPT):
        if b.best_costs[place] > b.best_costs[worst]:
            worst = place
    cost = b.costs[one] + (b.costs[other] if other >= 0 else 0.0)
    for word in few(b.words):
        bits = vector[word]
        while bits and cost < b.best_costs[worst]:
            cost += b.costs[b.pivots[64 * word + _lowest_bit(bits)]]
            bits &= bits - 1
    if cost < b.best_costs[worst]:
        b.best_costs[worst] = cost
        b.best_closers[2 * worst], b.best_closers[2 * worst + 1] = one, other
        for word in few(b.size):
            b.best[worst * b.size + word] = vector[word]


@kernel
def _eliminate(tanner: Tanner, basis: _Basis, work: int) -> bool:
    """Take up further columns of the order, and say whether all are done."""
    t, b = pointers(tanner), pointers(basis)
    while b.progress[0] < len(basis.order):
        if work < 0:
            return False
        column, vector = b.order[b.progress[0]], offset(b.cycles, b.progress[1] * b.size)
        b.progress[0] += 1
        for word in range(b.words):
            vector[word] = 0
        for word in few(b.size - b.words):
            vector[b.words + word] = t.flips[column * (b.size - b.words) + word]
        for entry in span(t.column_start, column):
            _add(vector, offset(b.rows, b.row_of[t.detectors[entry]] * b.size), b.size)
            work -= b.size
        word = 0
        while word < b.words and vector[word] & b.free[word] == 0:
            word += 1
        if word == b.words:
            if _flips(b, vector):
                _offer(b, vector, column, -1)
            b.closers[b.progress[1]] = column
            b.progress[1] += b.progress[1] < b.room
            continue
        place = _lowest_bit(vector[word] & b.free[word])
        b.pivots[64 * word + place] = column
        b.free[word] ^= 1 << place
        vector[word] ^= 1 << place
        work -= 4 * b.row_count
        for row in few(b.row_count):
            if b.rows[row * b.size + word] >> place & 1:
                _add(offset(b.rows, row * b.size), vector, b.size)
                work -= b.size
    return True


@kernel
def _pair(basis: _Basis, firsts: np.ndarray, first_closers: np.ndarray) -> None:
    """Offer the sums of these logicals and each cycle that meets them."""
    b = pointers(basis)
    total = offset(b.cycles, b.room * b.size)
    for i in range(len(firsts)):
        dearest = 0.0
        for place in few(_KEPT):
            dearest = max(dearest, b.best_costs[place])
        for j in few(b.progress[1]):
            other, weight, shared = offset(b.cycles, j * b.size), 2, 0
            for word in few(b.words):
                weight += _ones(firsts[i, word] ^ other[word])
                shared |= firsts[i, word] & other[word]
            is_new = shared != 0 and weight * b.least_cost < dearest
            for earlier in few((i + 1) * is_new):
                is_new &= b.closers[j] != first_closers[earlier]
            if is_new:
                for word in few(b.size):
                    total[word] = firsts[i, word] ^ other[word]
                if _flips(b, total):
                    _offer(b, total, first_closers[i], b.closers[j])


def _entries(start: np.ndarray, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values of some rows of a sparse matrix, one row after the other."""
    sizes = start[rows + 1] - start[rows]
    return np.asarray(
        values[np.repeat(start[rows + 1] - sizes.cumsum(), sizes) + np.arange(sizes.sum())]
    )


class Walk:
    """The walk on one set of faults, whose positive `costs` are by column."""

    def __init__(self, faults: Faults, costs: np.ndarray, random: np.random.Generator) -> None:
        self._faults, self._tanner, self._random = faults, faults.tanner, random
        self._costs = costs / np.median(costs) if len(costs) else costs
        self._rows = _FIRST_ROWS
        #: Whether all columns have been eliminated, and gave no logical.
        self.is_futile = not len(faults.flipping)

    def _detectors_of(self, columns: np.ndarray) -> np.ndarray:
        return _entries(self._tanner.column_start, self._tanner.detectors, columns)

    def _columns_of(self, detectors: np.ndarray) -> np.ndarray:
        return _entries(self._tanner.row_start, self._tanner.columns, detectors)

    def _basis(self, order: np.ndarray) -> _Basis:
        row_of = np.zeros(self._faults.checks.shape[0], np.int64)
        row_of[self._detectors_of(order)] = 1
        if (count := int(row_of.sum())) > self._rows and len(order) > 1:
            return self._basis(order[: 3 * len(order) // 4])
        words, slots = -(-count // 64), np.arange(count)
        size = words + self._tanner.flips.shape[1]
        rows, room = np.zeros((count, size), np.int64), min(len(order), _KEPT_WORDS // size)
        rows[slots, slots // 64] = 1 << slots % 64
        # Ties are broken anew each time, so that the walk drifts among equals.
        costs = np.empty(self._faults.count)
        costs[order] = self._costs[order] * self._random.uniform(1, 1.01, len(order))
        return _Basis(
            order=order.astype(np.int64),
            costs=costs,
            row_of=row_of.cumsum() - 1,
            rows=rows,
            free=np.full(words, -1, np.int64),
            pivots=np.zeros(count, np.int64),
            cycles=np.empty((room + 1, size), np.int64),
            closers=np.empty(room + 1, np.int64),
            best=np.zeros((_KEPT, size), np.int64),
            best_closers=np.full((_KEPT, 2), -1, np.int64),
            best_costs=np.full(_KEPT, np.inf),
            progress=np.zeros(2, np.int64),
            row_count=count,
            words=words,
            size=size,
            room=room,
            least_cost=float(self._costs[order].min()),
        )

    def _cheapest(self, order: np.ndarray) -> Generator[list[np.ndarray], None, list[np.ndarray]]:
        """Returns the logicals that this order gives, cheapest first. It yields to give way."""
        basis = self._basis(order)
        while not _eliminate(self._tanner, basis, _WORDS_PER_CALL):
            yield []
        found = basis.best_costs < np.inf
        self.is_futile = not found.any() and len(basis.order) == self._faults.count
        if not found.any():
            self._rows = min(2 * self._rows, _MOST_ROWS)
        _pair(basis, basis.best[found], basis.best_closers[found, 0])
        slots = np.unpackbits(basis.best.view(np.uint8), 1, basis.row_count, bitorder="little")
        return [
            np.sort(np.concatenate([basis.pivots[slots[i].view(bool)], closers[closers >= 0]]))
            for i in np.argsort(basis.best_costs)
            if (closers := basis.best_closers[i])[0] >= 0
        ]

    def _fresh_order(self) -> np.ndarray:
        """Any order, or one that spreads from a column that flips an observable."""
        faults, random = self._faults, self._random
        keys = self._costs * random.random(faults.count)
        if random.random() < 0.5 or faults.checks.shape[0] > self._rows:
            steps = np.full(faults.checks.shape[0], np.inf)
            front, step = self._detectors_of(random.choice(faults.flipping, 1)), 0
            while len(front) and np.isfinite(steps).sum() <= self._rows:
                steps[front], step = step + random.random(len(front)), step + 1
                front = np.unique(self._detectors_of(np.unique(self._columns_of(front))))
                front = front[steps[front] == np.inf]
            keys = keys + steps @ faults.checks / np.maximum(faults.weights, 1)
        return np.argsort(keys)

    def _order_around(self, logical: np.ndarray) -> np.ndarray:
        """Its own columns, and then those that have the fewest detectors beside its own."""
        detectors = np.unique(self._detectors_of(logical))
        columns, shared = np.unique(self._columns_of(detectors), return_counts=True)
        keys = self._faults.weights[columns] - shared + self._costs[columns]
        keys += _ORDER_NOISE * self._random.exponential(size=len(keys))
        own = np.searchsorted(columns, logical)
        keys[own] = np.minimum(keys[own] / 2, np.median(keys))
        return np.asarray(columns[np.argsort(keys)])

    def _descend(self, order: np.ndarray) -> Iterator[list[np.ndarray]]:
        """The logicals of each step from this order on, until they stop getting cheaper."""
        least, idle = np.inf, 0
        patience = _PATIENCE * self._random.exponential()
        while found := (yield from self._cheapest(order)):
            yield found
            cost = self._costs[found[0]].sum()
            least, idle = min(least, cost), 0 if cost < least - 1e-9 else idle + 1
            if idle > patience or not self._faults.weights[found[0]].all():
                return
            costs = np.array([self._costs[logical].sum() for logical in found])
            chosen = np.argmin(costs - _STEP_NOISE * self._random.gumbel(size=len(costs)))
            order = self._order_around(found[chosen])
        yield []

    def __iter__(self) -> Iterator[list[np.ndarray]]:
        """Without end, unless there is no logical."""
        while not self.is_futile:
            yield from self._descend(self._fresh_order())


def light_logicals(
    checks: csr_array,
    observables: csr_array,
    costs: np.ndarray | None = None,
    *,
    count: int = 1000,
    seconds: float | None = 1.0,
    rounds: int | None = None,
    seed: int = 0,
) -> list[np.ndarray]:
    """Distinct cheap sets of columns that fire no check and flip an observable, cheapest first.

    No part of such a set is without a syndrome. The list is empty if there is none.

    Args:
        checks: (M, N) binary.
        observables: (L, N) binary.
        costs: (N,), by default 1 each. A column of infinite cost is never used.
        count: the most sets to return.
        seconds: when to stop. A search that has no set yet goes on a little longer.
        rounds: or after how many steps, of about a millisecond each. Without `seconds`, the
            result depends on the `seed` alone.

    Example:
        >>> checks, flips = csr_array([[1, 1, 0, 1], [0, 1, 1, 0]]), csr_array([[1, 0, 0, 0]])
        >>> found = light_logicals(checks, flips, np.array([1, 1, 1, 3]), seconds=None, rounds=9)
        >>> [logical.tolist() for logical in found]
        [[0, 1, 2], [0, 3]]
    """
    if seconds is None and rounds is None:
        raise ValueError("Give seconds or rounds, or the search would never end.")
    prices = np.ones(checks.shape[1]) if costs is None else np.maximum(costs, _LEAST_COST)
    order = np.argsort(prices, kind="stable")[: np.isfinite(prices).sum()]
    sectors = list(sectors_of(checks, observables, find_sectors(checks), order))
    problems = [sector.pure for sector in sectors]
    if not all(sector.is_tight for sector in sectors):
        problems.append(Faults.of(checks, observables, order))
    random = np.random.default_rng(seed)
    walks = [(each.origin, iter(Walk(each, prices[each.origin], random))) for each in problems]
    found: dict[bytes, float] = {}
    deadline, steps = None, 0
    while walks:
        raise_if_cancelled()
        origin, walk = walks.pop(0)
        if (logicals := next(walk, None)) is None:
            continue
        walks.append((origin, walk))
        for logical in logicals:
            found[origin[logical].astype(np.int64).tobytes()] = prices[origin[logical]].sum()
        if len(found) > 4 * count:
            found = {key: found[key] for key in sorted(found, key=found.__getitem__)[:count]}
        # The first step may have compiled the kernels.
        deadline = deadline or time.monotonic() + (np.inf if seconds is None else seconds)
        steps += 1
        is_late = time.monotonic() > deadline or (rounds is not None and steps >= rounds)
        if is_late and (found or steps > _STEPS_IN_VAIN):
            break
    cheapest = sorted(found, key=found.__getitem__)[:count]
    return [np.frombuffer(key, np.int64).copy() for key in cheapest]
