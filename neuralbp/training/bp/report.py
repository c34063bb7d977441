"""What a finished training gained, on fresh shots, and the plot of its weights."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from neuralbp.bp.engine import BPEngine
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.engines.protocols import Spec
from neuralbp.evaluation.baselines.space import Options
from neuralbp.evaluation.baselines.untrained import start_of
from neuralbp.evaluation.plotting import COLOURS, MARKERS, plot
from neuralbp.search.led import LedSpec
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.trials import Purpose, Trials
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.bp.relay.ranking import at_equal_errors
from neuralbp.training.validated import describe_counts, verdict
from neuralbp.training.yardsticks import efforts_on, estimates_of, table_of

_TABLE_SHARE = 2  # its rows get this many times fewer shots, as the efforts seldom fail


def saturation(spec: BPSpec) -> list[str]:
    """A line for each weight with learned values that 16 bits cannot hold."""
    legs = [leg for index, leg in enumerate(spec.legs) if spec.in_int16(index)]
    lines = []
    for name, kind in KINDS.items():
        if kind.int16_range is not None:
            low, high = kind.int16_range
            tables = {id(leg.weights[name]): leg.weights[name] for leg in legs}.values()
            if count := sum(int(((table < low) | (table > high)).sum()) for table in tables):
                lines.append(
                    f"{count:,} of {sum(table.size for table in tables):,} values of {name} lie "
                    f"outside {low:g} to {high:g}, and saturate in 16 bits, as they did here."
                )
    return lines


def _baseline(plan: BPPlan, learned: BPSpec) -> tuple[str, Options]:
    start = learned.provenance["start"]
    if learned.provenance.get("start_is_tuned"):
        return "the tuned baseline", start
    if len(learned.legs) > 1:  # its tuning takes minutes on a large circuit; evaluation runs it
        return "the untrained relay that training started from", start
    matched = learned.problem.assuming(learned.problem.error_rate)
    return "the tuned baseline", plan.tuned(matched, [start_of(learned)])


def report(plan: BPPlan, learned: BPSpec) -> str:
    name, options = _baseline(plan, learned)
    space = plan.space(learned.problem.assuming(learned.problem.error_rate))
    job = Job(BPEngine(learned), Trials(learned.problem), plan.settings.seed, Purpose.REPORTING)
    limits = plan.settings.validation.max_shots, plan.settings.validation.max_errors
    ours, rival = measure(job, *limits, plan.threads), space.engine(options)
    notes = [f"Its tuning ended on {limit}." for limit in space.limits_reached(options)]
    if rival.spec.solutions > 1:
        theirs, note = at_equal_errors(replace(job, decoder=rival), ours, plan.threads)
        notes.append(note)
    else:
        theirs = measure(replace(job, decoder=rival), *limits, plan.threads)
    lines = [
        f"On fresh shots, the learned decoder fails at {describe_counts(ours)},",
        f"and {name} at {describe_counts(theirs)}.",
        "It has " + (" ".join(f"{key}={value}" for key, value in options.items()) or "no options"),
        *notes,
        *saturation(learned),
        verdict(name, theirs, ours),
    ]
    settings = plan.settings
    specs: dict[str, Spec] = {"learned": learned, "baseline": rival.spec}
    if len(learned.legs) == 1:
        paper = plan.tuned(space.problem, only="alpha_c")
        specs[f"the paper's, alpha_c={paper.get('alpha_c', 1):g}"] = space.engine(paper).spec
    others = {'learned.with_effort("fast")': LedSpec.of(learned, "fast")}
    rivals = specs | others | efforts_on(learned.problem)
    shots = -(-limits[0] // _TABLE_SHARE)
    lines += ["", *table_of(rivals, settings.seed, shots, limits[1], plan.threads)]
    if (target := settings.train.target_error_rate) is not None:
        lines += ["", *estimates_of(specs, target, 2 * limits[0], settings.seed, plan.threads)]
    return "\n".join(lines) + "\n"


def draw_weights(decoder: BPSpec, names: list[str], legs: int, stem: Path) -> None:
    """The median over edges or variables, in a band that holds 80% of them."""
    columns = min(len(names), 3)
    with plot(stem, 1 + 3 * columns, 0.4 + 2.4 * -(-len(names) // columns)) as canvas:
        for place, name in enumerate(names, start=1):
            axes, first = canvas.add_subplot(-(-len(names) // columns), columns, place), 1
            for index, leg in enumerate(decoder.legs[:legs]):
                quantiles = np.quantile(leg.weights[name], [0.1, 0.5, 0.9], axis=1)
                low, median, high = np.broadcast_to(quantiles, (3, leg.max_iter))
                steps, colour = first + np.arange(leg.max_iter), COLOURS[index % len(COLOURS)]
                axes.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
                axes.plot(
                    steps, median, color=colour, marker=MARKERS[index % len(MARKERS)], markersize=3
                )
                first += leg.max_iter
            axes.axhline(KINDS[name].neutral, color="grey", linestyle=":")
            axes.set(xlabel="iteration", title=f"{KINDS[name].symbol} ({name})")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        code = decoder.provenance.get("code", "")
        canvas.suptitle(f"{code}: median, 10th to 90th percentile, and (dotted) plain BP")
