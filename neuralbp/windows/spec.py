"""Everything that defines a decoder with windows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from neuralbp._util.arrays import as_probabilities
from neuralbp.bp.options import configure
from neuralbp.bp.spec import DecoderSpec
from neuralbp.problems.problem import Problem
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.history.faults import as_columns
from neuralbp.windows.history.history import History
from neuralbp.windows.request import checked_sizes
from neuralbp.windows.window import Window


def placeholder() -> Problem:
    """What settings are checked on and kept with, before any window is cut."""
    return Problem.from_check_matrix([[1]], error_rate=0.1, observables=[[1]])


class Step(NamedTuple):
    """A window's rounds, how many detectors they have, and how many of those it is the last for."""

    rounds: slice
    detectors: int
    committed: int


@dataclass(frozen=True, eq=False)
class WindowSpec:
    """A history, the size of its windows, and how each is decoded.

    Attributes:
        window: the rounds in a window.
        commit: how many of them, the oldest, it settles.
        settings: a search, whose own problem is the `placeholder`, or the options of `configure`.
        error_rate: the strength of the noise, and `prior_rate` the one assumed, as in a `Problem`.
    """

    history: History
    window: int
    commit: int
    settings: SearchSpec | dict[str, Any]
    error_rate: float
    prior_rate: float
    provenance: dict[str, Any] = field(default_factory=dict)

    version = 5

    def __post_init__(self) -> None:
        sizes = checked_sizes(self.window, self.commit)
        vars(self).update(zip(("window", "commit"), sizes, strict=True))
        as_probabilities([self.error_rate, self.prior_rate], "error_rate")
        _ = self.template, self.assumed  # bad options should show now

    @cached_property
    def template(self) -> DecoderSpec | SearchSpec:
        """The settings that all windows share."""
        return self.on(placeholder())

    @cached_property
    def assumed(self) -> History:
        """The history under the prior."""
        if self.prior_rate == self.error_rate or self.error_rate == 0:
            return self.history
        return self.history.scaled(self.prior_rate / self.error_rate)

    @cached_property
    def problem(self) -> Problem:
        """The whole history, unrolled. Decoding does without it."""
        detectors, observables, probabilities = map(self.history.by_column, self.history.unrolled())
        problem = Problem.from_check_matrix(
            as_columns(detectors, self.history.shape[0]),
            error_rate=probabilities,
            observables=as_columns(observables, self.history.observables),
        )
        return replace(problem, error_rate=self.error_rate, prior_rate=self.prior_rate)

    @property
    def priors(self) -> np.ndarray:
        """(N,) the assumed probability of each column of the `problem`."""
        return self.history.by_column(self.assumed.probabilities(slice(None)))

    def on(self, problem: Problem) -> DecoderSpec | SearchSpec:
        """The decoder of one window."""
        if isinstance(self.settings, SearchSpec):
            return replace(self.settings, problem=problem)
        return configure(problem, **self.settings)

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

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


def require_portable(spec: DecoderSpec | SearchSpec | WindowSpec) -> SearchSpec | WindowSpec:
    """The spec, if its weights fit any graph."""
    if isinstance(spec, DecoderSpec):
        raise ValueError(
            "This decoder's weights belong to its own graph, so it cannot take a window. One with "
            "an effort can, as from experiment=circuit."
        )
    return spec
