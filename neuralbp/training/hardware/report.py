"""The learned decoder beside tuned Relay-BP, on fresh shots: by deadline, and by bits."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neuralbp.evaluation.figures import log_ticks
from neuralbp.evaluation.plotting import COLOURS, MARKERS, plot
from neuralbp.hardware.relay import Relay
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.simulation.stats import Stats, describe_gain
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.hardware.baseline import baseline_spec, tuned_relay
from neuralbp.training.hardware.counting import Bench
from neuralbp.training.hardware.plan import HardwarePlan
from neuralbp.training.validated import verdict
from neuralbp.training.yardsticks import efforts_on, table_of

_DEADLINES = (30, 100, 300, 1000)
_WITHOUT_A_DEADLINE = 3000
_BITS = (2, 3, 4, 5, 8)
_NAMES = ("learned", "Relay-BP")


class Row(NamedTuple):
    value: int
    learned: Stats
    baseline: Stats


def _cell(stats: Stats, deadline: int) -> str:
    low, high = stats.interval
    tail = ", ".join(f"{min(stats.iterations_within(share), deadline)}" for share in (0.99, 0.999))
    counts = f"{stats.errors:,} in {stats.shots:,}; {low:.1e} to {high:.1e}"
    return f"{stats.rate:.2e} ({counts}) | {stats.mean_iterations:.1f}; {tail}"


def _table(heading: str, rows: list[Row], deadline: int | None = None) -> list[str]:
    columns = "".join(f"{name}: errors | iterations: mean; 99%, 99.9% | " for name in _NAMES)
    cells = (
        f"| {value} | {_cell(ours, deadline or value)} | {_cell(theirs, deadline or value)} | "
        f"{describe_gain(theirs, ours)} |"
        for value, ours, theirs in rows
    )
    return ["", f"| {heading} | {columns}gain |", "|---" * 6 + "|", *cells]


def _draw(tables: dict[str, list[Row]], title: str, stem: Path) -> None:
    with plot(stem, 7.5, 3.2) as canvas:
        for axes, (heading, rows) in zip(canvas.subplots(1, 2), tables.items(), strict=True):
            for side, name in enumerate(_NAMES):
                points = [(row.value, (row.learned, row.baseline)[side]) for row in rows]
                seen = [(value, x.rate, *x.interval) for value, x in points if x.errors]
                values, rates, low, high = np.reshape(seen, (-1, 4)).T
                style = {"color": COLOURS[side], "marker": MARKERS[side], "label": name}
                axes.errorbar(values, rates, [rates - low, high - rates], **style)
            axes.set(xlabel=heading, ylabel="errors and missed deadlines per shot")
            axes.set(xscale="log", yscale="log" if len(rates) else "linear")
            axes.set_xticks([row.value for row in rows], [str(row.value) for row in rows])
            axes.set_xticks([], minor=True)
            if len(rates):
                log_ticks(axes.yaxis, *axes.get_ylim(), powers=False)
        axes.legend()
        canvas.suptitle(title)


def report(plan: HardwarePlan, learned: HardwareSpec, directory: Path) -> str:
    words, deadline, limits = learned.arithmetic, learned.deadline, plan.settings.validation
    bench, seed = Bench(plan.problem, plan.threads), seed_of(plan.settings.seed, Purpose.REPORTING)

    def counts(spec: HardwareSpec) -> Stats:
        return bench.count(spec, limits.max_shots, limits.max_errors, seed).stats()

    relays = {deadline: Relay(**learned.provenance["start"])}
    for shorter in (each for each in _DEADLINES if each < deadline):
        relays[shorter] = tuned_relay(plan, words, shorter, relays[deadline])
    relays[max(_WITHOUT_A_DEADLINE, deadline)] = relays[deadline]
    by_deadline = [
        Row(
            most,
            counts(replace(learned, deadline=most)),
            counts(baseline_spec(plan, relay, words, most)),
        )
        for most, relay in sorted(relays.items())
    ]
    own = next(row for row in by_deadline if row.value == deadline)
    by_bits, sides = [], (learned, baseline_spec(plan, relays[deadline], words, deadline))
    for bits in sorted({*_BITS, words.message_bits}):
        others = (counts(side.with_message_bits(bits)) for side in sides)
        by_bits.append(Row(bits, *(own[1:] if bits == words.message_bits else others)))
    tables = {"deadline": by_deadline, "message bits": by_bits}
    _draw(tables, f"{plan.name} at {plan.noise}, with 95% intervals", directory / "hardware")
    sizes = own.learned.shots, limits.max_errors
    lines = [
        f"On fresh shots at {plan.noise}, with 95% intervals. A missed deadline is an error.",
        *_table("deadline", by_deadline),
        "",
        *(
            f"Relay-BP under a deadline of {most}: {relay}"
            for most, relay in sorted(relays.items())
        ),
        *_table("message bits", by_bits, deadline),
        "",
        f"Both are rounded from {words.message_bits} bits, and not fitted to the others.",
        f"The learned weights take {learned.weight_storage:,} bits.",
        "The efforts, which complete and merge solutions and fit no chip, on the same problem:",
        *table_of(efforts_on(plan.problem), plan.settings.seed, *sizes, plan.threads),
        verdict("tuned Relay-BP", own.baseline, own.learned),
    ]
    return "\n".join(lines) + "\n"
