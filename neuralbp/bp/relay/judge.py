"""The small network that tells a relay when its best solution is good enough."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_numbers
from neuralbp.bp.weight_kinds import LARGEST_WEIGHT

#: What is known of a shot after each solution. Files fix the order.
FEATURES = (
    "solutions",
    "iterations",
    "first_iterations",  # until the first solution
    "leg_iterations",  # in the leg that found the new one
    "later_leg",  # 0 for the first leg, else 1
    "agreeing",  # solutions with the best's logicals; a change of those resets it
    "disagreeing",
    "repeats",  # solutions that were equal to the best of their time
    "settled_for",  # iterations since the best changed its logicals
    "margin",  # the cost by which that change won, or the least by which one lost since; up to 30
    "gain",  # the cost that the new solution's cheaper parts saved
    "excess",  # that its other parts would add
    "distance",  # the variables in all its parts
    "weight",  # of the best: its errors
    "cancelled",  # pairs of flips of a check
    "fired",  # checks
    "largest_cluster",  # of errors that are connected through checks
    "second_cluster",
    "cluster_cancelled",  # those two counts, in the cluster where most flips cancel
    "cluster_fired",
    "cost",  # of the best, with negative LLRs counted as 0
    "near_peak",  # the last four measure how its errors crowd together: see `crowding`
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
