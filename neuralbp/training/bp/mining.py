"""Errors worth training on: those that the present decoder fails, or is slow on."""

from typing import NamedTuple

import numpy as np

from neuralbp._util.threads import map_threads
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.kernels.batch import FINAL_BELIEFS, NO_BELIEFS, NO_ROWS
from neuralbp.config.training import DataSettings
from neuralbp.engines.results import Answer
from neuralbp.problems.noise import amplified
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import Sampler
from neuralbp.simulation.shards import largest_shard
from neuralbp.simulation.trials import Trials
from neuralbp.training.degeneracy import harmless_errors, lightened
from neuralbp.training.harvest import Harvest

_MOST_FAILURES = 0.85  # of a batch
_NEIGHBOURS, _CONNECTED = 2, 64  # light errors that are tried, for each shot that is mined
_PIECES = 2  # candidates come in a fixed number of pieces, so that threads do not change them


class Shots(NamedTuple):
    """Errors, hardest first.

    Attributes:
        targets: for each, the equivalent error that is nearest to the decoder's answer.
        hardness: its iterations in the last leg, or more than the cap if it failed.
        carried: the beliefs that earlier legs ended with; no columns if there are none.
    """

    errors: np.ndarray
    targets: np.ndarray
    hardness: np.ndarray
    carried: np.ndarray

    def take(self, rows: np.ndarray) -> "Shots":
        return Shots(*(column[rows] for column in self))


def amplified_sampler(problem: Problem, factor: float) -> Sampler:
    return Sampler(amplified(problem.channel, factor))


class Miner:
    def __init__(self, problem: Problem, settings: DataSettings, threads: int) -> None:
        self.problem, self.settings, self.threads = problem, settings, threads
        self.trials, self.harmless = Trials(problem), harmless_errors(problem)
        self.samplers = [amplified_sampler(problem, factor) for factor in settings.rate_factors]

    def mine(self, engine: BPEngine, count: int, seed: np.random.SeedSequence) -> Shots:
        """Up to `count` hard shots for the last leg."""
        if len(engine.spec.legs) == 1:
            return self._retargeted(engine, self._collect(engine, count, count, seed))
        found = self._collect(engine, 2 * count, 4 * count, seed)
        shots = self._retargeted(engine, found)
        # Many shots that reach a later leg are hopeless, and would only teach it to give up.
        distance = np.count_nonzero(shots.targets != found.targets, axis=1)
        return shots.take(np.sort(np.argsort(distance, kind="stable")[: -(-len(distance) // 2)]))

    def mine_with(
        self, harvest: Harvest, engine: BPEngine, count: int, seed: np.random.SeedSequence
    ) -> Shots:
        """Likewise, but half are light: the hardest of the harvest's neighbours and its like."""
        sampled, rng = self.mine(engine, count // 2, seed), np.random.default_rng(seed)
        if not harvest.errors.any(axis=1).all() or not len(harvest.errors):
            return sampled
        most = largest_shard(self.problem)
        near = harvest.varied(min(_NEIGHBOURS * count, most), rng)
        fresh = harvest.connected(min(_CONNECTED * count, most), rng)
        light = (_hardest(self._try(engine, each), count // 4, seed) for each in (near, fresh))
        parts = sampled, *(self._retargeted(engine, each) for each in light)
        return _hardest(Shots(*map(np.concatenate, zip(*parts, strict=True))), count, seed)

    def _collect(
        self, engine: BPEngine, count: int, effort: int, seed: np.random.SeedSequence
    ) -> Shots:
        """The `count` hardest of `effort` / `hard_fraction` errors, with the answers as targets."""
        candidates = int(np.ceil(effort / self.settings.hard_fraction))
        pieces = _PIECES * -(-candidates // (_PIECES * largest_shard(self.problem) // 2))
        each = -(-candidates // (pieces * len(self.samplers)))
        legs, share = engine.spec.legs, -(-count // pieces)

        def sift(seed: np.random.SeedSequence) -> Shots:
            draws = zip(self.samplers, seed.spawn(len(self.samplers)), strict=True)
            shots = self._try(engine, np.concatenate([draw(each, own) for draw, own in draws]))
            failures = int(np.count_nonzero(shots.hardness > legs[-1].max_iter))
            if len(legs) > 1 or failures <= _MOST_FAILURES * share:
                return _hardest(shots, count, seed)
            # Failures alone teach a decoder to doubt itself, so some successes must stay in.
            wider = _hardest(shots, 2 * failures, seed)
            return wider.take(np.random.default_rng(seed).permutation(len(wider.errors))[:share])

        found = map_threads(sift, seed.spawn(pieces), self.threads)
        return _hardest(Shots(*map(np.concatenate, zip(*found, strict=True))), count, seed)

    def _retargeted(self, engine: BPEngine, shots: Shots) -> Shots:
        """Move each failed shot's target from the answer to the nearest right one."""
        failed = shots.hardness > engine.spec.legs[-1].max_iter
        away = lightened((shots.errors ^ shots.targets) * failed[:, None], self.harmless)
        return shots._replace(targets=shots.targets ^ away)

    def _try(self, engine: BPEngine, errors: np.ndarray) -> Shots:
        """Decode leg by leg. Shots that an earlier leg gets right never reach the last."""
        problem, last = self.problem, len(engine.spec.legs) - 1
        syndromes = problem.graph_syndromes(self.trials.syndromes(errors))
        carried, chain = NO_ROWS, engine.chain
        for leg in range(last + 1):
            keep, quick = NO_BELIEFS if leg == last else FINAL_BELIEFS, chain.final_within(leg)
            run = chain.run_leg(leg, syndromes, carried, keep, quick)
            answer = Answer.from_run(problem, run)
            failed = self.trials.failures(errors, answer) | ~run.converged
            if leg < last:
                left = ~run.converged | (failed & (run.iterations > quick))
                errors, syndromes, carried = errors[left], syndromes[left], run.beliefs[left]
        hardness = np.where(failed, engine.spec.legs[-1].max_iter + 1, run.iterations)
        carried = carried if last else np.empty((len(errors), 0), np.float32)
        return Shots(errors, answer.correction, hardness, carried)


def _hardest(shots: Shots, count: int, seed: np.random.SeedSequence) -> Shots:
    ties = np.random.default_rng(seed).random(len(shots.hardness))
    return shots.take(np.argsort(-shots.hardness - ties)[:count])
