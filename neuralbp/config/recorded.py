"""The types of `conf/shots/files.yaml` and `conf/experiment/recorded.yaml`."""

import math
import re
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from neuralbp._util.arrays import as_choice, as_count
from neuralbp.config.common import DecoderSettings, NoiseSettings, Rule
from neuralbp.config.training import TrainerSettings
from neuralbp.problems.problem import Problem
from neuralbp.search.spec import EFFORTS

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import CircuitOrModel  # stim is slow to import
    from neuralbp.io.shots.selection import Selection

_FILES = ("detections", "observables", "measurements", "sweep")
_NAMED = {"all": "0:", "even": "0::2", "odd": "1::2"}


@dataclass
class ShotSettings:
    detections: str | None
    observables: str | None
    appended_observables: bool
    measurements: str | None
    sweep: str | None
    circuit: str | None
    detections_format: str | None
    observables_format: str | None
    measurements_format: str | None
    sweep_format: str | None
    select: str

    @property
    def are_given(self) -> bool:
        return any(getattr(self, name) is not None for name in _FILES)

    @property
    def numbers(self) -> range:
        found = re.fullmatch(r"(\d*):(\d*)(?::(0*[1-9]\d*))?", _NAMED.get(self.select, self.select))
        if found is None:
            raise ValueError(
                "shots.select must be all, even, odd, START:STOP or START:STOP:STEP, but got "
                f"{self.select!r}."
            )
        return range(int(found[1] or 0), int(found[2] or sys.maxsize), int(found[3] or 1))

    def rules(self) -> list[Rule]:
        """For the keys that have no effect."""
        needs = {f"{name}_format": name for name in _FILES} | {"circuit": "measurements"}
        return [
            (f"shots.{key}", getattr(self, file) is None, f"shots.{file} is not given")
            for key, file in needs.items()
        ]

    def selection(
        self, problem: Problem, origin: "CircuitOrModel | None", *, scored: bool = True
    ) -> "Selection":
        """The chosen shots, which must fit `problem` and if `scored` have their true flips."""
        from neuralbp.io.shots.experiment import Experiment, Recording
        from neuralbp.io.shots.formats import ShotFile
        from neuralbp.io.shots.selection import Selection

        if problem.success != "observables":
            raise ValueError(
                "Recorded shots need a circuit or a detector error model, but this is a code or a "
                "check matrix. Give code=file code.path=CIRCUIT.stim."
            )
        if (self.detections is None) == (self.measurements is None):
            raise ValueError("Give shots.detections=FILE, or else shots.measurements=FILE.")
        files: dict[str, Any] = {
            name: ShotFile(path, getattr(self, f"{name}_format"))
            for name in _FILES
            if (path := getattr(self, name)) is not None
        }
        recording = Recording(**files, appended_observables=self.appended_observables)
        if scored and not recording.has_observables:
            raise ValueError(
                "Errors cannot be counted without the true flips. Give shots.observables=FILE, or "
                "shots.appended_observables=true if they follow the detectors of each shot."
            )
        experiment = sizes = Experiment(problem.checks.shape[0], problem.observables.shape[0])
        if self.measurements is not None:
            source = self.circuit or origin
            if source is None or (experiment := Experiment.of(source)).circuit is None:
                raise ValueError("Raw measurements need their circuit. Give shots.circuit=FILE.")
            if experiment[:2] != sizes[:2]:
                raise ValueError(
                    f"shots.circuit has {experiment.detectors} detectors and "
                    f"{experiment.observables} observables, but the model has {sizes.detectors} "
                    f"and {sizes.observables}. Give the circuit that the model is of."
                )
        return Selection(experiment, recording, self.numbers)


@dataclass
class FitSettings:
    held_out: float
    new_faults: bool
    minutes: float


@dataclass
class RecordedSettings:
    code: dict[str, Any]
    noise: NoiseSettings
    decoder: DecoderSettings
    shots: ShotSettings
    effort: str
    fit: FitSettings
    trainer: TrainerSettings
    seed: int
    output_dir: str | None

    def __post_init__(self) -> None:
        as_count(self.seed, "seed", least=0)
        as_choice(self.effort, "effort", EFFORTS)
        self.trainer.require_one_cpu_process("recorded")
        if not 0 < self.fit.held_out < 1:
            raise ValueError(f"fit.held_out must lie between 0 and 1, but got {self.fit.held_out}.")
        if not 0 < self.fit.minutes < math.inf:
            raise ValueError(f"fit.minutes must be above 0, but got {self.fit.minutes}.")
