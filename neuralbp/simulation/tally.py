"""Which shards to run next, and when a point has enough of them."""

import math
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import NamedTuple

from neuralbp.simulation.shards import Job, Shard, Workers, largest_shard, shard_at
from neuralbp.simulation.stats import Stats, surely_below

_GROWTH = 8  # of the shots so far, in one step under a limit on time


class _Awaited(NamedTuple):
    future: Future[list[Stats]]
    place: int  # in the future's list
    end: int  # the shots so far, once it is counted


@dataclass(eq=False)
class Tally:
    """A job's counts so far and its limits.

    It ends early once its rate is surely under `min_rate`, or its shards have taken `max_seconds`
    between them, which makes the number of shots depend on the machine. With `after`, it waits
    for that tally, and is skipped if that one's rate is under `stop_below`.
    """

    job: Job
    max_shots: int
    max_errors: int | None
    stats: Stats = field(default_factory=Stats)
    after: "Tally | None" = None
    stop_below: float = 0.0
    min_rate: float = 0.0
    max_seconds: float = math.inf
    _under_way: list[_Awaited] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        stats = self.stats
        if stats.shots >= self.max_shots or stats.errors >= (self.max_errors or math.inf):
            return True
        if stats.seconds >= self.max_seconds or surely_below(
            stats.errors, stats.shots, self.min_rate
        ):
            return True
        after = self.after
        return after is not None and not after.stats.rate >= self.stop_below and after.finished

    @property
    def waiting(self) -> bool:
        return self.after is not None and not self.after.finished

    @property
    def progress(self) -> float:
        by_errors = self.stats.errors / self.max_errors if self.max_errors else 0
        by_time = self.stats.seconds / self.max_seconds
        return 1.0 if self.finished else max(self.stats.shots / self.max_shots, by_errors, by_time)

    @property
    def next_shot(self) -> int:
        return self._under_way[-1].end if self._under_way else self.stats.shots

    @property
    def next_shard(self) -> Shard:
        end, stats = self.max_shots, self.stats
        if self.max_seconds < math.inf:
            # A slow decoder needs an hour for a whole shard, so it starts with a single shot.
            affordable = stats.shots * min(self.max_seconds / max(stats.seconds, 1e-9), _GROWTH)
            end = min(end, max(round(affordable), self.next_shot + 1))
        return shard_at(self.next_shot, largest_shard(self.job.trials.problem), end)

    @property
    def speculation(self) -> float:
        """How far ahead of its counts the work has run, relative to the work that it needs."""
        ahead = self.next_shot - self.stats.shots
        return ahead * max(self.progress, 1e-3) / max(self.stats.shots, 1)

    @property
    def _capped(self) -> tuple[str, int] | None:
        """As `Engine.capped`, which a peer lacks. A longer run does not show its time."""
        return None if self.job.timed else getattr(self.job.decoder, "capped", None)

    @property
    def cap(self) -> float:
        """The decoder's cap, if a run under a higher one shows its counts too; else infinity."""
        return math.inf if self._capped is None else self._capped[1]

    @property
    def family(self) -> Hashable:
        """Equal for tallies that differ in nothing but their cap."""
        job, capped = self.job, self._capped
        return (
            self if capped is None else (capped[0], job.trials, job.seed, job.purpose, job.stream)
        )

    def expect(self, future: Future[list[Stats]], place: int) -> None:
        shard = self.next_shard
        self._under_way.append(_Awaited(future, place, self.next_shot + shard.stop - shard.start))

    def count_finished(self, record: Callable[["Tally", Stats], None]) -> None:
        while self._under_way and self._under_way[0].future.done() and not self.finished:
            future, place, _ = self._under_way.pop(0)
            counts = future.result()[place]
            self.stats += counts
            record(self, counts)


def _next_group(family: list[Tally]) -> list[Tally]:
    """The members that need the family's earliest missing shard, once all of them may start."""
    unfinished = [tally for tally in family if not tally.finished]
    wanting = [tally for tally in unfinished if tally.next_shot < tally.max_shots]
    if not wanting or any(tally.waiting for tally in unfinished):
        return []
    shard = min(tally.next_shard for tally in wanting)
    return [tally for tally in wanting if tally.next_shard == shard]


def collect(
    tallies: Sequence[Tally],
    workers: Workers,
    record: Callable[[Tally, Stats], None] = lambda tally, counts: None,
) -> None:
    """Run until every tally is finished, passing each shard's counts to `record`.

    Decoders that differ only in their cap share one run, under the highest cap that is needed.
    """
    families: dict[Hashable, list[Tally]] = {}
    for tally in tallies:
        families.setdefault(tally.family if len(tallies) > 1 else tally, []).append(tally)
    running: dict[Future[list[Stats]], list[Tally]] = {}
    while not all(tally.finished for tally in tallies):
        while len(running) < workers.capacity():
            if not (groups := list(filter(None, map(_next_group, families.values())))):
                break
            group = min(groups, key=lambda members: min(tally.speculation for tally in members))
            longest, caps = max(group, key=lambda tally: tally.cap), [tally.cap for tally in group]
            future = workers.submit(longest.job, longest.next_shard, caps)
            running[future] = group
            for place, tally in enumerate(group):
                tally.expect(future, place)
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            for tally in running.pop(future):
                tally.count_finished(record)
