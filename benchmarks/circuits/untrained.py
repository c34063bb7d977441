"""What the shipped weights add: the efforts beside the best untrained search, at equal work.

The untrained search has the same graph, merging and completion. Its weights are scalars, and it
stops by a rule in place of the judge. Both are tuned on the very circuit, which the shipped weights
have never seen. By default these are memories that measure one basis after the other, a family
that is left out of training.
"""

import argparse
import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import error_rate, microseconds, print_heading, print_row
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.search.judge import FEATURES, GAIN, SearchJudge
from neuralbp.search.policy import Policy
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.trials import Purpose, Trials, seed_of
from neuralbp.training.effort import evolution
from neuralbp.training.effort.judge import Evidence, gather, replay
from neuralbp.training.effort.workload import Workload

_MEMORIES = ["gb48:0.0007", "hgp129:0.0004", "toric8:0.0025"]
_EFFORTS = ("fast", "balanced")
_LEGS = 57
_MORE_WORK = 1.15  # that the untrained search may take, as its rules are a coarse grid
_BATCH = 4096


def _tuned_scalars(workload: Workload, size: float, seed: int) -> Policy:
    """By the evolution strategy of the shipped weights, with the last quarter averaged."""
    start = Policy.untrained()
    untrained = Workload(replace(workload.spec, policy=start))
    hard = evolution.mine(untrained, 2000, int(40_000 * size), seed_of(seed, Purpose.TUNING, 0))
    steps, policies = evolution.directions("scalars"), [start]
    for number in range(max(int(60 * size), 1)):
        draw = seed_of(seed, Purpose.TUNING, 1, number)
        policies.append(evolution.generation(policies[-1], steps, [(untrained, hard)], 2e7, draw))
    last = [evolution.flattened(policy) for policy in policies[-(len(policies) // 4 + 1) :]]
    return evolution.moved(start, np.mean(last, axis=0) - evolution.flattened(start))


def _gap_rule(gap: float) -> SearchJudge:
    """A judge that is content when no rival is within `gap`."""
    hidden, output = np.zeros((len(FEATURES) + 1, 1)), np.zeros((2, 2))
    hidden[FEATURES.index("gap")], hidden[-1], output[GAIN] = -8, gap, (1000, -1)
    return SearchJudge.checked(hidden, output)


def _rules(spec: SearchSpec) -> Iterator[SearchSpec]:
    for legs, least, gap, trusted in itertools.product(
        (1, 2, 3, 5, 9, 17, _LEGS), (1, 2, 3, 5, 9), (0, 2, 4, 8, 16), (0, 2, 3, 4, 6, 30)
    ):
        if least <= legs:
            limited = replace(spec, legs=legs, least_legs=least, trusted_iter=trusted)
            yield replace(limited, judge=_gap_rule(gap), threshold=0.0, settling_threshold=0.0)


def _best_within(work: float, evidence: Evidence, spec: SearchSpec) -> SearchSpec:
    def rank(rule: SearchSpec) -> tuple[float, float]:
        rate, taken = replay(evidence, rule)
        return max(taken - work, 0), rate

    return min(_rules(spec), key=rank)


def _compare(
    workload: Workload, specs: list[SearchSpec], shots: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Which shots each got wrong, and its processor time for one. They take turns."""
    trials, searcher = Trials(workload.spec.problem), workload.searcher
    weights, seconds = [searcher.weights(spec) for spec in specs], np.zeros(len(specs))
    failed = np.zeros((len(specs), shots), bool)
    for start in range(0, shots, _BATCH):
        errors = trials.sample(min(_BATCH, shots - start), seed_of(seed, Purpose.EVALUATION, start))
        syndromes, flips = trials.syndromes(errors), errors @ trials.problem.observables.T % 2
        for index, each in enumerate(weights):
            began = time.thread_time()
            predicted = searcher.run(each, syndromes).observables
            seconds[index] += time.thread_time() - began
            failed[index, start : start + _BATCH] = (predicted != flips).any(axis=1)
    return failed, seconds / shots


def _measure(name: str, problem: Problem, size: float, seed: int) -> None:
    workload = Workload(configure_search(problem, "balanced", {}))
    scalars = _tuned_scalars(workload, size, seed)
    sizes = int(30_000 * size), int(1200 * size), _LEGS
    learned, untrained = (
        gather(workload, spec, *sizes, seed_of(seed, Purpose.TUNING, 2))
        for spec in (workload.spec, replace(workload.spec, policy=scalars))
    )
    for effort in _EFFORTS:
        ours = configure_search(problem, effort, {})
        work = _MORE_WORK * replay(learned, ours)[1]
        theirs = _best_within(work, untrained, replace(ours, policy=scalars))
        failed, seconds = _compare(workload, [theirs, ours], int(60_000 * size), seed)
        cells = (
            f"{error_rate(f)}, {microseconds(s)} µs" for f, s in zip(failed, seconds, strict=True)
        )
        print_row(name, effort, *cells, Paired.of(*failed).describe())


def _problem(text: str) -> Problem:
    if Path(text).is_file():
        return Problem.from_detector_error_model(text)
    name, _, rate = text.partition(":")
    return Problem.from_detector_error_model(memory_circuit(name, error_rate=float(rate or 1e-3)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("circuits", nargs="*", default=_MEMORIES, help="stim files, or CODE:P for a memory")
    add("--size", type=float, default=1.0, help="a factor on all sample sizes")
    add("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not 0.01 <= arguments.size <= 1000 or arguments.seed < 0:
        parser.error("--size must be from 0.01 to 1000, and --seed cannot be negative")
    try:
        problems = {Path(text).name: _problem(text) for text in arguments.circuits}
        print_heading("circuit", "effort", "untrained", "shipped", "gain")
        for name, problem in problems.items():
            _measure(name, problem, arguments.size, arguments.seed)
    except (ValueError, OSError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
