"""What a relay would count under each cheaper stopping rule, all from one run."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

from neuralbp._util.threads import map_threads
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.relay.tracking import ITERATIONS, LATER_LEG, SOLUTIONS
from neuralbp.simulation.shards import Job, Shard, shards_of
from neuralbp.simulation.solution_log import SolutionLog
from neuralbp.simulation.stats import Stats

_SHARDS_AT_A_TIME = 2  # a fixed number, so that threads do not change the counts


class Rule(NamedTuple):
    solutions: int
    trusted_iter: int


def under(solution_log: SolutionLog, rule: Rule) -> Stats:
    features = solution_log.features
    trusted = (features[:, LATER_LEG] == 0) & (features[:, ITERATIONS] <= rule.trusted_iter)
    return solution_log.stopping_at(trusted | (features[:, SOLUTIONS] >= rule.solutions))


def survey_shard(job: Job, shard: Shard) -> dict[Rule, Stats]:
    """Counts under the relay's own rule, and under all with fewer solutions or more trust."""
    assert isinstance(engine := job.decoder, BPEngine)
    spec, solution_log = engine.spec, SolutionLog.of(engine, job.trials, job.errors(shard))
    own = Rule(spec.solutions, spec.trusted_iter)
    trusts = range(own.trusted_iter, max(spec.legs[0].max_iter, own.trusted_iter) + 1)
    rules = [Rule(count, trust) for count in range(1, own.solutions + 1) for trust in trusts]
    return {rule: under(solution_log, rule) for rule in rules}


def survey(job: Job, max_shots: int, max_errors: int | None, threads: int) -> dict[Rule, Stats]:
    """The sums of `survey_shard`, until the relay's own rule has made `max_errors`."""
    assert isinstance(engine := job.decoder, BPEngine)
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
