"""Check-serial min-sum on two sectors whose priors are coupled. Shots are the last axis.

This is `search/kernels/propagation.py` without its rounding to 16 bits.
"""

import math
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from neuralbp.nn import rule
from neuralbp.nn.rows import index_tensor
from neuralbp.search.kernels.propagation import BIAS_LIMIT
from neuralbp.search.kernels.tables import UNIT
from neuralbp.search.parts import Parts

_LN2 = math.log(2)
EVIDENCE_LIMIT = 40 * _LN2


def rough_log(odds: Tensor) -> Tensor:
    """ln, but straight between the powers of two, as the kernel reads it off a float's bits."""
    odds = odds.clamp(2.0**-80, 2.0**40)
    octave = odds.detach().log2().floor()
    return (octave + odds * torch.exp2(-octave) - 1) * _LN2


def rough_exp(logarithm: Tensor) -> Tensor:
    """The inverse of `rough_log`."""
    octave = (logarithm.detach() / _LN2).floor()
    return torch.exp2(octave) * (1 + logarithm / _LN2 - octave)


def _layers(checks: csr_array) -> list[np.ndarray]:
    """Checks that share no variable, in an order that gives what visiting them one by one gives."""
    reached, layer = np.zeros(checks.shape[1], np.int64), np.full(checks.shape[0], -1)
    for check in np.flatnonzero(np.diff(checks.indptr)):
        variables = checks.indices[checks.indptr[check] : checks.indptr[check + 1]]
        layer[check] = reached[variables].max()
        reached[variables] = layer[check] + 1
    return [np.flatnonzero(layer == each) for each in range(layer.max(initial=-1) + 1)]


class _Layer(torch.nn.Module):
    checks: Tensor
    variables: Tensor  # (checks × degree,), padded
    edges: Tensor  # (checks, degree), padded
    present: Tensor  # (checks, degree, 1)

    def __init__(
        self, matrix: csr_array, checks: np.ndarray, first_check: int, first_edge: int
    ) -> None:
        super().__init__()
        degrees = np.diff(matrix.indptr)[checks, None]
        present = np.arange(degrees.max()) < degrees
        edges = (matrix.indptr[checks, None] + np.arange(degrees.max())) * present
        buffers = {
            "checks": index_tensor(first_check + checks),
            "variables": index_tensor(matrix.indices[edges.ravel()]),
            "edges": index_tensor(first_edge + edges),
            "present": torch.from_numpy(present[..., None]),
        }
        for name, values in buffers.items():
            self.register_buffer(name, values, persistent=False)


class _Sector(torch.nn.Module):
    """Its checks, and each `pair` of one of its variables with a `partner` in either sector."""

    pair: Tensor
    variable: Tensor
    partner: Tensor

    def __init__(self, parts: Parts, sector: int) -> None:
        super().__init__()
        variables = (0, parts.sector_variables, parts.variables)[sector : sector + 2]
        checks = (0, parts.sector_checks, parts.checks.shape[0])[sector : sector + 2]
        self.span = slice(*variables)
        matrix = csr_array(parts.checks[slice(*checks), self.span])
        self.layers: Any = torch.nn.ModuleList(
            _Layer(matrix, each, checks[0], parts.checks.indptr[checks[0]])
            for each in _layers(matrix)
        )
        pair, end = np.nonzero((variables[0] <= parts.pairs) & (parts.pairs < variables[1]))
        indices = {
            "pair": pair,
            "variable": parts.pairs[pair, end] - variables[0],
            "partner": parts.pairs[pair, 1 - end],
        }
        for name, values in indices.items():
            self.register_buffer(name, index_tensor(values), persistent=False)


class CoupledPropagation(torch.nn.Module):
    def __init__(self, parts: Parts, message_limit: float) -> None:
        super().__init__()
        self.variables, self.message_limit = parts.variables, message_limit
        self.sectors: Any = torch.nn.ModuleList(_Sector(parts, sector) for sector in range(2))

    def forward(
        self, weights: dict[str, Tensor], odds: Tensor, fired: Tensor, shunned: Tensor
    ) -> tuple[Tensor, Tensor]:
        """(iterations, variables, shots) beliefs, and the part of them that the checks gave.

        Args:
            odds: (variables + pairs, 1 or shots).
            fired: (checks, shots) bool.
            shunned: (variables, shots) what the tabu term pushes away from.
        """
        own, pairs = odds[: self.variables], odds[self.variables :]
        signs, sectors, history = 1 - 2 * fired.to(odds.dtype), self.sectors, []
        pair_logs = [rough_log(pairs[sector.pair]) for sector in sectors]
        alone = [rough_log(own[s.span].index_add(0, s.variable, pairs[s.pair])) for s in sectors]
        own = own.expand(-1, fired.shape[1])
        sent = [[odds.new_zeros(())] * len(sector.layers) for sector in sectors]
        belief = [torch.zeros_like(own[sector.span]) for sector in sectors]
        heard, evidence = list(belief), list(belief)
        for t in range(len(weights["offset"])):
            now = {name: weight[t, :, None] for name, weight in weights.items() if weight.ndim > 1}
            now["edge_scale"] = weights["edge_scale"][:, None]
            now["noise"] = now["noise"] + now["tabu"] * shunned
            for i, sector in enumerate(sectors):
                total = alone[i]
                if t or i:
                    said = torch.cat(evidence).index_select(0, sector.partner)
                    paired = rough_exp(pair_logs[i] + said)
                    total = rough_log(own[sector.span].index_add(0, sector.variable, paired))
                bias = now["noise"][sector.span] - total * now["prior_scale"][sector.span]
                if t:
                    bias = bias + now["memory"][sector.span] * (belief[i] - bias)
                bias = bias.clamp(-BIAS_LIMIT / UNIT, BIAS_LIMIT / UNIT)
                belief[i] = self._sweep(sector, bias + heard[i], sent[i], signs, now)
                heard[i] = belief[i] - bias
                # However sure its checks are, a variable is no more than certain.
                limit = (-alone[i]).clamp(0, EVIDENCE_LIMIT)
                evidence[i] = (-now["coupling"] * heard[i]).clamp(-limit, limit)
            history.append((torch.cat(belief), torch.cat(heard)))
        beliefs, messages = map(torch.stack, zip(*history, strict=True))
        return beliefs, messages

    def _sweep(
        self,
        sector: _Sector,
        belief: Tensor,
        sent: list[Tensor],
        signs: Tensor,
        weights: dict[str, Tensor],
    ) -> Tensor:
        """Visit each check once. `belief` and `sent` are changed in place."""
        for i, layer in enumerate(sector.layers):
            held = belief.index_select(0, layer.variables).unflatten(0, layer.present.shape[:2])
            size, sign = rule.check_update(held - sent[i], layer.present, signs[layer.checks], True)
            size = (size.clamp(max=self.message_limit) - weights["offset"]).clamp(min=0)
            outgoing = size * (sign * layer.present) * weights["check_scale"][layer.checks, None]
            outgoing = outgoing * weights["edge_scale"][layer.edges]
            belief.index_add_(0, layer.variables, (outgoing - sent[i]).flatten(0, 1))
            sent[i] = outgoing
        return belief
