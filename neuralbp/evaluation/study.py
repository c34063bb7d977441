"""What an evaluation compares: the channel at each error rate, and the decoders on it."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from neuralbp._util.arrays import as_choice
from neuralbp._util.extras import MissingExtraError
from neuralbp._util.threads import thread_count
from neuralbp.bp.options import CHAIN_OPTIONS, RELAY_MEMORY_RANGE, configure
from neuralbp.bp.spec import without_effort
from neuralbp.config.axis import Axis
from neuralbp.config.common import Rule, decoder_options, reasons_for, unused_shared_keys
from neuralbp.config.evaluation import EvaluateSettings
from neuralbp.config.sources import Source, code_in_use
from neuralbp.engines.protocols import Spec
from neuralbp.engines.sections import problem_fingerprint
from neuralbp.evaluation.baselines.joint import tune_jointly
from neuralbp.evaluation.baselines.ladders import (
    FAMILIES,
    PAPER_FAMILIES,
    best_options,
    tune_families,
)
from neuralbp.evaluation.baselines.racing import race, shots_within
from neuralbp.evaluation.baselines.samples import Budget, Noise
from neuralbp.evaluation.baselines.space import Options, Space
from neuralbp.evaluation.baselines.untrained import (
    frame_of,
    start_of,
    training_seed,
    untrained_chain,
    workable_error_rate,
)
from neuralbp.evaluation.entrants import (
    FILE_KEYS,
    WINDOW_KEYS,
    Entrant,
    adjusted,
    changes_to,
    entrant_of,
    expand,
    generator_of,
    in_windows,
    load_trained,
    names_trained,
    trained_in_windows,
)
from neuralbp.evaluation.figures import Figure
from neuralbp.evaluation.peers.peer import BASELINE_PEERS, PEERS, TUNED_PEERS, Peer, baseline_peer
from neuralbp.evaluation.peers.task import PeerOptions
from neuralbp.problems.distance.bounds import DistanceBounds, distance
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.search.spec import EFFORTS
from neuralbp.windows.request import WindowRequest

LEARNED, BEST_FIXED, TUNED = "learned", "best_fixed", "tuned"
_ALL_EFFORTS, _ALL_PEERS = "efforts", "peers"
_BASELINES = (
    "plain", *FAMILIES, BEST_FIXED, TUNED, "relay", *EFFORTS, _ALL_EFFORTS, *BASELINE_PEERS,
    _ALL_PEERS,
)  # fmt: skip
_PEER_SECONDS = 60.0
_PEER_TUNING_SHOTS = 2000
_RATE_FACTORS = (0.6, 0.8, 1.0, 1.25)
_NOT_OF_CONFIGURE = ("algorithm", "effort", *FILE_KEYS)
_SETTLED = "the trained decoder settles it"
_SHIPPED = "an effort keeps its settings, unless it is given as in decoders=[{effort:fast,legs:4}]"


class Study:
    """Checks the settings, and builds the decoders for each error rate on request.

    Args:
        given: the keys that the user set. Those under `decoder` also apply to a trained decoder.

    Attributes:
        axis: what the error rates mean.
        distance, rounds: of the code and of the circuit, where they are known.
        learned_bp: the trained decoder, unless it has an effort. Baselines of plain BP follow it.
        leg_seed: draws the memory strengths of untrained relays.
        left_out: why each peer that `baselines=[peers]` passed over does not run.
        timed: whether time is compared too, as it is beside an effort or under a limit on time.
    """

    def __init__(self, settings: EvaluateSettings, given: Mapping[str, Any] | None = None) -> None:
        self.settings = settings
        self.figures = [Figure.from_config(entry) for entry in settings.figures]
        trained = load_trained(settings.checkpoint, settings.pretrained)
        self.learned = trained and adjusted(trained, decoder_options(given or {}))
        self.learned_bp = None
        if self.learned and not (self.learned.summary.effort or self.learned.summary.window):
            self.learned_bp = without_effort(self.learned)
        self.leg_seed = settings.seed
        self.source = self._generator = None
        if settings.code is not None:
            self.source = Source(settings.code, settings.noise, settings.decoder)
            self.name, own_rate = self.source.name, self.source.error_rate
            self.axis = self.source.axis
        elif self.learned is None:
            raise ValueError(
                "Nothing to evaluate: give checkpoint=FILE, pretrained=NAME or code=NAME."
            )
        elif settings.noise.bias is not None or settings.noise.qubit_rates is not None:
            raise ValueError("To put a trained decoder under other noise, also give its code=.")
        else:
            own_rate = settings.noise.error_rate
            self._generator = generator_of(self.learned, settings.decoder)
            self.axis = self._generator.axis if self._generator else Axis.of(self.learned.problem)
            self.name = str(
                self.learned.provenance.get("code", Path(str(settings.checkpoint)).stem)
            )
        self.distance, self.rounds = (
            (self.source.distance, self.source.rounds) if self.source else (None, None)
        )
        self.frame, self.chain = settings.decoder.frame(), settings.decoder.chain()
        if self.learned is not None:
            own_rate = own_rate or self.axis.rate_at(self.learned.problem.error_rate)
        if self.learned_bp is not None:
            self.frame = frame_of(self.learned_bp)
            if len(self.learned_bp.legs) > 1:
                self.chain |= untrained_chain(self.learned_bp)
                self.leg_seed = training_seed(self.learned_bp)
                if tuple(settings.decoder.memory_range) != RELAY_MEMORY_RANGE:  # the user's choice
                    self.chain["memory_range"] = settings.decoder.memory_range
        self.channel: Callable[[float], Problem] = cache(self._channel)
        self.decoders = [found for entry in settings.decoders for found in expand(entry)]
        if chosen := settings.decoder.chosen_weights():
            self.decoders.append(("fixed", chosen))
        self.left_out: dict[str, str] = {}
        self.baselines = self._baselines()
        threads = thread_count(
            settings.executor.workers if settings.executor.kind == "local" else None
        )
        shots = min(settings.tuning.max_shots, int(settings.max_shots))
        self.budget = Budget(shots, settings.tuning.max_errors, settings.seed, threads)
        self.error_rates = sorted(set(self._asked_rates() or self._rates_around(own_rate)))[::-1]
        for rate in self.error_rates:
            self.channel(rate)
        entrants = self.given(self.error_rates[0])
        labels = [entrant.label for entrant in entrants] + self.baselines
        if len(set(labels)) < len(labels) or not labels:
            raise ValueError(
                f"Need at least one decoder, each with its own label, but got {labels}."
            )
        self.labels = labels
        self.timed = (
            any("effort" in entrant.settings for entrant in entrants)
            or any(name in EFFORTS for name in self.baselines)
            or any(self.max_seconds(label) < math.inf for label in labels)
        )

    @property
    def identity(self) -> str:
        """A hash of what makes counts differ, which the limits and error rates do not."""
        settings = asdict(self.settings) | {"decoder": self.settings.decoder.in_use()}
        settings["code"] = code_in_use(self.settings.code)
        kept = [settings[key] for key in ("code", "noise", "decoder", "decoders", "seed", "tuning")]
        learned = self.learned and self.learned.fingerprint
        return hashlib.sha256(repr([kept, learned]).encode()).hexdigest()

    def max_seconds(self, label: str) -> float:
        """Some peers take a minute for a shot, so those that nobody named get a limit."""
        unnamed = label in PEERS and label in set(self.baselines) - set(
            self.settings.baselines or ()
        )
        return self.settings.max_seconds or (_PEER_SECONDS if unnamed else math.inf)

    def place(self, rate: float) -> dict[str, Any]:
        """What says, in the results, which problem a row is of."""
        return {"code": self.name, **self.axis.metadata(rate), **self.sizes}

    @property
    def sizes(self) -> dict[str, int]:
        """What turns rates into Λ and into rates per round."""
        sizes = {"d": self.distance} if self.distance else {}
        if self.rounds:
            observables = self.channel(self.error_rates[0]).observables.shape[0]
            sizes |= {"rounds": self.rounds, "observables": observables}
        return sizes

    @cached_property
    def _bounds(self) -> dict[str, DistanceBounds]:
        """On the distance of the circuit and of the code, as far as the source has them."""
        if self.source is None or not (seconds := self.settings.distance_seconds):
            return {}
        subjects = {"circuit": self.source.given, "code": self.source.code}
        return {k: distance(each, seconds=seconds) for k, each in subjects.items() if each}

    def find_distance(self) -> None:
        """Where the config does not tell it, take the lightest logical error that is found."""
        if self.distance is None:
            lightest = min((bounds.upper for bounds in self._bounds.values()), default=math.inf)
            self.distance = int(lightest) if lightest < math.inf else None

    @property
    def notes(self) -> list[str]:
        """What the summary says beside the results."""
        notes = [f"Left out {name}: {why}" for name, why in self.left_out.items()]
        if self.source is not None and self.axis.kind == "p" and self._bounds:
            own = self._bounds.get("code") or self.source.distance
            of_code = f", and its code {own}" if own else ""
            notes.append(
                f"The circuit {self.name} has distance {self._bounds['circuit']}{of_code}."
            )
        return notes

    def tuning_key(self, rate: float) -> str:
        """Names a tuning result. The budget is left out, so that a run can be extended."""
        inputs = [problem_fingerprint(self.channel(rate)), self.frame, self.settings.seed]
        return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]

    def tune(self, rate: float, known: Options, nearby: Options) -> Options:
        """Options by baseline, for those not yet `known`. `nearby` has another rate's."""
        problem, found = self.channel(rate), Options()
        space = Space(problem, self.frame)
        wanted = set(self.baselines) - known.keys()
        hints = {name: [nearby[name]] if name in nearby else [] for name in wanted}
        if wanted & {BEST_FIXED, *PAPER_FAMILIES}:
            tuned = tune_families(space, PAPER_FAMILIES, self.budget, hints.get(BEST_FIXED, []))
            found |= {BEST_FIXED: tuned.best} if BEST_FIXED in wanted else {}
            for name in wanted & set(PAPER_FAMILIES):
                finalists = [*hints[name], tuned.matched[name]]
                found[name] = best_options(space, finalists, self.budget)
        if "mbp4" in wanted:
            found["mbp4"] = tune_families(space, ["mbp4"], self.budget, hints["mbp4"]).best
        if TUNED in wanted:
            whole = self._space(TUNED, problem)
            rivals = [(found | known).get(name) for name in (BEST_FIXED, "mbp4")]
            rivals.append(self.learned_bp and start_of(self.learned_bp))
            rivals = [{}] if whole.is_relay else [options for options in rivals if options]
            found[TUNED] = tune_jointly(whole, self.budget, hints[TUNED] + rivals)
        for name in wanted & PEERS.keys():
            variants = PEERS[name].variants(problem)
            found |= {name: variants[0]} if variants else {}
            if len(variants) > 1:
                peers = [self._peer(name, problem, variant) for variant in variants]
                shots = min(self.budget.max_shots, _PEER_TUNING_SHOTS)
                if (seconds := self.max_seconds(name)) < math.inf:
                    shots = shots_within(seconds, peers, Noise(problem), shots)
                budget = self.budget._replace(max_shots=shots)
                found[name] = variants[race(peers, Noise(problem), budget)]
        return found | known

    def entrants(self, rate: float, tuned: Options) -> list[Entrant]:
        problem, entrants = self.channel(rate), self.given(rate)
        for name in self.baselines:
            options = tuned.get(name, {})
            if name in PEERS:
                entrants.append(Entrant(name, self._peer(name, problem, options), options))
            elif name in EFFORTS:
                entrants.append(entrant_of(name, configure_search(problem, name, {}), {}))
            else:
                space = self._space(name, problem)
                shown = (self._seeded_chain if space.is_relay else {}) | options
                if limits := space.limits_reached(options):
                    shown["limits"] = limits
                entrants.append(entrant_of(name, space.engine(options).spec, shown))
        return entrants

    def _space(self, baseline: str, problem: Problem) -> Space:
        chained = baseline in ("relay", TUNED) and self.chain["legs"] != 1
        return Space(problem, self.frame | (self._seeded_chain if chained else {}))

    @property
    def _seeded_chain(self) -> Options:
        return self.chain | {"seed": self.leg_seed}

    def _peer(self, name: str, problem: Problem, variant: PeerOptions) -> Peer:
        origin = self.source and self.source.origin(problem.error_rate)
        return baseline_peer(name, problem, self.frame, variant, origin)

    def given(self, rate: float) -> list[Entrant]:
        """The decoders that need no tuning."""
        problem, entrants = self.channel(rate), []
        if self.learned is not None:
            entrants.append(
                entrant_of(LEARNED, self.fitted(self.learned, problem), {"learned": True})
            )
        for label, options in self.decoders:
            own = {k: v for k, v in options.items() if k not in _NOT_OF_CONFIGURE}
            own = own if options.get("effort") else {"seed": self.leg_seed} | own
            shown = {"learned": True} if names_trained(options) else own
            entrants.append(entrant_of(label, self.spec_of(options, problem), shown))
        return entrants

    def spec_of(self, options: Options, problem: Problem) -> Spec:
        """The decoder of an entry of `decoders`."""
        if trained := load_trained(options.get("checkpoint"), options.get("pretrained")):
            trained = adjusted(trained, options)
            carried = trained_in_windows(trained, options, problem, self.source)
            return carried or self.fitted(trained, problem)
        algorithm = options.get("algorithm", problem.algorithm)
        as_choice(algorithm, "algorithm", ("bp4", "bp2"))
        split = replace(problem, split=problem.quaternary and algorithm == "bp2")
        own = {k: v for k, v in options.items() if k not in _NOT_OF_CONFIGURE}
        if isinstance(own.get("prior_rate"), int | float):
            own["prior_rate"] = self.axis.strength_at(own["prior_rate"])
        if (effort := options.get("effort")) is None:
            own = self.frame | self.settings.decoder.chain() | {"seed": self.leg_seed} | own
        request, others = WindowRequest.split_off(own)
        if request is not None:
            return in_windows(request, effort, others, problem, self.source, self.learned)
        if effort is not None:
            return configure_search(split, effort, others)
        return configure(split, **others)

    def fitted(self, trained: Spec, problem: Problem) -> Spec:
        """A code's decoder keeps the prior that it was trained with; a circuit's takes the new."""
        trained.problem.require_same_structure(problem)
        if problem.success == "observables":
            return trained.with_noise_of(problem)
        return trained

    def default_baselines(self) -> list[str]:
        if self.learned and (effort := self.learned.summary.effort):
            return [effort]
        is_relay = self.chain["legs"] != 1
        return ["relay", TUNED] if is_relay else ["plain", *PAPER_FAMILIES, BEST_FIXED, TUNED]

    def _channel(self, rate: float) -> Problem:
        if self.learned is None:
            assert self.source is not None
            return self.source.problem(rate)
        own = self.learned.problem
        if self.source is None:
            strength = self.axis.strength_at(rate)
            if self._generator is None or strength == own.error_rate:
                return own.at_error_rate(strength)
            return self._generator.problem(rate)
        own.require_same_structure(problem := self.source.problem(rate))
        return replace(problem, split=own.split, combinations=own.combinations)

    def _baselines(self) -> list[str]:
        is_relay, names = self.chain["legs"] != 1, self.settings.baselines
        names = self.default_baselines() if names is None else names
        if self.learned is None:
            problem = self._any_problem()
        else:
            problem = self.channel(self.axis.rate_at(self.learned.problem.error_rate))
        configure(problem, **self.frame, **self.chain)
        for name in names:
            if as_choice(name, "Each of baselines", _BASELINES) in PEERS:
                # A missing package or an unfit problem is reported before any work is done.
                self._peer(name, problem, {}).prepare()
        if "relay" in names and not is_relay:
            raise ValueError("The baseline relay needs a chain: set decoder.legs above 1.")
        named = [name for name in EFFORTS if _ALL_EFFORTS in names and name not in names]
        named += [name for name in names if name not in (_ALL_EFFORTS, _ALL_PEERS)]
        for name in (name for name in BASELINE_PEERS if _ALL_PEERS in names and name not in names):
            try:
                self._peer(name, problem, {}).prepare()
                named.append(name)
            except (ValueError, MissingExtraError) as error:
                self.left_out[name] = str(error)
        return named

    def _any_problem(self) -> Problem:
        assert self.source is not None
        return self.source.problem()

    def _asked_rates(self) -> list[float] | None:
        if (scales := self.settings.noise_scales) is None:
            return self.settings.error_rates
        if self.axis.kind != "scale":
            raise ValueError(
                f"noise_scales is for a circuit or a model from a file. {self.name} has an error "
                "rate of its own, so give error_rates."
            )
        return [self.axis.rate_at_scale(scale) for scale in scales]

    def _rates_around(self, rate: float | None) -> list[float]:
        if rate is None:
            rate = workable_error_rate(
                self._any_problem(), self.frame, self.settings.seed, self.budget.threads
            )
        if self.channel(rate).success == "observables":
            return [rate]
        return [rate if f == 1 else float(f"{min(rate * f, 1):.3g}") for f in _RATE_FACTORS]

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        """The reason for each of the `given` keys that has no effect."""
        settings, baselines, learned = self.settings, set(self.baselines), self.learned_bp
        tuned = {
            name for name in baselines - {*EFFORTS} if name not in PEERS or name in TUNED_PEERS
        }
        untrained = [o for _, o in self.decoders if not names_trained(o) and not o.get("effort")]
        learned_search = self.learned and self.learned.summary.effort
        searches = bool(learned_search) or len(baselines & {*EFFORTS}) > 0
        searches |= any(options.get("effort") for _, options in self.decoders)
        learned_relay = learned is not None and len(learned.legs) > 1
        is_rare = settings.method == "rare"
        rules = [
            ("rare.", not is_rare, "it needs method=rare"),
            (
                "max_shots max_errors stop_below min_rate",
                is_rare,
                "method=rare is limited by max_seconds, rare.max_decodes and rare.precision",
            ),
            ("scaling.", True, "it needs several codes, as in code.path=[A.stim,B.stim]"),
            (
                "max_shots max_seconds stop_below min_rate tuning. executor. error_rates "
                "noise_scales",
                settings.redraw,
                "redraw=true only draws what results.csv holds",
            ),
            (
                "noise.error_rate code.error_rate",
                settings.error_rates is not None,
                "error_rates takes its place",
            ),
            ("noise.error_rate", settings.noise_scales is not None, "noise_scales takes its place"),
            ("shots.", not settings.shots.are_given, "no file of shots is given"),
            ("tuning.", tuned <= {"plain", "relay"}, "none of the baselines is tuned"),
            ("stop_below", len(self.error_rates) == 1, "there is only one error rate"),
            (
                "executor.workers",
                settings.executor.address is not None,
                "the cluster at executor.address has its own",
            ),
            (
                " ".join(f"decoder.{key}" for key in CHAIN_OPTIONS),
                not (untrained or learned_relay or baselines & {"relay", TUNED}),
                _SHIPPED if searches else "no decoder here is a relay; add relay to baselines",
            ),
            (
                "decoder.schedule decoder.method decoder.max_iter"
                + " decoder.overcomplete" * (not searches),
                not (untrained or learned or tuned - {"relay_bp", "relay_bp_one_basis"}),
                _SHIPPED if searches else "none of the decoders takes it",
            ),
            *self._settled_keys(given),
        ]
        asked = [key for key, value in given.items() if value is not None]
        spec = configure(self.channel(self.error_rates[0]), **self.frame, **self.chain)
        shared = unused_shared_keys(settings.code, spec, given)
        if any(
            options.keys() & {"legs", "solutions", "schedule", "algorithm"} for options in untrained
        ):
            shared = {
                k: v for k, v in shared.items() if not k.startswith("decoder.")
            }  # they inherit
        reasons = shared | reasons_for(asked, rules) | self._unused_in_entries()
        if self.learned and learned_search:
            taken = {f"decoder.{key}" for key in self.learned.adjustable}
            reasons = {key: reason for key, reason in reasons.items() if key not in taken}
        for figure in self.figures if not settings.redraw else ():
            reasons |= figure.unused_keys(self.labels)
        return reasons

    def _settled_keys(self, given: Mapping[str, object]) -> list[Rule]:
        if (learned := self.learned) is None:
            return []
        problem = learned.problem
        own = {
            "algorithm": problem.algorithm,
            "overcomplete": 0 if problem.combinations is None else problem.combinations.shape[0],
        }
        if learned.summary.effort is None and learned.summary.legs > 1:
            legs = without_effort(learned.inner).legs
            own |= {"legs": len(legs), "leg_iter": legs[-1].max_iter}
        changes = changes_to(learned, decoder_options(given))
        return [
            (f"decoder.{k}", changes.get(k, value) != value, _SETTLED) for k, value in own.items()
        ]

    def _unused_in_entries(self) -> dict[str, str]:
        reasons, problem = dict[str, str](), self.channel(self.error_rates[0])
        for label, options in self.decoders:
            found = self.spec_of(options, problem).unused(options)
            if trained := load_trained(*map(options.get, FILE_KEYS)):
                settled = changes_to(trained, options).keys() - {
                    *trained.adjustable,
                    *FILE_KEYS,
                    *WINDOW_KEYS,
                }
                found |= dict.fromkeys(sorted(settled), _SETTLED)
                if all(options.get(key) is not None for key in FILE_KEYS):
                    found["pretrained"] = "checkpoint takes its place"
            reasons |= {f"{key} of the decoder {label!r}": reason for key, reason in found.items()}
        return reasons
