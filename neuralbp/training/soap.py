"""SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbasis of the gradients' covariance.

The weights trade off along narrow valleys, both with each other and from one iteration to the
next. Adam scales each value's step by its noise, which comes from the steep sides, and so creeps
along the floor. In the eigenbasis the floor is an axis of its own.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _SQUARES, _COVARIANCE = 0.9, 0.98, 0.99  # what each running mean keeps in a step
_STEPS_PER_BASIS = 10
_LONGEST_AXIS = 256  # a longer one is not rotated: its covariance is slow, and mostly noise
_DAMPING = 1e-4  # of the mean square, so that a direction without gradient stays put


def _rotated(values: Tensor, bases: dict[int, Tensor], *, back: bool = False) -> Tensor:
    for axis, basis in bases.items():
        values = (values.movedim(axis, -1) @ (basis.T if back else basis)).movedim(-1, axis)
    return values


def _renew_bases(state: dict[str, Any], gradient: Tensor) -> None:
    for axis, length in enumerate(gradient.shape):
        if 1 < length <= _LONGEST_AXIS:
            rows = gradient.movedim(axis, 0).flatten(1)
            covariance = _COVARIANCE * state["covariances"].get(axis, 0) + rows @ rows.T
            state["covariances"][axis] = covariance
            if state["steps"] % _STEPS_PER_BASIS == 0:
                vectors = torch.linalg.eigh(covariance.cpu().double()).eigenvectors
                state["bases"][axis] = vectors.to(gradient).contiguous()


class Soap(torch.optim.Optimizer):
    """The parameters of a group have one shape. They are stacked, and each axis gets a basis."""

    def __init__(self, groups: Iterable[Sequence[Tensor]], lr: float = 0.01) -> None:
        super().__init__([{"params": list(group)} for group in groups], {"lr": lr})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                moves = self._moves(group["params"])
                for parameter, move in zip(group["params"], moves, strict=True):
                    parameter.sub_(move, alpha=group["lr"])
        return loss

    def _moves(self, parameters: list[Tensor]) -> Tensor:
        parts = [torch.zeros_like(p) if p.grad is None else p.grad for p in parameters]
        gradient, state = torch.stack(parts).nan_to_num(0, 0, 0), self.state[parameters[0]]
        if not state:
            state.update(steps=0, covariances={}, bases={})
            state.update(mean=torch.zeros_like(gradient), squares=torch.zeros_like(gradient))
        _renew_bases(state, gradient)
        state["steps"] += 1
        state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        state["squares"].lerp_(_rotated(gradient, state["bases"]).square(), 1 - _SQUARES)
        squares = state["squares"] / (1 - _SQUARES ** state["steps"])
        noise = (squares + _DAMPING * squares.mean()).sqrt() + 1e-12
        # Just after a change of basis the squares are stale, and may be far too small.
        moves = (_rotated(state["mean"], state["bases"]) / noise).clamp(-1, 1)
        return _rotated(moves, state["bases"], back=True)
