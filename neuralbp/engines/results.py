"""What a decoder returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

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
    def from_run(cls, problem: Problem, run: tuple[np.ndarray, ...]) -> Self:
        """From a tuple that begins with the same fields, on the variables of the graph."""
        return cls(problem.from_graph(run[0]), run[1], run[2])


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
        gaps: with `gaps=True`, (shots, L) ln(P(right) / P(wrong)) for each observable, else None.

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
    gaps: np.ndarray | None = None

    def _as_sparse(self) -> "SparseResult":
        correction, outcome = self.correction, (getattr(self, name) for name in _OUTCOME)
        places = np.flatnonzero(correction.view(np.bool_))
        return SparseResult.of(
            correction.shape, places, *outcome, values=correction.reshape(-1)[places]
        )

    def _first(self) -> "Result[bool, int]":
        """The only shot, without its axis. The constructor would take as long as all the rest."""
        one = object.__new__(type(self))
        own, fields = self.__dict__, one.__dict__
        if "_shape" in own:
            fields["_shape"] = own["_shape"][1:]
            fields["places"], fields["values"] = own["places"], own["values"]
        else:
            fields["correction"] = self.correction[0]
        llr, confidence, gaps = self.llr, self.confidence, self.gaps
        fields["converged"] = own["converged"].item()
        fields["iterations"] = own["iterations"].item()
        fields["observables"] = self.observables[0]
        fields["llr"] = None if llr is None else llr[0]
        fields["confidence"] = None if confidence is None else confidence.item()
        fields["gaps"] = None if gaps is None else gaps[0]
        return one  # type: ignore[return-value]


_OUTCOME = ("converged", "iterations", "observables", "llr", "confidence", "gaps")


class SparseResult(Result[np.ndarray, np.ndarray]):
    """A `Result` that builds its correction when it is read, as a circuit's can be huge.

    Attributes:
        places: int64, shot × N + column, in any order. Entries at one place are XORed.
        values: the uint8 at each place, or None if all are 1.
    """

    _shape: tuple[int, ...]
    places: np.ndarray
    values: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        places: np.ndarray,
        converged: np.ndarray,
        iterations: np.ndarray,
        observables: np.ndarray,
        llr: np.ndarray | None = None,
        confidence: np.ndarray | None = None,
        gaps: np.ndarray | None = None,
        *,
        values: np.ndarray | None = None,
    ) -> Self:
        """From the correction's shape, (shots, N), its entries, and the other fields."""
        result = object.__new__(cls)
        vars(result).update(
            _shape=shape, places=places, values=values, converged=converged, iterations=iterations,
            observables=observables, llr=llr, confidence=confidence, gaps=gaps,
        )  # fmt: skip
        return result

    @cached_property
    def correction(self) -> np.ndarray:
        correction = np.zeros(self._shape, np.uint8)
        values = np.uint8(1) if self.values is None else self.values
        np.bitwise_xor.at(correction.reshape(-1), self.places, values)
        return correction

    def _as_sparse(self) -> "SparseResult":
        return self

    def __repr__(self) -> str:
        fields = "".join(f", {name}={getattr(self, name)!r}" for name in _OUTCOME)
        return f"Result(correction=<built when it is read>{fields})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles call the places `_ones`."""
        vars(self).update({"places" if key == "_ones" else key: x for key, x in state.items()})


class Assembly:
    """The result of a batch, filled in piece by piece, in any order and from any thread."""

    def __init__(self, shots: int, *, sparse: bool) -> None:
        self._shots, self._sparse, self._width = shots, sparse, 0
        self._fields: dict[str, Any] = {}
        self._entries: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def add(self, start: int, piece: Result[np.ndarray, np.ndarray]) -> None:
        if self._sparse:
            piece = listed = piece._as_sparse()
            self._width, places, values = listed._shape[1], listed.places, listed.values
            values = np.ones(len(places), np.uint8) if values is None else values
            self._entries[start] = places + start * self._width, values
        for name in _OUTCOME if self._sparse else ("correction", *_OUTCOME):
            if (part := getattr(piece, name)) is not None:
                if name not in self._fields:  # of two threads that get here, the first wins
                    shape = self._shots, *part.shape[1:]
                    self._fields.setdefault(name, np.empty(shape, part.dtype))
                self._fields[name][start : start + len(part)] = part

    def result(self) -> Result[np.ndarray, np.ndarray]:
        outcome = [self._fields.get(name) for name in _OUTCOME]
        fields: Any = dict(zip(_OUTCOME, outcome, strict=True))
        if not self._sparse:
            return Result(self._fields["correction"], **fields)
        pieces = (self._entries[start] for start in sorted(self._entries))
        places, values = map(np.concatenate, zip(*pieces, strict=True))
        return SparseResult.of((self._shots, self._width), places, **fields, values=values)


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
