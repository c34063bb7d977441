"""The weights of the update rule, each declared once.

Options, config keys, kernel tables, searches and file entries are derived from `KINDS`.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypedDict

from numpy.typing import ArrayLike

from neuralbp.problems.graph import Graph

LARGEST_WEIGHT = 1.0e4


class Kind(NamedTuple):
    """One weight.

    Attributes:
        on_edges: whether it lives on edges, or else on variables.
        divides: whether it is a divisor, and so positive, and learned as a logarithm.
        column: what kernels read for it, from all the weights as arrays or tensors.
        tuning_range: how far the tuning of an untrained decoder may take it.
        int16_range: what 16 bits can hold. Training may go further, and is then cut off there.
        late_steps: what a unit step in each direction of the search over late iterations adds to
            it. The directions follow the valleys of the error rate, and are about equally
            sensitive.
        leg_steps: the same for the search over a relay's later legs.
        since: the version of the decoder file that brought it.
    """

    symbol: str
    neutral: float
    on_edges: bool
    divides: bool
    column: Callable[[Mapping[str, Any]], Any]
    tuning_range: tuple[float, float]
    int16_range: tuple[float, float] | None = None
    late_steps: tuple[float, ...] = ()
    leg_steps: tuple[float, ...] = ()
    since: int = 1

    @property
    def range(self) -> tuple[float, float]:
        return 1 / LARGEST_WEIGHT if self.divides else -LARGEST_WEIGHT, LARGEST_WEIGHT

    def sites(self, graph: Graph) -> int:
        return int(graph.checks.nnz if self.on_edges else graph.checks.shape[1])


KINDS = {
    "alpha_c": Kind(
        "α_c",
        neutral=1.0,
        on_edges=True,
        divides=True,
        column=lambda w: 1 / w["alpha_c"],
        tuning_range=(0.2, 100.0),
        int16_range=(0.5, LARGEST_WEIGHT),
        late_steps=(1, 2),
        leg_steps=(1, 0.7),
    ),
    "alpha_v": Kind(
        "α_v",
        neutral=1.0,
        on_edges=True,
        divides=True,
        column=lambda w: 1 / w["alpha_v"],
        tuning_range=(0.05, 100.0),
        int16_range=(0.5, LARGEST_WEIGHT),
        late_steps=(0, -2),  # with α_c, this moves sum-product towards min-sum
        leg_steps=(0, -0.7),
    ),
    "beta": Kind(
        "β",
        neutral=0.0,
        on_edges=True,
        divides=False,
        column=lambda w: w["beta"],
        tuning_range=(-4.0, 16.0),
        late_steps=(0, 0, 2),
        leg_steps=(0, 0, 3),
    ),
    "alpha_p": Kind(
        "α_p",
        neutral=1.0,
        on_edges=False,
        divides=True,
        column=lambda w: (1 - w["memory"]) / w["alpha_p"],
        tuning_range=(0.1, 20.0),
        late_steps=(0, 0, 0, 3),
        leg_steps=(0, 0, 0, 0, 2),
    ),
    "memory": Kind(
        "γ",
        neutral=0.0,
        on_edges=False,
        divides=False,
        column=lambda w: w["memory"],
        tuning_range=(-1.0, 1.5),
        int16_range=(-2.0, 2.0),
        late_steps=(0, 0, 0, 0, 1),
        leg_steps=(0, 0, 0, 0, 0, 0.7),
    ),
    "inhibition": Kind(
        "ρ",
        neutral=1.0,
        on_edges=True,
        divides=False,
        column=lambda w: w["inhibition"],
        tuning_range=(-1.0, 8.0),
        int16_range=(0.0, 2.0),
        late_steps=(0, 0, 0, 0, 0.7, 0.7),  # with γ, this cancels the echo that memory brings
        leg_steps=(0, 0, 0, 0.7, 0, 0.3),
    ),
}


class WeightOptions(TypedDict, total=False):
    """The keys of `KINDS` again, for editors and type checkers, which cannot derive them."""

    alpha_c: ArrayLike
    alpha_v: ArrayLike
    beta: ArrayLike
    alpha_p: ArrayLike
    memory: ArrayLike
    inhibition: ArrayLike


#: The weights in the columns of the kernels' two tables.
ON_EDGES = [name for name, kind in KINDS.items() if kind.on_edges]
ON_VARIABLES = [name for name, kind in KINDS.items() if not kind.on_edges]
CHECK_SCALE, VARIABLE_SCALE, OFFSET, INHIBITION = range(len(ON_EDGES))
PRIOR_SCALE, MEMORY = range(len(ON_VARIABLES))
