"""The error rate to work at, where the user names none."""

import math

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.evaluation.baselines.space import Options
from neuralbp.problems.problem import Problem
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.trials import Purpose, Trials


def workable_error_rate(problem: Problem, base: Options, seed: int, threads: int) -> float:
    """An error rate at which a roughly tuned decoder fails about one shot in a hundred."""
    rough: list[Options] = [
        {"alpha_c": 1.25},
        {"alpha_v": 1.7},
        {"alpha_c": 0.7, "inhibition": 0.7},
    ]
    highest = float(problem.channel.sum(axis=1).max(initial=0))
    low, high = 1e-4, 0.4 * problem.error_rate / highest
    for _ in range(7):
        middle = math.sqrt(low * high)
        here = problem.at_error_rate(middle)
        engines = (BPEngine(configure(here, **base, **options)) for options in rough)
        jobs = (Job(engine, Trials(here), seed, Purpose.STARTING, stream=3) for engine in engines)
        if any(measure(job, 4000, 41, threads).rate <= 0.01 for job in jobs):
            low = middle
        else:
            high = middle
    return float(f"{low:.2g}")
