"""The units of work, what each may spend, and what it brings back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from neuralbp.simulation.rare.library import Library
from neuralbp.simulation.rare.sets.drawing import LARGEST_CONNECTED, connected_boosts
from neuralbp.simulation.rare.sets.faults import Sets
from neuralbp.simulation.rare.subject import Subject, Verdict

#: The columns of `Outcome.failures`. Boosts follow: of halves, then of connected sets by size.
SIZE, EXCESS, WEIGHT, CLOSE, BOOSTS = range(5)
COLUMNS = BOOSTS + 1 + LARGEST_CONNECTED
#: Costs that differ by less are equal but for rounding.
TIE = 1e-6
#: Failures, after which a task that samples ends early.
ENOUGH = 2000
_FIRST_BATCH = 2  # since a decode may take seconds


class Task(NamedTuple):
    """One piece of work, which may take `seconds` or `decodes`, whichever runs out first.

    Attributes:
        kind: a key of `running.WORK`.
        share: of the whole budget, from which those two follow; 0 for no limit.
        scale: of the noise that it samples, or at which a run of splitting starts.
        least, most: the range of a shot's faults; or the size of what it plants or enumerates.
        start, stop: the numbers of the sets that it enumerates.
        walkers, target: how many sets a run of splitting moves, and the scale that it ends at.
        bare: whether planted faults go without other noise.
        keep: how many of its lightest failures it brings back.
    """

    kind: str
    share: float = 0.0
    seconds: float = math.inf
    decodes: float = math.inf
    number: int = 0
    scale: float = 1.0
    least: int = 0
    most: int | None = None
    start: int = 0
    stop: int = 0
    walkers: int = 0
    target: float = 1.0
    bare: bool = False
    keep: int = 1

    def pieces(self, count: int) -> list["Task"]:
        return [self._replace(share=self.share / count)] * count


@dataclass(eq=False)
class Outcome:
    """What a task found.

    Attributes:
        knows_halves: whether its failures have the boost of halves.
        draws: the sets that it planted, with those that came to nothing.
        reach: of a run of counting, the share of the operators' weight that one search leads to.
        counts: rows of (faults, shots, errors), from shots that were drawn or enumerated.
        rungs: rows of (scale, shots, errors, seconds), from unrestricted shots.
        failures: a row of `COLUMNS` for each failing set. The weights of a run add up
            to its rate, and those of an enumeration to the chance of its failures.
        visits: of a run of splitting, rows of (faults, walkers seen with so many, the number
            that it would have seen if all such sets failed).
        levels: of a run of splitting, rows of (scale, the rate of failures that are not close).
        lightest: failing sets.
    """

    task: Task
    seconds: float = 0.0
    decodes: int = 0
    knows_halves: bool = False
    draws: int = 0
    reach: float = 1.0
    counts: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    rungs: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    failures: np.ndarray = field(default_factory=lambda: np.empty((0, COLUMNS)))
    visits: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    levels: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    lightest: list[list[int]] = field(default_factory=list)


class Stopped(Exception):
    """Ends a task whose caller no longer waits for it."""


class Bench:
    """A task at work: it decodes, keeps the accounts, and fills in the `outcome`."""

    def __init__(
        self,
        subject: Subject,
        library: Library,
        task: Task,
        rng: np.random.Generator,
        clock: Callable[[], float],
        stopped: Callable[[], bool],
    ) -> None:
        self.subject, self.faults, self.library = subject, subject.faults, library
        self.task, self.rng, self.outcome = (
            task,
            rng,
            Outcome(task, knows_halves=library.halves is not None),
        )
        self._clock, self._stopped, self._began = clock, stopped, clock()
        self._lightest: dict[tuple[int, ...], tuple[int, float]] = {}
        self._heaviest_kept = math.inf

    @property
    def seconds(self) -> float:
        return self._clock() - self._began

    def used(self, spent: int = 0) -> float:
        """The share of its allowance that is gone, if `spent` is a floor under the decodes."""
        decodes = max(self.outcome.decodes, spent)
        return max(self.seconds / self.task.seconds, decodes / self.task.decodes)

    def next_batch(self, drawn: int, since: float, until: float) -> int:
        """How many more sets to draw, after so many took the allowance from `since` to now."""
        used = self.used(drawn)
        if not drawn:
            return _FIRST_BATCH
        affordable = drawn * (until - used) / max(used - since, 1e-12)
        return int(np.clip(affordable, 0, min(7 * drawn, self.subject.largest_batch)))

    def judge(self, sets: Sets) -> Verdict:
        if self._stopped():
            raise Stopped
        verdict = self.subject.judge(sets)
        self.outcome.decodes += len(sets.sizes)
        light = verdict.rows[sets.sizes[verdict.rows] <= self._heaviest_kept]
        if len(light):
            self._keep(sets.take(light))
        return verdict

    def _keep(self, failing: Sets) -> None:
        costs, keep = failing.total(self.faults.tables.cost), self.task.keep
        for index in np.lexsort((costs, failing.sizes))[:keep]:
            self._lightest[tuple(failing.row(index))] = failing.sizes[index], costs[index]
        self._lightest = dict(sorted(self._lightest.items(), key=lambda item: item[1])[:keep])
        self.outcome.lightest = list(map(list, self._lightest))
        if len(self._lightest) == keep:  # with one to keep, only its size is of interest
            self._heaviest_kept = len(self.outcome.lightest[-1]) - (keep == 1)

    def describe(
        self, failing: Sets, excess: np.ndarray, missed: Sets, weights: np.ndarray | float
    ) -> np.ndarray:
        """Rows for `Outcome.failures`."""
        rows = np.zeros((len(excess), COLUMNS))
        rows[:, SIZE], rows[:, EXCESS], rows[:, WEIGHT] = failing.sizes, excess, weights
        if len(rows):
            rows[:, BOOSTS + 1 :] = connected_boosts(self.faults, failing)
            if self.library.halves is not None:
                rows[:, BOOSTS] = self.library.halves.boosts(self.faults, failing)
                rows[:, CLOSE] = self.library.is_close(failing, missed)
        rows[:, BOOSTS:] = np.minimum(rows[:, BOOSTS:], 1e280)  # beyond which sums overflow
        return rows

    def failures_of(self, sets: Sets, verdict: Verdict) -> np.ndarray:
        missed = verdict.missed(self.faults, sets)
        return self.describe(sets.take(verdict.rows), verdict.excess, missed, 1)

    def add(self, **rows: np.ndarray | list[float]) -> None:
        """Appends rows to the outcome's tables."""
        for name, more in rows.items():
            setattr(self.outcome, name, np.vstack([getattr(self.outcome, name), more]))
