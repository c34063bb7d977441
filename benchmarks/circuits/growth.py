"""Costs that need no circuit file: those of more rounds, and of the first compilation."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Sequence

import numpy as np

import neuralbp as nb
from benchmarks.common import (
    microseconds,
    multiple,
    print_heading,
    print_row,
)
from neuralbp.problems.circuits.memory import memory_circuit

_PROBE = 32  # shots
_FIRST_SHOT = """
import time, stim, neuralbp as nb
circuit = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.001)
began = time.perf_counter()
nb.Decoder.from_circuit(circuit).decode([0] * circuit.num_detectors)
print(time.perf_counter() - began)
"""


class _Memory:
    """A memory experiment's decoder, and the peak of the arrays that it took to build and run."""

    def __init__(self, code: str, rounds: int, rate: float, effort: str) -> None:
        circuit = memory_circuit(code, rounds=rounds, error_rate=rate)
        self._sampler = circuit.compile_detector_sampler(seed=0)
        tracemalloc.start()  # the kernels allocate nothing, so it misses only stim's own memory
        try:
            self._decoder = nb.Decoder.from_circuit(circuit, effort=effort)
            self._decoder.decode(np.zeros(circuit.num_detectors, np.uint8))
            self.megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        finally:
            tracemalloc.stop()

    def per_shot(self, shots: int) -> tuple[float, float]:
        """The seconds and the iterations."""
        events = self._sampler.sample(shots)
        began = time.perf_counter()
        result = self._decoder.decode_batch(events, threads=1)
        return (time.perf_counter() - began) / shots, float(result.iterations.mean())


def tenfold_rounds(
    memories: Sequence[tuple[str, int]], efforts: Sequence[str], rate: float, seconds: float
) -> None:
    print_heading(
        "code", "decoder", "rounds", "shots", "iterations", "µs a shot", "growth", "MB", "growth"
    )
    _Memory("surface3", 2, rate, efforts[0])  # loads the kernels
    for (code, few), effort in itertools.product(memories, efforts):
        measured = []
        for rounds in (few, 10 * few):
            memory = _Memory(code, rounds, rate, effort)
            shots = int(np.clip(seconds / 2 / memory.per_shot(_PROBE)[0], _PROBE, 4096))
            each, iterations = memory.per_shot(shots)
            measured.append((each, memory.megabytes))
            print_row(
                code, effort, rounds, f"{shots:,}", f"{iterations:.1f}",
                microseconds(each), multiple(each / measured[0][0]),
                f"{memory.megabytes:.1f}", multiple(memory.megabytes / measured[0][1]),
            )  # fmt: skip


def first_compilation() -> None:
    """In two new processes that share a cache, which starts empty. The efforts have one kernel."""
    print_heading("process", "seconds to the first answer", "says that it compiles")
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name in ("the first", "the next"):
            command = [sys.executable, "-c", _FIRST_SHOT]
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            if done.returncode:
                raise OSError(f"A new process could not decode:\n{done.stderr}")
            says = "yes" if "compiling" in done.stderr else "no"
            print_row(name, f"{float(done.stdout.split()[-1]):.1f}", says)
