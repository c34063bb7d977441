"""Evolving the weights that a relay's later legs share.

Legs that are trained one by one get stuck alike, so each keeps its random memory strengths. What is
learned is how those spread over the kinds of variable, and the other weights around them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.kernels.batch import FINAL_BELIEFS, NO_ROWS, Run
from neuralbp.bp.kernels.layout import Tables
from neuralbp.bp.legs import CompiledLeg, edge_table_for, variable_table_for
from neuralbp.bp.relay.tracking import Solutions
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS, ON_EDGES, ON_VARIABLES
from neuralbp.bp.weights import SHARINGS, Leg, in_half_precision
from neuralbp.config.training import EvolutionSettings
from neuralbp.simulation.trials import Trials
from neuralbp.training.bp.evolution import EvolutionStage, changed, directions
from neuralbp.training.bp.relay.contrasts import contrasts_of
from neuralbp.training.bp.relay.ranking import newest_unless_worse
from neuralbp.training.evolving import waves

#: `spread` is the logarithm of a factor on the random part of γ.
_DIRECTIONS = directions(
    {name: kind.leg_steps for name, kind in KINDS.items()} | {"spread": (0, 0, 0, 0, 0, 0, 1.5)}
)
_SHORTEST = 4  # iterations: enough legs are drawn to fill the horizon at this length
_SIEVE_HORIZONS = 4  # the sieve looks further than a step does, to meet more wrong solutions


def openings(iterations: int) -> np.ndarray:
    """(3, iterations): the first and the second after the messages are reset, and a zigzag."""
    steps = np.arange(iterations)
    return np.array([1.5 * (steps == 0), 1.5 * (steps == 1), 0.6 * (-1) ** steps], np.float32)


class LaterLegs:
    """A point holds a step in each direction, for each contrast between sites and each wave.

    At zero the legs are as they were. Those before `first` are left alone.
    """

    def __init__(
        self, start: BPSpec, first: int, sharing: dict[str, str], settings: EvolutionSettings
    ) -> None:
        self.start, self.first, self.sharing, self.settings = start, first, sharing, settings
        graph, self.model = start.problem.graph, start.legs[-1]
        self.trials = Trials(start.problem)
        self.chain = replace(BPEngine(start).chain, solutions=len(start.legs), judge=None)
        self.variables, self.edges = contrasts_of(graph, detailed=settings.detailed)
        self.waves = waves(self.model.max_iter, settings.period, settings.harmonics)[1:]
        if settings.detailed:
            self.waves = np.concatenate([self.waves, openings(self.model.max_iter)])
        self.shape = (len(_DIRECTIONS["spread"]), len(self.edges.patterns) + len(self.waves))
        self.centre = np.mean([leg.weights["memory"].mean() for leg in start.legs[first:]])

    def decoder(self, point: np.ndarray) -> BPSpec:
        graph, shared = self.start.problem.graph, self._on_edges(point)
        for name, table in shared.items():
            shared[name] = table.take(self.edges.classes, axis=1) if table.shape[1] > 1 else table
        leg = Leg.checked(graph, self.model.max_iter, shared).in_half_precision()
        legs, stretch = list(self.start.legs), -(-self.settings.horizon // leg.max_iter)
        # Shots that outlast the horizon are not what the strategy saw, and need other legs too.
        places = [
            place
            for place in range(self.first, len(legs))
            if (place - self.first) // stretch % self.settings.every == 0
        ]
        evolved = self._on_variables(point, [legs[place] for place in places])
        for place, own in zip(places, evolved, strict=True):
            legs[place] = Leg(leg.max_iter, leg.weights | own)
        return replace(self.start, legs=tuple(legs))

    def sift(self, errors: np.ndarray) -> list[np.ndarray]:
        """The errors that the start is slow on, and those on which a wrong solution misleads it."""
        problem, settings = self.start.problem, self.settings
        end, misled = self._race(self.chain.legs, errors, _SIEVE_HORIZONS * settings.horizon, None)
        suspects = np.flatnonzero(misled)
        # Where a wrong solution is likelier than the error itself, no legs can win.
        best = Solutions(
            self.chain.geometry(), end.correction[suspects], merge=True, describe=False
        )
        for solutions in (end.correction[suspects], problem.to_graph(errors[suspects])):
            best.add(np.arange(len(suspects)), solutions, end.iterations[suspects])
        hopeless = self.trials.misses(errors[suspects], problem.from_graph(best.best))
        slow = (end.iterations > settings.after) & (misled == 0)
        return [errors[slow], errors[suspects[~hopeless]]]

    def cost_on(
        self, errors: np.ndarray, random: np.random.Generator
    ) -> Callable[[np.ndarray], float]:
        """The mean cost of a point: the iterations until the best solution is right, and fines."""
        syndromes = self.start.problem.graph_syndromes(self.trials.syndromes(errors))
        first = self.chain.run_leg(0, syndromes, NO_ROWS, FINAL_BELIEFS)
        later, horizon = self.start.legs[self.first :], self.settings.horizon
        drawn = [
            later[index] for index in random.permutation(len(later))[: horizon // _SHORTEST + 1]
        ]
        layout, cap = self.chain.legs[-1].layout, self.model.max_iter

        def cost(point: np.ndarray) -> float:
            edge = edge_table_for(layout, self._on_edges(point), self.edges.classes)
            legs = [
                CompiledLeg(layout, cap, partial(Tables, edge, variable_table_for(layout, own)))
                for own in self._on_variables(point, drawn)
            ]
            end, misled = self._race(
                [*self.chain.legs[: self.first], *legs], errors, horizon, first
            )
            # A failure costs the same however soon it ends, or legs would learn to give up.
            in_time = self._right(errors, end) & (end.iterations <= horizon)
            spent = np.where(in_time, end.iterations, 2 * horizon)
            return float(np.mean(spent + self.settings.wrong_solutions * misled))

        return cost

    def _right(self, errors: np.ndarray, run: Run) -> np.ndarray:
        wrong = self.trials.misses(errors, self.start.problem.from_graph(run.correction))
        right: np.ndarray = run.converged & ~wrong
        return right

    def _race(
        self, legs: Sequence[CompiledLeg], errors: np.ndarray, budget: int, first: Run | None
    ) -> tuple[Run, np.ndarray]:
        """Run each shot until its best solution is right, and count how often it was wrong."""
        problem, misled = self.start.problem, np.zeros(len(errors), np.int64)

        def watch(shots: np.ndarray, best: np.ndarray, features: np.ndarray) -> np.ndarray:
            wrong = self.trials.misses(errors[shots], problem.from_graph(best))
            misled[shots] += wrong
            return ~wrong

        syndromes = problem.graph_syndromes(self.trials.syndromes(errors))
        chain = replace(self.chain, legs=legs, budget=budget)
        return chain.decode(syndromes, soft=False, watch=watch, first=first), misled

    def _change(self, name: str, point: np.ndarray) -> np.ndarray:
        """(iterations or 1, classes or 1). Each weight keeps to its way of sharing."""
        weight = "memory" if name == "spread" else name
        by_iteration, by_site = SHARINGS[self.sharing[weight]]
        steps = np.dot(_DIRECTIONS[name], point) * (self.sharing[weight] != "fixed")
        of_sites, of_waves = np.split(steps, [len(self.edges.patterns)])
        patterns = (self.edges if KINDS[weight].on_edges else self.variables).patterns
        change: np.ndarray = (of_sites[: len(patterns)] @ patterns if by_site else steps[:1])[None]
        # A table by iteration and variable for each leg would make a long chain too large.
        if by_iteration and KINDS[weight].on_edges:
            change = change + (of_waves @ self.waves)[:, None]
        return change

    def _on_edges(self, point: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: changed(name, self.model.weights[name], self._change(name, point))
            for name in ON_EDGES
        }

    def _on_variables(
        self, point: np.ndarray, legs: Sequence[Leg]
    ) -> Iterator[dict[str, np.ndarray]]:
        changes = {}
        for name in (*ON_VARIABLES, "spread"):
            change = self._change(name, point)
            changes[name] = change[:, self.variables.classes] if change.shape[1] > 1 else change
        memory, spread = changes.pop("memory"), changes.pop("spread")
        shared = {
            name: in_half_precision(changed(name, self.model.weights[name], change))
            for name, change in changes.items()
        }
        widening = np.expm1(spread.clip(-20, 20))
        for leg in legs:
            own = leg.weights["memory"]
            own = changed("memory", own, memory + widening * (own - self.centre))
            yield shared | {"memory": in_half_precision(own)}


class LaterLegsStage(EvolutionStage):
    def around(self, start: BPSpec) -> LaterLegs:
        return LaterLegs(start, self.plan.trained_legs, self.plan.sharing, self.settings)

    def judged(self, decoder: BPSpec) -> BPSpec:
        """Two solutions show a relay's speed and variety, at a fraction of the cost of all."""
        return replace(decoder, solutions=min(decoder.solutions, 2))

    def best_entry(self) -> dict[str, int]:
        return newest_unless_worse(self.history, self.plan.settings.judge.thrift)
