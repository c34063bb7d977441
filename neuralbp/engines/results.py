"""What a decoder returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from neuralbp.bp.kernels.batch import Run
from neuralbp.problems.problem import Problem

Flag = TypeVar("Flag", bool, np.ndarray)
Count = TypeVar("Count", int, np.ndarray)


class Answer(NamedTuple):
    """Corrections on the problem's variables, whether they have the syndrome, and the work."""

    correction: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    confidence: np.ndarray | None = None

    @classmethod
    def from_run(cls, problem: Problem, run: Run) -> Self:
        return cls(problem.from_graph(run.correction), run.converged, run.iterations)


@dataclass(frozen=True, eq=False)
class Result(Generic[Flag, Count]):
    """The outcome of `decode_batch`; that of `decode` lacks the leading axis.

    Attributes:
        correction: (shots, N) uint8: Paulis for a `Code`, under BP2 too, and otherwise bits.
            With an `effort`, a large one takes little memory until it is first read.
        converged: (shots,) whether the correction has the syndrome. It may still be wrong.
        iterations: (shots,) iterations spent, over all legs.
        observables: (shots, L) uint8 predicted flips: of `Code.logicals`, or a model's observables.
        llr: with `soft=True` the final beliefs, else None. Under BP4 (shots, N, 3): ln(p_I / p_P)
            for the Paulis P = 1, 2, 3 (X, Z, Y). Under BP2 (shots, N), or for a `Code`
            (shots, 2N): the X parts, then the Z parts. With an `effort`, those of the first leg.
        confidence: with an `effort`, (shots,) the probability that all `observables` are right, or
            for a check matrix without any, that the correction is. Otherwise None.

    Example:
        >>> from neuralbp import Decoder
        >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
        >>> result = decoder.decode_batch([[1, 0], [1, 1]], soft=True)
        >>> result.correction.tolist(), result.converged.tolist(), result.llr.shape
        ([[1, 0, 0], [0, 1, 0]], [True, True], (2, 3))
    """

    correction: np.ndarray
    converged: Flag
    iterations: Count
    observables: np.ndarray
    llr: np.ndarray | None
    confidence: Any = None


class SparseResult(Result[np.ndarray, np.ndarray]):
    """A `Result` that builds its correction when it is read, as a circuit's can be huge."""

    _shape: tuple[int, int]
    _ones: np.ndarray

    @classmethod
    def of(cls, shape: tuple[int, int], ones: np.ndarray, *outcome: Any) -> Self:
        """From the correction's shape, the flat places of its ones, and the other fields."""
        result = cls(ones, *outcome)
        vars(result).update(_shape=shape, _ones=vars(result).pop("correction"))
        return result

    @classmethod
    def from_bits(cls, dense: Result[np.ndarray, np.ndarray]) -> Self:
        bits, *outcome = vars(dense).values()
        return cls.of(bits.shape, np.flatnonzero(bits.view(np.bool_)), *outcome)

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        """The shots of all the pieces in turn."""
        if len(pieces) == 1:
            return pieces[0]
        starts, width = np.cumsum([0, *(len(p.converged) for p in pieces)]), pieces[0]._shape[1]
        ones = [piece._ones + start * width for piece, start in zip(pieces, starts, strict=False)]
        fields = zip(
            *((p.converged, p.iterations, p.observables, p.llr, p.confidence) for p in pieces),
            strict=True,
        )
        outcome = (None if field[0] is None else np.concatenate(field) for field in fields)
        return cls.of((int(starts[-1]), width), np.concatenate(ones), *outcome)

    def __repr__(self) -> str:
        names = ("converged", "iterations", "observables", "llr", "confidence")
        fields = "".join(f", {name}={getattr(self, name)!r}" for name in names)
        return f"Result(correction=<built when it is read>{fields})"

    @cached_property
    def correction(self) -> np.ndarray:
        correction = np.zeros(self._shape, np.uint8)
        correction.reshape(-1)[self._ones] = 1
        return correction


@dataclass(frozen=True, eq=False)
class Trace:
    """One shot, iteration by iteration through all its legs.

    Attributes:
        llr: (iterations, ...) beliefs, each shaped like those of `Result.llr`.
        correction: (iterations, N) decisions.
        unsatisfied: (iterations, M) bool: the checks on which the decision misses the syndrome.
        leg: (iterations,) the leg, counted from 0.

    Example:
        >>> from neuralbp import Code, Decoder
        >>> trace = Decoder.from_code(Code.named("five_qubit"), error_rate=0.1).trace([1, 1, 1, 1])
        >>> trace.probabilities.shape, trace.unsatisfied[-1].tolist()
        ((3, 5, 4), [False, False, False, False])
    """

    llr: np.ndarray
    correction: np.ndarray
    unsatisfied: np.ndarray
    leg: np.ndarray

    @property
    def probabilities(self) -> np.ndarray:
        """(iterations, variables, 2 or 4): the probability of each value, 0, 1 or I, X, Z, Y."""
        logits = np.pad(-np.atleast_3d(self.llr).astype(np.float64), [(0, 0), (0, 0), (1, 0)])
        odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
        probabilities: np.ndarray = odds / odds.sum(axis=-1, keepdims=True)
        return probabilities
