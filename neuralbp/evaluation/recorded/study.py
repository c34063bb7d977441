"""What an evaluation on recorded shots compares: decoders, and files of others' predictions."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from neuralbp.config.common import reasons_for
from neuralbp.config.evaluation import EvaluateSettings
from neuralbp.engines.protocols import Spec
from neuralbp.evaluation.study import Study
from neuralbp.io.shots.formats import ShotFile
from neuralbp.problems.problem import Problem

_SIMULATED = (
    "error_rates noise_scales max_shots max_errors stop_below min_rate figures executor.address "
    "distance_seconds"
)


def _prediction_files(given: Any) -> list[tuple[str, ShotFile]]:
    if isinstance(given, str | list):
        paths = [given] if isinstance(given, str) else given
        named = [(Path(str(path)).stem, path) for path in paths]
    else:
        named = list(given.items()) if isinstance(given, dict) else [("", given)]
    if not all(isinstance(path, str) for _, path in named):
        raise ValueError(f"predictions must be [FILE,...] or {{LABEL:FILE,...}}, but got {given}.")
    return [(str(label), ShotFile(path)) for label, path in named]


class RecordedStudy(Study):
    """A trained decoder keeps its own priors. The others take those of `code`, or else its.

    Attributes:
        predictions: (selected shots, observables) flips, by label.
    """

    def __init__(self, settings: EvaluateSettings, given: Mapping[str, Any] | None = None) -> None:
        if settings.executor.kind != "local":
            raise ValueError("Recorded shots are decoded in this process. Leave out executor=dask.")
        if settings.method != "sampling":
            raise ValueError("Recorded shots are only counted. Leave out method=rare.")
        super().__init__(replace(settings, error_rates=None, noise_scales=None), given)
        problem = self.channel(self.error_rates[0])
        origin = self.source and self.source.origin(problem.error_rate)
        self.selection = settings.shots.selection(problem, origin)
        self.survey = self.selection.survey()
        self.predictions: dict[str, np.ndarray] = {}
        for label, file in _prediction_files(settings.predictions or []):
            if label in self.labels:
                raise ValueError(
                    f"Two decoders have the label {label!r}. Name the files, as in "
                    "predictions={first:A.01,second:B.01}."
                )
            self.labels.append(label)
            self.predictions[label] = self.selection.predictions(file, self.survey)

    @property
    def identity(self) -> str:
        return hashlib.sha256(f"{super().identity} {self.survey.digest}".encode()).hexdigest()

    def trained_on(self) -> int:
        """How many of the selected shots the trained decoder has learned from."""
        try:
            seen = self.learned.provenance["config"]["shots"] if self.learned else {}
            mark, numbers = seen["recording"], range(*seen["numbers"])
        except (KeyError, TypeError, ValueError):
            return 0
        if mark != self.selection.mark():
            return 0
        fewer, more = sorted((numbers, self.survey.numbers), key=len)
        return sum(number in more for number in fewer)

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        rules = [
            (_SIMULATED, True, "all recorded shots that shots.select names are decoded"),
            *self.settings.shots.rules(),
        ]
        asked = [key for key, value in given.items() if value is not None]
        return super().unused_keys(given) | reasons_for(asked, rules)

    def fitted(self, trained: Spec, problem: Problem) -> Spec:
        ours, theirs = (
            f"{each.checks.shape[0]} detectors and {each.observables.shape[0]} observables"
            for each in (trained.problem, problem)
        )
        if ours != theirs or trained.problem.success != problem.success:
            raise ValueError(
                f"The trained decoder has {ours}, but {self.name} has {theirs}. Give the circuit "
                "that it was trained for."
            )
        return trained

    def default_baselines(self) -> list[str]:
        if self.learned is None:
            return ["accurate"]
        # On the trained decoder's own model, its effort would only repeat it.
        is_search = self.learned.summary.effort and not self.learned.summary.window
        return [] if is_search and self.source is None else super().default_baselines()

    def _channel(self, rate: float) -> Problem:
        return super()._channel(rate) if self.source is None else self.source.problem()

    def _rates_around(self, rate: float | None) -> list[float]:
        return [rate or self._any_problem().error_rate]
