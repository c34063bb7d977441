"""Shots on the twin. One that misses its deadline has failed, whatever its last guess was."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.results import Answer
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.problems.noise import amplified
from neuralbp.problems.problem import Problem
from neuralbp.simulation.stats import Stats, counts_of
from neuralbp.simulation.trials import Trials

_BATCH_BYTES, _MOST_IN_A_BATCH = 2**26, 2**14
_PROBE = 512  # shots
_FACTORS = 1.15 ** np.arange(50)


class Outcomes(NamedTuple):
    """By shot."""

    errors: np.ndarray
    failed: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray

    def stats(self, deadline: float = np.inf) -> Stats:
        late = self.iterations > deadline
        taken = np.minimum(self.iterations, deadline).astype(np.int64)
        return counts_of(self.failed | late, self.converged & ~late, taken)


class Bench:
    """A problem's shots, under its noise times a factor. The decoder's priors stay as they are."""

    def __init__(self, problem: Problem, threads: int, factor: float = 1.0) -> None:
        self._problem, self._threads, self.factor = problem, threads, factor
        self.trials = Trials(replace(problem, channel=amplified(problem.channel, factor)))
        self._size = int(np.clip(_BATCH_BYTES // len(problem.channel), 64, _MOST_IN_A_BATCH))

    def batches(
        self, spec: HardwareSpec, shots: int, seed: np.random.SeedSequence
    ) -> Iterator[Outcomes]:
        """They grow, since the caller may soon have enough."""
        engine = spec.engine()
        for number in count():
            if not (size := min(shots, self._size, _PROBE << min(number, 20))):
                return
            own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))
            errors, shots = self.trials.sample(size, own), shots - size
            found = decode_in_pieces(engine, self.trials.syndromes(errors), threads=self._threads)
            answer = Answer(found.correction, found.converged, found.iterations)
            failed = self.trials.failures(errors, answer) | ~found.converged
            yield Outcomes(errors, failed, found.converged, found.iterations)

    def count(
        self, spec: HardwareSpec, shots: int, errors: float, seed: np.random.SeedSequence
    ) -> Outcomes:
        """Until either limit. The errors themselves are not kept."""
        parts = []
        for batch in self.batches(spec, shots, seed):
            parts.append(batch._replace(errors=batch.errors[:, :0].copy()))
            if (errors := errors - batch.failed.sum()) <= 0:
                break
        return Outcomes(*map(np.concatenate, zip(*parts, strict=True)))

    def raised(self, spec: HardwareSpec, share: float, seed: np.random.SeedSequence) -> "Bench":
        """At the least noise at which about that share of the shots fails."""
        for factor in _FACTORS:
            bench = Bench(self._problem, self._threads, float(factor))
            if bench.count(spec, 2 * _PROBE, np.inf, seed).failed.mean() >= share:
                break
        return bench
