"""Errors worth training on: those that the present decoder fails, or is slow on."""

from typing import NamedTuple

import numpy as np

from neuralbp.engine import Answer, Engine
from neuralbp.evaluation.shards import largest_shard
from neuralbp.kernels.decoding import FAILED_BELIEFS, FINAL_BELIEFS, NO_BELIEFS
from neuralbp.kernels.equivalence import lightened
from neuralbp.kernels.sampling import Sampler
from neuralbp.problem import Problem
from neuralbp.threads import map_threads
from neuralbp.training.settings import DataSettings
from neuralbp.trials import Trials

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


class Miner:
    def __init__(self, problem: Problem, settings: DataSettings, threads: int) -> None:
        self.problem, self.settings, self.threads = problem, settings, threads
        self.trials = Trials(problem)
        ceiling = 0.5 / problem.channel.sum(axis=1).max()
        factors = [min(factor, max(ceiling, 1)) for factor in settings.rate_factors]
        self.samplers = [Sampler(problem.channel * factor) for factor in factors]

    def mine(
        self, engine: Engine, count: int, seed: np.random.SeedSequence, parents: np.ndarray
    ) -> Shots:
        """Up to `count` hard shots for the last leg. Half the candidates are mutated `parents`."""
        candidates = int(np.ceil(count / self.settings.hard_fraction))
        pieces = _PIECES * -(-candidates // (_PIECES * largest_shard(self.problem) // 2))

        def search(seed: np.random.SeedSequence) -> Shots:
            errors = self._candidates(-(-candidates // pieces), seed, parents)
            return self._hardest(self._try(engine, errors, count, seed), count, engine, seed)

        found = map_threads(search, seed.spawn(pieces), self.threads)
        shots = self._hardest(
            Shots(*map(np.concatenate, zip(*found, strict=True))), count, engine, seed
        )
        if self.problem.success == "coset":
            away = lightened(shots.errors ^ shots.targets, self.problem.checks)
            nearest = shots.targets ^ away
        else:
            nearest = shots.errors
        failed = shots.hardness > engine.frozen.legs[-1].max_iter
        return shots._replace(targets=np.where(failed[:, None], nearest, shots.targets))

    def _candidates(
        self, count: int, seed: np.random.SeedSequence, parents: np.ndarray
    ) -> np.ndarray:
        seeds, share = seed.spawn(len(self.samplers)), -(-count // len(self.samplers))
        errors = np.concatenate(
            [draw(share, own) for draw, own in zip(self.samplers, seeds, strict=True)]
        )
        if len(parents) and self.settings.mutation > 0:
            # Drawing some variables anew keeps an error typical of the channel, and often hard.
            random, mutants = np.random.default_rng(seed), errors[::2]
            old = parents[random.integers(len(parents), size=len(mutants))]
            keep = (
                random.integers(256, size=old.shape, dtype=np.uint8) >= 256 * self.settings.mutation
            )
            np.copyto(mutants, old, where=keep)
        return errors

    def _try(
        self, engine: Engine, errors: np.ndarray, count: int, seed: np.random.SeedSequence
    ) -> Shots:
        """Decode leg by leg. Shots that an earlier leg gets right never reach the last."""
        problem, last = self.problem, len(engine.frozen.legs) - 1
        syndromes = problem.graph_syndromes(self.trials.syndromes(errors))
        carried, going_on = None, engine.frozen.solutions > 1
        for leg in range(last + 1):
            keep = NO_BELIEFS if leg == last else FINAL_BELIEFS if going_on else FAILED_BELIEFS
            run = engine.chain.run_leg(leg, syndromes, carried, keep)
            answer = Answer(problem.from_graph(run.correction), run.converged, run.iterations)
            failed = self.trials.failures(errors, answer) | ~run.converged
            if leg < last:
                left = failed if going_on else ~run.converged
                errors, syndromes, carried = errors[left], syndromes[left], run.beliefs[left]
        hardness = np.where(failed, engine.frozen.legs[-1].max_iter + 1, run.iterations)
        carried = np.empty((len(errors), 0), np.float32) if carried is None else carried
        return Shots(errors, answer.correction, hardness, carried)

    def _hardest(
        self, shots: Shots, count: int, engine: Engine, seed: np.random.SeedSequence
    ) -> Shots:
        order = np.argsort(
            -shots.hardness - np.random.default_rng(seed).random(len(shots.hardness))
        )
        # Failures alone teach the decoder only to doubt itself.
        failures = np.count_nonzero(shots.hardness > engine.frozen.legs[-1].max_iter)
        surplus = max(min(failures - int(self.settings.max_failed * count), len(order) - count), 0)
        return shots.take(order[surplus : surplus + count])
