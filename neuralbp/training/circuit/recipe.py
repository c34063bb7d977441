"""The stages of a specialization. They pass on a draft, which only the last one may release."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from neuralbp._util.threads import map_threads
from neuralbp.engines.sections import problem_fingerprint
from neuralbp.search.policy import LEG_KINDS
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.checkpoints import State
from neuralbp.training.circuit.bench import Bench
from neuralbp.training.circuit.comparison import Verdict, compare
from neuralbp.training.circuit.limits import Trial
from neuralbp.training.circuit.plan import CircuitPlan
from neuralbp.training.circuit.sizes import Sizes, budget, find_sizes
from neuralbp.training.effort import evolution
from neuralbp.training.effort.judge import Evidence, fit_judge, gather
from neuralbp.training.effort.legs import LegsStage, Syllabus
from neuralbp.training.effort.workload import Log
from neuralbp.training.logs import Figures
from neuralbp.training.plan import StageSpec
from neuralbp.training.runner import Recipe
from neuralbp.training.stage import DraftStage, Stage
from neuralbp.training.yardsticks import efforts_on, estimates_of, table_of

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


class _CircuitStage(DraftStage):
    """Hands on its draft. The shipped decoder stays the `best` until the comparison is over."""

    plan: CircuitPlan
    title: str

    def __init__(
        self, plan: CircuitPlan, start: SearchSpec, stage_spec: StageSpec, bench: Bench
    ) -> None:
        super().__init__(plan, start, stage_spec)
        self.bench, self.sizes, self.best = bench, sizes_in(start), plan.shipped

    @abstractmethod
    def work(self) -> Figures:
        """A step, where there are errors enough to learn from."""

    def advance(self) -> Figures:
        return {} if self.sizes.noise_factor is None else self.work()

    def outcome(self) -> SearchSpec:
        return self.draft

    def seed(self, purpose: Purpose, *place: float) -> np.random.SeedSequence:
        return seed_of(self.plan.settings.seed, purpose, *place)


class PolicyStage(_CircuitStage):
    """Each step is a generation, and `history` holds each one's change since the start."""

    title = "Evolving the weights of the legs"

    @cached_property
    def dataset(self) -> evolution.Dataset:
        most = max(int(budget(self.plan, "mining") / self.bench.work(_LEG_ITERATIONS)), 1)
        wanted = _HARD_PER_ERROR * self.plan.settings.specializing.max_errors
        return evolution.mine(self.bench.workload, wanted, most, self.seed(Purpose.EVOLVING, 0))

    def work(self) -> Figures:
        start, workload = self.start.policy, self.bench.workload
        per_shot = _PIECES * _GENERATION_LEGS * self.bench.work(_LEG_ITERATIONS)
        affordable = budget(self.plan, "policy") / per_shot
        most = min(_MOST_GENERATION_SHOTS, len(self.dataset.hard.truth) // _PIECES)
        shots = max(min(int(affordable / self.stage_spec.steps), most), _FEWEST_GENERATION_SHOTS)
        if (len(self.history) + 1) * shots > affordable or most < _FEWEST_GENERATION_SHOTS:
            return {}
        figures = evolution.extend(
            self.history,
            start,
            evolution.directions("all"),
            [(workload, self.dataset)] * _PIECES,
            evolution.work_for(workload, shots),
            self.seed(Purpose.EVOLVING, 1, len(self.history)),
            self.plan.threads,
        )
        changes = evolution.changes_in(self.history, start).astype(np.float64)
        late = changes[int((1 - _AVERAGED) * len(changes)) :].mean(axis=0)
        self.draft = replace(self.start, policy=evolution.moved(start, late))
        return figures


class JudgeStage(_CircuitStage):
    title = "Refitting the judge"

    def work(self) -> Figures:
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
            return {}
        evidence = Evidence(log, np.concatenate(truth), np.concatenate(weight))
        steps = int(min(_JUDGE_STEPS, 0.15 * allowed / _JUDGE_STEP_WORK, followed))
        torch.set_num_threads(1)  # sums would depend on their number
        judge = fit_judge([evidence], steps, self.plan.settings.seed, self.start.judge)
        self.draft = replace(self.start, judge=judge)
        return {"searches": len(evidence.truth), "error_rate": evidence.error_rate}


def contenders(plan: CircuitPlan, draft: SearchSpec) -> dict[str, SearchSpec]:
    """The draft, and the shipped weights under the same freedom to choose their limits."""
    return {"tuned": with_free_limits(plan.shipped), "learned": with_free_limits(draft)}


class LimitsStage(_CircuitStage):
    title = "Finding the limits that give the start's errors"

    def work(self) -> Figures:
        bench, threads, specs = self.bench, self.plan.threads, contenders(self.plan, self.start)
        sizes = list(bench.batches(self.sizes.shots, self.sizes.iterations))
        trial = Trial(bench, list(specs.values()), sizes, self.seed(Purpose.VALIDATION), threads)
        aim = _AIM * self.plan.settings.specializing.tolerance
        caps = [specs["learned"].legs]
        # At less noise, the rare shots that need many legs may be most of the errors.
        if self.sizes.noise_factor == 1 and caps[0] > _LOGGED_LEGS:
            caps.append(_LOGGED_LEGS)
        found = {name: trial.cheapest_limits(spec, caps, aim) for name, spec in specs.items()}
        self.draft = replace(self.start, provenance=self.start.provenance | {"limits": found})
        return {f"{key}_{name}": own[key] for name, own in found.items() if own for key in own}


class ComparisonStage(_CircuitStage):
    """`history` holds the counts of each batch, with the factor on its noise."""

    title = "Comparing with the start"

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

    def work(self) -> Figures:
        sizes, before = self.sizes, len(self.history)
        self._compare(self.bench, sizes.noise_factor or 1.0, sizes.shots, sizes.iterations)
        figures = {
            f"{key}_{name}": sum(entry["counts"][name][key] for entry in self.history[before:])
            for name in self.specs
            for key in ("shots", "errors", "iterations")
        }
        if sizes.noise_factor != 1:
            self._compare(self.own_bench, 1.0, sizes.own_shots, sizes.own_iterations)
        if self.step + 1 == self.stage_spec.steps:
            verdict = Verdict.of(self.plan, self.history)
            provenance = self.start.provenance | {"comparison": verdict.totals()}
            self.best = self.draft = replace(self.specs[verdict.chosen], provenance=provenance)
        return figures

    def _compare(self, bench: Bench, factor: float, shots: int, iterations: float) -> None:
        decoders = {name: bench.decoder(spec) for name, spec in self.specs.items()}
        step, steps = self.step, self.stage_spec.steps
        halves = bench.batches(-(-shots // (2 * steps)), iterations)

        def batch(task: tuple[int, int]) -> dict[str, Any]:
            index, size = task
            drawn = bench.workload.sample(size, self.seed(Purpose.REPORTING, factor, step, index))
            return {"noise_factor": factor, "counts": compare(decoders, drawn, step + index)}

        self.history += map_threads(batch, list(enumerate(2 * list(halves))), self.plan.threads)


_STAGES: dict[str, type[_CircuitStage]] = {
    "policy": PolicyStage,
    "judge": JudgeStage,
    "limits": LimitsStage,
    "comparison": ComparisonStage,
}


class GradientsStage(LegsStage):
    """Hands on its draft, as the other stages do."""

    def __init__(
        self, plan: CircuitPlan, start: SearchSpec, stage_spec: StageSpec, bench: Bench
    ) -> None:
        settings, learns = plan.settings, sizes_in(start).noise_factor is not None
        work, target = budget(plan, "gradients") / LEG_KINDS, settings.train.target_error_rate
        syllabus = Syllabus(lambda: [bench.workload] * learns, work, settings.seed, target)
        super().__init__(plan, start, stage_spec, syllabus)
        self.best = plan.shipped


def _began_without_gradients(state: State) -> bool:
    """As runs of the first releases did, whose configs lack the key."""
    sizes = state.start.provenance.get("config", {}).get("specializing")
    return bool(sizes) and "gradient_steps" not in sizes


class CircuitRecipe(Recipe[SearchSpec]):
    plan: CircuitPlan
    _bench: Bench | None = None

    def adopted(self, state: State | None) -> State | None:
        """A run keeps the shipped weights that it began with, if a later release has others."""
        plan = self.plan
        if state is not None and _began_without_gradients(state):
            sizes = replace(plan.settings.specializing, gradient_steps=0)
            plan = self.plan = CircuitPlan(replace(plan.settings, specializing=sizes))
        if state is None or state.start.provenance.get("config") != plan.config:
            return state
        if problem_fingerprint(state.start.problem) != problem_fingerprint(plan.shipped.problem):
            return state
        plan.shipped = state.best  # which it is, until no step is left
        return state._replace(identity=plan.identity)

    def start(self) -> SearchSpec:
        shipped = self.plan.shipped
        self.say(f"Trying effort={shipped.effort} on {self.plan.name}")
        sizes = find_sizes(self.plan)._asdict()
        return replace(shipped, provenance=shipped.provenance | {"sizes": sizes})

    def describe_start(self, decoder: SearchSpec) -> list[str]:
        factor = sizes_in(decoder).noise_factor
        if factor in (None, 1):
            return []
        return [f"Its errors are too rare to learn from, so the noise is raised {factor:g} times."]

    def stage(self, stage_spec: StageSpec, start: SearchSpec) -> Stage[SearchSpec]:
        factor = sizes_in(start).noise_factor
        self._bench = self._bench or Bench(self.plan.shipped, factor or 1.0)
        if stage_spec.kind == "leg":
            return GradientsStage(self.plan, start, stage_spec, self._bench)
        stage = _STAGES[stage_spec.kind](self.plan, start, stage_spec, self._bench)
        if factor is not None:
            self.say(stage.title)
        return stage

    def report(self, last: Stage[SearchSpec]) -> str:
        plan, chosen = self.plan, last.outcome()
        settings, specs = plan.settings, {"this decoder": chosen, "its start": plan.shipped}
        sizes, lines = sizes_in(last.start), []
        own_shots = sizes.shots if sizes.noise_factor == 1 else sizes.own_shots
        shots, errors = max(own_shots // 4, 1), settings.specializing.max_errors
        rivals = specs | efforts_on(chosen.problem)
        lines += ["", *table_of(rivals, settings.seed, shots, errors, plan.threads)]
        if (target := settings.train.target_error_rate) is not None:
            lines += ["", *estimates_of(specs, target, 4 * shots, settings.seed, plan.threads)]
        return str(Verdict.of(plan, last.history)) + "\n".join(lines) + "\n"
