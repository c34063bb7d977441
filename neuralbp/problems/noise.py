"""Independent noise as a table of probabilities, one row per variable."""

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_numbers, as_probabilities


def _rates(error_rate: ArrayLike, count: int) -> np.ndarray:
    rates = as_numbers(error_rate, "error_rate")
    if rates.shape not in [(), (count,)]:
        raise ValueError(
            f"error_rate has shape {rates.shape}; give one number, or {count}: one per variable."
        )
    return np.broadcast_to(as_probabilities(rates, "error_rate"), count)[:, None].copy()


def bit_channel(error_rate: ArrayLike, count: int) -> np.ndarray:
    """(count, 1) flip probabilities."""
    return _rates(error_rate, count)


def pauli_channel(error_rate: ArrayLike, count: int, bias: ArrayLike | None = None) -> np.ndarray:
    """(count, 3) probabilities of the Paulis 1, 2, 3, that is of X, Z, Y.

    `bias` is the ratio X : Y : Z, for all qubits or for each; by default the noise depolarizes.
    """
    ratio = as_numbers((1, 1, 1) if bias is None else bias, "bias")
    if ratio.shape not in [(3,), (count, 3)]:
        raise ValueError(f"bias has shape {ratio.shape}; give X, Y, Z as (3,) or ({count}, 3).")
    ratio = ratio.astype(np.float64)
    total = ratio.sum(axis=-1, keepdims=True)
    if not (np.isfinite(ratio).all() and (ratio >= 0).all() and (total > 0).all()):
        raise ValueError("bias must be finite and non-negative, and not zero for all of X, Y, Z.")
    return np.ascontiguousarray(_rates(error_rate, count) * (ratio / total)[..., [0, 2, 1]])


def mean_rate(channel: np.ndarray) -> float:
    # Rounded, so that three thirds of 0.03 are reported as 0.03.
    return float(f"{channel.sum(axis=1).mean():.12g}") if len(channel) else 0.0


def coin_tosses(chances: np.ndarray) -> np.ndarray:
    return np.asarray(abs(chances - 0.5) < 1e-6)  # stim rounds some to 0.49999997


def gauges(channel: np.ndarray) -> np.ndarray:
    """(count,) whether each of a model's mechanisms is a coin toss among others that are not.

    That is how stim writes a gauge. It is no noise, and stays as it is at any strength.
    """
    tosses = coin_tosses(channel[:, 0])
    return tosses if channel[~tosses].any() else np.zeros_like(tosses)


def amplified(channel: np.ndarray, factor: float) -> np.ndarray:
    """`factor` times the channel's rates, but none raised above one half."""
    ceiling = 0.5 / max(channel.sum(axis=1).max(), 1e-300)
    return np.asarray(channel * min(factor, max(ceiling, 1)))
