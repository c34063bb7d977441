"""The compiled forward and backward passes, as a torch function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralbp.bp.kernels.layout import Tables


class Fused(torch.autograd.Function):
    """Values that a kernel computes from the two weight tables, and which shots they solve.

    The kernels have first derivatives only. A gradient that is to be differentiated again comes
    from `plain`, which computes the same values from the tables in torch operations.
    """

    @staticmethod
    def forward(
        ctx: Any,
        edge_table: Tensor,
        variable_table: Tensor,
        values: Callable[[], tuple[np.ndarray, np.ndarray]],
        gradient: Callable[[np.ndarray], Tables],
        plain: Callable[[list[Tensor]], tuple[Tensor, Tensor]],
    ) -> tuple[Tensor, Tensor]:
        ctx.gradient, ctx.plain = gradient, plain
        ctx.save_for_backward(edge_table, variable_table)
        result, solved = map(torch.from_numpy, values())
        ctx.mark_non_differentiable(solved)
        return result, solved

    @staticmethod
    def backward(ctx: Any, upstream: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():  # create_graph=True
            tables = [
                t if t.requires_grad else t.detach().requires_grad_() for t in ctx.saved_tensors
            ]
            values = ctx.plain(tables)[0].reshape(upstream.shape)
            found = torch.autograd.grad(values, tables, upstream, create_graph=True)
        else:
            found = tuple(map(torch.from_numpy, ctx.gradient(upstream.numpy())))
        return *(gradient.nan_to_num(0, 0, 0) for gradient in found), None, None, None
