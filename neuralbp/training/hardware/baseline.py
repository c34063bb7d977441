"""Relay-BP in the same arithmetic, with every one of its numbers tuned for a deadline."""

from functools import cache

import numpy as np

from neuralbp.hardware.classes import Classes
from neuralbp.hardware.relay import Relay
from neuralbp.hardware.spec import Arithmetic, HardwareSpec
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.hardware.counting import Bench
from neuralbp.training.hardware.plan import HardwarePlan

_COLOURS = 256  # as good as a draw for each variable
_LENGTHS = (6, 10, 15, 20, 30, 45, 60, 80, 120)
_LADDERS = {
    "span": (3, 3.75, 5, 6, 7.5, 10, 15, 22),
    "memory": (-0.125, 0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875),
    "check_scale": (0.375, 0.5, 0.625, 0.75, 0.875, 1),
    "first_iter": _LENGTHS,
    "centre": (0.0, 0.1, 0.21, 0.3, 0.4, 0.5, 0.6),
    "spread": (0.15, 0.3, 0.45, 0.6, 0.75),
    "leg_iter": _LENGTHS,
}
_SWEEPS = 2
_FAILING = 0.04  # the noise is raised until so many shots fail


def baseline_spec(
    plan: HardwarePlan, relay: Relay, words: Arithmetic, deadline: int
) -> HardwareSpec:
    return relay.on(plan.problem, words, Classes.of(plan.problem.graph, 1, _COLOURS), deadline)


def tuned_relay(plan: HardwarePlan, words: Arithmetic, deadline: int, start: Relay) -> Relay:
    """One number at a time moves along its ladder, for as long as that helps on the same shots."""
    limits, seed = plan.settings.tuning, seed_of(plan.settings.seed, Purpose.TUNING, deadline)
    first = baseline_spec(plan, start, words, deadline)
    bench = Bench(plan.problem, plan.threads).raised(first, _FAILING, seed)
    shots = len(bench.count(first, limits.max_shots, limits.max_errors, seed).failed)

    @cache
    def score(relay: Relay) -> tuple[int, int]:
        stats = bench.count(
            baseline_spec(plan, relay, words, deadline), shots, np.inf, seed
        ).stats()
        return stats.errors, stats.iterations

    # Below the first leg's length, the later legs' numbers could never be seen to help.
    shorter = max((x for x in _LENGTHS if 2 * x <= deadline), default=_LENGTHS[0])
    best = min(start, start._replace(first_iter=shorter, leg_iter=shorter), key=score)
    for name, ladder in [*_LADDERS.items()] * _SWEEPS:
        for step in (1, -1):
            at = ladder.index(getattr(best, name)) + step
            while 0 <= at < len(ladder):
                new = best._replace(**{name: ladder[at]})  # type: ignore[arg-type]
                if score(new) >= score(best):
                    break
                best, at = new, at + step
    return best
