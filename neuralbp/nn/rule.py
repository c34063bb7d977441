"""The node updates as pure torch functions. Shots are the last axis."""

import math

import torch
from torch import Tensor

from neuralbp.problems.constants import MIN_SUM_LIMIT, SUM_PRODUCT_LIMIT

_SMALLEST_LLR = 1e-12
_SATURATED_PHI = 2 * math.exp(-SUM_PRODUCT_LIMIT)


def collapse(beliefs: Tensor) -> Tensor:
    """L_S for each S, from (..., 1 or 3 planes, variables, shots) beliefs."""
    if beliefs.shape[-3] == 1:
        return beliefs
    others = torch.logaddexp(-beliefs.roll(1, -3), -beliefs.roll(2, -3))
    return torch.logaddexp(-beliefs, beliefs.new_zeros(())) - others


def signs(llr: Tensor) -> Tensor:
    """±1, where zero counts as positive."""
    return 1 - 2 * (llr < 0).to(llr.dtype)


def phi(size: Tensor) -> Tensor:
    """−ln tanh(x/2), its own inverse, in a form that stays accurate for large x."""
    return torch.log1p(2 / torch.expm1(size))


def _exclusive(values: Tensor, min_sum: bool) -> Tensor:
    """For each entry along axis 1, the sum or the minimum of the others."""
    if min_sum:
        limit = torch.full_like(values[:, :1], MIN_SUM_LIMIT)
        least, place = torch.cat([values, limit], 1).min(1, keepdim=True)
        own = torch.arange(values.shape[1], device=values.device)[:, None] == place
        return torch.where(own, values.masked_fill(own, MIN_SUM_LIMIT).min(1, True).values, least)
    # Subtracting each term from the total would cancel the small terms, which matter most.
    zero = torch.zeros_like(values[:, :1])
    before = torch.cat([zero, values[:, :-1]], 1).cumsum(1)
    return before + torch.cat([values[:, 1:], zero], 1).flip(1).cumsum(1).flip(1)


def check_update(
    incoming: Tensor, present: Tensor, syndrome_signs: Tensor, min_sum: bool
) -> tuple[Tensor, Tensor]:
    """|δ| and its sign, from (checks, degree, shots) messages padded where not `present`."""
    sign = torch.where(present, signs(incoming), 1)
    size = incoming * sign
    if min_sum:
        size = _exclusive(torch.where(present, size.clamp(max=MIN_SUM_LIMIT), MIN_SUM_LIMIT), True)
    else:
        terms = phi(size.clamp(_SMALLEST_LLR, SUM_PRODUCT_LIMIT)) * present
        size = phi(_exclusive(terms, False).clamp(_SATURATED_PHI, SUM_PRODUCT_LIMIT))
    return size, sign * sign.prod(1, keepdim=True) * syndrome_signs[:, None]


def anticommuting_sums(by_pauli: Tensor) -> Tensor:
    """For each belief, the sum of the planes that act on it."""
    return by_pauli if len(by_pauli) == 1 else by_pauli.roll(1, 0) + by_pauli.roll(2, 0)


def decide(beliefs: Tensor) -> Tensor:
    """uint8 errors from (..., planes, variables, shots) beliefs."""
    lowest, plane = beliefs.detach().min(-3)
    return torch.where(lowest > 0, 0, plane + 1).to(torch.uint8)


def flips(errors: Tensor, planes: int) -> Tensor:
    """(..., slots, shots) bool: whether (..., variables, shots) errors flip each slot."""
    if planes == 1:
        return errors != 0
    return torch.cat([(errors != 0) & (errors != pauli) for pauli in (1, 2, 3)], -2)
