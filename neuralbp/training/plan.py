"""A training run's settings, checked, and the decoder that it starts from."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, Protocol

from neuralbp._util.arrays import as_choice
from neuralbp._util.limits import MAX_TRAINING_BYTES, require_at_most
from neuralbp._util.threads import thread_count
from neuralbp.bp.engine import Engine
from neuralbp.bp.options import RELAY_FIRST_MEMORY, configure
from neuralbp.bp.spec import DecoderSpec
from neuralbp.bp.weights import SHARINGS
from neuralbp.config.sources import Source
from neuralbp.config.training import TrainSettings
from neuralbp.decoder.file import problem_fingerprint
from neuralbp.evaluation.baselines.error_rate import workable_error_rate
from neuralbp.evaluation.baselines.joint import tune_jointly
from neuralbp.evaluation.baselines.samples import Budget
from neuralbp.evaluation.baselines.space import Options, Space
from neuralbp.problems.problem import Problem
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stopping import Rule, survey, thriftiest
from neuralbp.simulation.trials import Purpose, Trials
from neuralbp.version import __version__

# Edge updates that the default number of steps amounts to: about a minute on two cores.
_DEFAULT_WORK = 4.0e9
_FEWEST_STEPS, _MOST_STEPS = 200, 3000
_OVERLAP = 2  # searched iterations that gradients train too, so that the kept ones hand over well
_BYTES_PER_EDGE_ITERATION = 400  # a tape per thread, and the weights with their Adam state
_BYTES_PER_SOLUTION = 200  # its features and a copy, if two shots in five are followed


def _require_memory(size: int, fix: str) -> None:
    require_at_most(size, MAX_TRAINING_BYTES, "bytes of training memory", fix)


class StageSpec(NamedTuple):
    """A stage of training, such as the gradient steps on one leg, the search or the judge."""

    kind: str
    leg: int
    epochs: int
    steps_per_epoch: int

    @classmethod
    def spread(cls, kind: str, leg: int, steps: int, epochs: int) -> "StageSpec":
        epochs = min(epochs, steps)
        return cls(kind, leg, epochs, -(-steps // epochs))

    @property
    def label(self) -> dict[str, Any]:
        """What marks this stage in checkpoints and in the validation history."""
        return {"leg": self.leg} | ({} if self.kind == "leg" else {self.kind: True})

    @property
    def name(self) -> str:
        return f"leg_{self.leg}" if self.kind == "leg" else self.kind


class AnyPlan(Protocol):
    """What every kind of training settles before it starts.

    Attributes:
        settings: with `trainer` among them.
        config: the settings that shape the result, which its provenance must hold as `config`.
        identity: a hash of those and of the inputs. Only a run with the same one is resumed.
    """

    name: str
    stages: list[StageSpec]
    threads: int

    @property
    def settings(self) -> Any: ...
    @property
    def config(self) -> dict[str, Any]: ...
    @property
    def identity(self) -> str: ...


def identity_of(config: dict[str, Any], problem: Problem, *others: str) -> str:
    inputs = [config, problem_fingerprint(problem), *others]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()


class Plan:
    def __init__(self, settings: TrainSettings) -> None:
        self.settings = settings
        self.source = Source(settings.code, settings.noise, settings.decoder)
        self.name, decoder = self.source.name, settings.decoder
        self.sharing: dict[str, str] = asdict(settings.learn)
        for name, sharing in self.sharing.items():
            as_choice(sharing, f"learn.{name}", SHARINGS)
        if set(self.sharing.values()) == {"fixed"}:
            raise ValueError(
                "Every weight is fixed. Set one to be learned, as in learn.alpha_c=iteration."
            )
        problem = self.source.problem()
        self.chain = decoder.chain()
        search_steps, judge_steps = settings.search.steps, settings.judge.steps
        self.chain["solutions"] = min(decoder.solutions, decoder.legs)  # overrides may cut a recipe
        # A relay's stages are skipped if overrides leave them nothing to do.
        if (decoder.legs > 1 or judge_steps) and settings.trainer.legs >= decoder.legs:
            search_steps = 0
        if self.chain["solutions"] == 1:
            judge_steps = 0
        untuned = configure(problem, **decoder.frame(), **self.chain, **decoder.chosen_weights())
        longest = self.unrolled = max(leg.max_iter for leg in untuned.legs)
        if search_steps:
            self._require_searchable()
            if decoder.legs == 1:
                self.unrolled = min(settings.search.after + _OVERLAP, longest)
        if judge_steps:
            memory = settings.judge.shots * untuned.solutions * _BYTES_PER_SOLUTION
            _require_memory(memory, "Lower judge.shots.")
        updates = problem.graph.checks.nnz * longest
        memory = updates * _BYTES_PER_EDGE_ITERATION + settings.data.batch_size * 200 * len(
            problem.channel
        )
        _require_memory(memory, "Lower decoder.max_iter or data.batch_size.")
        self.trained_legs = min(settings.trainer.legs, len(untuned.legs))
        work_per_step = problem.graph.checks.nnz * self.unrolled * settings.data.batch_size
        affordable = int(_DEFAULT_WORK / work_per_step)
        steps = settings.trainer.steps or min(max(affordable, _FEWEST_STEPS), _MOST_STEPS)
        self.lr = settings.optimizer.lr or min(0.36 / min(decoder.max_iter, self.unrolled), 0.03)
        stages = [("leg", leg, steps) for leg in range(self.trained_legs)]
        stages += [("search", 0, search_steps), ("judge", 0, judge_steps)]
        self.stages = [
            StageSpec.spread(*stage, settings.trainer.epochs) for stage in stages if stage[2]
        ]
        self.threads = settings.trainer.threads or max(
            thread_count(None) // settings.trainer.devices, 1
        )

    def _require_searchable(self) -> None:
        decoder, search = self.settings.decoder, self.settings.search
        after, graph = search.after, self.source.problem().graph
        paused = min(search.shots, search.pool) * 4 * (graph.checks.nnz + 2 * graph.prior.size)
        memory = paused + 2 * search.pool * len(graph.prior)
        _require_memory(memory, "Lower search.pool or search.shots.")
        if decoder.legs > 1:
            return
        if after >= decoder.max_iter:
            raise ValueError(
                f"search.after={after} leaves no iteration to search. "
                f"Set it below decoder.max_iter={decoder.max_iter}."
            )
        if not any(SHARINGS[sharing][0] for sharing in self.sharing.values()):
            raise ValueError(
                "The search needs a weight that is learned by iteration, as in "
                "learn.alpha_c=iteration. Or set search.steps=0."
            )

    @property
    def config(self) -> dict[str, Any]:
        """The settings that shape the result, as plain values."""
        config = asdict(self.settings) | {"decoder": self.settings.decoder.in_use()}
        config["learn"] = self.settings.learn.in_use()
        # Features that are off are left out, so that runs from before them can still be resumed.
        if not self.settings.search.detailed:
            del config["search"]["detailed"]
        if not self.settings.search.steps:
            del config["search"]
        elif self.settings.decoder.legs == 1:
            for key in ("horizon", "every", "wrong_solutions"):
                del config["search"][key]
        if not self.settings.judge.steps:
            del config["judge"]
        if not self.settings.stopping.thrift:
            del config["stopping"]
        if not self.settings.loss.wrong_solutions:
            del config["loss"]["wrong_solutions"]
        if self.settings.optimizer.method == "adam":
            del config["optimizer"]["method"]
        if self.settings.sharing.few_classes is None:
            del config["sharing"]["few_classes"]
        del config["output_dir"], config["trainer"]["progress_bar"], config["trainer"]["threads"]
        return config

    @property
    def identity(self) -> str:
        return identity_of(self.config, self.source.problem())

    def start(self) -> DecoderSpec:
        """The fixed decoder to improve on: the user's, or else the best that tuning finds."""
        settings, frame = self.settings, self.settings.decoder.frame()
        rate = self.source.error_rate
        if rate is None:
            rate = workable_error_rate(self.source.problem(), frame, settings.seed, self.threads)
        problem = self.source.problem(rate)
        chosen = settings.decoder.chosen_weights()
        if problem.success == "observables" and "prior_rate" in chosen:
            raise ValueError("A circuit's decoder takes each model's priors. Use decoder.alpha_p.")
        options = chosen or self.tuned(problem)
        chain: dict[str, Any] = {"memory": RELAY_FIRST_MEMORY} if settings.decoder.legs > 1 else {}
        chain |= self.chain | options
        provenance = {
            "neuralbp": __version__,
            "code": self.name,
            "config": self.config,
            "start": options,
            "start_is_tuned": not chosen,
        }
        start = configure(problem, **frame, **chain, seed=settings.seed)
        if settings.stopping.thrift and start.solutions > 1:
            rule = self._stopping_rule(start)._asdict()
            start, provenance["start"] = replace(start, **rule), options | rule
        return replace(start, provenance=provenance)

    def space(self, problem: Problem) -> Space:
        decoder = self.settings.decoder
        chain = self.chain | {"seed": self.settings.seed} if decoder.legs > 1 else {}
        return Space(problem, decoder.frame() | chain)

    def tuned(self, problem: Problem, hints: Sequence[Options] = ()) -> Options:
        """The baseline. Only weights that are learned may leave their neutral values."""
        sizes = self.settings.tuning.max_shots, self.settings.tuning.max_errors
        budget = Budget(*sizes, self.settings.seed, self.threads, Purpose.STARTING)
        learned = [name for name, sharing in self.sharing.items() if sharing != "fixed"]
        return tune_jointly(self.space(problem), budget, hints, learned)

    def _stopping_rule(self, start: DecoderSpec) -> Rule:
        settings = self.settings
        job = Job(Engine(start), Trials(start.problem), settings.seed, Purpose.STARTING)
        counts = survey(job, settings.tuning.max_shots, settings.tuning.max_errors, self.threads)
        return thriftiest(counts, settings.stopping.thrift)
