"""Priors that follow a device's shots, from how often the decoder answers with each fault.

An answer is not the true set of faults: two that coincide pass for a third. So the counts are held
against those on shots that are drawn from the model itself, which have the same bias. How much each
ratio may then move a prior is learned from all faults together, by empirical Bayes.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.protocols import Engine
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import Sampler, columns_of, parities

_GRID = np.linspace(-3.5, 3.5, 29, dtype=np.float32)  # of ln(true probability / the model's)
_UNCHANGED = len(_GRID) // 2
_TRUST = 3.0  # a fault's expected count from the model alone is worth so many simulated ones
_STEADY = 3.0  # so many faults in each class are taken not to have moved
_ROUNDS = 30
#: Faults are classed by how much more often their detectors' other faults were seen, in logarithms.
_CLASSES = (-0.6, -0.3, -0.12, 0.12, 0.3, 0.5, 0.8)
_BYTES_AT_A_TIME = 2**26
_HIGHEST = 0.499
#: With fewer faults for each detector in all the answers, the shots show next to nothing.
FEWEST_PER_DETECTOR = 5


def _answer_counts(engine: Engine, events: np.ndarray, threads: int) -> np.ndarray:
    """In the order of `columns_of`. A shot that was not solved says nothing."""
    result, (count, values) = (
        decode_in_pieces(engine, events, threads=threads),
        engine.problem.channel.shape,
    )
    sparse = result._as_sparse()
    shot, column = np.divmod(sparse.places, max(count, 1))
    value = 0 if sparse.values is None else sparse.values.astype(np.int64) - 1
    return np.bincount((value * count + column)[result.converged[shot]], minlength=count * values)


def counts_of(
    engine: Engine, events: np.ndarray, threads: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Each fault's count in the answers to the events, and to as many shots of the model."""
    problem, seeds = engine.problem, np.random.SeedSequence(seed)
    sample, checks = (
        Sampler(problem.channel),
        columns_of(problem.checks, quaternary=problem.quaternary),
    )
    step, counts = (
        max(_BYTES_AT_A_TIME // len(problem.channel), 256),
        np.zeros((2, problem.channel.size)),
    )
    for start in range(0, len(events), step):
        real = events[start : start + step]
        drawn = parities(checks, sample(len(real), seeds.spawn(1)[0]))
        counts += [_answer_counts(engine, shots, threads) for shots in (real, drawn)]
    return counts[0], counts[1]


def _surroundings(problem: Problem, seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For each fault, the mean over its detectors of ln(seen / expected) among their others."""
    rows, start, row = columns_of(problem.checks, quaternary=problem.quaternary)
    degree: np.ndarray = np.diff(start.astype(np.int64))
    faults = csc_array((np.ones(len(row)), row, start), shape=(rows, len(degree)))
    owner = np.arange(len(degree)).repeat(degree)
    ours, theirs = ((faults @ counts)[row] - counts[owner] + 20 for counts in (seen, expected))
    return np.asarray(np.bincount(owner, np.log(ours / theirs), len(degree)) / degree.clip(1))


def adapted_problem(
    problem: Problem, shots: int, seen: np.ndarray, simulated: np.ndarray, origin: Problem
) -> Problem:
    """From `counts_of` under `problem`. What the counts leave open stays near `origin`."""
    now, first = (each.channel.T.ravel() for each in (problem, origin))
    free = (first > 0) & (first <= _HIGHEST)
    shape, rate = simulated + _TRUST, 1 + _TRUST / np.maximum(shots * now, 1e-30)
    moved = np.log(np.where(free, now, 1) / np.where(free, first, 1))
    label = np.digitize(_surroundings(problem, seen, shape / rate / np.exp(moved)), _CLASSES)
    chances = first.copy()
    for members in (np.flatnonzero(free & (label == each)) for each in np.unique(label)):
        ratios = _GRID - moved[members, None]
        logs = seen[members, None] * ratios
        logs -= (seen + shape)[members, None] * np.log1p(np.exp(ratios) / rate[members, None])
        likelihood = np.exp(logs - logs.max(axis=1, keepdims=True)).astype(np.float32) + 1e-20
        # A fault that would hardly be seen tells nothing of the others, and would slow the fit.
        telling = likelihood[shots * first[members] + seen[members] > 0.3]
        steady = np.where(np.arange(len(_GRID)) == _UNCHANGED, _STEADY, 1e-4 * np.exp(-(_GRID**2)))
        shares = np.exp(-(_GRID**2))
        for _ in range(_ROUNDS):
            shares = shares * ((1 / (telling @ shares)) @ telling) + steady
            shares = (shares / shares.sum()).astype(np.float32)
        chances[members] *= likelihood @ (shares * np.exp(_GRID)) / (likelihood @ shares)
    chances = np.where(free, np.minimum(chances, _HIGHEST), first)
    channel = np.ascontiguousarray(chances.reshape(origin.channel.T.shape).T)
    channel /= np.maximum(channel.sum(axis=1, keepdims=True), 1)
    growth = chances[free].sum() / max(first[free].sum(), 1e-300) if free.any() else 1.0
    rates = (min(rate * growth, 1.0) for rate in (origin.error_rate, origin.prior_rate))
    return replace(origin, channel=channel, error_rate=next(rates), prior_rate=next(rates))
