"""A circuit and its shots."""

import hashlib
from functools import cached_property
from pathlib import Path

import numpy as np
import stim

from neuralbp.evaluation.peers.binary import family_of
from neuralbp.io.circuits.reading import read_stim
from neuralbp.io.text import naming
from neuralbp.problems.problem import Problem

_BLOCK = 2**14  # shots drawn from one seed
_BATCH_BYTES = 2**29  # of a batch's corrections


class Experiment:
    """One endless sequence of shots, which stim draws from the circuit and not from our model.

    Args:
        path: the file to read, or only the name of a `circuit` that is given.

    Attributes:
        digest: names the error model, however its file is called, folded or laid out.
        largest_batch: the most shots to decode in one call.
    """

    def __init__(self, path: Path, seed: int, circuit: stim.Circuit | None = None) -> None:
        circuit = read_stim(path) if circuit is None else circuit
        if not isinstance(circuit, stim.Circuit):
            raise ValueError(f"{path} is a detector error model. Give the circuit that it is from.")
        self.name, self.circuit, self.seed = path.stem, circuit, seed
        with naming(path):
            self.problem = problem = Problem.from_detector_error_model(circuit)
            problem.require_measurable()
        self.quiet_shot = np.zeros((1, circuit.num_detectors), np.uint8)
        self.largest_batch = max(min(_BLOCK, _BATCH_BYTES // max(problem.checks.shape[1], 1)), 1)
        structure = hashlib.sha256()
        for matrix in (problem.checks, problem.observables):
            for indices in (matrix.indptr, matrix.sorted_indices().indices):
                structure.update(indices.astype("<i8").tobytes())
        self.digest = f"{structure.hexdigest()[:12]}-{problem.channel.sum():.5g}"
        self._drawn: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def family(self) -> str:
        return family_of(self.problem)

    def shots(self, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Events and flips from shot `start` on: `count` of them, or as many as suit one call."""
        block, offset = divmod(start, _BLOCK)
        if block not in self._drawn:
            seed = np.random.SeedSequence([self.seed, block]).generate_state(1, np.uint64)[0]
            sampler = self.circuit.compile_detector_sampler(seed=int(seed))
            self._drawn = {block: sampler.sample(_BLOCK, separate_observables=True)}
        events, flips = self._drawn[block]
        chosen = slice(offset, offset + min(count, self.largest_batch))
        return events[chosen].view(np.uint8), flips[chosen].view(np.uint8)
