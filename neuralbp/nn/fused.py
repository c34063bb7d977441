"""The compiled forward and backward passes, as a torch function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from neuralbp.kernels.layout import Tables


class Fused(torch.autograd.Function):
    """Values that a kernel computes from the two weight tables, and which shots they solve."""

    @staticmethod
    def forward(
        ctx: Any,
        edge_table: Tensor,
        variable_table: Tensor,
        values: Callable[[], tuple[np.ndarray, np.ndarray]],
        gradient: Callable[[np.ndarray], Tables],
    ) -> tuple[Tensor, Tensor]:
        ctx.gradient = gradient
        result, solved = map(torch.from_numpy, values())
        ctx.mark_non_differentiable(solved)
        return result, solved

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor, _: Tensor) -> tuple[Tensor, Tensor, None, None]:
        edge, variable = map(torch.from_numpy, ctx.gradient(upstream.numpy()))
        return edge.nan_to_num_(0, 0, 0), variable.nan_to_num_(0, 0, 0), None, None
