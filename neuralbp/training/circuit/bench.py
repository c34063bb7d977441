"""One circuit at one strength of noise: its shots, and what whole decoders make of them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from neuralbp._util.arrays import column_hashes
from neuralbp._util.threads import map_threads
from neuralbp.problems.problem import Problem
from neuralbp.search.engine import SearchEngine
from neuralbp.search.spec import SearchSpec
from neuralbp.training.effort.workload import Shots, Workload

_BATCH_BYTES = 2**26  # of corrections
_BATCH_SHOTS = 2**13
_FEWEST_IN_A_BATCH = 256  # fewer would leave lanes idle while the hardest shots finish
_BATCH_WORK = 2e9  # Ctrl-C waits for the kernel


class Answers(NamedTuple):
    """By shot, with `classes` as in `Shots.truth`, and the processor time of the whole."""

    classes: np.ndarray
    wrong: np.ndarray
    confidence: np.ndarray
    iterations: np.ndarray
    seconds: float


class Bench:
    """Work is in about nanoseconds of one core. It is counted, so that a run repeats exactly."""

    def __init__(self, shipped: SearchSpec, noise_factor: float = 1.0) -> None:
        problem: Problem = shipped.problem
        if noise_factor != 1:
            problem = problem.at_error_rate(noise_factor * problem.error_rate)
        self.problem, self.shipped = problem, replace(shipped, problem=problem)
        self.workload = Workload(self.shipped)
        self.most_shots = int(np.clip(_BATCH_BYTES // len(problem.channel), 1, _BATCH_SHOTS))

    def work(self, iterations: float) -> float:
        """Of drawing a shot, and searching it for so many iterations."""
        per_iteration = 2 * self.workload.iteration_work + 1000  # with completion and merging
        return float(iterations * per_iteration + len(self.problem.channel))

    def batches(self, shots: int, iterations: float) -> Iterator[int]:
        """Sizes that add up to `shots`, for shots that take about so many iterations."""
        size = max(int(_BATCH_WORK / self.work(iterations)), _FEWEST_IN_A_BATCH)
        count = -(-shots // min(size, self.most_shots))
        return ((shots + i) // count for i in range(count))

    def decoder(self, spec: SearchSpec) -> Callable[[Shots], Answers]:
        """`spec`'s weights and limits at this noise, run as `decode_batch` runs them."""
        engine = SearchEngine(replace(spec, problem=self.problem))
        engine.searcher = self.workload.searcher
        engine.decode(np.zeros((1, self.problem.checks.shape[0]), np.uint8))  # fills its tables

        def answer(shots: Shots) -> Answers:
            began = time.thread_time()
            result = engine.decode(shots.syndromes)
            seconds = time.thread_time() - began
            flips = result.correction if self.problem.success == "exact" else result.observables
            classes = column_hashes(csc_array(flips.T), 1)
            wrong, confidence = classes != shots.truth, np.asarray(result.confidence)
            if self.problem.success != "observables":
                wrong |= ~result.converged
            return Answers(classes, wrong, confidence, result.iterations, seconds)

        return answer

    def answers(self, spec: SearchSpec, shots: Shots, threads: int) -> Answers:
        """On any number of hard shots."""
        size = min(self.most_shots, _FEWEST_IN_A_BATCH)
        batches = [shots.take(slice(i, i + size)) for i in range(0, len(shots.truth) or 1, size)]
        *by_shot, seconds = zip(*map_threads(self.decoder(spec), batches, threads), strict=True)
        classes, wrong, confidence, iterations = map(np.concatenate, by_shot)
        return Answers(classes, wrong, confidence, iterations, sum(seconds))
