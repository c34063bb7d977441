"""The recipe's settings, checked, and the decoder that it starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from neuralbp._util.arrays import as_choice
from neuralbp._util.limits import MAX_TRAINING_BYTES, require_at_most
from neuralbp._util.threads import thread_count
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import RELAY_FIRST_MEMORY, configure
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weights import SHARINGS
from neuralbp.config.common import reasons_for, unused_shared_keys
from neuralbp.config.sources import Source, code_in_use
from neuralbp.config.training import TrainSettings, without_unset
from neuralbp.evaluation.baselines.joint import tune_jointly
from neuralbp.evaluation.baselines.samples import Budget
from neuralbp.evaluation.baselines.space import Options, Space
from neuralbp.evaluation.baselines.untrained import workable_error_rate
from neuralbp.problems.problem import Problem
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stopping import Rule, survey, thriftiest
from neuralbp.simulation.trials import Purpose, Trials
from neuralbp.training.plan import Plan, StageSpec, identity_of
from neuralbp.training.starting import bp_in, framed_as

#: The kind of the evolution strategy's stage, and the name of its config keys.
EVOLUTION = "search"

# Edge updates that the default number of steps amounts to: about a minute on two cores.
_DEFAULT_WORK = 4.0e9
_FEWEST_STEPS, _MOST_STEPS = 200, 3000
_OVERLAP = 2  # evolved iterations that gradients train too, so that the kept ones hand over well
_BYTES_PER_EDGE_ITERATION = 400  # a tape per thread, and the weights with their Adam state
_BYTES_PER_SOLUTION = 200  # its features and a copy, if two shots in five are followed


def _require_memory(size: int, fix: str) -> None:
    require_at_most(size, MAX_TRAINING_BYTES, "bytes of training memory", fix)


def _assumes(spec: BPSpec) -> bool:
    return spec.problem.quaternary or spec.problem.prior_rate != spec.problem.error_rate


class BPPlan(Plan):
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
        self.init = None if settings.init is None else bp_in(settings.init, problem)
        if self.init is not None:  # it brings its own schedule, method and caps
            settings.decoder = decoder = framed_as(self.init, decoder)
        self.chain = decoder.chain()
        evolution_steps, judge_steps = settings.search.steps, settings.judge.steps
        self.chain["solutions"] = min(decoder.solutions, decoder.legs)  # overrides may cut a recipe
        # A relay's stages are skipped if overrides leave them nothing to do.
        if (decoder.legs > 1 or judge_steps) and settings.trainer.legs >= decoder.legs:
            evolution_steps = 0
        if self.chain["solutions"] == 1:
            judge_steps = 0
        untuned = configure(problem, **decoder.frame(), **self.chain, **decoder.chosen_weights())
        longest = self.unrolled = max(leg.max_iter for leg in untuned.legs)
        if evolution_steps:
            self._require_evolvable()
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
        epochs, later = settings.trainer.epochs, {EVOLUTION: evolution_steps, "judge": judge_steps}
        self.stages = [
            StageSpec.spread("leg", steps, epochs, leg) for leg in range(self.trained_legs)
        ]
        self.stages += [
            StageSpec.spread(kind, count, epochs) for kind, count in later.items() if count
        ]
        self.shows_progress = settings.trainer.progress_bar
        self.threads = settings.trainer.threads or max(
            thread_count(None) // settings.trainer.devices, 1
        )

    def _require_evolvable(self) -> None:
        decoder, evolution = self.settings.decoder, self.settings.search
        after, graph = evolution.after, self.source.problem().graph
        paused = (
            min(evolution.shots, evolution.pool) * 4 * (graph.checks.nnz + 2 * graph.prior.size)
        )
        memory = paused + 2 * evolution.pool * len(graph.prior)
        _require_memory(memory, "Lower search.pool or search.shots.")
        if decoder.legs > 1:
            return
        if after >= decoder.max_iter:
            raise ValueError(
                f"search.after={after} leaves no iteration to evolve. "
                f"Set it below decoder.max_iter={decoder.max_iter}."
            )
        if not any(SHARINGS[sharing][0] for sharing in self.sharing.values()):
            raise ValueError(
                "The evolution strategy needs a weight that is learned by iteration, as in "
                "learn.alpha_c=iteration. Or set search.steps=0."
            )

    @property
    def config(self) -> dict[str, Any]:
        config = without_unset(asdict(self.settings)) | {"decoder": self.settings.decoder.in_use()}
        config["code"], config["learn"] = code_in_use(config["code"]), self.settings.learn.in_use()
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
        inputs = [] if self.init is None else [self.init.fingerprint]
        return identity_of(self.config, self.source.problem(), *inputs)

    def start(self) -> BPSpec:
        """The fixed decoder to improve on: the user's, or else the best that tuning finds."""
        settings, frame = self.settings, self.settings.decoder.frame()
        rate = self.source.error_rate
        if rate is None:
            rate = workable_error_rate(self.source.problem(), frame, settings.seed, self.threads)
        problem = self.source.problem(rate)
        if self.init is not None:
            problem = (
                problem.assuming(self.init.problem.prior_rate) if _assumes(self.init) else problem
            )
            return replace(self.init, problem=problem, provenance=self.provenance | {"start": {}})
        chosen = settings.decoder.chosen_weights()
        if problem.success == "observables" and "prior_rate" in chosen:
            raise ValueError("A circuit's decoder takes each model's priors. Use decoder.alpha_p.")
        options = chosen or self.tuned(problem)
        chain: dict[str, Any] = {"memory": RELAY_FIRST_MEMORY} if settings.decoder.legs > 1 else {}
        chain |= self.chain | options
        provenance = self.provenance | {"start": options, "start_is_tuned": not chosen}
        start = configure(problem, **frame, **chain, seed=settings.seed)
        if settings.stopping.thrift and start.solutions > 1:
            rule = self._stopping_rule(start)._asdict()
            start, provenance["start"] = replace(start, **rule), options | rule
        return replace(start, provenance=provenance)

    def space(self, problem: Problem) -> Space:
        decoder = self.settings.decoder
        chain = self.chain | {"seed": self.settings.seed} if decoder.legs > 1 else {}
        return Space(problem, decoder.frame() | chain)

    def tuned(
        self, problem: Problem, hints: Sequence[Options] = (), only: str | None = None
    ) -> Options:
        """The baseline. Only weights that are learned, or the one named, leave neutral values."""
        sizes = self.settings.tuning.max_shots, self.settings.tuning.max_errors
        budget = Budget(*sizes, self.settings.seed, self.threads, Purpose.STARTING)
        learned = [name for name, sharing in self.sharing.items() if sharing != "fixed"]
        return tune_jointly(self.space(problem), budget, hints, [only] if only else learned)

    def _stopping_rule(self, start: BPSpec) -> Rule:
        settings = self.settings
        job = Job(BPEngine(start), Trials(start.problem), settings.seed, Purpose.STARTING)
        counts = survey(job, settings.tuning.max_shots, settings.tuning.max_errors, self.threads)
        return thriftiest(counts, settings.stopping.thrift)

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        settings, stages = self.settings, {stage.kind for stage in self.stages}
        problem = self.source.problem()
        start = configure(problem, **settings.decoder.frame(), **self.chain)
        single, evolves = len(start.legs) == 1, EVOLUTION in stages
        by_iteration, by_site = map(
            any, zip(*map(SHARINGS.__getitem__, self.sharing.values()), strict=True)
        )
        picks_rule = settings.stopping.thrift > 0 and start.solutions > 1
        used_anyway = ["judge.thrift"] * (evolves and not single)
        rules = [
            ("search.", not settings.search.steps, "search.steps is 0"),
            ("search.", not evolves, "trainer.legs leaves no leg to evolve"),
            (
                "search.horizon search.every search.detailed search.wrong_solutions",
                single,
                "it needs decoder.legs above 1",
            ),
            ("judge.", not settings.judge.steps, "judge.steps is 0"),
            ("judge. stopping.", start.solutions == 1, "it needs decoder.solutions above 1"),
            (
                "tuning.",
                bool(settings.decoder.chosen_weights()) and not single and not picks_rule,
                "this relay starts from the weights under decoder, and none are tuned",
            ),
            (
                "trainer.legs",
                settings.trainer.legs > len(start.legs),
                f"decoder.legs is {len(start.legs)}",
            ),
            (
                "decoder.solutions",
                settings.decoder.solutions > len(start.legs),
                f"decoder.legs limits it to {len(start.legs)}",
            ),
            (
                "sharing.iteration sharing.phases",
                not by_iteration,
                "no weight is learned by iteration",
            ),
            (
                "sharing.classes sharing.few_classes sharing.residual",
                not by_site,
                "no weight is learned by edge",
            ),
            (
                "sharing.asymmetry",
                not any(SHARINGS[self.sharing[name]][1] for name in ("alpha_c", "alpha_v")),
                "neither alpha_c nor alpha_v is learned by edge",
            ),
            (
                "sharing.jitter",
                self.sharing["alpha_c"] != "iteration_edge",
                "it needs learn.alpha_c=iteration_edge",
            ),
            ("loss.observables", not problem.logicals.shape[0], "the code has no logical qubits"),
        ]
        # Turning a thing off that is off already is no mistake.
        asked = {key: value for key, value in given.items() if value and key not in used_anyway}
        return unused_shared_keys(settings.code, start, given) | reasons_for(asked, rules)
