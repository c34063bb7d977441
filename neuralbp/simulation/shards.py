"""Simulation cut into shards, whose counts depend neither on the workers nor on interruptions.

A point's shots are one fixed sequence, cut at fixed places. Shards may finish in any order but are
counted in order, up to the first that meets the limit; any that ran beyond it are discarded. The
number of shots counted so far therefore says exactly where to resume.
"""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from neuralbp.engines.results import Answer
from neuralbp.problems.problem import Problem
from neuralbp.simulation.stats import Stats, counts_of, with_confidence, with_floor
from neuralbp.simulation.trials import Corrector, Purpose, Trials, seed_of

_FIRST_SHARD = 256
Tested = TypeVar("Tested", bound=Corrector, covariant=True)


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


def shards_of(problem: Problem, max_shots: int) -> list[Shard]:
    shards, shots, largest = [], 0, largest_shard(problem)
    while shots < max_shots:
        shards.append(shard_at(shots, largest, max_shots))
        shots += shards[-1].stop
    return shards


@dataclass(frozen=True, eq=False)
class Job(Generic[Tested]):
    """One decoder on one channel. Jobs with the same channel and seed see the same errors.

    A job that is `timed` also records the processor time of its decoder.
    """

    decoder: Tested
    trials: Trials
    seed: int
    purpose: Purpose = Purpose.EVALUATION
    stream: int = 0
    timed: bool = False

    def errors(self, shard: Shard) -> np.ndarray:
        place = (self.trials.problem.error_rate, self.stream, shard.number)
        errors = self.trials.sample(shard.stop, seed_of(self.seed, self.purpose, *place))
        return errors[shard.start :]

    @property
    def fingerprint(self) -> str:
        return self.decoder.fingerprint

    def run(self, shard: Shard, caps: Sequence[float]) -> list[Stats]:
        return run_shard(self, shard, caps)


def run_shard(job: Job, shard: Shard, caps: Sequence[float]) -> list[Stats]:
    """The counts under each cap on the iterations: a shot that takes more is a detected error."""
    if job.timed:  # a worker's first call compiles the kernels, or builds its copy of a peer
        job.decoder.correct(np.zeros((1, job.trials.problem.checks.shape[0]), np.uint8))
    began = time.perf_counter()
    syndromes = job.trials.syndromes(errors := job.errors(shard))
    # The thread's own clock stands still while other workers hold the core or the interpreter.
    decoding_began = time.thread_time()
    answer = job.decoder.correct(syndromes)
    decoding_seconds = time.thread_time() - decoding_began
    failed = job.trials.failures(errors, answer)
    seconds = (time.perf_counter() - began) / len(caps)
    wrong, log_odds = np.flatnonzero(failed & answer.converged), None
    if isinstance(answer, Answer):
        log_odds = job.trials.log_odds(answer.correction[wrong], errors[wrong])

    def counts(cap: float) -> Stats:
        stopped = answer.iterations > cap
        iterations = np.minimum(answer.iterations, cap).astype(np.int64)
        stats = counts_of(failed | stopped, answer.converged & ~stopped, iterations)
        if log_odds is not None:
            stats = with_floor(stats, log_odds[~stopped[wrong]])
        if isinstance(answer, Answer) and answer.confidence is not None:
            stats = with_confidence(stats, answer.confidence, failed)
        if job.timed:
            stats = replace(stats, timed_shots=stats.shots, timed_seconds=decoding_seconds)
        return replace(stats, seconds=seconds)

    return [counts(cap) for cap in caps]


class Work(Protocol):
    """What workers are given once, and then run on many pieces."""

    @property
    def fingerprint(self) -> str:
        """Of its decoder, which every worker must build alike."""

    def run(self, *piece: Any, **options: Any) -> Any: ...


class Workers(Protocol):
    def size(self) -> int:
        """How many pieces run at once."""

    def capacity(self) -> int:
        """How many pieces to keep under way."""

    def submit(self, job: Work, *piece: Any) -> Future[Any]: ...

    def close(self) -> None: ...


class Threads:
    def __init__(self, count: int) -> None:
        self._count, self._pool = count, ThreadPoolExecutor(count)

    def size(self) -> int:
        return self._count

    capacity = size

    def submit(self, job: Work, *piece: Any) -> Future[Any]:
        return self._pool.submit(job.run, *piece)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
