"""One of the six weights as a torch module: a starting table, plus what is learned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuralbp._util.arrays import as_choice
from neuralbp.bp.weight_kinds import KINDS, LARGEST_WEIGHT
from neuralbp.bp.weights import SHARINGS
from neuralbp.nn.rows import index_tensor


class Term(NamedTuple):
    """One learned summand. Sites with the same label share a value; no labels means all do."""

    by_iteration: bool
    labels: np.ndarray | None = None
    scale: float = 1.0  # under Adam, a factor on the learning rate
    span: int = 1  # consecutive iterations that share a value


def plain_terms(name: str, sharing: str, sites: int) -> list[Term]:
    by_iteration, by_site = SHARINGS[as_choice(sharing, f"The sharing of {name}", SHARINGS)]
    return [] if sharing == "fixed" else [Term(by_iteration, np.arange(sites) if by_site else None)]


class Summand(torch.nn.Module):
    labels: Tensor | None

    def __init__(self, term: Term, iterations: int) -> None:
        super().__init__()
        width = 1 if term.labels is None else int(term.labels.max(initial=0)) + 1
        rows = -(-iterations // term.span) if term.by_iteration else 1
        self.scale, self.span, self.iterations = term.scale, term.span, iterations
        self.values = torch.nn.Parameter(torch.zeros(rows, width))
        labels = None
        if term.labels is not None and not np.array_equal(term.labels, np.arange(width)):
            labels = index_tensor(term.labels)
        self.register_buffer("labels", labels, persistent=False)

    def forward(self) -> Tensor:
        values = self.values * self.scale
        if self.span > 1:
            values = values.repeat_interleave(self.span, 0)[: self.iterations]
        return values if self.labels is None else values.index_select(1, self.labels)


class Weight(torch.nn.Module):
    """Calling it gives the table. Weights that divide learn their logarithm, to stay positive."""

    start: Tensor

    def __init__(
        self, name: str, start: np.ndarray, iterations: int, terms: Sequence[Term]
    ) -> None:
        super().__init__()
        self.divides = KINDS[name].divides
        self.register_buffer("start", torch.tensor(start))
        self.summands = torch.nn.ModuleList(Summand(term, iterations) for term in terms)

    def forward(self) -> Tensor:
        if not self.summands:
            return self.start
        first, *others = (summand() for summand in self.summands)
        change: Tensor = sum(others, first)
        if self.divides:
            return (self.start * change.clamp(-20, 20).exp()).clamp(
                1 / LARGEST_WEIGHT, LARGEST_WEIGHT
            )
        return (self.start + change).clamp(-LARGEST_WEIGHT, LARGEST_WEIGHT)


_Summand = Summand  # as released pickles name it
