"""Gaps: for each observable, the search again with that observable forced to its other value."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from neuralbp.search.features import Features
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.weighing import weigh_rivals
from neuralbp.search.layout import graph_tables, weight_tables
from neuralbp.search.parts import Parts
from neuralbp.search.pilot import Findings
from neuralbp.search.runner import Runner, batch_of, call, joined
from neuralbp.search.spec import SearchSpec

#: Also the gap of an observable that no set of faults can flip unseen.
LARGEST_GAP = 100.0


class ForcedSearch:
    """Each observable has a graph of its own, in which it is one more check."""

    def __init__(
        self, parts: Parts, features: Features, findings: Findings, free: Runner, noise: t.Noise
    ) -> None:
        self._parts, self._features, self._findings = parts, features, findings
        self._free, self._noise = free, noise
        # Here a fault that no check sees is a rival like any other.
        self._graph = free.graph.replace(final=np.ones_like(free.graph.final))
        self._graphs: dict[int, tuple[Runner, Features]] = {}
        self._weights: WeakKeyDictionary[SearchSpec, dict[int, t.Weights]] = WeakKeyDictionary()

    def gaps(
        self, spec: SearchSpec, noise: t.Noise, answers: t.Batch, entries: np.ndarray
    ) -> np.ndarray:
        """(shots, L), for a batch that is answered, and not packed, and its corrections."""
        shots, gaps = answers.shots, np.empty((answers.observables, answers.shots))
        ours, events = self._by_shot(entries, shots), np.pad(answers.syndromes, [(0, 0), (0, 1)])
        for observable, row in enumerate(gaps):
            runner, weights = self._tables(spec, observable, answers.width)
            events[:, -1] = answers.flips[:, observable] ^ 1
            forced = batch_of(events, answers.observables, columns=answers.columns)
            written = runner.run_legs(weights, noise, forced, everyone=True)
            theirs = self._by_shot(joined(written), shots)
            with self._free.legs_for(noise) as space:
                call(weigh_rivals, self._graph, space, noise, answers, *ours, *theirs, row)
            row[forced.converged == 0] = LARGEST_GAP
        return np.asarray(gaps.T.clip(-LARGEST_GAP, LARGEST_GAP) * answers.converged[:, None])

    def _by_shot(self, entries: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each shot's faults start, and the places of their odds."""
        entries = np.sort(entries)
        shot, column = np.divmod(entries >> 2, max(self._parts.columns, 1))
        places = self._parts.planes * column + (entries & 3) - 1
        return np.searchsorted(shot, np.arange(shots + 1)), places

    def _tables(self, spec: SearchSpec, observable: int, detector: int) -> tuple[Runner, t.Weights]:
        if observable not in self._graphs:
            row = csr_array(self._parts.logicals[[observable]])
            parts, at = self._parts.with_check(row, detector)
            usual = np.eye(self._features.check.shape[1])[0]
            features = self._features._replace(check=np.insert(self._features.check, at, usual, 0))
            graph = graph_tables(parts, exact=False)
            self._graphs[observable] = Runner(graph, parts.columns, self._noise), features
        (runner, features), weights = self._graphs[observable], self._weights.setdefault(spec, {})
        if observable not in weights:
            legs = spec.gap_legs
            fixed = replace(spec, legs=legs + 1, least_legs=legs, threshold=1e9, trusted_iter=0)
            weights[observable] = weight_tables(fixed, runner.graph, features, self._findings)
        return runner, weights[observable]
