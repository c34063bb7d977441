"""The kernels at work on one graph: their memory, their pauses, and their first compilation."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import event

from neuralbp._util.threads import raise_if_cancelled
from neuralbp.search.judge import FEATURES
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.scheduling import FREE, run_legs
from neuralbp.search.kernels.settling import settle, weigh
from neuralbp.search.workspace import legs_space, settling_space

_NOTHING = np.empty(0, np.int64)


class IllegalPrior(ValueError):
    """A kernel met a probability that is none. The caller knows how to say which."""


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] is run_legs:
            cached = run_legs.stats.cache_path
            then = "It is then cached." if cached else "Set NUMBA_CACHE_DIR to keep it."
            print(f"neuralbp: compiling the search, for about 40 s. {then}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def _alone() -> Iterator[None]:
    """Where there is no cache or no flock, each process compiles for itself."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError, TypeError):
            import fcntl

            lock = stack.enter_context(Path(run_legs.stats.cache_path, "search.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def call(kernel: Any, *arguments: Any) -> int:
    """One process compiles a kernel for all that wait for it."""
    if not kernel.overloads:
        with _alone(), event.install_listener("numba:compile", _Announcer()):
            kernel.compile(tuple(map(numba.typeof, arguments)))
    return int(kernel(*arguments))


def batch_of(
    syndromes: np.ndarray,
    observables: int,
    *,
    packed: bool = False,
    columns: int = 0,
    soft: int = 0,
    logged: int = 0,
) -> t.Batch:
    """With room for `soft` messages of each shot, and for `logged` rows of its log."""
    shots, width = syndromes.shape
    return t.Batch(
        shots=shots,
        width=width,
        packed=packed,
        syndromes=syndromes,
        progress=np.zeros(t.PROGRESS, np.int64),
        doubtful=np.empty(shots + 1, np.int64),
        columns=columns,
        observables=observables,
        flips=np.empty((shots, observables), np.uint8),
        converged=np.empty(shots, np.uint8),
        iterations=np.empty(shots, np.int64),
        confidence=np.empty(shots),
        soft=soft,
        messages=np.empty((shots, soft), np.int16),
        logged=logged,
        log=np.zeros((shots, logged, t.LOG_COLUMNS), np.int64),
        feature_log=np.zeros((shots, logged, len(FEATURES)), np.float32),
    )


class _Lone(NamedTuple):
    space: t.Settling
    batch: t.Batch


class Runner:
    """Threads can share it. Memory that a call leaves by an exception is not used again."""

    def __init__(self, graph: t.Graph, columns: int, noise: t.Noise) -> None:
        self.graph, self._columns, self._noise = graph, columns, noise
        self._settling: list[t.Settling] = []
        self._legs: dict[bool, list[t.Legs]] = {False: [], True: []}
        self._lone: list[_Lone] = []

    def settle(self, weights: t.Weights, noise: t.Noise, batch: t.Batch) -> list[np.ndarray]:
        """Answer the shots that need no legs, and list the others. Return the entries written."""
        space = self._settling_space()
        written = self._until_finished(settle, weights, space, noise, batch, noise is self._noise)
        self._settling.append(space)
        return written

    def settle_one(
        self, weights: t.Weights, syndrome: np.ndarray, observables: int
    ) -> tuple[np.ndarray, np.ndarray, float] | None:
        """The bits, flips and confidence of a shot that needs no legs, with little ado."""
        try:
            space, batch = lone = self._lone.pop()
        except IndexError:
            batch = batch_of(syndrome[None].astype(np.uint8), observables, columns=self._columns)
            space, batch = lone = _Lone(self._settling_space(), batch)
            call(settle, self.graph, weights, space, self._noise, batch, True)
        progress, answer = batch.progress, None
        batch.syndromes[0] = syndrome
        progress.fill(0)
        settle(self.graph, weights, space, self._noise, batch, True)
        if not progress.item(t.DOUBTFUL):
            correction = np.zeros(self._columns, np.uint8)
            correction[space.scratch.written[: progress.item(t.WRITTEN)] >> 2] = 1
            answer = correction, batch.flips[0].copy(), batch.confidence.item()
        self._lone.append(lone)
        return answer

    def run_legs(
        self, weights: t.Weights, noise: t.Noise, batch: t.Batch, *, everyone: bool
    ) -> list[np.ndarray]:
        """Answer the doubtful shots, or `everyone`. Return the entries written."""
        if everyone:
            batch.doubtful[:], batch.progress[t.DOUBTFUL] = np.arange(batch.shots + 1), batch.shots
        if not batch.progress[t.DOUBTFUL]:
            return []
        with self.legs_for(noise) as space:
            return self._until_finished(run_legs, weights, space, noise, batch)

    @contextmanager
    def legs_for(self, noise: t.Noise) -> Iterator[t.Legs]:
        per_shot = bool(noise.stride or noise.heralds or noise.sparse)
        try:
            space = self._legs[per_shot].pop()
        except IndexError:
            space = legs_space(self.graph, self._columns, per_shot=per_shot)
        if noise is not self._noise:  # the table of priors must be filled now, and again after
            space.state.loaded[0] = FREE
        yield space
        if noise is not self._noise:
            space.state.loaded[0] = FREE
        self._legs[per_shot].append(space)

    def _settling_space(self) -> t.Settling:
        with suppress(IndexError):
            return self._settling.pop()
        space = settling_space(self.graph, self._columns, self._noise.doubles)
        call(weigh, self.graph, space, self._noise)
        return space

    def _until_finished(
        self,
        kernel: Any,
        weights: t.Weights,
        space: Any,
        noise: t.Noise,
        batch: t.Batch,
        *more: Any,
    ) -> list[np.ndarray]:
        written, status = [], t.PAUSED
        while status == t.PAUSED:
            raise_if_cancelled()
            status = call(kernel, self.graph, weights, space, noise, batch, *more)
            written.append(space.scratch.written[: batch.progress[t.WRITTEN]].copy())
            batch.progress[t.WRITTEN] = 0
        if status == t.ILLEGAL_PRIOR:
            raise IllegalPrior("A qubit's priors for X, Z and Y add up to more than 1.")
        return written


def joined(written: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([_NOTHING, *written])
