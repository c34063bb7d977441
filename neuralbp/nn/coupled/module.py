"""The BP inside a decoder with an `effort`, as a trainable torch module."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neuralbp._util.arrays import as_count
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.engines.priors import as_rows, require_probabilities
from neuralbp.nn import rule
from neuralbp.nn.coupled.faults import Faults
from neuralbp.nn.coupled.propagation import CoupledPropagation
from neuralbp.nn.coupled.weights import CoupledWeights
from neuralbp.nn.losses import ParityCost, early_stopping_loss
from neuralbp.nn.modules import DecodingModule
from neuralbp.nn.rows import TorchRows
from neuralbp.problems.codes.code import Code
from neuralbp.problems.constants import SUM_PRODUCT_LIMIT
from neuralbp.problems.graph import Graph
from neuralbp.problems.sampling import parities
from neuralbp.search.kernels.tables import UNIT
from neuralbp.search.layout import message_limit
from neuralbp.search.searcher import Searcher
from neuralbp.search.spec import SearchSpec

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource

_ITERATIONS = 6
_VALUES_PER_ENTRY = 16  # that autograd keeps for each edge or pair, shot and iteration


class CoupledOutput(NamedTuple):
    """All iterations of a batch.

    Attributes:
        llr: (iterations, shots, ...) beliefs, each shaped like those of `Result.llr`.
        converged: (iterations, shots) whether that iteration's decision has the syndrome.
        observables: (iterations, shots, L) LLRs, negative where the decision flips the observable.
            Their sizes take the beliefs as independent.

    Example:
        >>> import stim
        >>> model = CoupledBP(stim.DetectorErrorModel("error(0.1) D0 L0"))
        >>> (model([[0], [1]]).observables[-1] < 0).tolist()
        [[False], [True]]
    """

    llr: Tensor
    converged: Tensor
    observables: Tensor


class CoupledBP(DecodingModule):
    """A leg of a decoder with an `effort`: check-serial min-sum on two coupled sectors.

    Gradients reach its weights, which start as the decoder's, and any `priors` that you give.

    Args:
        source: a `Decoder` with an effort, or what `Decoder.from_circuit` takes.
        iterations: how many to unroll; by default 6, or the leg's cap if that is lower.
        leg: its number. After the first, which is 0, three kinds of leg take turns.

    Attributes:
        weights: the parameters, by name in `steady`, `early`, `steps` and `site`. They start at 0.

    Example:
        >>> decoder = Decoder.from_code(Code.named("bb72"), error_rate=0.05, effort="fast")
        >>> model = CoupledBP(decoder, iterations=4)
        >>> errors = model.sample(8, seed=0)
        >>> priors = torch.tensor(decoder.priors, requires_grad=True)
        >>> tuple(model(model.syndromes(errors), priors=priors).llr.shape)
        (4, 8, 72, 3)
        >>> model.loss(errors, priors=priors).backward()
        >>> tuple(priors.grad.shape), model.freeze().effort
        ((72, 3), 'fast')
    """

    start: SearchSpec

    def __init__(
        self, source: "Decoder | StimSource", *, iterations: int | None = None, leg: int = 0
    ) -> None:
        super().__init__()
        if isinstance(source, Code) or hasattr(source, "shape"):
            raise TypeError(
                "For a code or a matrix, pass a Decoder, as in "
                "CoupledBP(Decoder.from_code(code, error_rate=0.03, effort='balanced'))."
            )
        spec = engine_of(
            source if isinstance(source, Decoder) else Decoder.from_circuit(source)
        ).spec
        if spec.summary.effort is None or spec.summary.window is not None:
            raise ValueError(
                "CoupledBP needs a decoder with an effort, and no window. Else use BP2 or BP4."
            )
        self.start, problem = cast(SearchSpec, spec), spec.problem
        searcher = Searcher(problem)  # here heralds stay checks
        parts = searcher.parts
        cap = int(self.start.caps[as_count(leg, "leg", least=0, most=self.start.legs - 1)])
        self.iterations = min(_ITERATIONS, cap)
        if iterations is not None:
            self.iterations = as_count(iterations, "iterations", most=cap)
        self._detector, self._entries = parts.detector, parts.checks.nnz + len(parts.faults)
        self.weights = CoupledWeights(self.start.policy, leg)
        self._graph = parts.checks, searcher.features, self.iterations, self.start.seed
        self._observed = np.arange(parts.variables) < parts.observed
        self.faults = Faults(parts)
        self.propagation = CoupledPropagation(parts, message_limit(searcher.graph) / UNIT)
        self.checks = TorchRows(parts.checks)
        self.observables = TorchRows(parts.logicals[: problem.observables.shape[0]])
        self.cost = ParityCost(Graph(parts.checks, parts.logicals, np.zeros((parts.variables, 1))))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles have fewer weights, and other tables: those are built again."""
        super().__setstate__(state)
        if "_observed" in state:
            return
        old, training = self.weights, self.training
        CoupledBP.__init__(self, Decoder(self.start), iterations=self.iterations)
        self.to(old.like).train(training)
        with torch.no_grad():
            for name, values in old.named_parameters():
                new = self.weights.get_parameter(name).requires_grad_(values.requires_grad)
                new.view(-1)[: values.numel()] = values

    def forward(
        self,
        syndromes: ArrayLike,
        *,
        priors: ArrayLike | None = None,
        best: ArrayLike | None = None,
    ) -> CoupledOutput:
        """Run all iterations.

        Args:
            syndromes: (shots, M) bits.
            priors: probabilities to assume, shaped as `Decoder.priors` or with a leading axis of
                shots. A tensor keeps its gradient.
            best: (shots, N) the corrections of the earlier legs, which a later leg shuns.

        Returns:
            A `CoupledOutput`, whose tensors are (iterations, shots, ...).

        Example:
            >>> decoder = Decoder.from_code(Code.named("five_qubit"), error_rate=0.1, effort="fast")
            >>> output = CoupledBP(decoder, iterations=4)([[1, 1, 1, 1]])
            >>> tuple(output.llr.shape), tuple(output.observables.shape)
            ((4, 1, 5, 3), (4, 1, 2))
        """
        syndromes = self.start.problem.as_syndromes(syndromes)
        odds = self._odds(priors, len(syndromes))
        beliefs, messages, solved = self._propagate(syndromes, odds, best)
        llr = self.faults.llrs(odds, messages).permute(0, 3, 2, 1).squeeze(-1)
        return CoupledOutput(llr, solved, self._observable_llrs(beliefs).transpose(1, 2))

    def loss(
        self, errors: ArrayLike, *, priors: ArrayLike | None = None, best: ArrayLike | None = None
    ) -> Tensor:
        """The loss of `BP4.loss`, on the errors' parts in the two sectors.

        Args:
            errors: (shots, N), as `sample` gives them. They are also the targets.
            priors: as for `forward`.
            best: as for `forward`.

        Returns:
            A scalar: the mean over the shots.

        Example:
            >>> decoder = Decoder.from_code(Code.named("five_qubit"), error_rate=0.1, effort="fast")
            >>> priors = torch.full((5, 3), 0.03, requires_grad=True)
            >>> CoupledBP(decoder).loss([[1, 0, 0, 0, 0]], priors=priors).backward()
            >>> bool(priors.grad[0, 0] < 0)  # a likelier X on qubit 0 lowers the loss
            True
        """
        errors = self._as_errors(errors)
        odds = self._odds(priors, len(errors))
        beliefs, _, solved = self._propagate(parities(self._columns, errors), odds, best)
        target = torch.from_numpy(self.faults.parts_of(self.start.problem.to_graph(errors)))
        costs = self.cost(beliefs[:, None], target.to(beliefs.device))
        return early_stopping_loss(costs, solved).mean()

    def freeze(self) -> Decoder:
        """Compile the present weights.

        Returns:
            A `Decoder`: the whole search that this began as, with its later legs and its judge.

        Example:
            >>> decoder = Decoder.from_code(Code.named("five_qubit"), error_rate=0.1, effort="fast")
            >>> CoupledBP(decoder).freeze().effort
            'fast'
        """
        return Decoder(replace(self.start, policy=self.weights.policy()))

    def _propagate(
        self, syndromes: np.ndarray, odds: Tensor, best: ArrayLike | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        kept = self.iterations if torch.is_grad_enabled() else 1 + self.iterations // 4
        size = _VALUES_PER_ENTRY * self._entries * kept * len(syndromes) * odds.element_size()
        self._require_memory(size)
        ordered = self.start.problem.graph_syndromes(syndromes).T[self._detector]
        fired = torch.from_numpy(ordered != 0).to(odds.device)
        shunned = np.zeros((1, len(self._observed)))
        if best is not None:
            shunned = self.faults.parts_of(self.start.problem.to_graph(self._as_errors(best)))
            if len(shunned) != len(syndromes):
                raise ValueError(f"best has {len(shunned)} shots, but needs {len(syndromes)}.")
        inputs = odds, fired, odds.new_tensor((shunned * self._observed).T)
        beliefs, messages = self.propagation(self.weights(*self._graph), *inputs)
        return beliefs, messages, (self.checks.odd(beliefs < 0) == fired).all(1)

    def _odds(self, priors: ArrayLike | None, shots: int) -> Tensor:
        problem, like = self.start.problem, self.weights.like
        if priors is None:
            chances = like.new_tensor(problem.channel_at(problem.prior_rate)[None])
        else:
            require_probabilities(rows := as_rows(self.start, priors, shots))
            chances = priors.to(like) if isinstance(priors, Tensor) else like.new_tensor(rows)
            chances = chances.reshape(len(rows), *problem.channel.shape)
        chances = chances.permute(2, 1, 0)
        if problem.split:
            chances = (chances[:2] + chances[2:]).flatten(0, 1)[None]
        return self.faults.odds(chances)

    def _observable_llrs(self, beliefs: Tensor) -> Tensor:
        sizes = (beliefs * rule.signs(beliefs)).clamp(1e-6, SUM_PRODUCT_LIMIT)
        doubt = self.observables.sums(rule.phi(sizes)).clamp(1e-18, SUM_PRODUCT_LIMIT)
        return rule.phi(doubt) * (1 - 2 * self.observables.odd(beliefs < 0).to(beliefs.dtype))
