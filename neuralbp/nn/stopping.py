"""The loss of a decoder that stops at its first solution, and its gradient, in one pass.

A block's target may depend on where its decoder ended, so the tape is kept until the way back.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from neuralbp._jit.simd import LANES
from neuralbp._jit.workspace import vectors
from neuralbp._util.threads import map_threads
from neuralbp.nn.adjoint.parity_cost import fill_costs, fill_seeds
from neuralbp.nn.losses import ParityCost
from neuralbp.problems.sampling import parities

#: From shots, their last (shots, bits) decisions and which of those solve: the target bits, and
#: which shots failed.
Aim = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
#: From (iterations, shots) costs and solutions, and which shots failed: (shots,) losses.
Weigh = Callable[[Tensor, Tensor, np.ndarray], Tensor]


class Recorder(Protocol):
    """Compiled passes over blocks of one batch, under one set of weights."""

    iterations: int
    bits: int
    #: The vectors of each array of its tape.
    sizes: list[int]

    def record(self, block: np.ndarray, tape: list[np.ndarray], llrs: np.ndarray) -> np.ndarray:
        """Fill the bits' LLRs until all are solved. Return each iteration's solved lanes."""

    def unwind(
        self,
        block: np.ndarray,
        tape: list[np.ndarray],
        llrs: np.ndarray,
        seeds: np.ndarray,
        out: list[np.ndarray],
    ) -> None:
        """Add the gradient for the adjoints of those LLRs."""


class Outcome(NamedTuple):
    """The sum of the losses, and by shot whether it failed and its iterations."""

    loss: Tensor
    failed: np.ndarray
    iterations: np.ndarray


def masks_of(bits: np.ndarray) -> np.ndarray:
    """From (lanes, columns) bits, a lane mask for each column."""
    return np.asarray((1 << np.arange(len(bits), dtype=np.uint16)) @ bits, np.uint16)


def stopping_loss(
    tables: Sequence[Tensor],
    recorder: Recorder,
    shots: int,
    cost: ParityCost,
    aim: Aim,
    weigh: Weigh,
) -> Outcome:
    """Its loss has first derivatives in the `tables`, which are those of the recorder."""
    blocks = np.split(np.arange(shots), range(LANES, shots, LANES)) if shots else []
    failed, taken = np.zeros(shots, np.bool_), np.zeros(shots, np.int64)
    sizes = [*recorder.sizes, *[recorder.iterations * recorder.bits] * 2, 2 * recorder.bits]

    def work(block: np.ndarray) -> tuple[float, list[np.ndarray]]:
        gradients, lanes = [np.zeros(x.shape, np.float32) for x in tables], np.arange(len(block))
        with vectors(sum(sizes)) as memory, torch.enable_grad():
            *tape, llrs, seeds, scratch = np.split(memory, np.cumsum(sizes[:-1]) * LANES)
            llrs, seeds = (each.reshape(recorder.iterations, -1) for each in (llrs, seeds))
            masks = recorder.record(block, tape, llrs)
            done, solved = len(masks), np.zeros((recorder.iterations, len(block)), np.bool_)
            solved[:done] = masks[:, None] >> lanes & 1
            last = np.where(solved.any(axis=0), solved.argmax(axis=0), done - 1)
            decisions = llrs.reshape(len(llrs), -1, LANES)[last, :, lanes] < 0
            ended = np.asarray(solved.any(axis=0))
            targets, failed[block] = aim(block, decisions.view(np.uint8), ended)
            inputs = cost.target, masks_of(parities(cost.columns, targets)), llrs[:done], scratch
            fill_costs(*inputs, values := np.zeros((recorder.iterations, LANES), np.float32))
            costs, taken[block] = torch.from_numpy(values).requires_grad_(), last + 1
            loss = weigh(costs[:, : len(block)], torch.from_numpy(solved), failed[block]).sum()
            fill_seeds(*inputs, torch.autograd.grad(loss, costs)[0].contiguous().numpy(), seeds)
            recorder.unwind(block, tape, llrs, seeds[:done], gradients)
        return loss.item(), gradients

    loss = torch.stack([0 * table.sum() for table in tables]).sum()
    for value, gradients in map_threads(work, blocks, torch.get_num_threads()):
        for table, gradient in zip(tables, map(np.nan_to_num, gradients), strict=True):
            loss = loss + ((table - table.detach()) * torch.from_numpy(gradient)).sum()
        loss = loss + value
    return Outcome(loss, failed, taken)
