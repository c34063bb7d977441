"""What the stages of a leg share: the shots that the legs before it leave, and validation."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from neuralbp.engines.protocols import Request
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.hardware.counting import Bench
from neuralbp.training.hardware.plan import HardwarePlan
from neuralbp.training.plan import StageSpec
from neuralbp.training.validated import ValidatedStage

_SLOW_PER_FAILURE = 2  # in the first leg's pool: failures alone teach a decoder to doubt itself


class Pool(NamedTuple):
    """Errors, hardest first, and the beliefs that earlier legs ended with, if there are any."""

    errors: np.ndarray
    syndromes: np.ndarray
    carried: np.ndarray | None

    def draw(self, count: int, rng: np.random.Generator) -> Self:
        """In their order, so that shots which stop together share a block of lanes."""
        rows = np.sort(rng.permutation(len(self.errors))[:count])
        carried = None if self.carried is None else self.carried[rows]
        return type(self)(self.errors[rows], self.syndromes[rows], carried)


class HardwareStage(ValidatedStage[HardwareSpec]):
    plan: HardwarePlan

    def __init__(self, plan: HardwarePlan, start: HardwareSpec, stage_spec: StageSpec) -> None:
        super().__init__(plan, start, stage_spec, plan.settings.trainer)
        self.leg, self.bench = stage_spec.leg, Bench(start.problem, plan.threads)
        self.rows = slice(sum(start.lengths[: self.leg]), sum(start.lengths[: self.leg + 1]))
        self.repeats = self.leg + 1 == len(start.lengths) and self.rows.stop < start.deadline

    def subject(self) -> str:
        factor, before = self._validation_bench.factor, self.stage_spec.name
        return f"Before the stage {before}, the decoder" + f" at {factor:.2f} times the noise" * (
            factor > 1
        )

    def tables(self) -> dict[str, np.ndarray]:
        return self.best.weights[self.leg]

    def counts(self, decoder: HardwareSpec, stream: int) -> Stats:
        limits, seed = self.plan.settings.validation, self.seed(Purpose.VALIDATION)
        head = self._through_this_leg(decoder)
        return self._validation_bench.count(head, limits.max_shots, limits.max_errors, seed).stats()

    def seed(self, purpose: Purpose, *place: float) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, purpose, self.leg, *place)

    def mine(self, decoder: HardwareSpec, count: int, seed: np.random.SeedSequence) -> Pool:
        share, found = self.plan.settings.data.hard_fraction, list[tuple[np.ndarray, np.ndarray]]()
        head = replace(decoder, deadline=self.rows.start or self.rows.stop)
        bench = self.bench.raised(head, share, seed)
        for batch in bench.batches(head, int(3 * count / share), seed.spawn(1)[0]):
            hardness = np.where(batch.failed, head.deadline + 1, batch.iterations)
            wanted = (1 + _SLOW_PER_FAILURE) * int(batch.failed.sum())
            rows = np.flatnonzero(~batch.converged) if self.leg else np.argsort(-hardness)[:wanted]
            found.append((batch.errors[rows], hardness[rows]))
            if sum(len(errors) for errors, _ in found) >= count:
                break
        errors, hardness = map(np.concatenate, zip(*found, strict=True))
        errors = errors[np.argsort(-hardness, kind="stable")]
        syndromes = bench.trials.syndromes(errors)
        if not self.leg:
            return Pool(errors, syndromes, None)
        llr = np.asarray(head.engine().decode(syndromes, None, Request(soft=True)).llr)
        steps = np.atleast_3d(llr) * head.arithmetic.resolution
        return Pool(errors, syndromes, steps.round().astype(np.int16))

    def _through_this_leg(self, decoder: HardwareSpec) -> HardwareSpec:
        return decoder if self.repeats else replace(decoder, deadline=self.rows.stop)

    @cached_property
    def _validation_bench(self) -> Bench:
        share, seed = self.plan.settings.data.hard_fraction, self.seed(Purpose.VALIDATION, 0)
        return self.bench.raised(self._through_this_leg(self.start), share, seed)
