"""What accuracy costs: the error rate against the time per shot."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from neuralbp.evaluation.figures import (
    draw_rate,
    log_ticks,
    note_on_few_errors,
    pretty,
    styles_of,
    title_of,
)
from neuralbp.evaluation.floor import floor_rate, witnesses
from neuralbp.evaluation.ledger import Row
from neuralbp.evaluation.plotting import panels, plot
from neuralbp.simulation.stats import seconds_per_shot


def frame_times(axes: Axes, times: list[float], rates: list[float]) -> None:
    """Around the points: the interval of one or two errors would stretch an axis by decades."""
    axes.set(xscale="log", yscale="log", xlabel="time per shot")
    axes.set(xlim=(min(times) / 4, max(times) * 4), ylim=(min(rates) / 1.7, max(rates) * 1.7))
    if max(times) < 10 * min(times):
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    log_ticks(axes.yaxis, *axes.get_ylim(), powers=False)


def draw_times(rows: list[Row], max_errors: int | None, stem: Path) -> None:
    """A panel for each error rate, if the decoders were timed."""
    styles = styles_of({row.label: [row] for row in rows})
    floors = {row.error_rate: floor_rate(row.stats) for row in witnesses(rows)}
    rows = [row for row in rows if seconds_per_shot(row.stats)]
    error_rates = sorted({row.error_rate for row in rows})
    if not error_rates:
        return
    legend = {
        row.label: Line2D([], [], label=pretty(row.label), **styles[row.label]) for row in rows
    }
    for line in legend.values():
        line.set_linestyle("")
    floor_lines = list[Line2D]()
    lines, columns = panels(len(error_rates))
    with plot(stem, 2.4 + 4.2 * columns, 0.6 + 3.4 * lines) as canvas:
        for place, error_rate in enumerate(error_rates, start=1):
            axes = canvas.add_subplot(lines, columns, place, ylabel="logical error rate")
            here = [row for row in rows if row.error_rate == error_rate]
            axes.set_title(title_of(here[0]))
            times = [seconds_per_shot(row.stats) for row in here]
            rates = [row.stats.rate or row.stats.interval[1] for row in here]
            if floor := floors.get(error_rate):
                label = "floor: likelier + tied / 2"
                floor_lines = [axes.axhline(floor, color="0.55", lw=4, alpha=0.5, label=label)]
                rates.append(floor)
            frame_times(axes, times, rates)
            for row, time in zip(here, times, strict=True):
                draw_rate(axes, time, row, styles[row.label], max_errors)
        handles = [*legend.values(), *floor_lines, *note_on_few_errors(rows, max_errors)]
        labels = [str(handle.get_label()) for handle in handles]
        canvas.legend(handles, labels, loc="outside right upper")
