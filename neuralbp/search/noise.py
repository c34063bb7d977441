"""Probabilities of faults, as the search's kernel reads them."""

import numpy as np

from neuralbp.engines.priors import SparsePriors
from neuralbp.problems.problem import Problem
from neuralbp.search.kernels import tables as t
from neuralbp.search.layout import indices
from neuralbp.search.parts import Parts

_NO_SINGLES, _NO_DOUBLES = np.empty(0, np.float32), np.empty(0)


def _flat(rows: np.ndarray, dtype: type) -> np.ndarray:
    return np.require(rows, dtype, ["C", "A"]).reshape(-1)


def with_rows(noise: t.Noise, rows: np.ndarray, shots: int) -> t.Noise:
    """Under (1 or shots, N) or (1 or shots, N, 3) probabilities, which the kernel checks."""
    width = noise.columns * (1 if noise.kind == t.BITS else 3)
    if len(rows) not in (1, shots) or rows.size != len(rows) * width:
        raise ValueError("The priors do not fit the graph.")
    single = noise.kind == t.BITS and rows.dtype == np.float32
    return noise.replace(
        stride=width * (len(rows) != 1),
        single=single,
        singles=_flat(rows if single else _NO_SINGLES, np.float32),
        doubles=_flat(_NO_DOUBLES if single else rows, np.float64),
    )


def with_changes(noise: t.Noise, priors: SparsePriors, shots: int) -> t.Noise:
    if (len(priors), priors.width, noise.kind) != (shots, noise.columns, t.BITS):
        raise ValueError("The priors do not fit the graph.")
    return noise.replace(
        sparse=True,
        change_start=_flat(priors.starts, np.int64),
        change_column=_flat(priors.columns, np.int32),
        change_chance=_flat(priors.values, np.float64),
    )


def noise_tables(problem: Problem, parts: Parts, chances: np.ndarray) -> t.Noise:
    """Under one row of `chances`, without heralds."""
    summands, none = parts.faults[parts.faults[:, 1] >= 0], indices([])
    noise = t.Noise(
        kind=t.SPLIT_PAULIS if problem.split else t.PAULIS if problem.quaternary else t.BITS,
        columns=len(problem.channel),
        stride=0,
        single=False,
        singles=_NO_SINGLES,
        doubles=_NO_DOUBLES,
        sparse=False,
        change_start=np.empty(0, np.int64),
        change_column=np.empty(0, np.int32),
        change_chance=_NO_DOUBLES,
        sums=len(summands),
        summand=indices(summands.ravel()),
        heralds=0,
        herald_detector=none,
        herald_start=none,
        herald_fault=none,
        herald_odds=_NO_DOUBLES,
        herald_stride=0,
    )
    return with_rows(noise, chances, 1)
