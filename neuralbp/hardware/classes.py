"""Which variables share their weights: those of a kind, and those of a colour."""

from typing import NamedTuple, Self

import numpy as np

from neuralbp.problems.graph import Graph

_FINEST_STEP = 0.25  # of the LLRs that tell kinds apart
_PER_DEGREE = 100.0  # in LLR: the degree decides first which kind is the nearest


def _traits(graph: Graph) -> np.ndarray:
    """(N, 2) degrees, and LLRs less their median, which hardly move with the error rate."""
    degree, llr = np.bincount(graph.checks.indices, minlength=len(graph.prior)), graph.prior.min(1)
    return np.stack([degree, llr - np.median(llr)], axis=1)


def _colours(variables: int, count: int) -> np.ndarray:
    return np.argsort(np.random.PCG64(0).random_raw(variables), kind="stable") % count


class Classes(NamedTuple):
    """Colours are drawn at random: weights that share a trapping set's symmetry cannot leave it.

    Attributes:
        kind, colour: (N,) of each variable.
        traits: (kinds, 2) the mean degree and relative LLR of each kind.
    """

    kind: np.ndarray
    colour: np.ndarray
    traits: np.ndarray
    colours: int

    @classmethod
    def of(cls, graph: Graph, kinds: int, colours: int) -> Self:
        """With at most so many of each."""
        traits, steps = _traits(graph), np.array([1, _FINEST_STEP])
        while True:
            kind = np.unique(np.round(traits / steps), axis=0, return_inverse=True)[1].ravel()
            if kind.max() < kinds:
                break
            steps[int(steps[1] < 2 * np.ptp(traits[:, 1]))] *= 1.25
        means = [np.bincount(kind, trait) / np.bincount(kind) for trait in traits.T]
        colours = min(colours, len(kind))
        return cls(kind, _colours(len(kind), colours), np.stack(means, axis=1), colours)

    def on(self, graph: Graph) -> Self:
        """Each variable of another graph joins the nearest kind."""
        distinct, which = np.unique(_traits(graph).round(2), axis=0, return_inverse=True)
        kind = (abs(distinct[:, None] - self.traits) @ (_PER_DEGREE, 1)).argmin(1)[which.ravel()]
        return self._replace(kind=kind, colour=_colours(len(kind), self.colours))
