"""The small network that ends a shot's search, and says how sure its answer is."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_numbers
from neuralbp.bp.weight_kinds import LARGEST_WEIGHT

#: Known after each leg, and read as ln(1 + count).
COUNTS = (
    "legs",
    "iterations",
    "first_iterations",  # in the first leg
    "first_unsatisfied",  # the fewest checks that it left, in the sector with observables
    "first_unsatisfied_other",
    "first_cluster",  # the variables in its largest cluster of differences from the best
    "later_cluster",  # likewise, of any later leg
    "unsatisfied",  # those fewest checks, summed over both sectors and all legs
    "same_class_for",  # legs since the best took its class
    "unchanged_for",  # legs since the best or a rival changed
    "disagreeing",  # legs with a cluster that changes the class and flips no check
    "unfinished",  # legs after which the best was unsolved, or that left more checks
    "weight",  # the variables in the best
    "rivals",  # that are kept, 3 at most
    "rival_votes",  # legs that found the nearest
)
#: How close the pilot's rivals came, the mean load of a check, and ln(1 + the summed odds).
GRAPH_FEATURES = ("ambiguity", "load", "expected_weight")
#: Of the local search: its steps, its walks that were cut short, the faults that a shot's priors
#: make likely; the most cost that a walk dropped, and the two largest margins that any had left.
WALK_FEATURES = ("walk_steps", "walk_cuts", "likely", "reach", "slack", "second_slack")
#: With g the nearest rival's excess cost, up to 30, `gap` is g / 8 and `closeness` 2 / (1 + g / 2).
#: `surprise` is how much more the best costs than as many of the pilot's variables.
FEATURES = (*COUNTS, "gap", "closeness", "surprise", *GRAPH_FEATURES, *WALK_FEATURES)
#: The outputs, as log-odds: that more legs change the answer, and that the answer is wrong.
GAIN, RISK = range(2)
#: After n legs, the gain is that of the next n + HORIZON.
HORIZON = 4


class SearchJudge(NamedTuple):
    """Its outputs are `output` · [max([features, 1] · `hidden`, 0), 1].

    Attributes:
        hidden: (features + 1, units) float32.
        output: (2, units + 1) float32.
    """

    hidden: np.ndarray
    output: np.ndarray

    @classmethod
    def checked(cls, hidden: ArrayLike, output: ArrayLike) -> Self:
        first, last = (
            np.array(as_numbers(x, "The judge"), "f4", order="C") for x in (hidden, output)
        )
        units = last.size // 2 - 1
        if (first.shape, last.shape) != ((len(FEATURES) + 1, units), (2, units + 1)):
            raise ValueError(
                f"the judge's layers have shapes {first.shape} and {last.shape}, but need "
                f"({len(FEATURES) + 1}, units) and (2, units + 1). Train it again."
            )
        if not all((abs(layer) <= LARGEST_WEIGHT).all() for layer in (first, last)):
            raise ValueError(f"the judge has a weight beyond ±{LARGEST_WEIGHT:g}. Train it again.")
        return cls(first, last)

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        """(..., 2) outputs for (..., features)."""
        units = np.maximum(features @ self.hidden[:-1] + self.hidden[-1], 0)
        return np.asarray(units @ self.output[:, :-1].T + self.output[:, -1])
