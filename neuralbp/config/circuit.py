"""The types of `conf/experiment/circuit.yaml` and `efforts.yaml`."""

from dataclasses import dataclass, field
from typing import Any

from neuralbp._util.arrays import as_choice, as_count
from neuralbp.config.common import DecoderSettings, NoiseSettings
from neuralbp.config.training import AimSettings, TrainerSettings
from neuralbp.search.spec import EFFORTS

_MOST_CORE_MINUTES = 100_000


@dataclass
class SpecializingSettings:
    core_minutes: float
    max_errors: int
    tolerance: float
    gradient_steps: int = 0

    def __post_init__(self) -> None:
        as_count(self.max_errors, "specializing.max_errors", least=100, most=10**6)
        as_count(self.gradient_steps, "specializing.gradient_steps", least=0)
        if not 0 < self.core_minutes <= _MOST_CORE_MINUTES:
            raise ValueError(
                f"specializing.core_minutes must be above 0 and at most {_MOST_CORE_MINUTES:,}, "
                f"but got {self.core_minutes}."
            )
        if not 0 <= self.tolerance <= 1:
            raise ValueError(
                "specializing.tolerance must be a share from 0 to 1, as 0.01 for 1%, but got "
                f"{self.tolerance}."
            )


@dataclass
class CircuitSettings:
    code: dict[str, Any]
    noise: NoiseSettings
    decoder: DecoderSettings
    effort: str
    specializing: SpecializingSettings
    trainer: TrainerSettings
    seed: int
    output_dir: str | None
    init: str | None = None
    train: AimSettings = field(default_factory=AimSettings)

    def __post_init__(self) -> None:
        if self.init in EFFORTS:
            self.effort, self.init = self.init, None
        as_choice(self.effort, "effort", EFFORTS)
        as_count(self.seed, "seed", least=0)
        self.trainer.require_one_cpu_process("circuit")
        if self.trainer.steps is None:
            raise ValueError("experiment=circuit needs a number of generations in trainer.steps.")
        as_count(self.trainer.steps, "trainer.steps", most=10_000)


@dataclass
class SuiteSettings:
    weights: str
    generations: int
    steps: int
    work: float


@dataclass
class EffortsSettings:
    efforts: SuiteSettings
    trainer: TrainerSettings
    seed: int
    output_dir: str | None

    def __post_init__(self) -> None:
        self.trainer.require_one_cpu_process("efforts")
