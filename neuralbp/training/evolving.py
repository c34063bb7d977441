"""The steps of an evolution strategy on a leg's weights, for BP and for hardware alike."""

import numpy as np


def waves(iterations: int, period: float, harmonics: int) -> np.ndarray:
    """(patterns, iterations): a constant, a trend, and a cosine and a sine of each harmonic."""
    phase = 2 * np.pi * np.arange(iterations) / period
    turning = [wave(h * phase) for h in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.array([np.ones(iterations), np.linspace(-1, 1, iterations), *turning], np.float32)


def mirrored(random: np.random.Generator, count: int, shape: tuple[int, ...]) -> np.ndarray:
    """So many normal draws, in opposite pairs."""
    half = random.normal(size=(-(-count // 2), *shape))
    return np.concatenate([half, -half])


def towards_the_best(draws: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A weighted mean of the cheaper half of `draws`. Ranks count, so no outlier can dominate."""
    cheaper = (costs[None] < costs[:, None]).sum(axis=1)  # equal costs get equal weights
    weights = np.maximum(np.log((len(costs) + 1) / 2) - np.log1p(cheaper), 0)
    return np.tensordot(weights / weights.sum(), draws, 1)
