"""A decoder's logical error rate, however low."""

import os
from pathlib import Path
from typing import Any

from neuralbp._util.arrays import as_probabilities
from neuralbp.simulation.rare import planning
from neuralbp.simulation.rare.combining import Evidence
from neuralbp.simulation.rare.results import Estimate
from neuralbp.simulation.rare.running import Budget, Run
from neuralbp.simulation.rare.subject import subject_of
from neuralbp.simulation.rare.tasks import Task

_SURVEY, _ENUMERATION, _OPERATORS, _ROUND = 0.05, 0.12, 0.05, 0.2  # shares of the budget
_CHEAP_ENUMERATION = 2**12  # sets, which are always worth an exact answer
_DIRECT_ERRORS = 300  # that plain shots must be able to reach, for splitting to be left out


def pursue(run: Run, precision: float) -> Estimate:
    """Plans and performs rounds until the budget is spent, or sampling is precise enough."""
    faults = run.faults
    if not run.outcomes:
        run.perform(planning.enumeration(run, 0, 1))
    while True:
        evidence = Evidence(faults, run.outcomes, run.library)
        (rate, low, high), left = evidence.sampling, 1 - run.used
        precise = low >= (1 - precision) * rate and high <= (1 + precision) * rate
        known = evidence.figure.low  # at least this
        cost, needed = planning.shot_cost(run), 4 / max(precision**2 * known, 1e-300)
        surveyed = any(outcome.task.kind == "survey" for outcome in run.outcomes)
        affordable = min(_ENUMERATION, left) / cost
        if evidence.beyond > 1e-4 * low:
            most = min(affordable, _CHEAP_ENUMERATION + (needed / 10 if surveyed else 0))
            if tasks := planning.enumeration(run, evidence.frontier, most):
                run.perform(tasks)
                continue
        if precise or evidence.beyond == 0 or (surveyed and left < 0.03):
            return evidence.estimate(run.seconds)
        if not surveyed:
            run.perform([Task("survey", _SURVEY)])
            continue
        share = left if left < 1.5 * _ROUND else _ROUND
        if low * left / cost >= _DIRECT_ERRORS * evidence.beyond:
            run.perform(planning.direct_round(run, evidence, min(share, max(needed, 100) * cost)))
            continue
        run.find_operators(_OPERATORS)
        run.perform(planning.rare_round(run, evidence, share))


def estimate(
    decoder: Any,
    noise: Any = None,
    seconds: float | None = 60,
    seed: int = 0,
    *,
    max_decodes: int | None = None,
    precision: float = 0.05,
    threads: int | None = None,
    scheduler: Any = None,
    resume: str | os.PathLike[str] | None = None,
    progress: Any = None,
) -> Estimate:
    """The logical error rate, also far below what `simulate` can reach.

    It enumerates light sets of faults, and samples shots where that is enough. Otherwise it also
    follows failing shots from strong noise down to this noise, and holds the two methods against
    each other. `docs/low_rates.md` has the method and its limits.

    Args:
        decoder: a `Decoder`, a `sinter.Decoder`, or the name of one of sinter's own.
        noise: a stim circuit, a detector error model or the path of either; probabilities shaped
            as `Decoder.priors`; or one error rate, as for `simulate`. By default it is the noise
            that the `Decoder` was made for. A `Decoder` keeps its priors, and a sinter decoder is
            compiled for this circuit or model.
        seconds: how long to work, not counting compilation. With None only `max_decodes` counts,
            and the result depends on nothing but the arguments.
        seed: of the faults.
        max_decodes: about how many syndromes to decode at most.
        precision: stop early once sampling alone gives an interval within this share of the rate.
        threads: how many to use; by default one per core.
        scheduler: the address of a Dask scheduler, whose workers then do the decoding.
        resume: a file that keeps the work. The same call continues from it after an interruption,
            and one with a larger budget adds to it.
        progress: whether to show a bar; by default only on a terminal.

    Returns:
        An `Estimate`, with `rate`, its 95% interval from `low` to `high`, and the `spectrum`.

    Example:
        >>> import numpy as np
        >>> from neuralbp import Decoder
        >>> repetition = np.eye(20, 21) + np.eye(20, 21, 1)
        >>> decoder = Decoder.from_check_matrix(repetition, error_rate=0.01)
        >>> result = estimate(decoder, seconds=None, max_decodes=100_000)
        >>> result.method, 2e-17 < result.rate < 5e-17  # it is 3.2e-17
        ('splitting', True)
    """
    budget = Budget.of(seconds, max_decodes)
    if as_probabilities(precision, "precision").ndim:
        raise ValueError("precision must be a single number, such as 0.05.")
    journal = None if resume is None else Path(resume).expanduser()
    run = Run(subject_of(decoder, noise), budget, seed, journal)
    with run.working(threads, scheduler, progress):
        return pursue(run, precision)
