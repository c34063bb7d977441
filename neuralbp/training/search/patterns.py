"""The few patterns, over iterations and over variables, in which the search changes weights."""

from collections.abc import Mapping, Sequence

import numpy as np

from neuralbp.bp.weight_kinds import KINDS


def directions(steps: Mapping[str, Sequence[float]]) -> dict[str, np.ndarray]:
    """Each weight's steps (`Kind.late_steps` or `leg_steps`), with zeros for the rest."""
    count = max(map(len, steps.values()))
    return {
        name: np.pad(np.array(own, float), (0, count - len(own))) for name, own in steps.items()
    }


def waves(iterations: int, period: float, harmonics: int) -> np.ndarray:
    """(patterns, iterations): a constant, a trend, and a cosine and a sine of each harmonic."""
    phase = 2 * np.pi * np.arange(iterations) / period
    turning = [wave(h * phase) for h in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.array([np.ones(iterations), np.linspace(-1, 1, iterations), *turning], np.float32)


def halves(variables: int) -> np.ndarray:
    """(2, variables): a constant, and a contrast between the blocks of a two-block code."""
    contrast = np.where(np.arange(variables) < variables // 2, 0.7, -0.7)
    return np.array([np.ones(variables), contrast], np.float32)


def openings(iterations: int) -> np.ndarray:
    """(3, iterations): the first and the second after the messages are reset, and a zigzag."""
    steps = np.arange(iterations)
    return np.array([1.5 * (steps == 0), 1.5 * (steps == 1), 0.6 * (-1) ** steps], np.float32)


def changed(name: str, table: np.ndarray, change: np.ndarray) -> np.ndarray:
    """A weight's table after a change, within the weight's range."""
    kind = KINDS[name]
    moved = table * np.exp(change.clip(-20, 20)) if kind.divides else table + change
    return np.clip(moved, *kind.range)
