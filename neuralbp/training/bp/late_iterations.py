"""Evolving the weights of one run's late iterations.

Shots that last this long wander among near-solutions. Weights that swing between stirring and
settling free far more of them than steady ones, and gradients do not lead to such swings.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.kernels.batch import pause_bp, run_bp
from neuralbp.bp.legs import tables_for
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import SHARINGS, Leg
from neuralbp.config.training import EvolutionSettings
from neuralbp.engines.results import Answer
from neuralbp.simulation.trials import Trials
from neuralbp.training.bp.evolution import EvolutionStage, changed, directions
from neuralbp.training.evolving import waves

_DIRECTIONS = directions({name: kind.late_steps for name, kind in KINDS.items()})
_EFFORT = 0.5  # the cost of running to the cap, beside 1 for failing; it steadies the scores


def halves(variables: int) -> np.ndarray:
    """(2, variables): a constant, and a contrast between the blocks of a two-block code."""
    contrast = np.where(np.arange(variables) < variables // 2, 0.7, -0.7)
    return np.array([np.ones(variables), contrast], np.float32)


class LateIterations:
    """A point holds a step in each direction, for each wave and each pattern of `halves`.

    At zero, each weight stays at its mean around iteration `after`.
    """

    def __init__(self, start: BPSpec, sharing: dict[str, str], settings: EvolutionSettings) -> None:
        self.start, self.sharing, self.after = start, sharing, settings.after
        [self.leg], graph = start.legs, start.problem.graph
        self.trials, self.layout = Trials(start.problem), BPEngine(start).chain.layout
        self.waves = waves(self.leg.max_iter - self.after, settings.period, settings.harmonics)
        self.on_variables = halves(len(graph.prior))
        self.on_edges = np.ascontiguousarray(self.on_variables[:, graph.edges[:, 1]])
        self.shape = (len(_DIRECTIONS["alpha_c"]), len(self.waves), len(self.on_variables))
        kept = {name: table[: self.after + 1] for name, table in self.leg.weights.items()}
        self._kept_tables = tables_for(self.layout, kept)
        self._sieve = BPEngine(replace(start, legs=(Leg(self.after + 1, kept),)))

    def decoder(self, point: np.ndarray) -> BPSpec:
        graph, weights = self.start.problem.graph, self._weights(point, first=0)
        leg = Leg.checked(graph, self.leg.max_iter, weights).in_half_precision()
        return replace(self.start, legs=(leg,))

    def sift(self, errors: np.ndarray) -> list[np.ndarray]:
        """The errors on which the start takes more than `after` iterations."""
        answer = self._sieve.correct(self.trials.syndromes(errors))
        return [errors[answer.iterations > self.after]]

    def cost_on(
        self, errors: np.ndarray, random: np.random.Generator
    ) -> Callable[[np.ndarray], float]:
        """The mean cost of a point on these errors. The kept iterations run only once."""
        problem, cap = self.start.problem, self.leg.max_iter - self.after + 1
        syndromes = problem.graph_syndromes(self.trials.syndromes(errors))
        paused = pause_bp(self.layout, self._kept_tables, self.after, syndromes)

        def cost(point: np.ndarray) -> float:
            tables = tables_for(self.layout, self._weights(point, first=self.after - 1))
            run = run_bp(self.layout, tables, cap, syndromes, paused=paused)
            answer = Answer.from_run(problem, run)
            failed = self.trials.failures(errors, answer)
            return float(np.mean(failed + _EFFORT * run.iterations / cap))

        return cost

    def _weights(self, point: np.ndarray, first: int) -> dict[str, np.ndarray]:
        """The tables from iteration `first` on. Each weight keeps to its way of sharing."""
        weights = dict(self.leg.weights)
        for name, table in self.leg.weights.items():
            by_iteration, by_site = SHARINGS[self.sharing[name]]
            if not by_iteration:
                continue
            sites = self.on_edges if KINDS[name].on_edges else self.on_variables
            if not by_site:
                sites = np.array([[1], [0]], np.float32)
            steps = np.tensordot(_DIRECTIONS[name], point, 1).astype(np.float32)
            table = np.broadcast_to(table, (self.leg.max_iter, sites.shape[1]))
            level = table[max(self.after - 2, 0) : self.after + 2].mean()
            late = changed(name, level, self.waves.T @ steps @ sites)
            weights[name] = np.concatenate([table[first : self.after], late])
        return weights


class LateIterationsStage(EvolutionStage):
    def around(self, start: BPSpec) -> LateIterations:
        return LateIterations(start, self.plan.sharing, self.settings)
