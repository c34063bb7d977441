"""One leg of a decoder for hardware as a torch module, equal to its twin bit for bit."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack
from torch import Tensor

from neuralbp._jit.simd import LANES
from neuralbp._util.arrays import pauli_parts
from neuralbp.bp.kernels.layout import rows_of
from neuralbp.decoder.decoder import Decoder
from neuralbp.hardware.spec import IN_STEPS, HardwareSpec, Weights
from neuralbp.nn import rule
from neuralbp.nn.adjoint.minima import MINIMA
from neuralbp.nn.hardware.adjoint import Tape, Wiring, record, unwind
from neuralbp.nn.losses import ParityCost
from neuralbp.nn.modules import DecodingModule
from neuralbp.nn.rows import index_tensor
from neuralbp.nn.stopping import Aim, Outcome, Weigh, masks_of, stopping_loss
from neuralbp.nn.weights import Summand, Term
from neuralbp.problems.graph import Graph

#: A noticeable change of each weight, so that one learning rate serves all.
_STEPS = Weights(check_scale=0.5, offset=1.0, prior_shift=3.0, gain=0.5, memory=1.0, dither=1.0)


def _rounded(values: Tensor) -> Tensor:
    return (values.detach() + 0.5).floor() + (values - values.detach())


def _smaller(a: Tensor, b: Tensor) -> Tensor:
    """At a tie, the gradient goes to the second."""
    return torch.where(a < b, a, b)


class IntegerBP(DecodingModule):
    """One leg of `start`. Its weights are real numbers, and rounded wherever they are used.

    Attributes:
        bits: the binary graph that the loss speaks of. A qubit's Z part comes before its X part.
        sharpness: the factor on the beliefs in the loss, as min-sum's have no scale of their own.
    """

    start: HardwareSpec

    def __init__(self, start: HardwareSpec, leg: int = 0, real: Weights | None = None) -> None:
        super().__init__()
        self.start, self.leg, self.iterations = start, leg, start.lengths[leg]
        self.gradient_limit, self.sharpness = 1e12, 1.0
        self._rows = slice(sum(start.lengths[:leg]), sum(start.lengths[: leg + 1]))
        self._real = real or start.arithmetic.real(Weights(*(x[self._rows] for x in start.tables)))
        self.changes = torch.nn.ModuleDict()
        for (name, table), step in zip(self._real._asdict().items(), _STEPS, strict=True):
            own = [np.arange(table.shape[1])] * (table.shape[1] > 1)
            groups = own if name == "dither" and own else [None, *own]
            terms = [
                Term(by_iteration, labels, step)
                for labels in groups
                for by_iteration in (False, True)
            ]
            summands = (Summand(term, self.iterations) for term in terms)
            self.changes[name] = torch.nn.ModuleList(summands)
        graph = start.problem.graph
        self.bits = graph
        if graph.prior.shape[1] == 3:
            checks, logicals = (
                csr_array(hstack(pauli_parts(x))) for x in (graph.checks, graph.logicals)
            )
            self.bits = Graph(checks, logicals, np.zeros((checks.shape[1], 1)))
        self.cost = ParityCost(self.bits)

    def bits_of(self, errors: np.ndarray) -> np.ndarray:
        problem = self.start.problem
        is_paired = problem.graph.prior.shape[1] == 3
        return np.hstack([errors >> 1, errors & 1]) if is_paired else problem.to_graph(errors)

    def integers(self) -> Weights:
        """Whole numbers, as tensors with gradients."""
        arithmetic, tables = self.start.arithmetic, []
        for name, start in self._real._asdict().items():
            first, *others = (summand() for summand in self.changes[name])  # type: ignore[attr-defined]
            steps = sum(others, first + first.new_tensor(start)) * arithmetic.steps_of(name)
            within = steps.detach().clamp(*arithmetic.range_of(name))
            tables.append(_rounded(within + (steps - steps.detach())))
        return Weights(*tables)

    def definition(self) -> HardwareSpec:
        tables = Weights(*(table.copy() for table in self.start.tables))
        for table, learned in zip(tables, self.integers(), strict=True):
            table[self._rows] = learned.detach().cpu().numpy()
        return replace(self.start, tables=tables)

    def freeze(self) -> Decoder:
        return Decoder(self.definition())

    def forward(self, syndromes: ArrayLike, carried: np.ndarray | None = None) -> Tensor:
        """(iterations, planes, variables, shots) beliefs in steps, in plain torch.

        Args:
            carried: (shots, variables, planes) the beliefs that the leg before ended with.
        """
        spec, graph, w = self.start, self.start.problem.graph, self._weights(0)
        like, planes = w.gain, graph.prior.shape[1]
        limit, top = spec.arithmetic.message_limit, spec.arithmetic.belief_limit
        fired = spec.problem.graph_syndromes(spec.problem.as_syndromes(syndromes))
        signs, (start, slot) = 1 - 2 * like.new_tensor(fired.T), rows_of(graph.checks)
        degrees = np.diff(start.astype(np.int64))[:, None]
        present = np.arange(degrees.max(initial=1)) < degrees
        edges = (start[:-1, None] + np.arange(present.shape[1])) * present
        slots, kind, colour = (
            index_tensor(x).to(like.device) for x in (slot[edges], *spec.classes[:2])
        )
        mask = torch.from_numpy(present[..., None]).to(like.device)
        priors = like.new_tensor(spec.integer_priors.T) + w.prior_shift[:, None, kind]
        priors = priors.clamp(-top, top)[..., None]
        shown, history = self.shown(priors[0]).expand(-1, -1, len(fired)), []
        beliefs, sent = (
            priors[0] if carried is None else like.new_tensor(carried.T),
            like.new_zeros(()),
        )
        for t, prior in enumerate(priors):
            size, sign = rule.check_update(shown.flatten(0, 1)[slots] - sent, mask, signs, True)
            size = (size.clamp(max=limit) - w.offset[t]).clamp(min=0) * w.check_scale[t]
            sent = _rounded(size).clamp(max=limit) * sign * mask
            totals = like.new_zeros(planes * len(kind), len(fired))
            totals = totals.index_add(0, slots.flatten(), sent.flatten(0, 1)).view(
                planes, len(kind), -1
            )
            memory = (w.memory[t, kind] + w.dither[t, colour]).clamp(-1, self._wiring.highest)
            bias = prior + _rounded(memory[:, None] * (beliefs - prior))
            beliefs = bias + _rounded(w.gain[t, kind, None] * rule.anticommuting_sums(totals))
            history.append(beliefs := beliefs.clamp(-top, top))
            shown = self.shown(beliefs)
        return torch.stack(history)

    def shown(self, beliefs: Tensor) -> Tensor:
        """What the checks read of (..., planes, variables, shots) beliefs."""
        if beliefs.shape[-3] == 1:
            return beliefs
        others, top = (
            _smaller(beliefs.roll(-1, -3), beliefs.roll(-2, -3)),
            self._wiring.belief_limit,
        )
        return (others - _smaller(beliefs, beliefs.new_zeros(()))).clamp(-top, top)

    def outcome(
        self,
        syndromes: np.ndarray,
        aim: Aim,
        weigh: Weigh,
        carried: np.ndarray | None = None,
        turn: int = 0,
    ) -> Outcome:
        """By the compiled passes. `turn` is that of the colours, in a leg that repeats."""
        table = torch.cat(self._weights(turn), 1).float().cpu()
        unit = self.sharpness / self.start.arithmetic.resolution
        fired = self.start.problem.graph_syndromes(syndromes)
        inputs = table.detach().numpy(), fired, carried, float(self.gradient_limit)
        recorder = _Recorder(self._wiring._replace(unit=unit), *inputs)
        self._require_memory(4 * LANES * sum(recorder.sizes))
        return stopping_loss([table], recorder, len(syndromes), self.cost, aim, weigh)

    def _weights(self, turn: int) -> Weights:
        one, integers = self.start.arithmetic.one, self.integers()
        tables = {k: x if k in IN_STEPS else x / one for k, x in integers._asdict().items()}
        return Weights(**tables | {"dither": tables["dither"].roll(-turn, 1)})

    @cached_property
    def _wiring(self) -> Wiring:
        spec, graph, arithmetic = self.start, self.start.problem.graph, self.start.arithmetic
        check_start, slot = rows_of(graph.checks)
        return Wiring(
            graph.prior.shape[0],
            graph.prior.shape[1],
            check_start,
            slot,
            spec.integer_priors.T.astype(np.float32).flatten(),
            spec.classes[0].astype(np.int32),
            spec.classes[1].astype(np.int32),
            kinds=len(spec.classes.traits),
            message_limit=float(arithmetic.message_limit),
            belief_limit=float(arithmetic.belief_limit),
            highest=1 - 1 / arithmetic.one,
            unit=1.0,
        )


class _Recorder:
    def __init__(
        self,
        wiring: Wiring,
        weights: np.ndarray,
        fired: np.ndarray,
        carried: np.ndarray | None,
        limit: float,
    ) -> None:
        self._wiring, self._weights, self._fired = wiring, weights, fired
        self._carried, self._limit = carried, limit
        self.iterations, self.bits = len(weights), min(wiring.planes, 2) * wiring.variables
        edges, slots, rows = len(wiring.slot), len(wiring.prior), self.iterations
        degree = int(np.diff(wiring.check_start).max(initial=0))
        self.sizes = [(rows + 1) * edges, (rows + 1) * slots, rows * slots]
        self.sizes += [rows * MINIMA * fired.shape[1], slots, degree, edges, slots, slots]
        self.sizes += [weights.shape[1]]

    def _tape(self, arrays: list[np.ndarray]) -> Tape:
        rows = [self.iterations + more for more in (1, 1, 0, 0)]
        return Tape(*(x.reshape(n, -1) for x, n in zip(arrays, rows, strict=False)), *arrays[4:])

    def record(self, block: np.ndarray, tape: list[np.ndarray], llrs: np.ndarray) -> np.ndarray:
        own, solved = self._tape(tape), np.empty(self.iterations, np.int64)
        if self._carried is not None:
            first = own.beliefs[0].reshape(-1, LANES)
            first[:] = 0
            first[:, : len(block)] = self._carried[block].T.reshape(-1, len(block))
        inputs = masks_of(self._fired[block]), 2 ** len(block) - 1, self._carried is not None
        flipped = np.empty(len(self._wiring.prior), np.uint16)
        return solved[: record(self._wiring, self._weights, *inputs, own, flipped, llrs, solved)]

    def unwind(
        self,
        block: np.ndarray,
        tape: list[np.ndarray],
        llrs: np.ndarray,
        seeds: np.ndarray,
        out: list[np.ndarray],
    ) -> None:
        carried = self._carried is not None
        unwind(self._wiring, self._weights, carried, self._tape(tape), seeds, self._limit, out[0])
