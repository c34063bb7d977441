"""Sampling a model with heralds as its circuit would: each herald has one outcome at most."""

import numpy as np

from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import Sampler
from neuralbp.search.heralds import find_heralds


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


def sampler_for(problem: Problem) -> Sampler:
    """Taken as independent, two outcomes would silence their herald and hide an error."""
    found = find_heralds(problem)
    if found is None or not found[2].any():
        return Sampler(problem.channel)
    _, outcomes, exclusive = found
    return _ExclusiveSampler(problem.channel, outcomes[exclusive])
