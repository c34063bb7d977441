"""BP2 and BP4 as trainable torch modules."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neuralbp._util.arrays import MatrixLike, as_symbols
from neuralbp._util.limits import MAX_TRAINING_BYTES, require_at_most
from neuralbp.bp.kernels.layout import Tables, edge_columns, layout_of, variable_columns
from neuralbp.bp.options import DecoderOptions, configure_for_user
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import Leg
from neuralbp.decoder.decoder import Decoder
from neuralbp.engines.protocols import Spec
from neuralbp.nn.adjoint.unrolling import DIFFERENTIATED, Unrolling, bytes_per_thread
from neuralbp.nn.autograd import PlainUnrolling
from neuralbp.nn.fused import Fused
from neuralbp.nn.losses import ParityCost, early_stopping_loss
from neuralbp.nn.weights import Term, Weight, plain_terms
from neuralbp.problems.codes.code import Code
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import Columns, Sampler, columns_of, parities

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import CircuitOrModel

_PLAIN_VALUES_PER_EDGE = 20  # tensors that autograd keeps for each edge, shot and iteration


class Output(NamedTuple):
    """All iterations of a batch. A frozen decoder stops at a shot's first `converged` one.

    Attributes:
        llr: (iterations, shots, ...) beliefs, each shaped like those of `Result.llr`.
        converged: (iterations, shots) whether that iteration's decision has the syndrome.

    Example:
        >>> llr, converged = BP2([[1, 1, 0], [0, 1, 1]], error_rate=0.1, max_iter=4)([[1, 0]])
        >>> (llr[-1] < 0).tolist(), converged[-1].tolist()
        ([[True, False, False]], [True])
    """

    llr: Tensor
    converged: Tensor


class DecodingModule(torch.nn.Module):
    """What the modules share: the errors of their `start`'s problem, and their syndromes."""

    start: Spec

    def sample(self, shots: int, *, seed: int) -> Tensor:
        """Draw errors from the channel.

        Args:
            shots: how many.
            seed: the same seed gives the same errors.

        Returns:
            (shots, N) uint8 on the columns of `Decoder.checks`: Paulis for a code, or else bits.

        Example:
            >>> tuple(BP4(Code.named("five_qubit"), error_rate=0.1).sample(8, seed=0).shape)
            (8, 5)
        """
        sampler = Sampler(self.start.problem.channel)
        return torch.from_numpy(sampler(shots, np.random.SeedSequence(seed)))

    def syndromes(self, errors: ArrayLike) -> Tensor:
        """The checks or detectors that errors fire.

        Args:
            errors: (shots, N), as `sample` gives them.

        Returns:
            (shots, M) uint8 bits.

        Example:
            >>> BP4(Code.named("five_qubit"), error_rate=0.1).syndromes([[0, 0, 0, 3, 0]]).tolist()
            [[1, 1, 1, 1]]
        """
        return torch.from_numpy(parities(self._columns, self._as_errors(errors)))

    @cached_property
    def _columns(self) -> Columns:
        problem = self.start.problem
        return columns_of(problem.checks, quaternary=problem.quaternary)

    def _as_errors(self, errors: ArrayLike) -> np.ndarray:
        count, planes = self.start.problem.channel.shape
        array = as_symbols(errors, "The errors", largest=planes)
        if array.ndim != 2 or array.shape[1] != count:
            raise ValueError(f"The errors have shape {array.shape}, but need (shots, {count}).")
        return array

    @staticmethod
    def _require_memory(size: int) -> None:
        fix = "Use fewer iterations or a smaller batch."
        require_at_most(size, MAX_TRAINING_BYTES, "bytes of training memory", fix)


class Unrolled(DecodingModule):
    """The last leg of `start`, with the `terms` of each weight learned.

    Attributes:
        fused: whether float32 on the CPU runs on the compiled kernels. Gradients with
            `create_graph=True`, as for second derivatives, take the slower plain path even so.
        gradient_limit: between iterations, each shot's gradient is shrunk to this norm. BP on a
            failing shot is chaotic, and a small limit keeps such shots from drowning the rest.
    """

    start: BPSpec

    def __init__(self, start: BPSpec, terms: Mapping[str, Sequence[Term]]) -> None:
        super().__init__()
        self.fused, self.gradient_limit = True, 1e12
        self.start, self.max_iter = start, start.legs[-1].max_iter
        graph, min_sum = start.problem.graph, start.is_min_sum(len(start.legs) - 1)
        self._layout = layout_of(graph, schedule=start.schedule, min_sum=min_sum)
        self._require_memory(bytes_per_thread(self._layout, self.max_iter))
        self.weights = torch.nn.ModuleDict(
            {
                name: Weight(name, table, self.max_iter, terms.get(name, []))
                for name, table in start.legs[-1].weights.items()
            }
        )
        self.cost = ParityCost(graph)
        self._plain: PlainUnrolling | None = None

    def forward(self, syndromes: ArrayLike) -> Output:
        """Run all `max_iter` iterations.

        Args:
            syndromes: (shots, M) bits.

        Returns:
            An `Output`, whose tensors are (iterations, shots, ...).

        Example:
            >>> model = BP4(Code.named("five_qubit"), error_rate=0.1, max_iter=4)
            >>> tuple(model([[1, 1, 1, 1], [0, 1, 0, 0]]).llr.shape)
            (4, 2, 5, 3)
        """
        syndromes = self._graph_syndromes(syndromes)
        layout, tables = self._layout, self._tables()
        plain = partial(self._run_plain, syndromes=syndromes, carried=None)
        if self._fuses(tables):
            self._require_memory(8 * self.max_iter * len(layout.prior) * len(syndromes))
            run = self._unrolling(tables, syndromes, None)
            beliefs, solved = Fused.apply(*tables, run.beliefs, run.beliefs_gradient, plain)
            beliefs = beliefs.unflatten(1, (layout.planes, layout.variables))
        else:
            beliefs, solved = plain(tables)
        return Output(beliefs.permute(0, 3, 2, 1).squeeze(-1), solved)

    def loss(self, errors: ArrayLike) -> Tensor:
        """The mean over the shots of ln(1 + cost), summed up to each one's first solution.

        Later iterations weigh more. `costs` gives the terms.

        Args:
            errors: (shots, N) Paulis for a `Code`, and otherwise bits. They give the syndromes, and
                are the targets.

        Returns:
            A scalar.

        Example:
            >>> model = BP4(Code.named("five_qubit"), error_rate=0.1, learn={"beta": "iteration"})
            >>> model.loss(model.sample(64, seed=0)).backward()
            >>> [tuple(parameter.grad.shape) for parameter in model.parameters()]
            [(12, 1)]
        """
        return early_stopping_loss(*self.costs(errors)).mean()

    def costs(self, errors: ArrayLike, carried: np.ndarray | None = None) -> tuple[Tensor, Tensor]:
        """Each iteration's softened cross-entropy with the errors, to weigh in your own way.

        Args:
            errors: (shots, N), as for `loss`.
            carried: in the training of a relay, (shots, slots): the beliefs that earlier legs ended
                with.

        Returns:
            The costs, and whether the decision has the syndrome. Both are (iterations, shots), and
            meaningful up to each shot's first solution.

        Example:
            >>> model = BP4(Code.named("five_qubit"), error_rate=0.1, max_iter=4)
            >>> costs, solved = model.costs([[0, 0, 0, 3, 0]])
            >>> tuple(costs.shape), solved[:3, 0].tolist()
            ((4, 1), [False, False, True])
        """
        problem, tables, errors = self.start.problem, self._tables(), self._as_errors(errors)
        syndromes = problem.graph_syndromes(parities(self._columns, errors))
        errors = problem.to_graph(errors).copy()  # as for syndromes, the caller may reuse theirs

        def plain(tables: list[Tensor]) -> tuple[Tensor, Tensor]:
            beliefs, solved = self._run_plain(tables, syndromes, carried)
            return self.cost(beliefs, torch.from_numpy(errors).to(beliefs.device)), solved

        if not self._fuses(tables):
            return plain(tables)
        run = self._unrolling(tables, syndromes, carried)
        target = (self.cost.target, parities(self.cost.columns, errors))
        values, gradient = partial(run.costs, *target), partial(run.costs_gradient, *target)
        costs, solved = Fused.apply(*tables, values, gradient, plain)
        return costs, solved

    def freeze(self) -> Decoder:
        """Compile the present weights.

        Returns:
            A `Decoder`, which needs no torch and which further training leaves as it is.

        Example:
            >>> decoder = BP4(Code.named("five_qubit"), error_rate=0.1).freeze()
            >>> decoder.decode([1, 1, 1, 1]).correction.tolist()
            [0, 0, 0, 3, 0]
        """
        return Decoder(self.definition())

    def definition(self) -> BPSpec:
        return replace(self.start, legs=(*self.start.legs[:-1], self.leg()))

    def leg(self) -> Leg:
        with torch.no_grad():
            values = {name: weight().cpu().numpy() for name, weight in self.weights.items()}
        return Leg.checked(self.start.problem.graph, self.max_iter, values)

    def _tables(self) -> list[Tensor]:
        weights = {name: weight() for name, weight in self.weights.items()}
        parts = (edge_columns(weights), variable_columns(weights))
        return [torch.stack(torch.broadcast_tensors(*part), -1) for part in parts]

    def _fuses(self, tables: list[Tensor]) -> bool:
        compiled = self.fused and self.start.schedule in DIFFERENTIATED
        return compiled and tables[0].device.type == "cpu" and tables[0].dtype == torch.float32

    def _unrolling(
        self, tables: list[Tensor], syndromes: np.ndarray, carried: np.ndarray | None
    ) -> Unrolling:
        if carried is None:
            carried = np.empty((0, len(self._layout.prior)), np.float32)
        room = MAX_TRAINING_BYTES // max(bytes_per_thread(self._layout, self.max_iter), 1)
        arrays = Tables(*(table.detach().contiguous().numpy() for table in tables))
        threads = min(torch.get_num_threads(), room)
        return Unrolling(
            self._layout, arrays, self.max_iter, syndromes, carried, self.gradient_limit, threads
        )

    def _run_plain(
        self, tables: list[Tensor], syndromes: np.ndarray, carried: np.ndarray | None
    ) -> tuple[Tensor, Tensor]:
        layout, like = self._layout, tables[0]
        values = _PLAIN_VALUES_PER_EDGE * len(layout.checks.slot) * self.max_iter * len(syndromes)
        self._require_memory(values * like.element_size() * torch.is_grad_enabled())
        with torch.inference_mode(False):  # its tensors are kept, and must serve training too
            if self._plain is None:
                graph, schedule = self.start.problem.graph, self.start.schedule
                self._plain = PlainUnrolling(graph, schedule=schedule, min_sum=layout.min_sum)
            plain = self._plain.to(like.device)
        start = (
            None
            if carried is None
            else like.new_tensor(carried.T).unflatten(0, (layout.planes, -1))
        )
        fired = torch.from_numpy(syndromes).to(like.device)
        beliefs, solved = plain(*tables, self.max_iter, fired, start, self.gradient_limit)
        return beliefs, solved

    def _graph_syndromes(self, syndromes: ArrayLike) -> np.ndarray:
        problem = self.start.problem
        # A copy, as the backward pass reads it again after the caller may have reused theirs.
        return problem.graph_syndromes(problem.as_syndromes(syndromes).copy())


def _arguments(
    problem: Problem, learn: Mapping[str, str] | None, options: DecoderOptions
) -> tuple[BPSpec, dict[str, list[Term]]]:
    options.setdefault("max_iter", 12)
    start = configure_for_user(problem, options, depth=2)
    if len(start.legs) > 1:
        raise ValueError("A module is a single leg. Train relays with `train.py experiment=relay`.")
    learn = {"alpha_c": "iteration", "alpha_v": "iteration"} if learn is None else learn
    if unknown := learn.keys() - KINDS.keys():
        raise ValueError(f"Cannot learn {min(unknown)!r}. The weights are {', '.join(KINDS)}.")
    sites = {name: KINDS[name].sites(start.problem.graph) for name in learn}
    return start, {name: plain_terms(name, learn[name], sites[name]) for name in learn}


class BP4(Unrolled):
    """Quaternary BP with scalar messages, unrolled.

    Args:
        code: a code with M checks on N qubits.
        error_rate: the probability of an error, for all qubits or (N,) for each.
        bias: the ratio X : Y : Z, as (3,) or (N, 3). By default the noise depolarizes.
        overcomplete: how many light stabilizers to add as checks.
        learn: how each trained weight is shared: `"scalar"`, `"iteration"`, `"edge"` (by variable
            for `alpha_p` and `memory`), `"iteration_edge"` or `"fixed"`. By default α_c and α_v
            are learned per iteration.
        **options: those of `Decoder`, but `max_iter` defaults to 12. Weights give starting values.

    Example:
        >>> model = BP4(Code.named("five_qubit"), error_rate=0.1, max_iter=4)
        >>> errors = model.sample(8, seed=0)
        >>> tuple(model(model.syndromes(errors)).llr.shape)
        (4, 8, 5, 3)
        >>> model.loss(errors).backward()
        >>> model.freeze().max_iter
        4
    """

    def __init__(
        self,
        code: Code,
        *,
        error_rate: ArrayLike,
        bias: ArrayLike | None = None,
        overcomplete: int = 0,
        learn: Mapping[str, str] | None = None,
        **options: Unpack[DecoderOptions],
    ) -> None:
        problem = Problem.from_code(
            code, error_rate=error_rate, bias=bias, overcomplete=overcomplete
        )
        super().__init__(*_arguments(problem, learn, options))


class BP2(Unrolled):
    """Binary BP, unrolled. It has the methods of `BP4`.

    Args:
        source: a `Code`, an (M, N) check matrix, or a stim circuit or detector error model.
        error_rate: the probability of an error, or (N,) for each qubit or column. A circuit or
            model brings its own priors, and takes none.
        bias: for a `Code`, as for `BP4`.
        overcomplete: for a `Code`, as for `BP4`.
        learn: as for `BP4`.
        **options: as for `BP4`.

    Example:
        >>> model = BP2([[1, 1, 0], [0, 1, 1]], error_rate=0.1, learn={"beta": "edge"})
        >>> [tuple(parameter.shape) for parameter in model.parameters()]
        [(1, 4)]
    """

    def __init__(
        self,
        source: "Code | MatrixLike | CircuitOrModel",
        *,
        error_rate: ArrayLike | None = None,
        bias: ArrayLike | None = None,
        overcomplete: int = 0,
        learn: Mapping[str, str] | None = None,
        **options: Unpack[DecoderOptions],
    ) -> None:
        if not isinstance(source, Code) and (bias is not None or overcomplete):
            raise TypeError("bias and overcomplete apply to a Code only.")
        if error_rate is None:
            if not hasattr(source, "num_detectors"):
                raise ValueError("Give an error_rate. Only circuits and models bring their own.")
            problem = Problem.from_detector_error_model(source)
        elif isinstance(source, Code):
            problem = Problem.from_code(
                source, error_rate=error_rate, algorithm="bp2", bias=bias, overcomplete=overcomplete
            )
        else:
            problem = Problem.from_check_matrix(source, error_rate=error_rate)
        super().__init__(*_arguments(problem, learn, options))
