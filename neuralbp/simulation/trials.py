"""Random errors for a problem, and the verdict on a decoder's answers to them."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from neuralbp.engines.results import Answer
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import Sampler, any_parity, columns_of, parities
from neuralbp.search.heralds import find_heralds


class Purpose(IntEnum):
    """Part of every seed, so that no two uses ever see the same samples."""

    EVALUATION = 0
    TUNING = 1
    VALIDATION = 2
    TRAINING = 3
    STARTING = 4
    EVOLVING = 5
    JUDGING = 6
    REPORTING = 7
    RARE = 8


def seed_of(seed: int, purpose: Purpose, *place: float) -> np.random.SeedSequence:
    bits = np.array(place, "<f8").view("<u4")
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), *bits.tolist()))


class Prediction(NamedTuple):
    """The answer of a circuit's decoder that gives (shots, L) flips, but no correction."""

    observables: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray


class Corrector(Protocol):
    """Any decoder under test, ours or a peer."""

    @property
    def fingerprint(self) -> str: ...

    def correct(self, syndromes: np.ndarray) -> Answer | Prediction: ...


class _ExclusiveSampler(Sampler):
    """Draws whether a herald fires as its first column, and then which of its columns it was."""

    def __init__(self, channel: np.ndarray, outcomes: np.ndarray) -> None:
        self._outcomes, channel = outcomes, channel.copy()
        self._totals = (channel[outcomes, 0] * (outcomes >= 0)).cumsum(axis=1)
        channel[outcomes[outcomes >= 0]] = 0
        channel[outcomes[:, 0], 0] = np.minimum(self._totals[:, -1], 1)
        super().__init__(channel)

    def __call__(self, shots: int, seed: np.random.SeedSequence) -> np.ndarray:
        errors = super().__call__(shots, seed)
        shot, herald = np.nonzero(errors.take(self._outcomes[:, 0], axis=1))
        draws = (np.random.PCG64(seed).random_raw(len(shot)) >> 11) / 2**53
        totals = self._totals[herald]
        chosen = (totals > draws[:, None] * totals[:, -1:]).argmax(axis=1)
        errors[shot, self._outcomes[herald, 0]] = 0
        errors[shot, self._outcomes[herald, chosen]] = 1
        return errors


def exclusive_outcomes(problem: Problem) -> np.ndarray | None:
    """For each herald the columns of which one at most happens, padded with −1.

    Taken as independent, two outcomes would silence their herald and hide an error.
    """
    found = find_heralds(problem)
    return found[1][found[2]] if found is not None and found[2].any() else None


class Trials:
    def __init__(self, problem: Problem) -> None:
        problem.require_measurable()
        self.problem = problem
        channel, outcomes = problem.channel, exclusive_outcomes(problem)
        self.sample = Sampler(channel) if outcomes is None else _ExclusiveSampler(channel, outcomes)
        self._checks = columns_of(problem.checks, quaternary=problem.quaternary)
        self._logicals = columns_of(problem.logicals, quaternary=problem.quaternary)

    def syndromes(self, errors: np.ndarray) -> np.ndarray:
        return parities(self._checks, errors)

    def misses(self, errors: np.ndarray, corrections: np.ndarray) -> np.ndarray:
        """Whether each correction differs from its error on a logical."""
        return any_parity(self._logicals, errors ^ corrections)

    def failures(self, errors: np.ndarray, answer: Answer | Prediction) -> np.ndarray:
        if isinstance(answer, Prediction):
            return np.asarray((parities(self._logicals, errors) != answer.observables).any(axis=1))
        wrong = self.misses(errors, answer.correction)
        return wrong if self.problem.success == "observables" else wrong | ~answer.converged

    def log_odds(self, corrections: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """ln of each correction's chance under the channel, over that of its error."""
        chances = np.column_stack([1 - self.problem.channel.sum(axis=1), self.problem.channel])
        logs = np.log(np.maximum(chances, SMALLEST_PROBABILITY))
        shot, variable = np.nonzero(corrections != errors)
        ours, theirs = (logs[variable, values[shot, variable]] for values in (corrections, errors))
        return np.bincount(shot, ours - theirs, len(errors))

    def attempt(
        self, decoder: Corrector, errors: np.ndarray
    ) -> tuple[Answer | Prediction, np.ndarray]:
        """The decoder's answers, and which of them fail."""
        answer = decoder.correct(self.syndromes(errors))
        return answer, self.failures(errors, answer)
