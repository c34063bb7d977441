"""Rounds of tasks under one budget: on threads or a cluster, with a progress bar and a journal."""

import json
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from neuralbp._util.arrays import as_count
from neuralbp._util.threads import thread_count
from neuralbp.io.text import naming
from neuralbp.io.versions import require_version
from neuralbp.problems.distance.light import light_logicals
from neuralbp.simulation.cluster import DaskWorkers
from neuralbp.simulation.rare.counting import count
from neuralbp.simulation.rare.library import Library, search
from neuralbp.simulation.rare.sampling import enumerate_sets, plant, sample_shots, survey
from neuralbp.simulation.rare.sets.drawing import Halves, Noise, connected_boosts, connected_sets
from neuralbp.simulation.rare.sets.faults import Sets, random_state
from neuralbp.simulation.rare.sets.operators import Tour, margins, missed_operators
from neuralbp.simulation.rare.sets.walking import Board, walk_blind, walk_guided
from neuralbp.simulation.rare.splitting import split
from neuralbp.simulation.rare.subject import Subject
from neuralbp.simulation.rare.tasks import Bench, Outcome, Task
from neuralbp.simulation.shards import Threads, Workers
from neuralbp.simulation.trials import Purpose, seed_of

WORK: dict[str, Callable[[Bench], None]] = {
    "survey": survey,
    "enumerate": enumerate_sets,
    "sample": sample_shots,
    "plant": plant,
    "split": split,
    "count": count,
}
#: Whether to show a bar, None for only on a terminal; or a function that takes the share done.
Progress: TypeAlias = bool | Callable[[float], object] | None
_VERSION = 1
_DECODES_IN_A_ROUND = 20  # of the search for operators, by the time that it takes


@dataclass(frozen=True)
class Budget:
    """Seconds on a clock, or decodes, whichever run out first."""

    seconds: float
    decodes: float
    clock: Callable[[], float] = time.perf_counter

    @classmethod
    def of(cls, seconds: Any, max_decodes: Any) -> "Budget":
        if seconds is None and max_decodes is None:
            raise ValueError("Without a limit this would never end. Give seconds or max_decodes.")
        number = isinstance(seconds, Real) and not isinstance(seconds, bool)
        if seconds is not None and not (number and 0 < seconds < math.inf):
            raise ValueError(f"seconds must be a finite number above 0, but got {seconds!r}.")
        decodes = math.inf if max_decodes is None else as_count(max_decodes, "max_decodes")
        return cls(math.inf if seconds is None else float(seconds), decodes)


@dataclass(eq=False)
class _Job:
    """What every task needs. A cluster gets it once."""

    subject: Subject
    searches: list[list[list[int]]]
    seed: int
    clock: Callable[[], float]
    stop: threading.Event = field(default_factory=threading.Event)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.subject, self.searches, self.seed, self.clock)

    @property
    def fingerprint(self) -> str:
        return self.subject.fingerprint

    @cached_property
    def library(self) -> Library:
        return Library(self.subject.faults, self.searches)

    def _bench(self, task: Task) -> Bench:
        self.subject.judge(Sets.empty(1, 1))  # a decoder builds its tables on its first call
        rng = np.random.default_rng(seed_of(self.seed, Purpose.RARE, task.number))
        return Bench(self.subject, self.library, task, rng, self.clock, self.stop.is_set)

    def run(self, task: Task) -> Outcome:
        WORK[task.kind](bench := self._bench(task))
        bench.outcome.seconds = bench.seconds
        return bench.outcome

    def warm_up(self) -> None:
        """Compiles the kernels, so that the first estimate on a machine keeps its whole budget."""
        bench, faults, none = self._bench(Task("")), self.subject.faults, Sets.empty(0, 1)
        walk_blind(
            faults.tables,
            board := Board.of(faults),
            none,
            1.0,
            1.0,
            state := random_state(bench.rng),
        )
        walk_guided(faults.tables, board, none, none, 1.0, 1.0, 1.0, state, np.empty(0, np.bool_))
        missed_operators(faults, none, none)
        connected_boosts(faults, connected_sets(faults, 1, 0, bench.rng))
        if halves := Halves.of(faults, faults.possible[:1, None].tolist()):
            halves.boosts(faults, Noise(faults, 1.0).draw(0, bench.rng))
        margins(faults, none, none.holds(none))
        Tour.of(faults, none, np.ones(1), 1).walk(faults, 0, 1, state)
        faults.counts(1.0, 0)


def _as_outcome(entry: dict[str, Any], tasks: dict[int, Task]) -> Outcome:
    outcome = Outcome(tasks[entry["task"]])
    for each in fields(Outcome)[1:]:
        blank, value = getattr(outcome, each.name), entry.get(each.name, [])
        if isinstance(blank, np.ndarray):
            value = np.array(value, float).reshape(-1, blank.shape[1])
        setattr(outcome, each.name, value if isinstance(blank, np.ndarray) else type(blank)(value))
    return outcome


class Run:
    """The tasks so far and their outcomes. With a `journal`, each is on disk as soon as it exists.

    A journal is lines of JSON: a heading, and then plans, outcomes and logical operators.
    """

    def __init__(self, subject: Subject, budget: Budget, seed: int, journal: Path | None) -> None:
        self.subject, self.faults, self.budget = subject, subject.faults, budget
        self.seed, self._journal = as_count(seed, "seed", least=0), journal
        self.searches: list[list[list[int]]] = []
        self._tasks: dict[int, Task] = {}
        self._outcomes: dict[int, Outcome] = {}
        self._earlier, self._began, self.workers = 0.0, None, 1  # type: float, float | None, int
        if journal is not None:
            with naming(journal):
                self._read(journal)
        self._job = _Job(subject, self.searches, self.seed, budget.clock)

    def _read(self, journal: Path) -> None:
        heading = {"format": "neuralbp estimate", "version": _VERSION}
        heading |= {"subject": self.subject.fingerprint, "seed": self.seed}
        data = journal.read_bytes() if journal.exists() else b""
        *lines, torn = data.split(b"\n")
        if not lines and json.dumps(heading).encode().startswith(torn):
            journal.parent.mkdir(parents=True, exist_ok=True)
            journal.write_bytes(b"")
            return self._write(heading)
        unreadable = ValueError("this is no journal of an estimate, or damaged. Name another file.")
        try:
            found = json.loads(lines[0])
            version = {heading["format"]: found["version"]}[found["format"]]
        except (ValueError, LookupError, TypeError):
            raise unreadable from None
        require_version(version, _VERSION, "journal")
        if found != heading:
            raise ValueError(
                "this journal is of another decoder, noise or seed. Name another file."
            )
        try:
            for entry in map(json.loads, lines[1:]):
                self._earlier = float(entry["elapsed"])
                self.searches = entry.get("searches", self.searches)
                self._tasks |= {task["number"]: Task(**task) for task in entry.get("plan", [])}
                if "task" in entry:
                    self._outcomes[entry["task"]] = _as_outcome(entry, self._tasks)
            sets = [
                *(x for found in self.searches for x in found),
                *(x for o in self.outcomes for x in o.lightest),
            ]
            if not all(0 <= fault < self.faults.checks.shape[1] for x in sets for fault in x):
                raise ValueError  # kernels do not test bounds
        except (ValueError, LookupError, TypeError):
            raise unreadable from None
        os.truncate(journal, len(data) - len(torn))

    def _write(self, entry: dict[str, Any]) -> None:
        if self._journal is not None:
            with open(self._journal, "a") as file:
                file.write(json.dumps(entry, default=lambda value: value.tolist()) + "\n")
                file.flush()
                os.fsync(file.fileno())

    @property
    def outcomes(self) -> list[Outcome]:
        return [self._outcomes[number] for number in sorted(self._outcomes)]

    @property
    def seconds(self) -> float:
        return self._earlier + (0 if self._began is None else self.budget.clock() - self._began)

    @property
    def decodes(self) -> int:
        return sum(outcome.decodes for outcome in self._outcomes.values())

    @property
    def used(self) -> float:
        return max(self.seconds / self.budget.seconds, self.decodes / self.budget.decodes)

    def share_of(self, seconds: float, decodes: float) -> float:
        """Of the budget, for a worker's seconds and decodes."""
        return max(seconds / self.workers / self.budget.seconds, decodes / self.budget.decodes)

    def find_operators(self, share: float) -> None:
        """Searches for light logical operators with a share of the budget, unless that is done."""
        if not self.searches:
            faults, budget, began = self.faults, self.budget, self.budget.clock()
            light_logicals(csr_array([[1, 1]]), csr_array([[1, 0]]), seconds=None, rounds=1)
            self._earlier -= budget.clock() - began  # that was compilation
            seconds = None if budget.seconds == math.inf else share / 2 * budget.seconds
            rounds = math.ceil(
                min(share / 2 * budget.decodes / _DECODES_IN_A_ROUND, faults.most**2 / 20)
            )
            self.searches = [search(faults, seconds, rounds, 2 * self.seed + at) for at in (0, 1)]
            self._write({"elapsed": self.seconds, "searches": self.searches})
            self._job = replace(self._job, searches=self.searches)

    @property
    def library(self) -> Library:
        return self._job.library

    @contextmanager
    def working(
        self, threads: int | None, scheduler: str | Workers | None, progress: Progress
    ) -> Iterator[None]:
        """Inside, `perform` can be called. Tasks that the journal left undone come first."""
        from neuralbp._util.progress import progress_bar  # slow to import

        threads = thread_count(threads)
        with ExitStack() as stack:
            if scheduler is None or isinstance(scheduler, str):
                made = Threads(threads) if scheduler is None else DaskWorkers(scheduler, threads)
                scheduler = stack.enter_context(closing(made))
            stack.callback(self._job.stop.set)
            self._pool = scheduler
            # A plan that goes by decodes alone must not depend on the machine.
            self.workers = scheduler.size() if self.budget.seconds < math.inf else 1
            if callable(progress):
                self._show = progress
            else:
                layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
                options = {"bar_format": layout, "leave": False, "initial": min(self.used, 1)}
                quiet = None if progress is None else not progress
                bar = stack.enter_context(
                    progress_bar(desc="Decoding", total=1, disable=quiet, **options)
                )
                self._show = lambda done: bar.update(done - bar.n)
            if self.used < 1:
                self._job.warm_up()
            self._began = self.budget.clock()
            self._finish()
            yield
            self._earlier, self._began = self.seconds, None

    def perform(self, tasks: Sequence[Task]) -> None:
        seconds, decodes, plan = self.budget.seconds * self.workers, self.budget.decodes, []
        for number, task in enumerate(tasks, len(self._tasks)):
            share = task.share or math.inf
            plan.append(
                task._replace(number=number, seconds=share * seconds, decodes=share * decodes)
            )
        self._tasks |= {task.number: task for task in plan}
        self._write({"elapsed": self.seconds, "plan": [task._asdict() for task in plan]})
        self._finish()

    def _finish(self) -> None:
        undone = [task for number, task in self._tasks.items() if number not in self._outcomes]
        undone.sort(key=lambda task: -task.share)
        running = {self._pool.submit(self._job, task) for task in undone}
        try:
            while running:
                done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
                for outcome in (future.result() for future in done):
                    self._outcomes[number := outcome.task.number] = outcome
                    self._write(vars(outcome) | {"task": number, "elapsed": self.seconds})
                self._show(min(self.used, 1))
        except BaseException:
            self._job.stop.set()
            raise
