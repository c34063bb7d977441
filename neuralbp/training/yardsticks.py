"""What every report sets beside a trained decoder: the efforts, which need no training."""

import time
from collections.abc import Mapping
from typing import Any

from neuralbp.decoder.decoder import Decoder
from neuralbp.engines.protocols import Spec
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.rare.estimating import estimate
from neuralbp.simulation.shards import Job, largest_shard
from neuralbp.simulation.trials import Purpose, Trials, seed_of

_TIMED_SHOTS = 4096


def efforts_on(problem: Problem) -> dict[str, Spec]:
    matched = problem.assuming(problem.error_rate)
    return {f"effort={name}": configure_search(matched, name, {}) for name in ("fast", "balanced")}


def table_of(specs: dict[str, Spec], seed: int, shots: int, errors: int, threads: int) -> list[str]:
    """Errors and one thread's time, on fresh shots of the first decoder's noise."""
    trials, width = Trials(next(iter(specs.values())).problem), max(map(len, specs))
    count = min(_TIMED_SHOTS, largest_shard(trials.problem), shots)
    timed = trials.syndromes(trials.sample(count, seed_of(seed, Purpose.REPORTING, -1)))
    lines = [f"{'decoder':{width}}  {'rate':8}  {'95% interval':18}  errors      shots  µs a shot"]
    for name, spec in specs.items():
        engine = spec.engine()
        stats = measure(Job(engine, trials, seed, Purpose.REPORTING), shots, errors, threads)
        began = time.thread_time()
        engine.decode(timed)
        micros, (low, high) = 1e6 * (time.thread_time() - began) / count, stats.interval
        lines.append(
            f"{name:{width}}  {stats.rate:.2e}  {low:.1e} to {high:.1e}  {stats.errors:6}  "
            f"{stats.shots:9,}  {micros:9.1f}"
        )
    return lines


def estimates_of(
    specs: Mapping[str, Spec], error_rate: float, decodes: int, seed: int, threads: int
) -> list[str]:
    """By `estimate`, on seeds that no training has seen. Each decoder keeps its priors."""
    number = int(seed_of(seed, Purpose.REPORTING, error_rate).generate_state(1)[0])
    lines, width = [f"Estimated at the target error rate, {error_rate:g}:"], max(map(len, specs))
    for name, spec in specs.items():
        noise = spec.problem.at_error_rate(error_rate)
        options: dict[str, Any] = {"max_decodes": decodes, "threads": threads, "progress": False}
        found = estimate(Decoder(spec), noise, None, number, **options)
        lines.append(
            f"{name:{width}}  {found.rate:.2e}  {found.low:.1e} to {found.high:.1e}  "
            f"{found.method}, {found.decodes:,} decodes" + ", extrapolated" * found.extrapolated
        )
    return lines
