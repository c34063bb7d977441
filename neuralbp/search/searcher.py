"""The search on one problem's graph, under any weights."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from neuralbp.engines.priors import require_probabilities
from neuralbp.problems.problem import Problem
from neuralbp.search.beliefs import fault_llrs
from neuralbp.search.compiling import run_search
from neuralbp.search.features import Features
from neuralbp.search.judge import FEATURES
from neuralbp.search.kernels import tables as t
from neuralbp.search.layout import graph_tables, indices, places_of, weight_tables
from neuralbp.search.noise import noise_tables, with_rows
from neuralbp.search.parts import Parts
from neuralbp.search.pilot import NO_FINDINGS, Findings, pilot_of, run_pilot
from neuralbp.search.spec import SearchSpec
from neuralbp.search.workspace import Workspace

_BELIEFS_AT_A_TIME = 2**18  # each takes many times its size while it is worked out


class Outcome(NamedTuple):
    """Answers on the variables of the problem's graph. What was not asked for is empty.

    Attributes:
        log: (shots, legs, LOG_COLUMNS), and zero for the legs that did not run.
        features: (shots, legs, features), as the judge saw them.
    """

    correction: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    observables: np.ndarray
    llr: np.ndarray | None
    confidence: np.ndarray
    log: np.ndarray
    features: np.ndarray


class Searcher:
    """Threads can share it."""

    def __init__(self, problem: Problem, parts: Parts | None = None) -> None:
        self.problem, self.whole, self.parts = problem, problem, parts or Parts.of(problem)
        parts, exact = self.parts, problem.success == "exact"
        self.columns = problem.graph.checks.shape[1]
        chances = problem.channel_at(problem.prior_rate)[None]
        self.odds = self.odds_of(chances)
        self.features = Features.of(parts, self.odds[0])
        self.graph = graph_tables(parts, exact=exact)
        self._detectors, self._detector = self.graph.checks, indices(parts.detector)
        self._observables = csc_array(parts.logicals[:0] if exact else parts.logicals)
        self._flips = indices(self._observables.indptr), indices(self._observables.indices)
        plane, column = np.divmod(parts.faults, max(self.columns, 1))
        entries = np.where(parts.faults < 0, 0, 4 * column + plane + 1)
        self._faults = entries[np.argsort(places_of(parts))].ravel()
        self._noise = noise_tables(problem, parts, chances)
        self._idle: dict[bool, list[Workspace]] = {}

    def odds_of(self, chances: np.ndarray) -> np.ndarray:
        """From (rows, N) or (rows, N, 3) probabilities on the problem's columns."""
        chances = chances[:, :, None] if chances.ndim == 2 else chances
        if self.problem.split:
            bits = chances[:, :, :2] + chances[:, :, 2:]
            chances = bits.transpose(0, 2, 1).reshape(len(chances), self.columns, 1)
        return self.parts.odds(chances)

    def settle_only(self, detectors: int) -> None:
        """For a window: only rivals that differ at the first `detectors` count as such."""
        final = self.parts.checks[self._detector < detectors].sum(axis=0) > 0
        self.graph = self.graph._replace(final=final.view(np.uint8))

    @cached_property
    def findings(self) -> Findings:
        pilot = weight_tables(pilot_of(self.problem), self.graph, self.features, NO_FINDINGS)

        def search(syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            run = self.run(pilot, syndromes, corrections=False, log=True)
            return run.log, run.features

        edges = len(self.graph.check_variable) + self.graph.pairs
        return run_pilot(self.whole, edges, search)

    def weights(self, spec: SearchSpec) -> t.Weights:
        return weight_tables(spec, self.graph, self.features, self.findings)

    def run(
        self,
        weights: t.Weights,
        syndromes: np.ndarray,
        priors: np.ndarray | None = None,
        *,
        corrections: bool = True,
        soft: bool = False,
        log: bool = False,
    ) -> Outcome:
        """Search (shots, M) uint8 measured syndromes.

        Args:
            priors: (1 or shots, N) or (1 or shots, N, 3) probabilities, if not the problem's.
        """
        syndromes = np.require(self.problem.graph_syndromes(syndromes), np.uint8, ["C", "W"])
        shots, logged, own = len(syndromes), weights.legs * log, priors is None
        noise = self._noise if priors is None else self._noise_under(priors, shots)
        if syndromes.shape[1] != self._detectors:
            raise ValueError("The syndromes do not fit the graph.")
        found = Outcome(
            correction=np.zeros((shots, self.columns * corrections), np.uint8),
            converged=np.empty(shots, np.bool_),
            iterations=np.empty(shots, np.int64),
            observables=np.zeros((shots, self._observables.shape[0]), np.uint8),
            llr=None,
            confidence=np.empty(shots),
            log=np.zeros((shots, logged, t.LOG_COLUMNS), np.int64),
            features=np.zeros((shots, logged, len(FEATURES)), np.float32),
        )
        messages = np.empty((shots * soft, self.graph.variables), np.int16)
        batch = t.Batch(
            shots, self._detectors, syndromes.ravel(), self._detector, self._faults, *self._flips,
            found.correction.shape[1], found.correction.ravel(),
            found.observables.shape[1], found.observables.ravel(),
            found.converged.view(np.uint8), found.iterations, found.confidence,
            int(soft), messages.ravel(), logged, found.log.ravel(), found.features.ravel(),
        )  # fmt: skip
        per_shot = noise.stride > 0 or noise.heralds > 0
        idle = self._idle.setdefault(per_shot, [])
        try:
            space = idle.pop()
        except IndexError:
            space = Workspace.of(self.graph, per_shot=per_shot)
        if not own:  # the table of priors must be filled now, and again for the next batch
            space.state.loaded[0] = -1
        if not run_search(self.graph, weights, *space, noise, batch) and priors is not None:
            require_probabilities(priors)
            raise ValueError("A qubit's priors for X, Z and Y add up to more than 1.")
        if not own:
            space.state.loaded[0] = -1
        idle.append(space)
        if not soft:
            return found
        step, llrs = max(_BELIEFS_AT_A_TIME // max(self.problem.channel.size, 1), 1), []
        for part in (slice(start, start + step) for start in range(0, max(shots, 1), step)):
            rows = priors if priors is None or len(priors) == 1 else priors[part]
            llrs.append(self._llrs(syndromes[part], rows, messages[part] / t.UNIT))
        return found._replace(llr=np.concatenate(llrs))

    def _noise_under(self, priors: np.ndarray, shots: int) -> t.Noise:
        return with_rows(self._noise, priors, shots)

    def _llrs(
        self, syndromes: np.ndarray, priors: np.ndarray | None, messages: np.ndarray
    ) -> np.ndarray:
        odds = self.odds if priors is None else self.odds_of(priors)
        return fault_llrs(self.parts, odds, messages, self.columns)
