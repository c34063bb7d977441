"""What a relay would count under each cheaper stopping rule, all from one run."""

from typing import NamedTuple

import numpy as np

from neuralbp.engine import Answer, Engine
from neuralbp.evaluation.shards import Job, Shard, largest_shard, shard_at
from neuralbp.evaluation.stats import Stats, counts_of
from neuralbp.kernels.decoding import Run
from neuralbp.threads import map_threads
from neuralbp.trials import Trials

_SHARDS_AT_A_TIME = 2  # a fixed number, so that threads do not change the counts


class Rule(NamedTuple):
    solutions: int
    trusted_iter: int


class _Solutions:
    """For each shot and number of solutions: the iterations, and whether the best is wrong."""

    def __init__(self, engine: Engine, trials: Trials, errors: np.ndarray) -> None:
        self.engine, self.trials, self.errors = engine, trials, errors
        shots, shape = len(errors), (len(errors), engine.frozen.solutions)
        self.iterations, self.failed = np.zeros(shape, np.int64), np.zeros(shape, np.bool_)
        self.found, self.spent = np.zeros(shots, np.int64), np.zeros(shots, np.int64)
        self.cost, self.first_leg = np.full(shots, np.inf), np.full(shots, np.inf)
        syndromes = engine.problem.graph_syndromes(self.trials.syndromes(errors))
        end = engine.chain.decode(syndromes, soft=False, watch=self._note)
        never_found = np.arange(shape[1]) >= self.found[:, None]
        self.iterations = np.where(never_found, end.iterations[:, None], self.iterations)
        self.failed = np.where(never_found, self._failures(errors, end)[:, None], self.failed)

    def _failures(self, errors: np.ndarray, run: Run) -> np.ndarray:
        return self.trials.failures(errors, Answer.from_run(self.engine.problem, run))

    def _note(self, leg: int, shots: np.ndarray, run: Run) -> None:
        self.spent[shots] += run.iterations
        shots, solved = shots[run.converged], run.converged
        run = Run(run.correction[solved], solved[solved], run.iterations[solved], run.beliefs[:0])
        cost, place = self.engine.chain.costs(run.correction), self.found[shots]
        wrong, before = self._failures(self.errors[shots], run), self.failed[shots, place - 1]
        self.failed[shots, place] = np.where(cost < self.cost[shots], wrong, before)
        self.iterations[shots, place] = self.spent[shots]
        self.cost[shots] = np.minimum(cost, self.cost[shots])
        self.found[shots] += 1
        if leg == 0:
            self.first_leg[shots] = run.iterations

    def under(self, rule: Rule) -> Stats:
        last = np.where(self.first_leg <= rule.trusted_iter, 0, rule.solutions - 1)
        at = np.arange(len(last)), last
        return counts_of(self.failed[at], self.found > 0, self.iterations[at])


def survey(job: Job, max_shots: int, max_errors: int | None, threads: int) -> dict[Rule, Stats]:
    """Counts under the relay's own rule, and under all with fewer solutions or more trust."""
    assert isinstance(engine := job.decoder, Engine)
    frozen, size = engine.frozen, largest_shard(engine.problem)
    own = Rule(frozen.solutions, frozen.trusted_iter)
    trusts = range(own.trusted_iter, max(frozen.legs[0].max_iter, own.trusted_iter) + 1)
    rules = [Rule(count, trust) for count in range(1, own.solutions + 1) for trust in trusts]
    shards, shots = [], 0
    while shots < max_shots:
        shards.append(shard_at(shots, size, max_shots))
        shots += shards[-1].stop

    def count(shard: Shard) -> list[Stats]:
        return list(map(_Solutions(engine, job.trials, job.errors(shard)).under, rules))

    totals = dict.fromkeys(rules, Stats())
    while shards and (max_errors is None or totals[own].errors < max_errors):
        for counts in map_threads(count, shards[:_SHARDS_AT_A_TIME], threads):
            totals = {rule: totals[rule] + more for rule, more in zip(rules, counts, strict=True)}
        del shards[:_SHARDS_AT_A_TIME]
    return totals


def thriftiest(counts: dict[Rule, Stats], thrift: float) -> Rule:
    """The rule with the least errors × iterations^thrift."""
    return min(counts, key=lambda r: (counts[r].errors + 1) * counts[r].iterations ** thrift)
