"""Which tasks a round gets, going by the outcomes so far."""

import math
from typing import Any

import numpy as np

from neuralbp.simulation.rare.combining import Evidence, source_of
from neuralbp.simulation.rare.running import Run
from neuralbp.simulation.rare.sets.drawing import LARGEST_CONNECTED
from neuralbp.simulation.rare.splitting import SEEDING
from neuralbp.simulation.rare.tasks import Task

_SETS_IN_A_TASK = 2**16
_SHORTEST_RUN = 200  # decodes
_LIGHT_SIZES = 4  # that are sampled on their own, in case the decoder has a floor there
# With more neighbours for each fault, every shot has connected sets and planting adds little.
_MOST_CROWDING = 1.5


def _rungs(run: Run) -> list[tuple[float, float, float, float]]:
    """For each scale that was sampled, from the lowest: shots, errors and share of the budget."""
    rows = np.vstack([outcome.rungs for outcome in run.outcomes])
    sums = [(x, *rows[rows[:, 0] == x, 1:].sum(axis=0)) for x in np.unique(rows[:, 0]).tolist()]
    return [(x, shots, errors, run.share_of(time, shots)) for x, shots, errors, time in sums]


def shot_cost(run: Run) -> float:
    """The share of the budget that one decode of a light shot takes."""
    costs = [(o.seconds, o.decodes) for o in run.outcomes if o.task.kind != "split" and o.decodes]
    return min(run.share_of(seconds, decodes) / decodes for seconds, decodes in costs)


def enumeration(run: Run, size: int, most: float, keep: int = 1) -> list[Task]:
    """The tasks for all sets of a size, or none if there are over `most`."""
    count = math.comb(len(run.faults.possible), size)
    if size > run.faults.most or count > most:
        return []
    return [
        Task("enumerate", least=size, start=at, stop=min(at + _SETS_IN_A_TASK, count), keep=keep)
        for at in range(0, count, _SETS_IN_A_TASK)
    ]


def splitting(run: Run, share: float, runs: int, **settings: Any) -> list[Task]:
    """From the lowest scale at which a run finds enough failures to start with."""
    rungs = [rung for rung in _rungs(run) if rung[2] > 0]
    if not rungs:
        return []
    earlier = [o for o in run.outcomes if o.task.kind == "split" and len(o.visits)]
    shots, cost = sum(rung[1] for rung in rungs[-3:]), sum(rung[3] for rung in rungs[-3:])
    if earlier:
        shots, cost = earlier[-1].decodes, run.share_of(earlier[-1].seconds, earlier[-1].decodes)
    if (decodes := shots / cost * share / runs) < _SHORTEST_RUN:
        return []
    walkers = int(np.clip(0.6 * math.sqrt(decodes), 16, 4096))
    # A rung's count is taken at a low guess, since the luckiest would otherwise be chosen.
    yields = [(n - 0.9 * math.sqrt(n)) / spent * SEEDING * share / runs for _, _, n, spent in rungs]
    enough = [at for at, found in enumerate(yields) if found >= walkers / 2]
    scale = rungs[enough[0] if enough else int(np.argmax(yields))][0]
    return Task("split", share, scale=scale, walkers=walkers, **settings).pieces(runs)


def _sampling(run: Run, share: float, mean: float, least: int, most: int | None) -> list[Task]:
    faults = run.faults
    scale = 1.0 if mean == faults.mean() else faults.scale_for(mean)
    return [Task("sample", share, scale=scale, least=least, most=most)]


def _spread(run: Run, tasks: list[Task], share: float) -> list[Task]:
    """Cuts tasks so that none outlasts a round of that share, while other workers wait."""
    counts = [math.ceil(2 * (run.workers - 1) * task.share / share) or 1 for task in tasks]
    return [
        piece for task, count in zip(tasks, counts, strict=True) for piece in task.pieces(count)
    ]


def direct_round(run: Run, evidence: Evidence, share: float) -> list[Task]:
    """Plain shots, and shots halfway to those that fail, which is best for a given number."""
    least = evidence.frontier
    plain = max(run.faults.mean(), least)
    tilted = max(np.nan_to_num((plain + evidence.typical_failure()) / 2), plain)
    tasks = [_sampling(run, share / 2, mean, least, None)[0] for mean in (plain, tilted)]
    return _spread(run, tasks, share)


def rare_round(run: Run, evidence: Evidence, share: float) -> list[Task]:
    """Splitting and counting, and sampling wherever a family that they miss could be seen."""
    faults, least, rate = run.faults, evidence.frontier, evidence.figure.rate
    library = run.library
    counts = evidence.has_answers and library.can_walk
    runs = splitting(run, (0.45 if counts else 0.6) * share, max(2, round(0.6 * run.workers)))
    plain = max(faults.mean(), least)
    top = max(faults.mean(runs[0].scale if runs else _rungs(run)[-1][0]), plain)
    if counts:
        runs += Task("count", 0.15 * share).pieces(max(2, round(0.2 * run.workers)))
    others = _sampling(run, 0.06 * share, plain, least, None)
    others += _sampling(run, 0.04 * share, (plain + 2 * top) / 3, least, None)
    # A size matters if a failing share that could be missed would show in the rate.
    sizes = [k for k in range(least, len(evidence.chances)) if evidence.chances[k] > 10 * rate]
    for size in sizes[:_LIGHT_SIZES]:
        others += _sampling(run, 0.13 * share / len(sizes[:_LIGHT_SIZES]), size, size, size)
    if faults.crowding < _MOST_CROWDING:
        planted = range(2 if least <= 2 else 3, min(LARGEST_CONNECTED, faults.most) + 1)
        for size in planted:
            others.append(Task("plant", 0.15 * share / len(planted), least=size))
    if library.halves is not None:
        others.append(Task("plant", (0.02 if counts else 0.06) * share))
    # A part of the round goes to the sources that the rate's variance comes from.
    tasks, variances = runs + others, evidence.variances()
    sources = [source_of(task) for task in tasks]
    needs = np.array([variances[source] / sources.count(source) for source in sources])
    wanted = np.array([task.share for task in tasks])
    if needs.any():
        wanted = 0.6 * wanted / wanted.sum() + 0.4 * needs / needs.sum()
    shares = (share * wanted / wanted.sum()).tolist()
    tasks = [task._replace(share=part) for task, part in zip(tasks, shares, strict=True)]
    return tasks[: len(runs)] + _spread(run, tasks[len(runs) :], share)
