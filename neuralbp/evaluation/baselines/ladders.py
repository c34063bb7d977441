"""The search for the best decoder with one weight and the prior, along ladders of values."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from neuralbp._util.threads import map_threads
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.evaluation.baselines.racing import race
from neuralbp.evaluation.baselines.samples import Budget, Noise, mine
from neuralbp.evaluation.baselines.space import Options, Space, distinct, rounded

_ALPHAS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.08, 1.15, 1.25, 1.35, 1.5, 1.7, 2.0, 2.4, 3.0, 4.0, 6.0)
#: For each family of decoders: the weights that it sets, and the values that are likely to be best.
FAMILIES: dict[str, tuple[tuple[str, ...], tuple[float, ...]]] = {
    "alpha_c": (("alpha_c",), _ALPHAS),
    "alpha_v": (("alpha_v",), _ALPHAS),
    "beta": (("beta",), (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0)),
    "mbp4": (("alpha_c", "inhibition"), (*(k / 20 for k in range(8, 21)), 1.1, 1.25, 1.5, 2.0)),
}
PAPER_FAMILIES = ("alpha_c", "alpha_v", "beta")
_COARSE_STEP = 3
_PIECES = 4  # a hopeless candidate is dropped after a piece of the sample


class Tuned(NamedTuple):
    """Options of each family with the matched prior, and the best of all."""

    matched: dict[str, Options]
    best: Options


class _Ladder(NamedTuple):
    """The options on each rung, the neutral rung, and the rungs that a first scan covers."""

    rungs: list[Options]
    home: int
    likely: range

    @classmethod
    def of(
        cls, space: Space, names: Sequence[str], likely: Iterable[float], home: float, step: float
    ) -> "_Ladder":
        """The `likely` values, extended by factors of `step` to the ends of the range."""
        lows, highs = zip(*(space.ranges[name] for name in names), strict=True)
        low, high = max(lows), min(highs)
        values = sorted({home, *(value for value in likely if low <= value <= high)})
        first, count = values[0], len(values)
        while values[0] > max(low, 0):
            values.insert(0, max(rounded(values[0] / step, 2), low))
        while values[-1] < high:
            values.append(min(rounded(values[-1] * step, 2), high))
        begin = values.index(first)
        rungs: list[Options] = [dict.fromkeys(names, value) for value in values]
        return cls(rungs, values.index(home), range(begin, begin + count))

    def scan(self, step: int) -> list[int]:
        """Every `step`th likely rung, from home outwards."""
        rungs = [rung for rung in self.likely if (rung - self.home) % step == 0]
        return sorted(rungs, key=lambda rung: abs(rung - self.home))


def _priors(space: Space) -> _Ladder:
    """From sharp to flat. The matched prior is the one without options."""
    if "prior_rate" in space.ranges:
        rate, ceiling = space.problem.error_rate, 0.75 * space.ranges["prior_rate"][1]
        step = max(1.5, (ceiling / rate) ** (1 / 8))
        flatter = [rate * step**power for power in range(1, 9) if rate * step**power <= ceiling]
        likely = [rounded(p, 2) for p in (rate / 30, rate / 8, rate / 3, rate / 1.6, *flatter)]
        ladder = _Ladder.of(space, ["prior_rate"], likely, rate, step=1.5)
    else:
        ladder = _Ladder.of(space, ["alpha_p"], (0.7, 0.85, 1.2, 1.5, 2.0), 1.0, step=1.5)
    ladder.rungs[ladder.home] = {}
    return ladder


class _Search:
    """Hill climbing over (family, rung on its ladder of values, rung on the ladder of priors)."""

    def __init__(self, space: Space) -> None:
        self.space, self.priors = space, _priors(space)
        self.ladders = {
            family: _Ladder.of(space, names, likely, KINDS[names[0]].neutral, step=1.4)
            for family, (names, likely) in FAMILIES.items()
        }
        self.scores: dict[tuple[str, int, int], tuple[float, bool]] = {}

    def options(self, place: tuple[str, int, int]) -> Options:
        return self.ladders[place[0]].rungs[place[1]] | self.priors.rungs[place[2]]

    def resample(self, reference: Options, stream: int, budget: Budget) -> None:
        sample = mine(self.space.problem, self.space.engine(reference), budget, stream, breadth=2)
        self.pieces = [sample.take(slice(piece, None, _PIECES)) for piece in range(_PIECES)]
        self.scores = {}

    def score(self, place: tuple[str, int, int], bound: float = math.inf) -> float:
        """The estimated failures; or, once they pass `bound`, some number above it."""
        score, whole = self.scores.get(place, (0.0, False))
        if not whole and score <= bound:
            engine, score = self.space.engine(self.options(place)), 0.0
            for piece in self.pieces:
                score += piece.failures(engine)
                if score > bound:
                    break
            self.scores[place] = score, piece is self.pieces[-1]
        return score

    def best_of(self, places: Sequence[tuple[str, int, int]]) -> tuple[str, int, int]:
        """The first place wins a tie."""
        best, lowest = places[0], self.score(places[0])
        for place in places[1:]:
            if (score := self.score(place, lowest)) < lowest:
                best, lowest = place, score
        return best

    def climb(self, place: tuple[str, int, int], free_prior: bool) -> tuple[str, int, int]:
        moves = [(-2, 0), (2, 0), *itertools.product((-1, 0, 1), (-1, 0, 1) if free_prior else [0])]
        while True:
            family, value, prior = place
            near = [
                (family, value + up, prior + over)
                for up, over in moves
                if 0 <= value + up < len(self.ladders[family].rungs)
                and 0 <= prior + over < len(self.priors.rungs)
            ]
            if (better := self.best_of([place, *near])) == place:
                return place
            place = better

    def coarse(self, family: str) -> list[tuple[str, int, int]]:
        """The best place with the matched prior, and with any."""
        ladder, priors = self.ladders[family], self.priors
        matched = self.best_of(
            [(family, value, priors.home) for value in ladder.scan(_COARSE_STEP)]
        )
        values = (matched[1], ladder.home)
        others = [(family, value, prior) for value in values for prior in priors.scan(2)]
        return [matched, self.best_of([matched, *others])]


def tune_families(
    space: Space, families: Sequence[str], budget: Budget, hints: Sequence[Options] = ()
) -> Tuned:
    """Tune each family's weight, with the matched prior and with any.

    `hints` are options that did well nearby. They win ties, so they are what is left where failures
    are too rare to tell the candidates apart.
    """
    search = _Search(space)
    search.resample(hints[0] if hints else {}, 0, budget.cut(3, 3))
    starts = map_threads(search.coarse, families, budget.threads)
    rough = search.options(search.best_of([free for _, free in starts]))
    search.resample(rough, 1, budget)

    def refine(start: list[tuple[str, int, int]]) -> list[tuple[str, int, int]]:
        matched = search.climb(start[0], free_prior=False)
        return [matched, search.climb(search.best_of([start[1], matched]), free_prior=True)]

    places = dict(zip(families, map_threads(refine, starts, budget.threads), strict=True))
    free = {family: search.options(place[1]) for family, place in places.items()}
    ranked = sorted(families, key=lambda family: search.score(places[family][1]))
    # The few easy errors in the sample can hide a weakness, so finalists race on plain samples.
    finalists = [*hints, *(free[family] for family in ranked[:2]), rough]
    matched = {family: search.options(place[0]) for family, place in places.items()}
    return Tuned(matched, best_options(space, finalists, budget))


def best_options(space: Space, finalists: Sequence[Options], budget: Budget) -> Options:
    finalists = distinct(finalists)
    if len(finalists) == 1:
        return finalists[0]
    engines = [space.engine(options) for options in finalists]
    return finalists[race(engines, Noise.telling(space.problem, engines[-1], budget), budget)]
