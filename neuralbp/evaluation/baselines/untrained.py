"""Untrained decoders: the one that a learned one started from, and an error rate to work at."""

import math
from typing import Any

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.evaluation.baselines.space import Options
from neuralbp.problems.problem import Problem
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.trials import Purpose, Trials


def frame_of(spec: BPSpec) -> dict[str, Any]:
    """The options of `configure` that a decoder shares with its baselines."""
    return {
        "schedule": spec.schedule,
        "method": spec.method,
        "max_iter": spec.legs[0].max_iter,
    }


def untrained_chain(learned: BPSpec) -> dict[str, Any]:
    """The other options, as far as the file tells them. The stopping rule is `learned`'s."""
    provenance, legs = learned.provenance, learned.legs
    noted = provenance.get("config", {}).get("decoder", {}) | provenance.get("start", {})
    known = ("memory_range", "prior_rate", *KINDS)
    options = {key: noted[key] for key in known if noted.get(key) is not None}
    options |= {"legs": len(legs), "leg_iter": legs[-1].max_iter, "solutions": learned.solutions}
    return options | learned.relay_options


def start_of(learned: BPSpec) -> dict[str, Any]:
    """The scalars that training started from, if the file tells them."""
    noted = learned.provenance.get("start")
    noted = noted if isinstance(noted, dict) else {}
    return {k: noted[k] for k in (*KINDS, "prior_rate") if isinstance(noted.get(k), int | float)}


def training_seed(learned: BPSpec) -> int:
    """The seed that drew the memory strengths which training started from."""
    return int(learned.provenance.get("config", {}).get("seed", 0))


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
