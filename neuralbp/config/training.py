"""The types of `conf/train.yaml`, which holds the defaults and says what each key means."""

import math
from dataclasses import asdict, dataclass, field
from functools import reduce
from typing import Any

from neuralbp._util.arrays import as_choice, as_count
from neuralbp.config.common import (
    DecoderSettings,
    NoiseSettings,
    keys_of_weights,
    without_unused_weights,
)

_WeightSharings: Any = keys_of_weights(str, "fixed")


@dataclass
class LearnSettings(_WeightSharings):
    def in_use(self) -> dict[str, str]:
        return without_unused_weights(asdict(self), "fixed")


@dataclass
class SharingSettings:
    iteration: float
    phases: float
    classes: float
    residual: float
    asymmetry: float
    jitter: float
    few_classes: int | None = None


@dataclass
class DataSettings:
    batch_size: int
    hard_fraction: float
    rate_factors: list[float]


@dataclass
class LossSettings:
    tolerance: float
    lateness: float
    observables: float
    wrong_solutions: float


@dataclass
class OptimizerSettings:
    lr: float | None
    gradient_limit: float
    method: str = "adam"


@dataclass
class EvolutionSettings:
    """Of the evolution strategy, whose keys are under `search`."""

    steps: int
    after: int
    pool: int
    rate_factor: float
    shots: int
    population: int
    spread: float
    period: float
    harmonics: int
    horizon: int
    every: int
    wrong_solutions: float
    detailed: bool = False


@dataclass
class JudgeSettings:
    steps: int
    shots: int
    units: int
    thrift: float


@dataclass
class SampleSettings:
    max_shots: int
    max_errors: int


@dataclass
class StoppingSettings:
    thrift: float


@dataclass
class AimSettings:
    target_error_rate: float | None = None

    def __post_init__(self) -> None:
        if (rate := self.target_error_rate) is not None and not 0 < rate < 1:
            raise ValueError(f"train.target_error_rate must lie between 0 and 1, but got {rate}.")


def without_unset(config: dict[str, Any]) -> dict[str, Any]:
    """Runs from before the keys `init` and `train` can still be resumed."""
    unset = {"init": None, "train": asdict(AimSettings())}
    return {key: value for key, value in config.items() if (key, value) not in unset.items()}


@dataclass
class TrainerSettings:
    steps: int | None
    epochs: int
    legs: int
    accelerator: str
    devices: int
    num_nodes: int
    threads: int | None
    progress_bar: bool

    def __post_init__(self) -> None:
        for key in ("steps", "epochs", "legs", "devices", "num_nodes", "threads"):
            if (value := getattr(self, key)) is not None:
                as_count(value, f"trainer.{key}")

    @property
    def processes(self) -> int:
        return self.devices * self.num_nodes

    def require_one_cpu_process(self, experiment: str) -> None:
        """For the kinds of training that run on the compiled search, and scale by threads."""
        if self.processes > 1 or self.accelerator != "cpu":
            raise ValueError(
                f"experiment={experiment} runs in one process on the CPU. Leave out "
                "trainer.devices, num_nodes and accelerator, and set trainer.threads instead."
            )


_COUNTS = (
    "data.batch_size tuning.max_shots tuning.max_errors validation.max_shots validation.max_errors "
    "search.after search.pool search.shots search.horizon search.every judge.shots"
)
_POSITIVE = (
    "data.hard_fraction loss.tolerance optimizer.lr optimizer.gradient_limit "
    "search.rate_factor search.spread search.period judge.thrift"
)
_NOT_NEGATIVE = (
    "sharing.iteration sharing.classes sharing.residual sharing.asymmetry sharing.jitter "
    "sharing.phases loss.lateness loss.observables loss.wrong_solutions stopping.thrift "
    "search.wrong_solutions"
)
_FRACTIONS = "data.hard_fraction loss.tolerance search.spread stopping.thrift judge.thrift"


def require_ranges(settings: Any) -> None:
    """Of the groups of keys that these settings have."""

    def values(keys: str) -> list[tuple[str, Any]]:
        paths = [key.split(".") for key in keys.split() if hasattr(settings, key.split(".")[0])]
        return [(".".join(path), reduce(getattr, path, settings)) for path in paths]

    as_count(settings.seed, "seed", least=0)
    as_choice(settings.optimizer.method, "optimizer.method", ("soap", "adam"))
    for key, value in values(_COUNTS):
        as_count(value, key)
    factors = [("Each of data.rate_factors", x) for x in settings.data.rate_factors or [0]]
    for pairs, allowed, wording in [
        (values(_POSITIVE) + factors, lambda x: 0 < x < math.inf, "above 0"),
        (values(_NOT_NEGATIVE), lambda x: 0 <= x < math.inf, "0 or more"),
        (values(_FRACTIONS), lambda x: x <= 1, "at most 1"),
    ]:
        for key, value in pairs:
            if value is not None and not allowed(value):
                raise ValueError(f"{key} must be {wording}, but got {value}.")


@dataclass
class TrainSettings:
    code: dict[str, Any]
    noise: NoiseSettings
    decoder: DecoderSettings
    learn: LearnSettings
    sharing: SharingSettings
    data: DataSettings
    loss: LossSettings
    optimizer: OptimizerSettings
    search: EvolutionSettings
    judge: JudgeSettings
    tuning: SampleSettings
    stopping: StoppingSettings
    validation: SampleSettings
    trainer: TrainerSettings
    seed: int
    output_dir: str | None
    init: str | None = None
    train: AimSettings = field(default_factory=AimSettings)

    def __post_init__(self) -> None:
        require_ranges(self)
        if self.sharing.few_classes is not None:
            as_count(self.sharing.few_classes, "sharing.few_classes")
        as_count(self.search.steps, "search.steps", least=0)
        as_count(self.judge.steps, "judge.steps", least=0)
        as_count(self.judge.units, "judge.units", most=1000)
        as_count(self.search.harmonics, "search.harmonics", least=0, most=100)
        as_count(self.search.population, "search.population", least=2, most=10_000)
