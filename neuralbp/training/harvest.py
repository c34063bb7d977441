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
_SIZES = (-1, 0, 0, 1)  # of connected sets, relative to the lightest failure
_ADDED, _DROPPED = 0.7, 0.4  # shares of the varied errors


def _one_of(starts: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(rng.integers(starts[groups], starts[groups + 1]))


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

    def connected(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Fresh connected sets, about as light as the lightest failures.

        A search of affordable length misses the last few failures of a size, and those that are
        mended can come back. The slowest of many such sets stand in for both.
        """
        lightest, chances = np.count_nonzero(self.errors, axis=1).min(), self._seen_chances
        sizes = np.maximum(lightest + rng.choice(_SIZES, count), 1)
        sites = np.empty((count, sizes.max()), np.int64)
        sites[:, 0] = rng.choice(len(chances), count, p=chances / chances.sum())
        errors, rows = np.zeros((count, len(chances)), np.uint8), np.arange(count)
        for size in range(sites.shape[1]):
            if size:
                sites[:, size] = self._near(sites[rows, rng.integers(size, size=count)], rng)
            growing = np.flatnonzero(sizes > size)
            errors[growing, sites[growing, size]] = self._values(sites[growing, size], rng)
        return errors

    def varied(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Drawn errors, most with a fault more nearby or one less, so none is learned by heart."""
        errors = self.draw(count, rng)
        shot, site = np.nonzero(errors * (self._seen_chances > 0))
        starts = np.searchsorted(shot, np.arange(count + 1))
        rows = np.flatnonzero(np.diff(starts))
        added, dropped = (rows[rng.random(len(rows)) < share] for share in (_ADDED, _DROPPED))
        near = self._near(site[_one_of(starts, added, rng)], rng)
        errors[dropped, site[_one_of(starts, dropped, rng)]] = 0
        errors[added, near] = self._values(near, rng)
        return errors

    @property
    def _seen_chances(self) -> np.ndarray:
        """Of each variable that some check sees."""
        channel, checks = self.target.channel, self.target.checks
        return np.asarray(channel.sum(1) * (np.bincount(checks.indices, None, len(channel)) > 0))

    def _near(self, sites: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each, a variable at one of its checks."""
        rows, columns = self.target.checks, self.target.checks.tocsc()
        checks = columns.indices[_one_of(columns.indptr, sites, rng)]
        return np.asarray(rows.indices[_one_of(rows.indptr, checks, rng)])

    def _values(self, sites: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A flip or a Pauli by its odds, or 0 where there is no noise."""
        totals = self.target.channel[sites].cumsum(axis=1)
        values = 1 + (totals > rng.random((len(sites), 1)) * totals[:, -1:]).argmax(axis=1)
        return np.asarray(values * (totals[:, -1] > 0))
