"""Learning the search's policy by an evolution strategy, on the kernel itself.

What counts is how soon many short legs find the true class's best solution. Merging, completion
and stopping decide that, and none of them has a gradient.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from neuralbp._util.threads import map_threads
from neuralbp.search.policy import LEG_KINDS, LEG_WEIGHTS, SITE_WEIGHTS, Policy
from neuralbp.training.effort.workload import Log, Shots, Workload

_LEGS = 13
_PAIRS = 8  # of opposite changes in a generation
_RATE = 1.2
_REGRET_SCALE = 4.0  # a solution this much costlier than need be is most of the way to useless
#: The share of the errors that 1% more time must save, for the first leg and for the whole.
_ELASTICITY = (0.45, 0.35)
_FIRST_LEG_SHARE = 0.25
_FEATURES = range(1, 6)  # more directions would only add noise; gradients learn the others
_FIRST_SHAPES = ((4, 9), (2, 9), (9,), (5, 6))  # of a policy's tables, where a run records none


class Dataset(NamedTuple):
    """Shots that a short search gets wrong, and ordinary ones, on which most time goes."""

    hard: Shots
    ordinary: Shots


def mine(workload: Workload, wanted: int, most: int, seed: np.random.SeedSequence) -> Dataset:
    """Up to `wanted` hard shots among at most `most`."""
    policy, found, drawn = workload.spec.policy, list[Shots](), 0
    # With noise, so that the shots are hard as such, and not for one first leg alone.
    shaken = policy.with_fixed("noise", 0.8, slice(1))
    while drawn < most and sum(len(shots.truth) for shots in found) < wanted:
        shots = workload.sample(min(max(drawn, 1024), 2**14), seed.spawn(1)[0])
        log = workload.log(replace(workload.spec, policy=shaken, seed=drawn), shots.syndromes, 1)
        found.append(shots.take(log.wrong(shots.truth)[:, 0]))
        drawn += len(shots.truth)
    return Dataset(Shots.joined(found).take(slice(wanted)), shots.take(slice(wanted)))


def directions(kind: str) -> np.ndarray:
    """(directions, coefficients) steps of the size to try.

    Args:
        kind: `"all"`; `"scalars"` for the weights that an untrained search has, each the same at
            every site and iteration, and in all later legs.
    """
    step = np.array([scalar.step for scalar in LEG_WEIGHTS.values()])
    blank, rows = Policy(*map(np.zeros_like, Policy.untrained())), []

    def add(table: str, place: tuple[int | slice, ...], size: float) -> None:
        change = Policy(*map(np.copy, blank))
        getattr(change, table)[place] = size
        rows.append(flattened(change))

    for column, (name, size) in enumerate(zip(LEG_WEIGHTS, step, strict=True)):
        add("leg", (slice(1, None), column), size)
        if name != "tabu":
            add("leg", (0, column), size)
        if kind == "all":
            for leg in range(1, LEG_KINDS):
                add("leg", (leg, column), size)
            add("growth", (column,), size / 3)
            if name not in ("patience", "log_leniency"):
                add("early", (0, column), size)
                add("early", (1, column), size)
    for row, (name, size) in enumerate(SITE_WEIGHTS.items()):
        if name == "prior_scale":
            add("site", (row, 0), size)
        for feature in _FEATURES if kind == "all" and name != "edge_scale" else ():
            add("site", (row, feature), size * 0.6)
    return np.array(rows)


def flattened(policy: Policy) -> np.ndarray:
    return np.concatenate([table.ravel() for table in policy])


def moved(policy: Policy, change: np.ndarray) -> Policy:
    """With the steady values kept in their ranges, from beyond which no change would show."""
    parts = np.split(change, np.cumsum([table.size for table in policy])[:-1])
    new = Policy(
        *((a + b.reshape(a.shape)).astype("f4") for a, b in zip(policy, parts, strict=True))
    )
    lowest, highest = np.array([(s.lowest, s.highest) for s in LEG_WEIGHTS.values()], "f4").T
    return new._replace(leg=np.clip(new.leg, lowest, highest))


def _losses(logs: Sequence[Log], truth: np.ndarray) -> np.ndarray:
    """For each candidate, ln of its regret on the hard shots, which come first, and of its time."""
    hard = len(truth)
    classes, costs, solved = (
        np.stack([getattr(log, name)[:hard] for log in logs])
        for name in ("classes", "costs", "solved")
    )
    costs = np.where(solved[..., None], costs, np.inf)
    true_cost = np.where(classes == truth[:, None, None], costs, np.inf).min(axis=-1)
    lowest, lowest_of_all = true_cost.min(axis=(0, 2)), costs.min(axis=(0, 2, 3))
    reached = np.isfinite(lowest)
    excess = true_cost[:, reached] - lowest[reached, None]
    missed = (true_cost > costs[..., 0]) | ~solved
    avoidable = (lowest <= lowest_of_all)[:, None]
    regret = (1 - np.exp(-excess / _REGRET_SCALE) + (missed & avoidable)[:, reached]).sum(axis=1)
    regret = np.stack([regret[:, 0], regret[:, 2:].mean(axis=1)], axis=1) + 0.03 * hard + 1
    # About half of all time goes to hard shots in a long search, and little in the first leg.
    work = np.stack([log.work[:, [0, -1]] for log in logs])
    time = work[:, hard:].mean(axis=1) + work[:, :hard].sum(axis=1) / max(hard, 1) * (0.05, 0.6)
    shares = (_FIRST_LEG_SHARE, 1 - _FIRST_LEG_SHARE)
    return np.asarray((np.log(regret) + _ELASTICITY * np.log(time)) @ shares)


def judged(
    candidates: Sequence[Policy], seed: int, task: tuple[Workload, Shots, Shots]
) -> np.ndarray:
    workload, hard, ordinary = task
    syndromes = np.concatenate([hard.syndromes, ordinary.syndromes])
    specs = (replace(workload.spec, policy=policy, seed=seed) for policy in candidates)
    return _losses([workload.log(spec, syndromes, _LEGS) for spec in specs], hard.truth)


def work_for(workload: Workload, shots: float) -> float:
    """What a candidate takes on so many hard shots."""
    return float(shots * _LEGS * 12 * workload.iteration_work)


def generation(
    policy: Policy,
    steps: np.ndarray,
    sources: Sequence[tuple[Workload, Dataset]],
    work: float,
    seed: np.random.SeedSequence,
    threads: int = 1,
) -> Policy:
    """One step along `steps`, from `directions`. A candidate gets about `work` on each source."""
    rng, tasks = np.random.default_rng(seed), []
    changes = rng.standard_normal((_PAIRS, len(steps))) @ steps * min(5 / len(steps) ** 0.5, 1)
    candidates = [moved(policy, sign * change) for sign in (1, -1) for change in changes]
    for workload, (hard, ordinary) in sources:
        count = int(np.clip(work / work_for(workload, 1), 8, 400))
        drawn = (
            shots.take(rng.permutation(len(shots.truth))[:size])
            for shots, size in ((hard, count), (ordinary, count // 5 + 1))
        )
        tasks.append((workload, *drawn))
    judge = partial(judged, candidates, int(rng.integers(2**31)))
    forth, back = np.mean(map_threads(judge, tasks, threads), axis=0).reshape(2, -1)
    slopes = (back - forth) / max(np.sqrt(np.mean((back - forth) ** 2)), 1e-9)
    return moved(policy, _RATE * slopes @ changes / _PAIRS)


def changes_in(history: Sequence[Mapping[str, Any]], start: Policy) -> np.ndarray:
    """(generations, coefficients) each generation's change since the start.

    Coefficients that a policy has gained since then are at the ends of its tables, and unchanged.
    """
    changes = []
    for entry in history:
        shapes = entry.get("shapes", _FIRST_SHAPES)
        parts = np.split(
            np.array(entry["change"]), np.cumsum([np.prod(shape) for shape in shapes])[:-1]
        )
        change = Policy(*map(np.zeros_like, start))
        for table, part, shape in zip(change, parts, shapes, strict=False):
            table[tuple(map(slice, shape))] = part.reshape(shape)
        changes.append(flattened(change))
    return np.array(changes)


def extend(history: list[dict[str, Any]], start: Policy, *task: Any) -> dict[str, float]:
    """Add a `generation` with the arguments `task` to `history`, and return its figures."""
    before = moved(start, changes_in(history[-1:], start)[0]) if history else start
    after = flattened(generation(before, *task))
    shapes = [list(table.shape) for table in start]
    history.append({"change": (after - flattened(start)).tolist(), "shapes": shapes})
    ends = {"move": before, "distance": start}
    return {name: float(np.linalg.norm(after - flattened(end))) for name, end in ends.items()}
