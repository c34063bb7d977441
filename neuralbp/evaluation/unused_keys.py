"""Config keys that change nothing in a given evaluation."""

import re
from collections.abc import Mapping

from neuralbp.bp.options import CHAIN_OPTIONS, configure
from neuralbp.bp.spec import BPSpec
from neuralbp.config.unused_keys import Rule, decoder_options, reasons_for, unused_shared_keys
from neuralbp.evaluation.figures import Figure
from neuralbp.evaluation.peers.peer import PEERS, TUNED_PEERS
from neuralbp.evaluation.study import TUNED, Study
from neuralbp.evaluation.trained import changes_to, load_trained, names_trained
from neuralbp.evaluation.windows import WINDOW_KEYS
from neuralbp.search.spec import EFFORTS

_SETTLED = "the trained decoder settles it"
_SHIPPED = "an effort keeps its settings, unless it is given as in decoders=[{effort:fast,legs:4}]"
_FILES = ("checkpoint", "pretrained")


def _of_trained(study: Study, given: Mapping[str, object]) -> list[Rule]:
    if (learned := study.learned) is None:
        return []
    problem = learned.problem
    own = {
        "algorithm": problem.algorithm,
        "overcomplete": 0 if problem.combinations is None else problem.combinations.shape[0],
    }
    if isinstance(plain := learned.inner, BPSpec) and len(plain.legs) > 1:
        own |= {"legs": len(plain.legs), "leg_iter": plain.legs[-1].max_iter}
    changes = changes_to(learned, decoder_options(given))
    return [(f"decoder.{k}", changes.get(k, value) != value, _SETTLED) for k, value in own.items()]


def _of_entries(study: Study) -> dict[str, str]:
    reasons, problem = dict[str, str](), study.channel(study.error_rates[0])
    for label, options in study.decoders:
        found = study.spec_of(options, problem).unused(options)
        if trained := load_trained(*map(options.get, _FILES)):
            settled = changes_to(trained, options).keys() - {
                *trained.adjustable,
                *_FILES,
                *WINDOW_KEYS,
            }
            found |= dict.fromkeys(sorted(settled), _SETTLED)
            if all(options.get(key) is not None for key in _FILES):
                found["pretrained"] = "checkpoint takes its place"
        reasons |= {f"{key} of the decoder {label!r}": reason for key, reason in found.items()}
    return reasons


def _of_figure(figure: Figure, labels: list[str]) -> dict[str, str]:
    plain, traces = Figure(figure.name), figure.error is not None
    idle = ("panels", "rows", "bounded_distance") if traces else ("iterations",)
    reason = "a figure with an error draws beliefs" if traces else "it needs an error to draw"
    found = {key: reason for key in idle if getattr(figure, key) != getattr(plain, key)}
    if figure.bounded_distance and "error_rate" not in figure.panels:
        found["bounded_distance"] = "it needs the panel error_rate"
    chosen = [label for label in labels if re.search(figure.select, label)]
    for pattern in figure.rows if not traces else ():
        if not any(re.search(pattern, label) for label in chosen):
            found["rows" if chosen else "select"] = f"it matches none of {', '.join(labels)}"
    return {f"{key} of the figure {figure.name!r}": reason for key, reason in found.items()}


def unused_keys(study: Study, given: Mapping[str, object]) -> dict[str, str]:
    """The reason for each of the `given` keys that has no effect."""
    settings, baselines, learned = study.settings, set(study.baselines), study.learned_bp
    tuned = {name for name in baselines - {*EFFORTS} if name not in PEERS or name in TUNED_PEERS}
    untrained = [o for _, o in study.decoders if not names_trained(o) and not o.get("effort")]
    learned_search = study.learned and study.learned.summary.effort
    searches = bool(learned_search) or len(baselines & {*EFFORTS}) > 0
    searches |= any(options.get("effort") for _, options in study.decoders)
    learned_relay = learned is not None and len(learned.legs) > 1
    rules = [
        (
            "max_shots max_seconds stop_below min_rate tuning. executor. error_rates noise_scales",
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
        ("stop_below", len(study.error_rates) == 1, "there is only one error rate"),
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
        *_of_trained(study, given),
    ]
    asked = [key for key, value in given.items() if value is not None]
    spec = configure(study.channel(study.error_rates[0]), **study.frame, **study.chain)
    shared = unused_shared_keys(settings.code, spec, given)
    if any(
        options.keys() & {"legs", "solutions", "schedule", "algorithm"} for options in untrained
    ):
        shared = {k: v for k, v in shared.items() if not k.startswith("decoder.")}  # they inherit
    reasons = shared | reasons_for(asked, rules) | _of_entries(study)
    if study.learned and learned_search:
        taken = {f"decoder.{key}" for key in study.learned.adjustable}
        reasons = {key: reason for key, reason in reasons.items() if key not in taken}
    for figure in study.figures if not settings.redraw else ():
        reasons |= _of_figure(figure, study.labels)
    return reasons
