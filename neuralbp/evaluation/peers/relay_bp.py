"""Relay-BP and plain min-sum from the package `relay_bp`."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_matrix

from neuralbp.bp.options import RELAY_FIRST_MEMORY, RELAY_MEMORY_RANGE
from neuralbp.evaluation.peers.binary import DecodeBits, family_of, on_one_basis, part_by_part
from neuralbp.evaluation.peers.task import Decode, PeerOptions, Task
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Prediction

RELAY_5: dict[str, object] = {
    "gamma0": RELAY_FIRST_MEMORY,
    "pre_iter": 80,
    "num_sets": 300,
    "set_max_iter": 60,
    "gamma_dist_interval": RELAY_MEMORY_RANGE,
    "stop_nconv": 5,
}
#: Its authors' memory strengths for other families. `RELAY_5` has those for bicycle codes.
_MEMORIES = {
    "surface": {"gamma0": 0.65, "gamma_dist_interval": (-0.2545, 0.9852)},
    "color": {"gamma0": 0.9, "gamma_dist_interval": (-0.078, 0.875)},
}


_on_one_basis = lru_cache(1)(on_one_basis)  # a relay is built anew for every batch


def variant_for(family: str) -> dict[str, object]:
    return {"family": family} if family in _MEMORIES else {}


def variants(problem: Problem) -> list[PeerOptions]:
    """A circuit is too slow to tune on, and gets its family's settings. A code tries them all."""
    families = [family_of(problem)] if problem.success == "observables" else ["bicycle", *_MEMORIES]
    return [variant_for(family) for family in families]


def _shot_by_shot(task: Task, name: str) -> Decode:
    options = dict(task.options)
    options |= _MEMORIES.get(str(options.pop("family", "")), {})

    def build(checks: csr_matrix, priors: np.ndarray) -> DecodeBits:
        decoder = getattr(task.package, name)(checks, error_priors=priors, **options)

        def decode(syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # Its batch call is no faster, and holds the interpreter lock until it ends.
            found = [decoder.decode_detailed(row) for row in syndromes]
            return np.array([r.decoding for r in found]), np.array([r.iterations for r in found])

        return decode

    return part_by_part(task.problem, build)


def relay(task: Task) -> Decode:
    return _shot_by_shot(task, "RelayDecoderF32")


def relay_on_one_basis(task: Task) -> Decode:
    """Blind to the other basis, which makes it many times as fast, and often no less accurate."""
    problem, kept = _on_one_basis(task.problem)
    decode = relay(task._replace(problem=problem))

    def predict(syndromes: np.ndarray) -> Prediction:
        correction, converged, iterations, *_ = decode(syndromes[:, kept])
        return Prediction((problem.observables @ correction.T).T & 1, converged, iterations)

    return predict


def min_sum(task: Task) -> Decode:
    return _shot_by_shot(task, "MinSumBPDecoderF32")
