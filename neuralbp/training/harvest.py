"""Light errors that a decoder gets wrong. Sampling at a trainable rate never shows them."""

from typing import NamedTuple, Self

import numpy as np

from neuralbp.decoder.decoder import Decoder
from neuralbp.engines.protocols import Spec
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem
from neuralbp.simulation.rare.lightest import failures

# The search finds a smaller share of the heavier failures, and those are next once the lightest are
# mended. So a failure is drawn by this power of its probability.
_TEMPERING = 0.25


class Harvest(NamedTuple):
    """(count, N) errors, and the noise that they are weighed under."""

    errors: np.ndarray
    target: Problem

    @classmethod
    def of(
        cls,
        spec: Spec,
        error_rate: float,
        limit: int,
        decodes: int,
        seed: np.random.SeedSequence,
        threads: int = 1,
    ) -> Self:
        target, number = spec.problem.at_error_rate(error_rate), int(seed.generate_state(1)[0])
        options = {"limit": limit, "max_decodes": decodes, "threads": threads, "progress": False}
        found = failures(Decoder(spec), target, None, number, **options)
        errors = np.zeros((len(found), len(target.channel)), np.uint8)
        for error, failure in zip(errors, found, strict=True):
            error[failure.faults] = 1 if failure.paulis is None else failure.paulis
        return cls(errors, target)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if not len(self.errors):
            return self.errors
        channel, (shot, site) = self.target.channel, np.nonzero(self.errors)
        odds = channel[site, self.errors[shot, site] - 1] / (1 - channel[site].sum(axis=1) + 1e-12)
        logs = np.bincount(shot, np.log(odds.clip(SMALLEST_PROBABILITY)), len(self.errors))
        chances = np.exp(_TEMPERING * (logs - logs.max()))
        return self.errors[rng.choice(len(chances), count, p=chances / chances.sum())]
