"""The cheapest limits under which a search makes as few errors as the start.

Near the fewest possible errors, 1% more of them is worth much of the time, and counting cannot
resolve that: two good decoders differ mostly on near ties, where it is luck who is right. So
longer searches referee the shots on which they differ, and each counts by how sure those are.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from neuralbp._util.threads import map_threads
from neuralbp.search.efforts import configure_search
from neuralbp.search.spec import SearchSpec
from neuralbp.training.circuit.bench import Bench
from neuralbp.training.effort.workload import Shots

_HASTY = 6.0  # a threshold at which hardly a shot takes a second leg
_STEP = 1.5
_ERRORS_FOR_ANY_RISE = 10
_DOUBTFUL_PER_ERROR = 3
_REFEREE_LEGS = 41  # the least
_LEAST_LEAD = 0.1  # an unsure referee's class is still likelier than one of many others
_THINNING = 32  # one in so many of the shots that are left out still shows what they cost


class Assessment(NamedTuple):
    """`excess` is the expected errors beyond the start's, as a share of those."""

    threshold: float
    excess: float
    iterations: float


class Trial:
    """The shots on which a threshold can matter, with the start's answers and its `errors`.

    A shot that the start and each contender's first leg get right, and are sure of, is left out.
    """

    def __init__(
        self,
        bench: Bench,
        contenders: Sequence[SearchSpec],
        sizes: Sequence[int],
        seed: np.random.SeedSequence,
        threads: int,
    ) -> None:
        self.bench, self.threads = bench, threads
        first_legs = (replace(spec, threshold=_HASTY) for spec in contenders)
        decoders = [bench.decoder(spec) for spec in (bench.shipped, *first_legs)]

        def sift(task: tuple[int, np.random.SeedSequence]) -> tuple[Shots, np.ndarray, Shots]:
            shots = bench.workload.sample(*task)
            answers = [decode(shots) for decode in decoders]
            kept = np.any([each.wrong for each in answers], axis=0)
            doubt = np.argsort(np.min([each.confidence for each in answers], axis=0), kind="stable")
            kept[doubt[: _DOUBTFUL_PER_ERROR * kept.sum()]] = True
            others = shots.take(np.flatnonzero(~kept)[::_THINNING])
            return shots.take(kept), answers[0].classes[kept], others

        found = map_threads(sift, list(zip(sizes, seed.spawn(len(sizes)), strict=True)), threads)
        kept, classes, others = zip(*found, strict=True)
        self.shots, self._others = Shots.joined(list(kept)), Shots.joined(list(others))
        self.classes = np.concatenate(classes)
        self.errors = int((self.classes != self.shots.truth).sum())
        # One for each contender's weights, and with other draws, so that they favour none.
        longest = replace(configure_search(bench.problem, "accurate", {}), least_legs=_REFEREE_LEGS)
        self._referees = [
            replace(longest, policy=spec.policy, judge=spec.judge, seed=spec.seed + 1 + index)
            for index, spec in enumerate(contenders)
        ]
        shape = len(contenders), len(self.classes)
        self._rulings, self._leads = np.zeros(shape, np.int64), np.zeros(shape)

    def assess(self, spec: SearchSpec) -> Assessment:
        answers = self.bench.answers(spec, self.shots, self.threads)
        new = (answers.classes != self.classes) & (self._leads[0] == 0)
        for index, referee in enumerate(self._referees):
            ruling = self.bench.answers(referee, self.shots.take(new), self.threads)
            self._rulings[index, new] = ruling.classes
            self._leads[index, new] = np.maximum(2 * ruling.confidence - 1, _LEAST_LEAD)
        for_start = (self._rulings == self.classes).astype(int) - (self._rulings == answers.classes)
        excess = (for_start * self._leads).mean(axis=0).sum() / max(self.errors, 1)
        others = self.bench.answers(spec, self._others, self.threads).iterations.sum()
        return Assessment(spec.threshold, excess, answers.iterations.sum() + _THINNING * others)

    def _highest_threshold(self, spec: SearchSpec, allowed: float) -> Assessment | None:
        """Step from `spec`'s threshold until the excess crosses `allowed`, and interpolate."""
        lowest = self.bench.shipped.threshold - 2 * _STEP
        # The excess grows exponentially with it, and may go unseen among few errors.
        rise = math.log(max(self.errors / _ERRORS_FOR_ANY_RISE, 1))
        highest = min(self.bench.shipped.threshold + rise, _HASTY)
        here = self.assess(replace(spec, threshold=min(spec.threshold, highest)))
        direction = _STEP if here.excess <= allowed else -_STEP
        while (
            following := min(max(here.threshold + direction, lowest), highest)
        ) != here.threshold:
            there, step = (
                self.assess(replace(spec, threshold=following)),
                following - here.threshold,
            )
            if (there.excess <= allowed) != (here.excess <= allowed):
                share = (allowed - here.excess) / (there.excess - here.excess)
                iterations = here.iterations * (there.iterations / here.iterations) ** share
                return Assessment(float(here.threshold + step * share), allowed, iterations)
            here = there
        return here if here.excess <= allowed else None

    def cheapest_limits(
        self, spec: SearchSpec, caps: Sequence[int], allowed: float
    ) -> dict[str, Any] | None:
        """`legs`, among the falling `caps`, and `threshold`; None if none keeps to `allowed`."""
        found, threshold = {}, self.bench.shipped.threshold + _STEP / 2
        for legs in caps:
            best = self._highest_threshold(replace(spec, legs=legs, threshold=threshold), allowed)
            if best is None:
                break
            found[legs], threshold = best, best.threshold
        if not found:
            return None
        legs = min(found, key=lambda legs: found[legs].iterations)
        return {"legs": legs, "threshold": found[legs].threshold}
