"""The types of `conf/evaluate.yaml`, which holds the defaults and says what each key means."""

import math
from dataclasses import dataclass, field
from typing import Any

from neuralbp._util.arrays import as_choice, as_count
from neuralbp.config.common import DecoderSettings, NoiseSettings
from neuralbp.config.recorded import ShotSettings


@dataclass
class TuningSettings:
    max_shots: int
    max_errors: int


@dataclass
class ExecutorSettings:
    kind: str
    workers: int | None
    address: str | None


@dataclass
class RareSettings:
    max_decodes: int | None = None
    precision: float = 0.05

    def __post_init__(self) -> None:
        if self.max_decodes is not None:
            as_count(self.max_decodes, "rare.max_decodes")
        if not 0 <= self.precision <= 1:
            raise ValueError(f"rare.precision must lie between 0 and 1, but got {self.precision}.")


@dataclass
class ScalingSettings:
    distances: list[int] | None = None
    rounds: list[int] | None = None

    def __post_init__(self) -> None:
        for key, values in vars(self).items():
            for value in values or ():
                as_count(value, f"Each of scaling.{key}")


@dataclass
class EvaluateSettings:
    code: dict[str, Any] | None
    noise: NoiseSettings
    decoder: DecoderSettings
    executor: ExecutorSettings
    shots: ShotSettings
    checkpoint: str | None
    pretrained: str | None
    error_rates: list[float] | None
    baselines: list[str] | None
    decoders: list[Any]
    max_shots: float
    max_errors: int | None
    stop_below: float
    min_rate: float
    tuning: TuningSettings
    figures: list[Any]
    redraw: bool
    seed: int
    output_dir: str | None
    max_seconds: float | None = None
    predictions: Any = None
    noise_scales: list[float] | None = None
    method: str = "sampling"
    rare: RareSettings = field(default_factory=RareSettings)
    scaling: ScalingSettings = field(default_factory=ScalingSettings)
    distance_seconds: float = 0.0

    def __post_init__(self) -> None:
        self.max_shots = as_count(self.max_shots, "max_shots")
        as_count(self.seed, "seed", least=0)
        as_count(self.tuning.max_shots, "tuning.max_shots")
        as_count(self.tuning.max_errors, "tuning.max_errors")
        as_choice(self.executor.kind, "executor.kind", ("local", "dask"))
        as_choice(self.method, "method", ("sampling", "rare"))
        if not 0 <= self.distance_seconds < math.inf:
            raise ValueError(
                f"distance_seconds must be 0 or more, but got {self.distance_seconds}."
            )
        if not 0 <= self.min_rate <= 1:
            raise ValueError(f"min_rate must lie between 0 and 1, but got {self.min_rate}.")
        if self.max_seconds is not None and not self.max_seconds > 0:
            raise ValueError(f"max_seconds must be positive or null, but got {self.max_seconds}.")
        if self.max_errors is not None:
            as_count(self.max_errors, "max_errors")
        if self.executor.workers is not None:
            as_count(self.executor.workers, "executor.workers")
        if self.executor.kind == "local" and self.executor.address is not None:
            raise ValueError("executor.address needs executor=dask.")
        if self.predictions and not self.shots.are_given:
            raise ValueError("predictions need their shots. Give shots.detections=FILE too.")
        if self.checkpoint is not None and self.pretrained is not None:
            raise ValueError("Give checkpoint or pretrained, not both.")
        if self.noise_scales is not None:
            if self.error_rates is not None:
                raise ValueError("Give error_rates or noise_scales, not both.")
            if not (self.noise_scales and all(0 < s < math.inf for s in self.noise_scales)):
                raise ValueError(f"noise_scales must be positive, but got {self.noise_scales}.")
        if self.error_rates is not None and not (
            self.error_rates and all(0 < rate <= 1 for rate in self.error_rates)
        ):
            raise ValueError(
                f"error_rates must lie above 0 and up to 1, but got {self.error_rates}."
            )
