"""What a peer is built from, and what it must provide."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from neuralbp.engines.results import Answer
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Prediction

if TYPE_CHECKING:
    import stim

#: Decodes (shots, checks) syndromes.
Decode = Callable[[np.ndarray], Answer | Prediction]
PeerOptions = Mapping[str, object]
Origin: TypeAlias = "stim.Circuit | stim.DetectorErrorModel | None"


class Task(NamedTuple):
    """The peer's imported `package`, and `options` in that package's own terms.

    `origin` is the circuit or model that the problem was made from, where that is known. Unlike the
    problem, it has coordinates and decompositions.
    """

    package: ModuleType
    problem: Problem
    options: PeerOptions
    origin: Origin
