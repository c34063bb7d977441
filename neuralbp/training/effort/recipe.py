"""The recipe for the shipped weights: the legs on a few problems, and then the judge on many."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
import torch

from neuralbp._util.threads import map_threads
from neuralbp.io.atomic import write_atomically
from neuralbp.search.efforts import configure_search, shipped_weights
from neuralbp.search.judge import FEATURES
from neuralbp.search.policy import Policy
from neuralbp.search.section import weight_tensors
from neuralbp.search.spec import EFFORTS, SearchSpec
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.checkpoints import State
from neuralbp.training.effort import evolution
from neuralbp.training.effort.judge import Evidence, fit_judge, gather, replay
from neuralbp.training.effort.legs import LegsStage, Syllabus
from neuralbp.training.effort.plan import WEIGHTS, EffortPlan
from neuralbp.training.effort.suite import GRADIENT_SUITE, JUDGE_SUITE, POLICY_SUITE, Member
from neuralbp.training.effort.workload import Log, Workload
from neuralbp.training.logs import Figures
from neuralbp.training.plan import StageSpec
from neuralbp.training.runner import Recipe
from neuralbp.training.stage import DraftStage, Stage

_AVERAGED = 4  # the last so-manyth of the generations gives the result
_MOST_LEGS = 100_000  # in the logs of one problem


def _spec(member: Member, policy: Policy) -> SearchSpec:
    return replace(configure_search(member.problem(), "accurate", {}), policy=policy)


def _save(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    tensors = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    write_atomically(path, safetensors.numpy.save(tensors))


def _load(path: Path) -> dict[str, np.ndarray]:
    try:
        return safetensors.numpy.load(path.read_bytes())
    except safetensors.SafetensorError:
        raise ValueError(f"{path} is damaged. Delete it, and its work is done again.") from None


class _EffortStage(DraftStage):
    """Its decoders are on the suite's first problem. `history` holds the generations."""

    plan: EffortPlan

    def __init__(self, recipe: "EffortRecipe", start: SearchSpec, stage_spec: StageSpec) -> None:
        super().__init__(recipe.plan, start, stage_spec)
        self.recipe, self.history = recipe, recipe.generations


class PolicyStage(_EffortStage):
    @cached_property
    def sources(self) -> list[tuple[Workload, evolution.Dataset]]:
        sources = []
        for index, member in enumerate(POLICY_SUITE):
            workload = Workload(_spec(member, self.start.policy))
            most = int(self.plan.work * 1.5e9 / (10 * workload.iteration_work)) + 1
            seed = seed_of(self.plan.seed, Purpose.EVOLVING, 0, index)
            sources.append((workload, evolution.mine(workload, 2000, most, seed)))
            self.recipe.say(f"{member}: {len(sources[-1][1].hard.truth)} hard shots")
        return sources

    def advance(self) -> Figures:
        plan, steps = self.plan, evolution.directions(self.plan.weights)
        seed = seed_of(plan.seed, Purpose.EVOLVING, 1, self.step)
        task = steps, self.sources, plan.work * 5e6, seed, plan.threads
        figures = evolution.extend(self.history, self.start.policy, *task)
        self.best = self.draft = self.outcome()
        return figures

    def outcome(self) -> SearchSpec:
        changes = evolution.changes_in(self.history[: self.plan.generations], self.start.policy)
        late = changes[len(changes) - 1 - len(changes) // _AVERAGED :]
        return replace(self.start, policy=evolution.moved(self.start.policy, late.mean(axis=0)))


class JudgeStage(_EffortStage):
    def advance(self) -> Figures:
        evidence = self.recipe.evidence(self.start.policy)
        torch.set_num_threads(1)  # sums would depend on their number
        judge = fit_judge(evidence, int(12_000 * min(self.plan.work, 1)), self.plan.seed)
        self.best = self.draft = replace(self.start, judge=judge)
        return {}


class EffortRecipe(Recipe[SearchSpec]):
    plan: EffortPlan
    result = "weights.safetensors"

    def __init__(self, plan: EffortPlan, directory: Path) -> None:
        super().__init__(plan, directory)
        self.generations: list[dict[str, Any]] = []

    def start(self) -> SearchSpec:
        policy = shipped_weights()[0] if self.plan.weights in WEIGHTS[2:] else Policy.untrained()
        return replace(_spec(POLICY_SUITE[0], policy), provenance=self.plan.provenance)

    def adopted(self, state: State | None) -> State | None:
        """A run that was to have another number of generations goes back to its policy."""
        released = self.directory / "generations.safetensors"  # in place of any checkpoint
        if self.plan.steps:
            return state
        if state is None and released.exists():
            identity = self.plan.identity
            history = [{"change": change.tolist()} for change in _load(released)["changes"]]
        elif state and state.start.provenance.get("config") != self.plan.config:
            identity, history = state.identity, state.history
        else:
            return state
        start, step = self.start(), min(len(history), self.plan.generations)
        return State(identity, self.plan.stages[0].label, step, history, start, start, start)

    def is_finished(self) -> bool:
        """The weights that are there may be those of another number of generations."""
        return False

    def stage(self, stage_spec: StageSpec, start: SearchSpec) -> Stage[SearchSpec]:
        if stage_spec.kind == "leg":
            syllabus = Syllabus(lambda: self._workloads, self.plan.work * 1.5e9, self.plan.seed)
            return LegsStage(self.plan, start, stage_spec, syllabus)
        return (PolicyStage if stage_spec.kind == "policy" else JudgeStage)(self, start, stage_spec)

    @cached_property
    def _workloads(self) -> list[Workload]:
        return [Workload(_spec(member, self.start().policy)) for member in GRADIENT_SUITE]

    def evidence(self, policy: Policy) -> list[Evidence]:
        """Too large for a checkpoint, so each problem's is kept in a file of its own."""
        plan = self.plan

        def evidence_of(index: int) -> Evidence:
            path = self.directory / f"evidence-{plan.generations}-{index}.safetensors"
            saved = _load(path) if path.exists() else {}
            fits = saved.keys() >= {*Log._fields} and saved["features"].shape[-1] == len(FEATURES)
            if not fits:
                _save(path, saved := self._gathered(index, policy))
            log = Log(*(saved[name] for name in Log._fields))
            return Evidence(log, saved["truth"], saved["weight"])

        return map_threads(evidence_of, range(len(JUDGE_SUITE)), plan.threads)

    def _gathered(self, index: int, policy: Policy) -> dict[str, np.ndarray]:
        member = JUDGE_SUITE[index]
        workload = Workload(_spec(member, policy))
        legs_in_budget = self.plan.work * 1.4e9 / (8 * workload.iteration_work + 3000)
        shots = int(np.clip(legs_in_budget / 2, 32, 300_000))
        followed = int(max(min(legs_in_budget, _MOST_LEGS) / member.legs, 8))
        seed = seed_of(self.plan.seed, Purpose.JUDGING, index)
        log, truth, weight = gather(workload, workload.spec, shots, followed, member.legs, seed)
        self.say(f"{member}: {len(truth)} searches logged")
        return log._asdict() | {"truth": truth, "weight": weight}

    def report(self, last: Stage[SearchSpec]) -> str:
        learned = last.outcome()
        efforts = (configure_search(learned.problem, effort, {}) for effort in EFFORTS)
        specs = [replace(spec, judge=learned.judge) for spec in efforts]
        lines = [f"On the training shots, errors and work in ms for {', '.join(EFFORTS)}:"]
        for member, evidence in zip(JUDGE_SUITE, self.evidence(learned.policy), strict=True):
            replayed = (replay(evidence, spec) for spec in specs)
            figures = (f"{rate:10.2e}{work / 1e6:7.3f}" for rate, work in replayed)
            lines.append(" ".join([f"{member!s:32}", *figures]))
        return "\n".join(lines) + "\n"

    def write_result(self, decoder: SearchSpec) -> None:
        _save(path := self.directory / self.result, weight_tensors(decoder.policy, decoder.judge))
        self.say(f"The weights are {path}")
