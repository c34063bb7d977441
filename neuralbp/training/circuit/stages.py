"""The stages of a specialization. They pass on a draft, which only the last one may release."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from neuralbp._util.threads import map_threads
from neuralbp.decoder import checkpoint
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.circuit.bench import Bench
from neuralbp.training.circuit.comparison import compare
from neuralbp.training.circuit.limits import Trial
from neuralbp.training.circuit.plan import Plan
from neuralbp.training.circuit.sizes import Sizes, budget
from neuralbp.training.circuit.verdict import Verdict
from neuralbp.training.effort import evolution
from neuralbp.training.effort.judge import Evidence, fit_judge, gather
from neuralbp.training.effort.workload import Log
from neuralbp.training.plan import StageSpec
from neuralbp.training.stage import ResumableStage

_LEG_ITERATIONS = 7  # on average, for counting work
_PIECES = 4  # of a step: a fixed number, so that threads do not change the result
_HARD_PER_ERROR = 4  # in the policy's pool, for each of `max_errors`
_GENERATION_LEGS = 16 * 13 * 1.2  # that a generation runs for each hard shot
_MOST_GENERATION_SHOTS, _FEWEST_GENERATION_SHOTS = 128, 8  # in a piece
_AVERAGED = 0.4  # the last share of the generations, which gives the result
_LOGGED_LEGS = 57
_FOLLOWED_PER_ERROR, _MOST_FOLLOWED = 10, 30_000
_JUDGE_STEPS, _JUDGE_STEP_WORK = 1500, 4e6
_AIM = 0.7  # of the tolerance; the rest is left for chance


def sizes_in(draft: SearchSpec) -> Sizes:
    return Sizes(**draft.provenance["sizes"])


def with_free_limits(spec: SearchSpec) -> SearchSpec:
    """The judge alone decides, from the first leg on, and has legs enough for the hardest shots."""
    return replace(spec, least_legs=1, legs=max(spec.legs, _LOGGED_LEGS))


class DraftStage(ResumableStage[SearchSpec]):
    """`best` is the draft for the next stage. Until it is `released`, best.ckpt has the start."""

    plan: Plan

    def __init__(self, plan: Plan, start: SearchSpec, stage_spec: StageSpec, bench: Bench) -> None:
        super().__init__(plan, start, stage_spec)
        self.bench, self.sizes = bench, sizes_in(start)
        # Nothing here has a gradient, but Lightning counts steps by its optimizer.
        self.placeholder = torch.nn.Parameter(torch.zeros(()))

    def advance(self) -> None:
        """Take one step, and bring `best` up to date."""
        raise NotImplementedError

    def released(self) -> SearchSpec:
        return self.plan.shipped

    def candidate(self) -> SearchSpec:
        return self.best

    def annotated(self, decoder: SearchSpec) -> SearchSpec:
        return decoder

    def seed(self, purpose: Purpose, *place: float) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, purpose, *place)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), lr=1.0)

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        if self.sizes.noise_factor is not None:
            self.advance()
        return self.placeholder * 0

    def validation_step(self, stream: int, batch_idx: int) -> None:
        """The last stage validates for all."""

    def on_save_checkpoint(self, contents: dict[str, Any]) -> None:
        super().on_save_checkpoint(contents)
        contents["neuralbp"]["training"]["best"] = checkpoint.as_tensor(self.released())

    def on_load_checkpoint(self, contents: dict[str, Any]) -> None:
        super().on_load_checkpoint(contents)
        self.best = cast(SearchSpec, checkpoint.decoder_in(contents))


class PolicyStage(DraftStage):
    """Each step is a generation, and `history` holds each one's change since the start."""

    @cached_property
    def dataset(self) -> evolution.Dataset:
        most = max(int(budget(self.plan, "mining") / self.bench.work(_LEG_ITERATIONS)), 1)
        wanted = _HARD_PER_ERROR * self.plan.settings.specializing.max_errors
        return evolution.mine(self.bench.workload, wanted, most, self.seed(Purpose.SEARCHING, 0))

    def advance(self) -> None:
        start, workload = self.start.policy, self.bench.workload
        generations = self.stage_spec.epochs * self.stage_spec.steps_per_epoch
        per_shot = _PIECES * _GENERATION_LEGS * self.bench.work(_LEG_ITERATIONS)
        affordable = budget(self.plan, "policy") / per_shot
        most = min(_MOST_GENERATION_SHOTS, len(self.dataset.hard.truth) // _PIECES)
        shots = max(min(int(affordable / generations), most), _FEWEST_GENERATION_SHOTS)
        if (len(self.history) + 1) * shots > affordable or most < _FEWEST_GENERATION_SHOTS:
            return
        changes = [np.array(entry["change"]) for entry in self.history]
        policy = evolution.generation(
            evolution.moved(start, changes[-1]) if changes else start,
            evolution.directions("all"),
            [(workload, self.dataset)] * _PIECES,
            evolution.work_for(workload, shots),
            self.seed(Purpose.SEARCHING, 1, len(changes)),
            self.plan.threads,
        )
        changes.append(evolution.flattened(policy) - evolution.flattened(start))
        self.history.append({"change": changes[-1].tolist()})
        late = np.array(changes[int((1 - _AVERAGED) * len(changes)) :], np.float64).mean(axis=0)
        self.best = replace(self.start, policy=evolution.moved(start, late))


class JudgeStage(DraftStage):
    def advance(self) -> None:
        bench, allowed = self.bench, budget(self.plan, "judge")
        errors, leg = self.plan.settings.specializing.max_errors, bench.work(_LEG_ITERATIONS)
        followed = int(0.45 * allowed / (_LOGGED_LEGS * leg))
        followed = min(followed, _FOLLOWED_PER_ERROR * errors, _MOST_FOLLOWED)
        shots = int(min(0.4 * allowed / (2 * leg), 2 * errors / self.sizes.error_rate))
        # Each piece must be large enough to hold the rare kinds of shot.
        pieces = max(min(4 * _PIECES, followed // 100), shots // 2**18, 1)
        spec = replace(self.start, problem=bench.problem)

        def gather_piece(piece: int) -> Evidence:
            sizes = -(-shots // pieces), max(followed // pieces, 8), _LOGGED_LEGS
            return gather(bench.workload, spec, *sizes, self.seed(Purpose.JUDGING, piece))

        gathered = map_threads(gather_piece, range(pieces), self.plan.threads)
        logs, truth, weight = zip(*gathered, strict=True)
        log = Log(*map(np.concatenate, zip(*logs, strict=True)))
        if not log.solved.any():
            return
        evidence = Evidence(log, np.concatenate(truth), np.concatenate(weight))
        steps = int(min(_JUDGE_STEPS, 0.15 * allowed / _JUDGE_STEP_WORK, followed))
        torch.set_num_threads(1)  # sums would depend on their number
        judge = fit_judge([evidence], steps, self.plan.settings.seed, self.start.judge)
        self.best = replace(self.start, judge=judge)


def contenders(plan: Plan, draft: SearchSpec) -> dict[str, SearchSpec]:
    """The draft, and the shipped weights under the same freedom to choose their limits."""
    return {"tuned": with_free_limits(plan.shipped), "learned": with_free_limits(draft)}


class LimitsStage(DraftStage):
    def advance(self) -> None:
        bench, threads, specs = self.bench, self.plan.threads, contenders(self.plan, self.start)
        sizes = list(bench.batches(self.sizes.shots, self.sizes.iterations))
        trial = Trial(bench, list(specs.values()), sizes, self.seed(Purpose.VALIDATION), threads)
        aim = _AIM * self.plan.settings.specializing.tolerance
        caps = [specs["learned"].legs]
        # At less noise, the rare shots that need many legs may be most of the errors.
        if self.sizes.noise_factor == 1 and caps[0] > _LOGGED_LEGS:
            caps.append(_LOGGED_LEGS)
        found = {name: trial.cheapest_limits(spec, caps, aim) for name, spec in specs.items()}
        self.best = replace(self.start, provenance=self.start.provenance | {"limits": found})


class ComparisonStage(DraftStage):
    """`history` holds the counts of each batch, with the factor on its noise."""

    @cached_property
    def specs(self) -> dict[str, SearchSpec]:
        limits = self.start.provenance.get("limits", {})
        return {"start": self.plan.shipped} | {
            name: replace(spec, **limits[name])
            for name, spec in contenders(self.plan, self.start).items()
            if limits.get(name) is not None
        }

    @cached_property
    def own_bench(self) -> Bench:
        return Bench(self.plan.shipped)

    def advance(self) -> None:
        sizes = self.sizes
        self._compare(self.bench, sizes.noise_factor or 1.0, sizes.shots, sizes.iterations)
        if sizes.noise_factor != 1:
            self._compare(self.own_bench, 1.0, sizes.own_shots, sizes.own_iterations)
        if self.global_step + 1 == self._steps:
            verdict = Verdict.of(self.plan, self.history)
            provenance = self.start.provenance | {"comparison": verdict.totals()}
            self.best = replace(self.specs[verdict.chosen], provenance=provenance)

    def released(self) -> SearchSpec:
        return self.best if "comparison" in self.best.provenance else self.plan.shipped

    @property
    def _steps(self) -> int:
        return self.stage_spec.epochs * self.stage_spec.steps_per_epoch

    def _compare(self, bench: Bench, factor: float, shots: int, iterations: float) -> None:
        decoders = {name: bench.decoder(spec) for name, spec in self.specs.items()}
        step, halves = self.global_step, bench.batches(-(-shots // (2 * self._steps)), iterations)

        def batch(task: tuple[int, int]) -> dict[str, Any]:
            index, size = task
            drawn = bench.workload.sample(size, self.seed(Purpose.REPORTING, factor, step, index))
            return {"noise_factor": factor, "counts": compare(decoders, drawn, step + index)}

        self.history += map_threads(batch, list(enumerate(2 * list(halves))), self.plan.threads)
