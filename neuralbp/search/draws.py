"""The weights of every iteration of every leg, with the seeds of their random memory and noise."""

from typing import NamedTuple, Self

import numpy as np

from neuralbp.search.policy import Policy

_STEADY = 8  # iterations under a leg's first draw; a leg that lasts longer is stuck
_PERIOD = 4  # iterations under each later draw


def random_shorts(seed: int, stream: int, count: int) -> np.ndarray:
    """Raw output of the bit generator, which unlike its distributions NumPy never changes."""
    return (np.random.PCG64([seed, stream]).random_raw(count) >> np.uint64(48)).astype(np.int16)


def variable_keys(seed: int, count: int) -> np.ndarray:
    return random_shorts(seed, 0, count)


def uniform_draws(keys: np.ndarray, seed: np.ndarray, mix: np.ndarray) -> tuple[np.ndarray, ...]:
    """The kernel's numbers in [−1, 1) for each variable's memory, and for its noise."""
    draw = (keys ^ seed) * mix
    return draw / 2**15, draw * np.int16(-25033) / 2**15


class Iterations(NamedTuple):
    """One entry for each iteration of each leg, in order.

    Attributes:
        age: how many iterations of its leg came before.
        weights: each of `LEG_WEIGHTS`.
        seed: with `mix`, the int16 from which `uniform_draws` come.
        tolerated: the leg ends here if it has come within so many checks of a solution.
    """

    leg: np.ndarray
    age: np.ndarray
    weights: dict[str, np.ndarray]
    seed: np.ndarray
    mix: np.ndarray
    tolerated: np.ndarray

    @classmethod
    def of(cls, policy: Policy, caps: np.ndarray, seed: int) -> Self:
        leg = np.repeat(np.arange(len(caps)), caps)
        age = np.arange(len(leg)) - (np.cumsum(caps) - caps)[leg]
        weights = policy.at(leg, age)
        draw = np.maximum(age - _STEADY + _PERIOD, 0) // _PERIOD
        # Indexed so that a draw depends on neither the caps nor the number of legs.
        words = random_shorts(seed, 1, 2**16)[(leg * 67 + draw)[:, None] * 2 % 2**16 + range(2)]
        late = np.maximum(age + 1 - weights["patience"], 0) * np.exp(weights["log_leniency"])
        tolerated = np.where(age + 1 == caps[leg], 2**15 - 1, np.minimum(late, 2**15 - 1))
        return cls(leg, age, weights, words[:, 0], words[:, 1] | 1, tolerated.astype(np.int16))
