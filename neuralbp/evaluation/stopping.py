"""What a relay would count under each cheaper stopping rule, all from one run."""

from typing import NamedTuple

from neuralbp.engine import Engine
from neuralbp.evaluation.shards import Job, Shard, largest_shard, shard_at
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
        transcript = Transcript.of(engine, job.trials, job.errors(shard))
        return [under(transcript, rule) for rule in rules]

    totals = dict.fromkeys(rules, Stats())
    while shards and (max_errors is None or totals[own].errors < max_errors):
        for counts in map_threads(count, shards[:_SHARDS_AT_A_TIME], threads):
            totals = {rule: totals[rule] + more for rule, more in zip(rules, counts, strict=True)}
        del shards[:_SHARDS_AT_A_TIME]
    return totals


def thriftiest(counts: dict[Rule, Stats], thrift: float) -> Rule:
    """The rule with the least errors × iterations^thrift."""
    return min(counts, key=lambda r: (counts[r].errors + 1) * counts[r].iterations ** thrift)
