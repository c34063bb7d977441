"""Relay-BP and plain min-sum from the package `relay_bp`."""

import numpy as np
from scipy.sparse import csr_matrix

from neuralbp.bp.options import RELAY_FIRST_MEMORY, RELAY_MEMORY_RANGE
from neuralbp.evaluation.peers.binary import DecodeBits, part_by_part
from neuralbp.evaluation.peers.task import Decode, Task

RELAY_5 = {
    "gamma0": RELAY_FIRST_MEMORY,
    "pre_iter": 80,
    "num_sets": 300,
    "set_max_iter": 60,
    "gamma_dist_interval": RELAY_MEMORY_RANGE,
    "stop_nconv": 5,
}


def _shot_by_shot(task: Task, name: str) -> Decode:
    def build(checks: csr_matrix, priors: np.ndarray) -> DecodeBits:
        decoder = getattr(task.package, name)(checks, error_priors=priors, **task.options)

        def decode(syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # Its batch call is no faster, and holds the interpreter lock until it ends.
            found = [decoder.decode_detailed(row) for row in syndromes]
            return np.array([r.decoding for r in found]), np.array([r.iterations for r in found])

        return decode

    return part_by_part(task.problem, build)


def relay(task: Task) -> Decode:
    return _shot_by_shot(task, "RelayDecoderF32")


def min_sum(task: Task) -> Decode:
    return _shot_by_shot(task, "MinSumBPDecoderF32")
