"""A loss that fits early stopping.

The *cost* of an iteration sums (1 − P^q) / q over the bits of a target error (the X and Z part of
each qubit), and optionally over the observables. P is the probability, were the beliefs
independent, of getting that bit or observable right.

A shot's *loss* sums ln(1 + cost) over the iterations that the decoder would really run, each
weighted by how late it is. A shot thus stops paying once it is solved, and a hopeless one cannot
dominate. Degeneracy is in the choice of target: training passes the error that is equivalent to the
true one and nearest to the decoder's answer.
"""

import numpy as np
import torch
from scipy.sparse import csr_array, identity, vstack
from torch import Tensor

from neuralbp.bp.kernels.layout import rows_of
from neuralbp.nn import rule
from neuralbp.nn.adjoint.parity_cost import Target
from neuralbp.nn.rows import TorchRows
from neuralbp.problems.constants import SUM_PRODUCT_LIMIT
from neuralbp.problems.graph import Graph
from neuralbp.problems.sampling import columns_of


class ParityCost(torch.nn.Module):
    """Each iteration's cost on one graph.

    Args:
        tolerance: q. Near 0 the cost is the cross-entropy; at 1, the expected number of mistakes.
        observables: the weight of each observable's row, beside 1 for each bit's.
    """

    def __init__(
        self,
        graph: Graph,
        *,
        tolerance: float = 0.3,
        observables: float = 0.0,
    ) -> None:
        super().__init__()
        count, planes = graph.prior.shape
        bits = [pauli * identity(count, dtype=np.uint8) for pauli in range(1, min(planes, 2) + 1)]
        matrix = csr_array(vstack(bits + [graph.logicals] * (observables > 0)))
        weights = np.ones(matrix.shape[0], np.float32)
        weights[count * len(bits) :] = observables
        has_y = bool((matrix.data == 3).any())
        self.rows = TorchRows(matrix)
        self.columns = columns_of(matrix, quaternary=planes == 3)
        shape = (float(tolerance), count, planes, has_y)
        self.target = Target(rows_of(matrix), weights, *shape)

    def forward(self, beliefs: Tensor, errors: Tensor) -> Tensor:
        """(iterations, shots) costs of (iterations, planes, variables, shots) beliefs."""
        llr = rule.collapse(beliefs).flatten(1, 2)
        size = llr * rule.signs(llr)
        # A saturated belief that is wrong must still feel the gradient.
        size = size + (size.clamp(1e-6, SUM_PRODUCT_LIMIT) - size).detach()
        doubt = self.rows.sums(rule.phi(size)).clamp(min=2e-18)
        wrong = self.rows.odd((llr < 0) ^ rule.flips(errors.T, self.target.planes))
        flip = -torch.expm1(-doubt) / 2
        tolerance = self.target.tolerance
        costs = (1 - torch.where(wrong, flip, 1 - flip) ** tolerance) / tolerance
        return (costs * costs.new_tensor(self.target.row_weights)[:, None]).sum(1)


def early_stopping_loss(costs: Tensor, solved: Tensor, lateness: float = 1.0) -> Tensor:
    """(shots,) losses, from (iterations, shots) costs and whether the decision has the syndrome."""
    running = solved.cumsum(0) == solved
    weights = (
        torch.arange(1, len(costs) + 1, device=costs.device)[:, None] / len(costs)
    ) ** lateness
    return (costs.log1p() * running * weights).sum(0) * (3 * (lateness + 1) / len(costs))


def solution_loss(costs: Tensor, solved: Tensor) -> Tensor:
    """(shots,) ln(1 + cost) at each shot's first solution, and 0 if it has none."""
    return (costs.log1p() * (solved & (solved.cumsum(0) == 1))).sum(0)


def shot_losses(
    costs: Tensor, solved: Tensor, failed: np.ndarray, lateness: float, wrong_solutions: float
) -> Tensor:
    """`early_stopping_loss`, and so much more for the solution of a shot that `failed`."""
    losses = early_stopping_loss(costs, solved, lateness)
    if not wrong_solutions:
        return losses
    return losses + costs.new_tensor(wrong_solutions * failed) * solution_loss(costs, solved)


def nearest_loss(costs: Tensor, solved: Tensor, power: float) -> Tensor:
    """(shots,) a soft minimum of ln(1 + cost) over the iterations that run.

    One right iteration is enough. A sum over all of them would teach a decoder to stand still.
    """
    logs = costs.log1p().masked_fill(solved.cumsum(0) != solved, torch.inf)
    return -(-power * logs).logsumexp(0) / power
