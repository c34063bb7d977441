"""Splitting: failing sets are sampled under strong noise, and walk on while the noise falls.

This is sequential Monte Carlo. When the scale falls by a factor, a walker with k faults loses that
factor k times in weight, and the mean loss is the step in the error rate. Walkers are then copied
or dropped by weight. A run's rate is unbiased, but most runs are low if a family of failures is
seldom reached.
"""

import math

import numpy as np

from neuralbp.simulation.rare.sets.drawing import Noise
from neuralbp.simulation.rare.sets.faults import Faults, Sets, random_state
from neuralbp.simulation.rare.sets.operators import margins
from neuralbp.simulation.rare.sets.walking import Board, walk_blind, walk_guided
from neuralbp.simulation.rare.tasks import Bench

#: The share of a run's allowance for its first failures.
SEEDING = 0.2
_SETTLING = 0.06  # the share that it spends at its last scale
_LEVEL = 0.2  # ln of the ratio between the scales at which all runs note their rate
_SNAPSHOTS, _SNAPSHOT_SIZE = 4, 200
# The faults that make a set fail change slowly. This is their variance, times how much more slowly.
_CORE_VARIANCE = 20
BLIND, NOISE, OPERATOR = range(3)
_TAKEN = (0.3, 0.35, 0.15)  # the share of the proposals of each kind that should be taken
_CYCLE = (OPERATOR, BLIND, OPERATOR, NOISE, OPERATOR, BLIND)


class Walkers:
    """Failing sets, each with the decoder's excess and the logical operator that it missed by."""

    def __init__(self, bench: Bench, sets: Sets, excess: np.ndarray, operators: Sets) -> None:
        self._bench, self._board = bench, Board.of(bench.faults)
        self.sets, self.excess, self.operators = sets, excess, operators
        self._state = random_state(bench.rng)
        # A decode's cost grows with the edges, and a walk should stay well below it.
        self._longest = float(np.clip(bench.faults.checks.nnz / 50, 8, 3000))
        size = float(sets.sizes.mean())
        self._steps = [2 + size / 4, 2 + size, self._longest / 8]

    def select(self, rows: np.ndarray) -> None:
        self.sets, self.operators = self.sets.take(rows), self.operators.take(rows)
        self.excess = self.excess[rows]

    def _is_likely(self, sets: Sets, operators: Sets) -> np.ndarray:
        return np.isfinite(margins(self._bench.faults, operators, sets.holds(operators)))

    def move(self, kind: int, scale: float) -> None:
        """One proposal for each walker, and one batch of decodes for them all."""
        faults, everyone = self._bench.faults, np.arange(len(self.excess))
        sets, operators = self.sets.take(everyone), self.operators.take(everyone)
        taken, steps = np.ones(len(everyone), np.bool_), self._steps[kind]
        if kind == BLIND:
            walk_blind(faults.tables, self._board, sets, scale, steps, self._state)
        else:
            mix = (steps, 0.0) if kind == NOISE else (self._steps[NOISE] / 4, steps)
            arguments = sets, operators, scale, *mix, self._state, taken
            walk_guided(faults.tables, self._board, *arguments)
            # This spares decodes, and is the same rule in both directions.
            taken &= self._is_likely(sets, operators) == self._is_likely(self.sets, self.operators)
        moved = faults.names(sets) != faults.names(self.sets)
        rows = np.flatnonzero(moved & taken)
        verdict = self._bench.judge(proposed := sets.take(rows))
        rows, tried, found = rows[verdict.rows], len(rows), verdict.missed(faults, proposed)
        same = faults.names(found) == faults.names(operators.take(rows))
        kept = np.flatnonzero(same | (kind == BLIND))
        self.sets.put(rows[kept], sets.take(rows[kept]))
        self.operators.put(rows[kept], found.take(kept))
        self.excess[rows[kept]] = verdict.excess[kept]
        tried += (moved.sum() - tried) / 10  # a proposal without a decode still costs a little
        change = 2 * (len(kept) - _TAKEN[kind] * tried + 0.5) / (tried + 10)
        # More steps on the noise than a few for each fault would change nothing more.
        longest = self._longest if kind == OPERATOR else 6 * float(sets.sizes.mean()) + 4
        self._steps[kind] = min(max(steps * math.exp(change), 1.0), longest)


def _seed(bench: Bench) -> tuple[Walkers | None, float]:
    """Failing shots at the task's scale, and their share."""
    noise, wanted = Noise(bench.faults, bench.task.scale), bench.task.walkers
    shots, errors, parts = 0, 0, []
    while errors < 2 * wanted and (size := bench.next_batch(shots, 0, SEEDING)):
        sets = noise.draw(size, bench.rng)
        verdict = bench.judge(sets)
        parts.append((sets.take(verdict.rows), verdict.excess, verdict.missed(bench.faults, sets)))
        shots, errors = shots + size, errors + len(verdict.rows)
    bench.add(rungs=[bench.task.scale, shots, errors, bench.seconds])
    if not errors:
        return None, 0.0
    sets, excess, operators = zip(*parts, strict=True)
    walkers = Walkers(bench, Sets.joined(sets), np.concatenate(excess), Sets.joined(operators))
    walkers.select(_resampled(np.ones(errors), wanted, bench.rng))
    return walkers, errors / shots


def _resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    sums = weights.cumsum()
    return np.searchsorted(sums, (np.arange(count) + rng.random()) / count * sums[-1])


def _path(faults: Faults, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the way, and ln of the scale at each, so that equal steps add equal variance."""
    logs = np.linspace(math.log(first), math.log(last), 33)
    pace = np.sqrt([faults.variance(math.exp(log)) + _CORE_VARIANCE for log in logs[1:]])
    return np.append(0, pace.cumsum()) / pace.sum(), logs


def split(bench: Bench) -> None:
    task, faults = bench.task, bench.faults
    walkers, rate = _seed(bench)
    if walkers is None:
        return
    path, began = _path(faults, task.scale, task.target), bench.used()
    first = log_scale = math.log(task.scale)
    # The sum of the scaled odds over all failing sets, as its logarithm.
    log_sum = math.log(rate) - faults.log_quiet(task.scale)
    weights, sizes = np.full(task.walkers, 1 / task.walkers), np.arange(faults.room(task.scale) + 1)
    with np.errstate(divide="ignore"):
        log_sums = np.log(faults.counts(task.scale, sizes[-1])) - faults.log_quiet(task.scale)
    seen, expected = np.zeros((2, len(sizes)))
    step, snapshots, seeded = 0, 0, bench.outcome.decodes
    level = math.floor(log_scale / _LEVEL)
    while snapshots < _SNAPSHOTS:
        if walkers.operators.sizes.any() or _CYCLE[step % len(_CYCLE)] == BLIND:
            walkers.move(_CYCLE[step % len(_CYCLE)], math.exp(log_scale))
        step += 1
        # Proposals that change nothing cost no decode, but the run must end all the same.
        used = bench.used(seeded + step * task.walkers // 40)
        way = (used - began) / max(1 - _SETTLING - began, 0.1)
        fall = float(np.interp(way, *path)) - log_scale
        losses = fall * walkers.sets.sizes
        weights *= np.exp(losses - losses.max())
        log_scale, log_sum = log_scale + fall, log_sum + losses.max() + math.log(weights.sum())
        weights /= weights.sum()
        seen += np.bincount(walkers.sets.sizes, weights * task.walkers, len(sizes))
        expected += task.walkers * np.exp(
            np.minimum(log_sums + sizes * (log_scale - first) - log_sum, 600)
        )
        if log_scale < level * _LEVEL:
            level = math.ceil(log_scale / _LEVEL) - 1
            far = ~bench.library.is_close(walkers.sets, walkers.operators)
            scale = math.exp((level + 1) * _LEVEL)  # the last level that was passed
            logs = (math.log(scale) - log_scale) * walkers.sets.sizes + faults.log_quiet(scale)
            bench.add(levels=[scale, weights @ (far * np.exp(log_sum + logs))])
        if way >= 1 and used >= 1 - _SETTLING * (1 - (snapshots + 1) / _SNAPSHOTS):
            rows = _resampled(weights, min(task.walkers, _SNAPSHOT_SIZE), bench.rng)
            each = math.exp(log_sum + faults.log_quiet(task.target)) / (len(rows) * _SNAPSHOTS)
            chosen = walkers.sets.take(rows), walkers.excess[rows], walkers.operators.take(rows)
            bench.add(failures=bench.describe(*chosen, each))
            snapshots += 1
        if task.walkers * (weights @ weights) > 1.3:
            walkers.select(_resampled(weights, task.walkers, bench.rng))
            weights[:] = 1 / task.walkers
    bench.add(visits=np.column_stack([sizes, seen, expected])[expected > 0])
