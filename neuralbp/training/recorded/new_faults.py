"""Faults that a model lacks, such as those of leakage and crosstalk.

The summed strength of the faults that fire all of a set of detectors follows from the means of the
parities of its subsets. Pairs of detectors that have too much of it point to candidates: the pair
itself, if a short chain of edges joins it, and sums of two of the model's faults. A candidate is
taken if its own detectors have too much too. Repetitions in other rounds are judged together.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, hstack

from neuralbp.problems.problem import Problem
from neuralbp.training.recorded.fitting import strengths_in, unexpected
from neuralbp.training.recorded.likelihood import chance_of
from neuralbp.training.recorded.sharing import Layout

_SIGNIFICANT = 6.0  # standard deviations; there are up to millions of tests
_REACH = 4  # edges in a chain, and spans of a fault between the detectors of a pair
_LIGHTEST = 8  # faults at each detector of a pair that are tried in sums
_MOST_DETECTORS = 6
_MOST_PAIRS, _MOST_PAIR_WORDS, _MOST_SEEDS = 2**21, 2**30, 2000
_MOST_GROWTH = 0.5  # new faults for each of the model's
_WORDS_PER_BLOCK = 2**15


class Fault(NamedTuple):
    detectors: tuple[int, ...]
    observables: tuple[int, ...]

    def __xor__(self, other: "Fault") -> "Fault":
        fired, flipped = {*self[0]} ^ {*other[0]}, {*self[1]} ^ {*other[1]}
        return Fault(tuple(sorted(fired)), tuple(sorted(flipped)))


def faults_of(problem: Problem) -> list[Fault]:
    matrices = (csc_array(m).sorted_indices() for m in (problem.checks, problem.observables))
    fired, flipped = (np.split(m.indices, m.indptr[1:-1]) for m in matrices)
    return [
        Fault(tuple(a.tolist()), tuple(b.tolist())) for a, b in zip(fired, flipped, strict=True)
    ]


def _matrix(columns: Sequence[Sequence[int]] | np.ndarray, rows: int) -> csc_array:
    if isinstance(columns, np.ndarray):
        indices, starts = columns.ravel(), np.arange(len(columns) + 1) * columns.shape[1]
    else:
        indices = np.array([row for column in columns for row in column], np.int64)
        starts = np.cumsum([0, *map(len, columns)])
    return csc_array((np.ones(len(indices), np.uint8), indices, starts), shape=(rows, len(columns)))


def with_faults(problem: Problem, new: dict[Fault, float]) -> Problem:
    """With its columns in the order that they get when a model is read."""
    faults = [*faults_of(problem), *new]
    order = sorted(range(len(faults)), key=faults.__getitem__)
    checks, observables = (
        _matrix([faults[i][side] for i in order], matrix.shape[0])
        for side, matrix in enumerate((problem.checks, problem.observables))
    )
    chances = np.append(problem.channel, list(new.values()))[order]
    larger = Problem.from_check_matrix(checks, error_rate=chances, observables=observables)
    larger = replace(larger, circuit=problem.circuit)
    if (columns := problem.error_columns) is None:
        return larger
    return replace(larger, error_columns=np.where(columns < 0, -1, np.argsort(order)[columns]))


class _Moments:
    def __init__(self, events: np.ndarray, layout: Layout) -> None:
        packed = np.packbits(events, axis=0).T
        padded = np.pad(packed, [(0, 0), (0, -packed.shape[1] % 8)])
        self.words = np.ascontiguousarray(padded).view(np.uint64)
        self.shots, self.layout = len(events), layout
        self.spread = np.expm1(2 * self._strength(self.words))

    def _strength(self, parities: np.ndarray) -> np.ndarray:
        mean = 1 - 2 * np.bitwise_count(parities).sum(axis=1) / self.shots
        return np.asarray(-np.log(np.maximum(mean, 1e-3)))

    def _shared(self, sets: np.ndarray) -> np.ndarray:
        parities: list[np.ndarray] = [np.zeros((1, 1), np.uint64)]
        for detectors in sets.T:
            parities += [parity ^ self.words[detectors] for parity in parities]
        signed = ((-1) ** k.bit_count() * self._strength(p) for k, p in enumerate(parities))
        return np.asarray(-sum(signed) / 2 ** (sets.shape[1] - 1))

    def excess(self, sets: np.ndarray, modelled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (sets, size) detectors, the strength beyond `modelled`, and its significance."""
        size, step = sets.shape[1], max(_WORDS_PER_BLOCK // self.words.shape[1], 1)
        shared = np.concatenate(
            [self._shared(sets[i : i + step]) for i in range(0, len(sets), step)]
        )
        # Chance coincidences of the detectors, and the counting noise of the faults themselves.
        noise = self.spread[sets].prod(axis=1) / 4 ** (size - 1) + 2 * np.maximum(shared, modelled)
        site = self.layout.sites(_matrix(sets, len(self.words)))
        total = np.bincount(site, shared - modelled)
        deviation = np.sqrt(np.bincount(site, noise + 1 / self.shots) / self.shots)
        return (total / np.bincount(site))[site], (total / deviation)[site]


def _pair_excess(
    checks: csc_array, strengths: np.ndarray, moments: _Moments
) -> tuple[np.ndarray, np.ndarray]:
    """(pairs, 2) detectors, and by how many deviations each fires together more than modelled."""
    count, modelled = checks.shape[0], csr_array(checks @ diags_array(strengths) @ checks.T)
    span = int(np.quantile(abs(np.subtract(*modelled.nonzero())), 0.99))
    affordable = min(_MOST_PAIRS // count, _MOST_PAIR_WORDS // moments.words.size)
    gaps = range(1, min(max(_REACH * span, 64), affordable, count - 1) + 1)
    if not gaps:
        return np.empty((0, 2), np.int64), np.empty(0)
    pairs = np.concatenate([np.arange(count - gap)[:, None] + [0, gap] for gap in gaps])
    return pairs, moments.excess(pairs, modelled[pairs[:, 0], pairs[:, 1]])[1]


def _seeds(checks: csc_array, strengths: np.ndarray, moments: _Moments) -> np.ndarray:
    """(pairs, 2) detectors that fire together too often, the surest first."""
    pairs, significance = _pair_excess(checks, strengths, moments)
    order = np.argsort(-significance, kind="stable")[:_MOST_SEEDS]
    return np.asarray(pairs[order[significance[order] > _SIGNIFICANT]])


def _candidates(problem: Problem, seeds: np.ndarray) -> list[Fault]:
    """Each has the observables of the likeliest way to make it from the model's faults."""
    faults, chances = faults_of(problem), problem.channel[:, 0].tolist()
    rows = csr_array(problem.checks)

    @cache
    def at(detector: int) -> list[int]:
        found = rows.indices[rows.indptr[detector] : rows.indptr[detector + 1]].tolist()
        found.sort(key=lambda f: (max(len(faults[f].detectors), 2), -chances[f]))
        return list(found[:_LIGHTEST])

    @cache
    def chains(start: int) -> dict[int, tuple[float, Fault]]:
        reached = frontier = {start: (1.0, Fault((), ()))}
        for _ in range(_REACH):
            found: dict[int, tuple[float, Fault]] = {}
            for detector, (chance, chain) in frontier.items():
                for f in (f for f in at(detector) if len(faults[f].detectors) == 2):
                    if (other := sum(faults[f].detectors) - detector) not in reached:
                        longer = chance * chances[f], chain ^ faults[f]
                        found[other] = max(found.get(other, longer), longer)
            reached, frontier = reached | found, found
        return reached

    def explanations(first: int, second: int) -> Iterator[tuple[float, Fault]]:
        if chain := chains(first).get(second):
            yield chain
        for f, g in product(at(first), at(second)):
            yield chances[f] * chances[g], faults[f] ^ faults[g]

    known, best = (
        {fault.detectors for fault in faults},
        dict[tuple[int, ...], tuple[float, Fault]](),
    )
    for pair in seeds.tolist():
        for way in explanations(*pair):
            fired = way[1].detectors
            if {*pair} <= {*fired} and len(fired) <= _MOST_DETECTORS and fired not in known:
                best[fired] = max(best.get(fired, way), way)
    return [fault for _, fault in best.values()]


def _modelled(sets: np.ndarray, checks: csc_array, strengths: np.ndarray) -> np.ndarray:
    overlaps = csr_array(_matrix(sets, checks.shape[0]).T @ checks)
    overlaps.data = overlaps.data == sets.shape[1]
    return np.asarray(overlaps @ strengths)


def find_new_faults(
    problem: Problem, layout: Layout, events: np.ndarray, seconds: float
) -> dict[Fault, float]:
    """With rough probabilities. `problem` should have been fitted to the `events`."""
    deadline, moments = time.monotonic() + seconds, _Moments(unexpected(problem, events), layout)
    checks, strengths = csc_array(problem.checks), strengths_in(problem)
    by_size: dict[int, list[Fault]] = defaultdict(list)
    for fault in _candidates(problem, _seeds(checks, strengths, moments)):
        by_size[len(fault.detectors)].append(fault)
    found: list[tuple[float, Fault, float]] = []
    # Large ones come first, since they also explain the excess of their subsets.
    for size, faults in sorted(by_size.items(), reverse=True):
        if time.monotonic() > deadline:
            break
        faults = faults[: _MOST_PAIR_WORDS // (moments.words.shape[1] << size) + 1]
        sets = np.array([fault.detectors for fault in faults])
        excess, significance = moments.excess(sets, _modelled(sets, checks, strengths))
        taken = np.flatnonzero(significance > _SIGNIFICANT)
        found += [(significance[i], faults[i], float(chance_of(excess[i]))) for i in taken]
        checks = csc_array(hstack([checks, _matrix(sets[taken], checks.shape[0])]))
        strengths = np.append(strengths, excess[taken])
    surest = sorted(found, reverse=True)[: int(_MOST_GROWTH * len(problem.channel)) + 1]
    return {fault: chance for _, fault, chance in surest}


def worst_explained(
    problem: Problem, events: np.ndarray, count: int
) -> list[tuple[int, float, str]]:
    """Detectors, with the standard deviations by which the model misses them, and how."""
    checks, strengths, events = (
        csc_array(problem.checks),
        strengths_in(problem),
        unexpected(problem, events),
    )
    detectors, shots = checks.shape[0], len(events)
    apart = Layout(np.arange(detectors, dtype=np.uint64), np.zeros(detectors, np.int64), False)
    rates, expected = events.mean(axis=0), chance_of(checks @ strengths)
    deviations = (rates - expected) / np.sqrt((expected * (1 - expected) + 1 / shots) / shots)
    found = {
        int(d): (abs(deviations[d]), f"fires in {rates[d]:.2%} of the shots, for {expected[d]:.2%}")
        for d in np.argsort(-abs(deviations))[:count]
    }
    pairs, deviations = _pair_excess(checks, strengths, _Moments(events, apart))
    for at in np.argsort(-abs(deviations))[:count]:
        (first, second), how = pairs[at].tolist(), "often" if deviations[at] > 0 else "seldom"
        entry = abs(deviations[at]), f"fires too {how} together with D{second}"
        found[first] = max(found.get(first, entry), entry)
    return sorted(((d, *entry) for d, entry in found.items()), key=lambda x: -x[1])[:count]
