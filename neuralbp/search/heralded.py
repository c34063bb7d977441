"""The search on a problem with heralds, which set each shot's priors instead of being checks."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from neuralbp._util.arrays import column_hashes
from neuralbp.engines.priors import ShotPriors, SparsePriors, require_probabilities
from neuralbp.engines.protocols import USUAL, Request
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import columns_of, parities
from neuralbp.search.heralds import Heralds
from neuralbp.search.kernels.heralds import Spelling, restore
from neuralbp.search.kernels.tables import LOG_CLASSES, Noise, Weights
from neuralbp.search.layout import indices
from neuralbp.search.noise import with_rows
from neuralbp.search.parts import Parts
from neuralbp.search.searcher import Outcome, Searcher
from neuralbp.search.spec import SearchSpec

_ENTRIES_AT_A_TIME = 2**16


def _odds(chances: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(chances, SMALLEST_PROBABILITY, 1) / np.maximum(1 - chances, 1e-15))


class HeraldedSearcher(Searcher):
    """Its graph and `problem` are the reduced ones, but `run` takes and answers the `whole`."""

    def __init__(self, whole: Problem, heralds: Heralds) -> None:
        parts = Parts.of(heralds.reduced)
        super().__init__(heralds.reduced, replace(parts, detector=heralds.others[parts.detector]))
        self._detectors, self._settles = whole.checks.shape[0], False
        self.whole, self.heralds = whole, heralds
        self._own, self._real = whole.channel_at(whole.prior_rate).T, heralds.faults >= 0
        self._noise = self._noise.replace(
            heralds=len(heralds.detector),
            herald_detector=indices(heralds.detector),
            herald_start=indices(np.append(0, self._real.sum(axis=1).cumsum())),
            herald_fault=indices(heralds.faults[self._real]),
        )
        self._noise = self._noise_under(self._own, 1)
        faults, causes = heralds.given(self._own)
        claimed = self._real & (causes[0] > np.append(faults, 0)[heralds.faults])
        self._spelling = Spelling(
            heralds.detector.astype(np.int64),
            np.where(claimed, heralds.faults, -1),
            heralds.spelling.astype(np.int64),
            indices(heralds.origin.indptr),
            indices(heralds.origin.indices),
        )
        pivots = heralds.outcomes[:, 0]
        checks, observables = whole.checks[:, pivots], whole.observables[:, pivots]
        self._pivots_flip = checks.nnz > len(pivots) or observables.nnz > 0
        self._pivots = [columns_of(matrix, quaternary=False) for matrix in (checks, observables)]

    def weights(self, spec: SearchSpec) -> Weights:
        """Erasures make ties, which a first leg passes without any sign of doubt."""
        return super().weights(spec).replace(least_legs=min(2 * spec.least_legs + 1, spec.legs))

    def run(
        self,
        weights: Weights,
        syndromes: np.ndarray,
        priors: ShotPriors | None = None,
        request: Request = USUAL,
        *,
        log: bool = False,
        gap_spec: SearchSpec | None = None,
    ) -> Outcome:
        events, request = self.unpacked(syndromes, request)
        if isinstance(priors, SparsePriors):
            priors = priors.dense(self._own[0])
        if self._pivots_flip:
            fired = events.take(self.heralds.detector, axis=1)
            events = events ^ parities(self._pivots[0], fired)
            events[:, self.heralds.detector] = fired
        found = super().run(weights, events, priors, request, log=log, gap_spec=gap_spec)
        if self._pivots_flip:
            flips = parities(self._pivots[1], fired)
            found.observables[:] ^= flips
            if log:
                classes = column_hashes(csc_array(flips.T), 1)
                found.log[:, :, LOG_CLASSES::2] ^= classes[:, None, None]
        if not request.corrections:
            return found
        correction = np.zeros((len(events), self._own.shape[1]), np.uint8)
        restore(self._spelling, events, found.dense(self.columns), correction)
        return found._replace(entries=4 * np.flatnonzero(correction) + 1)

    def _noise_under(self, priors: ShotPriors, shots: int) -> Noise:
        assert isinstance(priors, np.ndarray)
        require_probabilities(priors)
        faults = np.empty((len(priors), self.columns))
        odds = np.empty((len(priors), self._real.sum()))
        step = max(_ENTRIES_AT_A_TIME // self._real.size, 1)
        for part in (slice(start, start + step) for start in range(0, len(priors), step)):
            faults[part], causes = self.heralds.given(priors[part])
            odds[part] = _odds(causes[:, self._real])
        noise, stride = with_rows(self._noise, faults, shots), odds.shape[1] * (len(priors) > 1)
        return noise.replace(herald_odds=odds.ravel(), herald_stride=stride)

    def _llrs(
        self, syndromes: np.ndarray, priors: np.ndarray | None, messages: np.ndarray
    ) -> np.ndarray:
        heralds, rows = self.heralds, self._own if priors is None else priors
        fired, (faults, causes) = syndromes[:, heralds.detector], heralds.given(rows)
        causes = causes * fired[:, :, None] * self._real
        faults = heralds.added(faults, causes)
        llr = super()._llrs(syndromes, faults, messages).clip(-120, 120)
        # The extra column stands for the elements that are no fault.
        faults, llr = (np.pad(array, [(0, 0), (0, 1)]) for array in (faults, llr))
        said = np.exp(-llr, dtype=np.float64) / _odds(faults)

        def posterior(cause: np.ndarray, fault: np.ndarray) -> np.ndarray:
            """The odds of one cause of a fault, which its other causes can cancel."""
            bias = 1 - 2 * cause
            rest = _odds((faults[:, fault] - cause) / np.where(abs(bias) < 1e-5, 1, bias))
            return np.asarray(_odds(cause) * (said[:, fault] + rest) / (1 + said[:, fault] * rest))

        odds, ordinary = np.empty((len(syndromes), rows.shape[1])), heralds.ordinary
        odds[:, ordinary] = posterior(rows[:, ordinary], np.arange(len(ordinary)))
        outcomes, elements = np.zeros(causes.shape), np.arange(causes.shape[2])
        outcomes[..., 0], by_element = fired, posterior(causes, heralds.faults) * self._real
        for element in elements[1:]:
            flips = by_element[..., element, None]
            outcomes = (outcomes + flips * outcomes[..., elements ^ element]) / (1 + flips)
        present = heralds.outcomes >= 0
        odds[:, heralds.outcomes[present]] = _odds(outcomes[:, present])
        return np.asarray(-np.log(odds), np.float32)
