"""The unrolled decoder in plain torch operations: any device, any float type."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralbp.bp.kernels.layout import serial_levels
from neuralbp.nn import rule
from neuralbp.nn.rows import TorchRows, index_tensor
from neuralbp.problems.constants import BELIEF_LIMIT
from neuralbp.problems.graph import Graph

#: For each schedule, the step of an iteration in which each variable is updated.
_LEVELS = {"parallel": lambda checks: np.zeros(checks.shape[1], np.int64), "serial": serial_levels}


class _LimitGradient(torch.autograd.Function):
    """The identity, whose gradient is shrunk to a norm of at most `limit` in each shot."""

    @staticmethod
    def forward(ctx: Any, messages: Tensor, beliefs: Tensor, limit: float) -> tuple[Tensor, Tensor]:
        ctx.limit = limit
        return messages.view_as(messages), beliefs.view_as(beliefs)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        messages, beliefs = (gradient.nan_to_num(0, 0, 0) for gradient in gradients)
        squares = messages.square().sum(0) + beliefs.square().sum((0, 1)) + 1e-30
        shrink = (ctx.limit / squares.sqrt()).clamp(max=1)
        return messages * shrink, beliefs * shrink, None


class _Level(torch.nn.Module):
    """Variables that are updated at once, with their edges and those edges' checks."""

    variables: Tensor
    edges: Tensor
    checks: Tensor
    neighbours: Tensor  # (checks, degree) edges, padded
    present: Tensor
    place: Tensor  # of each edge in `neighbours`, flattened
    slot: Tensor  # of each edge among the level's variables

    def __init__(self, graph: Graph, variables: np.ndarray, edges: np.ndarray) -> None:
        super().__init__()
        start = graph.checks.indptr
        checks, row = np.unique(np.searchsorted(start, edges, "right") - 1, return_inverse=True)
        degrees = start[checks + 1] - start[checks]
        offsets = np.arange(degrees.max(initial=1))
        present = offsets < degrees[:, None]
        plane = graph.checks.data[edges].astype(np.int64) - 1
        indices = {
            "variables": variables,
            "edges": edges,
            "checks": checks,
            "neighbours": (start[checks, None] + offsets) * present,
            "place": row * len(offsets) + edges - start[checks][row],
            "slot": plane * len(variables)
            + np.searchsorted(variables, graph.checks.indices[edges]),
        }
        for name, values in indices.items():
            self.register_buffer(name, index_tensor(values), persistent=False)
        self.register_buffer("present", torch.from_numpy(present[..., None]), persistent=False)


def _columns(row: Tensor, sites: Tensor) -> tuple[Tensor, ...]:
    return (row if len(row) == 1 else row[sites]).split(1, dim=1)


def _members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


class PlainUnrolling(torch.nn.Module):
    def __init__(self, graph: Graph, *, schedule: str, min_sum: bool) -> None:
        super().__init__()
        self.min_sum = min_sum
        self._prior = graph.prior  # no buffer, which a cast to float32 would round for good
        self.checks = TorchRows(graph.checks)
        level = _LEVELS[schedule](graph.checks)
        count = int(level.max(initial=0)) + 1
        members = zip(
            _members(level, count), _members(level[graph.checks.indices], count), strict=True
        )
        self.levels: Any = torch.nn.ModuleList(_Level(graph, *member) for member in members)

    def forward(
        self,
        edge_table: Tensor,
        variable_table: Tensor,
        iterations: int,
        syndromes: Tensor,
        carried: Tensor | None,
        gradient_limit: float,
    ) -> tuple[Tensor, Tensor]:
        """(iterations, planes, variables, shots) beliefs, and (iterations, shots) solutions."""
        prior = edge_table.new_tensor(self._prior.T[..., None].copy())
        planes, shots = len(prior), len(syndromes)
        fired = syndromes.T != 0
        syndrome_signs = 1 - 2 * fired.to(prior.dtype)
        messages = rule.collapse(prior).flatten(0, 1)[self.checks.slot].expand(-1, shots)
        beliefs = prior.expand(-1, -1, shots) if carried is None else carried
        edge_rows, variable_rows = edge_table.unbind(), variable_table.unbind()
        history = []
        for t in range(iterations):
            messages, beliefs = _LimitGradient.apply(messages, beliefs, gradient_limit)
            edge_row = edge_rows[min(t, len(edge_rows) - 1)]
            variable_row = variable_rows[min(t, len(variable_rows) - 1)]
            for level in self.levels:
                check_scale, variable_scale, offset, inhibition = _columns(edge_row, level.edges)
                prior_scale, memory = _columns(variable_row, level.variables)
                incoming = messages.index_select(0, level.neighbours.flatten())
                size, sign = (
                    values.flatten(0, 1).index_select(0, level.place)
                    for values in rule.check_update(
                        incoming.unflatten(0, level.neighbours.shape),
                        level.present,
                        syndrome_signs[level.checks],
                        self.min_sum,
                    )
                )
                delta = sign * (size - offset).clamp(min=0) * check_scale
                old = beliefs.index_select(1, level.variables)
                sums = torch.zeros_like(old).flatten(0, 1).index_add(0, level.slot, delta)
                new = prior_scale * prior[:, level.variables] + memory * old
                new = new + rule.anticommuting_sums(sums.view_as(old))
                new = new.clamp(-BELIEF_LIMIT, BELIEF_LIMIT)
                collapsed = rule.collapse(new).flatten(0, 1).index_select(0, level.slot)
                outgoing = (collapsed - inhibition * delta) * variable_scale
                messages = messages.index_copy(0, level.edges, outgoing)
                beliefs = beliefs.index_copy(1, level.variables, new)
            history.append(beliefs)
        stacked = torch.stack(history)
        solved = (self.checks.odd(rule.flips(rule.decide(stacked), planes)) == fired).all(1)
        return stacked, solved
