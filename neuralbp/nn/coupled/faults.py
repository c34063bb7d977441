"""Between a problem's faults and the parts that BP runs on, in torch. Shots are the last axis."""

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor
from torch.nn.functional import softplus

from neuralbp.nn.rows import index_tensor
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.search.parts import Parts

_MESSAGE_LIMIT = 60.0
_NO_ODDS = 1e-30


class Faults(torch.nn.Module):
    """`Parts.odds` and `fault_llrs`, with gradients."""

    fault: Tensor  # of each variable and each pair
    sums: Tensor  # the variables that are the sum of two faults
    summand: Tensor  # and the second of those
    first: Tensor
    second: Tensor
    place: Tensor  # of each fault among the variables and pairs

    def __init__(self, parts: Parts) -> None:
        super().__init__()
        self.planes, self.variables = parts.planes, parts.variables
        summed = parts.faults[:, 1] >= 0
        place = np.flatnonzero(~summed)[np.argsort(parts.faults[~summed, 0])]
        indices = {
            "fault": parts.faults[:, 0],
            "sums": np.flatnonzero(summed),
            "summand": parts.faults[summed, 1],
            "first": parts.pairs[:, 0],
            "second": parts.pairs[:, 1],
            "place": place,
        }
        for name, values in indices.items():
            self.register_buffer(name, index_tensor(values), persistent=False)
        variable = np.append(np.arange(parts.variables), parts.pairs)
        entry = np.append(
            np.arange(parts.variables), np.arange(parts.variables, len(summed)).repeat(2)
        )
        shape = parts.variables, len(summed)
        self._parts = csr_array((np.ones(len(entry), np.uint8), (variable, entry)), shape)[:, place]

    def parts_of(self, errors: np.ndarray) -> np.ndarray:
        """(shots, variables) uint8, from (shots, N) errors on the problem's graph."""
        faults = np.hstack([errors == plane + 1 for plane in range(self.planes)])
        return np.asarray((self._parts @ faults.T.astype(np.uint8)).T & 1)

    def odds(self, chances: Tensor) -> Tensor:
        """(variables + pairs, rows) odds, from (planes, N, rows) probabilities."""
        spared = (1 - chances.sum(0)).clamp(min=SMALLEST_PROBABILITY)
        by_fault = (chances.clamp(min=SMALLEST_PROBABILITY) / spared).flatten(0, 1)
        odds = by_fault[self.fault]
        both = (odds[self.sums] * by_fault[self.summand]).clamp(SMALLEST_PROBABILITY, 1)
        odds = odds.index_copy(0, self.sums, both)
        if self.planes == 1:
            return odds
        apart = (odds[self.first] * odds[self.second]).clamp(max=1 / SMALLEST_PROBABILITY)
        return torch.cat([odds[: self.variables], odds[self.variables :] - apart])

    def llrs(self, odds: Tensor, messages: Tensor) -> Tensor:
        """(iterations, planes, N, shots), from (iterations, variables, shots) sums of messages."""
        own, pairs = odds[: self.variables], odds[self.variables :]
        said = -messages.clamp(-_MESSAGE_LIMIT, _MESSAGE_LIMIT)
        ends = self.first, self.second
        if self.planes == 3:
            pairs = pairs + own[self.first] * own[self.second]
            alone, together = said, [said.index_select(1, end) for end in ends]
        else:
            paired = torch.zeros_like(own).index_add(0, self.first, pairs)
            paired = paired.index_add(0, self.second, pairs)
            alone = _beside(said, paired)
            together = [
                _beside(said.index_select(1, end), paired[end] - pairs + own[end]) for end in ends
            ]
        log_odds = torch.cat([_log(own) + alone, _log(pairs) + together[0] + together[1]], 1)
        count = len(self.place) // self.planes
        return -log_odds.index_select(1, self.place).unflatten(1, (self.planes, count))


def _log(odds: Tensor) -> Tensor:
    return odds.clamp(min=_NO_ODDS).log()


def _beside(said: Tensor, others: Tensor) -> Tensor:
    """What a variable's checks say of one fault, given that `others` can explain them too."""
    return torch.logaddexp(said, _log(others)) - softplus(said + _log(others))
