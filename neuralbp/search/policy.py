"""The weights of the search, as functions of the leg, the iteration and local features."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_numbers
from neuralbp.search.features import SITE_FEATURES, Features


class Scalar(NamedTuple):
    first: float  # untrained, in the first leg
    later: float
    lowest: float
    highest: float
    step: float  # a change that is noticeable but not ruinous
    absent: float = 0.0  # for files from before this weight: the value at which it does nothing


#: The weights of a lane. `docs/method.md` says what each does. A new one goes last.
LEG_WEIGHTS = {
    "check_scale": Scalar(0.9, 0.85, 0.2, 1.0, 0.04),  # 1 / α_c
    "offset": Scalar(0.0, 0.0, 0.0, 20.0, 0.1),  # β
    "memory": Scalar(0.12, 0.15, -1.0, 1.0, 0.06),  # the centre of γ
    "spread": Scalar(0.0, 0.1, 0.0, 0.5, 0.06),  # half of γ's range
    "noise": Scalar(0.0, 1.2, 0.0, 20.0, 0.25),
    "coupling": Scalar(1.0, 1.0, 0.0, 1.0, 0.08),
    "tabu": Scalar(0.0, 1.2, -20.0, 20.0, 0.4),
    "patience": Scalar(6.0, 5.0, 1.0, 1e4, 0.8),
    "log_leniency": Scalar(1.0, 1.0, -5.0, 5.0, 0.3),
}
#: The weights of a site. All but `memory` are factors, and learned as logarithms.
#: A new one goes last, and must do nothing at 0, which is what older files get.
SITE_WEIGHTS = {
    "check_scale": 0.025,
    "prior_scale": 0.04,
    "memory": 0.025,
    "spread": 0.12,
    "noise": 0.08,
    "edge_scale": 0.025,
}
#: The range of each, as it is learned.
SITE_LIMITS = {
    "check_scale": (-2.0, np.log(2)),
    "prior_scale": (-4.0, np.log(4)),
    "memory": (-0.5, 0.5),
    "spread": (-4.0, np.log(2)),
    "noise": (-4.0, np.log(2)),
    "edge_scale": (-1.0, 1.0),
}
#: The first leg, and three kinds that take turns after it.
LEG_KINDS = 4
EARLY = 2.5  # iterations over which the start of a leg fades
#: So many of a leg's first iterations each have a term of their own.
STEPS = 10


def kind_of(leg: np.ndarray) -> np.ndarray:
    return np.where(leg == 0, 0, 1 + (leg - 1) % (LEG_KINDS - 1))


class Sites(NamedTuple):
    """Factors by check or variable, and for `memory` a term, that modify a lane's weights.

    `edge_scale` is on a check's message to the variable, relative to the largest at that check.
    """

    check_scale: np.ndarray
    prior_scale: np.ndarray
    memory: np.ndarray
    spread: np.ndarray
    noise: np.ndarray
    edge_scale: np.ndarray


class Policy(NamedTuple):
    """Coefficients as float32.

    Attributes:
        leg: (kinds, leg weights) the steady values in each kind of leg.
        early: (2, leg weights) what the first iterations add, in the first leg and in the others.
        growth: (leg weights,) what the later legs add, times ln of their number.
        site: (site weights, site features) linear maps.
        steps: (kinds, STEPS, leg weights) what each of the first iterations adds on its own.
    """

    leg: np.ndarray
    early: np.ndarray
    growth: np.ndarray
    site: np.ndarray
    steps: np.ndarray = np.zeros((LEG_KINDS, STEPS, len(LEG_WEIGHTS)), "f4")

    @classmethod
    def untrained(cls) -> Self:
        """The same scalars at every site and iteration, and in all later legs."""
        first, later = (
            [getattr(s, kind) for s in LEG_WEIGHTS.values()] for kind in ("first", "later")
        )
        leg, width = np.array([first] + [later] * (LEG_KINDS - 1), "f4"), len(LEG_WEIGHTS)
        site = np.zeros((len(SITE_WEIGHTS), len(SITE_FEATURES)), "f4")
        steps = np.zeros((LEG_KINDS, STEPS, width), "f4")
        return cls(leg, np.zeros((2, width), "f4"), np.zeros(width, "f4"), site, steps)

    @classmethod
    def checked(cls, *tables: ArrayLike) -> Self:
        policy = cls(*(np.array(as_numbers(table, "The policy"), np.float32) for table in tables))
        for name, table, model in zip(cls._fields, policy, cls.untrained(), strict=True):
            if table.shape != model.shape or not (abs(table) <= 1e4).all():
                raise ValueError(
                    f"the search's {name} weights must be finite and of shape {model.shape}, but "
                    f"have shape {table.shape}. Train them again."
                )
        return policy

    def with_fixed(self, name: str, value: float, legs: slice = slice(None)) -> Self:
        """One weight at a fixed value, at every site and iteration of these kinds of leg."""
        leg, early, growth, site, steps = (table.copy() for table in self)
        if name in LEG_WEIGHTS:
            column = list(LEG_WEIGHTS).index(name)
            leg[legs, column], early[legs, column], steps[legs, :, column] = value, 0, 0
            growth[column] *= legs.stop == 1
        if name in SITE_WEIGHTS:
            site[list(SITE_WEIGHTS).index(name)] = 0
        if name == "check_scale":
            site[list(SITE_WEIGHTS).index("edge_scale")] = 0
        if name not in LEG_WEIGHTS:
            site[list(SITE_WEIGHTS).index(name), 0] = np.log(value)
        return type(self)(leg, early, growth, site, steps)

    def unclipped(self, leg: np.ndarray, age: np.ndarray) -> np.ndarray:
        """(entries, leg weights) in these legs, after so many of their iterations."""
        kind = kind_of(leg)
        values = self.leg[kind] + self.early[np.minimum(leg, 1)] * np.exp(-age / EARLY)[:, None]
        values += self.growth * np.log(np.clip(leg, 1, 32))[:, None]
        return np.asarray(
            values + self.steps[kind, age.clip(0, STEPS - 1)] * (age < STEPS)[:, None]
        )

    def at(self, leg: np.ndarray, age: np.ndarray) -> dict[str, np.ndarray]:
        """Those by name, each within its range."""
        columns = zip(LEG_WEIGHTS.items(), self.unclipped(leg, age).T, strict=True)
        return {name: np.clip(x, scalar.lowest, scalar.highest) for (name, scalar), x in columns}

    def on(self, features: Features) -> Sites:
        linear = features.check @ self.site[0], *(self.site[1:] @ features.variable.T)
        check, prior, memory, spread, noise, edge, *_ = (
            np.clip(x, *limits) for x, limits in zip(linear, SITE_LIMITS.values(), strict=True)
        )
        return Sites(np.exp(check), np.exp(prior), memory, *np.exp([spread, noise, edge]))
