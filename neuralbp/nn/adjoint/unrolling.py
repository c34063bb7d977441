"""Forward and backward passes over a batch, block by block.

Nothing is kept between the two: the backward pass records each block again. That costs a quarter
more arithmetic, but memory is one tape per thread, whatever the batch size.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from neuralbp._jit.compiling import kernel
from neuralbp._jit.simd import LANES, item, store
from neuralbp._jit.workspace import vectors
from neuralbp._util.threads import map_threads
from neuralbp.bp.kernels.batch import gather_masks
from neuralbp.bp.kernels.float32.blocks import start_beliefs
from neuralbp.bp.kernels.float32.serial import GROUP_SCRATCH, sweep
from neuralbp.bp.kernels.float32.variables import satisfied_lanes
from neuralbp.bp.kernels.layout import Layout, Tables
from neuralbp.nn.adjoint.parity_cost import Target, fill_costs, fill_seeds
from neuralbp.nn.adjoint.sweep import Adjoints, Tape, backpropagate

#: The schedules that have an adjoint. Any other is trained through plain torch.
DIFFERENTIATED = ("parallel", "serial")
_LANE_BITS = 1 << np.arange(LANES)


@kernel
def _record(
    layout: Layout,
    tables: Tables,
    iterations: int,
    stop_early: bool,
    syndromes: np.ndarray,
    carried: np.ndarray,
    shots: np.ndarray,
    tape: Tape,
) -> int:
    """Fill the tape, and return the number of iterations on it."""
    gather_masks(syndromes, shots, tape.syndrome)
    start_beliefs(layout, layout.prior, carried, shots, tape.beliefs[0])
    for k in range(len(layout.sweep.check)):
        store(tape.messages, k, item(layout.sweep.first_message, k))
    lanes = unsolved = (1 << len(shots)) - 1
    for t in range(iterations):
        sweep(
            layout, layout.prior, tables, t, tape.syndrome, tape.messages[t], tape.messages[t + 1],
            tape.beliefs[t], tape.beliefs[t + 1], tape.flips, tape.running, tape.scratch,
        )  # fmt: skip
        tape.solved[t] = satisfied_lanes(layout.checks, tape.flips, tape.syndrome, lanes)
        unsolved &= ~tape.solved[t]
        if stop_early and unsolved == 0:
            return t + 1
    return iterations


@kernel
def _masks(bits: np.ndarray, shots: np.ndarray, masks: np.ndarray) -> None:
    gather_masks(bits, shots, masks)


def _sizes(layout: Layout, iterations: int) -> list[int]:
    edges, slots, checks = len(layout.sweep.check), len(layout.prior), len(layout.checks.start) - 1
    scratch = max(GROUP_SCRATCH + 3 * layout.widest, 2 * slots)
    tape = [(iterations + 1) * edges, (iterations + 1) * slots, checks, scratch]
    return [*tape, iterations * slots, edges, slots, edges, edges]


def bytes_per_thread(layout: Layout, iterations: int) -> int:
    return 4 * LANES * sum(_sizes(layout, iterations))


@dataclass(frozen=True)
class Unrolling:
    """One batch under one set of weights. `carried` is (shots or 0, slots) starting beliefs."""

    layout: Layout
    tables: Tables
    iterations: int
    syndromes: np.ndarray
    carried: np.ndarray
    gradient_limit: float
    threads: int

    def beliefs(self) -> tuple[np.ndarray, np.ndarray]:
        """(iterations, slots, shots) beliefs, and (iterations, shots) whether they solve."""
        shots, slots = len(self.syndromes), len(self.layout.prior)
        beliefs = np.empty((self.iterations, slots, shots), np.float32)
        solved = np.empty((self.iterations, shots), np.bool_)

        def visit(part: int, block: np.ndarray, tape: Tape, _: Adjoints) -> None:
            self._record(block, tape, self.iterations, stop_early=False)
            lanes = tape.beliefs[1:].reshape(self.iterations, slots, LANES)
            beliefs[..., block[0] : block[-1] + 1] = lanes[..., : len(block)]
            solved[:, block] = tape.solved[:, None] & _LANE_BITS[: len(block)]

        self._for_blocks(np.arange(shots), visit)
        return beliefs, solved

    def beliefs_gradient(self, upstream: np.ndarray) -> Tables:
        def seed(block: np.ndarray, tape: Tape, adjoints: Adjoints) -> int:
            self._record(block, tape, self.iterations, stop_early=False)
            seeds = adjoints.seeds.reshape(self.iterations, -1, LANES)
            seeds[..., : len(block)] = upstream[..., block[0] : block[-1] + 1]
            seeds[..., len(block) :] = 0
            return self.iterations

        return self._gradient(np.arange(len(self.syndromes)), seed)

    def costs(self, target: Target, parities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(iterations, shots) costs and solutions, meaningful up to each shot's first solution."""
        costs = np.zeros((self.iterations, len(self.syndromes)), np.float32)
        solved = np.zeros(costs.shape, np.bool_)

        def visit(part: int, block: np.ndarray, tape: Tape, _: Adjoints) -> None:
            done = self._record(block, tape, self.iterations, stop_early=True)
            out = np.empty((done, LANES), np.float32)
            fill_costs(
                target, _masks_of(parities, block), tape.beliefs[1 : done + 1], tape.scratch, out
            )
            costs[:done, block] = out[:, : len(block)]
            solved[:done, block] = tape.solved[:done, None] & _LANE_BITS[: len(block)]

        self._for_blocks(np.arange(len(self.syndromes)), visit)
        return costs, solved

    def costs_gradient(self, target: Target, parities: np.ndarray, upstream: np.ndarray) -> Tables:
        # Shots that need equally many iterations share a block.
        needed = ((upstream != 0) * np.arange(1, self.iterations + 1)[:, None]).max(axis=0)
        order = np.argsort(-needed, kind="stable")[: np.count_nonzero(needed)]

        def seed(block: np.ndarray, tape: Tape, adjoints: Adjoints) -> int:
            done = self._record(block, tape, int(needed[block[0]]), stop_early=False)
            weights = np.zeros((done, LANES), np.float32)
            weights[:, : len(block)] = upstream[:done, block]
            masks, beliefs = _masks_of(parities, block), tape.beliefs[1 : done + 1]
            fill_seeds(target, masks, beliefs, tape.scratch, weights, adjoints.seeds)
            return done

        return self._gradient(order, seed)

    def _record(self, block: np.ndarray, tape: Tape, iterations: int, *, stop_early: bool) -> int:
        inputs = (self.syndromes, self.carried, block)
        return int(_record(self.layout, self.tables, iterations, stop_early, *inputs, tape))

    def _gradient(
        self, shots: np.ndarray, seed: Callable[[np.ndarray, Tape, Adjoints], int]
    ) -> Tables:
        parts = [Tables(*map(np.zeros_like, self.tables)) for _ in range(self._parts(shots))]

        def visit(part: int, block: np.ndarray, tape: Tape, adjoints: Adjoints) -> None:
            done = seed(block, tape, adjoints)
            limit = float(self.gradient_limit)
            backpropagate(self.layout, self.tables, done, tape, adjoints, limit, parts[part])

        self._for_blocks(shots, visit)
        for part in parts[1:]:
            for total, gradient in zip(parts[0], part, strict=True):
                total += gradient
        return parts[0]

    def _parts(self, shots: np.ndarray) -> int:
        return max(min(self.threads, -(-len(shots) // LANES)), 1)

    def _for_blocks(
        self, shots: np.ndarray, visit: Callable[[int, np.ndarray, Tape, Adjoints], None]
    ) -> None:
        parts = self._parts(shots)

        def work(part: int) -> None:
            with self._memory() as (tape, adjoints):
                for start in range(part * LANES, len(shots), parts * LANES):
                    visit(part, shots[start : start + LANES], tape, adjoints)

        map_threads(work, range(parts), parts)

    @contextmanager
    def _memory(self) -> Iterator[tuple[Tape, Adjoints]]:
        steps, sizes = self.iterations, _sizes(self.layout, self.iterations)
        with vectors(sum(sizes)) as memory:
            messages, beliefs, running, scratch, seeds, *rest = np.split(
                memory, np.cumsum(sizes[:-1]) * LANES
            )
            tape = Tape(
                syndrome=np.empty(self.syndromes.shape[1], np.uint16),
                messages=messages.reshape(steps + 1, -1),
                beliefs=beliefs.reshape(steps + 1, -1),
                solved=np.empty(steps, np.int64),
                flips=np.empty(len(self.layout.prior), np.uint16),
                running=running,
                scratch=scratch,
            )
            yield tape, Adjoints(seeds.reshape(steps, -1), *rest)


def _masks_of(parities: np.ndarray, block: np.ndarray) -> np.ndarray:
    masks = np.empty(parities.shape[1], np.uint16)
    _masks(parities, block, masks)
    return masks
