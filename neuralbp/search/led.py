"""An effort whose first leg is a trained BP: the search gets only the shots that BP leaves."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from neuralbp.bp.spec import BPSpec
from neuralbp.engines.protocols import USUAL, Engine, Plan, Request, Spec, Summary, Template
from neuralbp.engines.results import Result, Trace
from neuralbp.engines.sections import Section
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.search.spec import SearchSpec

_PREFIX = "effort."  # of the search's tensors, since a relay has a judge too


@dataclass(frozen=True, eq=False)
class LedSpec(Spec):
    """`first` and `search` lend their weights and settings, and both run on `problem`."""

    problem: Problem
    first: BPSpec
    search: SearchSpec
    provenance: dict[str, Any] = field(default_factory=dict)

    version = SearchSpec.version
    adjustable = SearchSpec.adjustable

    @classmethod
    def of(cls, first: BPSpec, effort: str) -> Self:
        search = configure_search(Problem.placeholder(), effort, {})
        return cls(first.problem, first, search, first.provenance)

    @property
    def parts(self) -> tuple[BPSpec, SearchSpec]:
        """A `prior_rate` is one of BP's weights. The search does best with the true noise."""
        problem = self.problem
        matched = problem.assuming(problem.error_rate) if self.has_noise else problem
        return replace(self.first, problem=problem), self.search.on(matched)

    def section(self, *, hashed: bool = False) -> Section:
        header, tensors = self.search.template_section(hashed=hashed)
        own = {_PREFIX + name: tensor for name, tensor in tensors.items()}
        return self.parts[0].section(hashed=hashed) | Section({"effort": header["search"]}, own)

    @classmethod
    def read(cls, section: Section, provenance: dict[str, Any]) -> Self:
        header, tensors = section
        own = {k.removeprefix(_PREFIX): x for k, x in tensors.items() if k.startswith(_PREFIX)}
        others = {name: x for name, x in tensors.items() if not name.startswith(_PREFIX)}
        first = BPSpec.read(Section(header, others), provenance)
        search = SearchSpec.read_template(Section({"search": header["effort"]}, own))
        return cls(first.problem, first, search, provenance)

    @property
    def summary(self) -> Summary:
        first, search = self.first.summary, self.search.summary
        return search._replace(
            algorithm=first.algorithm,
            schedule=first.schedule,
            method=first.method,
            legs=first.legs + search.legs,
            max_iter=first.max_iter + search.max_iter,
        )

    @property
    def weights(self) -> list[dict[str, np.ndarray]]:
        return self.first.weights + self.search.weights

    def adjusted(self, options: Mapping[str, Any]) -> Self:
        return replace(self, search=self.search.adjusted(options))

    def portable(self) -> Template:
        return self.first.portable()

    def with_faults(self, problem: Problem) -> Self:
        return replace(self, problem=problem, first=self.parts[0].with_faults(problem))


class LedEngine(Engine, runs=LedSpec):
    spec: LedSpec

    @cached_property
    def _parts(self) -> list[Engine]:
        return [part.engine() for part in self.spec.parts]

    def plan(self, shots: int, threads: int, by_shot: bool, request: Request) -> Plan:
        return self._parts[0].plan(shots, threads, by_shot, request)

    def decode(
        self, syndromes: np.ndarray, priors: np.ndarray | None = None, request: Request = USUAL
    ) -> Result[np.ndarray, np.ndarray]:
        first, search = self._parts
        result = first.decode(syndromes, priors, request)
        if len(left := np.flatnonzero(~result.converged)):
            own = priors[left] if priors is not None and len(priors) > 1 else priors
            later = search.decode(syndromes[left], own, request._replace(soft=False))
            for name in ("correction", "converged", "observables"):
                getattr(result, name)[left] = getattr(later, name)
            result.iterations[left] += later.iterations
        return result

    def trace(self, syndrome: np.ndarray, stop_early: bool, priors: np.ndarray | None) -> Trace:
        return self._parts[0].trace(syndrome, stop_early, priors)
