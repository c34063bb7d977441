"""Tables of weights, and the legs that they make up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_count, as_numbers
from neuralbp._util.limits import MAX_ITERATIONS, MAX_LEGS, MAX_WEIGHTS, require_at_most
from neuralbp.bp.weight_kinds import KINDS, LARGEST_WEIGHT
from neuralbp.problems.graph import Graph

#: Whether each way of sharing varies by iteration, and by edge (or variable).
SHARINGS = {
    "fixed": (False, False),
    "scalar": (False, False),
    "iteration": (True, False),
    "edge": (False, True),
    "iteration_edge": (True, True),
}


def require_int16_range(weights: Mapping[str, np.ndarray], names: list[str]) -> None:
    for name in names:
        lowest, highest = KINDS[name].int16_range or (-np.inf, np.inf)
        if (wrong := (weights[name] < lowest) | (weights[name] > highest)).any():
            raise ValueError(
                f"In 16 bits, {name} must lie between {lowest:g} and {highest:g}, but got "
                f"{weights[name][wrong][0]:g}. Use the method without _int16."
            )


def in_half_precision(table: np.ndarray) -> np.ndarray:
    """Rounded to float32 values that take half the space in a file."""
    return table.astype(np.float16).astype(np.float32)


def _as_table(name: str, value: ArrayLike, iterations: int, sites: int) -> np.ndarray:
    kind, array = KINDS[name], as_numbers(value, name)
    site = "edge" if kind.on_edges else "variable"
    table = array.reshape(1, 1) if array.ndim == 0 else array
    if array.ndim == 1 and (iterations != sites or sites == 1):
        table = array[:, None] if len(array) == iterations else array[None]
    if table.ndim != 2 or table.shape[0] not in (1, iterations) or table.shape[1] not in (1, sites):
        raise ValueError(
            f"{name} has shape {array.shape}. Give one number, ({iterations}, 1) for one per "
            f"iteration, (1, {sites}) for one per {site}, or ({iterations}, {sites})."
        )
    lowest, highest = kind.range
    wrong = ~((table >= lowest * 0.999) & (table <= highest * 1.001))
    if wrong.any():
        raise ValueError(
            f"{name} must lie between {lowest:g} and {highest:g}, but got {table[wrong][0]}."
        )
    if table.dtype == np.float32 and table.flags.owndata and not table.flags.writeable:
        return table  # legs that share a table keep sharing it
    table = np.array(table if table.size else [[kind.neutral]], np.float32, order="C")
    table.flags.writeable = False
    return table


@dataclass(frozen=True, eq=False)
class Leg:
    """One BP run: a cap, and each weight as float32 (iterations or 1, edges or variables or 1)."""

    max_iter: int
    weights: dict[str, np.ndarray]

    @classmethod
    def checked(
        cls, graph: Graph, max_iter: int, values: Mapping[str, Any], like: Self | None = None
    ) -> Self:
        """Build a leg from users' values. Weights that are left out are neutral.

        Tables that it shares with the leg `like` are not checked again.
        """
        max_iter = as_count(max_iter, "max_iter", most=MAX_ITERATIONS)
        if unknown := values.keys() - KINDS.keys():
            raise TypeError(f"Unknown option {min(unknown)!r}. The weights are {', '.join(KINDS)}.")
        known = like.weights if like and like.max_iter == max_iter else {}
        weights = {
            name: known[name]
            if name in known and known[name] is values.get(name)
            else _as_table(name, values.get(name, kind.neutral), max_iter, kind.sites(graph))
            for name, kind in KINDS.items()
        }
        rows, columns = np.max([table.shape for table in weights.values()], axis=0)
        require_at_most(int(rows * columns), MAX_WEIGHTS, "weights", "Share them more widely.")
        return cls(max_iter, weights)

    def resized(self, max_iter: int) -> Self:
        """Under another cap. Added iterations take the mean weights of the last four."""

        def fit(table: np.ndarray) -> np.ndarray:
            if len(table) == 1 or len(table) >= max_iter:
                return table[:max_iter]
            steady = table[-4:].mean(axis=0, keepdims=True)
            return np.concatenate([table, steady.repeat(max_iter - len(table), axis=0)])

        return type(self)(max_iter, {name: fit(table) for name, table in self.weights.items()})

    def stored_weights(self) -> dict[str, np.ndarray]:
        """Without the neutral ones that version 1 lacks, so that files and fingerprints stay."""
        return {
            name: table
            for name, table in self.weights.items()
            if KINDS[name].since == 1 or (table != KINDS[name].neutral).any()
        }

    def in_half_precision(self) -> Self:
        return replace(self, weights={k: in_half_precision(v) for k, v in self.weights.items()})


def random_memory(graph: Graph, bounds: np.ndarray, seed: list[int]) -> np.ndarray:
    """(1, variables) memory strengths, uniform in a range and exact in half precision."""
    draws = np.random.default_rng(seed).uniform(bounds[0], bounds[1], (1, graph.checks.shape[1]))
    return in_half_precision(draws)


def random_legs(
    graph: Graph, model: Leg, count: int, max_iter: int, memory_range: ArrayLike, seed: int
) -> list[Leg]:
    """Legs with the weights of `model`, but each with its own random memory strengths."""
    count = as_count(count, "legs", least=0, most=MAX_LEGS)
    max_iter = as_count(max_iter, "leg_iter", most=MAX_ITERATIONS)
    require_at_most(count * graph.checks.shape[1], MAX_WEIGHTS, "weights", "Use fewer legs.")
    bounds = as_numbers(memory_range, "memory_range")
    if bounds.shape != (2,) or not -LARGEST_WEIGHT <= bounds[0] <= bounds[1] <= LARGEST_WEIGHT:
        raise ValueError(f"memory_range must be (lowest, highest), but got {memory_range!r}.")
    seed = as_count(seed, "seed", least=0)
    shared = {
        name: table if len(table) == 1 else table[np.minimum(range(max_iter), len(table) - 1)]
        for name, table in model.weights.items()
    }
    return [
        Leg(max_iter, shared | {"memory": random_memory(graph, bounds, [seed, index])})
        for index in range(count)
    ]
