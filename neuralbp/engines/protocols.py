"""The one way to be a decoder: a `Spec` says what it is, and its `Engine` runs it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from neuralbp.engines.results import Answer, Result, Trace
from neuralbp.engines.sections import Section
from neuralbp.problems.problem import Problem

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource  # stim is slow to import

_ENGINES: dict[type["Spec"], type["Engine"]] = {}


class Sizes(NamedTuple):
    checks: int
    observables: int
    columns: int


class Summary(NamedTuple):
    """A decoder's settings in the terms that all kinds share, as `Decoder` documents them."""

    algorithm: str
    schedule: str
    method: str
    leg_method: str
    legs: int
    max_iter: int
    solutions: int
    trusted_iter: int
    merge: bool
    effort: str | None = None
    window: int | None = None
    commit: int | None = None
    rounds: int | None = None


class Template(Protocol):
    """Weights and settings that fit any problem. It is all that windows need of a decoder."""

    @property
    def adjustable(self) -> tuple[str, ...]: ...

    def adjusted(self, options: Mapping[str, Any]) -> Self: ...

    def on(self, problem: Problem) -> "Spec": ...

    def template_section(self, *, hashed: bool) -> Section: ...


class Spec(ABC):
    """Everything that defines a decoder, as a frozen dataclass that is cheap to make and to pickle.

    What is not abstract here suits a decoder that runs on the whole of its `problem`.
    """

    problem: Problem
    provenance: dict[str, Any]

    def engine(self) -> "Engine":
        """A new one, which builds its tables when it is first used."""
        return _ENGINES[type(self)](self)

    @abstractmethod
    def section(self, *, hashed: bool = False) -> Section:
        """All that its file holds, but for the provenance.

        With `hashed`, only what its answers depend on, in a form that no later release changes.
        """

    @property
    @abstractmethod
    def version(self) -> int:
        """The oldest version of the file that holds its `section`."""

    @property
    def fingerprint(self) -> str:
        return self.section(hashed=True).digest

    @property
    @abstractmethod
    def summary(self) -> Summary: ...

    @property
    @abstractmethod
    def weights(self) -> list[dict[str, np.ndarray]]:
        """As `Decoder.weights`, but the spec's own arrays."""

    @property
    @abstractmethod
    def adjustable(self) -> tuple[str, ...]:
        """The options that its weights do not settle."""

    @abstractmethod
    def adjusted(self, options: Mapping[str, Any]) -> Self:
        """The same weights under other values of some `adjustable` options."""

    @abstractmethod
    def portable(self) -> Template:
        """Its weights and settings for any problem, or a ValueError if they fit only its own."""

    def unused(self, options: Mapping[str, object]) -> dict[str, str]:
        """The reason for each of the options that it was made with, but that changed nothing."""
        return {}

    @property
    def inner(self) -> "Spec":
        """The decoder that does the work: itself, or the one that it wraps."""
        return self

    @property
    def sizes(self) -> Sizes:
        checks, columns = self.problem.checks.shape
        return Sizes(checks, self.problem.observables.shape[0], columns)

    @property
    def prior_shape(self) -> tuple[int, ...]:
        return self.problem.prior_shape

    @property
    def priors(self) -> np.ndarray:
        """The probabilities that it assumes, in the `prior_shape`."""
        return self.problem.channel_at(self.problem.prior_rate).reshape(self.prior_shape)

    @property
    def rates(self) -> tuple[float, float]:
        """The strength of the noise, and the strength that it assumes."""
        return self.problem.error_rate, self.problem.prior_rate

    @property
    def has_noise(self) -> bool:
        return bool(self.problem.channel.any())

    @property
    def success(self) -> str:
        """When a shot counts as decoded, as in `Problem`."""
        return self.problem.success

    @property
    def edges(self) -> np.ndarray:
        return self.problem.graph.edges

    @property
    def error_columns(self) -> np.ndarray | None:
        """As in `Problem`."""
        return self.problem.error_columns

    @property
    def circuit(self) -> bytes | None:
        """As in `Problem`."""
        return self.problem.circuit

    def with_faults(self, problem: Problem) -> "Spec":
        """The same decoder on its own problem with further columns."""
        return self.portable().on(problem)

    @property
    def rounds(self) -> np.ndarray | None:
        """The round of each detector, if it tells rounds apart."""
        return None

    def with_noise_of(self, source: "StimSource | Problem") -> Self:
        """The same decoder under the priors of a circuit or model of the same structure."""
        other = source if isinstance(source, Problem) else Problem.from_detector_error_model(source)
        return replace(self, problem=self.problem.with_noise_of(other))  # type: ignore[type-var]


class Request(NamedTuple):
    """What a call wants beside the observables, and the form of its shots.

    Attributes:
        corrections: if False, `Result.correction` has no columns.
        soft: fill `Result.llr`.
        gaps: fill `Result.gaps`.
        packed: a shot is ⌈M / 8⌉ bytes, lowest bit first. The bits past M may be anything.
    """

    corrections: bool = True
    soft: bool = False
    gaps: bool = False
    packed: bool = False


USUAL = Request()


class Plan(NamedTuple):
    """How to cut a batch.

    Attributes:
        threads: how many it is worth.
        size: the most shots in a piece, which bounds the memory and the wait after Ctrl-C.
        sparse: whether the batch's corrections stay sparse until they are read.
    """

    threads: int
    size: int
    sparse: bool = False


class Engine(ABC):
    """A spec, compiled. Threads can share it, and a shot's result depends on no other shot.

    A kind of engine names its kind of spec, as in `class BPEngine(Engine, runs=BPSpec)`.

    Attributes:
        takes_packed: whether `decode` reads bit-packed shots. If not, each piece is unpacked.
        takes_sparse_priors: whether it reads `SparsePriors`. If not, each piece is made dense.
        gives_confidence: whether it fills `Result.confidence`.
        gives_gaps: whether it can fill `Result.gaps`. If not, it is never asked to.
    """

    takes_packed: ClassVar[bool] = False
    takes_sparse_priors: ClassVar[bool] = False
    gives_confidence = False
    gives_gaps = False

    def __init_subclass__(cls, runs: type[Spec] | None = None) -> None:
        if runs is not None:
            _ENGINES[runs] = cls

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    @property
    def problem(self) -> Problem:
        return self.spec.problem

    @cached_property
    def fingerprint(self) -> str:
        return self.spec.fingerprint

    @cached_property
    def sizes(self) -> Sizes:
        return self.spec.sizes

    @cached_property
    def own_priors(self) -> np.ndarray:
        return self.spec.priors

    @property
    def capped(self) -> tuple[str, int] | None:
        """If a run under a higher cap shows its counts too: what such runs share, and its cap."""
        return None

    @abstractmethod
    def plan(self, shots: int, threads: int, by_shot: bool, request: Request) -> Plan:
        """For a batch in which, if `by_shot`, each shot brings a dense row of priors."""

    @abstractmethod
    def decode(
        self, syndromes: np.ndarray, priors: Any = None, request: Request = USUAL
    ) -> Result[np.ndarray, np.ndarray]:
        """One piece, on the calling thread. The result may be a `SparseResult`.

        Args:
            syndromes: (shots, M) uint8 bits, C-contiguous and writable; or bytes, if `packed`.
            priors: None for its own; (1 or shots, *prior_shape) numbers, whose values it must
                check; or `SparsePriors`, which are checked already.
        """

    def decode_one(self, syndrome: np.ndarray, priors: Any, request: Request) -> Result[bool, int]:
        """As `decode`, for (M,) bits. An engine may have a quicker way."""
        return self.decode(syndrome[None], priors, request)._first()

    def correct(self, syndromes: np.ndarray) -> Answer:
        """What simulation asks of any decoder, ours or a peer."""
        result = self.decode(syndromes)
        return Answer(result.correction, result.converged, result.iterations, result.confidence)

    @abstractmethod
    def trace(self, syndrome: np.ndarray, stop_early: bool, priors: np.ndarray | None) -> Trace:
        """As `Decoder.trace`, or a ValueError that says why there is none."""

    def export(self, folder: str | os.PathLike[str]) -> None:
        """As `Decoder.export`."""
        raise ValueError(
            "Only a decoder in the arithmetic of hardware can be exported. Train one with "
            "train.py experiment=hardware, or use save for this one."
        )

    def settle_only(self, detectors: int) -> None:  # noqa: B027
        """Before its first use in a window: only the faults at the first `detectors` are final."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec,)
