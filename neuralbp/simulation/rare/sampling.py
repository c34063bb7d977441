"""Tasks that decode independent sets: all of them, plain shots, or shots with planted faults."""

import numpy as np

from neuralbp.simulation.rare.sets.drawing import Noise, connected_sets, sets_of_size
from neuralbp.simulation.rare.sets.faults import Sets
from neuralbp.simulation.rare.tasks import BOOSTS, COLUMNS, ENOUGH, EXCESS, SIZE, TIE, WEIGHT, Bench

_RISING_SHOTS, _RUNG_ERRORS = 48, 20
_RISE, _FALL = 1.3, 1.15  # of the faults in a shot, from one rung of the survey to the next
_OVERRUN = 5  # how many allowances the survey may take to find a first failure


def enumerate_sets(bench: Bench) -> None:
    task, faults, size = bench.task, bench.faults, bench.task.least
    sets = sets_of_size(faults, size, task.start, task.stop)
    verdict = bench.judge(sets)
    logs = sets.take(verdict.rows).total(np.log(np.maximum(faults.tables.odds, 1e-300)))
    chances, excess = np.exp(logs + faults.log_quiet(1)), verdict.excess
    bench.add(counts=[size, len(sets.sizes), len(logs)])
    # One row stands for all the failures of a kind.
    for value, chosen in [(0, excess <= TIE), (np.inf, excess > TIE), (np.nan, np.isnan(excess))]:
        if chosen.any():
            row = np.zeros(COLUMNS)
            row[[SIZE, EXCESS, WEIGHT]] = size, value, chances[chosen].sum()
            bench.add(failures=row)


def _sample(
    bench: Bench, noise: Noise, enough: int, until: float = 1, most: int = 2**62
) -> tuple[int, int]:
    """Counts shots, up to `enough` errors, `most` shots or a share of the allowance."""
    since, (shots, errors) = bench.used(), np.zeros((2, noise.room + 1), np.int64)
    while errors.sum() < enough and (size := bench.next_batch(shots.sum(), since, until)):
        if not (size := min(size, most - shots.sum())):
            break
        sets = noise.draw(size, bench.rng)
        verdict = bench.judge(sets)
        shots += np.bincount(sets.sizes, minlength=len(shots))
        errors += np.bincount(sets.sizes[verdict.rows], minlength=len(shots))
        bench.add(failures=bench.failures_of(sets, verdict))
    bench.add(counts=np.column_stack([np.arange(len(shots)), shots, errors])[shots > 0])
    return int(shots.sum()), int(errors.sum())


def sample_shots(bench: Bench) -> None:
    task = bench.task
    _sample(bench, Noise(bench.faults, task.scale, task.least, task.most), ENOUGH)


def survey(bench: Bench) -> None:
    """Raises the noise until failures are common, and lowers it again while they can be counted."""
    faults = bench.faults

    def rung(scale: float, *limits: int) -> int:
        began = bench.seconds
        shots, errors = _sample(bench, Noise(faults, scale), *limits)
        bench.add(rungs=[scale, shots, errors, bench.seconds - began])
        return errors

    scale = 1.0
    while True:
        errors = rung(scale, 2, _OVERRUN, _RISING_SHOTS)
        highest = faults.mean(scale) >= faults.most - 0.51
        if errors >= 2 or highest or bench.used() > _OVERRUN:
            break
        scale = faults.scale_for(_RISE * faults.mean(scale) + 0.7)
    while bench.used() < 1:
        rung(scale, _RUNG_ERRORS)
        if scale == 1:
            break
        scale = max(faults.scale_for(faults.mean(scale) / _FALL - 0.1), 1.0)


def plant(bench: Bench) -> None:
    """Plants connected sets of `least` faults, or for 0 halves of logical operators."""
    task, faults, outcome = bench.task, bench.faults, bench.outcome
    noise = Noise(faults, 1.0)
    while len(outcome.failures) < ENOUGH and (draws := bench.next_batch(outcome.draws, 0, 1)):
        outcome.draws += draws
        if task.least:
            sets: Sets = connected_sets(faults, task.least, draws, bench.rng)
        else:
            assert bench.library.halves is not None
            sets = bench.library.halves.draw(faults, draws, bench.rng)
        if task.bare:
            bench.judge(sets)
            continue
        verdict = bench.judge(sets := noise.around(sets, bench.rng))
        rows = bench.failures_of(sets, verdict)
        # A shot whose boost is too much work to sum is left to the other ways of drawing it.
        bench.add(failures=rows[rows[:, BOOSTS + task.least] > 0])
