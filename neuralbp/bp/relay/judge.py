"""The small network that tells a relay when its best solution is good enough."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_numbers
from neuralbp.bp.weight_kinds import LARGEST_WEIGHT

#: What is known of a shot after each solution. `docs/formats.md` defines them; files fix the order.
FEATURES = (
    "solutions",
    "iterations",
    "first_iterations",
    "leg_iterations",
    "later_leg",
    "agreeing",
    "disagreeing",
    "repeats",
    "settled_for",
    "margin",
    "gain",
    "excess",
    "distance",
    "weight",
    "cancelled",
    "fired",
    "largest_cluster",
    "second_cluster",
    "cluster_cancelled",
    "cluster_fired",
    "cost",
    "near_peak",
    "near_overlap",
    "far_peak",
    "far_overlap",
)
FIRST_FEATURES = 20  # all that the judges of format version 3 read


class Judge(NamedTuple):
    """A search stops if `output` · [max(`hidden` · x, 0), 1] > 0, for x = [ln(1 + features), 1].

    Attributes:
        hidden: (units, features + 1) float32.
        output: (units + 1,) float32.
    """

    hidden: np.ndarray
    output: np.ndarray

    @property
    def features(self) -> int:
        """How many of `FEATURES` it reads."""
        return int(self.hidden.shape[1]) - 1

    @classmethod
    def checked(cls, hidden: ArrayLike, output: ArrayLike) -> Self:
        parts = [np.array(as_numbers(x, "The judge"), "f4", order="C") for x in (hidden, output)]
        shapes = [(parts[1].size - 1, features + 1) for features in (FIRST_FEATURES, len(FEATURES))]
        if parts[1].ndim != 1 or parts[0].shape not in shapes:
            raise ValueError(
                f"the judge's layers have shapes {parts[0].shape} and {parts[1].shape}, but need "
                f"(units, {len(FEATURES) + 1}) and (units + 1,). Train it again."
            )
        if not all((abs(part) <= LARGEST_WEIGHT).all() for part in parts):
            raise ValueError(f"the judge has a weight beyond ±{LARGEST_WEIGHT:g}. Train it again.")
        return cls(*parts)
