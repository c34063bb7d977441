"""The search on one problem's graph, under any weights."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from neuralbp.engines.priors import ShotPriors, SparsePriors, require_probabilities
from neuralbp.engines.protocols import USUAL, Request
from neuralbp.problems.problem import Problem
from neuralbp.search.beliefs import fault_llrs
from neuralbp.search.features import Features
from neuralbp.search.gaps import ForcedSearch
from neuralbp.search.kernels import tables as t
from neuralbp.search.layout import graph_tables, weight_tables
from neuralbp.search.noise import noise_tables, with_changes, with_rows
from neuralbp.search.parts import Parts
from neuralbp.search.pilot import NO_FINDINGS, Findings, pilot_of, run_pilot
from neuralbp.search.runner import IllegalPrior, Runner, batch_of, joined
from neuralbp.search.spec import SearchSpec

_BELIEFS_AT_A_TIME = 2**18  # each takes many times its size while it is worked out


class Outcome(NamedTuple):
    """Answers on the columns of the problem's graph. What was not asked for is empty or None.

    Attributes:
        entries: those of the corrections, as 4 · (shot · columns + column) + value, in any order.
        log: (shots, 1 + legs, LOG_COLUMNS): the local search, and then each leg that ran.
        features: (shots, 1 + legs, features), as the judge saw them.
    """

    entries: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    observables: np.ndarray
    llr: np.ndarray | None
    confidence: np.ndarray
    gaps: np.ndarray | None
    log: np.ndarray
    features: np.ndarray

    def dense(self, columns: int) -> np.ndarray:
        correction = np.zeros((len(self.converged), columns), np.uint8)
        correction.reshape(-1)[self.entries >> 2] = self.entries & 3
        return correction


class Searcher:
    """Threads can share it."""

    def __init__(self, problem: Problem, parts: Parts | None = None) -> None:
        self.problem, self.whole, self.parts = problem, problem, parts or Parts.of(problem)
        parts, exact = self.parts, problem.success == "exact"
        self.columns, self._observables = parts.columns, 0 if exact else parts.logicals.shape[0]
        chances = problem.channel_at(problem.prior_rate)[None]
        self.odds = self.odds_of(chances)
        self.features = Features.of(parts, self.odds[0])
        self.graph = graph_tables(parts, exact=exact)
        self._detectors = self.graph.checks
        self._noise = noise_tables(problem, parts, chances)
        self._settles = bool(self.odds.max(initial=0) <= 1)  # walks know no negative costs

    def odds_of(self, chances: np.ndarray) -> np.ndarray:
        """From (rows, N) or (rows, N, 3) probabilities on the problem's columns."""
        chances = chances[:, :, None] if chances.ndim == 2 else chances
        if self.problem.split:
            bits = chances[:, :, :2] + chances[:, :, 2:]
            chances = bits.transpose(0, 2, 1).reshape(len(chances), self.columns, 1)
        return self.parts.odds(chances)

    def settle_only(self, detectors: int) -> None:
        """For a window: only rivals that differ at the first `detectors` count as such."""
        final = self.parts.checks[self.parts.detector < detectors].sum(axis=0) > 0
        self.graph.final[:] = final

    @cached_property
    def runner(self) -> Runner:
        return Runner(self.graph, self.columns, self._noise)

    @cached_property
    def findings(self) -> Findings:
        pilot = weight_tables(pilot_of(self.problem), self.graph, self.features, NO_FINDINGS)

        def search(syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            run = self.run(pilot, syndromes, None, Request(corrections=False), log=True)
            return run.log, run.features

        return run_pilot(self.whole, self.graph, search)

    def weights(self, spec: SearchSpec) -> t.Weights:
        return weight_tables(spec, self.graph, self.features, self.findings)

    def settles(self, weights: t.Weights) -> bool:
        """Whether shots go to the local search first."""
        return self._settles and weights.settling.steps > 0

    def unpacked(self, syndromes: np.ndarray, request: Request) -> tuple[np.ndarray, Request]:
        if request.packed:
            count = self.whole.checks.shape[0]
            syndromes = np.unpackbits(syndromes, axis=1, count=count, bitorder="little")
        return np.require(syndromes, np.uint8, ["C"]), request._replace(packed=False)

    def run(
        self,
        weights: t.Weights,
        syndromes: np.ndarray,
        priors: ShotPriors | None = None,
        request: Request = USUAL,
        *,
        log: bool = False,
        gap_spec: SearchSpec | None = None,
    ) -> Outcome:
        """Search measured syndromes, as `Engine.decode` takes them.

        Args:
            log: whether to keep the log. Then the legs run on every shot, also if it is settled.
            gap_spec: the weights of the search for gaps, if they are wanted.
        """
        if self.problem.combinations is not None or request.soft or gap_spec is not None:
            syndromes, request = self.unpacked(syndromes, request)
        syndromes = np.require(self.problem.graph_syndromes(syndromes), np.uint8, ["C"])
        if syndromes.shape[1] != (-(-self._detectors // 8) if request.packed else self._detectors):
            raise ValueError("The syndromes do not fit the graph.")
        noise = self._noise if priors is None else self._noise_under(priors, len(syndromes))
        batch = batch_of(
            syndromes,
            self._observables,
            packed=request.packed,
            columns=self.columns * (request.corrections or gap_spec is not None),
            logged=(1 + weights.legs) * log,
        )
        written, settles = [], self.settles(weights)
        batch.log[:, :1, t.LOG_UNSOLVED] = 1  # unless the local search says otherwise
        try:
            if settles:
                written += self.runner.settle(weights, noise, batch)
            written += self.runner.run_legs(weights, noise, batch, everyone=not settles)
        except IllegalPrior as error:
            if isinstance(priors, np.ndarray):
                require_probabilities(priors)
            raise ValueError(*error.args) from None
        entries, converged = joined(written), batch.converged.view(np.bool_)
        llr = self._beliefs(weights, syndromes, priors, noise) if request.soft else None
        gaps = None if gap_spec is None else self._forced.gaps(gap_spec, noise, batch, entries)
        return Outcome(
            entries, converged, batch.iterations, batch.flips, llr, batch.confidence, gaps,
            batch.log, batch.feature_log,
        )  # fmt: skip

    @cached_property
    def _forced(self) -> ForcedSearch:
        return ForcedSearch(self.parts, self.features, self.findings, self.runner, self._noise)

    def _beliefs(
        self, weights: t.Weights, syndromes: np.ndarray, priors: ShotPriors | None, noise: t.Noise
    ) -> np.ndarray:
        """The first leg on its own, as it does not run on a shot that is settled."""
        batch = batch_of(syndromes, self._observables, soft=self.graph.variables)
        first = weights.replace(legs=1, light_faults=0, review=weights.review.replace(steps=0))
        self.runner.run_legs(first, noise, batch, everyone=True)
        step, llrs = max(_BELIEFS_AT_A_TIME // max(self.problem.channel.size, 1), 1), []
        for part in (slice(start, start + step) for start in range(0, max(batch.shots, 1), step)):
            if isinstance(priors, SparsePriors):
                rows: np.ndarray | None = priors[part].dense(self._noise.doubles)
            else:
                rows = priors if priors is None or len(priors) == 1 else priors[part]
            llrs.append(self._llrs(syndromes[part], rows, batch.messages[part] / t.UNIT))
        return np.concatenate(llrs)

    def _noise_under(self, priors: ShotPriors, shots: int) -> t.Noise:
        if isinstance(priors, SparsePriors):
            return with_changes(self._noise, priors, shots)
        return with_rows(self._noise, priors, shots)

    def _llrs(
        self, syndromes: np.ndarray, priors: np.ndarray | None, messages: np.ndarray
    ) -> np.ndarray:
        odds = self.odds if priors is None else self.odds_of(priors)
        return fault_llrs(self.parts, odds, messages, self.columns)
