"""Everything that defines a decoder with windows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from neuralbp._util.arrays import as_probabilities
from neuralbp.bp.options import BPTemplate
from neuralbp.engines.protocols import Sizes, Spec, Summary, Template
from neuralbp.engines.sections import COLUMNS_SINCE, Section, circuit_in, circuit_tensors
from neuralbp.problems.problem import Problem
from neuralbp.windows.history.faults import as_columns
from neuralbp.windows.history.history import History
from neuralbp.windows.request import checked_sizes
from neuralbp.windows.section import errors_in, errors_tensors, history_in, history_tensors
from neuralbp.windows.window import Window

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource  # stim is slow to import


class Step(NamedTuple):
    """A window's rounds, how many detectors they have, and how many of those it is the last for."""

    rounds: slice
    detectors: int
    committed: int


@dataclass(frozen=True, eq=False)
class WindowSpec(Spec):
    """A history, the size of its windows, and how each is decoded.

    Attributes:
        window: the rounds in a window.
        commit: how many of them, the oldest, it settles.
        settings: the weights and settings of the decoder that each window gets.
        error_rate: the strength of the noise, and `prior_rate` the one assumed, as in a `Problem`.
        errors: the column of each of the model's errors, or the outline that these follow from.
        circuit: as in a `Problem`.
    """

    history: History
    window: int
    commit: int
    settings: Template
    error_rate: float
    prior_rate: float
    provenance: dict[str, Any] = field(default_factory=dict)
    errors: bytes | np.ndarray | None = None
    circuit: bytes | None = None

    success = "observables"

    def __post_init__(self) -> None:
        sizes = checked_sizes(self.window, self.commit)
        vars(self).update(zip(("window", "commit"), sizes, strict=True))
        as_probabilities([self.error_rate, self.prior_rate], "error_rate")
        if isinstance(self.errors, np.ndarray) and (self.errors >= self.history.shape[1]).any():
            raise ValueError("The model's errors do not fit the rounds.")
        _ = self.inner, self.assumed  # bad options should show now

    @cached_property
    def inner(self) -> Spec:
        """The settings that all windows share, on a placeholder."""
        return self.settings.on(Problem.placeholder())

    @cached_property
    def _first(self) -> Spec:
        return self.settings.on(self.cut(next(self.steps())).problem)

    @cached_property
    def assumed(self) -> History:
        """The history under the prior."""
        if self.prior_rate == self.error_rate or self.error_rate == 0:
            return self.history
        return self.history.scaled(self.prior_rate / self.error_rate)

    @cached_property
    def problem(self) -> Problem:  # type: ignore[override]
        """The whole history, unrolled. Decoding does without it."""
        detectors, observables, probabilities = map(self.history.by_column, self.history.unrolled())
        problem = Problem.from_check_matrix(
            as_columns(detectors, self.history.shape[0]),
            error_rate=probabilities,
            observables=as_columns(observables, self.history.observables),
        )
        return replace(
            problem, error_rate=self.error_rate, prior_rate=self.prior_rate, circuit=self.circuit
        )

    @property
    def priors(self) -> np.ndarray:
        """(N,) the assumed probability of each column of the `problem`."""
        return self.history.by_column(self.assumed.probabilities(slice(None)))

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.history.shape[0], self.history.observables, self.history.shape[1])

    @property
    def prior_shape(self) -> tuple[int, ...]:
        return self.history.shape[1:]

    @property
    def rates(self) -> tuple[float, float]:
        return self.error_rate, self.prior_rate

    @property
    def has_noise(self) -> bool:
        return self.history.mean_rate > 0

    @property
    def error_columns(self) -> np.ndarray | None:
        if not isinstance(self.errors, bytes):
            return self.errors
        from neuralbp.windows.history import outline  # stim is slow to import

        return outline.columns_in(self.errors, self.history.shape[1])

    @property
    def rounds(self) -> np.ndarray:
        return self.history.rounds

    @property
    def summary(self) -> Summary:
        rounds = len(self.history.sequence)
        return self.inner.summary._replace(window=self.window, commit=self.commit, rounds=rounds)

    @property
    def weights(self) -> list[dict[str, np.ndarray]]:
        return self._first.weights

    @property
    def edges(self) -> np.ndarray:
        return self._first.edges

    @property
    def adjustable(self) -> tuple[str, ...]:
        return self.settings.adjustable

    def adjusted(self, options: Mapping[str, Any]) -> Self:
        return replace(self, settings=self.settings.adjusted(options))

    def portable(self) -> Template:
        return self.settings

    def unused(self, options: Mapping[str, object]) -> dict[str, str]:
        return self.inner.unused(options)

    def steps(self) -> Iterator[Step]:
        """The windows in turn. The last commits all that it has."""
        sequence, left = self.history.sequence, self.history.shape[0]
        for start in range(0, len(sequence), self.commit):
            sizes: np.ndarray = self.history.sizes[sequence[start : start + self.window]]
            detectors, committed = int(sizes.sum()), int(sizes[: self.commit].sum())
            # The closing readout joins the window, whether it was counted as a round or not.
            if left - detectors <= sizes[-1]:
                yield Step(slice(start, len(sequence)), left, left)
                return
            yield Step(slice(start, start + self.window), detectors, committed)
            left -= committed

    def cut(self, step: Step) -> Window:
        faults = self.assumed.faults(step.rounds)
        return Window.of(faults, step.detectors, step.committed, self.history.observables)

    def with_noise_of(self, source: "StimSource | Problem") -> Self:
        """The same rounds and settings under another model's probabilities, as `Problem` does."""
        from neuralbp.windows.history.reading import Reading, history_of  # stim is slow to import

        reading, ours = Reading.of(source), self.history
        fits = (detectors := reading.model.detectors) == ours.shape[0]
        history = history_of(reading.model, ours.bounds, ours.order) if fits else None
        if history is None or not history.has_structure_of(ours):
            how = "other faults" if fits else f"{ours.shape[0]} detectors here, {detectors} there"
            raise ValueError(
                f"This decoder was made for another structure: {how}. Build one for this problem "
                f"with window={self.window}, commit={self.commit}."
            )
        growth = history.mean_rate / ours.mean_rate if ours.mean_rate else 1.0
        rate = min(float(f"{self.error_rate * growth:.10g}"), 1.0) or history.mean_rate
        named = reading.rate or rate
        assumed = named if self.prior_rate == self.error_rate or not rate else self.prior_rate
        if assumed != named and self.error_rate == ours.mean_rate:  # a mean, which it may not stay
            assumed = min(assumed * named / rate, 1.0)
        return replace(
            self,
            history=history,
            error_rate=named,
            prior_rate=assumed,
            errors=self.errors if reading.errors is None else reading.errors,
            circuit=reading.packed_circuit or self.circuit,
        )

    def with_faults(self, problem: Problem) -> Self:
        from neuralbp.windows.history.reading import Reading, history_of  # stim is slow to import

        history = history_of(Reading.of(problem).model, self.history.bounds, self.history.order)
        return replace(self, history=history, errors=None)

    @property
    def version(self) -> int:
        return max(
            self.inner.version, 5 if self.errors is None and self.circuit is None else COLUMNS_SINCE
        )

    def section(self, *, hashed: bool = False) -> Section:
        history = self.history
        sizes = {"window": self.window, "commit": self.commit, "observables": history.observables}
        header = {"windows": sizes, "error_rate": self.error_rate, "prior_rate": self.prior_rate}
        tensors = history_tensors(history) | (
            {} if hashed else errors_tensors(self.errors) | circuit_tensors(self.circuit)
        )
        return Section(header, tensors) | self.settings.template_section(hashed=hashed)

    @classmethod
    def read(
        cls,
        section: Section,
        provenance: dict[str, Any],
        read_template: Callable[[Section], Template],
    ) -> Self:
        header, tensors = section
        sizes, rates = header["windows"], (header["error_rate"], header["prior_rate"])
        history, settings = history_in(tensors, sizes["observables"]), read_template(section)
        window, commit = sizes["window"], sizes["commit"]
        return cls(
            history,
            window,
            commit,
            settings,
            *rates,
            provenance,
            errors_in(tensors),
            circuit_in(tensors),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(options := state["settings"], dict):  # as in released pickles
            vars(self)["settings"] = BPTemplate(options)
