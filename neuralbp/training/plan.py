"""What every recipe settles before any work is done. Plans import neither torch nor Lightning."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from neuralbp.engines.sections import problem_fingerprint
from neuralbp.problems.problem import Problem
from neuralbp.version import __version__


class StageSpec(NamedTuple):
    """A stage's kind and length. Each epoch ends with a checkpoint."""

    kind: str
    epochs: int = 1
    steps_per_epoch: int = 1
    leg: int = 0

    @classmethod
    def spread(cls, kind: str, steps: int, epochs: int, leg: int = 0) -> Self:
        epochs = min(epochs, steps)
        return cls(kind, epochs, -(-steps // epochs), leg)

    @property
    def steps(self) -> int:
        return self.epochs * self.steps_per_epoch

    @property
    def label(self) -> dict[str, Any]:
        """What marks this stage in checkpoints and in the validation history."""
        return {"leg": self.leg} | ({} if self.kind == "leg" else {self.kind: True})

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.leg}" if self.kind == "leg" or self.leg else self.kind


class Plan(ABC):
    """A run's settings, checked, and its list of stages."""

    name: str
    stages: list[StageSpec]
    threads: int
    shows_progress: bool

    @property
    @abstractmethod
    def config(self) -> dict[str, Any]:
        """The settings that shape the result, as plain values."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """A hash of those and of the inputs. Only a run with the same one is resumed."""

    @property
    def provenance(self) -> dict[str, Any]:
        """What the run's decoders say of where they came from."""
        return {"neuralbp": __version__, "code": self.name, "config": self.config}

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        """The reason for each of the `given` config keys that has no effect."""
        return {}


def identity_of(config: dict[str, Any], problem: Problem, *others: str) -> str:
    inputs = [config, problem_fingerprint(problem), *others]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
