"""What surrounds BP: growth with size, sampling, start-up, and shards on Dask."""

import subprocess
import sys
import time
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import neuralbp as nb
from benchmarks.common import best_times, peak_megabytes, print_heading, print_row
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.decoder.decoder import engine_of
from neuralbp.engines.results import Answer
from neuralbp.problems.codes.constructions import mackay
from neuralbp.problems.problem import Problem
from neuralbp.simulation.cluster import DaskWorkers
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job, Shard, Work, largest_shard
from neuralbp.simulation.tally import Tally, collect
from neuralbp.simulation.trials import Trials


def _set_up(matrix: object, schedule: str, shots: int = 1, max_iter: int = 1) -> nb.Decoder:
    decoder = nb.Decoder.from_check_matrix(
        matrix, error_rate=0.3, schedule=schedule, max_iter=max_iter
    )
    nb.simulate(decoder, max_shots=shots, max_errors=None, threads=1)
    return decoder


def growth() -> None:
    print_heading("edges", "schedule", "set-up, ns/edge", "iteration, ns/edge", "peak MB")
    for edges in (3_000, 30_000, 300_000):
        matrix = mackay(edges // 3, edges // 6)
        for schedule in ("parallel", "serial"):
            decoder = _set_up(matrix, schedule, max_iter=20)
            syndromes = np.random.default_rng(0).integers(2, size=(64, edges // 6), dtype=np.uint8)
            decode = partial(decoder.decode_batch, syndromes, threads=1)
            setting_up, decoding = best_times([partial(_set_up, matrix, schedule), decode], 3)
            per_edge = (setting_up / edges, decoding / decode().iterations.sum() / edges)
            peak = peak_megabytes(_set_up, matrix, schedule, 64, 20)
            print_row(f"{edges:,}", schedule, *(f"{t * 1e9:.1f}" for t in per_edge), f"{peak:.0f}")
    peaks = [
        peak_megabytes(_set_up, mackay(100, 50), "serial", shots) for shots in (400_000, 4_000_000)
    ]
    print("\nSimulating 400,000 and 4,000,000 shots peaks at {:.0f} and {:.0f} MB.".format(*peaks))


class _Timed(BPEngine):
    seconds = 0.0

    def correct(self, syndromes: np.ndarray) -> Answer:
        began = time.perf_counter()
        answer = super().correct(syndromes)
        self.seconds += time.perf_counter() - began
        return answer


def sampling() -> None:
    problem = Problem.from_code(nb.Code.named("bicycle256"), error_rate=0.01)
    engine = _Timed(configure(problem, schedule="parallel", alpha_c=1.5))
    began = time.perf_counter()
    measure(Job(engine, Trials(problem), seed=0), 400_000, None, threads=1)
    share = engine.seconds / (time.perf_counter() - began)
    print(f"Simulating bicycle256 at 0.01 spends {share:.0%} of its time in BP.")


def start_up() -> None:
    source = "import neuralbp as nb; nb.Decoder.pretrained('gross-parallel-12').decode([0] * 144)"
    [seconds] = best_times([partial(subprocess.run, [sys.executable, "-c", source], check=True)])
    print(f"A new process imports, loads and decodes in {seconds:.2f} s.")


class _OneShotShards(DaskWorkers):
    """Does next to no work in each shard, which leaves the overhead."""

    submitted = 0

    def submit(self, job: Work, *piece: Any) -> Future[list[nb.Stats]]:
        shard, caps = piece
        self.submitted += 1
        return super().submit(job, shard._replace(stop=shard.start + 1), caps)


def cluster() -> None:
    engine = engine_of(nb.Decoder.pretrained("gross-parallel-12"))
    job = Job(engine, Trials(engine.problem), seed=0)
    with closing(_OneShotShards(None, 2)) as workers:
        collect([Tally(job, 50, None)], workers)
        began, before = time.process_time(), workers.submitted
        collect([Tally(replace(job, seed=seed), 600, None) for seed in range(2)], workers)
        overhead = (time.process_time() - began) / (workers.submitted - before)
    shots = largest_shard(engine.problem)
    [work] = best_times([lambda: job.trials.attempt(engine, job.errors(Shard(0, 0, shots)))], 3)
    print(
        f"Dask's client and scheduler spend {overhead * 1e3:.1f} ms of processor time on a shard. "
        f"One of {shots:,} shots takes {work:.2f} s, so they feed {work / overhead:.0f} workers."
    )


if __name__ == "__main__":
    for part in (growth, sampling, start_up, cluster):
        part()
