"""A decoder's definition, compiled: what `Decoder`, training and evaluation all run."""

from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from neuralbp.arrays import as_count
from neuralbp.formats.frozen import Frozen, fingerprint
from neuralbp.kernels.blocks import AnyLayout
from neuralbp.kernels.clusters import geometry_of
from neuralbp.kernels.decoding import Run
from neuralbp.kernels.layout import layout_of
from neuralbp.kernels.legs import compiled
from neuralbp.kernels.relay import Chain
from neuralbp.kernels.short_layout import short_layout_of
from neuralbp.limits import MAX_LEGS
from neuralbp.problem import Problem
from neuralbp.weights import Leg, random_legs, require_int16_range

RELAY_FIRST_MEMORY = 0.125
RELAY_MEMORY_RANGE = (-0.24, 0.66)
_RELAY_LEG_ITER = 60
#: The options of `configure` that only relays use.
CHAIN_OPTIONS = (
    "legs", "solutions", "trusted_iter", "merge", "leg_iter", "leg_method", "memory_range",
)  # fmt: skip


def configure(
    problem: Problem,
    *,
    schedule: str = "serial",
    method: str = "sum_product",
    max_iter: int = 100,
    prior_rate: float | None = None,
    legs: int = 1,
    solutions: int = 1,
    trusted_iter: int = 0,
    merge: bool = False,
    leg_iter: int | None = None,
    leg_method: str | None = None,
    memory_range: tuple[float, float] = RELAY_MEMORY_RANGE,
    seed: int = 0,
    **weights: Any,
) -> Frozen:
    """A fixed decoder from the options that `Decoder` documents."""
    problem = problem.assuming(prior_rate)
    if (legs := as_count(legs, "legs", most=MAX_LEGS)) > 1:
        weights.setdefault("memory", RELAY_FIRST_MEMORY)
    first = Leg.checked(problem.graph, max_iter, weights)
    leg_iter = min(first.max_iter, _RELAY_LEG_ITER) if leg_iter is None else leg_iter
    later = random_legs(problem.graph, first, legs - 1, leg_iter, memory_range, seed)
    stopping = as_count(solutions, "solutions"), as_count(trusted_iter, "trusted_iter", least=0)
    frozen = Frozen(problem, schedule, method, (first, *later), *stopping, leg_method, merge)
    for index, leg in enumerate(frozen.legs):
        if frozen.in_int16(index):
            require_int16_range(leg.weights, ["memory"] if index > 1 else list(leg.weights))
    return frozen


class Answer(NamedTuple):
    """Corrections on the problem's variables, whether they have the syndrome, and the effort."""

    correction: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray

    @classmethod
    def from_run(cls, problem: Problem, run: Run) -> Self:
        return cls(problem.from_graph(run.correction), run.converged, run.iterations)


class Engine:
    def __init__(self, frozen: Frozen) -> None:
        self.frozen, self.problem = frozen, frozen.problem

    @cached_property
    def chain(self) -> Chain:
        frozen = self.frozen
        layouts = [self._layout(0)] * len(frozen.legs)
        if len(layouts) > 1 and frozen.method_of(1) != frozen.method:
            layouts[1:] = [self._layout(1)] * (len(layouts) - 1)
        geometry = cache(partial(geometry_of, self.problem.graph, with_partners=frozen.merge))
        stopping = frozen.solutions, frozen.trusted_iter, frozen.merge, frozen.judge
        return Chain(compiled(layouts, frozen.legs), geometry, *stopping)

    def _layout(self, leg: int) -> AnyLayout:
        frozen, graph = self.frozen, self.problem.graph
        min_sum = frozen.is_min_sum(leg)
        if frozen.in_int16(leg):
            return short_layout_of(graph, min_sum=min_sum)
        return layout_of(graph, serial=frozen.schedule == "serial", min_sum=min_sum)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.frozen)

    def correct(self, syndromes: np.ndarray) -> Answer:
        run = self.chain.decode(self.problem.graph_syndromes(syndromes), soft=False)
        return Answer.from_run(self.problem, run)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.frozen,)
