"""What a relay would count under each cheaper stopping rule, all from one run."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from neuralbp._util.threads import map_threads
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.relay.judge import FEATURES
from neuralbp.bp.relay.tracking import ITERATIONS, LATER_LEG, SOLUTIONS
from neuralbp.engines.results import Answer
from neuralbp.simulation.shards import Job, Shard, shards_of
from neuralbp.simulation.stats import Stats, counts_of
from neuralbp.simulation.trials import Trials

_SHARDS_AT_A_TIME = 2  # a fixed number, so that threads do not change the counts


class SolutionLog(NamedTuple):
    """Every solution that a relay finds, from which any earlier stop can be counted afterwards.

    The first three fields have a row for each solution, by shot and in the order found.
    Solutions that the relay trusts at once are left out. The rest describe each shot's end.
    """

    shot: np.ndarray
    features: np.ndarray
    wrong: np.ndarray  # whether the best solution so far is
    failed: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray

    @classmethod
    def of(cls, engine: BPEngine, trials: Trials, errors: np.ndarray) -> Self:
        problem = engine.problem
        rows = [(np.empty(0, np.int64), np.empty((0, len(FEATURES))), np.empty(0, np.bool_))]

        def note(shots: np.ndarray, best: np.ndarray, features: np.ndarray) -> np.ndarray:
            rows.append((shots, features, trials.misses(errors[shots], problem.from_graph(best))))
            return np.zeros(len(shots), np.bool_)

        syndromes = problem.graph_syndromes(trials.syndromes(errors))
        end = Answer.from_run(problem, engine.chain.decode(syndromes, soft=False, watch=note))
        shot, features, wrong = map(np.concatenate, zip(*rows, strict=True))
        order, failed = np.argsort(shot, kind="stable"), trials.failures(errors, end)
        return cls(
            shot[order], features[order], wrong[order], failed, end.converged, end.iterations
        )

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        starts = np.cumsum([0] + [len(part.failed) for part in parts])
        parts = [p._replace(shot=p.shot + start) for p, start in zip(parts, starts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def stopping_at(self, enough: np.ndarray) -> Stats:
        """The counts if each shot ends at the first of its solutions that is marked `enough`."""
        shots, firsts = np.unique(self.shot[enough], return_index=True)
        rows = np.flatnonzero(enough)[firsts]
        failed, iterations = self.failed.copy(), self.iterations.copy()
        failed[shots], iterations[shots] = self.wrong[rows], self.features[rows, ITERATIONS]
        return counts_of(failed, self.converged, iterations)


class Rule(NamedTuple):
    solutions: int
    trusted_iter: int


def under(solution_log: SolutionLog, rule: Rule) -> Stats:
    features = solution_log.features
    trusted = (features[:, LATER_LEG] == 0) & (features[:, ITERATIONS] <= rule.trusted_iter)
    return solution_log.stopping_at(trusted | (features[:, SOLUTIONS] >= rule.solutions))


def survey_shard(job: Job[BPEngine], shard: Shard) -> dict[Rule, Stats]:
    """Counts under the relay's own rule, and under all with fewer solutions or more trust."""
    engine = job.decoder
    spec, solution_log = engine.spec, SolutionLog.of(engine, job.trials, job.errors(shard))
    own = Rule(spec.solutions, spec.trusted_iter)
    trusts = range(own.trusted_iter, max(spec.legs[0].max_iter, own.trusted_iter) + 1)
    rules = [Rule(count, trust) for count in range(1, own.solutions + 1) for trust in trusts]
    return {rule: under(solution_log, rule) for rule in rules}


def survey(
    job: Job[BPEngine], max_shots: int, max_errors: int | None, threads: int
) -> dict[Rule, Stats]:
    """The sums of `survey_shard`, until the relay's own rule has made `max_errors`."""
    engine = job.decoder
    own = Rule(engine.spec.solutions, engine.spec.trusted_iter)
    shards, totals = shards_of(engine.problem, max_shots), defaultdict[Rule, Stats](Stats)
    while shards and (max_errors is None or not totals or totals[own].errors < max_errors):
        for counts in map_threads(partial(survey_shard, job), shards[:_SHARDS_AT_A_TIME], threads):
            for rule, stats in counts.items():
                totals[rule] += stats
        del shards[:_SHARDS_AT_A_TIME]
    return dict(totals)


def thriftiest(counts: dict[Rule, Stats], thrift: float) -> Rule:
    """The rule with the least errors × iterations^thrift."""
    return min(counts, key=lambda r: (counts[r].errors + 1) * counts[r].iterations ** thrift)
