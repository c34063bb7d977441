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
_ADDED, _DROPPED = 0.7, 0.4  # shares of the varied errors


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

    def varied(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Drawn errors, most with a fault more nearby or one less, so none is learned by heart."""
        errors, checks = self.draw(count, rng), self.target.checks
        columns, (shot, site) = checks.tocsc(), np.nonzero(errors)
        seen = np.diff(columns.indptr)[site] > 0

        def one_of(starts: np.ndarray, groups: np.ndarray) -> np.ndarray:
            return rng.integers(starts[groups], starts[groups + 1])

        shot, site = shot[seen], site[seen]
        starts = np.searchsorted(shot, np.arange(count + 1))
        rows = np.flatnonzero(np.diff(starts))
        added, dropped = (rows[rng.random(len(rows)) < share] for share in (_ADDED, _DROPPED))
        check = columns.indices[one_of(columns.indptr, site[one_of(starts, added)])]
        near, channel = checks.indices[one_of(checks.indptr, check)], self.target.channel
        totals = channel[near].cumsum(axis=1)
        value = 1 + (totals > rng.random((len(near), 1)) * totals[:, -1:]).argmax(axis=1)
        errors[dropped, site[one_of(starts, dropped)]] = 0
        errors[added, near] = value * (totals[:, -1] > 0)
        return errors
