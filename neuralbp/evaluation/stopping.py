"""What a relay would count under each cheaper stopping rule, all from one run."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

from neuralbp.engine import Engine
from neuralbp.evaluation.shards import Job, Shard, shards_of
from neuralbp.evaluation.stats import Stats
from neuralbp.evaluation.transcript import Transcript
from neuralbp.kernels.solutions import ITERATIONS, LATER_LEG, SOLUTIONS
from neuralbp.threads import map_threads

_SHARDS_AT_A_TIME = 2  # a fixed number, so that threads do not change the counts


class Rule(NamedTuple):
    solutions: int
    trusted_iter: int


def under(transcript: Transcript, rule: Rule) -> Stats:
    clues = transcript.clues
    trusted = (clues[:, LATER_LEG] == 0) & (clues[:, ITERATIONS] <= rule.trusted_iter)
    return transcript.stopping_at(trusted | (clues[:, SOLUTIONS] >= rule.solutions))


def survey_shard(job: Job, shard: Shard) -> dict[Rule, Stats]:
    """Counts under the relay's own rule, and under all with fewer solutions or more trust."""
    assert isinstance(engine := job.decoder, Engine)
    frozen, transcript = engine.frozen, Transcript.of(engine, job.trials, job.errors(shard))
    own = Rule(frozen.solutions, frozen.trusted_iter)
    trusts = range(own.trusted_iter, max(frozen.legs[0].max_iter, own.trusted_iter) + 1)
    rules = [Rule(count, trust) for count in range(1, own.solutions + 1) for trust in trusts]
    return {rule: under(transcript, rule) for rule in rules}


def survey(job: Job, max_shots: int, max_errors: int | None, threads: int) -> dict[Rule, Stats]:
    """The sums of `survey_shard`, until the relay's own rule has made `max_errors`."""
    assert isinstance(engine := job.decoder, Engine)
    own = Rule(engine.frozen.solutions, engine.frozen.trusted_iter)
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
