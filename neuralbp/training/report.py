"""What a finished training gained, on shots that neither tuning nor validation saw."""

from dataclasses import replace

from neuralbp.bp.engine import Engine
from neuralbp.bp.spec import DecoderSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.evaluation.baselines.space import Options
from neuralbp.evaluation.baselines.untrained import start_of
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.stats import Stats, describe_gain, gain
from neuralbp.simulation.stopping import survey
from neuralbp.simulation.trials import Purpose, Trials
from neuralbp.training.plan import Plan


def describe_counts(stats: Stats) -> str:
    low, high = stats.interval
    return (
        f"{stats.rate:.2e} ({stats.errors} errors in {stats.shots:,} shots, 95% interval "
        f"{low:.2e} to {high:.2e}), {stats.mean_iterations:.2f} iterations"
    )


def verdict(name: str, baseline: Stats, learned: Stats) -> str:
    _, low, high = gain(baseline, learned)
    ratio = describe_gain(baseline, learned)
    if low > 1:
        return f"Gain over {name}: {ratio}."
    if high < 1:
        return f"There was no gain: {name} makes fewer errors. The ratio is {ratio}."
    return f"There was no gain in errors over {name} that these shots show. The ratio is {ratio}."


def saturation(spec: DecoderSpec) -> list[str]:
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


def _baseline(plan: Plan, learned: DecoderSpec) -> tuple[str, Options]:
    start = learned.provenance["start"]
    if learned.provenance.get("start_is_tuned"):
        return "the tuned baseline", start
    if len(learned.legs) > 1:  # its tuning takes minutes on a large circuit; evaluation runs it
        return "the untrained relay that training started from", start
    matched = learned.problem.assuming(learned.problem.error_rate)
    return "the tuned baseline", plan.tuned(matched, [start_of(learned)])


def _at_equal_errors(baseline: Job, learned: Stats, threads: int) -> tuple[Stats, str]:
    """A baseline relay's counts, and its iterations under the stopping rule that suits it best."""
    counts = survey(baseline, learned.shots, None, threads)
    own = max(counts.values(), key=lambda stats: stats.iterations)
    wanted = max(learned.errors, min(stats.errors for stats in counts.values()))
    needed = min(stats.mean_iterations for stats in counts.values() if stats.errors <= wanted)
    return own, (
        f"Under the best stopping rule in hindsight, it needs {needed:.2f} iterations for {wanted} "
        f"errors or fewer. The learned relay takes {learned.mean_iterations / needed:.2f} times as "
        "many."
    )


def report(plan: Plan, learned: DecoderSpec) -> str:
    name, options = _baseline(plan, learned)
    space = plan.space(learned.problem.assuming(learned.problem.error_rate))
    job = Job(Engine(learned), Trials(learned.problem), plan.settings.seed, Purpose.REPORTING)
    limits = plan.settings.validation.max_shots, plan.settings.validation.max_errors
    ours, rival = measure(job, *limits, plan.threads), space.engine(options)
    notes = [f"Its tuning ended on {limit}." for limit in space.limits_reached(options)]
    if rival.spec.solutions > 1:
        theirs, note = _at_equal_errors(replace(job, decoder=rival), ours, plan.threads)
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
    return "\n".join(lines) + "\n"
