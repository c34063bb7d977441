"""The types of `conf/experiment/hardware.yaml`."""

import math
from dataclasses import dataclass
from typing import Any

from neuralbp._util.arrays import as_count
from neuralbp._util.limits import MAX_ITERATIONS
from neuralbp.config.common import DecoderSettings, NoiseSettings
from neuralbp.config.training import (
    DataSettings,
    LossSettings,
    OptimizerSettings,
    SampleSettings,
    TrainerSettings,
    require_ranges,
)
from neuralbp.hardware.spec import Arithmetic


@dataclass
class ChipSettings:
    message_bits: int
    belief_bits: int | None
    weight_bits: int
    deadline: int
    leg_iter: int
    kinds: int
    colours: int
    one_basis: bool
    sharpness: float
    generations: int

    def __post_init__(self) -> None:
        for key in ("deadline", "leg_iter", "kinds", "colours"):
            as_count(getattr(self, key), f"hardware.{key}", most=MAX_ITERATIONS // 10)
        as_count(self.generations, "hardware.generations", least=0)
        if not 0 < self.sharpness < math.inf:
            raise ValueError(f"hardware.sharpness must be above 0, but got {self.sharpness}.")
        _ = self.arithmetic

    @property
    def arithmetic(self) -> Arithmetic:
        """With a resolution that tuning replaces."""
        beliefs = self.message_bits + 2 if self.belief_bits is None else self.belief_bits
        return Arithmetic(self.message_bits, beliefs, self.weight_bits, 1.0)


@dataclass
class HardwareSettings:
    code: dict[str, Any]
    noise: NoiseSettings
    decoder: DecoderSettings
    hardware: ChipSettings
    data: DataSettings
    loss: LossSettings
    optimizer: OptimizerSettings
    tuning: SampleSettings
    validation: SampleSettings
    trainer: TrainerSettings
    seed: int
    output_dir: str | None

    def __post_init__(self) -> None:
        require_ranges(self)
        self.trainer.require_one_cpu_process("hardware")
