"""Simulation cut into shards, whose counts depend neither on the workers nor on interruptions.

A point's shots are one fixed sequence, cut at fixed places. Shards may finish in any order but are
counted in order, up to the first that meets the limit; any that ran beyond it are discarded. The
number of shots counted so far therefore says exactly where to resume.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from neuralbp.evaluation.stats import Stats, iteration_histogram
from neuralbp.problem import Problem
from neuralbp.trials import Corrector, Purpose, Trials, seed_of

_FIRST_SHARD = 256


class Shard(NamedTuple):
    """Shots `start` to `stop` of shard `number`."""

    number: int
    start: int
    stop: int


def largest_shard(problem: Problem) -> int:
    """Enough shots to keep a long relay's lanes full, in about 100 MB at most."""
    edges, variables = max(problem.checks.nnz, 64), max(problem.checks.shape[1], 1)
    return int(
        max(min(2**26 // edges, 2**17, 2**27 // variables), min(2**14, 2**27 // variables), 16)
    )


def shard_at(shot: int, largest: int, max_shots: int) -> Shard:
    """The rest of the shard that holds a shot. Sizes double at first, as most points are short."""
    number, first, size = 0, 0, min(_FIRST_SHARD, largest)
    while size < largest and first + size <= shot:
        number, first, size = number + 1, first + size, min(2 * size, largest)
    skipped, start = divmod(shot - first, size)
    return Shard(number + skipped, start, min(size, start + max_shots - shot))


@dataclass(frozen=True, eq=False)
class Job:
    """One decoder on one channel. Jobs with the same channel and seed see the same errors."""

    decoder: Corrector
    trials: Trials
    seed: int
    purpose: Purpose = Purpose.EVALUATION
    stream: int = 0

    def errors(self, shard: Shard) -> np.ndarray:
        place = (self.trials.problem.error_rate, self.stream, shard.number)
        errors = self.trials.sample(shard.stop, seed_of(self.seed, self.purpose, *place))
        return errors[shard.start :]


def run_shard(job: Job, shard: Shard) -> Stats:
    began = time.perf_counter()
    answer, failed = job.trials.attempt(job.decoder, job.errors(shard))
    return Stats(
        shots=len(failed),
        errors=int(np.count_nonzero(failed)),
        undetected=int(np.count_nonzero(failed & answer.converged)),
        iterations=int(answer.iterations.sum()),
        histogram=iteration_histogram(answer.iterations),
        seconds=time.perf_counter() - began,
    )


class Workers(Protocol):
    def capacity(self) -> int:
        """How many shards to keep under way."""

    def submit(self, job: Job, shard: Shard) -> Future[Stats]: ...

    def close(self) -> None: ...


class Threads:
    def __init__(self, count: int) -> None:
        self._count, self._pool = count, ThreadPoolExecutor(count)

    def capacity(self) -> int:
        return self._count

    def submit(self, job: Job, shard: Shard) -> Future[Stats]:
        return self._pool.submit(run_shard, job, shard)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


@dataclass(eq=False)
class Tally:
    """A job's counts so far and its limits.

    With `after`, it waits for that tally, and is skipped if that one's rate is under `stop_below`.
    """

    job: Job
    max_shots: int
    max_errors: int | None
    stats: Stats = field(default_factory=Stats)
    after: "Tally | None" = None
    stop_below: float = 0.0
    _under_way: list[tuple[Future[Stats], int]] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        if self.after and self.after.finished and not self.after.stats.rate >= self.stop_below:
            return True
        enough = self.max_errors is not None and self.stats.errors >= self.max_errors
        return enough or self.stats.shots >= self.max_shots

    @property
    def progress(self) -> float:
        by_errors = self.stats.errors / self.max_errors if self.max_errors else 0
        return 1.0 if self.finished else max(self.stats.shots / self.max_shots, by_errors)

    def _next_shot(self) -> int:
        return self._under_way[-1][1] if self._under_way else self.stats.shots

    def can_submit(self) -> bool:
        ready = self.after is None or self.after.finished
        return ready and not self.finished and self._next_shot() < self.max_shots

    def speculation(self) -> float:
        """How far ahead of its counts the work has run, relative to the work that it needs."""
        ahead = self._next_shot() - self.stats.shots
        return ahead * max(self.progress, 1e-3) / max(self.stats.shots, 1)

    def submit(self, workers: Workers) -> Future[Stats]:
        first = self._next_shot()
        shard = shard_at(first, largest_shard(self.job.trials.problem), self.max_shots)
        future = workers.submit(self.job, shard)
        self._under_way.append((future, first + shard.stop - shard.start))
        return future

    def count_finished(self, record: Callable[["Tally", Stats], None]) -> None:
        while self._under_way and self._under_way[0][0].done() and not self.finished:
            counts = self._under_way.pop(0)[0].result()
            self.stats += counts
            record(self, counts)


def collect(
    tallies: Sequence[Tally],
    workers: Workers,
    record: Callable[[Tally, Stats], None] = lambda tally, counts: None,
) -> None:
    """Run until every tally is finished, passing each shard's counts to `record`."""
    running: dict[Future[Stats], Tally] = {}
    while not all(tally.finished for tally in tallies):
        ready = [tally for tally in tallies if tally.can_submit()]
        while ready and len(running) < workers.capacity():
            tally = min(ready, key=Tally.speculation)
            running[tally.submit(workers)] = tally
            if not tally.can_submit():
                ready.remove(tally)
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            running.pop(future).count_finished(record)
