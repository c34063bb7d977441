"""A loss that fits early stopping and degeneracy.

The *cost* of an iteration is the negative log-probability, were the beliefs independent, that the
correction agrees with the error on each of a set of rows. With the checks and the logicals as rows,
errors that differ by a stabilizer cost the same. A shot's *loss* is a soft minimum of
ln(1 + cost) over the iterations that the decoder would really run.
"""

import numpy as np
import torch
from scipy.sparse import csr_array, identity, vstack
from torch import Tensor

from neuralbp.constants import SUM_PRODUCT_LIMIT
from neuralbp.kernels.layout import rows_of
from neuralbp.kernels.parity_cost import Target
from neuralbp.kernels.sampling import columns_of
from neuralbp.nn import rule
from neuralbp.nn.rows import TorchRows
from neuralbp.problem import Graph


class ParityCost(torch.nn.Module):
    """The cost on one graph. Each kind of row has a weight, and beliefs are scaled by `sharpness`."""

    def __init__(
        self,
        graph: Graph,
        *,
        checks: float = 1.0,
        logicals: float = 1.0,
        bits: float = 0.0,
        sharpness: float = 1.0,
    ) -> None:
        super().__init__()
        count, planes = graph.prior.shape
        own = [pauli * identity(count, dtype=np.uint8) for pauli in range(1, min(planes, 2) + 1)]
        kinds = [(graph.checks, checks), (graph.logicals, logicals), (vstack(own), bits)]
        kinds = [(rows, weight) for rows, weight in kinds if weight > 0]
        if not kinds:
            raise ValueError("The loss needs a positive weight on checks, logicals or bits.")
        matrix = csr_array(vstack([rows for rows, _ in kinds]))
        weights = np.concatenate([np.full(rows.shape[0], w, np.float32) for rows, w in kinds])
        has_y = bool((matrix.data == 3).any())
        self.rows = TorchRows(matrix)
        self.columns = columns_of(matrix, quaternary=planes == 3)
        self.target = Target(rows_of(matrix), weights, float(sharpness), count, planes, has_y)

    def forward(self, beliefs: Tensor, errors: Tensor) -> Tensor:
        """(iterations, shots) costs of (iterations, planes, variables, shots) beliefs."""
        llr = rule.collapse(beliefs).flatten(1, 2) * self.target.sharpness
        size = llr * rule.signs(llr)
        # A saturated belief that is wrong must still feel the gradient.
        size = size + (size.clamp(1e-6, SUM_PRODUCT_LIMIT) - size).detach()
        doubt = self.rows.sums(rule.phi(size)).clamp(min=2e-18)
        wrong = self.rows.odd((llr < 0) ^ rule.flips(errors.T, self.target.planes))
        flip = -torch.expm1(-doubt) / 2
        costs = -torch.where(wrong, flip, 1 - flip).log()
        return (costs * costs.new_tensor(self.target.row_weights)[:, None]).sum(1)


def early_stopping_loss(costs: Tensor, solved: Tensor, softness: float = 0.3) -> Tensor:
    """(shots,) losses, from (iterations, shots) costs and whether the decision has the syndrome."""
    stopped = (solved.cumsum(0) - solved.long()) > 0
    scores = costs.log1p().masked_fill(stopped, torch.inf)
    return -softness * torch.logsumexp(-scores / softness, 0)
